//! Finds the other side of a pair: code that reads this same count beside other data.

use crate::c::events::copies;
use crate::c::parse::{Node, Stmt};
use crate::c::proofs::Life;
use crate::lifetime::accesses::{Next, Range, search_after, search_before};
use crate::lifetime::{Callee, Code, Effort, Name, Op, Operand, Position, Root, Signs};
use crate::model::Operation;
use crate::rules::Effect;
use rustc_hash::FxHashSet;

/// How many functions outwards a returned count is followed.
const HIGHEST_WRAPPER: u8 = 16;

/// A barrier is taken to be for so many of the accesses next to it.
const NEAREST: usize = 8;

/// A read barrier that is more steps before a read than this is there for something else.
const BESIDE: usize = 100;

/// A helper of fewer tokens is read as part of its caller.
const SMALL: usize = 150;

#[derive(Clone, Copy)]
struct Wait {
    queue: Option<Name>,
}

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
    /// The barrier before it is written out, and no part of a wait.
    pub has_own_barrier: bool,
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
                    .map(|&read| (read, HIGHEST_WRAPPER, None)),
            );
        }
    }
    let mut seen = FxHashSet::default();
    while let Some((read, height, inner_wait)) = pending.pop() {
        if !seen.insert(read) {
            continue;
        }
        let reader = reader_at(life, read, inner_wait);
        let wait = reader
            .as_ref()
            .filter(|it| it.is_wait)
            .map(|it| Wait { queue: it.queue });
        readers.extend(reader);
        let is_returned = node_at(life, read).is_some_and(|it| {
            copies(
                it.ancestors()
                    .take_while(|it| it.store().is_none())
                    .last()
                    .unwrap_or(it),
            )
            .any(|value| matches!(value.stmt(), Some(Stmt::Return(_))))
        });
        // A small function that waits is a wrapper of the wait.
        let wraps_wait = wait.is_some() && code.unit(read.body).tokens.len() < SMALL / 2;
        if (is_returned || wraps_wait) && height > 0 {
            let callers = code.callers(read.body, Effort::Full);
            // What calls it through a pointer knows nothing of this count.
            let is_direct = |call: &&Position| {
                matches!(
                    code.body(call.body).point(call.point).op,
                    Op::Call {
                        callee: Callee::Value(Operand::Function(_), _),
                        ..
                    }
                )
            };
            let calls = callers
                .calls
                .iter()
                .filter(|call| is_direct(call) || code.is_close(code.unit(call.body).file));
            pending.extend(calls.map(|&call| (call, height - 1, wait)));
        }
    }
    readers
        .sort_by_key(|reader| code.locate(code.body(reader.read.body).point(reader.read.point).at));
    readers
}

fn node_at<'p>(life: &Life<'_, '_, 'p>, step: Position) -> Option<Node<'p>> {
    life.code
        .node(life.code.body(step.body).point(step.point).at)
}

/// The steps that lead to a read, nearest first, with those of the small helpers that they call.
/// If the read is a wrapper's call, the wrapper's own steps come first.
fn steps_before(life: &Life, read: Position) -> Vec<Position> {
    const MOST_STEPS: usize = 3000;
    let code = life.code;
    let mut pending = search_before(code, read, &|_| Next::Found);
    pending.reverse();
    pending.push(read);
    let (mut found, mut entered) = (Vec::new(), vec![read.body]);
    while let Some(step) = pending.pop().filter(|_| found.len() < MOST_STEPS) {
        found.push(step);
        if let Op::Call {
            callee: Callee::Value(Operand::Function(name), _),
            ..
        } = code.body(step.body).point(step.point).op
        {
            for body in code.callees_in(name, step.body, |_| false) {
                if code.unit(body).tokens.len() < SMALL && !entered.contains(&body) {
                    entered.push(body);
                    pending
                        .extend((0..code.body(body).exit()).map(|point| Position { body, point }));
                }
            }
        }
    }
    found
}

