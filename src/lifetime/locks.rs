//! The locks that are held at a step.

use super::accesses::{MOST_STEPS, Next};
use super::body::{Name, Op};
use super::code::{Code, Effort, Position};
use super::earlier::search_before;
use crate::rules::Effect;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lock {
    /// The last name in its place. One with no argument, such as the RTNL, has none.
    pub name: Option<Name>,
    /// It is given by a bare pointer, so nothing shows that another such lock is the same.
    is_unknown: bool,
    is_shared: bool,
}

fn name_of(op: &Op) -> Option<Name> {
    Some(op.operands().first()?.place()?.last_name()?.0)
}

fn taken_by(op: &Op) -> Option<Lock> {
    let is_shared = match op.effect()? {
        Effect::Locks | Effect::HoldsLock => false,
        Effect::LocksShared => true,
        _ => return None,
    };
    Some(Lock {
        name: name_of(op),
        is_unknown: name_of(op).is_none() && !op.operands().is_empty(),
        is_shared,
    })
}

/// The locks that are held on every path to a step, by its function or by all of its callers.
pub fn locks_at(code: &dyn Code, position: Position) -> Vec<Lock> {
    locks_within(code, position, &mut 40)
}

/// The locks that a step's own function takes on some path to it.
pub fn taken_before(code: &dyn Code, position: Position) -> Vec<Lock> {
    let body = code.body(position.body);
    let earlier = search_before(code, position, &|op| match taken_by(op) {
        Some(_) => Next::Found,
        None => Next::Go,
    });
    (earlier
        .iter()
        .filter_map(|it| taken_by(&body.point(it.point).op)))
    .collect()
}

fn locks_within(code: &dyn Code, position: Position, functions_left: &mut u8) -> Vec<Lock> {
    let body = code.body(position.body);
    let is_held = |lock: Lock, from_caller: bool| {
        let visit = |op: &Op| {
            if taken_by(op).is_some_and(|it| it.name == lock.name) {
                Next::Stop
            } else {
                Next::Found
            }
        };
        let drops = |it: &Position| {
            let op = &body.point(it.point).op;
            (it.point == 0 && !from_caller)
                || (op.effect() == Some(Effect::Unlocks) && name_of(op) == lock.name)
        };
        let passed = search_before(code, position, &visit);
        passed.len() < MOST_STEPS && !passed.iter().any(drops)
    };
    let mut locks = taken_before(code, position);
    // A lock that some path takes for reading counts as that.
    locks.sort_by(|a, b| b.cmp(a));
    locks.dedup_by_key(|lock| lock.name);
    locks.retain(|&lock| is_held(lock, false));
    if locks.is_empty() && *functions_left > 0 {
        *functions_left -= 1;
        let callers = code.callers(position.body, Effort::Little);
        for (index, &call) in callers
            .calls
            .iter()
            .enumerate()
            .filter(|_| callers.are_all())
        {
            let outer = locks_within(code, call, functions_left);
            if index == 0 {
                locks = outer;
            } else {
                locks.retain_mut(|lock| {
                    let same = outer.iter().rfind(|it| it.name == lock.name);
                    same.inspect(|it| lock.is_shared |= it.is_shared).is_some()
                });
            }
            if locks.is_empty() {
                break;
            }
        }
        locks.retain(|&lock| is_held(lock, true));
    }
    locks
}

/// Whether a lock keeps two steps apart. Two readers of one lock can run together.
pub fn share_lock(code: &dyn Code, a: Position, b: Position) -> bool {
    let ours = locks_at(code, a);
    let excludes = |other: &Lock| {
        let is_same = |own: &Lock| match (own.name, other.name) {
            (Some(a), Some(b)) => code.is_same_member(a, b),
            (a, b) => a == b && !own.is_unknown && !other.is_unknown,
        };
        ours.iter()
            .any(|own| is_same(own) && !(own.is_shared && other.is_shared))
    };
    !ours.is_empty() && locks_at(code, b).iter().any(excludes)
}
