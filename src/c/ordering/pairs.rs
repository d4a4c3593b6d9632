//! The two-CPU shapes that lost ordering breaks. docs/ordering.md has the table.

use super::around::small_callees_of;
use super::data::{Access, is_flag, loads, loans, stores};
use super::fences::Fence;
use super::partners::Reader;
use super::wrappers::{has_result, is_wrapper};
use crate::c::index::WordHash;
use crate::c::parse::{Node, Unit};
use crate::c::proofs::Life;
use crate::c::sites::{Match, is_unused};
use crate::lifetime::accesses::{Found, Next, Range, Search, search_after};
use crate::lifetime::earlier::search_back;
use crate::lifetime::locks::{locks_at, share_lock};
use crate::lifetime::{BodyId, Code, Effort, Op, Position, Signs};
use crate::model::{Operation, Ordering, Role};
use crate::rules::Effect;
use std::cell::OnceCell;

/// What a use is followed or preceded by, and the other side.
pub enum Pair<'p> {
    /// A lockless check for waiters follows, and this waits on the count.
    Waiter { check: Found, wait: Position },
    /// A store comes before the put, and a lockless check for waiters after it.
    StoreThenWake {
        store: Option<Position>,
        check: Found,
    },
    /// A load follows, of what the other side stores before it reads the count.
    LoadAfter {
        load: Found,
        other: Access,
        read: Position,
    },
    /// A store follows, of what the other side loads before it reads the count.
    StoreAfter {
        store: Found,
        other: Access,
        read: Position,
    },
    /// A store comes first, of what the other side loads after it reads the count.
    StoreBefore {
        store: Position,
        other: Access,
        read: Position,
    },
    /// A store comes first and a load follows, and the other side has this barrier between the two.
    Crossed {
        store: Position,
        load: Found,
        barrier: Position,
    },
    /// A load follows a try-get, which may see this set raise the count from 0.
    Reuse {
        load: Option<Found>,
        reuse: Reuse<'p>,
    },
    /// A load follows a last put that is only a RELEASE.
    NoAcquire { load: Found },
    /// The search for a pair stopped early.
    Unfollowed(Gap),
}

/// What was not searched to its end.
#[derive(Clone, Copy)]
pub enum Gap {
    /// The code after a put, for a lockless wake-up.
    WakeUp,
    /// The code after a last put that is only a RELEASE, for a load.
    Load,
    /// The callers of a use, for what pairs with this read.
    Callers(Position),
    /// The code around this read.
    Around(Position),
    /// The code after a use, or the barriers nearby, for a pair on two flags.
    Flags,
}

impl Pair<'_> {
    /// Both sides were found, so there is something to repair.
    pub fn is_certain(&self) -> bool {
        !matches!(
            self,
            Self::Unfollowed(_)
                | Self::Reuse {
                    reuse: Reuse::Perhaps(_) | Reuse::StrayFlag(_),
                    ..
                }
        )
    }
}

