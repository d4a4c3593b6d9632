//! One counter with its uses, and the questions that hazards ask about the code around them.

mod amount;
mod creation;
mod fate;
mod follow;
mod nature;

pub use creation::{Creation, Origin, embedded_records};
pub use fate::{Fate, is_leak_on_error};
pub use follow::{Climb, Follower, Start};
pub use nature::Nature;

use super::declarations::Declared;
use super::flow::Object;
use super::index::FileId;
use super::parse::{Node, Unit};
use super::program::Program;
use super::sites::{Match, Patterns, Unparsed, Use, UseKind, Uses};
use super::vocabulary::{Family, is_assertion, is_logging, is_plumbing};
use crate::model::Operation;
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// How many calls deep a helper is followed.
pub const DEEPEST_CALL: u8 = 4;

/// The identity of one parse of an item.
pub type UnitKey = *const Unit;

pub fn unit_key(unit: &Unit) -> UnitKey {
    unit
}

/// What a call may do to the count.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Effect {
    PlainGet,
    /// Reads it, other than to log or assert.
    Read,
    Set,
    Put,
}

type Memo<Key, Value> = RefCell<FxHashMap<Key, Value>>;

pub struct Subject<'p> {
    pub program: &'p Program<'p>,
    pub patterns: &'p Patterns<'p>,
    pub declared: &'p Declared<'p>,
    pub uses: Vec<Use<'p>>,
    pub unparsed: Vec<Unparsed>,
    by_call: FxHashMap<(FileId, usize), usize>,
    effects: Memo<(UnitKey, Object, Effect, u8), Option<usize>>,
    fates: Memo<(UnitKey, Object, u8), Fate<'p>>,
}

impl<'p> Subject<'p> {
    pub fn new(
        program: &'p Program<'p>,
        patterns: &'p Patterns<'p>,
        declared: &'p Declared<'p>,
        uses: Uses<'p>,
    ) -> Self {
        let by_call = uses
            .parsed
            .iter()
            .enumerate()
            .map(|(index, found)| (found.shown.position(), index))
            .collect();
        Self {
            program,
            patterns,
            declared,
            uses: uses.parsed,
            unparsed: uses.unparsed,
            by_call,
            effects: Memo::default(),
            fates: Memo::default(),
        }
    }

    pub fn is_audited(&self) -> bool {
        self.declared.family == Family::Refcount
    }

    pub fn mapped(&self) -> impl Iterator<Item = (&Use<'p>, &Match<'p>)> + Clone {
        self.uses
            .iter()
            .filter_map(|found| Some((found, found.matched()?)))
    }

    pub fn sites(
        &self,
        operation: Operation,
    ) -> impl Iterator<Item = (&Use<'p>, &Match<'p>)> + Clone {
        self.mapped().filter(move |(found, _)| found.is(operation))
    }

    pub fn last_puts(&self) -> impl Iterator<Item = (&Use<'p>, &Match<'p>)> + Clone {
        self.mapped()
            .filter(|(_, matched)| matched.rule.operation.detects_last())
    }

    /// The first increment that would warn on 0.
    pub fn plain_get(&self) -> Option<&Use<'p>> {
        self.uses
            .iter()
            .find(|found| found.has_effect(Effect::PlainGet))
    }

    /// Some code that the analysis cannot read may set or change the count.
    pub fn has_hidden_uses(&self) -> bool {
        !self.unparsed.is_empty()
            || self
                .uses
                .iter()
                .any(|found| matches!(found.kind, UseKind::Escapes(_) | UseKind::Unresolved(_)))
    }

    /// The files that declare or use the counter.
    pub fn files(&self) -> Vec<FileId> {
        let mut files: Vec<FileId> = self
            .declared
            .files()
            .chain(self.uses.iter().map(|found| found.place.unit.file))
            .collect();
        files.sort();
        files.dedup();
        files
    }

    pub fn use_at(&self, call: Node) -> Option<&Use<'p>> {
        call.callee()
            .and_then(|_| self.by_call.get(&call.position()))
            .map(|&index| &self.uses[index])
    }

    pub fn object_of(&self, found: &Use<'p>) -> Option<Object> {
        self.program.owner(found.place)
    }

    /// The use through which `call`, or something that it calls, may have `effect` on `object`.
    pub fn may(&self, effect: Effect, call: Node<'p>, object: &Object) -> Option<&Use<'p>> {
        self.effect_of_call(effect, call, object, DEEPEST_CALL - 1)
            .map(|index| &self.uses[index])
    }

    fn effect_of_call(
        &self,
        effect: Effect,
        call: Node<'p>,
        object: &Object,
        depth: u8,
    ) -> Option<usize> {
        let name = call.called()?;
        if let Some(&index) = self.by_call.get(&call.position()) {
            let found = &self.uses[index];
            return (found.has_effect(effect) && self.object_of(found).as_ref() == Some(object))
                .then_some(index);
        }
        if depth == 0 || is_plumbing(name) || (effect == Effect::Read && only_reports(call)) {
            return None;
        }
        let mut bodies = self.program.follow_into(call, object);
        if effect == Effect::Read {
            bodies.extend(self.handlers_of(call, object));
        }
        bodies.into_iter().find_map(|(unit, object)| {
            let key = (unit_key(unit), object, effect, depth);
            if let Some(&known) = self.effects.borrow().get(&key) {
                return known;
            }
            let found = unit
                .nodes()
                .find_map(|node| self.effect_of_call(effect, node, &key.1, depth - 1));
            self.effects.borrow_mut().insert(key, found);
            found
        })
    }
}

impl Use<'_> {
    fn has_effect(&self, effect: Effect) -> bool {
        match (effect, self.operation()) {
            (Effect::PlainGet, Some(Operation::Get)) => {
                !self.matched().is_some_and(Match::is_folded_away)
            }
            (Effect::Read, Some(Operation::Read)) => !only_reports(self.shown),
            (Effect::Set, Some(Operation::Set)) => true,
            (Effect::Put, Some(operation)) => operation.role() == crate::model::Role::Put,
            _ => false,
        }
    }
}

impl Match<'_> {
    pub fn is_folded_away(&self) -> bool {
        matches!(self.repair, Some(super::sites::Repair::FoldedInto(_)))
    }
}

/// Whether a value goes only into a log message or an assertion.
pub fn only_reports(value: Node) -> bool {
    let reports = |call: Node| {
        call.called()
            .is_some_and(|name| is_logging(name) || is_assertion(name))
    };
    let in_report = |node: Node| std::iter::once(node).chain(node.ancestors()).any(reports);
    let stored = value.with_casts().parent().and_then(Node::store);
    in_report(value)
        || stored.is_some_and(|(var, _)| value.unit.mentions_after(var, value).all(in_report))
}
