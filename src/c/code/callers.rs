//! Finds the steps that call a function: by its name, through a pointer, or by a pasted name.

use super::CounterCode;
use crate::c::index::FileId;
use crate::c::parse::{Node, Unit};
use crate::lifetime::{BodyId, Callee, Callers, Code, Effort, Op, Position};

/// A function or macro with more callers than this is not followed out to them.
pub(super) const MOST_CALLERS: usize = 60;
pub(super) const FEW_CALLERS: usize = 8;

impl<'p> CounterCode<'_, 'p> {
    /// Those in the files and items that are wanted.
    pub fn callers_in(
        &self,
        body: BodyId,
        (effort, most): (Effort, usize),
        is_wanted: impl Fn(FileId) -> bool,
        is_kept: impl Fn(&'p Unit) -> bool,
    ) -> Callers {
        let (unit, functions) = (self.unit(body), self.context.functions);
        let names: Vec<Node> = functions
            .program
            .references(unit, is_wanted)
            .filter(|name| is_kept(name.unit))
            .take(most + 1)
            .collect();
        let pasted = self.pasted_callers(unit);
        let is_cut = names.len() > most || pasted.is_none() || self.is_cleanup(unit);
        let is_listed = names.iter().any(|name| name.unit.callable.is_none());
        let mut callers = Callers {
            is_public: !unit.is_static() && (self.calls_outside() || is_listed),
            is_cut,
            ..Callers::default()
        };
        if is_cut || unit.is_macro() {
            return callers;
        }
        callers.calls = pasted.unwrap_or_default();
        // A part of a pasted name may be a macro itself, and then its call was not recognised.
        callers.is_complete = self.pasted_names(unit).next().is_none();
        for name in names {
            let callees = functions
                .pointers_to(name, effort)
                .filter(|all| all.len() <= most);
            callers.is_complete &= callees.is_some();
            callers.is_exported |= self.calls_outside()
                && name.unit.callable.is_none()
                && callees.as_ref().is_some_and(Vec::is_empty);
            for callee in callees.into_iter().flatten() {
                let calls = match self.calls_through(callee) {
                    // Where a macro calls its argument, the step has that argument's place.
                    Some(none) if none.is_empty() && self.is_compiled(callee) => {
                        self.calls_through(name).filter(|calls| !calls.is_empty())
                    }
                    calls => calls,
                };
                callers.is_complete &= calls.is_some();
                callers.calls.extend(calls.into_iter().flatten());
            }
        }
        callers.calls.sort();
        callers.calls.dedup();
        callers
    }

    /// The direct calls in files that are close to the count's uses, however many they are.
    pub(super) fn close_callers(&self, body: BodyId) -> Callers {
        let (unit, program) = (self.unit(body), self.context.tracked.program);
        let calls = program.callers_in(unit, |file| self.is_close(file));
        let found: Vec<_> = (calls.filter_map(Node::callee))
            .map(|callee| self.calls_through(callee))
            .chain([self.pasted_callers(unit)])
            .collect();
        Callers {
            is_cut: found.contains(&None) || self.is_cleanup(unit),
            calls: found.into_iter().flatten().flatten().collect(),
            ..Callers::default()
        }
    }

    /// Whether a function's own file has it run as a variable goes out of scope. Such calls are
    /// not searched for.
    fn is_cleanup(&self, function: &Unit) -> bool {
        let is_attribute = |text: &[u8], at: usize| {
            text[..at].ends_with(b"cleanup(") || text[..at].ends_with(b"cleanup__(")
        };
        let program = self.context.tracked.program;
        function.name().is_some_and(|name| {
            !program
                .occurrences_where(name, [function.file], is_attribute)
                .is_empty()
        })
    }

    /// False under `#if 0`, and in a macro that nothing calls.
    fn is_compiled(&self, node: Node<'p>) -> bool {
        !node.unit.source.is_disabled(node.span().start)
            && self.hosts(node.unit).is_none_or(|hosts| !hosts.is_empty())
    }

    /// What the macros in the counter's files paste together and call that may be this function,
    /// as `kind##_put(o)` may be `obj_put(o)`.
    fn pasted_names(&self, function: &Unit) -> impl Iterator<Item = Node<'p>> {
        let in_file = |&file: &FileId| self.context.functions.pasted_calls(file).to_vec();
        let all = (self.pasted_calls)
            .get_or_init(|| self.context.files.iter().flat_map(in_file).collect());
        let may_be_it = move |it: &Node| function.name().is_some_and(|name| it.may_spell(name));
        all.iter().copied().filter(may_be_it)
    }

    /// `None` if such a macro could not be followed to each of its uses.
    fn pasted_callers(&self, function: &Unit) -> Option<Vec<Position>> {
        let is_of_function = |step: &Position| match self.body(step.body).point(step.point).op {
            Op::Call {
                callee: Callee::Value(_, at),
                ..
            } => function.name() == Some(&self.describe(at)),
            _ => false,
        };
        let mut found = Vec::new();
        for callee in self.pasted_names(function) {
            let calls = self.calls_through(callee)?;
            (!calls.is_empty() || !self.is_compiled(callee)).then_some(())?;
            found.extend(calls.into_iter().filter(is_of_function));
        }
        Some(found)
    }

    /// The steps that call what an expression stands for.
    pub(super) fn calls_through(&self, callee: Node<'p>) -> Option<Vec<Position>> {
        let is_call = |op: &Op| matches!(op, Op::Call { callee: Callee::Value(_, at), .. } if self.is_written_at(*at, callee));
        let calls = self.search(callee, |op| Vec::from_iter(is_call(op).then_some(())))?;
        Some(calls.into_iter().map(|(position, ())| position).collect())
    }
}
