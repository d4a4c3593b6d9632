//! One way through the code: the object's state, what tests have shown, and the steps taken.

use super::body::{At, BodyId, Operand, Place, Root, Step};
use super::signs::Signs;
use super::state::{Count, Mark, State};
use smallvec::SmallVec;
use std::mem::discriminant;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Number(Signs),
    Function(At),
}

/// Values that decide later branches. Where paths meet, only what holds on both is kept.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Facts {
    pub values: Vec<(Place, Value)>,
    /// The path may be one that never runs, so it cannot show a fault.
    pub is_guess: bool,
}

impl Facts {
    pub fn get(&self, place: &Place) -> Option<Value> {
        let found = self.values.iter().find(|(known, _)| known == place);
        found.map(|&(_, value)| value)
    }

    pub fn set(&mut self, place: Place, value: Value) {
        const MOST: usize = 24;
        self.values.retain(|(known, _)| *known != place);
        if self.values.len() == MOST {
            self.values.remove(0);
        }
        if value != Value::Number(Signs::ANY) {
            self.values.push((place, value));
        }
    }

    pub fn overwrite(&mut self, place: &Place) {
        // Another pointer may lead to the same memory.
        let is_memory = place.is_memory();
        self.values.retain(|(known, value)| {
            let is_indexed = |step: &Step| matches!(*step, Step::Index(local) if Root::Local(local) == place.root);
            let is_shared = is_memory && known.is_memory();
            let same_name = place.last_name().is_none_or(|(name, _)| known.last_name().is_some_and(|it| it.0 == name));
            // A store inside a work item may give it another handler.
            let is_rebound = matches!(value, Value::Function(_)) && place.is_within(known);
            let is_hit = known.below(place).is_some() || known.steps.iter().any(is_indexed);
            !(is_hit || is_rebound || is_shared && same_name)
        });
    }

    /// The one function that a work item or timer is known to hold.
    pub fn handler_in(&self, item: &Place) -> Option<At> {
        let mut all = self.values.iter().filter_map(|(place, value)| match value {
            Value::Function(name) if place.is_within(item) => Some(*name),
            _ => None,
        });
        all.next().filter(|_| all.next().is_none())
    }

    /// What a function tells its caller: its result, and what its parameters point to.
    pub fn told(&self) -> impl Iterator<Item = &(Place, Value)> {
        let is_told = |place: &Place| {
            matches!(
                (place.root, &place.steps[..]),
                (Root::Result, []) | (Root::Local(_), [Step::Deref])
            )
        };
        self.values.iter().filter(move |(place, _)| is_told(place))
    }

    pub fn forget_memory(&mut self) {
        self.values.retain(|(place, _)| !place.is_memory());
    }

    /// Returns whether anything was lost.
    pub fn join(&mut self, other: &Self) -> bool {
        let mut has_changed = self.is_guess && !other.is_guess;
        self.is_guess &= other.is_guess;
        self.values.retain_mut(|(place, value)| {
            let joined = match (*value, other.get(place)) {
                (Value::Number(a), Some(Value::Number(b))) => Some(Value::Number(a.or(b))),
                (value, other) => other.filter(|&other| other == value),
            };
            has_changed |= joined != Some(*value);
            joined.map(|joined| *value = joined).is_some()
        });
        has_changed
    }
}

/// What a step of a path is shown for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    Created,
    Reset,
    LastPut,
    Called,
    Returned,
    Stored,
    /// Read from a list or array on the same path.
    Taken,
    /// Found by other code, where it was stored.
    Found,
    /// Taken off another list than the one that it was found on.
    Unlisted,
    /// Closed to other code, after its last put.
    Withdrawn,
    OnlyReference,
    Tested,
    /// A try-get has found 0.
    Tried,
    Freed,
    Deferred,
    Woke,
    Waited,
    /// The path has slept until other code was done.
    Drained,
    Read,
    Unlocked,
    /// What kept a found object alive has ended.
    Unpinned,
    /// The object is a caller's, and is only supposed to be new.
    Supposed,
    /// Other code is woken or started while the object is stored.
    Started,
    /// A new object has been in a place where other code could find it.
    Shared,
    /// Given to a function that knows nothing of its type.
    Generic,
    /// Given to a function that has no body in the tree.
    /// With the argument that it is.
    Unseen(At, usize),
    Unresolved,
    Branch(bool),
}

impl Note {
    /// Nothing but the wording depends on those that have none.
    fn bit(self) -> u32 {
        use Note::*;
        let asked = [
            Returned,
            Taken,
            Found,
            Unlisted,
            OnlyReference,
            Deferred,
            Read,
            Generic,
            Tested,
            Tried,
            Waited,
            Drained,
            Unpinned,
            Supposed,
            Shared,
        ];
        (asked.iter().position(|&it| it == self)).map_or(0, |index| 1 << index)
    }
}

