//! Death: after a last put, nothing raises or lowers the count until it is set again.
//!
//! ```c
//! if (atomic_dec_and_test(&o->users))
//!         power_off(o);
//! ```

use super::body::{At, BodyId, Op, SiteId};
use super::code::Position;
use super::follow::Climb;
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Frame, Goal, Run, Solver};
use super::state::{Count, Held, State};
use super::zero::{Fault, Outcome, Problem};
use super::zero_test::USE_TRY_GET;
use crate::judge::Proof;
use crate::model::{HazardCode, Operation};
use rustc_hash::{FxHashMap, FxHashSet};

/// What follows one last put.
pub struct Death {
    pub site: SiteId,
    pub at: At,
    pub(super) position: Position,
    /// As it is just after the put.
    pub(super) path: Path,
    pub(super) outcome: Outcome,
}

impl Death {
    /// The call after the put that leads to a free.
    pub fn release(&self) -> Option<At> {
        let freed = self.outcome.frees.first()?;
        let leads = |step: &&(At, Note)| {
            matches!(
                step.1,
                Note::Called | Note::Deferred | Note::Woke | Note::Stored
            )
        };
        Some(
            freed
                .path
                .trail
                .steps
                .iter()
                .find(leads)
                .map_or(freed.at, |step| step.0),
        )
    }

    pub fn is_waited_for(&self) -> bool {
        self.outcome.is_waited_for
    }

    /// It may signal a waiter, or leave that to code that was not read.
    pub fn wakes(&self) -> bool {
        self.outcome.is_waited_for || !self.always_frees()
    }

    /// The object is gone when the put's caller goes on.
    pub fn frees_at_once(&self) -> bool {
        self.always_frees() && !self.is_waited_for() && !self.outcome.is_deferred
    }

    /// Every path ends in a free.
    pub fn always_frees(&self) -> bool {
        self.outcome.faults.is_empty() && self.outcome.sets.is_empty()
    }

    /// The sets that bring the object back.
    pub fn sets(&self) -> &[SiteId] {
        &self.outcome.sets
    }

    /// The object waits in a pool for its next use.
    pub fn is_pooled(&self) -> bool {
        self.outcome.is_pooled
    }

    /// The object is put somewhere, and not freed from there.
    pub fn is_parked(&self) -> bool {
        (self.outcome.faults.iter()).any(|fault| !fault.ending.path.state.stores.is_empty())
    }

    /// Nothing is done that could end the object, here or elsewhere.
    pub fn only_rests(&self) -> bool {
        let rests = |fault: &Fault| {
            fault.problem == Problem::Ending
                && fault.ending.end == End::Left
                && !fault.ending.path.trail.has(Note::Returned)
                && fault.ending.path.result() == Signs::ANY
                && fault.ending.path.reaches_caller()
        };
        let outcome = &self.outcome;
        !outcome.is_freed()
            && outcome.sets.is_empty()
            && !outcome.is_handed_on
            && !outcome.faults.is_empty()
            && outcome.faults.iter().all(rests)
    }
}

/// Where another last put frees or wakes, one that does neither may only let its object rest.
fn doubt_unannounced(deaths: &mut [Death]) {
    let waits = deaths.iter().flat_map(|it| &it.outcome.waits);
    let waiters: FxHashSet<BodyId> = waits.map(|it| it.body).collect();
    let frees_alone = |death: &Death| {
        !waiters.contains(&death.position.body)
            && (death.outcome.frees.iter()).any(|it| !it.path.trail.has(Note::Waited))
    };
    if deaths
        .iter()
        .any(|it| frees_alone(it) || it.outcome.has_wake_up)
    {
        for Death { outcome, .. } in deaths {
            (outcome.faults).extend(outcome.unannounced.take().map(Fault::doubt));
        }
    }
}

