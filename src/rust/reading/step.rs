//! What an update closure does to the count, found by running it on sample counts.

use super::guard::{Guard, aborts};
use super::probe::{Constants, HUGE, Probe};
use super::sum::Sum;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// Adds or subtracts `amount`, unless the count is `unless`.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub unless: i128,
    pub subtracts: bool,
    pub amount: Node<'a>,
    pub guard: Option<Guard<'a>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Effect<'a> {
    /// The statement finished, and the next one runs.
    Continues,
    Refuses,
    Changes(bool, Node<'a>),
    Aborts,
}

/// For `count + n` and its spellings: whether it subtracts, and `n`.
pub fn change_of<'a>(new: Node<'a>, probe: &Probe<'_, 'a>) -> Option<(bool, Node<'a>)> {
    let new = new.peeled();
    let is_computed = |value: &Node| value.peeled().binding().is_none();
    if let Some(value) = new
        .binding()
        .and_then(Node::fixed_value)
        .filter(is_computed)
    {
        return change_of(value, probe);
    }
    let sum = Sum::of(new)?;
    let (count, amount) = match !sum.subtracts && probe.is_count(sum.right) {
        true => (sum.right, sum.left),
        false => (sum.left, sum.right),
    };
    // It will be evaluated once, outside the closure or loop.
    let is_stable = amount
        .descendants()
        .all(|node| !probe.is_count(node) && node.called_name().is_none_or(|name| name == "len"));
    (probe.is_count(count) && is_stable).then_some((sum.subtracts, amount))
}

fn run<'a>(code: Node<'a>, probe: &Probe<'_, 'a>, count: i128) -> Option<Effect<'a>> {
    let code = code.expression().peeled();
    let changes = |new| {
        let (subtracts, amount) = change_of(new, probe)?;
        // The closure goes, and its locals with it.
        let closure = probe.aliases.first()?.enclosing(CLOSURE_EXPR);
        let is_inner = |local: Node| closure.is_some_and(|it| it.contains(local));
        let is_free = !amount.descendants().filter_map(Node::binding).any(is_inner);
        is_free.then_some(Effect::Changes(subtracts, amount))
    };
    if aborts(code, None) {
        return Some(Effect::Aborts);
    }
    match code.kind() {
        BLOCK_EXPR => {
            let mut effects = code
                .statements()
                .map(|statement| run(statement, probe, count));
            effects
                .find(|effect| *effect != Some(Effect::Continues))
                .unwrap_or(Some(Effect::Continues))
        }
        RETURN_EXPR => run(code.operand()?, probe, count),
        IF_EXPR => {
            let branch = code.branch(probe.truth(code.condition()?, count)?);
            branch.map_or(Some(Effect::Continues), |branch| run(branch, probe, count))
        }
        MATCH_EXPR if probe.is_count(code.scrutinee()?) => {
            for (pattern, _, body) in code.arms() {
                if probe.takes(pattern.parent()?, count)? {
                    return run(body, probe, count);
                }
            }
            None
        }
        PATH_EXPR => (code.text() == "None").then_some(Effect::Refuses),
        MACRO_EXPR if probe.fails(code, count)? => Some(Effect::Aborts),
        MACRO_EXPR => Some(Effect::Continues),
        LET_STMT => {
            let is_step = changes(code.after(EQ)?).is_some() && !code.has(LET_ELSE);
            is_step.then_some(Effect::Continues)
        }
        _ if Sum::of(code).is_some() => changes(code),
        _ => {
            let call = code.invocation()?;
            let argument = *call.arguments.first()?;
            match call.name {
                "Some" => changes(argument),
                "then" | "then_some" if !probe.truth(call.receiver?, count)? => {
                    Some(Effect::Refuses)
                }
                "then" => changes(argument.only(CLOSURE_EXPR)?.parts().last()?),
                "then_some" => changes(argument),
                _ => None,
            }
        }
    }
}

fn probe_of<'c, 'a>(function: Node<'a>, constant: Constants<'c, 'a>) -> Probe<'c, 'a> {
    let is_count = |node: &Node| {
        node.is(IDENT_PAT)
            && node
                .parent()
                .is_some_and(|it| matches!(it.kind(), PARAM | MATCH_ARM))
    };
    Probe {
        aliases: function.descendants().filter(is_count).collect(),
        constant,
    }
}

impl<'a> Step<'a> {
    /// Reads a closure or function from a count to an `Option` of the next.
    pub fn of_function(function: Node<'a>, constant: Constants<'_, 'a>) -> Option<Self> {
        let (body, probe) = (function.parts().last()?, probe_of(function, constant));
        let effect = |count| run(body, &probe, count);
        let Effect::Changes(subtracts, amount) = effect(HUGE - 1)? else {
            return None;
        };
        let unless = i128::from(subtracts);
        let steps = |count| effect(count) == Some(Effect::Changes(subtracts, amount));
        // A refusal at a high count is a limit that callers can see, and no guard.
        let mut above = probe
            .counts(body)
            .into_iter()
            .filter(|&count| count > unless);
        let is_step = effect(unless)? == Effect::Refuses
            && above.all(|count| {
                steps(count) || (count >= HUGE && effect(count) == Some(Effect::Aborts))
            });
        let guard = Guard::of_test(function, probe.counts(body), |count| {
            Some(effect(count) == Some(Effect::Aborts))
        });
        is_step.then_some(Self {
            unless,
            subtracts,
            amount,
            guard: guard.filter(|guard| guard.limit.is_some()),
        })
    }

    /// Reads a closure that steps each count in use, for a caller that aborts if it refuses.
    pub fn of_unfailing(closure: Node<'a>, constant: Constants<'_, 'a>) -> Option<Self> {
        let (body, probe) = (closure.parts().last()?, probe_of(closure, constant));
        let step @ Effect::Changes(subtracts, amount) = run(body, &probe, HUGE - 1)? else {
            return None;
        };
        let fires = |count| match run(body, &probe, count)? {
            Effect::Refuses | Effect::Aborts => Some(true),
            effect => (effect == step).then_some(false),
        };
        let guard = Guard::of_test(closure, probe.counts(body), fires)?;
        // Such a put is meant to find 0 at times.
        let stops_at_zero =
            (body.descendants()).any(|it| it.called_name() == Some("saturating_sub"));
        (guard.is_redundant() && !stops_at_zero).then_some(Self {
            unless: 0,
            subtracts,
            amount,
            guard: Some(guard).filter(|it| it.limit.is_some() || it.fires_on_zero),
        })
    }
}
