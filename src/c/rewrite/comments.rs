//! Updates the comments that name a converted call or the old type, or points them out.

use crate::c::index::bytes::find_word;
use crate::c::parse::Unit;
use crate::c::resolve::VarRef;
use crate::c::sites::{Form, Use};
use crate::c::tracked::{TrackedCounter, unit_key};
use crate::model::Edit;
use std::ops::Range;

pub fn update<'p>(
    tracked: &TrackedCounter<'p>,
    remarks: &mut Vec<String>,
) -> Vec<(&'p Unit, Edit)> {
    let mut edits = Vec::new();
    for &var in &tracked.declared.vars {
        for comment in documentation(var) {
            let text = &var.unit.source.bytes()[comment.clone()];
            let (before, renamed) = (
                edits.len(),
                find_word(text, "atomic_t").map(|at| comment.start + at),
            );
            edits.extend(renamed.map(|at| {
                (
                    var.unit,
                    renamed_in_prose(var.unit, at, "atomic_t", "refcount_t"),
                )
            }));
            if edits.len() == before
                && memchr::memmem::find(&text.to_ascii_lowercase(), b"atomic").is_some()
            {
                remarks.push(format!(
                    "The comment at {} speaks of an atomic; check that it still holds.",
                    var.unit.source.locate(comment)
                ));
            }
        }
    }
    for sites in tracked
        .uses
        .chunk_by(|a, b| unit_key(a.shown.unit) == unit_key(b.shown.unit))
    {
        let unit = sites[0].shown.unit;
        let mut names: Vec<&str> = sites
            .iter()
            .filter_map(|site| site.shown.called())
            .collect();
        names.sort();
        names.dedup();
        for name in names {
            let new = plain_rename(unit, sites, name);
            for comment in unit
                .heading()
                .into_iter()
                .chain(unit.comments.iter().cloned())
            {
                let text = &unit.source.text[comment.clone()];
                let is_about_ordering = text.contains("barrier") || text.contains("order");
                for at in find_word(text.as_bytes(), name).map(|at| comment.start + at) {
                    match new.filter(|_| !is_about_ordering) {
                        Some(new) => edits.push((unit, renamed_in_prose(unit, at, name, new))),
                        None => remarks.push(format!(
                            "The comment at {} names {name}(); check that it still holds.",
                            unit.source.locate(at..at)
                        )),
                    }
                }
            }
        }
    }
    edits
}

/// "An atomic_t" becomes "a refcount_t".
fn renamed_in_prose(unit: &Unit, at: usize, old: &str, new: &str) -> Edit {
    match &unit.source.bytes()[..at] {
        [.., b' ' | b'\t', b'a' | b'A', b'n', b' '] => {
            Edit::replace(at - 2..at + old.len(), format!(" {new}"))
        }
        _ => Edit::replace(at..at + old.len(), new),
    }
}

/// The new name, if every call of `name` in the item is this counter's and is only renamed.
fn plain_rename<'p>(unit: &Unit, sites: &[Use<'p>], name: &str) -> Option<&'p str> {
    let calls = unit
        .nodes()
        .filter(|call| call.called() == Some(name))
        .count();
    let renamed = sites
        .iter()
        .filter(|site| site.shown.called() == Some(name))
        .filter_map(|site| site.matched());
    let mut new: Vec<&str> = renamed
        .filter(|matched| matches!(matched.form, Form::Call))
        .filter_map(|matched| Some(matched.rule.replacement.split_once('(')?.0))
        .collect();
    let covers_all = new.len() == calls;
    new.dedup();
    let same_operation = |new: &&str| new.strip_prefix("refcount") == name.strip_prefix("atomic");
    new.pop()
        .filter(|last| covers_all && new.is_empty() && same_operation(last))
}

/// The comments beside and above a declaration, and its `@name:` lines in the struct's kernel-doc.
fn documentation(var: VarRef) -> Vec<Range<usize>> {
    let (unit, declared) = (var.unit, var.var());
    let source = &unit.source;
    let (start, end) = (
        unit.tokens[declared.first_token as usize].start as usize,
        unit.span(declared.declarator.clone()).end,
    );
    let shares_declaration = !unit.tokens[declared.declarator.end as usize].is(";")
        && declared.initializer.is_none()
        || unit.tokens[declared.declarator.start as usize - 1].is(",");
    let is_beside = |comment: &&Range<usize>| (end..source.line_end(end)).contains(&comment.start);
    let is_above = |comment: &&Range<usize>| {
        comment.end <= start
            && source.starts_line(comment.start)
            && source.text[comment.end..start].trim().is_empty()
    };
    let next = unit
        .comments
        .partition_point(|comment| comment.end <= start);
    let near = &unit.comments[next.saturating_sub(1)..unit.comments.len().min(next + 1)];
    let mut found: Vec<Range<usize>> = near
        .iter()
        .filter(|comment| !shares_declaration && (is_beside(comment) || is_above(comment)))
        .cloned()
        .collect();
    if let Some(heading) = unit.heading() {
        let text = &source.text[heading.clone()];
        let entry = text.find(&format!("@{}:", var.name())).map(|at| {
            let length = text[at + 1..]
                .find("* @")
                .or(text[at + 1..].find("*\n"))
                .map_or(text.len() - at, |length| length + 1);
            heading.start + at..heading.start + at + length
        });
        found.extend(
            entry.or(
                (var.record().is_none() && unit.callable.is_none() && !shares_declaration)
                    .then_some(heading),
            ),
        );
    }
    found
}
