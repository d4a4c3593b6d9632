//! Who calls a function or macro, and what a call runs.

use super::lookup::Few;
use crate::c::index::{FileId, Namespace, folder};
use crate::c::parse::{CallableKind, Node, Unit};
use crate::c::program::Program;
use std::ops::Range;

impl<'p> Program<'p> {
    /// What a direct call may run.
    pub fn callees(&'p self, call: Node<'p>) -> Few<&'p Unit> {
        let name = call.callee().filter(|callee| {
            callee
                .var()
                .is_none_or(|var| call.unit.var(var).is_function)
        });
        name.and_then(Node::name)
            .map_or_else(Few::new, |name| self.bodies(name, call.unit.file))
    }

    /// The files whose code may use what `file` defines: its includers, and what it includes itself.
    pub fn readers(&self, file: FileId) -> impl Iterator<Item = FileId> {
        let includes = &self.index.includes;
        let audience = includes.audience(file);
        let included = includes
            .direct(file)
            .iter()
            .filter(|&&header| !audience.contains(header));
        audience.files().iter().chain(included).copied()
    }

    /// The calls of a function or macro. An object-like macro is called by naming it.
    pub fn callers(&'p self, unit: &'p Unit) -> impl Iterator<Item = Node<'p>> {
        let is_object = unit
            .callable
            .as_ref()
            .is_some_and(|callable| callable.kind == CallableKind::ObjectMacro);
        self.references(unit)
            .filter_map(move |name| match is_object {
                true => Some(name),
                false => name.parent().filter(|call| call.callee() == Some(name)),
            })
    }

    /// The expressions that name a function or macro.
    pub fn references(&'p self, unit: &'p Unit) -> impl Iterator<Item = Node<'p>> {
        let places = unit
            .derived
            .references
            .get_or_init(|| self.find_references(unit));
        places
            .iter()
            .filter_map(|&(file, offset)| self.node_at(file, offset))
    }

    fn find_references(&'p self, unit: &'p Unit) -> Vec<(FileId, usize)> {
        let Some(name) = unit.name() else {
            return Vec::new();
        };
        let mut files: Vec<FileId> = self.readers(unit.file).collect();
        if !unit.is_macro() && !unit.is_static() {
            let own_headers = self.index.includes.direct(unit.file).iter().copied();
            let mut prototypes: Vec<FileId> = own_headers
                .filter(|&header| self.index.is_defined_in(Namespace::Declared, name, header))
                .collect();
            if prototypes.is_empty() {
                prototypes.extend(
                    self.index
                        .definitions(Namespace::Declared, name)
                        .map(|(file, _)| file),
                );
            }
            files.extend(
                prototypes
                    .iter()
                    .flat_map(|&file| self.index.includes.audience(file).files()),
            );
            // A caller with no prototype in sight is most likely a neighbour.
            files.extend(self.neighbours(unit.file));
        } else if self.is_header(unit.file) {
            files.extend(
                self.neighbours(unit.file)
                    .filter(|&file| self.is_header(file)),
            );
        }
        files.sort();
        files.dedup();
        let mut places = self.occurrences(name, files);
        let mut last_file: Option<(FileId, bool)> = None;
        places.retain(|&(file, offset)| {
            if last_file.is_none_or(|(last, _)| last != file) {
                let is_this =
                    |body: &&Unit| (body.file, body.range.start) == (unit.file, unit.range.start);
                last_file = Some((file, self.bodies(name, file).iter().any(is_this)));
            }
            last_file == Some((file, true))
                && self
                    .node_at(file, offset)
                    .is_some_and(|node| node.name().is_some())
        });
        places
    }

    /// The files in and below a file's folder.
    pub fn folder_of(&self, file: FileId) -> Range<FileId> {
        let (files, folder) = (self.tree.files(), folder(self.path(file)));
        let first = files.partition_point(|other| other.path.as_str() < folder);
        let length = files[first..].partition_point(|other| other.path.starts_with(folder));
        first as FileId..(first + length) as FileId
    }

    /// The nearest files of the same folder, for what the includes do not show.
    pub fn neighbours(&self, file: FileId) -> impl Iterator<Item = FileId> {
        const EACH_SIDE: FileId = 64;
        let (all, own) = (self.folder_of(file), folder(self.path(file)));
        let nearest = all.start.max(file.saturating_sub(EACH_SIDE))..all.end.min(file + EACH_SIDE);
        nearest.filter(move |&other| folder(self.path(other)) == own)
    }
}
