//! Says why lost ordering is harmless, or names both sides of the pair.

use super::Repair;
use super::pairs::{Gap, Pair, Pairs, Reuse};
use crate::c::parse::{Expr, Node, Stmt};
use crate::c::proofs::Life;
use crate::judge::Trace;
use crate::lifetime::accesses::Found;
use crate::lifetime::locks::locks_at;
use crate::lifetime::{At, Code, Name, Position};
use crate::model::{HazardCode, Location, Operation, Ordering, Role};
use crate::rules::Effect;

pub fn why_safe(pairs: &Pairs, index: usize, operation: Operation) -> String {
    let life = pairs.life;
    let later = &life.deaths[life.deaths.partition_point(|death| death.site < index)..];
    let deaths = || later.iter().take_while(|death| death.site == index);
    // An object on the stack ends with no call.
    let is_call = |at: Option<At>| {
        at.and_then(|at| life.code.node(at))
            .is_some_and(|it| it.callee().is_some())
    };
    let frees = deaths().next().is_some()
        && deaths().all(|death| {
            death.always_frees() && !death.is_waited_for() && is_call(death.release())
        });
    let reason = match (pairs.readers.first(), operation.role()) {
        (Some(reader), _) if reader.is_wait => {
            format!(
                "{} waits on this count, and nothing after this looks for it without a lock or barrier",
                function(life, reader.read)
            )
        }
        (Some(reader), _) => format!(
            "{} reads this count beside a barrier, but for no data that depends on this ordering",
            function(life, reader.read)
        ),
        (None, Role::Get) if pairs.reuse.is_some() => {
            "a lock or barrier already orders what follows this".to_owned()
        }
        (None, Role::Get) => {
            "the count is set before the object can be found, and nothing waits on it".to_owned()
        }
        (None, _) if frees => {
            "the last put frees the object, and nothing waits on this count".to_owned()
        }
        (None, _) => "nothing reads this count in a wait or beside a barrier".to_owned(),
    };
    format!("Safe: {reason}.")
}

pub(super) fn place(life: &Life, position: Position) -> Location {
    life.code.locate(life.code.at(position))
}

fn function(life: &Life, position: Position) -> String {
    format!(
        "{}()",
        life.code.unit(position.body).name().unwrap_or_default()
    )
}

/// A file's last part and a line.
fn short(location: &Location) -> String {
    format!(
        "{}:{}",
        location.file.rsplit('/').next().unwrap_or_default(),
        location.line
    )
}

