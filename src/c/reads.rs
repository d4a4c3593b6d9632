//! What code does with a value that it has read from the count.

use super::functions::Functions;
use super::parse::{Node, Stmt, Unit};
use super::program::Program;
use super::sites::is_tested;
use crate::lifetime::{Goal, Site};
use crate::rules::Effect;

/// How many calls a value is followed into, and how many returns.
const DEEPEST: u8 = 3;

pub fn read_site<'p>(functions: &Functions<'p>, read: Node<'p>, plain: Site, goal: Goal) -> Site {
    let asks_zero = |value| tests_zero(functions.program, value) && !functions.only_reports(value);
    let values = functions.destinations(read, DEEPEST);
    let is_returned = |value: &Node| matches!(value.stmt(), Some(Stmt::Return(_)));
    let site = Site {
        is_reported: values.iter().all(|&value| functions.only_reports(value)),
        tests_zero: values.iter().any(|&value| asks_zero(value)),
        may_test_zero: may_test_zero(functions, &values, goal.is_proof().then_some(DEEPEST)),
        is_returned: values.iter().any(is_returned) || read.unit.is_macro(),
        is_awaited: functions.is_awaited(read),
        ..plain
    };
    let calls = goal.is_proof().then(|| accessor_calls(functions, read));
    let Some(mut calls) = calls.flatten() else {
        return site;
    };
    calls.retain(|&call| !is_only_reported(functions, call, DEEPEST));
    let is_awaited = |&call: &Node<'p>| functions.is_awaited(call);
    // The analysis follows the result through its caller, but not into what that is given to.
    let is_tested_within = |&call: &Node<'p>| {
        let all = functions.destinations(call, DEEPEST).into_iter();
        (all.filter(|it| !std::ptr::eq(it.unit, call.unit))).any(asks_zero)
    };
    Site {
        is_reported: calls.is_empty(),
        tests_zero: (site.tests_zero && !calls.is_empty())
            || calls.iter().any(is_tested_within)
            || calls.iter().any(|it| is_awaited(it) && asks_zero(*it)),
        is_awaited: !calls.is_empty() && calls.iter().all(is_awaited),
        ..site
    }
}

/// Whether a wait is for a value that is not known, or a caller may test a result for 0.
/// With no `depth`, callers are left out.
fn may_test_zero<'p>(functions: &Functions<'p>, values: &[Node<'p>], depth: Option<u8>) -> bool {
    let program = functions.program;
    let in_callers = |value: Node<'p>, depth: u8| {
        let calls = (depth > 0).then(|| few_calls(program, value)).flatten();
        calls.is_none_or(|calls| {
            calls.into_iter().any(|call| {
                let mut values = functions.destinations(call, DEEPEST);
                values.retain(|&it| !functions.only_reports(it));
                values.iter().any(|&it| tests_zero(program, it))
                    || may_test_zero(functions, &values, Some(depth - 1))
            })
        })
    };
    let is_open = |value: &&Node<'p>| {
        !tests_zero(program, **value) && program.compared(value.with_casts()).is_none()
    };
    values.iter().filter(is_open).any(|&value| {
        functions.is_awaited(value)
            || depth.is_some_and(|depth| is_in_result(value) && in_callers(value, depth))
    })
}

fn is_only_reported<'p>(functions: &Functions<'p>, value: Node<'p>, depth: u8) -> bool {
    let by_callers = || {
        let calls = accessor_calls(functions, value).filter(|_| depth > 0)?;
        Some((calls.into_iter()).all(|call| is_only_reported(functions, call, depth - 1)))
    };
    copies(value).all(|it| functions.only_reports(it)) || by_callers() == Some(true)
}

/// Whether a value is a part of what its function or macro gives.
fn is_in_result(value: Node) -> bool {
    let value = value.passed_on();
    matches!(value.stmt(), Some(Stmt::Return(_)))
        || (value.unit.macro_value()).is_some_and(|all| all.subtree().any(|it| it == value))
}

