//! A `match` on the old count.

use super::consumer::{Consumer, Outcome, Test};
use super::guard::{Guard, aborts};
use super::old_value::OldValue;
use super::probe::{HUGE, Probe};
use super::splice::{holds_guard, spliced};
use crate::rust::patch::Patch;
use crate::rust::syntax::{Node, SyntaxKind::*};

impl<'a> OldValue<'_, 'a> {
    /// A `match` with one arm for the counts in use, and for a put perhaps one for the last reference.
    /// Any more must abort. `call` is the operation, if it is what is matched.
    pub fn by_match(&self, choice: Node<'a>, call: Option<Node<'a>>) -> Option<Consumer<'a>> {
        let last = match self.subtracted {
            Some(amount) => (self.context.constant)(amount)?.abs(),
            None => 1,
        };
        let arms: Vec<_> = choice
            .arms()
            .filter_map(|(pattern, ..)| pattern.parent())
            .collect();
        let bindings = |arm: Node<'a>| {
            arm.pattern()
                .into_iter()
                .flat_map(Node::descendants)
                .filter(|it| it.is(IDENT_PAT))
        };
        let probe = Probe {
            aliases: arms.iter().flat_map(|&arm| bindings(arm)).collect(),
            constant: self.context.constant,
        };
        let arm_for = |count| {
            arms.iter()
                .copied()
                .find(|&arm| probe.takes(arm, count) != Some(false))
                .filter(|&arm| probe.takes(arm, count).is_some())
        };
        let heads = arms
            .iter()
            .flat_map(|arm| arm.pattern().into_iter().chain(arm.condition()));
        let mut counts: Vec<_> = heads
            .flat_map(|head| probe.counts(head))
            .filter(|&count| count > last)
            .collect();
        counts.sort_unstable();
        let (on_last, on_more) = (arm_for(last)?, arm_for(last + 1)?);
        let mut consumer = Consumer::of(Outcome::WasLast);
        for &arm in &arms {
            let body = arm.body()?;
            if arm == on_last || arm == on_more {
                let uses_count = bindings(arm)
                    .flat_map(Node::uses)
                    .any(|user| body.contains(user));
                consumer.tests.push((!uses_count).then_some(Test {
                    node: arm,
                    sense: arm == on_last,
                })?);
            } else {
                let guard = Guard::of_test(arm, counts.clone(), |count| {
                    Some(arm_for(count) == Some(arm))
                })?;
                consumer
                    .guards
                    .push(aborts(body, Some(self.context.index)).then_some(guard)?);
                consumer.patches.push(Patch::remove(arm));
            }
        }
        let is_plain = |&count: &i128| {
            arm_for(count).is_some_and(|arm| arm == on_more || count >= HUGE && arm != on_last)
        };
        counts.iter().all(is_plain).then_some(())?;
        if on_last != on_more {
            return self.subtracted.and(consumer.with_arms_as_branches(choice));
        }
        // A temporary in what is matched lives on through the arm.
        let can_splice = !call.is_some_and(holds_guard) && !on_more.has(ATTR);
        can_splice.then_some(Consumer {
            guards: consumer.guards,
            patches: vec![spliced(choice, on_more.body()?, call)?],
            ..Consumer::of(Outcome::Unused)
        })
    }
}
