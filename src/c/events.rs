//! Describes a counter's uses to the lifetime analysis.

use super::code::CounterCode;
use super::functions::Functions;
use super::layouts::Layouts;
use super::lower::{Context, Event, Events};
use super::parse::{Node, Stmt, Unit};
use super::program::Program;
use super::sites::{Form, Use, is_tested};
use super::spots::Spots;
use super::tracked::{Anchor, TrackedCounter};
use crate::judge::Amount;
use crate::lifetime::{Goal, Site, Solver};
use crate::model::Operation;
use crate::rules::Effect;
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
    let program = tracked.program;
    let mut pending: Vec<&Unit> = tracked
        .uses
        .iter()
        .filter(|it| !it.is(Operation::Read))
        .map(|found| found.shown.unit)
        .collect();
    let mut found = FxHashSet::default();
    while let Some(unit) = pending.pop() {
        if unit.is_macro() && found.insert(std::ptr::from_ref(unit)) {
            pending.extend(
                program
                    .callers_in(unit, |file| program.is_header(file) || file == unit.file)
                    .map(|call| call.unit),
            );
        }
    }
    found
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
    let tests_zero = |value| tests_zero(functions.program, value);
    let is_unknown = |value: Node<'p>| {
        !tests_zero(value) && functions.program.compared(value.with_casts()).is_none()
    };
    let awaits_unknown = |value| functions.is_awaited(value) && is_unknown(value);
    let calls = goal
        .is_proof()
        .then(|| accessor_calls(functions, found.shown))
        .flatten();
    if let Some(mut calls) = calls {
        calls.retain(|&call| !copies(call).all(|value| functions.only_reports(value)));
        let is_awaited = |&call: &Node| functions.is_awaited(call);
        // The analysis follows the result through its caller, but not into what that is given to.
        let is_tested_within = |&call: &Node<'p>| {
            let all = functions.destinations(call, 3).into_iter();
            (all.filter(|it| !std::ptr::eq(it.unit, call.unit)))
                .any(|it| tests_zero(it) && !functions.only_reports(it))
        };
        return Site {
            is_reported: calls.is_empty(),
            tests_zero: (tests_zero(found.shown) && !calls.is_empty())
                || calls.iter().any(is_tested_within)
                || calls.iter().any(|it| is_awaited(it) && tests_zero(*it)),
            is_returned: true,
            is_awaited: !calls.is_empty() && calls.iter().all(is_awaited),
            awaits_unknown: is_unknown(found.shown) && calls.iter().copied().any(awaits_unknown),
            ..plain
        };
    }
    let all = functions.destinations(found.shown, 3);
    let values = || all.iter().copied();
    Site {
        is_reported: values().all(|value| functions.only_reports(value)),
        tests_zero: values().any(|value| tests_zero(value) && !functions.only_reports(value)),
        is_returned: values().any(|value| matches!(value.stmt(), Some(Stmt::Return(_))))
            || found.shown.unit.is_macro(),
        is_awaited: functions.is_awaited(found.shown),
        awaits_unknown: values().any(awaits_unknown),
        ..plain
    }
}

/// The calls of a function that does nothing but return a read or a test of it, if they are few.
fn accessor_calls<'p>(functions: &Functions<'p>, read: Node<'p>) -> Option<Vec<Node<'p>>> {
    const MOST_CALLS: usize = 16;
    let read = read.passed_on();
    let (unit, is_call) = (read.unit, |it: &Node| it.callee().is_some());
    let is_accessor = unit.stmts.len() <= 4
        && matches!(read.stmt(), Some(Stmt::Return(_)))
        && unit.nodes().filter(is_call).count() == 1;
    is_accessor.then_some(())?;
    let names = functions.program.references(unit, |_| true);
    let calls = names.map(Node::call_of);
    let calls: Vec<Node> = calls.take(MOST_CALLS + 1).collect::<Option<_>>()?;
    (1..=MOST_CALLS).contains(&calls.len()).then_some(calls)
}

/// A value, or if it is put in a variable, the later mentions of that.
pub fn copies(value: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    // One assignment may be on another path, but a value does not outlast this many.
    const MOST_CHANGES: usize = 16;
    let value = value.passed_on();
    let store = value
        .with_casts()
        .parent()
        .filter(|store| store.parent().is_none());
    let var = store.and_then(Node::store).map(|(var, _)| var);
    let mut changes = 0;
    let mentions = (var.into_iter()).flat_map(move |var| value.unit.mentions_after(var, value));
    let later = mentions.take_while(move |it| {
        changes += usize::from(it.is_changed());
        changes < MOST_CHANGES
    });
    later.chain(var.is_none().then_some(value))
}

