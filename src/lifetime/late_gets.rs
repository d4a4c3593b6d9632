//! Gets that come after the last put, in code that is correct with an atomic.
//!
//! If every last put ends the object, a plain get holds a reference, unless the code can take the
//! get back in time: with a plain put, or with one whose release may run twice, as a wake-up may.
//!
//! ```c
//! obj_put(o);
//! list_del(&o->node);
//! wait_event(o->idle, !atomic_read(&o->refs));
//! ```

use super::accesses::{Found, Next, Range, Search, search_after};
use super::body::{At, Name, Op, Operand, Place, Point, Root, SiteId, Step};
use super::code::{Code, Position};
use super::death::Death;
use super::earlier::search_back;
use super::follow::Climb;
use super::locks::locks_at;
use super::openings::Exposure;
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::{Locking, Mark, Withdrawal, Withdrawn};
use super::zero::{Fault, Problem};
use super::zero_test::USE_TRY_GET;
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;

impl Path {
    /// The path on which this step is what stops others from finding an object that is already at 0.
    pub(super) fn withdrawing(&self, at: At, how: Withdrawal) -> Option<Self> {
        (self.state.seeks_late_gets && self.state.withdrawn.is_none()).then(|| {
            let mut path = self.clone().noting(at, Note::Withdrawn);
            path.state.withdrawn = Some(Withdrawn {
                how,
                is_queued: self.state.link.is_some(),
                locking: match (self.state.has_lock_gap, self.state.locks) {
                    (true, _) => Locking::Dropped,
                    (_, 0) => Locking::Same,
                    _ => Locking::Nested,
                },
            });
            path
        })
    }

    /// What is closed between a put and its wait lets in gets that the wait then outlasts.
    pub(super) fn begin_wait(&mut self) {
        if let Some(Withdrawn { how, .. }) = &mut self.state.withdrawn {
            *how = match *how {
                Withdrawal::Flag(name) => Withdrawal::Store(name),
                Withdrawal::Lock(name) => Withdrawal::AwaitedLock(name),
                Withdrawal::Callbacks | Withdrawal::OtherCall => Withdrawal::AwaitedCallbacks,
                other => other,
            };
        }
    }

    /// The path on which a step's store is what closes the object, as it is before that step.
    pub(super) fn withdrawing_store(&self, code: &dyn Code, step: &Point) -> Option<Self> {
        let (state, to) = (&self.state, step.op.stored_place()?);
        let (name, _) = to.last_name().filter(|_| to.is_memory())?;
        let is_own = state.has(to, Mark::Object);
        let empties_slot = matches!(&step.op, Op::Assign(_, value)
            if self.signs(value) == Signs::ZERO && !is_own && code.may_point_to_object(name));
        let is_constant =
            matches!(step.op, Op::Assign(_, Operand::Number(signs)) if signs != Signs::ANY);
        let how = if empties_slot || state.is_pointer(&Operand::Copy(to.clone())) {
            Withdrawal::Store(name)
        } else if is_own || to.steps.is_empty() || is_constant {
            Withdrawal::Flag(name)
        } else {
            return None;
        };
        let mut path = self.withdrawing(step.at, how)?;
        // The slot may be the object's last name here, and the walk must still see an unlock.
        let stand_in = Place::from(Root::Outcome(SiteId::MAX)).then(&[Step::Deref]);
        path.state.add(stand_in, Mark::Object);
        Some(path)
    }
}

