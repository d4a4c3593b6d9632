//! An `atomic_*` call on a counter that is already converted. It no longer compiles.
//!
//! ```c
//! struct job { refcount_t refs; };
//! atomic_inc(&job->refs);
//! ```

use super::api::FIRST_RELEASE;
use super::index::{FileId, Mark, Operand};
use super::parse::Node;
use super::rewrite::{Patch, rewritten};
use super::selection::Selection;
use super::sites::{Candidate, KREF_MEMBER, Patterns, Use, UseKind};
use super::vocabulary::Family;
use crate::model::{Counter, Hazard, HazardCode, Verdict};
use rustc_hash::FxHashSet;

/// Adds these faults to the audited ones of `judged`.
pub fn report<'p>(
    selection: &Selection<'_, 'p>,
    patterns: &'p Patterns<'p>,
    judged: &mut [(Counter, Option<Patch>)],
) {
    let (program, declarations) = (selection.program, &selection.declarations.counters);
    let converted = declarations
        .iter()
        .filter(|it| it.family == Family::Refcount && selection.is_chosen(it));
    let words = converted.map(|it| it.word()).chain([KREF_MEMBER]);
    let words: FxHashSet<u32> = words.map(Operand::key).collect();
    let may_be_stale = |file: FileId, mark: Mark| {
        let may_name_one =
            mark.is_vague || matches!(mark.operand, Operand::Word(word) if words.contains(&word));
        let in_scope =
            (selection.request.scope).is_none_or(|it| it.binary_search(&(file as usize)).is_ok());
        mark.kind.is_call() && !mark.is_converted && may_name_one && in_scope
    };
    for (index, found) in selection
        .search
        .calls_at(&program.index.marked(may_be_stale))
    {
        let declared = &declarations[index];
        let callee = patterns.unwrap(program, found.shown).map(|it| it.name);
        let Some(name) =
            callee.filter(|name| patterns.family_of_call(name) == Some(Family::Atomic))
        else {
            continue;
        };
        let is_stale =
            declared.family == Family::Refcount && matches!(found.kind, UseKind::Unmapped(_));
        if !is_stale || is_for_other_kernels(selection, found.shown) {
            continue;
        }
        let declaration = declared.main().location();
        let Some((counter, _)) = judged.iter_mut().find(|it| it.0.declaration == declaration)
        else {
            continue;
        };
        let message = format!(
            "{name}() takes an atomic_t, but this is a {}",
            declared.type_name()
        );
        let fault = Hazard::manual(HazardCode::UnmappedOp, found.location(), message)
            .related(declaration, "declared here")
            .advice(advice(selection, patterns, &found));
        (counter.hazards).retain(|it| (it.code, &it.location) != (fault.code, &fault.location));
        counter.hazards.push(fault);
        counter.hazards.sort();
        counter.verdict = Verdict::Manual;
    }
}

/// Whether the call is compiled only where the counter is still an `atomic_t`.
fn is_for_other_kernels(selection: &Selection, call: Node) -> bool {
    let (source, offset) = (&call.unit.source, call.span().start);
    let given = selection.program.tree.kernel_release();
    let oldest = source
        .condition_at(offset)
        .oldest_release(given.unwrap_or(FIRST_RELEASE));
    let has_new_call = |arm: &&str| arm.contains("refcount_") || arm.contains("kref_");
    oldest.is_none() || source.other_arms(offset).iter().any(has_new_call)
}

fn advice<'p>(
    selection: &Selection<'_, 'p>,
    patterns: &'p Patterns<'p>,
    found: &Use<'p>,
) -> String {
    let candidate = Candidate {
        program: selection.program,
        call: found.shown,
        counter: found.shown.arguments().find(|it| it.contains(found.place)),
        family: Family::Atomic,
    };
    match patterns.find(candidate, None) {
        Some(matched) => format!("use {}", rewritten(&matched).1),
        None => "refcount_t has no such call; use the helpers of the code that owns the count"
            .to_owned(),
    }
}
