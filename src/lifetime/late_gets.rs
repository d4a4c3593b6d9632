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
use super::openings::{Exposure, Undoer};
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::{Count, Mark, Withdrawal};
use super::zero::Fault;
use super::zero_test::USE_TRY_GET;
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;

impl Path {
    /// The path on which this step is what stops others from finding an object that is already at 0.
    pub(super) fn withdrawing(&self, at: At, how: Withdrawal) -> Option<Self> {
        (self.state.seeks_late_gets && self.state.withdrawn.is_none()).then(|| {
            let mut path = self.clone().noting(at, Note::Withdrawn);
            path.state.withdrawn = Some((how, self.state.link.is_some()));
            path
        })
    }

    /// What is closed between a put and its wait lets in gets that the wait then outlasts.
    pub(super) fn begin_wait(&mut self) {
        if let Some((how, _)) = &mut self.state.withdrawn {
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
    /// With `has_waiter`, some last put only wakes a waiter.
    pub(super) fn late_get(&mut self, death: &Death, has_waiter: bool) -> Option<Fault> {
        let (outcome, has_plain_put) = (&death.outcome, self.has(Operation::Put));
        let is_awaited = !outcome.waits.is_empty();
        let takes_back = has_waiter || outcome.is_claimed || has_plain_put;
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
        let has_put = |path: &Path| matches!(path.state.count, Count::Held(held) if held.has_put);
        let by_caller = endings.iter().find(|ending| match ending.end {
            End::Raised(get) if takes_back => self
                .unheld_get(get, true, &|_, path| has_put(path))
                .is_some(),
            end => end == End::Limit && takes_back,
        });
        if let Some(ending) = by_caller {
            return Some(Fault::doubt(ending.clone()));
        }
        let mut exposures = self.withdrawals(death, &endings, takes_back, has_waiter);
        let lookups = [
            (Exposure::Claimed, outcome.is_claimed),
            (Exposure::Pooled, has_plain_put && !outcome.sets.is_empty()),
            (Exposure::Lingering, takes_back && outcome.frees_later()),
            (Exposure::Pinned, self.undoes_get(Undoer::Pinned)),
        ];
        exposures.extend(
            lookups
                .iter()
                .filter(|it| it.1)
                .map(|it| (it.0, &death.path)),
        );
        Some(Fault::doubt(self.exposed_get(&exposures)?.1))
    }

    /// The steps after a last put before which a get may come, and be taken back.
    fn withdrawals<'e>(
        &mut self,
        death: &Death,
        endings: &'e [Ending],
        takes_back: bool,
        has_waiter: bool,
    ) -> Vec<(Exposure, &'e Path)> {
        let is_open = takes_back
            && endings.iter().any(|it| it.path.state.withdrawn.is_some())
            && !self.is_under_lock(death);
        let is_deferred = death.outcome.frees_later();
        let has_callback = has_waiter || self.undoes_get(Undoer::Callback);
        let withdrawal = |ending: &'e Ending| {
            let exposure = match ending.path.state.withdrawn? {
                (Withdrawal::Flag(_) | Withdrawal::OtherCall, _) => return None,
                (Withdrawal::Callbacks, _) if !has_callback || !is_teardown(ending) => return None,
                (how @ Withdrawal::Callbacks, _) => Exposure::Withdrawn(how),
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

    /// Whether the count reaches 0 under a lock, which may keep lookups out until the release is done.
    fn is_under_lock(&self, death: &Death) -> bool {
        death.outcome.waits.is_empty()
            && (self.sites[death.site].operation == Some(Operation::PutAndLock)
                || !locks_at(self.code, death.position).is_empty())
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