/// The hazard, and the comment for the barrier that repairs it.
pub fn both_sides(life: &Life, index: usize, pair: &Pair) -> (Trace, String) {
    let (code, own) = (life.code, &life.code.context.tracked.uses[index]);
    let this = if own.role() == Role::Put {
        "put"
    } else if own.is(Operation::TryGet) {
        "try-get"
    } else {
        "get"
    };
    let line = |position| short(&place(life, position));
    let data = |name: Name| code.describe(name.at);
    let called = |found: Found| format!("{}()", code.describe(life.code.at(found.position)));
    let loaded = |found: Found| match code
        .body(found.position.body)
        .point(found.position.point)
        .op
        .loads()
        .first()
    {
        Some(&name) => format!("loads {}", data(name)),
        None => format!("calls {}", called(found)),
    };
    let trace = |hazard, message: String, sides: &[(Position, &str)]| {
        (sides.iter()).fold(
            Trace::new(hazard, own.location(), message),
            |trace, &(position, what)| trace.step(place(life, position), what),
        )
    };
    let barrier = HazardCode::NeedsFullBarrier;
    match *pair {
        Pair::Waiter { check, wait } => (
            trace(
                barrier,
                format!(
                    "{} ({}) looks for waiters without a lock after this {this}, and {} waits on the count ({}); each could miss the other",
                    called(check),
                    line(check.position),
                    function(life, wait),
                    line(wait)
                ),
                &[
                    (check.position, "the check for waiters"),
                    (wait, "the wait"),
                ],
            ),
            format!("Pairs with the wait in {}.", function(life, wait)),
        ),
        Pair::StoreThenWake { store, check } => (
            trace(
                barrier,
                format!(
                    "only this put orders {} before {} ({}), which looks for waiters without a lock",
                    store.map_or("earlier stores".to_owned(), |store| format!(
                        "the store at {}",
                        line(store)
                    )),
                    called(check),
                    line(check.position)
                ),
                &Vec::from_iter(
                    store
                        .map(|store| (store, "the store"))
                        .into_iter()
                        .chain([(check.position, "the check for waiters")]),
                ),
            ),
            format!("Order earlier stores before {}.", called(check)),
        ),
        Pair::LoadAfter { load, other, read } => (
            trace(
                barrier,
                format!(
                    "{} loads {} ({}) after this {this}, and {} stores it and then reads the count ({}, {}); each could miss the other",
                    function(life, load.position),
                    data(other.name),
                    line(load.position),
                    function(life, read),
                    line(other.position),
                    place(life, read).line
                ),
                &[
                    (load.position, "the load"),
                    (other.position, "the other side's store"),
                    (read, "and its read of the count"),
                ],
            ),
            format!("Pairs with the barrier in {}.", function(life, read)),
        ),
        Pair::StoreAfter { store, other, read } => (
            trace(
                barrier,
                format!(
                    "{} stores {} ({}) after this put, and {} loads it and then reads the count ({}, {}); it could see the store and not the put",
                    function(life, store.position),
                    data(other.name),
                    line(store.position),
                    function(life, read),
                    line(other.position),
                    place(life, read).line
                ),
                &[
                    (store.position, "the store"),
                    (other.position, "the other side's load"),
                    (read, "and its read of the count"),
                ],
            ),
            format!("Pairs with the read barrier in {}.", function(life, read)),
        ),
        Pair::StoreBefore { store, other, read } => (
            trace(
                barrier,
                format!(
                    "{} is stored ({}) before this {this}, and {} reads the count and then loads it ({}, {}); it could see the {this} and not the store",
                    data(other.name),
                    line(store),
                    function(life, read),
                    line(read),
                    place(life, other.position).line
                ),
                &[
                    (store, "the store"),
                    (read, "the other side's read of the count"),
                    (other.position, "and its load"),
                ],
            ),
            format!("Pairs with the read barrier in {}.", function(life, read)),
        ),
        Pair::Crossed {
            store,
            load,
            barrier: other,
        } => (
            trace(
                barrier,
                format!(
                    "only this {this} orders the store at {} before the load at {}, and {} has a barrier between the opposite two ({}); each could miss the other",
                    line(store),
                    line(load.position),
                    function(life, other),
                    line(other)
                ),
                &[
                    (store, "the store"),
                    (load.position, "the load"),
                    (other, "the other side's barrier"),
                ],
            ),
            format!("Pairs with the barrier in {}.", function(life, other)),
        ),
        Pair::Reuse { load, reuse } => {
            let ours = load.map_or("the loads after this try-get".to_owned(), |load| {
                format!("the load at {}", line(load.position))
            });
            let (hazard, other, why, what) = match reuse {
                Reuse::Typesafe(flag) => (
                    HazardCode::TypesafeSlab,
                    flag,
                    "the object's memory may be reused under RCU",
                    "its cache is type-safe",
                ),
                Reuse::StrayFlag(flag) => (
                    HazardCode::TypesafeSlab,
                    flag,
                    "a type-safe cache may be this object's",
                    "its flag could not be followed to a type",
                ),
                Reuse::Set(set) => (
                    HazardCode::WeakenedOrdering,
                    code.calls[set],
                    "a set raises the count from 0 where a try-get can see it",
                    "the set",
                ),
                Reuse::Perhaps(set) => (
                    HazardCode::WeakenedOrdering,
                    code.calls[set],
                    "a set is not shown to be only for new objects",
                    "the set",
                ),
            };
            let message = format!(
                "{why} ({}), so {ours} could see what the object held before",
                short(&other.location())
            );
            let sides = Vec::from_iter(load.map(|load| (load.position, "the load")));
            let comment = match reuse {
                Reuse::Typesafe(_) => {
                    "The memory may be reused: load only after the increment.".to_owned()
                }
                _ => format!(
                    "Pairs with the set of the count in {}().",
                    other.unit.name().unwrap_or_default()
                ),
            };
            (
                trace(hazard, message, &sides).step(other.location(), what),
                comment,
            )
        }
        Pair::NoAcquire { load } => (
            trace(
                HazardCode::WeakenedOrdering,
                format!(
                    "with this refcount.h the last put is no ACQUIRE, and {} then {} ({}), which could miss what another owner stored before its put",
                    function(life, load.position),
                    loaded(load),
                    line(load.position)
                ),
                &[(load.position, "after the last put")],
            ),
            "Pairs with the release in the other owners' puts.".to_owned(),
        ),
        Pair::Unfollowed(gap) => {
            let (hazard, read, message) = match gap {
                Gap::WakeUp => (barrier, None, format!("not all the code after this {this} could be searched for a lockless wake-up")),
                Gap::Load => (
                    HazardCode::WeakenedOrdering,
                    None,
                    "with this refcount.h the last put is no ACQUIRE, and not all the code after it could be searched for a load".to_owned(),
                ),
                Gap::Callers(read) => (
                    barrier,
                    Some(read),
                    format!(
                        "{} reads the count in a wait or beside a barrier ({}), and not all the callers of this {this} could be followed",
                        function(life, read),
                        line(read)
                    ),
                ),
                Gap::Flags => (
                    barrier,
                    None,
                    format!("this {this} may be the barrier between two flags, and not all the code that could pair with it was searched"),
                ),
Gap::Around(read) => (
                    barrier,
                    Some(read),
                    format!(
                        "{} reads the count ({}), and not all the code around that could be searched for a pair with this {this}",
                        function(life, read),
                        line(read)
                    ),
                ),
            };
            let sides = read.map(|read| (read, "the read"));
            (trace(hazard, message, sides.as_slice()), String::new())
        }
    }
}