#[derive(Clone, Copy)]
pub enum Reuse<'p> {
    /// The flag of its cache.
    Typesafe(Node<'p>),
    /// Such a flag nearby, whose cache is not known.
    StrayFlag(Node<'p>),
    /// The index of the set.
    Set(usize),
    /// The same, where it is only not shown that the object is new.
    Perhaps(usize),
}

/// A search came to a limit.
struct Stopped;

pub struct Pairs<'l, 'c, 's, 'p> {
    pub life: &'l Life<'c, 's, 'p>,
    pub readers: Vec<Reader>,
    /// A file close to the count writes out a full barrier.
    pub has_barriers_near: bool,
    /// Sought once a use has a store before it and a test after it.
    pub fences: OnceCell<Option<Vec<Fence>>>,
    /// A read around which not all the code was followed.
    pub unfollowed_read: Option<Position>,
    pub reuse: Option<Reuse<'p>>,
    pub effort: Effort,
    /// An audit has left the counter unknown, and only a fault would change that.
    pub faults_only: bool,
    /// The steps before which the patch already has a barrier.
    pub fenced: Vec<Position>,
}

impl<'p> Pairs<'_, '_, '_, 'p> {
    /// The first pair of a use that no barrier in the patch serves yet.
    pub fn first(&self, index: usize, matched: &Match) -> Option<Pair<'p>> {
        let find = |&step: &Position| self.find(step, matched.rule.operation, matched.ordering.to);
        self.life.code.positions(index).calls.iter().find_map(find)
    }

    fn find(&self, use_at: Position, operation: Operation, to: Ordering) -> Option<Pair<'p>> {
        let outcome = if operation == Operation::TryGet {
            Signs::ONE
        } else {
            Signs::ANY
        };
        let mut gap = self.unfollowed_read.map(Gap::Around);
        let may_show_fault =
            |it: &&Reader| it.is_checked || (!it.is_wait && !it.stored_before.is_empty());
        for reader in &self.readers {
            let is_unknown = self.faults_only || (self.effort == Effort::Little && gap.is_some());
            if is_unknown && !may_show_fault(&reader) {
                continue;
            }
            match self.with_reader(use_at, operation, outcome, reader) {
                Ok(Some(pair)) => return Some(pair),
                Ok(None) => {}
                Err(Stopped) => gap = Some(Gap::Callers(reader.read)),
            }
        }
        let own = match (operation.role(), to) {
            (Role::Get, Ordering::ControlOnSuccess) => self.reused(use_at),
            (Role::Put, _) if !self.faults_only => self
                .store_then_wake(use_at)
                .or_else(|| self.lacks_acquire(use_at, operation, to)),
            _ => None,
        };
        own.or_else(|| self.crossed(use_at, outcome))
            .or(gap.map(Pair::Unfollowed))
    }

    pub(super) fn op<T>(&self, position: Position, read: impl FnOnce(&Op) -> T) -> T {
        read(&self.life.code.body(position.body).point(position.point).op)
    }

    /// What follows a further tested put is that put's pair, whose barrier serves this use too.
    pub(super) fn ends_search(&self, op: &Op) -> bool {
        let is_tested_put =
            |site: usize| self.life.sites[site].operation == Some(Operation::PutAndTest);
        op.is_full_barrier() || matches!(*op, Op::Count { site, .. } if is_tested_put(site))
    }

    /// A step on another atomic counter is a barrier only until that counter is converted.
    fn may_lose_barrier(&self, op: &Op, step: Position) -> bool {
        let (code, tracked) = (self.life.code, self.life.code.context.tracked);
        op.effect() == Some(Effect::ModifiesOrdered)
            && !tracked.is_audited()
            && (code.node_of(step).and_then(Node::called))
                .is_some_and(|name| !tracked.patterns.old_calls(name).is_empty())
    }

    pub(super) fn stays_barrier(&self, op: &Op, step: Position) -> bool {
        op.is_full_barrier() && !self.may_lose_barrier(op, step)
    }

    /// The first step that `is_wanted` accepts, with no full barrier before it.
    fn unordered(
        &self,
        start: Position,
        outcome: Signs,
        data: &[Access],
        is_wanted: &dyn Fn(&Op, Found) -> bool,
    ) -> Search {
        let code = self.life.code;
        let visit = |op: &Op, step: Found| match op {
            _ if self.ends_search(op) && !self.may_lose_barrier(op, step.position) => Next::Stop,
            _ if is_wanted(op, step) => Next::Found,
            _ => Next::Go,
        };
        let callers = |body: BodyId| match is_wrapper(self.life, code.unit(body)) {
            true => code.callers(body, self.effort).uncut(),
            false => code.near_callers(body).uncut(),
        };
        let functions = code.context.functions;
        let mut words: Vec<_> = data.iter().map(|it| code.spelling(it.name)).collect();
        words.sort();
        words.dedup();
        // A helper elsewhere is read if it does little but access the data.
        let callees = |name, caller: BodyId| {
            let names_data = |unit: &Unit| {
                unit.nodes()
                    .filter_map(Node::member)
                    .any(|(_, name)| words.iter().any(|it| it == name))
            };
            let is_read = |&body: &BodyId| {
                let unit = code.unit(body);
                code.is_close(unit.file)
                    || unit.file == code.unit(caller).file
                    || functions.checks_waiters(unit.file)
                    || (unit.is_thin() && names_data(unit))
            };
            let may_name = |file| {
                words
                    .iter()
                    .any(|word| functions.program.index.may_hold(file, WordHash::of(word)))
            };
            let mut all = code.callees_in(name, caller, |file| {
                functions.checks_waiters(file) || may_name(file)
            });
            all.retain(is_read);
            all
        };
        search_after(
            code,
            start,
            outcome,
            Range {
                callers: &callers,
                callees: &callees,
                fenced: &self.fenced,
            },
            &visit,
        )
    }

    fn with_reader(
        &self,
        use_at: Position,
        operation: Operation,
        outcome: Signs,
        reader: &Reader,
    ) -> Result<Option<Pair<'p>>, Stopped> {
        let (code, read) = (self.life.code, reader.read);
        let is_check = |op: &Op, step: Found| {
            let queue = op
                .operands()
                .first()
                .and_then(|it| it.place()?.last_name())
                .map(|(name, _)| name);
            let may_point_to_it =
                || queue.is_none() && code.is_close(code.unit(step.position.body).file);
            op.effect() == Some(Effect::ChecksWaiters)
                && (queue == reader.queue || may_point_to_it())
        };
        if operation.role() == Role::Get
            && !reader.loaded_after.is_empty()
            && let Some((store, other)) = self.store_before(use_at, &reader.loaded_after)?
        {
            return Ok(Some(Pair::StoreBefore { store, other, read }));
        }
        match reader
            .is_checked
            .then(|| self.unordered(use_at, outcome, &[], &is_check))
        {
            Some(Search::Found(check)) => return Ok(Some(Pair::Waiter { check, wait: read })),
            Some(Search::Stopped) => return Err(Stopped),
            _ => {}
        }
        // A wait's own barrier is there so that no wake-up is missed, and is for no other data.
        let needs_wake = operation.role() == Role::Put && !reader.has_own_barrier;
        let loaded =
            |op: &Op, load: Found| {
                // A wait has a barrier of its own before it looks at its queue.
                (op.effect() != Some(Effect::Waits)).then_some(())?;
                let mut own = loads(op, load.position);
                own.extend(match op.effect() {
                    None | Some(Effect::Overwrites | Effect::Nothing | Effect::ChecksWaiters)
                        if reader.has_own_barrier =>
                    {
                        loans(op, load.position)
                    }
                    Some(Effect::Modifies | Effect::Replaces)
                        if self.has_used_result(load.position) =>
                    {
                        stores(op, load.position)
                    }
                    _ => Vec::new(),
                });
                let is_meant = |own: Access| reader.has_own_barrier || is_flag(self.life, own.name);
                let other = own.into_iter().find_map(|own| {
                    (self.unlocked(&reader.stored_before, own, load)).filter(|_| is_meant(own))
                })?;
                (!needs_wake || self.may_wake_after(load.position, reader))
                    .then_some(Pair::LoadAfter { load, other, read })
            };
        let stored = |op: &Op, store: Found| {
            let own = stores(op, store.position).pop()?;
            let other = self.unlocked(&reader.loaded_before, own, store)?;
            (!self.is_released(store.position)).then_some(Pair::StoreAfter { store, other, read })
        };
        let first = |outcome, data, pair: &dyn Fn(&Op, Found) -> Option<Pair<'p>>| match self
            .unordered(use_at, outcome, data, &|op, step| pair(op, step).is_some())
        {
            Search::Found(step) => Ok(self.op(step.position, |op| pair(op, step))),
            Search::Nothing => Ok(None),
            Search::Stopped => Err(Stopped),
        };
        match (!reader.stored_before.is_empty())
            .then(|| first(outcome, &reader.stored_before, &loaded))
        {
            // What follows a last put is ordered by its ACQUIRE.
            None | Some(Ok(None))
                if operation.role() == Role::Put && !reader.loaded_before.is_empty() =>
            {
                first(Signs::ZERO, &reader.loaded_before, &stored)
            }
            found => found.unwrap_or(Ok(None)),
        }
    }

    fn has_used_result(&self, call: Position) -> bool {
        let code = self.life.code;
        (code.node_of(call)).is_none_or(|it| !is_unused(code.context.tracked.program, it))
    }

    /// The other side's access to the same data, unless one lock covers both.
    fn unlocked(&self, others: &[Access], own: Access, step: Found) -> Option<Access> {
        let code = self.life.code;
        others.iter().copied().find(|other| {
            let mut steps = [step.position, step.through].into_iter();
            own.overlaps(code, other) && !steps.any(|it| share_lock(code, it, other.position))
        })
    }

    fn orders_stores(&self, op: &Op, step: Position) -> bool {
        self.stays_barrier(op, step) || op.effect() == Some(Effect::OrdersWrites)
    }

    /// The nearest step that stores what the other side loads, with no barrier between it and
    /// `start`. With that load.
    fn store_before(
        &self,
        start: Position,
        loaded: &[Access],
    ) -> Result<Option<(Position, Access)>, Stopped> {
        let code = self.life.code;
        let other = |op: &Op, step| {
            let own = stores(op, step).pop()?;
            loaded.iter().copied().find(|it| own.overlaps(code, it))
        };
        let visit = |op: &Op, step| match other(op, step) {
            _ if self.orders_stores(op, step) => Next::Stop,
            Some(_) => Next::Found,
            None => Next::Go,
        };
        let range = Range {
            callers: &|body| code.near_callers(body).uncut(),
            callees: &|name, caller| small_callees_of(self.life, name, caller),
            fenced: &[],
        };
        let earlier = search_back(code, start, range, &visit);
        match earlier.steps.first() {
            Some(&step) => Ok(self.op(step, |op| Some((step, other(op, step)?)))),
            None => earlier.is_whole.then_some(None).ok_or(Stopped),
        }
    }

    /// Whether a store is that of a call which orders all that came before.
    fn is_released(&self, store: Position) -> bool {
        let call = Position {
            point: store.point - 1,
            ..store
        };
        matches!(
            self.op(call, Op::effect),
            Some(Effect::Releases | Effect::ReleasesThrough)
        )
    }

    fn reused(&self, try_get: Position) -> Option<Pair<'p>> {
        let (code, reuse) = (self.life.code, self.reuse?);
        let is_under_lock_of = |set: usize| {
            code.positions(set)
                .calls
                .iter()
                .all(|&set| share_lock(code, try_get, set))
        };
        // An object leaves its table, under the table's lock, before it goes to a pool.
        let is_pooled = matches!(reuse, Reuse::Set(_))
            && self.life.deaths.iter().any(|it| it.is_pooled())
            && self.life.late_sets.is_empty();
        if (is_pooled && !locks_at(code, try_get).is_empty())
            || matches!(reuse, Reuse::Set(set) | Reuse::Perhaps(set) if is_under_lock_of(set))
        {
            return None;
        }
        let visit = |op: &Op, step: Found| {
            if self.stays_barrier(op, step.position) || op.effect() == Some(Effect::OrdersReads) {
                Next::Stop
            } else if op.loads().is_empty() {
                Next::Go
            } else {
                Next::Found
            }
        };
        // The callers may load anything, so a return counts as a load.
        let search = |callers| {
            search_after(
                code,
                try_get,
                Signs::ONE,
                Range {
                    callers,
                    ..Range::OWN_FUNCTION
                },
                &visit,
            )
        };
        let near_callers = |body| Some(code.callers(body, Effort::Little).calls.clone());
        let load = match search(&|_| None) {
            Search::Nothing => return None,
            Search::Found(load) => Some(load),
            Search::Stopped => search(&near_callers).found(),
        };
        Some(Pair::Reuse { load, reuse })
    }

    fn lacks_acquire(&self, put: Position, operation: Operation, to: Ordering) -> Option<Pair<'p>> {
        let is_shared = self.life.code.context.tracked.has(Role::Get)
            || self.life.sites.iter().any(|it| {
                it.operation == Some(Operation::Set)
                    && it.amount != crate::judge::Amount::Exactly(1)
            });
        if to != Ordering::ReleaseAndControl || !operation.detects_last() || !is_shared {
            return None;
        }
        let may_load = |op: &Op| match op {
            Op::Call { .. } if op.effect().is_none() => true,
            _ => !op.loads().is_empty(),
        };
        let visit = |op: &Op, step: Found| match op.effect() {
            Some(Effect::OrdersReads) => Next::Stop,
            _ if self.stays_barrier(op, step.position) => Next::Stop,
            _ if may_load(op) => Next::Found,
            _ => Next::Go,
        };
        let code = self.life.code;
        // Only a function with a result can tell its callers that the put was the last.
        let told = |body: BodyId| match has_result(code.unit(body)) {
            true => code.callers(body, Effort::Full).uncut(),
            false => Some(Vec::new()),
        };
        let range = Range {
            callers: &told,
            fenced: &self.fenced,
            ..Range::OWN_FUNCTION
        };
        match search_after(code, put, Signs::ONE, range, &visit) {
            Search::Nothing => None,
            Search::Found(load) => Some(Pair::NoAcquire { load }),
            Search::Stopped => Some(Pair::Unfollowed(Gap::Load)),
        }
    }
}
