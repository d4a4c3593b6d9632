//! What is known on one path: which places name the object, its count, and a few values.

use super::body::{Local, Name, Operand, Place, Root, SiteId, Step, Steps, Word};
use super::signs::Signs;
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

    /// The value is a list, table or variable that has the object, and no owner of one.
    pub fn is_container(&self) -> bool {
        let is_member = |step: &Step| matches!(step, Step::Member(_));
        self.mark == Mark::Object && self.steps.len() > 1 && !self.steps.iter().any(is_member)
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
    /// No reference may be assumed, since the get stands on a lock that is then dropped.
    pub is_unowned: bool,
    pub has_put: bool,
}

impl Held {
    pub fn drop_assumed(&mut self) {
        let assumed = std::mem::take(&mut self.is_assumed);
        self.references = self.references.saturating_sub(assumed.into());
    }
}

/// A member or global through which other code can reach the object.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Store {
    pub name: Name,
    pub route: Steps,
    pub link: Link,
}

/// How a list or table holds the object, which says what takes it out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Link {
    Member(Name),
    SomeMember,
    Pointer,
}

/// What closes an object to other code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Withdrawal {
    /// It leaves a list, table or queue, which may have held it by this member.
    Entry(Option<Name>),
    /// It leaves this slot, or this flag has been set before a wait.
    Store(Name),
    /// The same, if a wait for the count is still to come.
    Flag(Name),
    /// This lock is taken. Whatever is done under it may close the object to lookups that hold it.
    Lock(Option<Name>),
    /// The same, before a wait for the count, which lets a lookup keep its reference.
    AwaitedLock(Option<Name>),
    /// A call may unregister its callbacks, or wait for them and for readers with no lock.
    Callbacks,
    /// The same for a call that is not given the object, if a wait for the count is still to come.
    OtherCall,
    /// Either of these before such a wait, which lets a callback keep its reference.
    AwaitedCallbacks,
}

/// The step that closes an object after its last put.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Withdrawn {
    pub how: Withdrawal,
    /// The object was on a queue by then.
    pub is_queued: bool,
    pub locking: Locking,
}

impl Withdrawn {
    /// Whether a lock that is held at the put would keep gets out until this step.
    pub fn is_covered_by_lock(self) -> bool {
        use Withdrawal::*;
        self.locking == Locking::Same
            && !matches!(self.how, Callbacks | OtherCall | AwaitedCallbacks)
    }
}

