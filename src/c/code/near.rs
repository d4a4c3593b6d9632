//! Which code lies beside a counter's uses. In a whole kernel, some searches read no other.

use super::{CounterCode, memoized};
use crate::c::index::{FileId, Namespace};
use crate::c::parse::Unit;
use crate::c::spots::Spot;
use crate::lifetime::{At, BodyId, Code, Effort};
use crate::model::Operation;

impl<'p> CounterCode<'_, 'p> {
    pub fn is_own_file(&self, file: FileId) -> bool {
        self.context.files.binary_search(&file).is_ok()
    }

    /// A file with a use, or any of a module's own. Even its generic code and its macros are read.
    pub fn is_read_whole(&self, file: FileId) -> bool {
        self.is_own_file(file)
            || (self.calls_outside() && !self.context.tracked.program.is_read_only(file))
    }

    /// Such a file, or another of the same driver.
    pub fn is_close(&self, file: FileId) -> bool {
        let files = self.context.tracked.driver_files();
        self.is_read_whole(file) || files.binary_search(&file).is_ok()
    }

    /// The files that use the count, and the other readers of `file` that may hold a word. In a
    /// kernel those are left out if they are many.
    pub fn files_around(&self, word: &str, file: FileId) -> Vec<FileId> {
        const MANY: usize = 24;
        let program = self.context.tracked.program;
        let mut files = program.readers_holding(word, file, &[], std::iter::empty());
        files.retain(|&it| !program.is_read_only(it));
        if files.len() > MANY && !self.calls_outside() {
            files.clear();
        }
        files.extend(&self.context.files);
        files.sort();
        files.dedup();
        files
    }

    /// Whether a file is read whole, or calls a function or macro that makes a plain get.
    pub(super) fn may_get_in(&self, file: FileId) -> bool {
        let is_named = |name: &&str| {
            !self
                .context
                .tracked
                .program
                .occurrences(name, [file])
                .is_empty()
        };
        self.is_read_whole(file)
            || memoized(&self.names_getter, file, || {
                self.getters().iter().any(is_named)
            })
    }

    /// The functions and macros through which other files can make a plain get.
    fn getters(&self) -> &[&'p str] {
        self.getters.get_or_init(|| {
            let (tracked, program) = (self.context.tracked, self.context.tracked.program);
            let gets = tracked.sites(Operation::Get).map(|(get, _)| get.shown.unit);
            let is_in_header = |unit: &Unit| program.is_header(unit.file);
            let is_wrapper =
                |unit: &Unit| is_in_header(unit) && (unit.is_macro() || unit.is_thin());
            let all = tracked.with_users(gets, Some(&is_wrapper)).into_iter();
            let shared = all.filter(|unit| !unit.is_static() || is_in_header(unit));
            let named = shared.flat_map(|unit| program.with_renamings(unit));
            named.filter_map(Unit::name).collect()
        })
    }

    /// What a call may run in the caller's file, in one that uses the counter, or in one that
    /// `is_wanted` accepts. A function elsewhere is not even read.
    pub fn callees_in(
        &self,
        function: At,
        caller: BodyId,
        is_wanted: impl Fn(FileId) -> bool,
    ) -> Vec<BodyId> {
        let is_near =
            |file| file == self.unit(caller).file || self.is_close(file) || is_wanted(file);
        let index = &self.context.tracked.program.index;
        let is_far = || {
            let mut bodies = index.definitions(Namespace::Function, &self.describe(function));
            bodies.clone().next().is_some() && !bodies.any(|(file, _)| is_near(file))
        };
        if !self.is_pointer(function) && is_far() {
            return Vec::new();
        }
        self.targets(function, Effort::Full)
            .iter()
            .filter_map(|it| it.body())
            .filter(|&body| is_near(self.unit(body).file) || self.is_generated(body))
            .collect()
    }

    /// The same, where a call through a pointer is followed only from a file that is read whole.
    pub fn direct_callees_in(
        &self,
        function: At,
        caller: BodyId,
        is_wanted: impl Fn(FileId) -> bool,
    ) -> Vec<BodyId> {
        match self.is_pointer(function) && !self.is_read_whole(self.unit(caller).file) {
            true => Vec::new(),
            false => self.callees_in(function, caller, is_wanted),
        }
    }

    fn is_pointer(&self, function: At) -> bool {
        matches!(self.context.spots.get(function), Spot::Node(node, _) if node.name().is_none() || node.var().is_some())
    }
}
