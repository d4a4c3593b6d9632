//! Finds the functions that a work item or timer may run.

use super::CounterCode;
use crate::c::parse::Node;
use crate::lifetime::{Code, Effort, Name, Operand, Place, Position, Target};
use crate::rules::Effect;
use std::rc::Rc;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn handlers_of(&self, item: Name, effort: Effort) -> Rc<[Target]> {
        let values = |callback| {
            self.as_targets(
                self.context.functions.values(callback, &[], effort),
                None,
                &[],
            )
        };
        let bound = |&(position, _): &(Position, Place)| {
            let body = self.body(position.body);
            let (known, arguments) = body.point(position.point).op.known()?;
            Some(match arguments.get(known.other?)? {
                Operand::Function(name) => self.targets(*name, effort),
                _ => values(self.node_of(position)?.argument(known.other?)?),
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
        let others = mentions
            .into_iter()
            .flat_map(|it| self.callbacks_given_to(it))
            .map(values);
        let mut all: Vec<Target> = (binds.iter().filter_map(bound).chain(others))
            .flat_map(|it| it.to_vec())
            .collect();
        all.extend((all.is_empty() || everywhere.is_none()).then_some(Target::Unresolved));
        all.into()
    }

    /// What binds an item with no row for it: `item.func = f`, `PREPARE(&item, f)`, or a helper that
    /// is given `&item` and binds its parameter.
    fn callbacks_given_to(&self, item: Node<'p>) -> Vec<Node<'p>> {
        let functions = self.context.functions;
        let is_function = |it: &Node| functions.names_function(*it);
        let inner = item
            .ancestors()
            .take_while(|it| it.member().is_some())
            .last();
        if let Some((_, value)) = inner.and_then(Node::parent).and_then(Node::assignment) {
            let is_handler = |it: Node| matches!(it.member(), Some((_, "func" | "function")));
            let may_bind = is_function(&value) || inner.is_some_and(is_handler);
            return Vec::from_iter(may_bind.then_some(value));
        }
        let Some((call, index)) = self.other_call_on(item) else {
            return Vec::new();
        };
        let callback_for = |parameter: Node<'p>| {
            let (bind, index) = parameter.passed_to()?;
            let known = functions.known(bind.called()?, bind.unit.file)?;
            bind.argument(
                known
                    .other
                    .filter(|_| (known.effect, known.argument) == (Effect::Binds, index))?,
            )
        };
        let helpers = functions.program.callees(call).into_iter();
        let parameters =
            helpers.filter_map(|unit| Some(unit.mentions(*unit.parameters().get(index)?)));
        let given = call.arguments().filter(is_function);
        given
            .chain(parameters.flatten().filter_map(callback_for))
            .collect()
    }
}
