//! One counter with its uses.

use super::declarations::Declared;
use super::index::FileId;
use super::parse::{Node, Unit};
use super::program::Program;
use super::sites::{Match, Patterns, Unparsed, Use, UseKind, Uses};
use super::vocabulary::Family;
use crate::model::{Operation, Role};
use rustc_hash::FxHashSet;

/// The identity of one parse of an item.
pub fn unit_key(unit: &Unit) -> *const Unit {
    unit
}

/// A set that a repair adds, where the code has no use of the counter.
#[derive(Clone, Copy)]
pub struct AddedSet<'p> {
    pub anchor: Anchor<'p>,
    /// A pointer to the object.
    pub object: Node<'p>,
}

#[derive(Clone, Copy)]
pub enum Anchor<'p> {
    InPlaceOf(Node<'p>),
    /// Before the statement whose first expression this is.
    Before(Node<'p>),
    /// At the end of the branch that this condition leads to.
    EndOfBranch(Node<'p>),
}

#[derive(Clone)]
pub struct TrackedCounter<'p> {
    pub program: &'p Program<'p>,
    pub patterns: &'p Patterns<'p>,
    pub declared: &'p Declared<'p>,
    pub uses: Vec<Use<'p>>,
    pub unparsed: Vec<Unparsed>,
    pub added_sets: Vec<AddedSet<'p>>,
    close_files: std::sync::OnceLock<Vec<FileId>>,
    driver_files: std::sync::OnceLock<Vec<FileId>>,
}

impl<'p> TrackedCounter<'p> {
    pub fn new(
        program: &'p Program<'p>,
        patterns: &'p Patterns<'p>,
        declared: &'p Declared<'p>,
        uses: Uses<'p>,
    ) -> Self {
        Self {
            program,
            patterns,
            declared,
            uses: uses.parsed,
            unparsed: uses.unparsed,
            added_sets: Vec::new(),
            close_files: Default::default(),
            driver_files: Default::default(),
        }
    }

    pub fn is_audited(&self) -> bool {
        self.declared.family == Family::Refcount
    }

    pub fn mapped(&self) -> impl Iterator<Item = (&Use<'p>, &Match<'p>)> + Clone {
        (self.uses.iter()).filter_map(|found| Some((found, found.matched()?)))
    }

    pub fn sites(
        &self,
        operation: Operation,
    ) -> impl Iterator<Item = (&Use<'p>, &Match<'p>)> + Clone {
        self.mapped().filter(move |(found, _)| found.is(operation))
    }

    pub fn has(&self, role: Role) -> bool {
        self.uses.iter().any(|found| found.role() == role)
    }

    pub fn match_mut(&mut self, index: usize) -> Option<&mut Match<'p>> {
        match &mut self.uses[index].kind {
            UseKind::Mapped(matched) => Some(matched),
            _ => None,
        }
    }

    /// The same as [`Self::files`], with those of a module that see the counter.
    pub fn close_files(&self) -> &[FileId] {
        self.close_files.get_or_init(|| {
            let used = self.uses.iter().map(|found| found.place.unit.file);
            (self.program).with_close_readers(self.declared.files(), used)
        })
    }

    /// The close files. In a kernel, also the others that have the counter's header, if they are as
    /// few as a driver's. An audit has too many counters for that.
    pub fn driver_files(&self) -> &[FileId] {
        const FEW: usize = 16;
        self.driver_files.get_or_init(|| {
            let (program, mut files) = (self.program, self.close_files().to_vec());
            let is_private = |&header: &FileId| {
                !self.is_audited() && !program.index.includes.has_more_includers(header, FEW)
            };
            let readers =
                (self.declared.files().filter(is_private)).flat_map(|it| program.readers(it));
            files.extend(readers.filter(|&it| !program.is_core(it) && !program.is_read_only(it)));
            files.sort();
            files.dedup();
            files
        })
    }

    /// Some items, and what calls each macro among them, in a header or in the driver's files.
    pub fn with_macro_users(&self, units: impl IntoIterator<Item = &'p Unit>) -> Vec<&'p Unit> {
        self.with_users(units, None)
    }

    /// The same, where each function among them also brings the callers that `is_wrapper` accepts.
    pub fn with_users(
        &self,
        units: impl IntoIterator<Item = &'p Unit>,
        is_wrapper: Option<&dyn Fn(&Unit) -> bool>,
    ) -> Vec<&'p Unit> {
        let (program, mut seen) = (self.program, FxHashSet::default());
        let mut all: Vec<&Unit> =
            (units.into_iter().filter(|it| seen.insert(unit_key(it)))).collect();
        let mut next = 0;
        while let Some(&unit) = all.get(next) {
            next += 1;
            if unit.is_macro() || is_wrapper.is_some() {
                let is_near = |file| {
                    program.is_header(file)
                        || file == unit.file
                        || self.driver_files().contains(&file)
                };
                let users = program.callers_in(unit, is_near).map(|call| call.unit);
                let users =
                    users.filter(|it| unit.is_macro() || is_wrapper.is_some_and(|is| is(it)));
                all.extend(users.filter(|it| seen.insert(unit_key(it))));
            }
        }
        all
    }

    /// The files that declare or use the counter.
    pub fn files(&self) -> Vec<FileId> {
        let used = self.uses.iter().map(|found| found.place.unit.file);
        let mut files: Vec<FileId> = self.declared.files().chain(used).collect();
        files.sort();
        files.dedup();
        files
    }
}

impl Match<'_> {
    pub fn is_folded_away(&self) -> bool {
        matches!(self.repair, Some(super::sites::Repair::FoldedInto(_)))
    }
}
