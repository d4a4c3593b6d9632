//! Whether an initializer sets the count.

use super::Context;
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
            .filter(|set| set.unit.file == value.unit.file && span.contains(&set.span().start));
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
