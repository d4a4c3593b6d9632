//! `needs-full-barrier`: the code leans on the full barrier in the old call. The repair adds one.
//!
//! ```c
//! if (atomic_dec_and_test(&o->refs))
//!         wake_up_var(&o->refs);
//! ```

use super::Findings;
use crate::c::flow::{Event, Next, Object, Walk};
use crate::c::index::Namespace;
use crate::c::parse::{Node, Unit};
use crate::c::rewrite::insert_before;
use crate::c::sites::{Match, Use};
use crate::c::subject::{Climb, Follower, Start, Subject, only_reports, unit_key};
use crate::c::vocabulary::{
    AtomicCall, LOCKLESS_WAKES, is_full_barrier, is_lock, is_lockless_wake, is_plumbing,
    without_ordering,
};
use crate::model::{Hazard, HazardCode, Operation, Role};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

pub fn check<'p>(subject: &Subject<'p>, found: &mut Findings<'p>) {
    // In converted code, a wake-up is known to be about the count only if someone waits on it.
    let is_waited_for = || {
        subject
            .sites(Operation::Read)
            .any(|(read, _)| super::revived::is_waited_on(read.shown))
    };
    if subject.is_audited() && !is_waited_for() {
        return;
    }
    let mut follower = Follower::new(subject.program, Climb::Towards(&LOCKLESS_WAKES));
    for (put, matched) in subject.mapped().filter(|(site, matched)| {
        site.role() == Role::Put
            || (site.is(Operation::Get) && matched.ordering.change().loses_ordering())
    }) {
        let Some(object) = subject.object_of(put) else {
            continue;
        };
        let mut wakes = Vec::new();
        let start = Start {
            node: matched.call,
            truths: Vec::new(),
            object,
        };
        follower.run::<()>(start, |event, object| {
            let Event::Evaluated(call) = event else {
                return Next::Go;
            };
            let distance = if std::ptr::eq(call.unit, put.shown.unit) {
                Distance::SameFunction
            } else {
                Distance::Caller
            };
            let name = call.called().unwrap_or_default();
            if is_full_barrier(name) || (distance == Distance::Caller && orders_fully(name)) {
                return Next::Prune;
            }
            let wake = wake_in(subject, call, object, distance);
            wakes.extend(wake.map(|wake| (call, wake)));
            if wake.is_some() {
                Next::Prune
            } else {
                Next::Go
            }
        });
        for (call, wake) in wakes {
            lockless_wake(subject, (put, matched), call, wake, found);
        }
    }
    if !subject.is_audited() {
        found.add(comments(subject));
        found.remarks.extend(existing_barriers(subject));
    }
}

/// How near to the put the code is. Far from it, most wake-ups are about something else.
#[derive(Clone, Copy, PartialEq)]
enum Distance {
    SameFunction,
    Caller,
    /// With how many more calls may be followed.
    Callee(u8),
}

/// The lockless wake-up that a call is, or reaches with no barrier or lock first.
fn wake_in<'p>(
    subject: &Subject<'p>,
    call: Node<'p>,
    object: &Object,
    distance: Distance,
) -> Option<Node<'p>> {
    let (program, name) = (subject.program, call.called()?);
    if is_lockless_wake(name) {
        let counts =
            distance != Distance::Caller || name == "wake_up_var" || program.is_given(call, object);
        return (counts && !only_reports(call)).then_some(call);
    }
    let inner = match distance {
        _ if is_plumbing(name) || subject.use_at(call).is_some() => return None,
        Distance::SameFunction => Distance::Callee(2),
        Distance::Caller => Distance::Callee(0),
        Distance::Callee(depth) => Distance::Callee(depth.checked_sub(1)?),
    };
    let is_local = || {
        program
            .index
            .is_defined_in(Namespace::Function, name, call.unit.file)
    };
    let mut bodies = program.follow_into(call, object);
    if bodies.is_empty() && distance == Distance::SameFunction && is_local() {
        bodies.extend(
            program
                .callees(call)
                .into_iter()
                .map(|unit| (unit, program.object_named(unit, ""))),
        );
    }
    bodies.into_iter().find_map(|(unit, object)| {
        Walk::new(unit).whole(|event, ()| match event {
            Event::Evaluated(node)
                if node
                    .called()
                    .is_some_and(|name| is_lock(name) || orders_fully(name)) =>
            {
                Next::Prune
            }
            Event::Evaluated(node) => {
                wake_in(subject, node, &object, inner).map_or(Next::Go, Next::Found)
            }
            _ => Next::Go,
        })
    })
}

/// A barrier, or an atomic operation that implies one, and that the wake-up after it is about.
fn orders_fully(name: &str) -> bool {
    let returns_value = |call: AtomicCall| {
        ["return", "and_test", "xchg", "fetch"]
            .iter()
            .any(|part| call.operation.contains(part))
    };
    is_full_barrier(name)
        || name.starts_with("test_and_")
        || name == "xchg"
        || (AtomicCall::parse(name).is_some_and(returns_value) && without_ordering(name).is_none())
}

