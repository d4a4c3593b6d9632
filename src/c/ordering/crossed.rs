//! A use that is itself the barrier between a store and a load, where the other side has its own:
//!
//! ```c
//! busy = false;        stopping = true;
//! put(x);              smp_mb();
//! if (stopping) ...    if (busy) ...
//! ```

use super::data::{Access, at_steps, loads, stores};
use super::pairs::{Gap, Pair, Pairs, is_flag};
use super::wrappers::is_thin;
use crate::c::proofs::Life;
use crate::lifetime::accesses::{Found, Next, Range, Search, search_after, search_before};
use crate::lifetime::locks::share_lock;
use crate::lifetime::{BodyId, Code, Op, Position, Signs};
use crate::rules::Effect;
use std::cell::RefCell;

/// A full barrier that is written out, with what is stored right before it and tested right after.
pub struct Fence {
    barrier: Position,
    stored: Vec<Access>,
    tested: Vec<Access>,
}

/// Accesses beyond such a step are taken to be for something else.
fn is_boundary(op: &Op) -> bool {
    match op.effect() {
        Some(effect) => matches!(effect, Effect::Orders | Effect::Locks | Effect::Unlocks),
        None => matches!(op, Op::Call { .. }),
    }
}

fn stored_before(life: &Life, step: Position) -> Vec<Access> {
    let visit = |op: &Op| match is_boundary(op) {
        true => Next::Stop,
        false => Next::Found,
    };
    at_steps(life.code, search_before(life.code, step, &visit), stores).collect()
}

fn tested_at(life: &Life, op: &Op, step: Position) -> impl Iterator<Item = Access> {
    (loads(op, step).into_iter()).filter(|it| is_flag(life, it.name))
}

fn fence_at(life: &Life, barrier: Position) -> Option<Fence> {
    let stored = Some(stored_before(life, barrier)).filter(|it| !it.is_empty())?;
    let tested = RefCell::new(Vec::new());
    let visit = |op: &Op, step: Found| {
        if is_boundary(op) {
            return Next::Stop;
        }
        (tested.borrow_mut()).extend(tested_at(life, op, step.position));
        Next::Go
    };
    search_after(life.code, barrier, Signs::ANY, Range::OWN_FUNCTION, &visit);
    Some(Fence {
        barrier,
        stored,
        tested: Some(tested.into_inner()).filter(|it| !it.is_empty())?,
    })
}

/// Those in the files that use the count.
pub fn fences(life: &Life) -> Vec<Fence> {
    let (code, functions) = (life.code, life.code.context.functions);
    let files = code.context.tracked.files().into_iter();
    let units = files.flat_map(|file| functions.with_barriers(file).to_vec());
    let barriers = units.map(|unit| code.id(unit)).flat_map(|body| {
        let lowered = code.body(body);
        (0..lowered.exit())
            .filter(move |&point| lowered.point(point).op.effect() == Some(Effect::Orders))
            .map(move |point| Position { body, point })
    });
    barriers.filter_map(|it| fence_at(life, it)).collect()
}

impl<'p> Pairs<'_, '_, '_, 'p> {
    pub(super) fn crossed(&self, use_at: Position, outcome: Signs) -> Option<Pair<'p>> {
        let (life, code) = (self.life, self.life.code);
        let first = self.fences.first()?.barrier;
        let races = |own: &Access, others: &[Access]| {
            let mut others = others.iter();
            others.any(|it| own.overlaps(code, it) && !share_lock(code, own.position, it.position))
        };
        let with_fence = |fence: &Fence, own: &Access, load: Found| {
            races(own, &fence.stored).then_some(())?;
            let starts = [use_at, load.from].into_iter();
            let mut earlier = starts.flat_map(|it| stored_before(life, it));
            // Two accesses to one place are ordered with no barrier.
            let store = earlier.find(|it| !it.overlaps(code, own) && races(it, &fence.tested))?;
            Some(Pair::Crossed {
                store: store.position,
                load,
                barrier: fence.barrier,
            })
        };
        let pair = |op: &Op, load: Found| {
            let with_any = |own| self.fences.iter().find_map(|it| with_fence(it, &own, load));
            tested_at(life, op, load.position).find_map(with_any)
        };
        let visit = |op: &Op, step: Found| match op {
            _ if is_boundary(op) || self.stays_barrier(op, step.position) => Next::Stop,
            _ if pair(op, step).is_some() => Next::Found,
            _ => Next::Go,
        };
        let callers = |body: BodyId| match body == use_at.body || is_thin(code.unit(body)) {
            true => code.near_callers(body).uncut(),
            false => Some(Vec::new()),
        };
        let range = Range {
            callers: &callers,
            fenced: &self.fenced,
            ..Range::OWN_FUNCTION
        };
        match search_after(code, use_at, outcome, range, &visit) {
            Search::Found(load) => self.op(load.position, |op| pair(op, load)),
            Search::Nothing => None,
            Search::Stopped => Some(Pair::Unfollowed(Gap::Fence(first))),
        }
    }
}
