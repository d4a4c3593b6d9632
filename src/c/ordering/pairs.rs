//! The two-CPU shapes that lost ordering breaks. docs/ordering.md has the table.

use super::partners::{Access, Reader};
use crate::c::parse::{Node, Unit};
use crate::c::proofs::Life;
use crate::lifetime::accesses::{
    Found, Next, Range, Search, locks_at, search_after, search_before, share_lock,
};
use crate::lifetime::{BodyId, Callee, Code, Effort, Name, Op, Position, Signs};
use crate::model::{Operation, Ordering, Role};
use crate::rules::Effect;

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
    /// A load follows a try-get, which may see this set raise the count from 0.
    Reuse {
        load: Option<Found>,
        reuse: Reuse<'p>,
    },
    /// A load follows a last put that is only a RELEASE.
    NoAcquire { load: Found },
    /// Not all the code after it was followed. It may pair with this reader, or with a wake-up.
    Unfollowed { read: Option<Position> },
}

#[derive(Clone, Copy)]
pub enum Reuse<'p> {
    /// The flag of its cache.
    Typesafe(Node<'p>),
    /// The index of the set.
    Set(usize),
    /// The same, where it is only not shown that the object is new.
    Perhaps(usize),
}

pub struct Pairs<'l, 'c, 's, 'p> {
    pub life: &'l Life<'c, 's, 'p>,
    pub readers: Vec<Reader>,
    pub reuse: Option<Reuse<'p>>,
    pub effort: Effort,
    /// An audit has left the counter unknown, and only a fault would change that.
    pub faults_only: bool,
}

