//! Finds the members and variables that are declared with a counter's type.

use super::condition::Condition;
use super::counter_types::is_kref;
use super::index::{FileId, MarkKind, Operand};
use super::parse::{Place, Storage};
use super::program::Program;
use super::resolve::{DeclarationKey, VarRef};
use super::vocabulary::Family;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// One counter's declarations: several with `#if` arms or `extern`.
pub struct Declared<'p> {
    pub name: String,
    pub family: Family,
    /// The definition comes first.
    pub vars: Vec<VarRef<'p>>,
}

impl<'p> Declared<'p> {
    pub fn main(&self) -> VarRef<'p> {
        self.vars[0]
    }

    /// The member's or variable's own name.
    pub fn word(&self) -> &'p str {
        self.main().name()
    }

    /// As it is written: a typedef's name, or `struct kref`.
    pub fn type_name(&self) -> &'p str {
        self.main().type_name().unwrap_or("struct kref")
    }

    /// A `struct kref` is audited as a `refcount_t` is, and has that family.
    pub fn is_kref(&self) -> bool {
        is_kref(self.main())
    }

    pub fn is_member(&self) -> bool {
        self.main().record().is_some()
    }

    /// Whether the counter may be declared in a configuration with this condition. An `#if` arm
    /// without it is no path for its objects: `exists_under(&unit.condition_of(arm))`.
    pub fn exists_under(&self, condition: &Condition) -> bool {
        (self.vars.iter()).any(|var| {
            !var.unit
                .source
                .condition_at(var.key().1)
                .excludes(condition)
        })
    }

    pub fn files(&self) -> impl Iterator<Item = FileId> {
        self.vars.iter().map(|var| var.unit.file)
    }
}

#[derive(Default)]
pub struct Declarations<'p> {
    pub counters: Vec<Declared<'p>>,
    by_key: FxHashMap<DeclarationKey, usize>,
    by_word: FxHashMap<&'p str, Vec<usize>>,
}

impl<'p> Declarations<'p> {
    /// Those with one of `names`, which are [`Operand::key`]s; or all.
    pub fn find(program: &'p Program<'p>, names: Option<&FxHashSet<u32>>) -> Self {
        let is_wanted = |word| names.is_none_or(|names| names.contains(&word));
        let places = program
            .index
            .marked(|_, mark| match (mark.kind, mark.operand) {
                (MarkKind::Type, Operand::Word(word)) => is_wanted(word),
                (kind, operand) => (kind, operand) == (MarkKind::Type, Operand::Unclear),
            });
        let in_files: Vec<Vec<VarRef>> = places
            .par_chunk_by(|a, b| a.0 == b.0)
            .map(|places| declared_at(program, places))
            .collect();
        let mut all = Self::default();
        let mut by_identity = FxHashMap::default();
        for var in in_files
            .into_iter()
            .flatten()
            .filter(|var| is_wanted(Operand::key(var.name())))
        {
            let Some(family) = program.family_of(var) else {
                continue;
            };
            let name = counter_name(var);
            let is_converted = (family == Family::Refcount, is_kref(var));
            let identity = (name.clone(), scope(program, var), is_converted);
            let index = *by_identity.entry(identity).or_insert(all.counters.len());
            if index == all.counters.len() {
                all.by_word.entry(var.name()).or_default().push(index);
                all.counters.push(Declared {
                    name,
                    family,
                    vars: Vec::new(),
                });
            }
            let counter = &mut all.counters[index];
            counter.vars.push(var);
            counter
                .vars
                .sort_by_key(|var| var.var().storage == Storage::Extern);
            if family == Family::Wide {
                counter.family = family;
            }
            all.by_key.insert(var.key(), index);
        }
        all
    }

    pub fn of(&self, var: VarRef) -> Option<usize> {
        self.by_key.get(&var.key()).copied()
    }

    pub fn with_word(&self, word: &str) -> &[usize] {
        self.by_word.get(word).map_or(&[], Vec::as_slice)
    }
}

fn declared_at<'p>(program: &'p Program<'p>, places: &[(FileId, usize)]) -> Vec<VarRef<'p>> {
    let mut found = Vec::new();
    let mut units = Vec::new();
    for &(file, offset) in places {
        if let Some((unit, _)) = program
            .word_at(file, offset)
            .filter(|(unit, _)| !unit.is_macro())
            && !units
                .iter()
                .rev()
                .take(8)
                .any(|&known| std::ptr::eq(known, unit))
        {
            units.push(unit);
            found.extend(VarRef::all(unit).filter(|&var| program.is_counter(var)));
        }
    }
    found.sort_by_key(|var| var.key());
    found.dedup_by_key(|var| var.key());
    found
}

pub fn counter_name(var: VarRef) -> String {
    match var.record() {
        Some(record) => format!("{}.{}", record.named().name(), var.name()),
        None => var.name().to_owned(),
    }
}

/// What, besides its name, tells a counter from another.
#[derive(PartialEq, Eq, Hash)]
enum Scope<'p> {
    /// The linker's one namespace; the user-space tools have their own.
    Linked {
        in_tools: bool,
    },
    /// With the members through which an unnamed struct is reached.
    File(FileId, Vec<&'p str>),
    Block(DeclarationKey),
}

fn scope<'p>(program: &Program, var: VarRef<'p>) -> Scope<'p> {
    let file = var.unit.file;
    match (var.var().place, var.var().storage, var.record()) {
        (_, _, Some(_)) if var.unit.function().is_some() => Scope::Block(var.key()),
        (_, _, Some(record)) => {
            let unnamed = record
                .and_outer()
                .take_while(|record| record.tag().is_none());
            Scope::File(
                file,
                unnamed
                    .map(|record| record.name())
                    .filter(|name| !name.is_empty())
                    .collect(),
            )
        }
        (_, Storage::Extern, _) | (Place::File, Storage::Plain, _) => Scope::Linked {
            in_tools: program.path(file).starts_with("tools/"),
        },
        (Place::File, ..) => Scope::File(file, Vec::new()),
        _ => Scope::Block(var.key()),
    }
}
