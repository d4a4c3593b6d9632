//! Finds the functions into which the code of a macro or a class is compiled.

use super::CounterCode;
use crate::c::index::FileId;
use crate::c::parse::{Node, Unit};
use crate::c::program::Program;
use crate::c::resolve::class_around;
use crate::lifetime::{Code, Op, Position};
use rustc_hash::FxHashSet;

/// A function or macro with more callers than this is not followed out to them.
pub(super) const MOST_CALLERS: usize = 60;
pub(super) const FEW_CALLERS: usize = 8;

/// How the words end that take the name of a class.
const CLASS_USES: [&[u8]; 4] = [b"__free", b"guard", b"CLASS", b"scoped_class"];

/// Which of a function's or macro's users a search asks for.
#[derive(Clone, Copy)]
pub struct Users<'u, 'p> {
    pub most: usize,
    pub in_file: &'u dyn Fn(FileId) -> bool,
    pub is_kept: &'u dyn Fn(&'p Unit) -> bool,
}

impl<'p> Users<'_, 'p> {
    pub fn up_to(most: usize) -> Self {
        Self {
            most,
            in_file: &|_| true,
            is_kept: &|_| true,
        }
    }

    /// The calls of a macro. One more than `most` shows that there are too many.
    pub(super) fn of_macro(
        self,
        program: &'p Program<'p>,
        unit: &'p Unit,
    ) -> impl Iterator<Item = Node<'p>> {
        (program.callers_in(unit, self.in_file))
            .filter(move |call| call.unit.is_macro() || (self.is_kept)(call.unit))
            .take(self.most.saturating_add(1))
    }
}

/// The name that the `DEFINE_FREE()` or the like around an expression defines.
pub(super) fn class_name(node: Node<'_>) -> Option<&str> {
    Some(class_around(node)?.argument(0)?.text())
}

impl<'p> CounterCode<'_, 'p> {
    /// A function itself, or those that call a macro. `None` if there are too many.
    pub fn hosts(&self, unit: &'p Unit) -> Option<Vec<&'p Unit>> {
        self.hosts_among(vec![unit], Users::up_to(MOST_CALLERS))
    }

    /// The same for an expression, which may be in the definition of a guard or of a `__free()`.
    pub(super) fn hosts_of(&self, node: Node<'p>, users: Users<'_, 'p>) -> Option<Vec<&'p Unit>> {
        let program = self.context.tracked.program;
        let Some(class) = class_name(node) else {
            return self.hosts_among(vec![node.unit], users);
        };
        let is_use = |text: &[u8], at: usize| {
            let before = text[..at].trim_ascii_end().strip_suffix(b"(");
            before.is_some_and(|it| {
                CLASS_USES
                    .iter()
                    .any(|word| it.trim_ascii_end().ends_with(word))
            })
        };
        let mut files = program.readers_holding(class, node.unit.file, &[], std::iter::empty());
        files.retain(|&file| (users.in_file)(file));
        let places = program.occurrences_where(class, files, is_use).into_iter();
        let units = places.filter_map(|(file, offset)| program.unit_at(file, offset));
        let is_user =
            |unit: &&'p Unit| unit.is_macro() || (unit.callable.is_some() && (users.is_kept)(unit));
        self.hosts_among(units.filter(is_user).collect(), users)
    }

    pub(super) fn hosts_among(
        &self,
        mut pending: Vec<&'p Unit>,
        users: Users<'_, 'p>,
    ) -> Option<Vec<&'p Unit>> {
        let program = self.context.tracked.program;
        let (mut found, mut seen) = (Vec::new(), FxHashSet::default());
        while let Some(unit) = pending.pop() {
            if !seen.insert(std::ptr::from_ref(unit)) {
                continue;
            }
            (seen.len() + pending.len() <= users.most).then_some(())?;
            // A macro that defines functions is read as one function.
            match unit.is_macro() && !unit.defines_function() {
                true => {
                    let calls = users.of_macro(program, unit).chain(self.pasted_names(unit));
                    for call in calls {
                        // A class's definition is in the item of whatever function follows it.
                        (call.unit.callable.is_none() || class_around(call).is_none())
                            .then_some(())?;
                        pending.push(call.unit);
                    }
                }
                false => found.extend(program.variants(unit)),
            }
        }
        found.dedup_by_key(|unit| std::ptr::from_ref(*unit));
        Some(found)
    }

    /// What `find` gives for the steps of each host. `None` if one is outside any function.
    pub(super) fn search<T>(
        &self,
        hosts: Vec<&'p Unit>,
        find: impl Fn(&Op) -> Vec<T>,
    ) -> Option<Vec<(Position, T)>> {
        let mut found = Vec::new();
        for unit in hosts {
            unit.callable.as_ref()?;
            let body = self.id(unit);
            for (point, step) in (0..).zip(&self.body(body).points) {
                let position = Position { body, point };
                found.extend(find(&step.op).into_iter().map(|it| (position, it)));
            }
        }
        Some(found)
    }
}
