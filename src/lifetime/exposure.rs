//! Finds the plain gets that come to an object at 0 through one of its openings.

use super::accesses::{Found, Next, Range, Search, search_after};
use super::body::{BodyId, Callee, Name, Op, Operand, Place, Root, SiteId, Step};
use super::code::{Code, Effort, Position, Target};
use super::contexts::Stop;
use super::earlier::search_before;
use super::helpers::with_short_callers;
use super::locks::{Lock, locks_at, share_lock, taken_before};
use super::openings::{Exposure, Opening};
use super::path::{Note, Path};
use super::plain_put::may_put;
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::{Alias, Count, State, Withdrawal};
use crate::model::Operation;
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::cell::{Cell, RefCell};

/// A path on its way to a plain get for which it has no reference, in one of the get's callers.
struct Finder<'f> {
    code: &'f dyn Code,
    step: Position,
    path: &'f Path,
    /// Its function, or one on the way to the get, takes a get back with a plain put.
    undoes: bool,
    /// The same with a tested put, which only wakes a waiter.
    puts: bool,
    /// A release that runs twice does no harm: it wakes a waiter, or marks a slot as free.
    may_release_twice: bool,
}

impl Finder<'_> {
    fn reaches(&self, opening: &Opening) -> bool {
        let (code, path) = (self.code, self.path);
        let (is_taken, is_real) = (path.trail.has(Note::Taken), !path.facts.is_guess);
        let is_found = matches!(path.state.count, Count::Held(held) if held.is_found);
        let is_global = |it: &Alias| matches!(it.place.root, Root::Global(_)) && !it.is_variable();
        let looks_up = is_taken || path.state.aliases.iter().any(is_global);
        let body = code.body(self.step.body);
        let is_parameter = |it: &Alias| body.is_parameter(it.place.root);
        let is_given = || !path.state.is_found && path.state.aliases.iter().any(is_parameter);
        let finds = || is_found && !is_given();
        let has_no_lock = || self.has_no_lock();
        let is_pinned = || body.has(Effect::Unpins) && has_no_lock();
        // A lookup with no lock stands on a section that may be its caller's.
        let is_pinned_lookup = || (looks_up && has_no_lock()) || (finds() && is_pinned());
        match opening.exposure {
            Exposure::Listed => is_real && (is_taken || self.is_spared_by(opening)),
            Exposure::Static => is_real && self.is_spared_by(opening),
            Exposure::Resting => is_taken || is_found || self.is_spared_by(opening),
            Exposure::Lockless => {
                is_real && (is_taken || self.is_spared_by(opening)) && has_no_lock()
            }
            Exposure::Lingering => looks_up && has_no_lock(),
            Exposure::Emptied(slot) => {
                is_real && finds() && is_pinned() && slot.map_or(is_taken, |it| self.has_loaded(it))
            }
            Exposure::Pinned => self.undoes && is_pinned_lookup(),
            Exposure::Claimed => is_found && (looks_up || self.has_index()),
            Exposure::Pooled => looks_up && self.undoes,
            Exposure::Borrowed => {
                (looks_up || ((finds() || path.state.has_put()) && !has_no_lock())) && self.undoes
            }
            Exposure::Withdrawn(_) | Exposure::Nested(..)
                if !self.may_release_twice && !self.undoes =>
            {
                false
            }
            Exposure::Nested(_, put) if share_lock(code, put, self.step) => false,
            Exposure::Withdrawn(how) | Exposure::Nested(how, _) | Exposure::Queued(how) => {
                match how {
                    Withdrawal::Entry(link) => {
                        let handlers = |it| code.handlers(it, Effort::Full);
                        let own = Target::Body(self.step.body);
                        is_taken || link.is_some_and(|it| handlers(it).contains(&own))
                    }
                    Withdrawal::Store(name) | Withdrawal::Flag(name) => self.has_loaded(name),
                    Withdrawal::Lock(name) | Withdrawal::AwaitedLock(name) => {
                        let is_it = |lock: &Lock| match (lock.name, name) {
                            (Some(a), Some(b)) => code.is_same_member(a, b),
                            (a, b) => a == b,
                        };
                        finds()
                            && (self.undoes || how == Withdrawal::AwaitedLock(name))
                            && [taken_before, locks_at]
                                .iter()
                                .any(|locks| locks(code, self.step).iter().any(is_it))
                    }
                    // Such a call may close the object to lookups as well.
                    Withdrawal::Callbacks
                    | Withdrawal::OtherCall
                    | Withdrawal::AwaitedCallbacks => {
                        let is_taken_back = how == Withdrawal::AwaitedCallbacks || self.undoes;
                        let is_called_back = || {
                            (is_given() || (is_found && has_no_lock()))
                                && (is_taken_back || self.puts)
                                && is_callback(code, self.step.body)
                        };
                        (looks_up && is_taken_back) || is_called_back() || is_pinned_lookup()
                    }
                }
            }
        }
    }

    /// A lock that is taken after the lookup keeps nothing out, unless something is tested under it.
    fn has_no_lock(&self) -> bool {
        let visit = |op: &Op| match (op, op.effect()) {
            (_, Some(Effect::Locks | Effect::LocksShared)) => Next::Stop,
            (Op::Branch { .. }, _) => Next::Found,
            _ => Next::Go,
        };
        let held = locks_at(self.code, self.step).len();
        held == 0
            || (held == usize::from(self.path.state.locks)
                && self.code.body(self.step.body).has(Effect::Pins)
                && search_before(self.code, self.step, &visit).is_empty())
    }

    fn is_spared_by(&self, opening: &Opening) -> bool {
        let is_spared = |alias: &Alias| match alias.place.root {
            Root::Global(name) if alias.is_variable() => {
                opening.spared.contains(&self.code.describe(name.at))
            }
            _ => false,
        };
        self.path.state.aliases.iter().any(is_spared)
    }

    fn has_index(&self) -> bool {
        let body = self.code.body(self.step.body);
        let places = body.points.iter().flat_map(|it| it.op.places());
        (places.flat_map(|it| &it.steps)).any(|it| matches!(it, Step::Index(_)))
    }

    /// Whether its function, or one that it calls, may read a member or global before the get.
    fn has_loaded(&self, name: Name) -> bool {
        let is_it = |it: Name| self.code.is_same_member(it, name);
        let visit = |op: &Op, Found { position, .. }| match op.loads().into_iter().any(is_it) {
            true => Next::Found,
            false if position == self.step => Next::Stop,
            false => Next::Go,
        };
        // What a callee reads from a slot is followed as the object itself.
        let is_slot = self.code.may_point_to_object(name) && !self.code.is_plain_data(name);
        let range = Range {
            callees: &|function, caller| match is_slot {
                true => Vec::new(),
                false => self.code.near_callees(function, caller),
            },
            ..Range::OWN_FUNCTION
        };
        let entry = Position {
            point: 0,
            ..self.step
        };
        !matches!(
            search_after(self.code, entry, Signs::ANY, range, &visit),
            Search::Nothing
        )
    }
}