impl Solver<'_> {
    pub fn deaths(&mut self) -> Vec<Death> {
        let mut deaths = Vec::new();
        self.is_hurried = !self.goal.is_proof();
        let goal = self.goal;
        'sites: for site in self.sites_where(|it| it.detects_last() && goal != Goal::Nothing) {
            for (position, counter) in self.counters_at(site) {
                let body = self.code.body(position.body);
                let point = body.point(position.point);
                let mut put = Path::on(&counter, Count::Dead)
                    .with_outcome(site, Signs::ONE)
                    .noting(point.at, Note::LastPut);
                self.begin(10);
                self.widen(position, &mut put.state);
                if goal.is_proof() {
                    for (place, value) in self.early_values_at(position) {
                        put.facts.set(place, value);
                    }
                }
                let outcome = self.while_zero(&|solver, is_thorough| {
                    let mut path = put.clone();
                    path.state.is_thorough = is_thorough;
                    solver.follow_last_put(position, path, Climb::IfTold)
                });
                self.is_hurried |= !outcome.faults.is_empty();
                let is_freed = outcome.is_freed();
                deaths.push(Death {
                    site,
                    at: point.at,
                    position,
                    path: put,
                    outcome,
                });
                if !goal.is_proof() && (is_freed || deaths.len() == 4) {
                    break 'sites;
                }
            }
        }
        self.is_hurried = false;
        if goal.is_proof() {
            doubt_unannounced(&mut deaths);
        }
        deaths
    }

    /// Runs the release function of a `kref`, and then the code after the put.
    pub(super) fn follow_last_put(
        &mut self,
        put: Position,
        path: Path,
        climb: Climb,
    ) -> Vec<Ending> {
        let (body, mut run) = (self.code.body(put.body), Run::default());
        let point = body.point(put.point);
        let paths = match &point.op {
            Op::Count {
                counter,
                release: Some(release),
                ..
            } => {
                let frame = Frame {
                    id: put.body,
                    body: &body,
                };
                self.release(frame, point.at, counter, release, path, &mut run)
            }
            _ => vec![path],
        };
        if let Some(next) = self.after(put) {
            run.endings.extend(self.follow(next, paths, climb));
        }
        run.endings
    }

    /// It needs to know which gets are taken back, so the plain puts come first.
    pub fn death_proofs(&mut self, deaths: &[Death]) -> Vec<Proof> {
        let mut proofs = Vec::new();
        let (has_get, mut gets_are_held) = (self.has(Operation::Get), None);
        let has_waiter = deaths.iter().any(|it| !it.outcome.waits.is_empty());
        // A put's own function may be the only one that waits.
        let mut frees = deaths.iter().flat_map(|it| &it.outcome.frees);
        self.has_waiter = has_waiter || frees.any(|it| it.path.trail.has(Note::Waited));
        let mut gets_before_flags = FxHashMap::default();
        for death in deaths {
            let Some(fault) = death.outcome.worst() else {
                if has_get {
                    // Where other puts wake it, a wait for 0 after this one is that waiter's own.
                    let retested = (death.outcome.retested.clone())
                        .filter(|it| {
                            it.path.trail.has(Note::Tested)
                                || it.path.trail.has(Note::Tried)
                                || !has_waiter
                        })
                        .filter(|_| !*gets_are_held.get_or_insert_with(|| self.gets_are_held()));
                    let fault = (self.revival(death))
                        .or(retested.map(Fault::doubt))
                        .or_else(|| self.late_get(death));
                    let proof = fault.map(|fault| self.death_proof(death, &fault));
                    let proof = proof.or_else(|| {
                        let waits = &death.outcome.waits;
                        let known = gets_before_flags.entry(waits);
                        known.or_insert_with(|| self.get_before_flag(waits)).clone()
                    });
                    let proof = proof.or_else(|| self.get_in_release(death));
                    proofs.extend(proof.or_else(|| self.wait_for_borrower(death)));
                }
                continue;
            };
            // An object that lives on at 0 is harmless if no plain get can be the next to find it.
            let is_harmless = !fault.is_certain
                && (!has_get
                    || self.is_never_last(death.site)
                    || *gets_are_held.get_or_insert_with(|| self.gets_are_held()));
            if !is_harmless {
                self.hurry();
                let revival = (!fault.is_certain).then(|| self.revival(death)).flatten();
                proofs.push(self.death_proof(death, revival.as_ref().unwrap_or(fault)));
            }
        }
        if has_get && proofs.is_empty() {
            let lost = self.lost_waiter(deaths);
            proofs.extend(lost.filter(|_| !self.gets_are_held()));
        }
        let rests = |death: &Death| {
            death
                .outcome
                .faults
                .iter()
                .any(|it| it.ending.end == End::Left)
        };
        // A second set may be how a resting object is brought back.
        let is_set_once =
            self.sites_where(|it| it == Operation::Set).len() < 2 || !self.has(Operation::TryGet);
        let may_rest = is_set_once && !proofs.is_empty() && deaths.iter().any(rests);
        for site in self.sites_where(|operation| operation == Operation::Read) {
            proofs.extend(has_get.then(|| self.zero_test(site, may_rest)).flatten());
        }
        // A get from 0 that only a waiter would see, or that is taken back, is no use after free.
        let takes_back = self.has_waiter || !self.undoers.is_empty();
        for site in self.sites_where(|it| it == Operation::TryGet && has_get && takes_back) {
            proofs.extend(self.zero_test(site, false));
        }
        proofs
    }

    /// Whether each plain get is made by code that is seen to hold a reference.
    fn gets_are_held(&mut self) -> bool {
        let gets = self.sites_where(|operation| operation == Operation::Get);
        (gets.into_iter()).all(|get| self.holds_at(get, |held| held.references > 0))
    }

    /// Once other code has the object, any of the references may be that code's.
    fn is_never_last(&mut self, put: SiteId) -> bool {
        self.sites[put].amount == crate::judge::Amount::Exactly(1)
            && self.holds_at(put, |held| held.references > 1 && held.is_exact)
    }

    fn holds_at(&mut self, site: SiteId, is_enough: fn(Held) -> bool) -> bool {
        self.begin(4);
        let holds = |path: &Path| matches!(path.state.count, Count::Held(held) if is_enough(held) && !held.is_assumed);
        let starts = self.counters_at(site);
        (starts.iter()).all(|(position, counter)| {
            self.arrivals(
                *position,
                counter,
                &State::counting(),
                super::history::Depth::WHOLE,
            )
            .is_ok_and(|paths| paths.iter().all(holds))
        })
    }

    fn death_proof(&self, death: &Death, fault: &Fault) -> Proof {
        let (ending, trail) = (&fault.ending, &fault.ending.path.trail);
        let last = |wanted: fn(Note) -> bool| {
            trail
                .steps
                .iter()
                .rev()
                .find(|step| wanted(step.1))
                .copied()
        };
        let trace = match (fault.problem, ending.end) {
            (Problem::Ending, End::Raised(_)) => {
                let is = if fault.is_certain { "is" } else { "may be" };
                let message = format!("the count {is} raised from 0 here, after its last put");
                (self.trace(HazardCode::Revived, ending.at, message, trail))
                    .advice("use refcount_set() where nothing else can reach the object, or else refcount_inc_not_zero()")
            }
            (Problem::Ending, End::Lowered(_)) => self.trace(
                HazardCode::Revived,
                ending.at,
                "this put finds 0, after the last one".to_owned(),
                trail,
            ),
            (Problem::Reclaimed, _) => {
                let message = "this may take the object back after its last put, and so the increment before it may find 0";
                (self.trace(HazardCode::Revived, ending.at, message.to_owned(), trail))
                    .advice(USE_TRY_GET)
            }
            (Problem::Borrowed, _) => {
                let message = "only a lock keeps the object alive at this increment, and other puts do not wait for it, so the plain decrement that follows may be the last";
                (self.trace(HazardCode::DecToZero, ending.at, message.to_owned(), trail))
                    .advice("drop this reference with the usual put, after the unlock")
            }
            (Problem::Bystander, _) => {
                let message = "the last put only wakes this waiter, which is not seen to have held a reference; until it waits, the count may be raised from 0";
                self.trace(HazardCode::UsageCount, ending.at, message.to_owned(), trail)
            }
            (Problem::Ending, End::Left | End::Listed | End::Freed) => {
                // A free is in doubt only for the read before it.
                let cause = match ending.end {
                    End::Freed => last(|note| note == Note::Read),
                    _ => last(|note| {
                        matches!(note, Note::Read | Note::Unseen(..) | Note::Unresolved)
                    }),
                };
                match cause {
                    Some((read, Note::Read)) => {
                        let message = "the count is read again after its last put, as if it could have been raised";
                        self.trace(HazardCode::Revived, read, message.to_owned(), trail)
                            .advice(USE_TRY_GET)
                    }
                    unread => {
                        let message = match death.outcome.frees.first() {
                            Some(_) => {
                                "on some path the object outlives this last put, and a plain increment could then find 0"
                            }
                            None => {
                                "nothing after this last put is seen to free the object, so a plain increment could find 0"
                            }
                        };
                        let trace =
                            self.trace(HazardCode::UsageCount, death.at, message.to_owned(), trail);
                        match unread {
                            Some((_, Note::Unseen(name, index))) => trace.advice(self.row_advice(
                                name,
                                index,
                                "frees",
                                "frees the object",
                            )),
                            _ => trace.advice(
                                "check that nothing takes a reference once the count has reached 0",
                            ),
                        }
                    }
                }
            }
            _ => return self.stopped(HazardCode::UsageCount, fault, "after a last put"),
        };
        if fault.is_certain {
            Proof::Fails(trace)
        } else {
            Proof::Unknown(trace)
        }
    }
}
