//! A use that is itself the barrier between a store and a load, where the other side has its own:
//!
//! ```c
//! busy = false;        stopping = true;
//! put(x);              smp_mb();
//! if (stopping) ...    if (busy) ...
//! ```

use super::data::Access;
use super::fences::{Fence, beside, fences, is_boundary, stored_before, tested_at};
use super::pairs::{Gap, Pair, Pairs};
use crate::lifetime::accesses::{Found, Next, Range, Search, search_after};
use crate::lifetime::locks::share_lock;
use crate::lifetime::{Op, Position, Signs};

impl<'p> Pairs<'_, '_, '_, 'p> {
    pub(super) fn crossed(&self, use_at: Position, outcome: Signs) -> Option<Pair<'p>> {
        self.has_barriers_near.then_some(())?;
        beside(self.life, use_at, |range| {
            self.crossed_in(range, use_at, outcome)
        })
    }

    fn crossed_in(&self, range: Range, use_at: Position, outcome: Signs) -> Option<Pair<'p>> {
        let (life, code) = (self.life, self.life.code);
        let races = |own: &Access, others: &[Access]| {
            let mut others = others.iter();
            others.any(|it| own.overlaps(code, it) && !share_lock(code, own.position, it.position))
        };
        let with_fence = |fence: &Fence, own: &Access, earlier: &[Access], load: Found| {
            races(own, &fence.stored).then_some(())?;
            let mut earlier = earlier.iter();
            // Two accesses to one place are ordered with no barrier.
            let store = earlier.find(|it| !it.overlaps(code, own) && races(it, &fence.tested))?;
            Some(Pair::Crossed {
                store: store.position,
                load,
                barrier: fence.barrier,
            })
        };
        let pair = |op: &Op, load: Found| {
            let tested: Vec<Access> = tested_at(life, op, load.position).collect();
            tested.first()?;
            // If the load is in one caller, the stores of the others are not before it.
            let on_the_way = |body| {
                let mut calls = (range.callers)(body)?;
                if load.from != use_at && body != load.from.body {
                    calls.retain(|&it| it == load.from || code.unit(it.body).is_thin());
                }
                Some(calls)
            };
            let back = Range {
                callers: &on_the_way,
                ..range
            };
            let earlier = stored_before(life, use_at, back);
            earlier.first()?;
            let Some(all) = self.fences.get_or_init(|| fences(life)) else {
                return Some(Pair::Unfollowed(Gap::Flags));
            };
            let with_any = |own| {
                all.iter()
                    .find_map(|it| with_fence(it, own, &earlier, load))
            };
            tested.iter().find_map(with_any)
        };
        let visit = |op: &Op, step: Found| match op {
            _ if is_boundary(op) && range.callees_at(op, step.position).is_empty() => Next::Stop,
            _ if self.stays_barrier(op, step.position) => Next::Stop,
            _ if pair(op, step).is_some() => Next::Found,
            _ => Next::Go,
        };
        let range = Range {
            fenced: &self.fenced,
            ..range
        };
        match search_after(code, use_at, outcome, range, &visit) {
            Search::Found(load) => self.op(load.position, |op| pair(op, load)),
            Search::Nothing => None,
            Search::Stopped => Some(Pair::Unfollowed(Gap::Flags)),
        }
    }
}
