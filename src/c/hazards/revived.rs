//! `revived`: a count that has reached 0 may be raised again.
//!
//! ```c
//! if (atomic_dec_and_test(&o->refs)) {
//!         spin_lock(&lock);
//!         if (!atomic_read(&o->refs))     /* unless a lookup has just taken it */
//!                 unlink_and_free(o);
//! ```

use crate::c::flow::{Event, Next, Object};
use crate::c::parse::{Node, Stmt, StmtNode};
use crate::c::sites::{Use, is_tested};
use crate::c::subject::{Climb, Effect, Follower, Start, Subject, is_leak_on_error, only_reports};
use crate::c::vocabulary::is_wait;
use crate::model::{Hazard, HazardCode, Operation};

/// How far from a zero test an increment still counts as guarded by it.
const FARTHEST_GUARDED: usize = 400;

const USE_TRY_GET: &str = "take references to an object that may be dying with refcount_inc_not_zero(), and treat failure as not found";

pub fn check(subject: &Subject) -> Vec<Hazard> {
    let Some(get) = subject.plain_get() else {
        return Vec::new();
    };
    let mut found = after_last_put(subject, get);
    found.extend(
        subject
            .sites(Operation::Read)
            .filter_map(|(read, _)| zero_test_before_get(subject, read)),
    );
    found
}

/// Whether the path has moved on to another object of the same name.
fn leaves_object(event: Event, object: &Object) -> bool {
    match event {
        Event::Evaluated(node) => {
            node.store()
                .is_some_and(|(var, _)| node.unit.var_name(var) == object.root())
                || is_iterator(node)
        }
        _ => false,
    }
}

fn is_iterator(node: Node) -> bool {
    node.called().is_some_and(|name| name.contains("each"))
        && matches!(node.stmt(), Some(Stmt::Loop { .. }))
}

fn after_last_put<'p>(subject: &Subject<'p>, get: &Use<'p>) -> Vec<Hazard> {
    let mut follower = Follower::new(subject.program, Climb::WithOutcome);
    let mut found = Vec::new();
    for (put, matched) in subject
        .last_puts()
        .filter(|(put, _)| !only_reports(put.shown))
    {
        let Some(object) = subject.object_of(put) else {
            continue;
        };
        let start = Start {
            node: matched.call,
            truths: matched.truths(true),
            object,
        };
        let hazard = follower.run(start, |event, object| {
            let Event::Evaluated(call) = event else {
                return Next::Go;
            };
            if leaves_object(event, object)
                || is_leak_on_error(call)
                || call == matched.call
                || subject.may(Effect::Set, call, object).is_some()
            {
                return Next::Prune;
            }
            if let Some(raise) = subject.may(Effect::PlainGet, call, object) {
                let severity = if raise.shown == call {
                    crate::model::Severity::Manual
                } else {
                    crate::model::Severity::Review
                };
                let hazard = Hazard::new(
                    severity,
                    HazardCode::Revived,
                    raise.location(),
                    "the count is raised after its last put",
                );
                return Next::Found(hazard.advice(
                    "use refcount_set() to bring the object back, where nothing else can reach it",
                ));
            }
            // With dec_and_lock, no lookup under that lock can have come between.
            if let Some(read) = subject.may(Effect::Read, call, object).filter(|read| {
                !put.is(Operation::PutAndLock) && asks_if_revived(subject, read.shown)
            }) {
                let hazard = Hazard::review(
                    HazardCode::Revived,
                    read.location(),
                    "the count is read again after its last put, as if it could have been raised",
                );
                return Next::Found(
                    hazard
                        .related(
                            get.location(),
                            "an increment such as this would then find 0",
                        )
                        .advice(USE_TRY_GET),
                );
            }
            if subject.is_ended_by(call, object) {
                Next::Prune
            } else {
                Next::Go
            }
        });
        found.extend(hazard.map(|hazard| hazard.related(put.location(), "the last put")));
    }
    found
}

/// A waiter only looks for the 0. In converted code, only a test that decides something counts.
fn asks_if_revived(subject: &Subject, read: Node) -> bool {
    let decides = || {
        zero_test(read).is_some_and(|(test, _)| {
            matches!(test.stmt(), Some(Stmt::If { .. })) && !guards_only_reports(test)
        })
    };
    !is_waited_on(read) && (!subject.is_audited() || decides())
}

