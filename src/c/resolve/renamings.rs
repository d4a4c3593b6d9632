//! Macros that are only another name for something.
//!
//! ```c
//! #define os_unlock mutex_unlock
//! ```

use super::declared::Few;
use crate::c::index::{FileId, Namespace};
use crate::c::parse::{Node, Unit};
use crate::c::program::Program;

/// How many renamings are followed, which also ends a cycle.
const LONGEST_CHAIN: usize = 16;

impl Unit {
    /// The name that is a macro's whole body, unless that is its own.
    pub fn renames(&self) -> Option<Node<'_>> {
        (self.is_object_macro() && self.stmts.len() == 2).then_some(())?;
        let value = self.macro_value()?.without_parens();
        (value.name()? != self.name()?).then_some(value)
    }
}

impl<'p> Program<'p> {
    /// The macros that rename `name`, in any file.
    pub fn renamings_of(&'p self, name: &str) -> impl Iterator<Item = &'p Unit> {
        let items = self.index.definitions(Namespace::Renamed, name);
        (items.filter_map(|item| self.unit(item)))
            .filter(move |unit| unit.renames().is_some_and(|it| it.text() == name))
    }

    /// A function or macro, and the macros that rename it at any remove.
    pub fn with_renamings(&'p self, unit: &'p Unit) -> Few<&'p Unit> {
        let (mut all, mut next) = (Few::from_slice(&[unit]), 0);
        while let Some(&named) = all.get(next) {
            next += 1;
            let name = named.name().unwrap_or_default();
            for renaming in self.renamings_of(name) {
                if self.may_mean(named, renaming.file)
                    && !all.iter().any(|it| it.position() == renaming.position())
                {
                    all.push(renaming);
                }
            }
        }
        all
    }

    /// What a name stands for in every configuration: itself, unless it is a renaming.
    pub fn renamed<'n>(&'p self, name: &'n str, from: FileId) -> &'n str
    where
        'p: 'n,
    {
        let target = |name: &'n str| -> Option<&'n str> {
            let first = self.own_macros(name, from).first()?.renames()?.text();
            let agrees = |unit: &&Unit| unit.renames().is_some_and(|it| it.text() == first);
            (self.bodies(name, from).iter().all(agrees) && !self.has_unseen_twin(name, from))
                .then_some(first)
        };
        let mut last = name;
        for _ in 0..LONGEST_CHAIN {
            match target(last) {
                Some(next) => last = next,
                None => return last,
            }
        }
        name
    }

    /// The macros that a name means. A renaming gives way to those of what it stands for, if they
    /// take arguments.
    pub fn macros(&'p self, name: &str, from: FileId) -> Few<&'p Unit> {
        let own = self.own_macros(name, from);
        // The kernel's own have a definition for each architecture already.
        if own.len() > 1 && own.iter().all(|it| self.is_core(it.file)) {
            return own;
        }
        followed(own, |target| {
            let all = self.own_macros(target, from);
            let is_constant = |it: &&Unit| it.is_object_macro() && it.renames().is_none();
            match all.iter().any(is_constant) {
                true => Few::new(),
                false => all,
            }
        })
    }

    /// The bodies of a name, where a renaming gives way to what it stands for, if that has any.
    pub fn renamed_bodies(&'p self, name: &str, from: FileId) -> Few<&'p Unit> {
        followed(self.bodies(name, from), |target| self.bodies(target, from))
    }

    /// Whether a macro gives a function another name in its definition too, which changes nothing
    /// that its callers see: `#define obj_get vendor_obj_get`.
    pub(super) fn renames_definition(&self, unit: &Unit) -> bool {
        let is_renamed = |(file, _)| file == unit.file || self.index.includes.sees(file, unit.file);
        let name = unit.name().unwrap_or_default();
        unit.is_object_macro()
            && (self.index.definitions(Namespace::Function, name)).any(is_renamed)
            && !unit.source.is_conditional(unit.range.start)
    }
}

/// Puts in the place of each renaming the `definitions` of its target, if there are any.
fn followed<'p>(
    mut all: Few<&'p Unit>,
    definitions: impl Fn(&str) -> Few<&'p Unit>,
) -> Few<&'p Unit> {
    let (mut next, mut steps) = (0, 0..LONGEST_CHAIN);
    while let Some(unit) = all.get(next) {
        let target = unit.renames().filter(|_| steps.next().is_some());
        match target.map_or_else(Few::new, |it| definitions(it.text())) {
            none if none.is_empty() => next += 1,
            mut found => {
                all.remove(next);
                found.retain(|new| !all.iter().any(|it| it.position() == new.position()));
                all.extend(found);
            }
        }
    }
    all
}