/// How the locks at some step differ from those at the last put.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Locking {
    Same,
    /// Another has been taken.
    Nested,
    /// One has been dropped.
    Dropped,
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
    /// How many locks the path has taken itself. One more unlock is of a lock from before.
    pub locks: u8,
    pub is_public: bool,
    /// Since it became public a lock has been taken, or may have been dropped by a wait or unread code.
    /// After a last put: a lock from before that has been dropped.
    pub has_lock_gap: bool,
    /// Code that was not read, or a place with no name, may have a pointer to it.
    pub is_handed_on: bool,
    /// The member of its own that was last given a constant, which may mark it as free.
    pub flag: Option<(Name, Signs)>,
    /// The path started where other code reads a place that it was stored in.
    pub is_found: bool,
    pub is_unlinked: bool,
    /// The walk looks for what closes it to others only after its last put.
    pub seeks_late_gets: bool,
    pub withdrawn: Option<Withdrawn>,
    pub has_woken: bool,
    /// Since it was stored, some work item or timer has been started, which may end it.
    pub has_queued: bool,
    /// Its own completion or wait queue, if that is what was woken.
    pub woke: Option<Name>,
    /// The way to the counter, if the object has several.
    pub part: Option<Steps>,
    /// The length of the array that it is in, and whether a loop over that has come to it.
    pub array: Option<(Word, bool)>,
    /// Generic functions are read too.
    pub is_thorough: bool,
    /// In a whole kernel, only the code beside the count's uses is read.
    pub stays_near: bool,
    /// A caller has taken it as a pointer to the counter's object.
    pub is_typed: bool,
    /// The walk goes on after a set, to count the references.
    pub is_counting: bool,
    /// An object that comes from a caller is also followed as if it were new.
    pub supposes_new: bool,
    /// The plain put whose safety is in question.
    pub watched_put: Option<SiteId>,
    pub has_passed_put: bool,
    /// What that put seemed to leave. It may all have been given to other code.
    pub spare: Option<Held>,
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
            has_lock_gap: false,
            is_handed_on: false,
            flag: None,
            is_found: false,
            is_unlinked: false,
            seeks_late_gets: false,
            withdrawn: None,
            has_woken: false,
            has_queued: false,
            woke: None,
            part: None,
            array: None,
            is_thorough: false,
            stays_near: count == Count::Tested,
            is_typed: false,
            is_counting: false,
            supposes_new: false,
            watched_put: None,
            has_passed_put: false,
            spare: None,
        }
    }

    pub fn counting() -> Self {
        Self {
            is_counting: true,
            ..Self::new(Count::Unset)
        }
    }

    pub fn is_zero(&self) -> bool {
        matches!(self.count, Count::Unset | Count::Dead)
    }

    pub fn has_put(&self) -> bool {
        matches!(self.count, Count::Held(held) if held.has_put)
    }

    /// Whether it differs from `other` only in being sure of fewer references. What holds for it then
    /// holds for the other, so a loop that takes one in each turn need not be followed further.
    pub fn holds_fewer_than(&self, other: &Self) -> bool {
        let (Count::Held(fewer), Count::Held(more)) = (self.count, other.count) else {
            return false;
        };
        !fewer.is_exact
            && fewer.references < more.references
            && Held {
                references: fewer.references,
                ..more
            } == fewer
            && *self
                == Self {
                    count: self.count,
                    ..other.clone()
                }
    }

    /// The member by which it is on a list, if other code has found it there at 0.
    pub fn found_link(&self) -> Option<Name> {
        (self.link).filter(|_| self.is_found && self.is_zero() && !self.stores.is_empty())
    }

    /// No other code can find it.
    pub fn is_private(&self) -> bool {
        self.stores.is_empty() && !self.is_handed_on && !self.is_public
    }

    /// The count is set: to so many references, if that is known, or else to at least one.
    pub fn begin_holding(&mut self, references: Option<u8>) {
        self.count = Count::Held(Held {
            references: references.unwrap_or(1),
            is_exact: self.is_private() && references.is_some(),
            ..Held::default()
        });
        (self.stores, self.link) = Default::default();
        (self.is_public, self.has_lock_gap, self.is_handed_on) = Default::default();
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
        let objects = self
            .aliases
            .iter()
            .filter(|known| known.mark == Mark::Object);
        let rounds = objects.filter_map(|known| alias.place.below(&known.place));
        let loads = rounds
            .map(|rest| rest.iter().filter(|&&step| step == Step::Deref).count())
            .max();
        // A new object may be found again through its own members, but that is no store.
        let is_new = self.count == Count::Unset
            && !self.is_counting
            && !self.is_found
            && mark == Mark::Object;
        if loads
            > Some(if is_new && self.aliases.len() < 6 {
                2
            } else {
                0
            })
        {
            return None;
        }
        let index = self.aliases.binary_search(&alias).err()?;
        self.aliases.insert(index, alias.clone());
        (loads < Some(1)).then_some(alias.place)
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
        if let Some((name, _)) = place.last_name().filter(|_| self.aliases.len() < before)
            && !self.is_in_other(name)
        {
            self.stores.retain(|store| store.name != name);
        }
    }

    /// Whether the same member of something else, or another element of it, points to the object.
    fn is_in_other(&self, name: Name) -> bool {
        let is_there = |alias: &Alias| {
            alias
                .place
                .last_name()
                .is_some_and(|(other, rest)| other == name && rest.contains(&Step::Deref))
        };
        self.aliases.iter().any(is_there)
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

    /// Into a callee, an index goes along only as one of its parameters.
    pub fn renumber(&mut self, as_parameter: impl Fn(Local) -> Option<Local>) {
        for step in self.aliases.iter_mut().flat_map(|it| &mut it.place.steps) {
            if let Step::Index(local) = step {
                *local = as_parameter(*local).unwrap_or(Local::MAX);
            }
        }
        self.blur(|local| local == Local::MAX);
        self.aliases.sort();
    }

    pub fn routes(&self, operand: &Operand) -> Routes {
        self.routes_by(operand, |a, b| a == b)
    }

    /// The routes of a value that is read from an array or list, if it is the right element.
    pub fn possible_routes(&self, operand: &Operand) -> Routes {
        // `o->node.next`: any object on its list may be this one's neighbour.
        if let (Operand::Copy(place), Some(link)) = (operand, self.found_link())
            && matches!(place.steps[..], [.., Step::Member(node), Step::Member(_)] if node == link)
            && self.has(place, Mark::Object)
        {
            let (steps, mark) = ([Step::Deref][..].into(), Mark::Object);
            return [Route { steps, mark }].into_iter().collect();
        }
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
            // Every reader of a member that holds a size is followed, so its owner need not be.
            let is_stored = |step: &Step| matches!(step, Step::Member(name) if self.stores.iter().any(|it| it.name == *name));
            if is_size && rest.is_some_and(|rest| rest.iter().any(is_stored)) {
                continue;
            }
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

    /// How the object is reached from what a value points into, if that is something else.
    pub fn held_by(&self, value: &Operand) -> Option<&Place> {
        let holder = value
            .pointee()
            .filter(|_| !self.is_pointer(value))?
            .storage();
        let mut places = self.aliases.iter().map(|it| &it.place);
        places.find(|it| it.below(&holder).is_some())
    }

    /// A pointer back to a new object from one of its parts is a store once that part is handed out.
    pub fn hand_out(&mut self, part: &Operand) {
        if self.count == Count::Unset
            && self.stores.is_empty()
            && !self.stays_near
            && let Some(back) = self.held_by(part).cloned()
            && (self.aliases.iter()).any(|it| it.place != back && back.below(&it.place).is_some())
        {
            self.store(&back);
        }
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
        let link = if alias.steps.contains(&Step::Entry) {
            Link::SomeMember
        } else {
            Link::Pointer
        };
        let store = Store { name, route, link };
        if let Err(index) = self.stores.binary_search(&store) {
            self.stores.insert(index, store);
        }
    }

    /// Says how the container that it has just been stored in holds it.
    pub fn note_link(&mut self, container: &Place, link: Link) {
        let name = container.last_name().map(|(name, _)| name);
        let is_new =
            |store: &&mut Store| Some(store.name) == name && store.link == Link::SomeMember;
        self.stores
            .iter_mut()
            .filter(is_new)
            .for_each(|store| store.link = link);
        self.stores.sort();
        self.stores.dedup();
    }

    /// Takes it off the lists that may hold it by `member`. It stays in any other.
    pub fn unlink_by(&mut self, member: Option<Name>) {
        self.stores.retain(|store| match store.link {
            Link::Member(own) => member.is_some_and(|member| member != own),
            Link::SomeMember => false,
            Link::Pointer => true,
        });
        if self.link.is_none() || self.link == member {
            let is_stored = |name: Name| self.stores.iter().any(|store| store.name == name);
            self.aliases.retain(|Alias { place, .. }| {
                !place.steps.contains(&Step::Entry)
                    || place.last_name().is_some_and(|(name, _)| is_stored(name))
            });
        }
    }
}