/// The calls of a function or macro that does nothing but log, and give a value or a test of it.
fn accessor_calls<'p>(functions: &Functions<'p>, value: Node<'p>) -> Option<Vec<Node<'p>>> {
    const MOST_STATEMENTS: usize = 6;
    let unit = value.unit;
    let is_call = |it: &Node<'p>| it.callee().is_some() && !functions.is_report(*it);
    let is_accessor = unit.stmts.len() <= MOST_STATEMENTS
        && copies(value).any(is_in_result)
        && copies(value).all(|it| is_in_result(it) || functions.only_reports(it))
        && unit.nodes().filter(is_call).count() == 1;
    is_accessor.then_some(())?;
    few_calls(functions.program, value).filter(|calls| !calls.is_empty())
}

/// The calls of the function or macro that has `value`, if they are few and it has no other use.
fn few_calls<'p>(program: &'p Program<'p>, value: Node<'p>) -> Option<Vec<Node<'p>>> {
    const MOST_CALLS: usize = 16;
    let names = program.references(value.unit, |_| true);
    let calls = names.map(|name| match value.unit.is_object_macro() {
        true => Some(name),
        false => name.call_of(),
    });
    let calls: Vec<Node> = calls.take(MOST_CALLS + 1).collect::<Option<_>>()?;
    (calls.len() <= MOST_CALLS).then_some(calls)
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
            Some(effect) => effect.reports(),
            None => (call.called()).is_some_and(|name| {
                let effects = self.macro_effects(name, call.unit.file);
                (effects.reports && !effects.acts)
                    || self.program.trace_event(call).is_some()
                    || self.program.fires_event(call)
            }),
        }
    }

    /// With no text of its own, a macro that logs and makes other calls is there for those.
    fn is_message(&self, call: Node<'p>) -> bool {
        let does_more = |name| {
            let effects = self.macro_effects(name, call.unit.file);
            effects.reports && effects.calls && !call.text().contains('"')
        };
        self.is_report(call)
            && (self.effect(call).is_some() || !call.called().is_some_and(does_more))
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
            let callees = self.program.callees(call).into_iter();
            let mentions = callees.flat_map(|unit| unit.parameter_mentions(index));
            for mention in mentions.take(MOST_MENTIONS) {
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
            all.iter().all(|&it| match unit.stmts[it as usize].kind {
                Stmt::Expr(call) => self.is_message(unit.node(call)),
                _ => false,
            })
        };
        let is_printed = |(call, index): (Node<'p>, usize)| {
            let callees = self.program.callees(call);
            let prints = |it: &&Unit| it.only_prints_rest() && index >= it.parameters().len();
            !callees.is_empty() && callees.iter().all(prints)
        };
        value.ancestors().any(|call| self.is_report(call))
            || (value.ancestors().chain([value]).filter_map(Node::passed_to)).any(is_printed)
            || matches!(value.stmt(), Some(&Stmt::If { then, otherwise: None, .. }) if logs(then))
    }

    /// Whether an expression is the condition of a wait or of a loop.
    pub fn is_awaited(&self, value: Node<'p>) -> bool {
        self.is_awaited_here(value) || self.is_awaited_by_macro(value, DEEPEST)
    }

    fn is_awaited_by_macro(&self, value: Node<'p>, depth: u8) -> bool {
        let calls = (value.ancestors().chain([value])).filter_map(Node::passed_to);
        let mut unknown = calls.filter(|&(call, _)| depth > 0 && self.effect(call).is_none());
        unknown.any(|(call, index)| {
            let macros = call
                .called()
                .map(|it| self.program.macros(it, call.unit.file));
            (macros.into_iter().flatten())
                .flat_map(|unit| unit.parameter_mentions(index))
                .any(|it| self.is_awaited_here(it) || self.is_awaited_by_macro(it, depth - 1))
        })
    }

    fn is_awaited_here(&self, value: Node) -> bool {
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
