//! The types of variables that a macro declares.
//!
//! ```c
//! CLASS(held, o)(key);
//! for_each_child_scoped(parent, child)
//! ```

use super::declared::VarRef;
use super::lookup::class_around;
use super::types::{Calls, Resolver, Ty, spelling};
use crate::c::parse::{ExprId, Node, Place, Unit};

impl<'p> Resolver<'p> {
    /// For a name with no declaration in sight, whose member is used.
    pub(super) fn hidden_variable_type(
        &self,
        name: Node<'p>,
        calls: Calls<'_, 'p>,
    ) -> Option<Ty<'p>> {
        let is_base = name.with_parens().parent()?.member().is_some();
        (calls.is_empty() && (is_base || name.text() == "_T")).then_some(())?;
        if let Some(definition) = class_around(name) {
            // Of a lock guard, the type is that of `_T->lock`.
            let is_variable =
                name.text() == "_T" && definition.called() != Some("DEFINE_LOCK_GUARD_1");
            return Some(self.type_of(definition.argument(1).filter(|_| is_variable)?, &[]));
        }
        let calls = self.declaring_calls(name.unit);
        let mut earlier = calls[..calls.partition_point(|&id| id < name.id)]
            .iter()
            .rev();
        earlier.find_map(|&call| self.declared_by(name.at(call), name.text()))
    }

    /// The calls that may declare a variable. Each name would otherwise go through all of an item.
    fn declaring_calls(&self, unit: &'p Unit) -> &'p [ExprId] {
        let has_variable = |it: &&Unit| it.vars.iter().any(|var| var.place == Place::Block);
        let may_declare = |call: &Node| match call.called() {
            Some("CLASS" | "scoped_class") => true,
            Some(name) => {
                call.parent().is_none()
                    && self
                        .program
                        .macros(name, unit.file)
                        .iter()
                        .any(has_variable)
            }
            None => false,
        };
        let known = &unit.derived.declaring_calls;
        known.get().unwrap_or_else(|| {
            let calls = unit.nodes().filter(may_declare).map(|it| it.id).collect();
            known.get_or_init(|| calls)
        })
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
