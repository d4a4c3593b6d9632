//! What an update closure does to the count, found by running it on sample counts.

use super::guard::{Guard, aborts};
use super::probe::{Constants, HUGE, Probe};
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
    let (count, subtracts, amount) = match (new.binary(), new.invocation()) {
        (Some((amount, PLUS, count)), _) if probe.is_count(count) => (count, false, amount),
        (Some((count, operator @ (PLUS | MINUS), amount)), _) => (count, operator == MINUS, amount),
        (_, Some(call)) => match call.name {
            "unwrap" | "expect" if call.receiver?.is(METHOD_CALL_EXPR) => {
                return change_of(call.receiver?, probe);
            }
            "checked_add" | "wrapping_add" | "saturating_add" => {
                (call.receiver?, false, *call.arguments.first()?)
            }
            "checked_sub" | "wrapping_sub" | "saturating_sub" => {
                (call.receiver?, true, *call.arguments.first()?)
            }
            _ => return None,
        },
        _ => return None,
    };
    // It will be evaluated once, outside the closure or loop.
    let is_stable = amount
        .descendants()
        .all(|node| !probe.is_count(node) && node.called_name().is_none_or(|name| name == "len"));
    (probe.is_count(count) && is_stable).then_some((subtracts, amount))
}

fn run<'a>(code: Node<'a>, probe: &Probe<'_, 'a>, count: i128) -> Option<Effect<'a>> {
    let code = code.expression().peeled();
    let changes =
        |new| change_of(new, probe).map(|(subtracts, amount)| Effect::Changes(subtracts, amount));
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
        MACRO_EXPR => {
            let call = code
                .invocation()
                .filter(|call| call.name.ends_with("assert"))?;
            let holds = probe.truth(*call.arguments.first()?, count)?;
            Some(if holds {
                Effect::Continues
            } else {
                Effect::Aborts
            })
        }
        _ => {
            let call = code.invocation()?;
            let argument = *call.arguments.first()?;
            match call.name {
                "Some" => changes(argument),
                "checked_add" | "checked_sub" => changes(code),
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

impl<'a> Step<'a> {
    /// Reads a closure or function from a count to an `Option` of the next.
    pub fn of_function(function: Node<'a>, constant: Constants<'_, 'a>) -> Option<Self> {
        let body = function.parts().last()?;
        let is_count = |node: &Node| {
            node.is(IDENT_PAT)
                && node
                    .parent()
                    .is_some_and(|it| matches!(it.kind(), PARAM | MATCH_ARM))
        };
        let probe = Probe {
            aliases: function.descendants().filter(is_count).collect(),
            constant,
        };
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
}
