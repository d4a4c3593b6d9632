//! Adds `#include <linux/refcount.h>` where a person would.

use crate::c::api::Api;
use crate::c::directives::Directive;
use crate::c::index::bytes::comment_end;
use crate::c::program::Program;
use crate::c::resolve::VarRef;
use crate::c::source::Source;
use crate::model::Edit;

const HEADER: &str = "<linux/refcount.h>";
/// Includes are at the top; a long file's later directives need no look.
const MOST_DIRECTIVES: usize = 1000;

pub fn refcount_header<'p>(program: &'p Program<'p>, var: VarRef) -> Option<Edit> {
    if Api::for_file(program, var.unit.file)
        .compatibility_header()
        .is_some()
    {
        return None;
    }
    let (source, start): (&Source, _) = (&var.unit.source, var.unit.range.start);
    let arms = source.arms_at(start);
    let is_in_force = |directive: &&Directive| {
        arms.starts_with(&directive.arms)
            && program
                .index
                .file(var.unit.file)
                .item_at(directive.start)
                .is_none_or(|(_, item)| item.start as usize == directive.start)
    };
    let in_force: Vec<&Directive> = source
        .directives_before(start)
        .iter()
        .take(MOST_DIRECTIVES)
        .filter(is_in_force)
        .collect();
    let is = |directive: &Directive, keyword: &str, argument: &str| {
        directive.keyword(&source.text).starts_with(keyword)
            && directive.argument(&source.text).contains(argument)
    };
    if in_force
        .iter()
        .any(|it| is(it, "include", "") && it.argument(&source.text).starts_with(HEADER))
    {
        return None;
    }
    // The include must stay out of sight of the assembler and of user space, if the declaration is.
    let fence = in_force.iter().rposition(|directive| {
        ["ASSEMBL", "__KERNEL__"]
            .iter()
            .any(|word| is(directive, "if", word))
    });
    let mut includes = in_force[fence.unwrap_or(0)..].to_vec();
    includes.retain(|directive| is(directive, "include", ""));
    if let Some(at) = place_among(source, &includes) {
        return Some(Edit::insert(
            at,
            format!("#include {HEADER}{}", source.newline(at.saturating_sub(1))),
        ));
    }

    let guard = in_force
        .windows(2)
        .find(|pair| is(pair[0], "ifndef", "") && is(pair[1], "define", ""))
        .map(|pair| pair[1]);
    let once = in_force
        .iter()
        .copied()
        .find(|directive| is(directive, "pragma", "once"));
    let opening = fence.map(|fence| in_force[fence]).or(guard).or(once);
    let at = opening.map_or_else(
        || end_of_heading(source),
        |opening| source.next_line(opening.end),
    );
    let newline = source.newline(at);
    let blank_unless = |is_needless| if is_needless { "" } else { newline };
    let (before, after) = (
        blank_unless(at == bom_length(source)),
        blank_unless(source.text[at..source.line_end(at)].trim().is_empty()),
    );
    Some(Edit::insert(
        at,
        format!("{before}#include {HEADER}{newline}{after}"),
    ))
}

/// In order in the first block of `<linux/...>` lines if that is sorted, else at its end.
fn place_among(source: &Source, includes: &[&Directive]) -> Option<usize> {
    let before = |directive: &Directive| source.line_start(directive.start).max(bom_length(source));
    let name = |include: &Directive| include.argument(&source.text);
    let is_linux = |include: &&Directive| name(include).starts_with("<linux/");
    let mut blocks = includes.chunk_by(|a, b| a.arms == b.arms && b.start - a.end < 200);
    let Some(block) = blocks.find(|block| block.iter().any(is_linux)) else {
        return includes.first().map(|first| before(first));
    };
    let linux: Vec<&Directive> = block.iter().copied().filter(is_linux).collect();
    let out_of_order = linux
        .windows(2)
        .filter(|pair| name(pair[0]) > name(pair[1]))
        .count();
    let is_sorted = out_of_order * 5 < linux.len();
    // Headers in subfolders are often sorted apart, after the rest.
    let sorts_before = |include: &Directive| {
        name(include) < HEADER && (out_of_order == 0 || name(include).matches('/').count() == 1)
    };
    let previous = linux
        .iter()
        .rfind(|include| !is_sorted || sorts_before(include));
    Some(previous.map_or_else(
        || before(linux[0]),
        |previous| source.next_line(previous.end),
    ))
}

fn bom_length(source: &Source) -> usize {
    if source.text.starts_with('\u{feff}') {
        '\u{feff}'.len_utf8()
    } else {
        0
    }
}

/// The line after the licence and the comment that open a file.
fn end_of_heading(source: &Source) -> usize {
    let mut at = bom_length(source);
    while let Some(end) = comment_end(source.bytes(), at).filter(|&end| {
        source.text[end..source.line_end(end).max(end)]
            .trim()
            .is_empty()
    }) {
        at = source.next_line(end);
    }
    at
}
