//! Death: after a last put, nothing raises or lowers the count until it is set again.
//!
//! ```c
//! if (atomic_dec_and_test(&o->users))
//!         power_off(o);
//! ```

use super::body::{At, Op, Root, Signs, SiteId};
use super::code::Effort;
use super::follow::Climb;
use super::path::{Note, Path};
use super::solver::{End, Ending, Solver};
use super::state::{Alias, Count, State};
use super::zero::{Fault, Outcome, Problem};
use crate::judge::Proof;
use crate::model::{HazardCode, Operation};

const USE_TRY_GET: &str = "take references to an object that may be dying with refcount_inc_not_zero(), and treat failure as not found";

/// What follows one last put.
pub struct Death {
    pub site: SiteId,
    pub at: At,
    outcome: Outcome,
}

impl Death {
    /// The call after the put that leads to a free.
    pub fn release(&self) -> Option<At> {
        let freed = self.outcome.freed.as_ref()?;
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
        outcome.freed.is_none()
            && outcome.sets.is_empty()
            && !outcome.is_handed_on
            && !outcome.faults.is_empty()
            && outcome.faults.iter().all(rests)
    }
}

impl Solver<'_> {
    pub fn deaths(&mut self, effort: Effort) -> Vec<Death> {
        let mut deaths = Vec::new();
        self.is_hurried = effort == Effort::Little;
        'sites: for site in self.sites_where(Operation::detects_last) {
            for (position, counter) in self.counters_at(site) {
                let body = self.code.body(position.body);
                let (point, next) = (body.point(position.point), self.after(position));
                let mut path = Path::on(&counter, Count::Dead)
                    .with_outcome(site, Signs::ONE)
                    .noting(point.at, Note::LastPut);
                self.begin(10);
                self.widen(position, &mut path.state);
                let outcome = self.while_zero(&|solver, is_thorough| {
                    let mut path = path.clone();
                    path.state.is_thorough = is_thorough;
                    let mut run = super::solver::Run::default();
                    let paths = match &point.op {
                        Op::Count {
                            release: Some(release),
                            ..
                        } => {
                            let frame = super::solver::Frame {
                                id: position.body,
                                body: &body,
                            };
                            solver.release(frame, point.at, &counter, release, path, &mut run)
                        }
                        _ => vec![path],
                    };
                    run.endings.extend(
                        next.into_iter()
                            .flat_map(|next| solver.follow(next, paths.clone(), Climb::IfTold)),
                    );
                    run.endings
                });
                self.is_hurried |= !outcome.faults.is_empty();
                deaths.push(Death {
                    site,
                    at: point.at,
                    outcome,
                });
                if effort == Effort::Little && deaths.len() == 4 {
                    break 'sites;
                }
            }
        }
        self.is_hurried = false;
        deaths
    }

    pub fn death_proofs(&mut self, deaths: &[Death]) -> Vec<Proof> {
        let mut proofs = Vec::new();
        let (has_get, mut gets_are_held) = (self.has(Operation::Get), None);
        for death in deaths {
            let Some(fault) = death.outcome.worst() else {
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
        for site in self.sites_where(|operation| operation == Operation::Read) {
            proofs.extend(has_get.then(|| self.zero_test(site)).flatten());
        }
        proofs
    }

    /// A plain get that finds an object where its last put has left it: in a table, from which
    /// the put took nothing, or in a static variable that the put spares by name.
    fn revival(&mut self, death: &Death) -> Option<Fault> {
        let (code, outcome) = (self.code, &death.outcome);
        let survivor = &outcome
            .faults
            .iter()
            .find(|it| (it.problem, it.ending.end) == (Problem::Ending, End::Left))?
            .ending;
        let trail = &survivor.path.trail;
        let stays_listed = !survivor.path.state.is_unlinked
            && (trail.has(Note::Read) || (outcome.freed.is_none() && !outcome.is_handed_on));
        let is_spared = |alias: &Alias| match alias.place.root {
            Root::Global(name) if alias.is_variable() => {
                let tests = trail
                    .steps
                    .iter()
                    .filter(|step| matches!(step.1, Note::Branch(_)));
                tests.into_iter().any(|step| {
                    code.describe(step.0)
                        .ends_with(&format!("&{}", code.describe(name.at)))
                })
            }
            _ => false,
        };
        for get in self.sites_where(|operation| operation == Operation::Get) {
            for (position, counter) in self.counters_at(get) {
                let at = code.body(position.body).point(position.point).at;
                let mut found = None;
                self.begin(20);
                self.in_every_context(
                    position,
                    &counter,
                    &State::counting(),
                    &mut |_, _, paths| {
                        let is_blind = |path: &&Path| {
                            matches!(path.state.count, Count::Held(held) if held.references == 0)
                                && !path.facts.is_guess
                                && !path.trail.has(Note::Read)
                        };
                        let finds_it = |path: &&Path| {
                            (stays_listed && path.trail.has(Note::Taken))
                                || path.state.aliases.iter().any(is_spared)
                        };
                        found =
                            found
                                .take()
                                .or(paths.iter().filter(is_blind).find(finds_it).cloned());
                        // Only a path whose object comes from a caller has more to show.
                        let goes_on = |path: &Path| {
                            found.is_none() && !path.trail.has(Note::Read) && path.reaches_caller()
                        };
                        paths
                            .into_iter()
                            .filter(goes_on)
                            .map(|path| Ending {
                                end: End::Listed,
                                at,
                                path,
                            })
                            .collect()
                    },
                );
                if let Some(mut path) = found {
                    let later = std::mem::replace(&mut path.trail, trail.clone());
                    path.trail.extend(&later);
                    let ending = Ending {
                        end: End::Raised(get),
                        at,
                        path,
                    };
                    return Some(Fault {
                        problem: Problem::Ending,
                        ending,
                        is_certain: true,
                    });
                }
            }
        }
        None
    }

    /// Whether each plain get is made by code that is seen to hold a reference.
    fn gets_are_held(&mut self) -> bool {
        let gets = self.sites_where(|operation| operation == Operation::Get);
        gets.into_iter().all(|get| self.holds_at(get, 1))
    }

    fn is_never_last(&mut self, put: SiteId) -> bool {
        self.sites[put].amount == crate::judge::Amount::Exactly(1) && self.holds_at(put, 2)
    }

    fn holds_at(&mut self, site: SiteId, references: u8) -> bool {
        self.begin(20);
        let holds = |path: &Path| matches!(path.state.count, Count::Held(held) if held.references >= references && !held.is_assumed);
        let starts = self.counters_at(site);
        (starts.iter()).all(|(position, counter)| {
            self.paths_to(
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
            (Problem::Bystander, _) => {
                let message = "the last put only wakes this waiter, which is not seen to have held a reference; until it waits, the count may be raised from 0";
                self.trace(HazardCode::UsageCount, ending.at, message.to_owned(), trail)
            }
            (Problem::Ending, End::Left | End::Listed) => {
                match last(|note| matches!(note, Note::Read | Note::Unseen(..) | Note::Unresolved))
                {
                    Some((read, Note::Read)) => {
                        let message = "the count is read again after its last put, as if it could have been raised";
                        self.trace(HazardCode::Revived, read, message.to_owned(), trail)
                            .advice(USE_TRY_GET)
                    }
                    unread => {
                        let message = match death.outcome.freed {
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

    /// A test for 0 before a plain get says that the count may be 0 there, and it can become so
    /// between the two.
    fn zero_test(&mut self, site: SiteId) -> Option<Proof> {
        let read = self.sites[site];
        if !(read.tests_zero || read.is_returned) || read.is_reported {
            return None;
        }
        for (position, counter) in self.counters_at(site) {
            let at = self.code.body(position.body).point(position.point).at;
            let mut path = Path::on(&counter, Count::Tested).noting(at, Note::Tested);
            self.begin(4);
            self.widen(position, &mut path.state);
            let start = self.after(position)?;
            let mut gets = |value| {
                let mut endings = self.follow(
                    start,
                    vec![path.clone().with_outcome(site, value)],
                    Climb::IfTold,
                );
                endings.retain(|it| matches!(it.end, End::Raised(_) | End::Limit));
                endings
            };
            let (if_zero, if_one) = (gets(Signs::ZERO), gets(Signs::ONE));
            let only_in = |these: &[Ending], those: &[Ending]| {
                these
                    .iter()
                    .find(|it| those.iter().all(|other| other.end != it.end))
                    .cloned()
            };
            let raised_from_zero =
                only_in(&if_zero, &if_one).or(if_zero.first().filter(|_| read.tests_zero).cloned());
            let limit = if_zero
                .iter()
                .chain(&if_one)
                .find(|it| it.end == End::Limit)
                .cloned();
            let (message, ending, is_certain) = match (
                limit,
                raised_from_zero,
                only_in(&if_one, &if_zero),
            ) {
                (Some(ending), ..) => {
                    let fault = Fault {
                        problem: Problem::Ending,
                        ending,
                        is_certain: false,
                    };
                    return Some(self.stopped(HazardCode::Revived, &fault, "after a test for 0"));
                }
                (_, Some(ending), _) => {
                    let is_certain = !ending.path.facts.is_guess;
                    (
                        "this increment runs when the test has found the count to be 0",
                        ending,
                        is_certain,
                    )
                }
                (.., Some(ending)) => (
                    "a test for 0 guards this increment, and the count can reach 0 between the two",
                    ending,
                    false,
                ),
                _ => continue,
            };
            let trace = self
                .trace(
                    HazardCode::Revived,
                    ending.at,
                    message.to_owned(),
                    &ending.path.trail,
                )
                .advice(USE_TRY_GET);
            return Some(if is_certain {
                Proof::Fails(trace)
            } else {
                Proof::Unknown(trace)
            });
        }
        None
    }
}
