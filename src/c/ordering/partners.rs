//! Finds the other side of a pair: code that reads this same count beside other data.

use crate::c::proofs::Life;
use crate::lifetime::accesses::{Next, Range, search_after, search_before};
use crate::lifetime::{Callee, Code, Effort, Name, Op, Position, Signs};
use crate::model::Operation;
use crate::rules::Effect;

/// How many functions outwards a returned count is followed.
const HIGHEST_WRAPPER: u8 = 3;

/// A barrier is taken to be for so many of the accesses next to it.
const NEAREST: usize = 8;

/// One of a partner's accesses.
#[derive(Clone, Copy)]
pub struct Access {
    pub name: Name,
    pub position: Position,
}

/// A read of the count in a wait, or beside a barrier.
pub struct Reader {
    pub read: Position,
    pub is_wait: bool,
    /// What the wait sleeps on, if that has a name.
    pub queue: Option<Name>,
    /// Some code may look for waiters on that with no barrier of its own.
    pub is_checked: bool,
    /// Store, full barrier, read.
    pub stored_before: Vec<Access>,
    /// Load, read barrier, read.
    pub loaded_before: Vec<Access>,
    /// Read, read barrier, load.
    pub loaded_after: Vec<Access>,
}

pub fn readers(life: &Life) -> Vec<Reader> {
    let (code, mut pending, mut readers) = (life.code, Vec::new(), Vec::new());
    for (id, site) in life.sites.iter().enumerate() {
        if site.operation == Some(Operation::Read) && !site.is_reported {
            pending.extend(
                code.positions(id)
                    .calls
                    .iter()
                    .map(|&read| (read, HIGHEST_WRAPPER)),
            );
        }
    }
    while let Some((read, height)) = pending.pop() {
        readers.extend(reader_at(life, read));
        let node = code.node(code.body(read.body).point(read.point).at);
        let is_returned =
            node.is_some_and(|it| matches!(it.stmt(), Some(crate::c::parse::Stmt::Return(_))));
        if is_returned && height > 0 {
            pending.extend(
                code.callers(read.body, Effort::Full)
                    .calls
                    .iter()
                    .map(|&call| (call, height - 1)),
            );
        }
    }
    readers
        .sort_by_key(|reader| code.locate(code.body(reader.read.body).point(reader.read.point).at));
    readers
}

fn reader_at(life: &Life, read: Position) -> Option<Reader> {
    let (code, body) = (life.code, life.code.body(read.body));
    let op = |position: Position| &body.point(position.point).op;
    let found_if = |is_found: bool| if is_found { Next::Found } else { Next::Go };
    let orders_reads = |op: &Op| op.is_full_barrier() || op.effect() == Some(Effect::OrdersReads);
    let nowhere = Range::OWN_FUNCTION;
    let node = code.node(body.point(read.point).at)?;

    let functions = code.context.functions;
    let in_wait = node
        .ancestors()
        .any(|call| functions.effect(call) == Some(Effect::Waits));
    let wait = in_wait.then(|| {
        search_after(code, read, Signs::ANY, nowhere, &|op| {
            found_if(op.effect() == Some(Effect::Waits))
        })
        .found()
    });
    let barriers = search_before(code, read, &|op| found_if(orders_reads(op)));
    let nearest = |effects: &[Effect]| {
        barriers.iter().copied().find(|&it| {
            op(it)
                .effect()
                .is_some_and(|effect| effects.contains(&effect))
        })
    };
    let sleep = wait
        .flatten()
        .map(|it| it.position)
        .or(nearest(&[Effect::PreparesWait]));
    let queue = sleep.and_then(|it| op(it).operands().first()?.place()?.last_name());
    let is_wait = sleep.is_some();

    // A wait has a full barrier of its own before it reads. An operation that only happens to be
    // one orders nothing on purpose but its own store.
    let barrier = nearest(&[Effect::Orders, Effect::PreparesWait]).or(in_wait.then_some(read));
    let stores = barrier.into_iter().flat_map(|barrier| {
        search_before(code, barrier, &|op| found_if(op.store().is_some()))
            .into_iter()
            .take(NEAREST)
    });
    let stores = stores.chain(nearest(&[Effect::ModifiesOrdered]));
    let stored_before: Vec<Access> = stores
        .filter_map(|position| {
            Some(Access {
                name: op(position).store()?,
                position,
            })
        })
        .collect();
    let loads_in = |positions: Vec<Position>| -> Vec<Access> {
        let accesses = |position| {
            op(position)
                .loads()
                .into_iter()
                .map(move |name| Access { name, position })
        };
        positions
            .into_iter()
            .flat_map(accesses)
            .take(NEAREST)
            .collect()
    };
    let read_barrier = barriers
        .iter()
        .copied()
        .find(|&it| matches!(op(it).effect(), Some(Effect::OrdersReads | Effect::Orders)));
    let loaded_before = read_barrier.map(|barrier| {
        loads_in(search_before(code, barrier, &|op| {
            found_if(!op.loads().is_empty())
        }))
    });
    let later = search_after(code, read, Signs::ANY, nowhere, &|op| {
        found_if(matches!(
            op.effect(),
            Some(Effect::OrdersReads | Effect::Orders)
        ))
    });
    let loaded_after = later
        .found()
        .filter(|it| it.position.body == read.body)
        .map(|barrier| {
            loads_in(
                (barrier.position.point..body.exit())
                    .take(200)
                    .map(|point| Position { point, ..read })
                    .collect(),
            )
        });
    let reader = Reader {
        read,
        is_wait,
        queue: queue.map(|(name, _)| name),
        is_checked: is_wait && queue.is_none_or(|(queue, _)| has_bare_check(life, queue)),
        stored_before,
        loaded_before: loaded_before.unwrap_or_default(),
        loaded_after: loaded_after.unwrap_or_default(),
    };
    let has_data = !(reader.stored_before.is_empty()
        && reader.loaded_before.is_empty()
        && reader.loaded_after.is_empty());
    (is_wait || has_data).then_some(reader)
}

fn has_bare_check(life: &Life, queue: Name) -> bool {
    let code = life.code;
    let is_bare = |position: Position| {
        // The first step of a function is where a path with no barrier ends.
        let visit = |op: &Op| {
            if op.is_full_barrier() {
                Next::Stop
            } else {
                Next::Found
            }
        };
        let earlier = search_before(code, position, &visit);
        let is_open = |it: &Position| {
            it.point == 0
                || matches!(
                    code.body(it.body).point(it.point).op,
                    Op::Count { .. }
                        | Op::Call {
                            callee: Callee::Value(..),
                            ..
                        }
                )
        };
        earlier.iter().any(is_open)
    };
    code.arguments_of(queue, Effect::ChecksWaiters)
        .is_none_or(|all| all.into_iter().any(|(position, _)| is_bare(position)))
}