impl Solver<'_> {
    pub(super) fn late_get(&mut self, death: &Death) -> Option<Fault> {
        let (outcome, undoes) = (&death.outcome, !self.undoers.is_empty());
        let is_awaited = !outcome.waits.is_empty();
        let takes_back = self.has_waiter || outcome.is_claimed || undoes;
        if !takes_back && !outcome.frees_later() {
            return None;
        }
        let mut path = death.path.clone();
        (path.state.stays_near, path.state.seeks_late_gets) = (true, true);
        // A put that only wakes a waiter leaves the object to its own callers too.
        let climb = if is_awaited {
            Climb::Always
        } else {
            Climb::IfTold
        };
        self.begin(if takes_back { 1 } else { 10 });
        let endings = self.follow_last_put(death.position, path, climb);
        let has_waited =
            |it: &Ending| it.path.trail.has(Note::Waited) || it.path.trail.has(Note::Drained);
        self.has_reached_wait |= endings.iter().any(has_waited);
        let by_caller = endings.iter().find(|ending| match ending.end {
            End::Raised(get) if takes_back => self
                .unheld_get(get, true, &|_, path| path.state.has_put())
                .is_some(),
            end => end == End::Limit && takes_back,
        });
        if let Some(ending) = by_caller {
            return Some(Fault::doubt(ending.clone()));
        }
        let mut exposures = self.withdrawals(death, &endings, takes_back);
        if takes_back && !self.has_waiter {
            // For the gets that nothing takes back.
            exposures.extend(self.withdrawals(death, &endings, false));
        }
        let may_pin = |&body| self.code.body(body).has(Effect::Unpins);
        let lookups = [
            (Exposure::Claimed, outcome.is_claimed),
            (Exposure::Pooled, undoes && !outcome.sets.is_empty()),
            (Exposure::Lingering, takes_back && outcome.frees_later()),
            (Exposure::Pinned, self.undoers.iter().any(may_pin)),
            (
                Exposure::Borrowed,
                undoes && self.locks_only_for_last(death),
            ),
        ];
        exposures.extend(
            lookups
                .iter()
                .filter(|it| it.1)
                .map(|it| (it.0, &death.path)),
        );
        let (exposure, get) = self.exposed_get(&exposures)?;
        let mut fault = Fault::doubt(get);
        if exposure == Exposure::Borrowed && matches!(fault.ending.end, End::Raised(_)) {
            fault.problem = Problem::Borrowed;
        }
        Some(fault)
    }

    /// The steps after a last put before which a get may come, and be taken back.
    fn withdrawals<'e>(
        &mut self,
        death: &Death,
        endings: &'e [Ending],
        takes_back: bool,
    ) -> Vec<(Exposure, &'e Path)> {
        let is_locked = takes_back
            && endings.iter().any(|it| it.path.state.withdrawn.is_some())
            && self.is_under_lock(death);
        let is_deferred = death.outcome.frees_later();
        let has_callback = self.has_waiter || !self.undoers.is_empty();
        let withdrawal = |ending: &'e Ending| {
            let withdrawn @ Withdrawn {
                how,
                is_queued,
                locking,
            } = ending.path.state.withdrawn?;
            let is_open = takes_back && !(is_locked && withdrawn.is_covered_by_lock());
            let exposure = match (how, is_queued) {
                (Withdrawal::Flag(_) | Withdrawal::OtherCall, _) => return None,
                (Withdrawal::Callbacks, _) if !has_callback => return None,
                (Withdrawal::Callbacks, _) if self.has_waiter && !is_teardown(ending) => {
                    return None;
                }
                (how @ Withdrawal::Callbacks, _) => Exposure::Withdrawn(how),
                (how, _) if is_locked && locking == Locking::Nested => {
                    Exposure::Nested(how, death.position)
                }
                (how, _) if is_open => Exposure::Withdrawn(how),
                (Withdrawal::Lock(_) | Withdrawal::AwaitedLock(_), _) => return None,
                (how, true) => Exposure::Queued(how),
                (Withdrawal::Store(slot), _) if is_deferred => Exposure::Emptied(Some(slot)),
                (Withdrawal::Entry(_), _) if is_deferred => Exposure::Emptied(None),
                (_, false) => return None,
            };
            Some((exposure, &ending.path))
        };
        // Code that puts again had another reference.
        let last = endings
            .iter()
            .filter(|it| !matches!(it.end, End::Lowered(_)));
        last.filter_map(withdrawal).collect()
    }

    /// What a waiter does after its put is unknown if no search came from there to its wait.
    pub(super) fn lost_waiter(&self, deaths: &[Death]) -> Option<Proof> {
        let mut waits = deaths.iter().flat_map(|it| &it.outcome.waits);
        // `if (!dec_and_test()) wait();` does not wait after a last put.
        let is_beside_put = |wait: &Position| deaths.iter().any(|it| it.position.body == wait.body);
        let wait = waits.find(|it| !self.has_reached_wait && !is_beside_put(it))?;
        let message = "the object could not be followed from a put to this wait, and may still be open to increments between the two";
        let place = self.code.locate(self.code.at(*wait));
        Some(Proof::Unknown(Trace::new(
            HazardCode::Revived,
            place,
            message,
        )))
    }

    /// Whether the count reaches 0 under a lock, which may keep lookups out until the release is done.
    fn is_under_lock(&self, death: &Death) -> bool {
        death.outcome.waits.is_empty()
            && (self.sites[death.site].operation == Some(Operation::PutAndLock)
                || !locks_at(self.code, death.position).is_empty())
    }

    /// Whether that lock keeps the count above 0, and yet lets other puts lower it.
    fn locks_only_for_last(&self, death: &Death) -> bool {
        let lowers = |it| matches!(it, Operation::PutAndLock | Operation::PutUnlessLast);
        self.is_under_lock(death) && !self.sites_where(lowers).is_empty()
    }

    /// A wait for 0 that only a last put leads to can be for nothing but a get that came after it.
    pub(super) fn wait_for_borrower(&self, death: &Death) -> Option<Proof> {
        if self.zero_waits.is_empty() {
            return None;
        }
        let code = self.code;
        let visit = |op: &Op, _| match *op {
            Op::Count { site, .. } if self.zero_waits.contains(&site) => Next::Found,
            Op::Count { .. } => Next::Stop,
            _ => Next::Go,
        };
        let range = Range {
            callers: &|body| match code.body(body).is_short {
                true => code.near_callers(body).uncut(),
                false => Some(Vec::new()),
            },
            callees: &|function, caller| code.near_callees(function, caller),
            fenced: &[],
        };
        let wait_after =
            |outcome| search_after(code, death.position, outcome, range, &visit).found();
        let wait = wait_after(Signs::ONE).filter(|_| wait_after(Signs::ZERO).is_none())?;
        let message =
            "only a last put leads to this wait for 0, as if the count could be raised after it";
        let trace = Trace::new(
            HazardCode::Revived,
            code.locate(code.at(wait.position)),
            message,
        );
        Some(Proof::Unknown(
            trace
                .step(code.locate(death.at), "the last put")
                .advice(USE_TRY_GET),
        ))
    }

    /// A get that comes first, and only then tests a flag that the waiter sets, expects to be too late.
    pub(super) fn get_before_flag(&self, waits: &[Position]) -> Option<Proof> {
        let code = self.code;
        let flags: Vec<Name> = waits
            .iter()
            .flat_map(|&it| flags_before(code, it))
            .collect();
        let range = Range {
            callers: &|body| code.near_callers(body).uncut(),
            callees: &|function, caller| code.near_callees(function, caller),
            fenced: &[],
        };
        let visit = |op: &Op, Found { position, .. }| {
            let is_test = match op {
                Op::Assign(to, _) => !to.is_memory() && code.body(position.body).may_test(to.root),
                Op::Call { .. } => op.effect() == Some(Effect::Reads),
                _ => true,
            };
            let is_flag = |name| flags.iter().any(|&it| code.is_same_member(it, name));
            match (op, op.effect()) {
                _ if is_test && op.loads().into_iter().any(is_flag) => Next::Found,
                _ if !range.callees_at(op, position).is_empty() => Next::Go,
                (&Op::Count { site, .. }, _) if self.sites[site].is_reported => Next::Go,
                (Op::Count { .. }, _) | (Op::Call { .. }, None | Some(Effect::Unlocks)) => {
                    Next::Stop
                }
                _ => Next::Go,
            }
        };
        let place = |step| code.locate(code.at(step));
        let gets = self.sites_where(|it| it == Operation::Get && !flags.is_empty());
        // A waiter's own get is not one that it shuts out.
        let is_other = |(get, _): &(Position, Place)| waits.iter().any(|it| it.body != get.body);
        let mut steps = (gets.into_iter().flat_map(|get| self.counters_at(get))).filter(is_other);
        let trace = steps.find_map(|(get, _)| {
            let trace = |message| Trace::new(HazardCode::Revived, place(get), message);
            match search_after(code, get, Signs::ANY, range, &visit) {
                Search::Nothing => None,
                Search::Stopped => Some(trace("not all the callers of this increment could be followed, and one may expect it to find 0")),
                Search::Found(test) => Some(
                    trace("this increment comes before the test of a flag that the waiter sets, so it may find 0")
                        .step(place(test.position), "the test")
                        .step(place(waits[0]), "the wait"),
                ),
            }
        })?;
        Some(Proof::Unknown(trace.advice(USE_TRY_GET)))
    }
}

/// Other code that uses the object after its put has another reference.
fn is_teardown(ending: &Ending) -> bool {
    let trail = &ending.path.trail;
    ending.end != End::Left || trail.has(Note::Drained) || trail.has(Note::Waited)
}

/// What is given a constant on the way to a wait, and the globals and own members that change.
fn flags_before(code: &dyn Code, wait: Position) -> Vec<Name> {
    let range = Range {
        callers: &|body| match body == wait.body || code.body(body).is_short {
            true => code.near_callers(body).uncut(),
            false => Some(Vec::new()),
        },
        callees: &|function, caller| {
            let mut all = code.near_callees(function, caller);
            all.retain(|&it| caller == wait.body || code.body(it).is_short);
            all
        },
        fenced: &[],
    };
    let stores = search_back(code, wait, range, &|_, _| Next::Found)
        .steps
        .into_iter();
    let flag = |step: Position| {
        let body = code.body(step.body);
        let op = &body.point(step.point).op;
        let is_constant = matches!(op, Op::Assign(_, Operand::Number(_)) | Op::Call { .. });
        op.store().filter(|&it| is_constant || code.is_own_data(it))
    };
    stores.filter_map(flag).collect()
}
