//! Follows an object whose count is 0 until the count is set or the object is freed.
//!
//! Where it is stored, or its last put only wakes someone, the walk goes on in `resume.rs`.

use super::body::{At, BodyId, Name, Op, Place, SiteId, Step};
use super::code::Position;
use super::path::{Note, Path};
use super::solver::{End, Ending, Goal, Solver};
use super::state::{Count, Store};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Problem {
    /// The ending itself says what.
    Ending,
    /// Others could find the object before the set.
    SetLate,
    /// Others could find the object for a while, and it ends with no set.
    NeverSet,
    /// The readers of this member or global could not all be found.
    Readers(Name),
    /// A waiter may not have had a reference until it waited.
    Bystander,
    /// The count is set to 0 while other code may still put.
    Forced,
    /// Code that has raised the count takes the object back from where it waits for its free.
    Reclaimed,
    /// A get that stands on a lock is taken back by a plain put, and the other holders may be gone by then.
    Borrowed,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub problem: Problem,
    pub ending: Ending,
    /// Nothing suggests that the path cannot run.
    pub is_certain: bool,
}

impl Fault {
    /// An ending that only leaves the proof open.
    pub(super) fn doubt(ending: Ending) -> Self {
        Self {
            problem: Problem::Ending,
            ending,
            is_certain: false,
        }
    }
}

#[derive(Default)]
pub struct Outcome {
    pub faults: Vec<Fault>,
    /// The paths that end in a free.
    pub frees: Vec<Ending>,
    pub sets: Vec<SiteId>,
    /// Each step that frees it or sets its count.
    pub ends: Vec<At>,
    /// The waits and reads from which other code comes to a free.
    pub finishers: Vec<Position>,
    /// The functions whose callers go on to free or store it.
    pub climbed: Vec<BodyId>,
    /// A path on which no pointer to the new object is seen to remain.
    pub dropped: Option<Ending>,
    /// It was stored for some later time, and may still be in a table until then.
    pub rested: Option<Ending>,
    /// A set follows a read from where the object was stored.
    pub is_pooled: bool,
    /// A mark shows that it is free, in a table that keeps it.
    pub is_claimed: bool,
    /// A path that tests the count again before it frees the object.
    pub retested: Option<Ending>,
    /// The waits that a last put may end.
    pub waits: Vec<Position>,
    /// Some path wakes them.
    pub has_wake_up: bool,
    /// A path that leaves the object to them, through code that never wakes them.
    pub unannounced: Option<Ending>,
    /// It is a waiter that frees the object.
    pub is_waited_for: bool,
    /// On some path the free comes later.
    pub is_deferred: bool,
    /// On some path it goes to code that was not read.
    pub is_handed_on: bool,
}

impl Outcome {
    /// A certain fault, or else the first.
    pub fn worst(&self) -> Option<&Fault> {
        let certain = self.faults.iter().find(|fault| fault.is_certain);
        certain.or(self.faults.first())
    }

    pub fn is_freed(&self) -> bool {
        !self.frees.is_empty()
    }

    /// The paths to a free that runs later, or only after a wait such as a grace period.
    pub(super) fn deferred_frees(&self) -> impl Iterator<Item = &Path> {
        let is_late = |it: &&Path| {
            it.trail.has(Note::Deferred) || (it.trail.has(Note::Drained) && self.waits.is_empty())
        };
        self.frees.iter().map(|it| &it.path).filter(is_late)
    }

    pub(super) fn frees_later(&self) -> bool {
        self.deferred_frees().next().is_some()
    }

    /// Memory that no path sets or frees has not leaked: its address went where it was not followed.
    pub(super) fn expect_set_or_free(&mut self) {
        let is_unused = self.sets.is_empty() && !self.is_freed();
        if let Some(ending) = self.dropped.take().filter(|_| is_unused) {
            self.add(Problem::Ending, ending);
        }
    }

    pub(super) fn add(&mut self, problem: Problem, ending: Ending) {
        let is_certain =
            matches!(ending.end, End::Raised(_) | End::Lowered(_)) && !ending.path.facts.is_guess;
        self.faults.push(Fault {
            problem,
            ending,
            is_certain,
        });
    }
}

