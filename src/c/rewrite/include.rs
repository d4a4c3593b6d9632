//! Adds `#include <linux/refcount.h>` where a person would.

use crate::c::index::bytes::{comment_end, directive_end};
use crate::c::program::Program;
use crate::c::resolve::VarRef;
use crate::c::source::Source;
use crate::model::Edit;

const HEADER: &str = "<linux/refcount.h>";

/// A directive outside any item, and the `#if` arms around it.
struct Directive<'s> {
    start: usize,
    end: usize,
    keyword: &'s str,
    argument: &'s str,
    arms: Vec<usize>,
}

/// The directives before the item at `limit`, and the arms around that item.
fn directives<'s>(program: &Program, var: VarRef<'s>) -> (Vec<Directive<'s>>, Vec<usize>) {
    let (text, limit) = (&var.unit.source.text, var.unit.range.start);
    let mut items = program.index.file(var.unit.file).items.iter().peekable();
    let (mut found, mut arms, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(next) = text
        .as_bytes()
        .get(at..limit)
        .and_then(|rest| memchr::memchr2(b'#', b'/', rest))
    {
        at += next;
        while items.next_if(|item| item.end as usize <= at).is_some() {}
        if text.as_bytes()[at] == b'/' {
            at = comment_end(text.as_bytes(), at).unwrap_or(at + 1);
            continue;
        }
        let end = directive_end(text.as_bytes(), at);
        let line = text[at + 1..end].trim();
        let (keyword, argument) = line.split_at(
            line.find(|c: char| !c.is_ascii_alphabetic())
                .unwrap_or(line.len()),
        );
        if matches!(keyword, "else" | "elif" | "endif") {
            arms.pop();
        }
        if keyword.starts_with("if") || keyword.starts_with("el") {
            arms.push(at);
        }
        if items.peek().is_none_or(|item| item.start as usize > at) {
            found.push(Directive {
                start: at,
                end,
                keyword,
                argument: argument.trim_start(),
                arms: arms.clone(),
            });
        }
        at = end;
    }
    (found, arms)
}

pub fn refcount_header(program: &Program, var: VarRef) -> Option<Edit> {
    let source: &Source = &var.unit.source;
    let (all, arms) = directives(program, var);
    let in_force = all
        .iter()
        .filter(|directive| arms.starts_with(&directive.arms));
    if in_force
        .clone()
        .any(|directive| directive.keyword == "include" && directive.argument.starts_with(HEADER))
    {
        return None;
    }
    // The include must stay out of sight of the assembler and of user space, if the declaration is.
    let hides = |directive: &&Directive| {
        directive.keyword.starts_with("if")
            && ["ASSEMBL", "__KERNEL__", "GENERATING"]
                .iter()
                .any(|word| directive.argument.contains(word))
    };
    let fence = in_force.clone().rfind(hides);
    let includes: Vec<&Directive> = in_force
        .filter(|directive| {
            directive.keyword == "include"
                && fence.is_none_or(|fence| directive.start > fence.start)
        })
        .collect();
    let line = |at| format!("#include {HEADER}{}", source.newline(at));
    let before = |directive: &Directive| {
        Edit::insert(
            source.line_start(directive.start).max(bom_length(source)),
            line(directive.start),
        )
    };
    let after = |directive: &Directive| {
        Edit::insert(source.next_line(directive.end), line(directive.start))
    };

    let blocks = includes.chunk_by(|a, b| a.arms == b.arms && b.start - a.end < 200);
    let first_block = blocks
        .map(|block| {
            block
                .iter()
                .copied()
                .filter(|include| include.argument.starts_with("<linux/"))
                .collect::<Vec<_>>()
        })
        .find(|linux| !linux.is_empty());
    if let Some(linux) = first_block {
        let in_order = linux
            .windows(2)
            .filter(|pair| pair[0].argument <= pair[1].argument)
            .count();
        let is_sorted = in_order * 5 >= (linux.len() - 1) * 4;
        let previous = linux.iter().rfind(|include| {
            !is_sorted
                || (include.argument < HEADER
                    && (include.argument.matches('/').count() == 1 || in_order + 1 == linux.len()))
        });
        return Some(previous.map_or_else(|| before(linux[0]), |previous| after(previous)));
    }
    if let Some(first) = includes.first() {
        return Some(before(first));
    }
    let guard = all.windows(2).find(|pair| {
        pair[0].keyword == "ifndef"
            && pair[1].keyword == "define"
            && arms.first() == Some(&pair[0].start)
    });
    let once = all
        .iter()
        .find(|directive| directive.keyword == "pragma" && directive.argument.starts_with("once"));
    let at = fence.or(guard.map(|pair| &pair[1])).or(once).map_or_else(
        || end_of_heading(source),
        |opening| source.next_line(opening.end),
    );
    let (blank, is_top) = (source.newline(at), at == bom_length(source));
    let is_blank_next = source.text[at..source.line_end(at)].trim().is_empty();
    Some(Edit::insert(
        at,
        format!(
            "{}{}{}",
            if is_top { "" } else { blank },
            line(at),
            if is_blank_next { "" } else { blank }
        ),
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
