//! `dec-to-zero`: `refcount_dec()` warns and saturates if it takes the count to 0.
//!
//! ```c
//! atomic_dec(&o->refs);
//! while (atomic_read(&o->refs))
//!         msleep(1);
//! ```

use super::revived::{is_waited_on, zero_test};
use crate::c::flow::{Event, Next, Object, Outcome, Walk};
use crate::c::parse::{Node, Stmt};
use crate::c::sites::Use;
use crate::c::subject::{Effect, Subject};

use crate::judge::{self, Amount, Step};
use crate::model::{Hazard, HazardCode, Operation};

/// How far after a decrement its object's next use is sought.
const FARTHEST: usize = 200;

pub fn check<'p>(subject: &Subject<'p>, steps: &[Step]) -> Vec<Hazard> {
    let doubtful: Vec<&Use> = subject
        .sites(Operation::Put)
        .map(|(put, _)| put)
        .filter(|put| !is_never_last(subject, put))
        .collect();
    let waiter = subject
        .sites(Operation::Read)
        .map(|(read, _)| read)
        .find(|read| waits_for_zero(read.shown));
    let tests_last = subject.last_puts().next().is_some()
        || subject
            .uses
            .iter()
            .any(|site| site.matched().is_none() && site.role() == crate::model::Role::Put);
    if subject.is_audited() {
        // Converted code often keeps one reference for good, or stops at 1.
        let waiter = waiter.filter(|_| !tests_last && !subject.has_hidden_uses());
        return waiter
            .zip(doubtful.first())
            .map(|(waiter, put)| waited_for(put, waiter))
            .into_iter()
            .collect();
    }
    if let Some(hazard) = judge::never_tested(steps).filter(|_| !tests_last && waiter.is_none()) {
        return vec![hazard];
    }
    let hazard = |put: &&Use<'p>| match (waiter, freed_after(subject, put)) {
        (Some(waiter), _) if !tests_last => waited_for(put, waiter),
        (_, Some(free)) => Hazard::manual(
            HazardCode::DecToZero,
            put.location(),
            "this plain decrement drops the last reference",
        )
        .related(free.location(), "the object is freed next"),
        (Some(waiter), _) => waited_for(put, waiter),
        _ => Hazard::review(
            HazardCode::DecToZero,
            put.location(),
            "this plain decrement does not plainly undo an increment, so it may be the last",
        )
        .advice(
            "check that another reference is always held here; if not, use refcount_dec_and_test()",
        ),
    };
    let mut found: Vec<Hazard> = doubtful.iter().map(hazard).collect();
    found.extend(judge::never_tested(steps).filter(|_| !tests_last && found.is_empty()));
    found
}

fn waited_for(put: &Use, waiter: &Use) -> Hazard {
    Hazard::manual(
        HazardCode::DecToZero,
        put.location(),
        "this plain decrement may take the count to 0",
    )
    .related(waiter.location(), "this waits for that")
}

fn waits_for_zero(read: Node) -> bool {
    let in_wait = is_waited_on(read);
    let is_argument = read.passed_to().is_some();
    (zero_test(read).is_some() || is_argument)
        && (in_wait || (!is_argument && matches!(read.stmt(), Some(Stmt::Loop { .. }))))
}

fn is_never_last<'p>(subject: &Subject<'p>, put: &Use<'p>) -> bool {
    let Some(object) = subject.object_of(put) else {
        return false;
    };
    let unit = put.shown.unit;
    let holds_another = |node, object: &Object| {
        undoes_get(subject, node, object) || precedes_put(subject, node, object)
    };
    if holds_another(put.shown, &object) || is_guarded_above_one(subject, put) {
        return true;
    }
    let program = subject.program;
    let mut callers = program
        .comes_from_caller(unit, &object)
        .then(|| program.callers(unit))
        .into_iter()
        .flatten()
        .peekable();
    callers.peek().is_some()
        && callers.all(|call| {
            program
                .follow_out(unit, &object, call)
                .is_some_and(|object| holds_another(call, &object))
        })
}

/// A plain increment needs a reference in hand, and that one is still held. A try-get does not.
fn undoes_get<'p>(subject: &Subject<'p>, node: Node<'p>, object: &Object) -> bool {
    let decide = |call| {
        let sets_several = subject
            .use_at(call)
            .and_then(Use::matched)
            .is_some_and(|set| {
                set.rule.operation == Operation::Set
                    && matches!(subject.amount(set), Amount::Exactly(2..))
            });
        let is_site = subject.use_at(call).is_some();
        if subject.may(Effect::Put, call, object).is_some()
            && (is_site || subject.may(Effect::PlainGet, call, object).is_none())
        {
            return is_site
                .then_some(false)
                .or((call.arguments().len() == 1).then_some(false));
        }
        (sets_several || subject.may(Effect::PlainGet, call, object).is_some()).then_some(true)
    };
    node.always_preceded_by(decide).is_some()
}

/// The same code drops another reference next, so it held two.
fn precedes_put<'p>(subject: &Subject<'p>, node: Node<'p>, object: &Object) -> bool {
    let mut steps = 0;
    let escapes = Walk::new(node.unit).after(node, &Outcome::default(), |event, ()| {
        steps += 1;
        match event {
            Event::Evaluated(call)
                if call != node && subject.may(Effect::Put, call, object).is_some() =>
            {
                Next::Prune
            }
            Event::Exit(_) => Next::Found(()),
            _ if steps > FARTHEST => Next::Found(()),
            _ => Next::Go,
        }
    });
    escapes.is_none()
}

/// `if (atomic_read(&o->refs) > 1) atomic_dec(&o->refs);` under a lock.
fn is_guarded_above_one<'p>(subject: &Subject<'p>, put: &Use<'p>) -> bool {
    let unit = put.shown.unit;
    let enclosing = std::iter::successors(unit.stmts.get(put.shown.data().stmt as usize), |stmt| {
        unit.stmts.get(stmt.parent as usize)
    });
    let guards = enclosing.take(3).filter_map(|stmt| match stmt.kind {
        Stmt::If {
            condition, then, ..
        } if unit.stmt_span(then).contains(&put.shown.span().start) => {
            unit.node(condition).binary()
        }
        _ => None,
    });
    let is_above_one = |(operator, read, limit): (&str, Node<'p>, Node)| {
        operator == ">"
            && limit.integer().is_some_and(|limit| limit >= 1)
            && subject
                .use_at(read)
                .is_some_and(|read| read.place.text() == put.place.text())
    };
    guards.into_iter().any(is_above_one) && put.shown.lock_held().is_some()
}

fn freed_after<'p>(subject: &Subject<'p>, put: &Use<'p>) -> Option<Node<'p>> {
    let object = subject.object_of(put)?;
    let mut steps = 0;
    Walk::new(put.shown.unit).after(put.shown, &Outcome::default(), |event, ()| {
        steps += 1;
        match event {
            Event::Evaluated(call) if subject.is_ended_by(call, &object) => Next::Found(call),
            Event::Evaluated(_) if steps < FARTHEST => Next::Go,
            _ => Next::Prune,
        }
    })
}
