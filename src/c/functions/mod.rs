//! What the name of a function or macro stands for.

mod forwarders;
mod generated;
mod homes;
mod macro_effects;
mod mentions;
mod outside;
mod pointers;
mod wipers;

pub use forwarders::{MOST_TOKENS, is_helper};
pub use generated::Generated;
pub use macro_effects::MacroSummaries;
pub use outside::{is_export, is_only_recursive};

use super::declarations::Declared;
use super::index::{FileId, Namespace, WordHash};
use super::memo::{Memo, remembered};
use super::numbers::{self, Numbers};
use super::parse::{Node, RecordId, Unit, VarId};
use super::program::Program;
use super::resolve::{DeclarationKey, Few, RecordRef, VarRef};
use crate::c::writes::Writes;
use crate::lifetime::Effort;
use crate::rules::{Effect, Known, Vocabulary};
use std::collections::BTreeSet;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub enum Function<'p> {
    Defined(&'p Unit),
    Known(Known),
    /// Its name.
    Unseen(Node<'p>),
    Unresolved,
}

pub type RecordKey = (FileId, usize, RecordId);
/// A record's members that are records themselves, or may be a counter.
pub type Embedded<'p> = Arc<[(VarRef<'p>, Few<RecordRef<'p>>)]>;

type Mentions<'p> = Arc<[Node<'p>]>;

/// Some of a file's comments, by each word in lower case that they or their lines have.
pub type CommentsByWord = rustc_hash::FxHashMap<String, Vec<std::ops::Range<usize>>>;