/// How a walk came to its start.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Leg {
    First,
    Reader,
    Waiter,
}

#[derive(Default)]
pub(super) struct Search {
    pub outcome: Outcome,
    pub pending: Vec<(Leg, Ending)>,
    stores: Vec<(Store, Count)>,
    links: Vec<Name>,
    /// Paths that end with the object stored.
    stored: Vec<Ending>,
    /// Paths after a last put that end with the object neither freed nor stored.
    survivors: Vec<Ending>,
    reader_sets: bool,
    reader_frees: bool,
    /// The members and globals from which some reader sets it, frees it or moves it on.
    pub served: Vec<Name>,
    /// A step that takes it from where it is stored, after a get with no reference.
    pub reclaimed: Option<Ending>,
}

impl Search {
    pub fn stop_at_limit(&mut self, from: &Ending) {
        let limit = Ending {
            end: End::Limit,
            ..from.clone()
        };
        self.outcome.add(Problem::Ending, limit);
    }

    fn unannounced(&self) -> Option<&Ending> {
        // A path that wakes goes out to no further caller, so one that does may have passed it by.
        let is_beside = |quiet: &Ending, other: &Ending| {
            other.at == quiet.at || other.path.trail.left.len() < quiet.path.trail.left.len()
        };
        let woken = self.survivors.iter().filter(|it| it.path.state.has_woken);
        (self.survivors.iter()).find(|it| !woken.clone().any(|other| is_beside(it, other)))
    }

    /// What ends the objects in one place says nothing of those that a path leaves in another.
    fn is_unserved(&self, ending: &Ending) -> bool {
        let stores = &ending.path.state.stores;
        !stores.is_empty() && !stores.iter().any(|store| self.served.contains(&store.name))
    }
}