/// Whether a pair is wrong whatever the code around it means. A load after a try-get may have no
/// use for the order, unless it checks the object's identity with no lock held.
pub fn shows_fault(life: &Life, index: usize, pair: &Pair) -> bool {
    let is_locked = || {
        life.code
            .positions(index)
            .calls
            .iter()
            .all(|&it| !locks_at(life.code, it).is_empty())
    };
    let is_test = |load: Found| {
        let node = life.code.node_of(load.position);
        let compares = |it: Node| matches!(it.kind(), Expr::Binary([b'=' | b'!', b'=', 0], ..));
        node.is_some_and(|it| {
            matches!(it.stmt(), Some(Stmt::If { .. }))
                && it.ancestors().chain(it.subtree()).any(compares)
        })
    };
    let was_ordered = || {
        life.code.context.tracked.uses[index]
            .matched()
            .is_some_and(|it| it.ordering.from == Ordering::Full)
    };
    match *pair {
        Pair::Reuse { load, reuse } => {
            matches!(reuse, Reuse::Typesafe(_)) && load.is_some_and(is_test) && !is_locked()
        }
        Pair::NoAcquire { .. } | Pair::StoreThenWake { .. } => was_ordered(),
        // A get is nothing that a waiter waits for, and a helper's wait may be over by the read.
        Pair::Waiter { wait, .. } => {
            let functions = life.code.context.functions;
            let sleeps = |it: Node| {
                functions.waits(it) || functions.effect(it) == Some(Effect::PreparesWait)
            };
            life.sites[index].operation != Some(Operation::TryGet)
                && life.code.unit(wait.body).nodes().any(sleeps)
        }
        Pair::StoreAfter { .. } | Pair::Crossed { .. } => false,
        Pair::LoadAfter { load, other, read } => {
            load.position == load.through
                && !life.code.is_in_helper(load.position)
                && has_barrier_between(life, other.position, read)
                && !is_locked()
        }
        // Data is matched by member, so a store in some caller may well be to another object.
        Pair::StoreBefore { store, .. } => {
            life.code
                .positions(index)
                .calls
                .iter()
                .any(|it| it.body == store.body)
                && !is_locked()
        }
        Pair::Unfollowed(_) => false,
    }
}

/// A barrier that is written out shows that the order of the two steps is meant.
fn has_barrier_between(life: &Life, first: Position, second: Position) -> bool {
    let body = life.code.body(second.body);
    let is_barrier = |point| body.point(point).op.effect() == Some(Effect::Orders);
    first.body == second.body && (first.point..second.point).any(is_barrier)
}

pub fn sentence(message: &str) -> String {
    let first = message.split(' ').next().unwrap_or_default();
    match first.bytes().all(|byte| byte.is_ascii_lowercase()) {
        true => format!("{}{}.", message[..1].to_uppercase(), &message[1..]),
        false => format!("{message}."),
    }
}

pub(super) fn of_repair(
    Repair {
        call, is_placed, ..
    }: Repair,
) -> String {
    match is_placed {
        true => format!(" The patch's {call}() prevents that."),
        false => format!(" It needs {call}(), which the patch has no place for."),
    }
}

pub(super) fn advice(
    Repair {
        call, is_placed, ..
    }: Repair,
    is_audited: bool,
) -> String {
    match is_placed && !is_audited {
        true => format!("the patch has {call}() for this; check that the two sides do pair"),
        false => format!("order the two with a commented {call}()"),
    }
}
