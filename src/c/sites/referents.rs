//! The declarations that one mention of a name may refer to.

use crate::c::parse::{Node, Unit};
use crate::c::program::Program;
use crate::c::resolve::{Resolver, Target, VarRef};
use smallvec::SmallVec;

/// How many macros deep the callers of a macro are followed.
const DEEPEST: usize = 4;

/// Everything that one mention refers to, over all `#if` arms and all calls of its macro.
#[derive(Default)]
pub struct Referents<'p> {
    pub vars: SmallVec<[VarRef<'p>; 2]>,
    pub has_foreign: bool,
    pub has_unknown: bool,
}

impl<'p> Referents<'p> {
    pub fn of(
        program: &'p Program<'p>,
        unit: &'p Unit,
        resolve: &dyn Fn(Resolver<'p>, &[Node<'p>]) -> Target<'p>,
    ) -> Self {
        let mut found = Self::default();
        found.collect(program, unit, resolve, &mut Vec::new());
        found
    }

    /// For a mention in a macro, at these of its calls.
    pub fn at_calls(
        program: &'p Program<'p>,
        calls: impl Iterator<Item = Node<'p>>,
        resolve: &dyn Fn(Resolver<'p>, &[Node<'p>]) -> Target<'p>,
    ) -> Self {
        let mut found = Self::default();
        calls.for_each(|call| found.collect(program, call.unit, resolve, &mut vec![call]));
        found
    }

    fn collect(
        &mut self,
        program: &'p Program<'p>,
        unit: &'p Unit,
        resolve: &dyn Fn(Resolver<'p>, &[Node<'p>]) -> Target<'p>,
        calls: &mut Vec<Node<'p>>,
    ) {
        match resolve(program.resolver(), calls) {
            Target::Declared(vars) => {
                let new: SmallVec<[_; 2]> = vars
                    .into_iter()
                    .filter(|var| self.vars.iter().all(|known| known.key() != var.key()))
                    .collect();
                self.vars.extend(new);
            }
            Target::Foreign => self.has_foreign = true,
            Target::Unknown if unit.is_macro() && calls.len() < DEEPEST => {
                for call in program.callers(unit) {
                    calls.push(call);
                    self.collect(program, call.unit, resolve, calls);
                    calls.pop();
                }
            }
            Target::Unknown => self.has_unknown = true,
        }
    }

    /// Without the declarations in `#if` arms that are never compiled together with `place`.
    pub fn compiled_with(mut self, place: Node) -> Self {
        if self.vars.len() > 1 {
            let condition = place.unit.source.condition_at(place.span().start);
            let is_compiled = |var: &VarRef| {
                !var.unit
                    .source
                    .condition_at(var.key().1)
                    .excludes(&condition)
            };
            if self.vars.iter().any(is_compiled) {
                self.vars.retain(|var| is_compiled(var));
            }
        }
        self
    }

    /// Nothing is known, or the mention is in a macro that nothing calls.
    pub fn is_open(&self) -> bool {
        self.has_unknown || self.is_uncalled()
    }

    pub fn is_uncalled(&self) -> bool {
        self.vars.is_empty() && !self.has_foreign && !self.has_unknown
    }
}