fn lockless_wake<'p>(
    subject: &Subject<'p>,
    (put, matched): (&Use<'p>, &Match<'p>),
    call: Node<'p>,
    wake: Node<'p>,
    found: &mut Findings<'p>,
) {
    let name = wake.called().unwrap_or_default();
    let had_barrier = matched.ordering.change().loses_ordering();
    let message = match had_barrier {
        true => format!(
            "{name}() looks for waiters without a lock, and relied on the full barrier in the put"
        ),
        false => format!(
            "{name}() looks for waiters without a lock, and no full barrier stands between it and the put"
        ),
    };
    let mut hazard = Hazard::review(HazardCode::NeedsFullBarrier, wake.location(), message)
        .related(put.location(), "the put");
    if call != wake {
        hazard = hazard.related(call.location(), "reached through this call");
    }
    let lines = [
        format!("/* Order the put before {name}(). */"),
        "smp_mb__after_atomic();".to_owned(),
    ];
    let is_apart =
        !std::ptr::eq(call.unit, put.shown.unit) || call.data().stmt != put.shown.data().stmt;
    match insert_before(call, &lines).filter(|_| is_apart && !subject.is_audited()) {
        Some(edits) => {
            found
                .additions
                .extend(edits.into_iter().map(|edit| (call.unit, edit)));
            found.add([hazard.advice("the patch adds smp_mb__after_atomic() before the wake-up; check that it is in the right place")]);
        }
        None => found.add([hazard.advice(
            "add a commented smp_mb__after_atomic() between the put and the check for waiters",
        )]),
    }
}

fn comments(subject: &Subject) -> Vec<Hazard> {
    let weakened = subject
        .mapped()
        .filter(|(_, matched)| matched.ordering.change().loses_ordering());
    let (mut in_unit, mut by_name) = (FxHashMap::default(), BTreeMap::new());
    for (site, _) in weakened {
        in_unit.entry(unit_key(site.shown.unit)).or_insert(site);
        by_name
            .entry(
                site.shown
                    .called()
                    .unwrap_or_default()
                    .trim_start_matches("atomic_"),
            )
            .or_insert(site);
    }
    let mut units: Vec<&Unit> = subject.uses.iter().map(|site| site.shown.unit).collect();
    units.dedup_by_key(|unit| unit_key(unit));
    let mut found = Vec::new();
    for unit in units {
        let own = in_unit.get(&unit_key(unit)).copied();
        for comment in unit
            .heading()
            .into_iter()
            .chain(unit.comments.iter().cloned())
        {
            let text = unit.source.text[comment.clone()].to_ascii_lowercase();
            let words = text
                .split_whitespace()
                .filter(|word| *word != "*")
                .collect::<Vec<_>>()
                .join(" ");
            let has = |parts: &[&str]| parts.iter().any(|part| words.contains(part));
            let is_about_ordering = has(&[
                "barrier",
                "smp_mb",
                "fully ordered",
                "full order",
                "fully-ordered",
                "ordering",
            ]);
            if !is_about_ordering {
                continue;
            }
            let next = unit.source.text[comment.end..].trim_start();
            let explains_own_barrier = ["smp_", "mb(", "wmb(", "rmb(", "barrier("]
                .iter()
                .any(|barrier| next.starts_with(barrier));
            let says_implied = has(&[
                "implie",
                "imply",
                "implicit",
                "provides",
                "acts as",
                "serves as",
                "full barrier",
                "full memory",
                "fully",
            ]);
            let named = by_name
                .iter()
                .find(|(name, _)| words.contains(**name))
                .map(|(_, &site)| site);
            let stands_over = own.filter(|site| {
                comment.end <= site.shown.span().start
                    && unit
                        .token_at(unit.source.text.len() - next.len())
                        .is_some_and(|token| {
                            unit.stmts
                                .get(site.shown.data().stmt as usize)
                                .is_some_and(|stmt| stmt.tokens.start == token)
                        })
            });
            let site = if explains_own_barrier {
                named.filter(|_| says_implied)
            } else {
                named.or(own.filter(|_| says_implied)).or(stands_over)
            };
            if let Some(site) = site {
                let hazard = Hazard::review(
                    HazardCode::NeedsFullBarrier,
                    unit.source.locate(comment),
                    "this comment relies on the ordering of a call that the conversion weakens",
                );
                found.push(hazard.related(site.location(), "the call").advice("if RELEASE and ACQUIRE are not enough for what the comment says, add smp_mb__after_atomic(); then update the comment"));
            }
        }
    }
    found
}

fn existing_barriers(subject: &Subject) -> Vec<String> {
    let mut remarks = Vec::new();
    for site in &subject.uses {
        let (unit, span) = (site.shown.unit, site.shown.data().tokens.clone());
        const NEAR: u32 = 16;
        let near = span.start.saturating_sub(NEAR)..(span.end + NEAR).min(unit.tokens.len() as u32);
        for token in near.filter(|&token| {
            matches!(
                unit.token_text(token),
                "smp_mb__before_atomic" | "smp_mb__after_atomic"
            )
        }) {
            remarks.push(format!(
                "The {}() at {} is kept.",
                unit.token_text(token),
                unit.locate_token(token)
            ));
        }
    }
    remarks.dedup();
    remarks
}
