//! Whether an initializer sets the count.

use super::Context;
use crate::c::condition::Condition;
use crate::c::parse::Node;
use crate::c::resolve::{Target, VarRef};
use crate::lifetime::{Layout, Step};

impl<'p> Context<'_, 'p> {
    /// Whether an initializer, or the static object that it copies, sets every count above 0.
    pub fn sets_count(&self, value: Node<'p>, layout: &Layout) -> bool {
        let Some(counters) = &layout.counters else {
            return false;
        };
        !counters.iter().flatten().any(|&step| step == Step::Element)
            && self.sets_within(value, 8) >= counters.len()
    }

    /// False for a set under an `#if` of its own, unless the counter is under that too.
    fn is_always_within(&self, set: Node, value: Node) -> bool {
        let source = &set.unit.source;
        let outer = source.arms_at(value.span().start).len();
        let Condition::All(arms) = source.condition_at(set.span().start) else {
            return false;
        };
        (arms.iter().skip(outer))
            .all(|arm| !self.tracked.declared.exists_under(&arm.clone().negated()))
    }

    fn sets_within(&self, value: Node<'p>, fuel: u8) -> usize {
        let (program, Some(fuel)) = (
            self.tracked.program,
            fuel.checked_sub(1)
                .filter(|_| !self.positive_sets.is_empty()),
        ) else {
            return 0;
        };
        let span = value.span();
        let own = (self.positive_sets.iter())
            .filter(|set| set.unit.file == value.unit.file && span.contains(&set.span().start))
            .filter(|set| self.is_always_within(**set, value));
        let named = value
            .subtree()
            .filter(|node| node.var().is_none())
            .filter_map(Node::name)
            .map(|name| {
                let expansions = program.macros(name, value.unit.file).into_iter();
                expansions
                    .map(|unit| {
                        unit.macro_value()
                            .map_or(0, |value| self.sets_within(value, fuel))
                    })
                    .min()
                    .unwrap_or(0)
            });
        let template = match value
            .without_parens()
            .name()
            .map(|_| program.resolver().target(value, &[]))
        {
            Some(Target::Declared(vars)) => (vars.iter().filter(|var| is_constant(**var)))
                .filter_map(|var| {
                    Some(self.sets_within(var.unit.node(var.var().initializer?), fuel))
                })
                .min(),
            _ => None,
        };
        own.count() + named.sum::<usize>() + template.unwrap_or(0)
    }
}

fn is_constant(var: VarRef) -> bool {
    (var.var().first_token..var.var().name).any(|token| var.unit.token_text(token) == "const")
}