/// Whether a step's function is among `functions`. It joins them if the step calls one.
fn is_among(code: &dyn Code, step: Position, functions: &mut FxHashSet<BodyId>) -> bool {
    if let Op::Call {
        callee: Callee::Value(_, name),
        ..
    } = code.body(step.body).point(step.point).op
        && (code.targets(name, Effort::Full).iter())
            .filter_map(|it| it.body())
            .any(|it| functions.contains(&it))
    {
        functions.insert(step.body);
    }
    functions.contains(&step.body)
}

/// Whether a function may be run through a pointer, or by one that does little but call it.
fn is_callback(code: &dyn Code, body: BodyId) -> bool {
    (with_short_callers(code, body).into_iter()).any(|it| is_run_by_pointer(code, it))
}

fn is_run_by_pointer(code: &dyn Code, body: BodyId) -> bool {
    let is_by_name = |call: &Position| {
        matches!(
            code.body(call.body).point(call.point).op,
            Op::Call {
                callee: Callee::Value(Operand::Function(_), _),
                ..
            }
        )
    };
    let callers = code.callers(body, Effort::Full);
    !callers.is_complete || callers.is_exported || !callers.calls.iter().all(is_by_name)
}

impl Solver<'_> {
    /// A plain get that finds the object in one of these ways, or else where the search for one
    /// stopped. Each comes with the path from the last put, which the get's trail then follows.
    pub(super) fn exposed_get(
        &mut self,
        exposures: &[(Exposure, &Path)],
    ) -> Option<(Exposure, Ending)> {
        let openings: Vec<Opening> = (exposures.iter())
            .map(|&(exposure, put)| Opening::new(self.code, exposure, put))
            .collect();
        if !self.exposed_gets.contains_key(&openings) {
            let found = self.get_through(&openings);
            self.exposed_gets.insert(openings.clone(), found);
        }
        let (cause, mut found) = self.exposed_gets[&openings].clone()?;
        let (exposure, put) = exposures[cause];
        let later = std::mem::replace(&mut found.path.trail, put.trail.clone());
        found.path.trail.extend(&later);
        Some((exposure, found))
    }

    /// The get, after the index of the opening that it comes through.
    fn get_through(&mut self, openings: &[Opening]) -> Option<(usize, Ending)> {
        if openings.is_empty() {
            return None;
        }
        let decisive = openings.iter().position(|it| it.exposure.decides_proof());
        let cause = Cell::new(decisive.unwrap_or(0));
        let (code, sites, has_waiter) = (self.code, self.sites, self.has_waiter);
        let is_claimed = openings.iter().any(|it| it.exposure == Exposure::Claimed);
        let functions = RefCell::new((self.undoers.clone(), FxHashSet::default()));
        let finds_it = |step: Position, path: &Path| {
            let (undoers, putters) = &mut *functions.borrow_mut();
            if has_waiter && !putters.contains(&step.body) && may_put(code, sites, step) {
                putters.insert(step.body);
            }
            let finder = Finder {
                code,
                step,
                path,
                undoes: is_among(code, step, undoers),
                puts: is_among(code, step, putters),
                may_release_twice: has_waiter || is_claimed,
            };
            let opening = openings.iter().position(|it| finder.reaches(it));
            opening.inspect(|&it| cause.set(it)).is_some()
        };
        let mut gets = self.sites_where(|operation| operation == Operation::Get);
        let is_new = |(step, counter): &(Position, Place)| {
            counter.clone().storage() == Place::from(counter.root).then(&[Step::Deref])
                && code.body(step.body).is_only_allocated(counter.root)
        };
        gets.retain(|&get| !self.counters_at(get).iter().all(is_new));
        let found = gets.into_iter().find_map(|get| {
            (self.unheld_get(get, decisive.is_some(), &finds_it))
                .filter(|it| it.end != End::Limit || decisive.is_some())
        })?;
        Some((cause.get(), found))
    }

    /// A path on which a get has no reference and has not tested for 0, or else where the search
    /// stopped early. Only those count that `is_wanted` accepts.
    pub(super) fn unheld_get(
        &mut self,
        get: SiteId,
        decides_proof: bool,
        is_wanted: &dyn Fn(Position, &Path) -> bool,
    ) -> Option<Ending> {
        let (mut found, mut limit) = (None, None);
        for (position, counter) in self.counters_at(get) {
            let at = self.code.at(position);
            if self.code.body(position.body).has_functions {
                let (end, path) = (End::Unreadable, Path::new(Count::Dead));
                return Some(Ending { end, at, path });
            }
            let check = &mut |_: &mut Self, step: Position, mut paths: Vec<Path>| {
                paths.retain(|path| {
                    matches!(path.state.count, Count::Held(held) if held.references == 0)
                        && !path.trail.has(Note::Read)
                });
                let end = |path| Ending {
                    end: End::Raised(get),
                    at,
                    path,
                };
                found = found.take().or_else(|| {
                    paths
                        .iter()
                        .find(|it| is_wanted(step, it))
                        .cloned()
                        .map(end)
                });
                // Only a path whose object comes from a caller has more to show.
                paths.retain(|path| found.is_none() && path.reaches_caller());
                paths.into_iter().map(end).collect()
            };
            self.begin(if decides_proof { 1 } else { 10 });
            let stopped =
                self.in_contexts(position, &counter, &State::counting(), check, Stop::AtLimit);
            limit = limit.or(stopped.filter(|it| it.end == End::Limit));
        }
        found.or(limit)
    }
}
