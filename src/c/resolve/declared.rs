//! References to what the tree declares: a variable or member, and a struct or union.

use crate::c::index::FileId;
use crate::c::parse::{Place, Record, RecordId, Type, Unit, Var, VarId};
use crate::model::Location;
use smallvec::SmallVec;

pub type Few<T> = SmallVec<[T; 2]>;

/// A declared name's file and offset: its identity across parses.
pub type DeclarationKey = (FileId, usize);

#[derive(Clone, Copy)]
pub struct VarRef<'p> {
    pub unit: &'p Unit,
    pub id: VarId,
}

#[derive(Clone, Copy)]
pub struct RecordRef<'p> {
    pub unit: &'p Unit,
    pub id: RecordId,
}

impl<'p> VarRef<'p> {
    pub fn var(self) -> &'p Var {
        self.unit.var(self.id)
    }

    pub fn name(self) -> &'p str {
        self.unit.var_name(self.id)
    }

    pub fn is_named(self, name: &str) -> bool {
        self.unit.token_is(self.var().name, name)
    }

    pub fn key(self) -> DeclarationKey {
        (
            self.unit.file,
            self.unit.tokens[self.var().name as usize].start as usize,
        )
    }

    pub fn location(self) -> Location {
        self.unit.locate_token(self.var().name)
    }

    /// The typedef name that it is declared with.
    pub fn type_name(self) -> Option<&'p str> {
        match self.var().ty {
            Type::Typedef(name) => Some(self.unit.token_text(name)),
            _ => None,
        }
    }

    /// The struct or union that it is a member of.
    pub fn record(self) -> Option<RecordRef<'p>> {
        match self.var().place {
            Place::Member(id) => Some(RecordRef {
                unit: self.unit,
                id,
            }),
            _ => None,
        }
    }

    pub fn all(unit: &'p Unit) -> impl Iterator<Item = Self> {
        (0..unit.vars.len() as VarId).map(move |id| Self { unit, id })
    }
}

impl PartialEq for RecordRef<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl<'p> RecordRef<'p> {
    pub fn record(self) -> &'p Record {
        &self.unit.records[self.id as usize]
    }

    pub fn key(self) -> (FileId, usize, RecordId) {
        (self.unit.file, self.unit.range.start, self.id)
    }

    pub fn tag(self) -> Option<&'p str> {
        self.record().tag.map(|tag| self.unit.token_text(tag))
    }

    /// This record and those whose bodies hold it, innermost first.
    pub fn and_outer(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |inner| {
            inner.record().outer.map(|id| Self { id, ..*inner })
        })
    }

    /// The nearest record that has a tag, else the outermost one.
    pub fn named(self) -> Self {
        self.and_outer()
            .find(|record| record.tag().is_some())
            .or(self.and_outer().last())
            .unwrap_or(self)
    }

    /// What is declared along with the body: `struct { ... } name;`.
    pub fn declarators(self) -> impl Iterator<Item = VarRef<'p>> {
        VarRef::all(self.unit).filter(move |var| var.var().ty == Type::Record(self.id))
    }

    pub fn name(self) -> &'p str {
        self.tag()
            .or_else(|| self.declarators().next().map(VarRef::name))
            .unwrap_or("")
    }
}

#[derive(Clone)]
pub enum Target<'p> {
    Declared(Few<VarRef<'p>>),
    /// A member of a type that the tree does not define.
    Foreign,
    Unknown,
}

impl Target<'_> {
    /// The target of something that is one or the other, by `#if` arm.
    pub(super) fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Declared(mut all), Self::Declared(more)) => {
                all.extend(more);
                Self::Declared(all)
            }
            (declared @ Self::Declared(_), _) | (_, declared) => declared,
        }
    }
}
