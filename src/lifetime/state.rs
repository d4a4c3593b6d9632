//! What is known on one path: which places name the object, its count, and a few values.

use super::body::{At, Local, Name, Operand, Place, Root, Signs, SiteId, Step, Steps, Word};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mark {
    /// The place is the allocation or variable that holds the counter.
    Object,
    /// The place holds this counter, in an object that has several.
    Part,
    /// The place holds the object's size.
    Size,
    /// The place holds the size of an array of them.
    Sizes,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Alias {
    pub place: Place,
    pub mark: Mark,
}

impl Alias {
    /// The object is this variable, and ends with it.
    pub fn is_variable(&self) -> bool {
        self.mark == Mark::Object && self.place.steps.is_empty()
    }

    pub fn is_on_local_list(&self) -> bool {
        self.place.steps[..] == [Step::Entry, Step::Deref]
    }
}

/// How a value leads to an alias. For a pointer to the object, the steps are one `Deref`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub steps: Steps,
    pub mark: Mark,
}

impl Route {
    pub fn is_pointer(&self) -> bool {
        self.mark == Mark::Object && self.steps[..] == [Step::Deref]
    }

    pub fn is_size(&self) -> bool {
        matches!(self.mark, Mark::Size | Mark::Sizes)
    }
}

pub type Routes = SmallVec<[Route; 2]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Count {
    /// Only its size is known: it has not been allocated yet.
    Unborn,
    /// New or reset, and so 0.
    Unset,
    /// After a last put.
    Dead,
    /// Positive, and this code holds at least so many references.
    Held(Held),
    /// After a decrement that did not test its result.
    Lowered,
    /// After a test of whether it is 0.
    Tested,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Held {
    pub references: u8,
    /// No other code can have any.
    pub is_exact: bool,
    /// The object was found in this function, so a lock may be all that keeps it alive.
    pub is_found: bool,
    /// One of the references is assumed, since a plain get needs one.
    pub is_assumed: bool,
    pub has_put: bool,
}

/// A member or global through which other code can reach the object.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Store {
    pub name: Name,
    pub route: Steps,
}

/// Paths with equal states are followed as one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    /// Sorted.
    pub aliases: SmallVec<[Alias; 2]>,
    pub count: Count,
    /// Where the path has stored it. Sorted.
    pub stores: Vec<Store>,
    /// Its own member by which a list or queue holds it.
    pub link: Option<Name>,
    /// How many locks have been taken since it was stored. One more unlock lets others find it.
    pub locks: u8,
    pub is_public: bool,
    /// Code that was not read, or a place with no name, may have a pointer to it.
    pub is_handed_on: bool,
    /// The member of its own that was last given a constant, which may mark it as free.
    pub flag: Option<(Name, Signs)>,
    /// The path started where other code reads a place that it was stored in.
    pub is_found: bool,
    pub is_unlinked: bool,
    pub has_woken: bool,
    /// Its own completion or wait queue, if that is what was woken.
    pub woke: Option<Name>,
    /// The way to the counter, if the object has several.
    pub part: Option<Steps>,
    /// The length of the array that it is in, and whether a loop over that has come to it.
    pub array: Option<(Word, bool)>,
    /// Generic functions are read too.
    pub is_thorough: bool,
    pub is_counting: bool,
    /// The plain put whose safety is in question.
    pub watched_put: Option<SiteId>,
}

impl State {
    pub fn new(count: Count) -> Self {
        Self {
            aliases: SmallVec::new(),
            count,
            stores: Vec::new(),
            link: None,
            locks: 0,
            is_public: false,
            is_handed_on: false,
            flag: None,
            is_found: false,
            is_unlinked: false,
            has_woken: false,
            woke: None,
            part: None,
            array: None,
            is_thorough: false,
            is_counting: false,
            watched_put: None,
        }
    }

    /// For a walk that goes on after a set, to count the references.
    pub fn counting() -> Self {
        Self {
            is_counting: true,
            ..Self::new(Count::Unset)
        }
    }

    pub fn is_zero(&self) -> bool {
        matches!(self.count, Count::Unset | Count::Dead)
    }

