//! The types of variables that a macro declares.
//!
//! ```c
//! CLASS(held, o)(key);
//! for_each_child_scoped(parent, child)
//! ```

use super::declared::VarRef;
use super::lookup::class_around;
use super::types::{Calls, Resolver, Ty, spelling};
use crate::c::parse::{Node, Place};

impl<'p> Resolver<'p> {
    /// For a name with no declaration in sight, whose member is used.
    pub(super) fn hidden_variable_type(
        &self,
        name: Node<'p>,
        calls: Calls<'_, 'p>,
    ) -> Option<Ty<'p>> {
        name.with_parens()
            .parent()?
            .member()
            .filter(|_| calls.is_empty())?;
        if let Some(definition) = class_around(name) {
            // Of a lock guard, the type is that of `_T->lock`.
            let is_variable =
                name.text() == "_T" && definition.called() != Some("DEFINE_LOCK_GUARD_1");
            return Some(self.type_of(definition.argument(1).filter(|_| is_variable)?, &[]));
        }
        let mut earlier = (0..name.id).rev().map(|id| name.at(id));
        earlier.find_map(|call| self.declared_by(call, name.text()))
    }

    fn declared_by(&self, call: Node<'p>, name: &str) -> Option<Ty<'p>> {
        let (called, file) = (call.called()?, call.unit.file);
        if matches!(called, "CLASS" | "scoped_class") && call.argument(1)?.text() == name {
            let class = *self
                .program
                .classes(call.argument(0)?.text(), file)
                .first()?;
            return Some(self.type_of(class.argument(1)?, &[]));
        }
        let macros = call
            .parent()
            .is_none()
            .then(|| self.program.macros(called, file))?;
        let is_it = |var: &VarRef<'p>| {
            var.var().place == Place::Block && spelling(var.unit, var.var().name, &[call]) == name
        };
        let var = macros.into_iter().flat_map(VarRef::all).find(is_it)?;
        Some(self.var_type(var, file, &[call]))
    }
}
