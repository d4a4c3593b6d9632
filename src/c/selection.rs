//! Decides which counters a request is about, and which of them need every use accounted for.

use super::declarations::Declarations;
use super::index::{FileId, Mark, Watchlist, WordHash};
use super::program::Program;
use super::sites::{Patterns, Search, Uses};
use super::vocabulary::{AtomicCall, Family, INITIALIZERS, TYPES, TYPESAFE_FLAGS};
use crate::judge::suggests_references;
use crate::model::Operation;
use crate::request::Request;
use std::collections::BTreeMap;

pub fn watchlist(patterns: &Patterns, with_refcounts: bool) -> Watchlist<Mark> {
    let call = |is_telling| {
        if is_telling {
            Mark::TellingCall
        } else {
            Mark::OtherCall
        }
    };
    let in_rules = patterns.callees(with_refcounts).map(|(name, pattern)| {
        let is_common = matches!(
            pattern.rule.operation,
            Operation::Set | Operation::Read | Operation::Get | Operation::Put
        );
        (name.to_owned(), call(!is_common))
    });
    let in_api = AtomicCall::all_names().map(|name| {
        let mark = call(AtomicCall::parse(&name).is_some_and(|call| call.is_telling));
        (name, mark)
    });
    let types = TYPES
        .iter()
        .filter(|(_, family)| with_refcounts || *family != Family::Refcount)
        .map(|(name, _)| (*name, Mark::Type));
    let initializers = INITIALIZERS
        .into_iter()
        .chain(with_refcounts.then_some("REFCOUNT_INIT"))
        .map(|name| (name, Mark::Initializer));
    let others = types
        .chain(initializers)
        .chain(TYPESAFE_FLAGS.map(|name| (name, Mark::TypesafeFlag)));
    Watchlist::new(
        in_rules
            .chain(in_api)
            .chain(others.map(|(name, mark)| (name.to_owned(), mark))),
    )
}

/// The counters to report, by their index in the declarations, with their uses.
pub fn select<'p>(
    request: &Request,
    program: &'p Program<'p>,
    declarations: &Declarations<'p>,
    search: &Search<'p>,
) -> Vec<(usize, Uses<'p>)> {
    let counters = &declarations.counters;
    let in_scope = |file: FileId| {
        request
            .scope
            .is_none_or(|scope| scope.binary_search(&(file as usize)).is_ok())
    };
    let mut is_wanted: Vec<bool> = counters
        .iter()
        .map(|declared| request.audit || declared.family != Family::Refcount)
        .collect();
    if let Some(scope) = request.scope {
        let near = in_reach_of(scope, program, declarations, search);
        is_wanted
            .iter_mut()
            .zip(near)
            .for_each(|(wanted, near)| *wanted &= near);
    }
    if !is_wanted.contains(&true) {
        return Vec::new();
    }

    let mut is_suspect: Vec<bool> = (counters.iter())
        .map(|declared| {
            declared.family == Family::Refcount
                || suggests_references(declared.word())
                || request.named.contains(&declared.name)
        })
        .collect();
    for (counter, _) in search.calls_at(&program.index.marked(|mark| mark == Mark::TellingCall)) {
        is_suspect[counter] = true;
    }
    let suspects: Vec<usize> = (0..counters.len())
        .filter(|&counter| is_wanted[counter] && is_suspect[counter])
        .collect();
    let mut selected: BTreeMap<usize, Uses> = search.all_uses(&suspects).into_iter().collect();

    if request.all {
        let is_tally = |counter: usize| is_wanted[counter] && !is_suspect[counter];
        selected.extend(
            (0..counters.len())
                .filter(|&counter| is_tally(counter))
                .map(|counter| (counter, Uses::default())),
        );
        for (counter, found) in
            search.calls_at(&program.index.marked(|mark| mark == Mark::OtherCall))
        {
            selected
                .entry(counter)
                .and_modify(|uses| uses.parsed.extend(is_tally(counter).then_some(found)));
        }
    }
    let is_here = |(counter, uses): &(usize, Uses)| {
        counters[*counter]
            .files()
            .chain(uses.parsed.iter().map(|found| found.place.unit.file))
            .any(in_scope)
    };
    selected.into_iter().filter(is_here).collect()
}

/// For each counter: whether the files in `scope` declare it, or may use it.
fn in_reach_of<'p>(
    scope: &[usize],
    program: &'p Program<'p>,
    declarations: &Declarations<'p>,
    search: &Search<'p>,
) -> Vec<bool> {
    let scope: Vec<FileId> = scope.iter().map(|&file| file as FileId).collect();
    let is_here = |file: FileId| scope.binary_search(&file).is_ok();
    let mut near: Vec<bool> = declarations
        .counters
        .iter()
        .map(|declared| declared.files().any(is_here))
        .collect();
    let mut calls = program
        .index
        .marked(|mark| matches!(mark, Mark::TellingCall | Mark::OtherCall));
    calls.retain(|&(file, _)| is_here(file));
    for (counter, _) in search.calls_at(&calls) {
        near[counter] = true;
    }
    // An initializer or an escape is a use too, and has no call.
    let is_named = |counter: &usize| {
        let word = WordHash::of(declarations.counters[*counter].word());
        scope
            .iter()
            .any(|&file| program.index.file(file).may_hold(word))
    };
    let named: Vec<usize> = (0..near.len())
        .filter(|&counter| !near[counter])
        .filter(is_named)
        .collect();
    for counter in search.named_in(&scope, &named) {
        near[counter] = true;
    }
    near
}
