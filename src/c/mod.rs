//! Kernel C: `atomic_t` to `refcount_t`.

mod amounts;
mod api;
mod batches;
mod births;
mod builtins;
mod call_aliases;
mod classify;
mod code;
mod condition;
mod counter_types;
mod declarations;
mod directives;
mod events;
mod functions;
mod hazards;
mod if_lines;
mod index;
mod layouts;
mod lookups;
mod lower;
mod memo;
mod numbers;
mod ordering;
mod parse;
mod program;
mod proofs;
mod reads;
mod repairs;
mod report;
mod resolve;
mod rewrite;
mod selection;
mod sites;
mod source;
mod spots;
mod stale_calls;
mod tracked;
mod uncommented;
mod user_space;
mod verdict;
mod vocabulary;
mod writes;

use crate::error::Result;
use crate::model::{Analysis, Skipped};
use crate::request::Request;
use crate::rules::Table;
use crate::tree::FileKind;
use index::Index;
use program::Program;

use rewrite::Patches;
use sites::Patterns;

/// Fails on the first C row that it cannot compile.
pub fn check_rules(table: &Table) -> Result<()> {
    Patterns::compile(table).map(drop)
}

/// Whether a change to a file with this content could concern a counter.
pub fn may_concern_counters(bytes: &[u8], table: &Table) -> bool {
    let Ok(patterns) = Patterns::compile(table) else {
        return true;
    };
    let watched = selection::watchlist(&patterns, true, false);
    watched.marks(bytes, 0..bytes.len()).next().is_some()
}

pub fn analyse(request: &Request) -> Result<Analysis> {
    let files = request.tree.files();
    let is_c = |file: &usize| files[*file].kind == FileKind::C;
    if request.scope.is_some_and(|scope| !scope.iter().any(is_c)) {
        return Ok(Analysis {
            counters: Vec::new(),
            skipped: Vec::new(),
            files_read: 0,
            rewriter: Box::new(Patches(Vec::new())),
        });
    }
    let mut patterns = Patterns::compile(request.rules)?;
    let watched = selection::watchlist(&patterns, request.audit, !request.tree.is_kernel());
    let mut program = Program::new(request.tree, Index::build(request, &watched));
    counter_types::mark_aliases(&mut program);
    if !program.index.marked_files.is_empty() {
        call_aliases::add_aliases(patterns.vocabulary.to_mut(), &program);
        program.unload();
    }
    sites::mark_wrapper_calls(&mut program, &patterns, request.scope);
    let judged = batches::judge_all(request, &mut program, &patterns);
    let (mut counters, patches) = rewrite::join_groups(judged);
    if !program.index.is_kernel {
        counters.iter_mut().for_each(user_space::drop_other_hazards);
        counters.extend(user_space::builtin_counters(request, &program));
    }
    program.check_unchanged()?;

    let analysis = Analysis {
        counters,
        skipped: skipped(&program),
        files_read: (0..files.len()).filter(is_c).count() - program.index.unreadable.len(),
        rewriter: Box::new(Patches(patches)),
    };
    // Freeing a million small allocations would only delay the output.
    std::mem::forget(program);
    Ok(analysis)
}

fn skipped(program: &Program) -> Vec<Skipped> {
    let unreadable = program.index.unreadable.iter().map(|(file, why)| Skipped {
        file: program.path(*file).to_owned(),
        reason: why.reason.clone(),
    });
    let too_deep = program.too_deep().map(|unit| Skipped {
        file: unit.source.path.clone(),
        reason: format!(
            "the item at line {} nests too deeply: the limit is {} levels, and {} of #if",
            unit.locate_token(0).line,
            parse::DEEPEST,
            parse::DEEPEST_CONDITIONAL
        ),
    });
    unreadable.chain(too_deep).collect()
}