/// Shared by all counters.
pub struct Functions<'p> {
    pub program: &'p Program<'p>,
    pub vocabulary: &'p Vocabulary,
    mentions: Memo<(DeclarationKey, Effort, Option<Effect>), Option<Mentions<'p>>>,
    /// By a variable's parse and index, with whether they are all.
    stored_values: Memo<(usize, VarId, Effort), (Mentions<'p>, bool)>,
    positional_items: Memo<(RecordKey, Effort), Option<Mentions<'p>>>,
    filled_outside: Memo<RecordKey, bool>,
    summaries: &'p MacroSummaries,
    waiter_checks: Memo<FileId, Arc<[usize]>>,
    checks_waiters: Memo<FileId, bool>,
    root_checks_waiters: Memo<(), bool>,
    generated: Memo<FileId, generated::GeneratedByName<'p>>,
    homes: Memo<(DeclarationKey, FileId), bool>,
    pasted_calls: Memo<FileId, Mentions<'p>>,
    with_barriers: Memo<FileId, Arc<[&'p Unit]>>,
    /// By a function's position, and how much deeper it was followed.
    wiped: Memo<((FileId, usize), u8), Vec<usize>>,
    numbers: Memo<FileId, Arc<Numbers>>,
    pub embedded: Memo<RecordKey, Embedded<'p>>,
    pub untyped: Memo<(FileId, bool), Mentions<'p>>,
    pub ordering_comments: Memo<FileId, Arc<CommentsByWord>>,
}

impl<'p> Functions<'p> {
    pub fn new(
        program: &'p Program<'p>,
        vocabulary: &'p Vocabulary,
        summaries: &'p MacroSummaries,
    ) -> Self {
        Self {
            program,
            vocabulary,
            mentions: Memo::default(),
            stored_values: Memo::default(),
            positional_items: Memo::default(),
            filled_outside: Memo::default(),
            summaries,
            checks_waiters: Memo::default(),
            waiter_checks: Memo::default(),
            root_checks_waiters: Memo::default(),
            generated: Memo::default(),
            homes: Memo::default(),
            pasted_calls: Memo::default(),
            with_barriers: Memo::default(),
            wiped: Memo::default(),
            numbers: Memo::default(),
            embedded: Memo::default(),
            untyped: Memo::default(),
            ordering_comments: Memo::default(),
        }
    }

    pub fn writes(&self) -> Writes<'p> {
        Writes {
            program: self.program,
            vocabulary: self.vocabulary,
        }
    }

    /// The row for a name, unless the code has a function or macro of its own by that name.
    pub fn known(&self, name: &str, from: FileId) -> Option<Known> {
        let (program, known) = (self.program, self.vocabulary.get(name)?);
        let is_defined = |files: std::ops::Range<FileId>| {
            [Namespace::Function, Namespace::Macro]
                .iter()
                .any(|&space| {
                    program
                        .index
                        .definitions_in(space, name, files.clone())
                        .next()
                        .is_some()
                })
        };
        let may_be_own = is_defined(if program.index.is_kernel {
            from..from + 1
        } else {
            0..FileId::MAX
        });
        // A fallback under `#if` is for kernels that lack the real one, and does the same.
        let replaces = |unit: &&Unit| {
            !self.program.is_core(unit.file)
                && unit.source.arms_at(unit.anchor()).len()
                    <= usize::from(program.is_header(unit.file))
        };
        let is_replaced = may_be_own
            && !self.vocabulary.is_users(name)
            && program.bodies(name, from).iter().any(replaces);
        (!is_replaced).then_some(known)
    }

    /// What a call by this name calls: a renaming is followed, unless it has a row.
    pub fn meant<'n>(&self, name: &'n str, from: FileId) -> &'n str
    where
        'p: 'n,
    {
        match self.known(name, from) {
            Some(_) => name,
            None => self.program.renamed(name, from),
        }
    }

    /// The row of the function that a call names.
    pub fn row(&self, call: Node) -> Option<Known> {
        self.known(call.called()?, call.unit.file)
    }

    pub fn effect(&self, call: Node) -> Option<Effect> {
        self.row(call).map(|known| known.effect)
    }

    pub fn has_body(&self, name: &str, from: FileId) -> bool {
        self.program
            .index
            .definitions(Namespace::Function, name)
            .next()
            .is_some()
            && self
                .program
                .bodies(name, from)
                .iter()
                .any(|unit| !unit.is_macro())
    }

    /// Whether a macro's name is that of a function in another configuration.
    pub fn is_also_function(&self, name: &str, from: FileId) -> bool {
        let macros = self.program.macros(name, from);
        self.has_body(name, from)
            || macros.iter().any(|it| it.is_object_macro())
            || self.program.has_unseen_twin(name, from)
    }

    pub fn is_function(&self, name: &str, from: FileId) -> bool {
        let may_be = self.vocabulary.get(name).is_some()
            || self
                .program
                .index
                .definitions(Namespace::Function, name)
                .next()
                .is_some();
        may_be && {
            let declared = self.program.globals(name, from);
            declared.iter().all(|var| var.var().is_function)
                && (!declared.is_empty() || self.vocabulary.get(name).is_some())
        }
    }

    pub fn names_function(&self, node: Node) -> bool {
        let name = node.without_casts();
        name.var().is_none()
            && name
                .name()
                .is_some_and(|it| self.is_function(it, node.unit.file))
    }

    /// Drops the definitions whose `#if` rules out the call's or the counter's.
    pub fn keep_possible(&self, units: &mut Vec<&'p Unit>, declared: &Declared, call: Node) {
        units.retain(|it| !it.source.is_disabled(it.anchor()) || call.is_disabled());
        if units.len() > 1 {
            let around = call.unit.source.condition_at(call.span().start);
            let is_possible = |unit: &&Unit| {
                let own = unit.source.condition_at(unit.anchor());
                !own.excludes(&around) && declared.exists_under(&own)
            };
            if units.iter().any(is_possible) {
                units.retain(is_possible);
            }
        }
    }

    pub fn numbers(&self, file: FileId) -> Arc<Numbers> {
        remembered(&self.numbers, file, || {
            Arc::new(
                self.program
                    .source(file)
                    .map(|it| numbers::scan(it))
                    .unwrap_or_default(),
            )
        })
    }

    pub fn pasted_calls(&self, file: FileId) -> Mentions<'p> {
        remembered(&self.pasted_calls, file, || {
            self.program.pasted_calls(file).collect()
        })
    }

    /// The functions and macros in a file that write out a full barrier.
    pub fn with_barriers(&self, file: FileId) -> Arc<[&'p Unit]> {
        remembered(&self.with_barriers, file, || {
            let index = &self.program.index;
            let names = self.vocabulary.names(Effect::Orders);
            let mut units: Vec<&Unit> = (names.filter(|it| index.may_hold(file, WordHash::of(it))))
                .flat_map(|name| self.program.occurrences(name, [file]))
                .filter_map(|(file, at)| Some(self.program.word_at(file, at)?.0))
                .filter(|unit| unit.callable.is_some())
                .collect();
            units.sort_by_key(|unit| unit.range.start);
            units.dedup_by_key(|unit| unit.range.start);
            units.into()
        })
    }

    /// Whether a file looks for waiters without a lock.
    pub fn checks_waiters(&self, file: FileId) -> bool {
        let has = |name| !self.program.occurrences(name, [file]).is_empty();
        remembered(&self.checks_waiters, file, || {
            self.vocabulary.names(Effect::ChecksWaiters).any(has)
        })
    }

    /// Whether any file under the root does.
    pub fn root_checks_waiters(&self) -> bool {
        let is_own = |&file: &FileId| !self.program.is_read_only(file);
        let mut files = (0..self.program.index.files.len() as FileId).filter(is_own);
        remembered(&self.root_checks_waiters, (), || {
            files.any(|file| self.checks_waiters(file))
        })
    }

    /// Whether an item does, itself or through what it names in its own file.
    pub fn may_check_waiters(&self, unit: &Unit) -> bool {
        let items = self.waiter_checks(unit.file);
        items.binary_search(&unit.range.start).is_ok()
    }

    /// Where those items start.
    fn waiter_checks(&self, file: FileId) -> Arc<[usize]> {
        remembered(&self.waiter_checks, file, || {
            let program = self.program;
            let mut names: Vec<&str> = self.vocabulary.names(Effect::ChecksWaiters).collect();
            let mut items = BTreeSet::new();
            while let Some(name) = names.pop() {
                let places = program.occurrences(name, [file]).into_iter();
                let units = places.filter_map(|(file, offset)| program.unit_at(file, offset));
                let new = units.filter(|unit| items.insert(unit.range.start));
                names.extend(new.filter_map(Unit::name));
            }
            items.into_iter().collect()
        })
    }
}

/// Whether a row may bring an object into being.
pub fn creates(effect: Effect) -> bool {
    matches!(
        effect,
        Effect::Allocates
            | Effect::Reallocates
            | Effect::MakesCache
            | Effect::Measures
            | Effect::Overwrites
    )
}
