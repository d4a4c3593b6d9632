//! Wake-ups that rely on a put's barrier. This one needs no partner on the count:
//!
//! ```c
//! x->done = true;
//! put(x);
//! wake_up_var(x);
//! ```

use super::pairs::{Gap, Pair, Pairs};
use super::partners::Reader;
use super::wrappers::{has_result, is_wrapper, passes_object};
use crate::c::code::Users;
use crate::c::index::{WordHash, folder};
use crate::c::parse::Unit;
use crate::c::sites::is_unused;
use crate::lifetime::accesses::{Found, Next, Range, Search, search_after};
use crate::lifetime::earlier::{nearest_before, search_before};
use crate::lifetime::locks::locks_at;
use crate::lifetime::{BodyId, Callee, Code, Op, Operand, Position, Root, Signs, Target};
use crate::rules::Effect;
use std::cell::Cell;

/// A longer function is no wrapper of a put, unless its file looks for waiters.
const LONGEST_WRAPPER: usize = 250;

/// For one put, through all its wrappers.
const MOST_CALLERS: usize = 500;

impl<'p> Pairs<'_, '_, '_, 'p> {
    pub(super) fn store_then_wake(&self, put: Position) -> Option<Pair<'p>> {
        match self.check_after(put) {
            Search::Found(check) => self.relies_on(put, check),
            Search::Nothing => None,
            Search::Stopped => Some(Pair::Unfollowed(Gap::WakeUp)),
        }
    }

    /// The pair, if a check for waiters is for something that was stored before the put.
    fn relies_on(&self, put: Position, check: Found) -> Option<Pair<'p>> {
        let code = self.life.code;
        if self.holds_queue_lock(check.position) {
            return None;
        }
        let stores_before = |step, is_store: fn(&Op) -> bool| {
            search_before(code, step, &|op| match is_store(op) {
                _ if self.ends_search(op) => Next::Stop,
                true => Next::Found,
                false => Next::Go,
            })
        };
        let earlier = stores_before(check.from, Op::writes_memory);
        let mut later = stores_before(check.through, |op| op.store().is_some());
        let is_in_loop = check.from.point > check.through.point;
        later.retain(|store| {
            store.point < check.through.point && (store.point > check.from.point || is_in_loop)
        });
        // A wake-up that is keyed by an object is about what was done with that object.
        let is_keyed = |step: &Position| {
            let key = self.roots(check.through);
            self.roots(*step).iter().any(|root| key.contains(root))
        };
        let is_direct = check.from == put || self.leads_to(check.from, put.body, 3);
        // A check in a callee is more often that function's own business.
        let is_in_callee = check.position != check.through;
        if later.iter().any(is_keyed) || (is_in_callee && !(is_direct && later.is_empty())) {
            return None;
        }
        let follows_at_once = later.is_empty()
            && self.calls_before(check).contains(&check.from)
            && (is_direct || code.is_close(code.unit(check.from.body).file));
        let is_next = follows_at_once || (later.is_empty() && check.from == put);
        let store = (earlier.iter().copied().find(is_keyed))
            .or(earlier.first().copied().filter(|_| is_next))
            .or_else(|| {
                let calls = stores_before(check.through, |op| matches!(op, Op::Call { .. }));
                let keyed = calls
                    .into_iter()
                    .filter(|it| is_keyed(it) && *it != check.from);
                let last = keyed.max().filter(|&it| it < check.from)?;
                self.store_in_callee(last)
            });
        // With no store in sight, a check beside the put is still for what its callers stored.
        let is_beside =
            follows_at_once && (check.position.body == put.body || is_keyed(&check.from));
        (store.is_some() || is_beside).then_some(Pair::StoreThenWake { store, check })
    }

    /// A store that the function which a step calls makes through its arguments, and does not order.
    fn store_in_callee(&self, call: Position) -> Option<Position> {
        let code = self.life.code;
        let mut callees = self.callees_at(call).into_iter();
        callees.find_map(|body| {
            let steps = code.body(body);
            let visit = |op: &Op| match op.stored_place() {
                _ if self.ends_search(op) || op.effect() == Some(Effect::Unlocks) => Next::Stop,
                Some(to) if to.is_memory() && steps.is_parameter(to.root) => Next::Found,
                _ => Next::Go,
            };
            let exit = Position {
                body,
                point: steps.exit(),
            };
            search_before(code, exit, &visit).first().copied()
        })
    }

    fn callees_at(&self, call: Position) -> Vec<BodyId> {
        let range = Range {
            callees: &|name, caller| self.life.code.callees_in(name, caller, |_| false),
            ..Range::OWN_FUNCTION
        };
        self.op(call, |op| range.callees_at(op, call))
    }

    /// Whether a check for waiters follows a lock, before any unlock. A lock and an unlock alone are
    /// no full barrier.
    fn covers_check(&self, lock: Position) -> bool {
        let visit = |op: &Op, _| match op.effect() {
            Some(Effect::ChecksWaiters) => Next::Found,
            Some(Effect::Unlocks) => Next::Stop,
            _ => Next::Go,
        };
        search_after(
            self.life.code,
            lock,
            Signs::ANY,
            Range::OWN_FUNCTION,
            &visit,
        )
        .found()
        .is_some()
    }

    /// Such a check, with no barrier since the put, and no lock around it.
    fn check_after(&self, put: Position) -> Search {
        let (code, functions) = (self.life.code, self.life.code.context.functions);
        if code.calls_outside() && !functions.root_checks_waiters() {
            return Search::Nothing;
        }
        let folder_of = |file| folder(functions.program.path(file));
        let is_beside = |file, other| folder_of(file) == folder_of(other);
        let passes_on = |unit: &'p Unit| match unit.tokens.len() <= LONGEST_WRAPPER {
            true => code.is_own_file(unit.file) || is_wrapper(self.life, unit),
            false => code.is_own_file(unit.file) && functions.checks_waiters(unit.file),
        };
        let callers_left = Cell::new(MOST_CALLERS);
        let callers = |body: BodyId| {
            let own = code.unit(body);
            if !passes_on(own) {
                return Some(Vec::new());
            }
            // A further wrapper is close by or in a header, or else is thin and takes the object.
            let is_close =
                |file| file == own.file || code.is_close(file) || functions.program.is_header(file);
            let wraps = |unit: &'p Unit| match is_close(unit.file) {
                true => passes_on(unit),
                false => {
                    is_beside(unit.file, own.file)
                        && unit.is_thin()
                        && passes_object(self.life, unit)
                }
            };
            let users = Users {
                most: callers_left.get(),
                in_file: &|file| {
                    is_close(file) || is_beside(file, own.file) || functions.checks_waiters(file)
                },
                is_kept: &|unit| wraps(unit) || functions.may_check_waiters(unit),
            };
            let callers = code.callers_in(body, self.effort, users);
            callers_left.set(callers_left.get().saturating_sub(if callers.is_cut {
                usize::MAX
            } else {
                callers.calls.len()
            }));
            callers.uncut()
        };
        let callees = |name, caller: BodyId| {
            let has_checks =
                |file| is_beside(file, code.unit(caller).file) && functions.checks_waiters(file);
            let mut all = code.direct_callees_in(name, caller, has_checks);
            all.retain(|&it| code.calls_outside() || functions.may_check_waiters(code.unit(it)));
            all
        };
        let range = Range {
            callers: &callers,
            callees: &callees,
            fenced: &self.fenced,
        };
        let checks_itself = |step: Found| {
            let body = step.position.body;
            step.position == step.through
                && (functions.may_check_waiters(code.unit(body))
                    || code.body(body).has(Effect::ChecksWaiters))
        };
        let visit = |op: &Op, step| match op.effect() {
            Some(Effect::ChecksWaiters) if self.relies_on(put, step).is_some() => Next::Found,
            Some(Effect::ChecksWaiters) => Next::Stop,
            Some(Effect::Locks | Effect::LocksShared)
                if !checks_itself(step) || self.covers_check(step.position) =>
            {
                Next::Stop
            }
            _ if self.ends_search(op) => Next::Stop,
            // A check in another function is for this store.
            _ if op.store().is_some() && !checks_itself(step) => Next::Stop,
            _ => Next::Go,
        };
        search_after(code, put, Signs::ANY, range, &visit)
    }

    /// Whether a step may lead to a wake-up of this waiter, before the count is used again.
    pub(super) fn may_wake_after(&self, step: Position, waiter: &Reader) -> bool {
        let code = self.life.code;
        let is_unread = |target: &Target| !matches!(target, Target::Body(_) | Target::Known(_));
        let visit = |op: &Op, _| match (op, op.effect()) {
            (Op::Count { .. }, _) => Next::Stop,
            (_, Some(Effect::Wakes | Effect::ChecksWaiters)) => {
                let queue = op.operands().first().and_then(|it| it.place()?.last_name());
                match queue
                    .zip(waiter.queue)
                    .is_none_or(|((own, _), other)| own == other)
                {
                    true => Next::Found,
                    false => Next::Go,
                }
            }
            (_, Some(effect)) if effect.queues() => Next::Found,
            (
                Op::Call {
                    callee: Callee::Value(_, name),
                    ..
                },
                _,
            ) if code.calls_outside() && code.targets(*name, self.effort).iter().any(is_unread) => {
                Next::Found
            }
            _ => Next::Go,
        };
        // A function that returns what it loaded leaves the wake-up to its callers.
        let callers = |body: BodyId| match body == step.body && has_result(code.unit(body)) {
            true => code.near_callers(body).uncut(),
            false => Some(Vec::new()),
        };
        let queue = waiter
            .queue
            .map(|queue| WordHash::of(&code.spelling(queue)));
        let index = &code.context.tracked.program.index;
        let callees = |name, caller| {
            code.callees_in(name, caller, |file| {
                queue.is_some_and(|it| index.may_hold(file, it))
            })
        };
        let range = Range {
            callers: &callers,
            callees: &callees,
            fenced: &[],
        };
        !matches!(
            search_after(code, step, Signs::ANY, range, &visit),
            Search::Nothing
        )
    }

    /// `spin_lock(&wq->lock)` keeps a waiter from joining `wq` unseen.
    fn holds_queue_lock(&self, check: Position) -> bool {
        let code = self.life.code;
        let first = |op: &Op| op.operands().first().and_then(Operand::pointee);
        let Some(queue) = self.op(check, first) else {
            return false;
        };
        // `wake_up_var(x)` is given a key, whose queue is elsewhere.
        let is_queue = code
            .node_of(check)
            .is_some_and(|call| !is_unused(code.context.functions.program, call));
        let visit = |op: &Op| match first(op).filter(|_| op.effect() == Some(Effect::Locks)) {
            Some(lock) if lock.is_within(&queue) => Next::Found,
            _ => Next::Go,
        };
        let is_held = |&taken: &Position| {
            let lock = self.op(taken, |op| Some(first(op)?.last_name()?.0));
            locks_at(code, check).iter().any(|it| it.name == lock)
        };
        is_queue && search_before(code, check, &visit).iter().any(is_held)
    }

    /// On each way to a check, the last use of the counter or call of a function that has no row.
    fn calls_before(&self, check: Found) -> Vec<Position> {
        let ends = |op: &Op| match op {
            Op::Call { .. } => op.effect().is_none(),
            op => matches!(op, Op::Count { .. }),
        };
        nearest_before(self.life.code, check.through, &ends)
    }

    /// Whether a step calls this function, itself or through thin ones that return its result.
    fn leads_to(&self, call: Position, function: BodyId, depth: u8) -> bool {
        let code = self.life.code;
        let callees = self.callees_at(call);
        let passes_on = |&body: &BodyId| {
            let mut steps = (0..code.body(body).exit()).map(|point| Position { body, point });
            code.unit(body).is_thin()
                && has_result(code.unit(body))
                && steps.any(|it| self.leads_to(it, function, depth - 1))
        };
        callees.contains(&function) || (depth > 0 && callees.iter().any(passes_on))
    }

    fn roots(&self, step: Position) -> Vec<Root> {
        self.op(step, |op| op.places().map(|place| place.root).collect())
    }
}
