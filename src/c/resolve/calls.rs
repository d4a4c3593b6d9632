//! Who calls a function or macro, and what a call runs.

use super::declared::Few;
use crate::c::index::{FileId, Namespace, folder};
use crate::c::parse::{Node, Reader, Unit};
use crate::c::program::Program;
use std::ops::Range;
use std::sync::OnceLock;

impl<'p> Program<'p> {
    /// What a direct call may run.
    pub fn callees(&'p self, call: Node<'p>) -> Few<&'p Unit> {
        let name = call.callee().filter(|callee| {
            callee
                .var()
                .is_none_or(|var| call.unit.var(var).is_function)
        });
        name.and_then(Node::name)
            .map_or_else(Few::new, |name| self.renamed_bodies(name, call.unit.file))
    }

    /// The files whose code may use what `file` defines: its includers, what leans on it, and what
    /// it includes itself.
    pub fn readers(&self, file: FileId) -> impl Iterator<Item = FileId> {
        let includes = &self.index.includes;
        let audience = includes.audience(file);
        let mut others = self.index.leaning_on(file).to_vec();
        others.extend(
            includes
                .direct(file)
                .iter()
                .filter(|&&it| !audience.contains(it)),
        );
        others.sort();
        others.dedup();
        audience.files().chain(others)
    }

    /// Those that may hold a word: of a file's readers, of what includes one of `headers`, and of `others`.
    pub fn readers_holding(
        &self,
        word: &str,
        file: FileId,
        headers: &[FileId],
        others: impl Iterator<Item = FileId>,
    ) -> Vec<FileId> {
        let others = others.chain(self.index.includes.direct(file).iter().copied());
        self.index
            .holding_among_readers(self.tree, word, &[&[file], headers].concat(), others)
    }

    /// The readers in which it pays to look for a header's helpers before any counter leads to
    /// them. That is none for one of a kernel's central headers.
    pub fn readers_if_few(&self, file: FileId) -> Vec<FileId> {
        const FEW: usize = 500;
        let is_the_kernels = self.index.is_kernel || self.is_read_only(file);
        if is_the_kernels && self.index.includes.has_more_includers(file, FEW) {
            return Vec::new();
        }
        self.readers(file).collect()
    }

    /// The files of a counter's declarations and uses, in order. Outside a kernel, also the readers
    /// of its declarations, unless they are hundreds.
    pub fn with_close_readers(
        &self,
        declaring: impl Iterator<Item = FileId>,
        using: impl Iterator<Item = FileId>,
    ) -> Vec<FileId> {
        const FEW: usize = 500;
        let mut files = Vec::from_iter(using);
        for file in declaring {
            files.push(file);
            if !self.index.is_kernel && !self.index.includes.has_more_includers(file, FEW) {
                files.extend(self.readers(file).filter(|&it| !self.is_read_only(it)));
            }
        }
        files.sort();
        files.dedup();
        files
    }

    /// The calls of a function or macro. An object-like macro is called by naming it.
    pub fn callers(&'p self, unit: &'p Unit) -> impl Iterator<Item = Node<'p>> {
        self.callers_in(unit, |_| true)
    }

    pub fn callers_in(
        &'p self,
        unit: &'p Unit,
        is_wanted: impl Fn(FileId) -> bool + Copy,
    ) -> impl Iterator<Item = Node<'p>> {
        self.references(unit, is_wanted)
            .filter_map(move |name| match unit.is_object_macro() {
                true => Some(name),
                false => name.call_of(),
            })
    }

    /// The calls of a macro in `files`, which are in order.
    pub fn calls_among(
        &'p self,
        unit: &'p Unit,
        files: &[FileId],
    ) -> impl Iterator<Item = Node<'p>> + use<'p> {
        let name = unit.name().unwrap_or_default();
        let mut files = self.index.holding_in(self.tree, name, files);
        files.retain(|&file| self.index.includes.may_see(file, unit.file));
        let names = self
            .occurrences(name, files)
            .into_iter()
            .filter_map(|(file, offset)| self.node_at(file, offset));
        names
            .filter(|name| name.name().is_some())
            .map(|name| name.call_of().unwrap_or(name))
    }

    /// The expressions that name a function or macro, or a renaming of it. Files are read only as
    /// far as these are taken.
    pub fn references(
        &'p self,
        unit: &'p Unit,
        is_wanted: impl Fn(FileId) -> bool + Copy,
    ) -> impl Iterator<Item = Node<'p>> {
        (self.with_renamings(unit).into_iter())
            .flat_map(move |named| self.own_references(named, is_wanted))
            .filter(|&name| name.unit.renames() != Some(name))
    }

    fn own_references(
        &'p self,
        unit: &'p Unit,
        is_wanted: impl Fn(FileId) -> bool,
    ) -> impl Iterator<Item = Node<'p>> {
        let name = unit.name().unwrap_or_default();
        let files = self.readers_of(unit);
        let search = move |file: FileId| {
            let mut places = self.occurrences(name, [file]);
            if !places.is_empty() && file != unit.file && !self.may_mean(unit, file) {
                places.clear();
            }
            places.into_iter().map(|(_, offset)| offset).collect()
        };
        let in_file = move |(file, offsets): &'p Reader| {
            let offsets = offsets.get_or_init(|| search(*file));
            offsets.iter().map(|&offset| (*file, offset))
        };
        let places = files
            .iter()
            .filter(move |(file, _)| is_wanted(*file))
            .flat_map(in_file);
        places
            .filter_map(|(file, offset)| self.node_at(file, offset))
            .filter(|node| node.name().is_some())
    }

    /// Whether the name of a function or macro may stand for it in a file.
    pub(super) fn may_mean(&'p self, unit: &Unit, file: FileId) -> bool {
        let seen = self.bodies(unit.name().unwrap_or_default(), file);
        // A header's macro may call one that its includer defines.
        seen.iter().any(|it| it.position() == unit.position())
            || (seen.is_empty() && unit.is_macro() && self.index.includes.sees(unit.file, file))
    }

    /// The files that may name a function or macro.
    pub fn readers_of(&'p self, unit: &'p Unit) -> &'p [Reader] {
        // Found outside the lock: the search runs on the pool, whose other jobs may ask the same.
        unit.derived.readers.get().unwrap_or_else(|| {
            let files = self.files_naming(unit);
            let unsearched = files.into_iter().map(|file| (file, OnceLock::new()));
            unit.derived.readers.get_or_init(|| unsearched.collect())
        })
    }

    fn files_naming(&'p self, unit: &'p Unit) -> Vec<FileId> {
        let Some(name) = unit.name() else {
            return Vec::new();
        };
        let (mut prototypes, mut neighbours) = (Vec::new(), Vec::new());
        if !unit.is_macro() && !unit.is_static() {
            let own_headers = self.index.includes.direct(unit.file).iter().copied();
            prototypes = own_headers
                .filter(|&header| self.index.is_defined_in(Namespace::Declared, name, header))
                .collect();
            if prototypes.is_empty() {
                prototypes.extend(
                    self.index
                        .definitions(Namespace::Declared, name)
                        .map(|(file, _)| file),
                );
            }
            // A caller with no prototype in sight is most likely a neighbour.
            neighbours.extend(self.neighbours(unit.file));
        } else if self.is_header(unit.file) {
            neighbours.extend(
                self.neighbours(unit.file)
                    .filter(|&file| self.is_header(file)),
            );
        }
        self.readers_holding(name, unit.file, &prototypes, neighbours.into_iter())
    }

    /// The files in and below a file's folder.
    pub fn folder_of(&self, file: FileId) -> Range<FileId> {
        let (files, folder) = (self.tree.files(), folder(self.path(file)));
        let first = files.partition_point(|other| other.path.as_str() < folder);
        let length = files[first..].partition_point(|other| other.path.starts_with(folder));
        first as FileId..(first + length) as FileId
    }

    /// The nearest files, of any folder.
    pub fn neighbourhood(&self, file: FileId) -> Range<FileId> {
        const EACH_SIDE: FileId = 64;
        file.saturating_sub(EACH_SIDE)..(file + EACH_SIDE).min(self.index.areas.len() as FileId)
    }

    /// The nearest files of the same folder, for what the includes do not show.
    pub fn neighbours(&self, file: FileId) -> impl Iterator<Item = FileId> {
        let areas = &self.index.areas;
        self.neighbourhood(file)
            .filter(move |&other| areas[other as usize].folder == areas[file as usize].folder)
    }
}
