//! Describes a counter's uses to the lifetime analysis.

use super::code::CounterCode;
use super::functions::Functions;
use super::layouts::Layouts;
use super::lower::{Context, Event, Events};
use super::parse::{Node, Unit};
use super::reads::read_site;
use super::sites::{Form, Use};
use super::spots::Spots;
use super::tracked::{Anchor, TrackedCounter, unit_key};
use crate::judge::Amount;
use crate::lifetime::{Goal, Site, Solver};
use crate::model::Operation;
use rustc_hash::FxHashSet;

/// The program as one counter's analysis reads it, and what each use does.
pub fn describe<'s, 'p>(
    tracked: &'s TrackedCounter<'p>,
    functions: &'s Functions<'p>,
    goal: Goal,
) -> (CounterCode<'s, 'p>, Vec<Site>) {
    let (mut events, mut calls, mut sites) = (Events::default(), Vec::new(), Vec::new());
    for (id, found) in tracked.uses.iter().enumerate() {
        calls.push(found.shown);
        sites.push(site(tracked, functions, found, goal));
        if found.shown.callee().is_some()
            && (found.matched().is_some() || found.atomic_call().is_some())
        {
            let is_pointer = found
                .shared
                .as_ref()
                .is_some_and(|shared| shared.hides_object);
            events.add(
                found.shown,
                if is_pointer {
                    Event::UseThrough(id, found.place)
                } else {
                    Event::Use(id, found.place)
                },
            );
        }
        let tested = found
            .matched()
            .filter(|matched| !matches!(matched.form, Form::Call));
        for (node, truth) in tested.iter().flat_map(|matched| matched.truths(true)) {
            events.add(node, Event::Test(id, truth));
        }
    }
    for added in &tracked.added_sets {
        let (node, event) = match added.anchor {
            Anchor::InPlaceOf(call) => (call, Event::UseThrough(sites.len(), added.object)),
            Anchor::Before(first) => (first, Event::Inserted(sites.len(), added.object)),
            Anchor::EndOfBranch(condition) => {
                (condition, Event::Appended(sites.len(), added.object))
            }
        };
        events.add(node, event);
        calls.push(node);
        sites.push(Site::plain(Some(Operation::Set), Amount::Exactly(1)));
    }
    let is_positive_set = |(_, site): &(&Node, &Site)| {
        site.operation == Some(Operation::Set) && site.amount.is_positive()
    };
    let context = Context {
        tracked,
        files: tracked.files(),
        functions,
        layouts: Layouts::new(functions, tracked.declared),
        events,
        wrappers: wrapping_macros(tracked),
        spots: Spots::default(),
        positive_sets: calls
            .iter()
            .zip(&sites)
            .filter(is_positive_set)
            .map(|(&call, _)| call)
            .collect(),
    };
    let code = CounterCode::new(context, calls);
    // A test on the way may say more of an amount than its type and its sources do.
    for id in (0..sites.len()).filter(|_| goal.is_proof()) {
        if matches!(sites[id].amount, Amount::Unknown | Amount::NotNegative) {
            sites[id].amount = Solver::new(&code, &sites, goal).narrowed_amount(id);
        }
    }
    (code, sites)
}

fn wrapping_macros(tracked: &TrackedCounter) -> FxHashSet<*const Unit> {
    let changes = tracked.uses.iter().filter(|it| !it.is(Operation::Read));
    let units = tracked.with_macro_users(changes.map(|found| found.shown.unit));
    let macros = units.into_iter().filter(|it| it.is_macro());
    macros.map(unit_key).collect()
}

fn site<'p>(
    tracked: &TrackedCounter<'p>,
    functions: &Functions<'p>,
    found: &Use<'p>,
    goal: Goal,
) -> Site {
    let Some(matched) = found.matched() else {
        return Site::plain(None, Amount::Exactly(1));
    };
    if matched.is_folded_away() {
        return Site {
            is_reported: true,
            ..Site::plain(Some(Operation::Read), Amount::Exactly(1))
        };
    }
    let plain = Site::plain(found.operation(), tracked.amount(matched));
    if !found.is(Operation::Read) {
        return Site {
            is_reported: found.is(Operation::PutAndTest) && functions.only_reports(found.shown),
            ..plain
        };
    }
    read_site(functions, found.shown, plain, goal)
}
