//! The code before and after a read of the count, and whether a barrier stands right beside it.

use crate::c::proofs::Life;
use crate::lifetime::accesses::Next;
use crate::lifetime::earlier::{nearest_before, search_before};
use crate::lifetime::{At, BodyId, Callee, Code, Op, Position};
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;

/// A helper of fewer tokens is read as part of its caller.
pub const SMALL: usize = 150;

pub const BARRIERS: [Effect; 2] = [Effect::Orders, Effect::OrdersReads];

/// The steps that lead to a read, nearest first, with those of the small helpers that they call.
/// With `enters_call`, the read is a wrapper's call, and the wrapper's own steps come first.
pub fn steps_before(life: &Life, read: Position, enters_call: bool) -> Vec<Position> {
    let code = life.code;
    let mut pending = search_before(code, read, &|_| Next::Found);
    // In the order of the text, a barrier that some paths skip is still nearer than its stores.
    pending.sort_by_key(|step| (step.point < read.point, step.point));
    pending.extend(enters_call.then_some(read));
    let (mut found, mut entered) = (Vec::new(), FxHashSet::from_iter([read.body]));
    // A call that ends in the barrier, or is the last before it, is read whatever its size and file.
    let with_earlier = |step| match is_barrier(life, step) {
        true => last_calls(life, step),
        false => vec![step],
    };
    let last = follows_barrier(life, read).then(|| last_calls(life, read));
    let nearest: Vec<Position> = last.into_iter().flatten().flat_map(with_earlier).collect();
    while let Some(step) = pending.pop() {
        found.push(step);
        let is_nearest = nearest.contains(&step);
        for body in callees(life, step, is_nearest) {
            if (is_nearest || code.unit(body).tokens.len() < SMALL) && entered.insert(body) {
                pending.extend((0..code.body(body).exit()).map(|point| Position { body, point }));
            }
        }
    }
    found
}

/// The steps that follow one in its function, nearest first, with those of the small helpers that
/// they call.
pub fn steps_after(life: &Life, start: Position) -> Vec<Position> {
    let (code, own) = (life.code, life.code.body(start.body));
    let (mut pending, mut seen) = (VecDeque::from([start]), FxHashSet::from_iter([start]));
    let (mut found, mut entered) = (Vec::new(), FxHashSet::from_iter([start.body]));
    while let Some(step) = pending.pop_front() {
        if step.body == start.body {
            let next = own.point(step.point).next.iter();
            let next = next.map(|&point| Position { point, ..start });
            pending.extend(next.filter(|&it| seen.insert(it)));
        }
        if step == start {
            continue;
        }
        found.push(step);
        for body in small_callees(life, step).filter(|&it| entered.insert(it)) {
            for point in (0..code.body(body).exit()).rev() {
                pending.push_front(Position { body, point });
            }
        }
    }
    found
}

/// The nearest calls before a step that are barriers or may do anything, and the entry.
fn last_calls(life: &Life, step: Position) -> Vec<Position> {
    let ends = |op: &Op| match (op, op.effect()) {
        (_, Some(effect)) => BARRIERS.contains(&effect),
        (op, None) => matches!(op, Op::Call { .. }),
    };
    nearest_before(life.code, step, &ends)
}

pub fn follows_entry(life: &Life, step: Position) -> bool {
    last_calls(life, step).iter().any(|it| it.point == 0)
}

/// Whether a barrier comes before a step with no call between them, or ends the call that does.
pub fn follows_barrier(life: &Life, step: Position) -> bool {
    (last_calls(life, step).into_iter()).any(|step| {
        is_barrier(life, step)
            || (callees(life, step, false).into_iter()).any(|it| ends_in_barrier(life, it))
    })
}

pub fn ends_in_barrier(life: &Life, body: BodyId) -> bool {
    let point = life.code.body(body).exit();
    (last_calls(life, Position { body, point }).into_iter()).any(|it| is_barrier(life, it))
}

pub fn small_callees(life: &Life, step: Position) -> impl Iterator<Item = BodyId> {
    let all = callees(life, step, false).into_iter();
    all.filter(|&body| life.code.unit(body).tokens.len() < SMALL)
}

pub fn small_callees_of(life: &Life, function: At, caller: BodyId) -> Vec<BodyId> {
    let code = life.code;
    let mut all = code.direct_callees_in(function, caller, |file| code.is_close(file));
    all.retain(|&body| code.unit(body).tokens.len() < SMALL);
    all
}

pub fn is_barrier(life: &Life, step: Position) -> bool {
    let effect = life.code.body(step.body).point(step.point).op.effect();
    effect.is_some_and(|it| BARRIERS.contains(&it))
}

fn callees(life: &Life, step: Position, in_any_file: bool) -> Vec<BodyId> {
    match life.code.body(step.body).point(step.point).op {
        Op::Call {
            callee: Callee::Value(_, name),
            ..
        } => life.code.direct_callees_in(name, step.body, |file| {
            in_any_file || life.code.is_close(file)
        }),
        _ => Vec::new(),
    }
}