/// Whether a value is only asked if it is 0.
fn tests_zero<'p>(program: &'p Program<'p>, value: Node) -> bool {
    let value = value.with_casts();
    let has_case_zero = || {
        let tokens = value.unit.stmts[value.data().stmt as usize].tokens.clone();
        let text = |it| value.unit.token_text(it);
        (tokens.clone().zip(tokens.skip(1))).any(|(a, b)| (text(a), text(b)) == ("case", "0"))
    };
    is_tested(value)
        || (value.parent().is_none()
            && matches!(value.stmt(), Some(Stmt::Switch { .. }))
            && has_case_zero())
        || matches!(
            program.compared(value),
            Some(("==" | "!=" | ">" | "<=", 0) | ("<" | ">=", 1))
        )
}

impl<'p> Functions<'p> {
    fn is_report(&self, call: Node<'p>) -> bool {
        match self.effect(call) {
            Some(effect) => matches!(
                effect,
                Effect::Logs | Effect::Asserts | Effect::StopsIf | Effect::Stops
            ),
            None => (call.called()).is_some_and(|name| {
                self.macro_effects(name, call.unit.file).reports
                    || self.program.trace_event(call).is_some()
                    || self.program.fires_event(call)
            }),
        }
    }

    /// The `copies` of a value, and where the macros and functions that are given one have it.
    fn destinations(&self, value: Node<'p>, depth: u8) -> Vec<Node<'p>> {
        const MOST_MENTIONS: usize = 16;
        let mut all: Vec<Node> = copies(value).collect();
        let calls: Vec<_> = (all.iter().filter_map(|it| it.with_casts().passed_to()))
            .filter(|&(call, _)| depth > 0 && self.effect(call).is_none() && !self.is_report(call))
            .take(MOST_MENTIONS)
            .collect();
        for (call, index) in calls {
            let parameters = (self.program.callees(call).into_iter())
                .filter_map(|unit| Some(unit.mentions(*unit.parameters().get(index)?)));
            for mention in parameters.flatten().take(MOST_MENTIONS) {
                let whole = mention.passed_on();
                let is_result = mention.unit.macro_value() == Some(whole)
                    || (whole.parent().is_none() && matches!(whole.stmt(), Some(Stmt::Return(_))));
                all.extend(self.destinations(if is_result { call } else { mention }, depth - 1));
            }
        }
        all
    }

    /// Whether a call is a wait, or a macro with one in it.
    pub fn waits(&self, call: Node) -> bool {
        match self.effect(call) {
            Some(effect) => effect == Effect::Waits,
            None => {
                (call.called()).is_some_and(|name| self.macro_effects(name, call.unit.file).waits)
            }
        }
    }

    /// Whether a value goes only into a message or an assertion, or decides only whether to log.
    pub fn only_reports(&self, value: Node<'p>) -> bool {
        let logs = |statement: u32| {
            let unit = value.unit;
            let all = match &unit.stmts[statement as usize].kind {
                Stmt::Block(all) => all.clone(),
                _ => vec![statement],
            };
            all.iter().all(|&it| matches!(unit.stmts[it as usize].kind, Stmt::Expr(call) if self.is_report(unit.node(call))))
        };
        value.ancestors().any(|call| self.is_report(call))
            || matches!(value.stmt(), Some(&Stmt::If { then, otherwise: None, .. }) if logs(then))
    }

    /// Whether an expression is the condition of a wait or of a loop.
    pub fn is_awaited(&self, value: Node) -> bool {
        let (unit, value) = (value.unit, value.passed_on());
        let statement = unit.stmts.get(value.data().stmt as usize);
        let leaves_loop = |then: u32| {
            let kind = |id: u32| &unit.stmts[id as usize].kind;
            let mut outwards =
                std::iter::successors(statement, |it| unit.stmts.get(it.parent as usize)).skip(1);
            matches!(kind(then), Stmt::Break)
                && matches!(outwards.find(|it| !matches!(it.kind, Stmt::Block(_))).map(|it| &it.kind), Some(Stmt::Loop { condition, .. }) if condition.is_none_or(|it| unit.node(it).literal_truth() == Some(true)))
        };
        value.ancestors().any(|call| self.waits(call))
            || match value.stmt() {
                Some(Stmt::Loop { .. }) => true,
                Some(&Stmt::If { then, .. }) => leaves_loop(then),
                _ => false,
            }
    }
}
