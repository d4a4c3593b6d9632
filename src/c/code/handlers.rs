//! Finds the functions that a work item or timer may run.

use super::CounterCode;
use crate::c::parse::{Expr, Node};
use crate::lifetime::{Code, Effort, Name, Op, Operand, Place, Position, Target};
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::rc::Rc;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn handlers_of(&self, item: Name, effort: Effort) -> Rc<[Target]> {
        let values = |callback| self.callbacks_in(callback, effort);
        let bound = |(position, item): &(Position, Place)| {
            let body = self.body(position.body);
            let (known, arguments) = body.point(position.point).op.known()?;
            let data = known.data().and_then(|it| arguments.get(it));
            Some(match arguments.get(known.other?)? {
                _ if data.is_some_and(|it| is_other_data(it, item)) => [Target::Unresolved].into(),
                Operand::Function(name) => self.targets(*name, effort),
                _ => values(self.node_of(*position)?.argument(known.other?)?),
            })
        };
        let (mentions, everywhere) = (
            self.own_mentions(item),
            self.arguments_of(item, Effect::Binds, effort),
        );
        // If the item is named too often, those nearby are still some of its handlers.
        let binds = everywhere.clone().unwrap_or_else(|| {
            let steps = mentions
                .iter()
                .filter_map(|&it| self.steps_at(item, it))
                .flatten();
            let binds = |step: &Position| {
                self.body(step.body).point(step.point).op.effect() == Some(Effect::Binds)
            };
            steps.filter(|(step, _)| binds(step)).collect()
        });
        let given = mentions.iter().flat_map(|&it| self.callbacks_given_to(it));
        let steps = mentions.iter().filter_map(|&it| self.steps_at(item, it));
        let stored =
            (steps.flatten()).filter_map(|(step, item)| self.handlers_stored(step, &item, effort));
        let others = given.map(values).chain(stored);
        let mut all: Vec<Target> = (binds.iter().filter_map(bound).chain(others))
            .flat_map(|it| it.to_vec())
            .collect();
        all.extend((all.is_empty() || everywhere.is_none()).then_some(Target::Unresolved));
        all.into()
    }

    /// What `item.func = value` binds, also in a macro or through a pointer to the item.
    fn handlers_stored(
        &self,
        step: Position,
        item: &Place,
        effort: Effort,
    ) -> Option<Rc<[Target]>> {
        let body = self.body(step.body);
        let Op::Assign(to, value) = &body.point(step.point).op else {
            return None;
        };
        let (member, _) = to
            .last_name()
            .filter(|_| to != item && to.is_within(item))?;
        if let Operand::Function(name) = value {
            return Some(self.targets(*name, effort));
        }
        let written = self.node_of(step).and_then(Node::assignment);
        Some(match (&*self.spelling(member), written) {
            ("func" | "function", Some((_, value))) => self.callbacks_in(value, effort),
            ("func" | "function", None) => [Target::Unresolved].into(),
            ("data", _) if is_other_data(value, item) => [Target::Unresolved].into(),
            _ => return None,
        })
    }

    fn callbacks_in(&self, value: Node<'p>, effort: Effort) -> Rc<[Target]> {
        self.as_targets(self.context.functions.values(value, &[], effort), None, &[])
    }

    /// What else binds an item with no row for it: an initializer, a copy, `PREPARE(&item, f)`, or a
    /// helper that is given `&item` and binds its parameter.
    fn callbacks_given_to(&self, item: Node<'p>) -> Vec<Node<'p>> {
        let functions = self.context.functions;
        let is_function = |it: &Node| functions.names_function(*it);
        let whole = match *item.kind() {
            Expr::Designated { value, .. } => Some(item.at(value)),
            _ => (item.parent().and_then(Node::assignment))
                .and_then(|(to, value)| (to == item).then_some(value)),
        };
        if let Some(value) = whole {
            let named: Vec<Node> = value.subtree().filter(is_function).collect();
            let is_copy = named.is_empty() && !matches!(item.kind(), Expr::Designated { .. });
            return if is_copy { vec![value] } else { named };
        }
        self.callbacks_beside(self.other_calls_given(item))
    }

    /// What some calls may bind the item to, each with the index at which it is given.
    fn callbacks_beside(&self, mut calls: Vec<(Node<'p>, usize)>) -> Vec<Node<'p>> {
        let (functions, mut found, mut seen) =
            (self.context.functions, Vec::new(), FxHashSet::default());
        while let Some((call, index)) = calls.pop() {
            if let Some(known) = functions.row(call) {
                let binds = (known.effect, known.argument) == (Effect::Binds, index);
                let callback = known.other.and_then(|it| call.argument(it));
                // Its data is no function, and so leaves the item's handlers open.
                let data = known.data().and_then(|it| call.argument(it));
                let data = data.filter(|it| it.subtree().any(|part| part.var().is_some()));
                found.extend(callback.into_iter().chain(data).filter(|_| binds));
                continue;
            }
            found.extend(call.arguments().filter(|it| functions.names_function(*it)));
            let helpers = functions.program.callees(call).into_iter();
            let helpers = helpers.filter(|unit| seen.insert((unit.position(), index)));
            let mentions = helpers.flat_map(|unit| unit.parameter_mentions(index));
            let is_followed = |(inner, _): &(Node, usize)| {
                self.is_close(inner.unit.file) || functions.effect(*inner).is_some()
            };
            calls.extend(mentions.filter_map(Node::passed_to).filter(is_followed));
        }
        found
    }
}

/// Whether a handler that is given this runs on something else than its item's object.
fn is_other_data(data: &Operand, item: &Place) -> bool {
    data.pointee().is_some_and(|it| !item.is_within(&it))
}