    /// No other code can find it.
    pub fn is_private(&self) -> bool {
        self.stores.is_empty() && !self.is_handed_on && !self.is_public
    }

    pub fn hand_on(&mut self) {
        match &mut self.count {
            Count::Held(held) => held.is_exact = false,
            Count::Unborn | Count::Unset | Count::Dead => self.is_handed_on = true,
            _ => {}
        }
    }

    pub fn has(&self, place: &Place, mark: Mark) -> bool {
        (self.aliases.iter()).any(|alias| alias.mark == mark && place.is_within(&alias.place))
    }

    /// Whether `place` is the counter that is being followed.
    pub fn is_counter(&self, place: &Place) -> bool {
        let mark = match self.part {
            Some(_) => Mark::Part,
            None => Mark::Object,
        };
        self.has(place, mark)
    }

    /// Returns the alias, unless it is known already or is a pointer from the object to itself.
    pub fn add(&mut self, mut place: Place, mark: Mark) -> Option<Place> {
        const LONGEST: usize = 12;
        if mark == Mark::Object {
            place = place.storage();
        }
        if place.steps.len() > LONGEST {
            self.hand_on();
            return None;
        }
        let alias = Alias { place, mark };
        let goes_round = |known: &Alias| {
            known.mark == Mark::Object
                && (alias.place.below(&known.place)).is_some_and(|rest| rest.contains(&Step::Deref))
        };
        if self.aliases.iter().any(goes_round) {
            return None;
        }
        let index = self.aliases.binary_search(&alias).err()?;
        self.aliases.insert(index, alias.clone());
        Some(alias.place)
    }

    /// Forgets what `place` pointed to.
    pub fn overwrite(&mut self, place: &Place) {
        let before = self.aliases.len();
        self.aliases.retain(|alias| {
            let is_size = matches!(alias.mark, Mark::Size | Mark::Sizes);
            !(alias.place.below(place)).is_some_and(|rest| is_size || rest.contains(&Step::Deref))
        });
        if let (Root::Local(index), []) = (place.root, &place.steps[..]) {
            self.blur(|local| local == index);
        }
        if let Some((name, _)) = place.last_name().filter(|_| self.aliases.len() < before) {
            self.stores.retain(|store| store.name != name);
        }
    }

    /// An index that has changed, or gone out of scope, no longer says which element.
    pub fn blur(&mut self, is_gone: impl Fn(Local) -> bool) {
        // A table that had the object before the path began says nothing of where it is now.
        if self.count != Count::Unset && self.stores.is_empty() {
            let is_stale = |step: &Step| matches!(*step, Step::Index(local) if is_gone(local));
            self.aliases.retain(|alias| {
                alias.mark != Mark::Object
                    || !alias.place.is_memory()
                    || !alias.place.steps.iter().any(is_stale)
            });
        }
        let steps = (self.aliases.iter_mut()).flat_map(|alias| &mut alias.place.steps);
        let mut has_changed = false;
        for step in steps.filter(|step| matches!(**step, Step::Index(local) if is_gone(local))) {
            (*step, has_changed) = (Step::Element, true);
        }
        if has_changed {
            self.aliases.sort();
            self.aliases.dedup();
        }
    }

    pub fn routes(&self, operand: &Operand) -> Routes {
        self.routes_by(operand, |a, b| a == b)
    }

    /// The routes of a value that is read from an array or list, if it is the right element.
    pub fn possible_routes(&self, operand: &Operand) -> Routes {
        self.routes_by(operand, |known, read| match (known, read) {
            (Step::Slot(a), Step::Slot(b)) => a == b,
            (Step::Entry, Step::Member(_)) => true,
            (
                Step::Element | Step::Entry | Step::Index(_) | Step::Slot(_),
                Step::Index(_) | Step::Slot(_),
            ) => true,
            _ => known == read,
        })
    }

