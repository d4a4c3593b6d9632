//! Names that mean something out of sight in some configuration.
//!
//! ```c
//! #ifdef CONFIG_HOOK
//! void announce(struct obj *o);    /* its body is not in the root */
//! #else
//! static inline void announce(struct obj *o) { }
//! #endif
//! ```

use super::VarRef;
use crate::c::index::FileId;
use crate::c::parse::{Storage, Unit};
use crate::c::program::Program;

impl<'p> Program<'p> {
    /// Whether the bodies of a function or macro are all under `#if`, and the name is also declared
    /// with none.
    pub fn has_unseen_twin(&'p self, name: &str, from: FileId) -> bool {
        let bodies = self.bodies(name, from);
        let is_stub = |unit: &&Unit| {
            (unit.is_macro() || unit.is_static()) && unit.source.is_conditional(unit.anchor())
        };
        if bodies.is_empty() || !bodies.iter().all(is_stub) {
            return false;
        }
        let is_other = |it: &VarRef| !it.var().is_function || it.var().storage != Storage::Static;
        let has_bare_arm = |unit: &&Unit| {
            let beside = bodies.iter().filter(|it| it.file == unit.file);
            let defined: Vec<usize> = beside.map(|it| it.anchor()).collect();
            self.is_undefined_in_other_arm(name, unit.file, unit.anchor(), &defined)
        };
        self.globals(name, from).iter().any(is_other) || bodies.iter().any(has_bare_arm)
    }

    /// Whether another arm of an `#if` around `offset` has the name, but none of its definitions.
    pub(super) fn is_undefined_in_other_arm(
        &self,
        name: &str,
        file: FileId,
        offset: usize,
        defined: &[usize],
    ) -> bool {
        let arms = self.source(file).map(|it| it.other_arm_ranges(offset));
        let mut bare = (arms.into_iter().flatten())
            .filter(|arm| !arm.is_empty() && !defined.iter().any(|at| arm.contains(at)));
        bare.any(|arm| {
            let mut places = self.occurrences(name, [file]).into_iter();
            places.any(|(_, at)| arm.contains(&at) && self.word_at(file, at).is_some())
        })
    }
}
