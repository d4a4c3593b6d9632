//! Picks, among the definitions of a name, those that a file means.

use super::declared::{Few, RecordRef, VarRef};
use crate::c::index::{CLASS_MACROS, FileId, Item, Namespace, Operand};
use crate::c::lookups::Items;
use crate::c::parse::{Node, Place, RecordId, Storage, Unit};
use crate::c::program::Program;
use smallvec::SmallVec;
use std::ops::Range;

const MANY_DEFINITIONS: usize = 32;

impl<'p> Program<'p> {
    pub fn is_header(&self, file: FileId) -> bool {
        !self.index.areas[file as usize].is_dot_c || !self.index.includes.includers(file).is_empty()
    }

    /// Whether a file belongs to the kernel of `--kernel`.
    pub fn is_read_only(&self, file: FileId) -> bool {
        self.index.areas[file as usize].is_read_only
    }

    /// Whether code in `user` can be built into one program with `definer`.
    pub fn may_link(&self, user: FileId, definer: FileId) -> bool {
        self.index.areas[user as usize].may_use(self.index.areas[definer as usize])
    }

    /// What `confirm` finds in the items that define a name, as `from` sees it.
    fn visible<T, Found: IntoIterator<Item = T>>(
        &'p self,
        namespaces: &[Namespace],
        name: &str,
        from: FileId,
        confirm: impl Fn(&'p Unit) -> Found,
    ) -> Few<T> {
        let is_it = |unit| confirm(unit).into_iter().next().is_some();
        let mut found = Few::new();
        self.defining_units(namespaces, name, from, &is_it)
            .for_each(|unit| found.extend(confirm(unit)));
        found
    }

    fn defining_units(
        &'p self,
        namespaces: &[Namespace],
        name: &str,
        from: FileId,
        is_it: &dyn Fn(&'p Unit) -> bool,
    ) -> impl Iterator<Item = &'p Unit> + use<'p> {
        let question = (namespaces[0], name, from);
        let items = (self.lookups).remembered(question, || {
            self.defining_items(namespaces, name, from, is_it)
        });
        items.into_iter().filter_map(|item| self.unit(item))
    }

    /// Those in the first of these that has any: the file itself, what it includes, what its
    /// includers include, and any header, in case an include was not understood.
    fn defining_items(
        &'p self,
        namespaces: &[Namespace],
        name: &str,
        from: FileId,
        is_it: &dyn Fn(&'p Unit) -> bool,
    ) -> Items {
        let all_in = |files: Range<FileId>| {
            let each = move |&namespace| self.index.definitions_in(namespace, name, files.clone());
            namespaces.iter().flat_map(each)
        };
        let first: SmallVec<[Item; 8]> =
            all_in(0..FileId::MAX).take(MANY_DEFINITIONS + 1).collect();
        let is_common = first.len() > MANY_DEFINITIONS;
        let confirmed = |files: Range<FileId>, wanted: &dyn Fn(FileId) -> bool| {
            let mut items = Items::new();
            let add = |item: Item| {
                if files.contains(&item.0)
                    && items.last() != Some(&item)
                    && wanted(item.0)
                    && self.unit(item).is_some_and(is_it)
                {
                    items.push(item);
                }
            };
            match is_common {
                true => all_in(files.clone()).for_each(add),
                false => first.iter().copied().for_each(add),
            }
            items
        };
        let own = confirmed(from..from + 1, &|_| true);
        let (includes, everywhere) = (&self.index.includes, 0..FileId::MAX);
        let possible = |file| file != from && self.is_header(file) && self.may_link(from, file);
        let is_included = |file| possible(file) && includes.sees(from, file);
        if let Some(&defined) = own.first() {
            let is_redefined = namespaces == [Namespace::Macro]
                && first.len() > own.len()
                && self.is_used_before(name, defined);
            let earlier = is_redefined.then(|| confirmed(everywhere, &is_included));
            return earlier.into_iter().flatten().chain(own).collect();
        }
        // A name that very many files define is most likely in a header that is included directly.
        if is_common {
            let direct: Items = includes
                .direct(from)
                .iter()
                .flat_map(|&file| confirmed(file..file + 1, &possible))
                .collect();
            if !direct.is_empty() {
                return direct;
            }
        }
        let rest = is_common.then(|| all_in(everywhere.clone()));
        let places = first.iter().copied().chain(rest.into_iter().flatten());
        let mut headers = places.map(|(file, _)| file).filter(|&file| possible(file));
        let Some(first) = headers.next() else {
            return own;
        };
        // Macro and function names are reused too freely for a header that is not included to count.
        let must_be_seen = matches!(namespaces, [Namespace::Macro | Namespace::Function]);
        if must_be_seen || headers.any(|other| other != first) {
            let included = confirmed(everywhere.clone(), &is_included);
            if !included.is_empty() {
                return included;
            }
            let through_includers = confirmed(everywhere.clone(), &|file| {
                possible(file) && includes.may_see(from, file)
            });
            if !through_includers.is_empty() || must_be_seen {
                return through_includers;
            }
        }
        confirmed(everywhere, &possible)
    }

    /// Whether a file's code has a name before this definition of it, and so means a header's there.
    fn is_used_before(&self, name: &str, (file, item): Item) -> bool {
        let indexed = self.index.file(file);
        let start = indexed.span(item as usize).range().start;
        let is_earlier =
            |_: &[u8], at| at < start && indexed.item_at(at).is_some() && !indexed.is_in_macro(at);
        !self.occurrences_where(name, [file], is_earlier).is_empty()
    }

    pub fn records_tagged(&'p self, tag: &str, from: FileId) -> Few<RecordRef<'p>> {
        self.visible(&[Namespace::Tag], tag, from, |unit| {
            unit.records_tagged(tag)
        })
    }

    pub fn typedefs(&'p self, name: &str, from: FileId) -> Few<VarRef<'p>> {
        self.visible(&[Namespace::Typedef], name, from, |unit| {
            VarRef::all(unit)
                .filter(|var| var.var().storage == Storage::Typedef && var.is_named(name))
        })
    }

    /// The calls that define a guard, a class or a name for `__free()`.
    pub fn classes(&'p self, name: &str, from: FileId) -> Few<Node<'p>> {
        let defines = |call: &Node| {
            defines_class(*call) && call.argument(0).is_some_and(|it| it.text() == name)
        };
        self.visible(&[Namespace::Class], name, from, |unit| {
            unit.outer_nodes().filter(defines)
        })
    }

    /// Variables and functions at file scope.
    pub fn globals(&'p self, name: &str, from: FileId) -> Few<VarRef<'p>> {
        self.visible(
            &[Namespace::Declared, Namespace::Function],
            name,
            from,
            |unit| {
                VarRef::all(unit).filter(|var| var.var().place == Place::File && var.is_named(name))
            },
        )
    }

    /// The macros of this very name.
    pub fn own_macros(&'p self, name: &str, from: FileId) -> Few<&'p Unit> {
        if !self.index.may_be_macro(Operand::key(name)) {
            return Few::new();
        }
        let is_it = |unit: &Unit| unit.name() == Some(name);
        self.defining_units(&[Namespace::Macro], name, from, &is_it)
            .filter(|unit| !self.renames_definition(unit))
            .collect()
    }

    /// The functions and macros that a call of `name` may run. A stub under `#else` is one of them.
    pub fn bodies(&'p self, name: &str, from: FileId) -> Few<&'p Unit> {
        let confirm = |unit: &'p Unit| (unit.name() == Some(name)).then_some(unit);
        let mut found = self.visible(&[Namespace::Function], name, from, confirm);
        if !found
            .iter()
            .any(|unit| unit.file == from && !self.is_header(from) && !unit.is_weak())
        {
            let external = |files| -> Few<&Unit> {
                let linked = self
                    .index
                    .definitions_in(Namespace::Function, name, files)
                    .filter(|&(file, _)| {
                        // A `.c` file that a test includes is also built by itself.
                        file != from
                            && self.index.areas[file as usize].is_dot_c
                            && self.may_link(from, file)
                    });
                linked
                    .filter_map(|item| confirm(self.unit(item)?))
                    .filter(|unit| !unit.is_static())
                    .collect()
            };
            let is_ambiguous = self
                .index
                .definitions(Namespace::Function, name)
                .nth(1)
                .is_some();
            let near = if is_ambiguous {
                external(self.folder_of(from))
            } else {
                Few::new()
            };
            let mut linked = if near.is_empty() {
                external(0..FileId::MAX)
            } else {
                near
            };
            // A module may be a version of a driver that its kernel has too.
            let is_modules_own = |unit: &&Unit| {
                !self.is_read_only(unit.file) && !unit.source.is_conditional(unit.anchor())
            };
            if !self.is_read_only(from) && linked.len() > 1 && linked.iter().any(is_modules_own) {
                linked.retain(|unit| !self.is_read_only(unit.file));
            }
            linked.retain(|unit| found.iter().all(|known| !std::ptr::eq(*known, *unit)));
            found.extend(linked);
        }
        found.extend(self.own_macros(name, from));
        // A header may lean on a function that each of its includers defines.
        if found.is_empty() && self.is_header(from) && !self.is_read_only(from) {
            let all = self.index.definitions(Namespace::Function, name);
            let leaned_on = (all.take(MANY_DEFINITIONS))
                .filter(|&(file, _)| self.index.includes.sees(file, from));
            found.extend(leaned_on.filter_map(|item| confirm(self.unit(item)?)));
        }
        found
    }
}

impl Unit {
    pub fn records_tagged<'p>(&'p self, tag: &str) -> impl Iterator<Item = RecordRef<'p>> {
        let records = (0..self.records.len() as RecordId).map(|id| RecordRef { unit: self, id });
        records.filter(move |record| record.record().tag.is_some_and(|it| self.token_is(it, tag)))
    }
}

fn defines_class(call: Node) -> bool {
    call.called().is_some_and(|it| CLASS_MACROS.contains(&it))
}

/// The `DEFINE_FREE()` or the like that an expression is part of.
pub fn class_around(node: Node<'_>) -> Option<Node<'_>> {
    (node.unit.outer_nodes()).find(|&call| defines_class(call) && call.contains(node))
}