/// The steps of a path that are worth showing, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Trail {
    pub steps: SmallVec<[(At, Note); 4]>,
    /// The functions that it has returned from since other code last came to the object.
    pub left: SmallVec<[BodyId; 2]>,
    /// How often the path went one way at a test that could go either.
    pub turns: u8,
    /// A bit for each kind of note, since `steps` leaves some out.
    kinds: u32,
}

impl Trail {
    pub fn push(&mut self, at: At, note: Note) {
        const MOST_BRANCHES: usize = 2;
        const LONGEST: usize = 14;
        let is_branch = |step: &(At, Note)| matches!(step.1, Note::Branch(_));
        self.steps.push((at, note));
        self.kinds |= note.bit();
        self.turns = self.turns.saturating_add(is_branch(&(at, note)).into());
        if self.steps.iter().filter(|step| is_branch(step)).count() > MOST_BRANCHES {
            self.steps
                .remove(self.steps.iter().position(is_branch).unwrap_or(0));
        }
        if self.steps.len() > LONGEST {
            self.steps.remove(LONGEST / 2);
        }
    }

    /// Records a kind of step that need not be shown.
    pub fn mark(&mut self, note: Note) {
        self.kinds |= note.bit();
    }

    pub fn has(&self, note: Note) -> bool {
        debug_assert!(note.bit() != 0, "{note:?} is not recorded");
        self.kinds & note.bit() != 0
    }

    /// The bits of the notes that can only count against a proof. They hold if any path has them.
    pub fn doubts(&self) -> u32 {
        use Note::*;
        let all = [
            Deferred, Unlisted, Tested, Tried, Waited, Drained, Unpinned, Shared,
        ];
        self.kinds & all.into_iter().fold(0, |bits, note| bits | note.bit())
    }

    pub fn extend(&mut self, later: &Self) {
        let turns = self.turns.saturating_add(later.turns);
        later
            .steps
            .iter()
            .for_each(|&(at, note)| self.push(at, note));
        self.turns = turns;
        self.left.extend_from_slice(&later.left);
        self.kinds |= later.kinds;
    }
}

#[derive(Clone, Debug)]
pub struct Path {
    pub state: State,
    pub facts: Facts,
    pub trail: Trail,
}

impl Path {
    pub fn new(count: Count) -> Self {
        Self {
            state: State::new(count),
            facts: Facts::default(),
            trail: Trail::default(),
        }
    }

    /// A path on which `place` is part of the object.
    pub fn on(place: &Place, count: Count) -> Self {
        let mut path = Self::new(count);
        path.state.add(place.clone(), Mark::Object);
        path
    }

    /// Moves it out, and leaves one that is to be dropped.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(Count::Unborn))
    }

    /// Whether a proof makes the same of two paths that end at one step.
    pub fn ends_like(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.state, &other.state);
        discriminant(&ours.count) == discriminant(&theirs.count)
            && (ours.link, ours.is_public, ours.is_unlinked)
                == (theirs.link, theirs.is_public, theirs.is_unlinked)
            && ours.has_lock_gap == theirs.has_lock_gap
            && (&ours.stores, ours.spare, ours.withdrawn)
                == (&theirs.stores, theirs.spare, theirs.withdrawn)
            && self.trail.doubts() == other.trail.doubts()
    }

    /// Keeps what holds on both this path and another in the same state, and the trail that says
    /// more against a proof.
    pub fn join(&mut self, other: Self) {
        let weight = |path: &Self| {
            let is_held = matches!(path.state.count, Count::Held(_));
            (
                is_held && !path.trail.has(Note::Read),
                !path.facts.is_guess,
                path.trail.has(Note::Taken),
                path.trail.doubts().count_ones(),
                !is_held && path.trail.has(Note::Read),
            )
        };
        let doubts = self.trail.doubts() | other.trail.doubts();
        if weight(&other) > weight(self) {
            self.trail = other.trail;
        }
        self.trail.kinds |= doubts;
        self.facts.join(&other.facts);
    }

    pub fn noting(mut self, at: At, note: Note) -> Self {
        self.trail.push(at, note);
        self
    }

    pub fn signs(&self, operand: &Operand) -> Signs {
        match operand {
            Operand::Number(signs) => *signs,
            Operand::Function(_) => Signs::MANY,
            Operand::Address(place) if !place.steps.contains(&Step::Deref) => Signs::MANY,
            _ if self.state.is_pointer(operand) => Signs::MANY,
            Operand::Address(_) => Signs::ANY,
            Operand::Copy(place) => match self.facts.get(place) {
                Some(Value::Number(signs)) => signs,
                Some(Value::Function(_)) => Signs::MANY,
                None => Signs::ANY,
            },
        }
    }

    pub fn value(&self, operand: &Operand) -> Value {
        match operand {
            Operand::Function(name) => Value::Function(*name),
            Operand::Copy(place)
                if let Some(known @ Value::Function(_)) = self.facts.get(place) =>
            {
                known
            }
            _ => Value::Number(self.signs(operand)),
        }
    }
}
