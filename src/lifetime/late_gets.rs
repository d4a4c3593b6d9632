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

use super::accesses::{Found, Next, Range, Search, search_after, search_before};
use super::body::{At, Name, Op, Operand, Root, Signs, Step};
use super::code::{Code, Effort, Position, Site, Target};
use super::death::Death;
use super::follow::Climb;
use super::locks::locks_at;
use super::path::{Note, Path};
use super::solver::{End, Ending, Solver};
use super::state::{Alias, Count};
use super::zero::{Fault, Outcome};
use super::zero_test::USE_TRY_GET;
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;
use std::cell::Cell;

impl Path {
    /// The path on which this step is what stops others from finding an object that is already at
    /// 0. `name` is the link, slot or flag that it changes.
    pub(super) fn withdrawing(&self, at: At, name: Option<Name>, note: Note) -> Option<Self> {
        let is_first = self.state.seeks_late_gets() && self.state.withdrawn.is_none();
        let name = name.filter(|_| is_first)?;
        let mut path = self.clone().noting(at, note);
        path.state.withdrawn = Some(name);
        Some(path)
    }

    /// Whether the path `get`, on its way to `step`, relies on what this one withdraws.
    fn is_open_to(&self, code: &dyn Code, step: Position, get: &Self) -> bool {
        let Some(name) = self.state.withdrawn else {
            return false;
        };
        if self.trail.has(Note::Unlisted) {
            return get.trail.has(Note::Taken)
                || (code.handlers(name, Effort::Full)).contains(&Target::Body(step.body));
        }
        let visit = |op: &Op| match op.loads().contains(&name) {
            true => Next::Found,
            false => Next::Go,
        };
        !search_before(code, step, &visit).is_empty()
    }

    /// Whether this path, on its way to a get at `step`, can look up an object after its last put:
    /// in a table that keeps it for its next use, or with no lock until a grace period ends.
    fn may_look_up(
        &self,
        code: &dyn Code,
        sites: &[Site],
        step: Position,
        death: &Outcome,
    ) -> bool {
        let body = code.body(step.body);
        let mut ops = body.points.iter().map(|it| &it.op);
        let is_found = matches!(self.state.count, Count::Held(held) if held.is_found);
        let mut steps = ops.clone().flat_map(Op::places).flat_map(|it| &it.steps);
        if death.is_claimed && is_found && steps.any(|it| matches!(it, Step::Index(_))) {
            return true;
        }
        let is_global = |it: &Alias| matches!(it.place.root, Root::Global(_)) && !it.is_variable();
        if !self.trail.has(Note::Taken) && !self.state.aliases.iter().any(is_global) {
            return false;
        }
        let is_plain_put = |op: &Op| match *op {
            Op::Count { site, .. } => sites[site].operation == Some(Operation::Put),
            _ => false,
        };
        let undoes = ops.clone().any(is_plain_put);
        let lingers =
            frees_later(death) || (undoes && ops.any(|it| it.effect() == Some(Effect::Unpins)));
        (undoes && !death.sets.is_empty()) || (lingers && locks_at(code, step).is_empty())
    }
}

