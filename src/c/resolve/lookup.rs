//! Picks, among the definitions of a name, those that a file means.

use super::{RecordRef, VarRef};
use crate::c::index::{FileId, Namespace, architecture};
use crate::c::parse::{Place, RecordId, Storage, Unit};
use crate::c::program::Program;
use smallvec::SmallVec;

pub type Few<T> = SmallVec<[T; 2]>;

impl<'p> Program<'p> {
    pub fn is_header(&self, file: FileId) -> bool {
        !self.path(file).ends_with(".c") || !self.index.includes.includers(file).is_empty()
    }

    /// False for two architectures, and for the kernel against its user-space tools.
    pub fn may_link(&self, user: FileId, definer: FileId) -> bool {
        let (user, definer) = (self.path(user), self.path(definer));
        let same_architecture = architecture(user)
            .zip(architecture(definer))
            .is_none_or(|(a, b)| a == b || a == "um");
        same_architecture && (user.starts_with("tools/") || !definer.starts_with("tools/"))
    }

    /// The definitions in the first of these that has any: the file itself, what it includes,
    /// what its includers include, and any header, in case an include was not understood.
    fn visible<T, Found: IntoIterator<Item = T>>(
        &'p self,
        namespaces: &[Namespace],
        name: &str,
        from: FileId,
        confirm: impl Fn(&'p Unit) -> Found,
    ) -> Few<T> {
        let mut places: SmallVec<[(FileId, usize); 8]> = namespaces
            .iter()
            .flat_map(|&namespace| self.index.definitions(namespace, name))
            .collect();
        places.dedup();
        let confirmed = |wanted: &dyn Fn(FileId) -> bool| -> Few<T> {
            let units = places.iter().filter(|&&(file, _)| wanted(file));
            units
                .filter_map(|&(file, offset)| self.unit_at(file, offset))
                .flat_map(&confirm)
                .collect()
        };
        let own = confirmed(&|file| file == from);
        if !own.is_empty() {
            return own;
        }
        let possible = |file| file != from && self.is_header(file) && self.may_link(from, file);
        let mut headers = places
            .iter()
            .map(|&(file, _)| file)
            .filter(|&file| possible(file));
        let Some(first) = headers.next() else {
            return own;
        };
        let includes = &self.index.includes;
        if headers.any(|other| other != first) || namespaces == [Namespace::Macro] {
            let included = confirmed(&|file| possible(file) && includes.sees(from, file));
            if !included.is_empty() {
                return included;
            }
            let through_includers =
                confirmed(&|file| possible(file) && includes.may_see(from, file));
            // Macro names are reused too freely for a header that is not included to count.
            if !through_includers.is_empty() || namespaces == [Namespace::Macro] {
                return through_includers;
            }
        }
        confirmed(&possible)
    }

    pub fn records_tagged(&'p self, tag: &str, from: FileId) -> Few<RecordRef<'p>> {
        self.visible(&[Namespace::Tag], tag, from, |unit| {
            unit.records_tagged(tag)
        })
    }

    pub fn typedefs(&'p self, name: &str, from: FileId) -> Few<VarRef<'p>> {
        self.visible(&[Namespace::Typedef], name, from, |unit| {
            VarRef::all(unit)
                .filter(|var| var.var().storage == Storage::Typedef && var.name() == name)
        })
    }

    /// Variables and functions at file scope.
    pub fn globals(&'p self, name: &str, from: FileId) -> Few<VarRef<'p>> {
        self.visible(
            &[Namespace::Declared, Namespace::Function],
            name,
            from,
            |unit| {
                VarRef::all(unit).filter(|var| var.var().place == Place::File && var.name() == name)
            },
        )
    }

    pub fn macros(&'p self, name: &str, from: FileId) -> Few<&'p Unit> {
        self.visible(&[Namespace::Macro], name, from, |unit| {
            (unit.name() == Some(name)).then_some(unit)
        })
    }

    /// The functions and macros that a call of `name` may run. A stub under `#else` is one of them.
    pub fn bodies(&'p self, name: &str, from: FileId) -> Few<&'p Unit> {
        let confirm = |unit: &'p Unit| (unit.name() == Some(name)).then_some(unit);
        let mut found = self.visible(&[Namespace::Function], name, from, confirm);
        found.retain(|unit| unit.file == from || self.index.includes.may_see(from, unit.file));
        if !found
            .iter()
            .any(|unit| unit.file == from && !self.is_header(from))
        {
            let linked = self
                .index
                .definitions(Namespace::Function, name)
                .filter(|&(file, _)| {
                    file != from && !self.is_header(file) && self.may_link(from, file)
                });
            let external = linked.filter_map(|(file, offset)| confirm(self.unit_at(file, offset)?));
            found.extend(external.filter(|unit| !unit.is_static()));
        }
        found.extend(self.macros(name, from));
        found
    }
}

impl Unit {
    pub fn records_tagged<'p>(&'p self, tag: &str) -> impl Iterator<Item = RecordRef<'p>> {
        let records = (0..self.records.len() as RecordId).map(|id| RecordRef { unit: self, id });
        records.filter(move |record| record.tag() == Some(tag))
    }
}
