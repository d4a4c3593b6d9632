//! What the name of a function or macro stands for.

mod mentions;
mod pointers;

use super::declarations::Declared;
use super::index::{FileId, Namespace, Operand};
use super::parse::{Node, RecordId, Unit};
use super::program::Program;
use super::resolve::{DeclarationKey, Few, RecordRef, VarRef};
use crate::lifetime::Effort;
use crate::rules::{Effect, Known, Vocabulary};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::{Arc, Mutex, PoisonError};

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
type Memo<Key, Value> = Mutex<FxHashMap<Key, Value>>;

/// The work is done outside the lock: it may run on the pool, whose other jobs may ask the same.
pub fn remembered<Key: Eq + std::hash::Hash, Value: Clone>(
    memo: &Memo<Key, Value>,
    key: Key,
    work: impl FnOnce() -> Value,
) -> Value {
    let lock = || memo.lock().unwrap_or_else(PoisonError::into_inner);
    let known = lock().get(&key).cloned();
    known.unwrap_or_else(|| {
        let value = work();
        lock().entry(key).or_insert(value).clone()
    })
}

/// Shared by all counters.
pub struct Functions<'p> {
    pub program: &'p Program<'p>,
    pub vocabulary: &'p Vocabulary,
    mentions: Memo<(DeclarationKey, Effort, Option<Effect>), Option<Mentions<'p>>>,
    macro_effects: Memo<String, MacroEffects>,
    checks_waiters: Memo<FileId, bool>,
    macros: Memo<(String, FileId), Few<&'p Unit>>,
    pub embedded: Memo<RecordKey, Embedded<'p>>,
}

/// What the macros of some name may do, at any depth.
#[derive(Clone, Copy, Default)]
pub struct MacroEffects {
    /// It takes a size, allocates or overwrites.
    pub creates: bool,
    /// It does what a function could not: it jumps, allocates or overwrites.
    pub needs_expansion: bool,
    pub tokens: usize,
    pub reports: bool,
}

impl<'p> Functions<'p> {
    pub fn new(program: &'p Program<'p>, vocabulary: &'p Vocabulary) -> Self {
        Self {
            program,
            vocabulary,
            mentions: Memo::default(),
            macro_effects: Memo::default(),
            checks_waiters: Memo::default(),
            macros: Memo::default(),
            embedded: Memo::default(),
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
            !self.is_core(unit.file)
                && unit.source.arms_at(unit.range.start).len()
                    <= usize::from(program.is_header(unit.file))
        };
        let is_replaced = may_be_own
            && !self.vocabulary.is_users(name)
            && program.bodies(name, from).iter().any(replaces);
        (!is_replaced).then_some(known)
    }

    /// Whether a file is part of what the vocabulary describes.
    pub fn is_core(&self, file: FileId) -> bool {
        let (tree, path) = (self.program.tree, self.program.path(file));
        let folders = ["include/", "arch/", "mm/", "kernel/", "lib/", "tools/"];
        tree.is_in_kernel(path)
            || (tree.is_kernel() && folders.iter().any(|folder| path.starts_with(folder)))
    }

    pub fn macros(&self, name: &str, from: FileId) -> Few<&'p Unit> {
        if !self.program.index.may_be_macro(Operand::key(name)) {
            return Few::new();
        }
        remembered(&self.macros, (name.to_owned(), from), || {
            self.program.macros(name, from)
        })
    }

    pub fn effect(&self, call: Node) -> Option<Effect> {
        self.known(call.called()?, call.unit.file)
            .map(|known| known.effect)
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

    /// Drops the definitions whose `#if` rules out the call's or the counter's.
    pub fn keep_possible(&self, units: &mut Vec<&'p Unit>, declared: &Declared, call: Node) {
        if units.len() > 1 {
            let around = call.unit.source.condition_at(call.span().start);
            let is_possible = |unit: &&Unit| {
                let own = unit.source.condition_at(unit.range.start);
                !own.excludes(&around) && declared.exists_under(&own)
            };
            if units.iter().any(is_possible) {
                units.retain(is_possible);
            }
        }
    }

    /// Judged from the text of every macro of this name, which may only say too much.
    pub fn macro_effects(&self, name: &str) -> MacroEffects {
        if !self.program.index.may_be_macro(Operand::key(name)) {
            return MacroEffects::default();
        }
        remembered(&self.macro_effects, name.to_owned(), || {
            let (mut effects, mut pending, mut seen) = (
                MacroEffects::default(),
                vec![name],
                FxHashSet::from_iter([name]),
            );
            while let Some(name) = pending.pop().filter(|_| seen.len() < 60) {
                let places = self
                    .program
                    .index
                    .definitions(Namespace::Macro, name)
                    .take(8);
                for unit in places.filter_map(|(file, offset)| self.program.unit_at(file, offset)) {
                    effects.tokens += unit.tokens.len();
                    for word in (3..unit.tokens.len() as u32)
                        .filter(|&it| unit.tokens[it as usize].is_word())
                        .map(|it| unit.token_text(it))
                    {
                        match self.vocabulary.effect(word) {
                            Some(effect) if creates(effect) => {
                                (effects.creates, effects.needs_expansion) = (true, true)
                            }
                            None if matches!(word, "return" | "goto") => {
                                effects.needs_expansion = true
                            }
                            Some(
                                Effect::Logs | Effect::Asserts | Effect::StopsIf | Effect::Stops,
                            ) => effects.reports = true,
                            Some(_) => {}
                            None if word == "sizeof" => effects.creates = true,
                            None => pending.extend(
                                (self.program.index.may_be_macro(Operand::key(word))
                                    && seen.insert(word))
                                .then_some(word),
                            ),
                        }
                    }
                }
            }
            effects.creates |= seen.len() >= 60;
            effects
        })
    }

    /// Whether a file looks for waiters without a lock.
    pub fn checks_waiters(&self, file: FileId) -> bool {
        let has = |name| !self.program.occurrences(name, [file]).is_empty();
        remembered(&self.checks_waiters, file, || {
            self.vocabulary.names(Effect::ChecksWaiters).any(has)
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
