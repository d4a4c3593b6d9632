//! A use that is itself the barrier between a store and a load, where the other side has its own:
//!
//! ```c
//! busy = false;        stopping = true;
//! put(x);              smp_mb();
//! if (stopping) ...    if (busy) ...
//! ```

use super::data::Access;
use super::fences::{Fence, is_boundary, stored_before, tested_at};
use super::pairs::{Gap, Pair, Pairs};
use super::wrappers::is_thin;
use crate::lifetime::accesses::{Found, Next, Range, Search, search_after};
use crate::lifetime::locks::share_lock;
use crate::lifetime::{BodyId, Code, Op, Position, Signs};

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