impl Solver<'_> {
    /// `first` gives the endings of the first leg, with generic functions read or not. They are
    /// read only if the proof is open without them.
    pub(super) fn while_zero(&mut self, first: &dyn Fn(&mut Self, bool) -> Vec<Ending>) -> Outcome {
        self.begin(1);
        let endings = first(self, false);
        let was_hurried = self.is_hurried;
        let quick = self.search(endings);
        self.is_hurried = was_hurried;
        let skipped_code = |fault: &Fault| fault.ending.path.trail.has(Note::Generic);
        if was_hurried
            || !quick.faults.iter().all(skipped_code)
            || quick.worst().is_none_or(|fault| fault.is_certain)
        {
            return quick;
        }
        self.begin(6);
        let endings = first(self, true);
        let thorough = self.search(endings);
        self.is_hurried = was_hurried;
        let gave_up = thorough
            .faults
            .iter()
            .any(|fault| fault.ending.end == End::Limit);
        if gave_up { quick } else { thorough }
    }

    fn search(&mut self, endings: Vec<Ending>) -> Outcome {
        let mut search = Search::default();
        search
            .pending
            .extend(endings.into_iter().rev().map(|ending| (Leg::First, ending)));
        self.drain(&mut search);
        if self.goal == Goal::UnawaitedFree
            || (self.goal == Goal::AnyFree && search.outcome.is_freed())
        {
            return search.outcome;
        }
        // An object in a pool has its flags changed for its next use.
        let is_flagged = |it: &&Ending| it.path.state.flag.is_some() && !search.reader_sets;
        let flagged = search.stored.iter().find(is_flagged).cloned();
        if let Some(parked) = flagged.filter(|_| self.goal.is_proof()) {
            self.resume_reclaimers(&parked, &mut search);
            self.drain(&mut search);
        }
        if let Some(step) = search.reclaimed.take().filter(|_| !search.reader_sets) {
            search.outcome.add(Problem::Reclaimed, step);
        }
        // If nothing takes it from there to end it, it is only an object that lives on.
        let is_taken = search.reader_sets || search.reader_frees;
        let lives_on = |it: &&Ending| {
            it.path.state.count == Count::Dead && (!is_taken || search.is_unserved(it))
        };
        let dead: Vec<Ending> = search.stored.iter().filter(lives_on).cloned().collect();
        search.survivors.extend(dead);
        let is_sent_on = |it: &Ending| {
            let state = &it.path.state;
            state.count != Count::Dead || state.is_unlinked || state.has_woken || state.has_queued
        };
        // An object in a pool is about to become another one, so no table can still have it.
        if !search.reader_sets && !search.stored.iter().any(is_sent_on) {
            let rested = search.outcome.rested.take();
            search.outcome.rested = rested.or(search.stored.first().cloned());
        }
        // A pointer can be read back in more ways than are followed, so only a set shows that
        // the readers that were found are the ones that matter.
        let has_ended =
            search.reader_sets || (search.reader_frees && !search.outcome.sets.is_empty());
        let is_unset = |it: &&Ending| {
            let state = &it.path.state;
            state.count == Count::Unset
                && state
                    .stores
                    .iter()
                    .any(|it| it.route.contains(&Step::Deref))
        };
        let mut unset = search.stored.iter().filter(is_unset);
        if let Some(unset) = unset.find(|it| !has_ended || search.is_unserved(it)) {
            search.outcome.add(Problem::Ending, unset.clone());
        }
        let survivors = std::mem::take(&mut search.survivors);
        search.survivors = survivors
            .into_iter()
            .filter(|it| !self.is_claimed_by_flag(it, &mut search.outcome))
            .collect();
        if let Some(survivor) = search.survivors.first().cloned() {
            let unwoken = search
                .survivors
                .iter()
                .find(|it| !it.path.state.has_woken)
                .cloned();
            let mut woken: Vec<Option<Name>> = search
                .survivors
                .iter()
                .map(|it| it.path.state.woke)
                .collect();
            woken.sort();
            woken.dedup();
            let mut is_awaited = true;
            for member in woken {
                is_awaited &= self.resume_waiters(&survivor, member, &mut search);
            }
            if !is_awaited {
                search
                    .outcome
                    .add(Problem::Ending, unwoken.unwrap_or(survivor));
            } else {
                search.outcome.has_wake_up =
                    search.survivors.iter().any(|it| it.path.state.has_woken);
                search.outcome.unannounced = search.unannounced().cloned();
            }
            self.drain(&mut search);
        }
        // The code may know in which order its readers come, and which of them has a reference.
        let is_whole = search
            .outcome
            .faults
            .iter()
            .all(|fault| fault.ending.end != End::Limit);
        for fault in &mut search.outcome.faults {
            let path = &fault.ending.path;
            if path.state.count == Count::Unset && path.trail.has(Note::Found) {
                fault.is_certain &=
                    is_whole && !search.reader_sets && matches!(fault.ending.end, End::Raised(_));
            }
            // The path may take an element for the object only after that element has been set.
            fault.is_certain &= !(path.state.count == Count::Unset
                && path.trail.has(Note::Taken)
                && search.reader_sets);
            // A member that chains the dead objects may chain the live ones too.
            fault.is_certain &=
                !(search.reader_frees && matches!(fault.ending.end, End::Lowered(_)));
        }
        search.outcome
    }

    fn drain(&mut self, search: &mut Search) {
        while let Some((leg, ending)) = search.pending.pop() {
            if !search.outcome.faults.is_empty() {
                self.hurry();
            }
            let (state, outcome) = (&ending.path.state, &mut search.outcome);
            outcome.is_handed_on |=
                state.is_handed_on || state.has_woken || !state.stores.is_empty();
            let was_taken = leg == Leg::Reader || ending.path.trail.has(Note::Taken);
            if let Some(link) = state
                .link
                .filter(|link| state.count == Count::Dead && !search.links.contains(link))
                .filter(|_| self.goal.is_proof())
            {
                search.links.push(link);
                self.resume_unlinkers(&ending, link, search);
            }
            let (outcome, trail) = (&mut search.outcome, &ending.path.trail);
            let is_ended = matches!(ending.end, End::Freed | End::Set(_));
            if is_ended && !outcome.ends.contains(&ending.at) {
                outcome.ends.push(ending.at);
            }
            if ending.end == End::Freed || (leg == Leg::First && !state.stores.is_empty()) {
                outcome.climbed.extend(&trail.left);
            }
            if is_ended
                && leg == Leg::Reader
                && (trail.has(Note::Unlisted) || trail.has(Note::Read))
            {
                outcome.rested.get_or_insert_with(|| ending.clone());
            }
            match (ending.end, state.count) {
                // Where it has been taken from a pool, the path on which it stays there finds the gets.
                (End::Set(_), Count::Unset)
                    if state.is_public && leg == Leg::First && !was_taken =>
                {
                    outcome.add(Problem::SetLate, ending);
                }
                (End::Set(site), _) => {
                    outcome.sets.extend(site);
                    search.reader_sets |= was_taken;
                    outcome.is_pooled |= was_taken;
                }
                // One that is still stored when it is freed at once has failed to get in there.
                (End::Freed, Count::Unset)
                    if leg == Leg::First
                        && trail.has(Note::Shared)
                        && (state.stores.is_empty() || trail.has(Note::Drained)) =>
                {
                    outcome.add(Problem::NeverSet, ending);
                }
                (End::Freed, _) => {
                    // A waiter's own wait is no second look.
                    let waits_again =
                        trail.has(Note::Waited) && leg == Leg::First && !state.has_woken;
                    // Nor is a try-get with which it takes its reference back after a timeout.
                    let has_waited =
                        leg == Leg::Waiter || (state.has_woken && trail.has(Note::Drained));
                    let is_tried = trail.has(Note::Tried) && !has_waited;
                    if waits_again || is_tried || trail.has(Note::Tested) {
                        outcome.retested.get_or_insert_with(|| ending.clone());
                    }
                    search.reader_frees |= was_taken;
                    outcome.is_waited_for |= leg == Leg::Waiter;
                    outcome.is_deferred |=
                        leg == Leg::Reader || ending.path.trail.has(Note::Deferred);
                    outcome.frees.push(ending);
                }
                // The wait has shown that no reference is left.
                (End::Lowered(_), Count::Dead) if trail.has(Note::Waited) => {
                    outcome.faults.push(Fault::doubt(ending));
                }
                // Puts match gets, so code that puts again had another reference, or has another object.
                (End::Lowered(_), Count::Dead)
                    if ending.path.facts.is_guess || leg != Leg::Reader => {}
                (End::Listed, _) => search.stored.push(ending),
                (End::Left, _) => self.left(leg, ending, search),
                _ => outcome.add(Problem::Ending, ending),
            }
        }
    }

    fn left(&mut self, leg: Leg, ending: Ending, search: &mut Search) {
        let (path, state) = (&ending.path, &ending.path.state);
        let is_given_back = state.aliases.iter().any(|alias| alias.is_given_back());
        let is_lost = match (state.count, leg) {
            (Count::Unborn, _) => state.is_handed_on || is_given_back,
            (_, Leg::Reader) if !state.stores.is_empty() => {
                is_given_back || (state.count == Count::Unset && state.is_handed_on)
            }
            (Count::Unset, _) => state.is_handed_on || path.reaches_caller(),
            (_, Leg::First) => is_given_back,
            _ => state.stores.is_empty(),
        };
        if is_lost {
            self.hurry();
        }
        for store in &state.stores {
            if !search.stores.contains(&(store.clone(), state.count)) {
                search.stores.push((store.clone(), state.count));
                self.resume_readers(&ending, store, search);
            }
        }
        match (is_lost, state.count, state.stores.is_empty()) {
            (true, ..) => search.outcome.add(Problem::Ending, ending),
            (_, Count::Dead, true) => search.survivors.push(ending),
            (_, Count::Unset, true) => drop(search.outcome.dropped.get_or_insert(ending)),
            (_, _, false) if leg == Leg::First => search.stored.push(ending),
            _ => {}
        }
    }

    /// Where a use runs, each with its counter.
    pub(super) fn counters_at(&self, site: SiteId) -> Vec<(Position, Place)> {
        let counter =
            |&position: &Position| match &self.code.body(position.body).point(position.point).op {
                Op::Count { counter, .. } => Some((position, counter.clone())),
                _ => None,
            };
        self.code
            .positions(site)
            .calls
            .iter()
            .filter_map(counter)
            .collect()
    }
}