    fn routes_by(&self, operand: &Operand, is_same: impl Fn(Step, Step) -> bool) -> Routes {
        let mut routes = Routes::new();
        let Some(place) = operand.place() else {
            return routes;
        };
        for Alias { place: known, mark } in &self.aliases {
            let mut pairs = known.steps.iter().zip(&place.steps);
            if known.root != place.root || !pairs.all(|(&known, &read)| is_same(known, read)) {
                continue;
            }
            let is_size = matches!(mark, Mark::Size | Mark::Sizes);
            let rest = known.steps.get(place.steps.len()..);
            let steps = match (operand, rest) {
                (Operand::Copy(_), Some(rest)) if is_size || rest.contains(&Step::Deref) => {
                    rest.into()
                }
                (Operand::Address(_), Some(rest)) => {
                    (std::iter::once(Step::Deref).chain(rest.iter().copied())).collect()
                }
                (Operand::Address(_), None)
                    if !is_size && !place.steps[known.steps.len()..].contains(&Step::Deref) =>
                {
                    [Step::Deref][..].into()
                }
                _ => continue,
            };
            let route = Route { steps, mark: *mark };
            if !routes.contains(&route) {
                routes.push(route);
            }
        }
        routes
    }

    pub fn is_pointer(&self, operand: &Operand) -> bool {
        self.routes(operand).iter().any(Route::is_pointer)
    }

    /// Notes that `alias` has come about by a store, which other code may be able to see.
    pub fn store(&mut self, alias: &Place) {
        const MOST: usize = 3;
        let named = alias.last_name();
        let is_followed = self.is_zero() || self.count == Count::Unborn;
        let Some((name, route)) = named.filter(|_| is_followed && self.stores.len() < MOST) else {
            return self.hand_on();
        };
        let blurred = |&step| match step {
            Step::Index(_) => Step::Element,
            step => step,
        };
        let route = route.iter().map(blurred).collect();
        let store = Store { name, route };
        if let Err(index) = self.stores.binary_search(&store) {
            self.stores.insert(index, store);
        }
    }

    /// Takes it off the list that holds it by `member`, unless that is known to be another.
    pub fn unlink_by(&mut self, member: Option<Name>) {
        if self.link.is_none() || self.link == member {
            self.unlink();
        }
    }

    /// Takes it off every list.
    pub fn unlink(&mut self) {
        (self.aliases).retain(|alias| !alias.place.steps.contains(&Step::Entry));
        (self.stores).retain(|store| !store.route.contains(&Step::Entry));
    }
}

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
            let is_shared = is_memory && known.is_memory() && matches!(value, Value::Number(_));
            let same_name = known.last_name().map(|it| it.0) == place.last_name().map(|it| it.0);
            known.below(place).is_none() && !known.steps.iter().any(is_indexed) && !(is_shared && same_name)
        });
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
    OnlyReference,
    Tested,
    Freed,
    Deferred,
    Woke,
    Waited,
    Read,
    Unlocked,
    /// Given to a function that knows nothing of its type.
    Generic,
    /// Given to a function that has no body in the tree.
    /// With the argument that it is.
    Unseen(At, usize),
    Unresolved,
    Branch(bool),
}

/// The steps of a path that are worth showing, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Trail {
    pub steps: SmallVec<[(At, Note); 4]>,
    /// How often the path went one way at a test that could go either.
    pub turns: u8,
}

impl Trail {
    pub fn push(&mut self, at: At, note: Note) {
        const MOST_BRANCHES: usize = 2;
        const LONGEST: usize = 14;
        let is_branch = |step: &(At, Note)| matches!(step.1, Note::Branch(_));
        self.steps.push((at, note));
        self.turns = self.turns.saturating_add(is_branch(&(at, note)).into());
        if self.steps.iter().filter(|step| is_branch(step)).count() > MOST_BRANCHES {
            self.steps
                .remove(self.steps.iter().position(is_branch).unwrap_or(0));
        }
        if self.steps.len() > LONGEST {
            self.steps.remove(LONGEST / 2);
        }
    }

    pub fn has(&self, note: Note) -> bool {
        self.steps.iter().any(|step| step.1 == note)
    }

    pub fn extend(&mut self, later: &Self) {
        let turns = self.turns.saturating_add(later.turns);
        later
            .steps
            .iter()
            .for_each(|&(at, note)| self.push(at, note));
        self.turns = turns;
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

    /// Keeps what holds on both this path and another in the same state.
    pub fn join(&mut self, other: Self) {
        if self.facts.is_guess && !other.facts.is_guess {
            self.trail = other.trail;
        }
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