pub fn is_waited_on(read: Node) -> bool {
    read.ancestors()
        .any(|call| call.called().is_some_and(is_wait))
}

/// The test of a read against 0, and its truth when the count is 0.
pub fn zero_test(read: Node<'_>) -> Option<(Node<'_>, bool)> {
    let read = read.with_casts();
    let Some((whole, operator, other)) = read.comparison() else {
        let stored = read
            .parent()
            .and_then(|store| Some((store, store.store()?.0)));
        let through_variable = stored.and_then(|(store, var)| {
            read.unit
                .mentions_after(var, store)
                .take(4)
                .find(|&mention| mention.comparison().is_some() || is_tested(mention))
        });
        return if is_tested(read) {
            Some((read, false))
        } else {
            zero_test(through_variable?)
        };
    };
    match (operator, other.integer()?) {
        ("==" | "<=", 0) | ("<", 1) => Some((whole, true)),
        ("!=" | ">", 0) | (">=", 1) => Some((whole, false)),
        _ => None,
    }
}

fn zero_test_before_get<'p>(subject: &Subject<'p>, read: &Use<'p>) -> Option<Hazard> {
    let (test, true_at_zero) =
        zero_test(read.shown).filter(|&(test, _)| !only_reports(test) && !is_waited_on(test))?;
    let object = subject.object_of(read)?;
    let get_when = |is_zero: bool| {
        let start = Start {
            node: test,
            truths: vec![(test, true_at_zero == is_zero)],
            object: object.clone(),
        };
        let mut steps = 0;
        Follower::new(subject.program, Climb::WithOutcome).run(start, |event, object| {
            steps += 1;
            match event {
                _ if steps > FARTHEST_GUARDED || leaves_object(event, object) => Next::Prune,
                Event::Evaluated(call)
                    if call == read.shown || subject.may(Effect::Set, call, object).is_some() =>
                {
                    Next::Prune
                }
                Event::Evaluated(call) => subject
                    .may(Effect::PlainGet, call, object)
                    .map_or(Next::Go, |_| Next::Found(call)),
                _ => Next::Go,
            }
        })
    };
    match (get_when(true), get_when(false)) {
        (None, Some(get)) if !subject.is_audited() => {
            let hazard = Hazard::review(
                HazardCode::Revived,
                test.location(),
                "a test for 0 guards a plain increment, and the count may reach 0 between the two",
            );
            Some(
                hazard
                    .related(get.location(), "the increment")
                    .advice(USE_TRY_GET),
            )
        }
        (Some(get), _) if !guards_only_reports(test) && !is_loop_condition(test) => {
            let hazard = Hazard::manual(
                HazardCode::UsageCount,
                test.location(),
                "the code expects the count to be 0 at times, and goes on to raise it",
            );
            Some(hazard.related(get.location(), "the increment"))
        }
        _ => None,
    }
}

fn is_loop_condition(test: Node) -> bool {
    matches!(test.stmt(), Some(Stmt::Loop { .. }))
}

/// `if (!count) pr_err(...);`
fn guards_only_reports(test: Node) -> bool {
    let Some(&Stmt::If {
        then,
        otherwise: None,
        ..
    }) = test.stmt()
    else {
        return false;
    };
    let body = &test.unit.stmts[then as usize].tokens;
    let later = (test.id + 1..test.unit.exprs.len() as u32).map(|id| test.at(id));
    let leaves = |statement: &StmtNode| {
        body.contains(&statement.tokens.start)
            && matches!(
                statement.kind,
                Stmt::Return(_) | Stmt::Goto(_) | Stmt::Break | Stmt::Continue
            )
    };
    if test.unit.stmts[..=then as usize]
        .iter()
        .rev()
        .take_while(|statement| statement.tokens.start >= body.start)
        .any(leaves)
    {
        return false;
    }
    let inside = later
        .take_while(|node| node.data().tokens.start < body.end)
        .filter(|node| node.data().tokens.start >= body.start);
    inside
        .filter(|node| node.parent().is_none())
        .all(only_reports)
}