/// `inner` is the wait in the wrapper that `read` calls, if it has one.
fn reader_at(life: &Life, read: Position, inner: Option<Wait>) -> Option<Reader> {
    let code = life.code;
    let with_op = |step: Position, test: &dyn Fn(&Op) -> bool| {
        test(&code.body(step.body).point(step.point).op)
    };
    let before = steps_before(life, read);
    let nearest = |effects: &[Effect]| {
        let has_effect = |op: &Op| op.effect().is_some_and(|it| effects.contains(&it));
        before.iter().position(|&step| with_op(step, &has_effect))
    };
    let accesses = |steps: &[Position], names: fn(&Op) -> Vec<Name>| -> Vec<Access> {
        let at = |&position: &Position| {
            let names = names(&code.body(position.body).point(position.point).op);
            names.into_iter().map(move |name| Access { name, position })
        };
        steps.iter().flat_map(at).take(NEAREST).collect()
    };
    let stores = |op: &Op| Vec::from_iter(op.store());
    let loads = |op: &Op| op.loads().into_vec();
    let next = |effects: &[Effect]| {
        let visit = |op: &Op, _| match op.effect().is_some_and(|it| effects.contains(&it)) {
            true => Next::Found,
            false => Next::Go,
        };
        search_after(code, read, Signs::ANY, Range::OWN_FUNCTION, &visit)
            .found()
            .map(|it| it.position)
    };

    let is_wait = |call| code.context.functions.effect(call) == Some(Effect::Waits);
    let in_wait = node_at(life, read)?.ancestors().any(is_wait);
    let sleep = (in_wait.then(|| next(&[Effect::Waits])).flatten())
        .or(nearest(&[Effect::PreparesWait]).map(|index| before[index]));
    let queue_of = |it: Position| {
        Some(
            code.body(it.body)
                .point(it.point)
                .op
                .operands()
                .first()?
                .place()?
                .last_name()?
                .0,
        )
    };
    let wait = inner.or(sleep.map(|it| Wait {
        queue: queue_of(it),
    }));
    let queue = wait.and_then(|it| it.queue);

    // A wait has a full barrier of its own before it reads.
    let barrier = nearest(&[Effect::Orders, Effect::PreparesWait])
        .or((in_wait || inner.is_some()).then_some(0));
    let mut stored_before =
        barrier.map_or_else(Vec::new, |index| accesses(&before[index..], stores));
    let ordered_store = nearest(&[Effect::ModifiesOrdered, Effect::Exchanges])
        .and_then(|index| ordered_store(life, before[index], read));
    stored_before.extend(ordered_store);
    let read_barriers = [Effect::OrdersReads, Effect::Orders];
    let loaded_before = nearest(&read_barriers)
        .filter(|&index| index < BESIDE)
        .map(|index| accesses(&before[index..], loads));
    let in_wrapper = |index: &usize| {
        before[..=*index]
            .iter()
            .skip(1)
            .all(|step| step.body != read.body)
    };
    let later_barrier = nearest(&read_barriers)
        .filter(in_wrapper)
        .map(|_| read)
        .or_else(|| next(&read_barriers));
    let loaded_after = later_barrier.map(|barrier| {
        let later = (barrier.point..code.body(read.body).exit()).take(200);
        accesses(
            &later
                .map(|point| Position { point, ..read })
                .collect::<Vec<_>>(),
            loads,
        )
    });
    let reader = Reader {
        read,
        is_wait: wait.is_some(),
        queue,
        is_checked: inner.is_none()
            && sleep.is_some()
            && queue.is_none_or(|queue| has_bare_check(life, queue)),
        has_own_barrier: nearest(&[Effect::Orders]).is_some() || ordered_store.is_some(),
        stored_before,
        loaded_before: loaded_before.unwrap_or_default(),
        loaded_after: loaded_after.unwrap_or_default(),
    };
    let data = [
        &reader.stored_before,
        &reader.loaded_before,
        &reader.loaded_after,
    ];
    (reader.is_wait || data.iter().any(|it| !it.is_empty())).then_some(reader)
}

/// An operation that only happens to be a full barrier orders nothing on purpose but its own
/// store, to a global or to the object that is then read.
fn ordered_store(life: &Life, operation: Position, read: Position) -> Option<Access> {
    let (body, reading) = (life.code.body(operation.body), life.code.body(read.body));
    // An exchange is a call, and then an assignment.
    let is_exchange = body.point(operation.point).op.effect() == Some(Effect::Exchanges);
    let position = Position {
        point: operation.point + u32::from(is_exchange),
        ..operation
    };
    let op = &body.point(position.point).op;
    let root = op.stored_place()?.root;
    let is_shared = matches!(root, Root::Global(_))
        || (operation.body == read.body
            && reading
                .point(read.point)
                .op
                .places()
                .any(|it| it.root == root));
    is_shared.then_some(Access {
        name: op.store()?,
        position,
    })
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
    code.arguments_of(queue, Effect::ChecksWaiters, Effort::Full)
        .is_none_or(|all| all.into_iter().any(|(position, _)| is_bare(position)))
}