impl<'p> Pairs<'_, '_, '_, 'p> {
    pub fn find(&self, use_at: Position, operation: Operation, to: Ordering) -> Option<Pair<'p>> {
        let outcome = if operation == Operation::TryGet {
            Signs::ONE
        } else {
            Signs::ANY
        };
        let mut unfollowed = None;
        let may_show_fault =
            |it: &&Reader| it.is_checked || (!it.is_wait && !it.stored_before.is_empty());
        for reader in self
            .readers
            .iter()
            .filter(|it| !self.faults_only || may_show_fault(it))
        {
            match self.with_reader(use_at, operation, outcome, reader) {
                Ok(Some(pair)) => return Some(pair),
                Ok(None) => {}
                Err(()) => {
                    unfollowed = Some(Pair::Unfollowed {
                        read: Some(reader.read),
                    })
                }
            }
        }
        let own = match (operation.role(), to) {
            (Role::Get, Ordering::ControlOnSuccess) => self.reused(use_at),
            (Role::Put, _) if !self.faults_only => self
                .store_then_wake(use_at)
                .or_else(|| self.lacks_acquire(use_at, operation, to)),
            _ => None,
        };
        own.or(unfollowed)
    }

    fn op<T>(&self, position: Position, read: impl FnOnce(&Op) -> T) -> T {
        read(&self.life.code.body(position.body).point(position.point).op)
    }

    /// The first step that `is_wanted` accepts, with no full barrier before it.
    fn unordered(
        &self,
        start: Position,
        outcome: Signs,
        is_wanted: &dyn Fn(&Op) -> bool,
    ) -> Search {
        let code = self.life.code;
        let operation = |op: &Op| match op {
            Op::Count { site, .. } => self.life.sites[*site].operation,
            _ => None,
        };
        // What follows a tested put is that put's pair, and its barrier serves the get too.
        let is_get = self
            .op(start, operation)
            .is_some_and(|it| it.role() == Role::Get);
        let tests_put = |op: &Op| operation(op) == Some(Operation::PutAndTest);
        let visit = |op: &Op| match op {
            _ if op.is_full_barrier() || (is_get && tests_put(op)) => Next::Stop,
            _ if is_wanted(op) => Next::Found,
            _ => Next::Go,
        };
        let callers = |body: BodyId| {
            Some(code.callers(body, self.effort))
                .filter(|it| !it.is_cut)
                .map(|it| it.calls.clone())
        };
        let callees = |name, caller| {
            code.callees_in(name, caller, |file| {
                code.context.functions.checks_waiters(file)
            })
        };
        search_after(
            code,
            start,
            outcome,
            Range {
                callers: &callers,
                callees: &callees,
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
    ) -> Result<Option<Pair<'p>>, ()> {
        let (code, read) = (self.life.code, reader.read);
        let among = |accesses: &[Access], name: Name| {
            accesses
                .iter()
                .copied()
                .find(|it| it.name == name && self.is_same_data(it.name, name))
        };
        let is_check = |op: &Op| {
            let queue = op
                .operands()
                .first()
                .and_then(|it| it.place()?.last_name())
                .map(|(name, _)| name);
            op.effect() == Some(Effect::ChecksWaiters) && (queue.is_none() || queue == reader.queue)
        };
        let loaded = |op: &Op| {
            op.loads()
                .into_iter()
                .find_map(|name| among(&reader.stored_before, name))
        };
        let stored = |op: &Op| {
            among(&reader.loaded_before, op.store()?).filter(|_| operation.role() == Role::Put)
        };
        if operation.role() == Role::Get {
            let visit = |op: &Op| match op
                .store()
                .and_then(|name| among(&reader.loaded_after, name))
            {
                _ if op.is_full_barrier() || op.effect() == Some(Effect::OrdersWrites) => {
                    Next::Stop
                }
                Some(_) => Next::Found,
                None => Next::Go,
            };
            if let Some(&store) = search_before(code, use_at, &visit).first() {
                let other = self.op(store, |op| among(&reader.loaded_after, op.store()?));
                return Ok(other.map(|other| Pair::StoreBefore { store, other, read }));
            }
        }
        let share_lock = |own: Found, other: Access| {
            [own.position, own.through]
                .into_iter()
                .any(|own| share_lock(code, own, other.position))
        };
        match reader
            .is_checked
            .then(|| self.unordered(use_at, outcome, &is_check))
        {
            Some(Search::Found(check)) => return Ok(Some(Pair::Waiter { check, wait: read })),
            Some(Search::Stopped) => return Err(()),
            _ if reader.stored_before.is_empty() && reader.loaded_before.is_empty() => {
                return Ok(None);
            }
            _ => {}
        }
        let found = match self.unordered(use_at, outcome, &|op| {
            loaded(op).is_some() || stored(op).is_some()
        }) {
            Search::Found(found) => found,
            Search::Nothing => return Ok(None),
            Search::Stopped => return Err(()),
        };
        Ok(
            match self.op(found.position, |op| (loaded(op), stored(op))) {
                (Some(other), _) if !share_lock(found, other) => Some(Pair::LoadAfter {
                    load: found,
                    other,
                    read,
                }),
                // What follows a last put is ordered by its ACQUIRE.
                (_, Some(other))
                    if !share_lock(found, other)
                        && self
                            .unordered(use_at, Signs::ZERO, &|op| stored(op).is_some())
                            .found()
                            .is_some() =>
                {
                    Some(Pair::StoreAfter {
                        store: found,
                        other,
                        read,
                    })
                }
                _ => None,
            },
        )
    }

    /// Two members of one name may be of different structs.
    fn is_same_data(&self, a: Name, b: Name) -> bool {
        match (
            self.life.code.declarations(a),
            self.life.code.declarations(b),
        ) {
            (Some(a), Some(b))
                if a.iter().chain(&b).all(|var| var.record().is_some()) && !a.is_empty() =>
            {
                a.iter()
                    .any(|var| b.iter().any(|other| other.key() == var.key()))
            }
            _ => true,
        }
    }

    /// `x->done = true; put(); wake_up_var(x);`. A store after the put does not rely on it.
    fn store_then_wake(&self, put: Position) -> Option<Pair<'p>> {
        let (code, functions) = (self.life.code, self.life.code.context.functions);
        let visit = |op: &Op| match op.effect() {
            Some(Effect::ChecksWaiters) => Next::Found,
            _ if op.is_full_barrier()
                || op.store().is_some()
                || op.effect() == Some(Effect::Locks) =>
            {
                Next::Stop
            }
            _ => Next::Go,
        };
        if !functions.checks_waiters(code.unit(put.body).file) && !is_wrapper(self.life, put.body) {
            return None;
        }
        const THIN: usize = 80;
        let most = if self.effort == Effort::Full { 400 } else { 40 };
        // A wrapper may be in the put's own file or in a header.
        let is_wanted = |body, file| {
            functions.checks_waiters(file)
                || file == code.unit(body).file
                || functions.program.is_header(file)
        };
        let callers = |body: BodyId| {
            if !is_wrapper(self.life, body) {
                return Some(Vec::new());
            }
            let is_kept =
                |unit: &Unit| unit.tokens.len() < THIN || functions.checks_waiters(unit.file);
            let callers = code.callers_in(
                body,
                (Effort::Full, most),
                |file| is_wanted(body, file),
                is_kept,
            );
            (!callers.is_cut).then_some(callers.calls)
        };
        let callees = |name, caller: BodyId| {
            if functions.checks_waiters(code.unit(caller).file) {
                code.callees_in(name, caller, |_| false)
            } else {
                Vec::new()
            }
        };
        let range = Range {
            callers: &callers,
            callees: &callees,
        };
        let check = match search_after(code, put, Signs::ANY, range, &visit) {
            Search::Found(check) => check,
            Search::Nothing => return None,
            Search::Stopped => return Some(Pair::Unfollowed { read: None }),
        };
        let stores = |op: &Op| match op.store() {
            _ if op.is_full_barrier() => Next::Stop,
            Some(_) => Next::Found,
            None => Next::Go,
        };
        let before = if check.through.body == put.body {
            put
        } else {
            check.through
        };
        let store = search_before(code, before, &stores).first().copied();
        // A wake-up that is keyed by the object is about what was done with it, here or in a caller.
        let roots = |position| {
            self.op(position, |op| {
                op.places().map(|place| place.root).collect::<Vec<_>>()
            })
        };
        let is_use = |op: &Op| {
            matches!(op, Op::Count { .. })
                || (op.effect().is_none() && matches!(op, Op::Call { .. }))
        };
        let last_call = search_before(code, check.through, &|op| {
            if is_use(op) { Next::Found } else { Next::Go }
        })
        .first()
        .copied();
        let is_put = |call: Position| {
            call == put || (call.body != put.body && self.op(call, |op| matches!(op, Op::Call { callee: Callee::Value(_, name), .. } if code.callees_in(*name, call.body, |_| false).contains(&put.body))))
        };
        let is_next = last_call.is_some_and(is_put) || check.through.body == put.body;
        let is_keyed = last_call.is_some_and(|call| {
            roots(call)
                .iter()
                .any(|root| roots(check.through).contains(root))
        });
        // With no store in sight, a check beside the put is still for what its callers stored.
        let is_beside = check.position.body == put.body && last_call == Some(put);
        ((store.is_some() && (is_next || is_keyed)) || (is_next && is_keyed) || is_beside)
            .then_some(Pair::StoreThenWake { store, check })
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
        let orders_loads =
            |op: &Op| op.is_full_barrier() || matches!(op.effect(), Some(Effect::OrdersReads));
        let visit = |op: &Op| {
            if orders_loads(op) {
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
        let visit = |op: &Op| match op.effect() {
            Some(Effect::OrdersReads) => Next::Stop,
            _ if op.is_full_barrier() => Next::Stop,
            _ if may_load(op) => Next::Found,
            _ => Next::Go,
        };
        let code = self.life.code;
        let told = |body: BodyId| match code
            .unit(body)
            .function()
            .is_some_and(|it| it.ty == crate::c::parse::Type::Void && it.stars == 0)
        {
            true => Some(Vec::new()),
            false => Some(code.callers(body, Effort::Full).calls.clone()),
        };
        search_after(
            code,
            put,
            Signs::ONE,
            Range {
                callers: &told,
                ..Range::OWN_FUNCTION
            },
            &visit,
        )
        .found()
        .map(|load| Pair::NoAcquire { load })
    }
}

fn is_wrapper(life: &Life, body: BodyId) -> bool {
    const MOST_TOKENS: usize = 250;
    life.code.unit(body).tokens.len() <= MOST_TOKENS
}