impl Solver<'_> {
    pub(super) fn late_get(&mut self, death: &Death) -> Option<Fault> {
        let climb = match &death.outcome {
            // A put that only wakes a waiter leaves the object to its own callers too.
            outcome if !outcome.waits.is_empty() => Climb::Always,
            outcome if outcome.is_claimed || self.has(Operation::Put) => Climb::IfTold,
            _ => return None,
        };
        let mut path = death.path.clone();
        path.state.stays_near = true;
        self.begin(1);
        let mut endings = self.follow(self.after(death.position)?, vec![path], climb);
        let has_put = |path: &Path| matches!(path.state.count, Count::Held(held) if held.has_put);
        let by_caller = endings.iter().find(|ending| match ending.end {
            End::Raised(get) => self.unheld_get(get, &|_, path| has_put(path)).is_some(),
            end => end == End::Limit,
        });
        if let Some(ending) = by_caller {
            return Some(Fault::doubt(ending.clone()));
        }
        // Code that puts again had another reference.
        endings
            .retain(|it| it.path.state.withdrawn.is_some() && !matches!(it.end, End::Lowered(_)));
        if !endings.is_empty() && self.is_under_lock(death) {
            endings.clear();
        }
        self.get_by_finder(death, &endings).map(Fault::doubt)
    }

    /// Whether the count reaches 0 under a lock, which may keep lookups out until the release is done.
    fn is_under_lock(&self, death: &Death) -> bool {
        death.outcome.waits.is_empty()
            && (self.sites[death.site].operation == Some(Operation::PutAndLock)
                || !locks_at(self.code, death.position).is_empty())
    }

    /// A get by code that can still find the object: until one of `withdrawals`, or by a lookup.
    fn get_by_finder(&mut self, death: &Death, withdrawals: &[Ending]) -> Option<Ending> {
        let (code, sites, outcome) = (self.code, self.sites, &death.outcome);
        let has_plain_put = self.has(Operation::Put);
        let is_kept = outcome.is_claimed || (has_plain_put && !outcome.sets.is_empty());
        let is_exposed = is_kept || !withdrawals.is_empty();
        if !(is_exposed || has_plain_put || frees_later(outcome)) {
            return None;
        }
        let put = Cell::new(&death.path);
        let finds_it = |step: Position, get: &Path| {
            let mut puts = withdrawals.iter().map(|it| &it.path);
            let withdrawal = puts.find(|it| it.is_open_to(code, step, get));
            withdrawal.inspect(|it| put.set(it)).is_some()
                || get.may_look_up(code, sites, step, outcome)
        };
        let gets = self.sites_where(|operation| operation == Operation::Get);
        // With no sign that the object can be found, a limit leaves the assumption standing.
        let mut found = gets.into_iter().find_map(|get| {
            (self.unheld_get(get, &finds_it)).filter(|it| it.end != End::Limit || is_exposed)
        })?;
        let later = std::mem::replace(&mut found.path.trail, put.get().trail.clone());
        found.path.trail.extend(&later);
        Some(found)
    }

    /// A get that comes first, and only then tests a flag that the waiter sets, expects to be too late.
    pub(super) fn get_before_flag(&self, death: &Death) -> Option<Proof> {
        let (code, waits) = (self.code, &death.outcome.waits);
        let flags: Vec<Name> = waits
            .iter()
            .flat_map(|&it| flags_before(code, it))
            .collect();
        let visit = |op: &Op, Found { position, .. }| {
            let is_test = match op {
                Op::Assign(to, _) => code.body(position.body).is_temporary(to.root),
                Op::Call { .. } => op.effect() == Some(Effect::Reads),
                _ => true,
            };
            let is_flag = |name| flags.iter().any(|&it| code.is_same_member(it, name));
            match (op, op.effect()) {
                _ if is_test && op.loads().into_iter().any(is_flag) => Next::Found,
                (Op::Count { .. }, _) | (Op::Call { .. }, None | Some(Effect::Unlocks)) => {
                    Next::Stop
                }
                _ => Next::Go,
            }
        };
        let range = Range {
            callers: &|body| code.near_callers(body).uncut(),
            ..Range::OWN_FUNCTION
        };
        let place = |step| code.locate(code.at(step));
        let gets = self.sites_where(|it| it == Operation::Get && !flags.is_empty());
        let mut steps = gets.into_iter().flat_map(|get| self.counters_at(get));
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

fn frees_later(death: &Outcome) -> bool {
    (death.freed.iter()).any(|it| it.path.trail.has(Note::Deferred))
}

/// The members and globals that a function gives a constant, or sets a bit in, before a step.
fn flags_before(code: &dyn Code, step: Position) -> Vec<Name> {
    let visit = |op: &Op| match op {
        Op::Assign(_, Operand::Number(_)) | Op::Call { .. } => Next::Found,
        _ => Next::Go,
    };
    let (body, stores) = (code.body(step.body), search_before(code, step, &visit));
    (stores
        .iter()
        .filter_map(|it| body.point(it.point).op.store()))
    .collect()
}
