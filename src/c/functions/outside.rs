//! What a module shares with code outside the root.

use super::Functions;
use crate::c::index::Namespace;
use crate::c::memo::remembered;
use crate::c::parse::{Node, Place, Storage};
use crate::c::resolve::{RecordRef, VarRef};
use rustc_hash::FxHashSet;
use std::hash::Hash;

/// Whether a function's name is the argument of `EXPORT_SYMBOL()` or its kin.
pub fn is_export(name: Node) -> bool {
    let exports =
        |(call, _): (Node, usize)| call.called().is_some_and(|it| it.starts_with("EXPORT_"));
    name.unit.callable.is_none() && name.passed_to().is_some_and(exports)
}

/// Whether a function is reached only from itself. `callers` gives those whose call is compiled.
pub fn is_only_recursive<F: Copy + Eq + Hash>(function: F, callers: impl Fn(F) -> Vec<F>) -> bool {
    let (mut pending, mut seen) = (vec![function], FxHashSet::default());
    while let Some(called) = pending.pop() {
        let outer = callers(called);
        if outer.is_empty() {
            return false;
        }
        pending.extend(outer.into_iter().filter(|&it| seen.insert(it)));
    }
    seen.contains(&function)
}

impl<'p> Functions<'p> {
    /// Whether other modules may fill in a struct that the code then calls through: one is declared
    /// and not defined, an exported function takes one, or a function with no body returns one.
    pub(super) fn is_filled_outside(&self, record: RecordRef<'p>) -> bool {
        let program = self.program;
        // An object with a count passes in and out of a module, but is taken to be made in it.
        let is_count = |it| program.family_of(it).is_some();
        if program.index.is_kernel || VarRef::all(record.unit).any(is_count) {
            return false;
        }
        let is_from_outside = |var: VarRef<'p>| {
            let (own, file) = (var.var(), var.unit.file);
            match own.place {
                Place::Parameter => {
                    program.is_header(record.unit.file)
                        && program.references(var.unit, |_| true).any(is_export)
                }
                Place::File if own.is_function => !self.has_body(var.name(), file),
                Place::File => own.storage == Storage::Extern && !self.is_defined(var),
                _ => false,
            }
        };
        let is_of_record = |var: &VarRef<'p>| {
            let ty = program.type_of_var(*var);
            ty.records().iter().any(|it| it.key() == record.key())
        };
        remembered(&self.filled_outside, record.key(), || {
            let units = self.units_naming(record, usize::MAX, |_, _| true);
            let vars = units.into_iter().flatten().flat_map(VarRef::all);
            vars.filter(|it| it.var().place != Place::Block)
                .filter(is_of_record)
                .any(is_from_outside)
        })
    }

    /// Whether some file of the root has the variable that an `extern` declares.
    fn is_defined(&self, declared: VarRef<'p>) -> bool {
        let (program, name) = (self.program, declared.name());
        let items = program.index.definitions(Namespace::Declared, name);
        let mut vars = items
            .filter_map(|it| program.unit(it))
            .flat_map(VarRef::all);
        vars.any(|it| {
            it.is_named(name) && it.var().place == Place::File && it.var().storage == Storage::Plain
        })
    }
}
