//! What is settled before a call is read, so that the call itself names plain things.
//!
//! ```c
//! list_add(&o->node, is_hot ? &active : &idle);
//! mark_dead(to_obj(inode));
//! ```

use super::{Lowering, Term};
use crate::c::parse::{Expr, ExprId, Node, Place as Declared};
use crate::lifetime::{Op, Operand, Place};
use crate::rules::{Effect, Known};
use std::mem::replace;

/// Each doubles the call.
const MOST_CHOICES: usize = 3;

#[derive(Default)]
pub(super) struct Settled<'p> {
    /// A `?:` or a variable, and the value of it that is being read.
    arms: Vec<(Term<'p>, Term<'p>)>,
    /// A call that has run, and where its result is.
    results: Vec<(Term<'p>, Place)>,
}

impl<'p> Settled<'p> {
    pub(super) fn arm_of(&self, choice: Term<'p>) -> Option<Term<'p>> {
        self.arms.iter().find(|it| it.0 == choice).map(|it| it.1)
    }

    pub(super) fn result_of(&self, call: Term<'p>) -> Option<Operand> {
        let found = self.results.iter().find(|it| it.0 == call);
        found.map(|it| Operand::Copy(it.1.clone()))
    }
}

impl<'p> Lowering<'_, '_, 'p> {
    /// Reads a call once for each arm, if a `?:` picks its function or an address that it is given.
    pub(super) fn call_in_each_arm(&mut self, call: Term<'p>) -> Option<Operand> {
        let callee = call.at(call.node.callee()?.id);
        let is_address = |id| call.node.at(id).without_casts().unary("&").is_some();
        let picks_address = |it: &Node| {
            parts_of_choice(*it)
                .is_some_and(|[_, then, otherwise]| is_address(then) || is_address(otherwise))
        };
        let given = call.node.arguments().filter(picks_address);
        let mut all = [callee].into_iter().chain(given.map(|it| call.at(it.id)));
        let (choice, [condition, then, otherwise]) = all.find_map(|it| {
            let open = self.substituted(it);
            Some((open, parts_of_choice(open.node)?))
        })?;
        (self.settled.arms.len() < MOST_CHOICES).then_some(())?;
        let result = Place::local(self.temporary());
        let mut other = self.condition(choice.at(condition));
        for arm in [then, otherwise] {
            let value = self.with_arm(choice, arm, |it| it.call(call));
            self.emit(self.spot(call), Op::Assign(result.clone(), value));
            other = replace(&mut self.open, other);
        }
        self.open.extend(other);
        Some(Operand::Copy(result))
    }

    /// A variable that is given several addresses names none of them. So a row's call is read as it
    /// stands, and once more with each.
    pub(super) fn row_with_each_address(&mut self, call: Term<'p>, known: Known) -> Operand {
        use Effect::*;
        // A path that took one lock and dropped another would hold neither.
        let is_split = !matches!(known.effect, Locks | LocksShared | Unlocks)
            && !known.effect.reports()
            && self.settled.arms.len() < MOST_CHOICES;
        let given = call.node.arguments().filter(|_| is_split);
        let mut arguments = given.map(|it| self.substituted(call.at(it.id)));
        let found = arguments.find_map(|it| Some((it, addresses_in(it.node)?)));
        let Some((variable, addresses)) = found else {
            return self.known_call(call, known);
        };
        let read = |lowering: &mut Self| lowering.known_call(call, known);
        self.one_of(
            call,
            1 + addresses.len(),
            |lowering, index| match addresses.get(index) {
                Some(address) => lowering.with_arm(variable, address.id, read),
                None => read(lowering),
            },
        )
    }

    /// Has the expression `arm`, of the same item, stand for `open` during `lower`.
    fn with_arm(
        &mut self,
        open: Term<'p>,
        arm: ExprId,
        lower: impl FnOnce(&mut Self) -> Operand,
    ) -> Operand {
        self.settled.arms.push((open, open.at(arm)));
        let value = lower(self);
        self.settled.arms.pop();
        value
    }

    /// Whether its arguments can be read more than once, when the calls in them have run.
    pub(super) fn can_settle_arguments(&self, call: Term<'p>) -> bool {
        let is_plain = |part: Node| {
            let branches = matches!(part.kind(), Expr::Conditional { .. } | Expr::Block(_))
                || matches!(part.binary(), Some(("&&" | "||", ..)));
            !branches && part.assignment().is_none() && self.context.events.at(part).is_empty()
        };
        call.node.has_idle_arguments() || call.node.subtree().all(is_plain)
    }

    /// Runs the calls in a call's arguments, and has their results stand for them during `lower`.
    pub(super) fn with_settled_arguments(
        &mut self,
        call: Term<'p>,
        lower: impl FnOnce(&mut Self) -> Operand,
    ) -> Operand {
        let earlier = self.settled.results.len();
        let is_frame = |it: &Node| matches!(it.kind(), Expr::Call { .. } | Expr::Unevaluated(_));
        let is_outermost = |part: &Node| {
            part.callee().is_some() && part.ancestors().find(is_frame) == Some(call.node)
        };
        for inner in call.node.subtree().filter(is_outermost) {
            let inner = call.at(inner.id);
            let result = match self.value(inner) {
                Operand::Copy(variable) if !variable.is_memory() => variable,
                value => self.saved(self.spot(inner), value),
            };
            self.settled.results.push((inner, result));
        }
        let value = lower(self);
        self.settled.results.truncate(earlier);
        value
    }
}

/// The addresses of members and globals that a local variable is given, if it has several values.
fn addresses_in(name: Node<'_>) -> Option<Vec<Node<'_>>> {
    const MOST_VALUES: usize = 8;
    // Each call goes through them all.
    const MOST_MENTIONS: usize = 256;
    let unit = name.unit;
    let var = name
        .var()
        .filter(|&it| unit.var(it).stars == 1 && unit.var(it).place == Declared::Block)?;
    unit.mentions(var)
        .nth(MOST_MENTIONS)
        .is_none()
        .then_some(())?;
    let arms = |value: Node<'_>| match parts_of_choice(value) {
        Some([_, then, otherwise]) => vec![then, otherwise],
        None => vec![value.id],
    };
    let values = unit.values_of(var).take(MOST_VALUES).flat_map(arms);
    let mut values: Vec<Node> = values.map(|id| unit.node(id).without_casts()).collect();
    (values.len() > 1).then_some(())?;
    // A cursor that steps from itself has no one address.
    let is_steady = |part: Node| {
        part.var() != Some(var)
            && matches!(
                part.kind(),
                Expr::Name(_) | Expr::Member { .. } | Expr::Paren(_)
            )
    };
    values.retain(|it| {
        it.unary("&")
            .is_some_and(|place| place.subtree().all(is_steady))
    });
    (!values.is_empty()).then_some(values)
}

/// The condition and both arms of a `?:`.
fn parts_of_choice(node: Node) -> Option<[ExprId; 3]> {
    match *node.without_parens().kind() {
        Expr::Conditional {
            condition,
            then,
            otherwise,
        } => Some([condition, then?, otherwise]),
        _ => None,
    }
}
