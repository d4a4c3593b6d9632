//! Finds the other side of a pair: code that reads this same count beside other data.

use crate::c::events::copies;
use crate::c::parse::{Node, Stmt, Unit};
use crate::c::proofs::Life;
use crate::lifetime::accesses::{Next, Range, nearest_before, search_after, search_before};
use crate::lifetime::{BodyId, Callee, Code, Effort, Name, Op, Operand, Position, Root, Signs};
use crate::model::Operation;
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// A helper of fewer tokens is read as part of its caller.
const SMALL: usize = 150;

const BARRIERS: [Effect; 2] = [Effect::Orders, Effect::OrdersReads];

/// With calls between a barrier and a read, the barrier may be there for something else. It is then
/// taken to be for so many of the accesses next to it, and a read barrier must be within so many steps.
const NEAREST: usize = 8;
const BESIDE: usize = 100;

/// For one function that gives the count to its callers.
const MOST_CALLERS: usize = 500;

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

/// A read, or a call that leads to one.
struct Read {
    step: Position,
    /// The wait in the function that it calls.
    wait: Option<Wait>,
    /// It gives the count, and so is read as part of its function.
    has_value: bool,
    /// Otherwise, the steps of the callee that come before the read.
    inner: Rc<[Position]>,
}

/// With a read whose callers are too many to follow, if there is one.
pub fn readers(life: &Life) -> (Vec<Reader>, Option<Position>) {
    let (code, mut pending, mut readers) = (life.code, Vec::new(), Vec::new());
    for (id, site) in life.sites.iter().enumerate() {
        if site.operation == Some(Operation::Read) && !site.is_reported {
            pending.extend(code.positions(id).calls.iter().map(|&step| Read {
                step,
                wait: None,
                has_value: true,
                inner: Rc::new([]),
            }));
        }
    }
    let (mut seen, mut unfollowed) = (FxHashSet::default(), None);
    while let Some(read) = pending.pop() {
        if !seen.insert(read.step) {
            continue;
        }
        let (before, unit) = (steps_before(life, &read), code.unit(read.step.body));
        let Some(reader) = reader_at(life, &read, &before) else {
            continue;
        };
        // A small function that waits is a wrapper of the wait.
        let has_value = (read.has_value && life.code.node_of(read.step).is_some_and(is_returned))
            || (reader.is_wait && unit.tokens.len() < SMALL / 2);
        // A barrier with no store before it is for what the callers have stored.
        let is_fenced = is_in_wait(life, read.step) || follows_barrier(life, read.step);
        let lacks_store = reader.stored_before.is_empty() && is_fenced;
        let is_open = lacks_store || follows_entry(life, read.step);
        let is_wanted = |file| has_value || (is_open && code.is_close(file));
        let mut callers = code.callers_in(
            read.step.body,
            (Effort::Full, MOST_CALLERS),
            is_wanted,
            |_| true,
        );
        callers.calls.retain(|&call| {
            has_value || lacks_store || follows_barrier(life, call) || follows_entry(life, call)
        });
        unfollowed = unfollowed.or(callers.is_cut.then_some(read.step));
        // What calls it through a pointer knows nothing of this count.
        let is_aware = |call: &Position| {
            code.is_close(code.unit(call.body).file)
                || matches!(
                    code.body(call.body).point(call.point).op,
                    Op::Call {
                        callee: Callee::Value(Operand::Function(_), _),
                        ..
                    }
                )
        };
        let inner: Rc<[Position]> = if has_value {
            Rc::new([])
        } else {
            before.into()
        };
        pending.extend(callers.calls.into_iter().filter(is_aware).map(|step| Read {
            step,
            wait: (reader.is_wait && (has_value || lacks_store)).then_some(Wait {
                queue: reader.queue,
            }),
            has_value,
            inner: Rc::clone(&inner),
        }));
        let data = [
            &reader.stored_before,
            &reader.loaded_before,
            &reader.loaded_after,
        ];
        if reader.is_wait || data.iter().any(|it| !it.is_empty()) {
            readers.push(reader);
        }
    }
    readers
        .sort_by_key(|reader| code.locate(code.body(reader.read.body).point(reader.read.point).at));
    (readers, unfollowed)
}

/// The nearest calls before a step that are barriers or may do anything, and the entry.
fn last_calls(life: &Life, step: Position) -> Vec<Position> {
    let ends = |op: &Op| match (op, op.effect()) {
        (_, Some(effect)) => BARRIERS.contains(&effect),
        (op, None) => matches!(op, Op::Call { .. }),
    };
    nearest_before(life.code, step, &ends)
}

fn follows_entry(life: &Life, step: Position) -> bool {
    last_calls(life, step).iter().any(|it| it.point == 0)
}

/// Whether a barrier comes before a step with no call between them, or ends the call that does.
fn follows_barrier(life: &Life, step: Position) -> bool {
    let ends_in_barrier = |body| {
        let exit = || Position {
            body,
            point: life.code.body(body).exit(),
        };
        has_barrier(life, life.code.unit(body))
            && last_calls(life, exit())
                .into_iter()
                .any(|it| is_barrier(life, it))
    };
    (last_calls(life, step).iter()).any(|it| {
        is_barrier(life, *it) || callees(life, *it, false).into_iter().any(ends_in_barrier)
    })
}

fn is_barrier(life: &Life, step: Position) -> bool {
    let effect = life.code.body(step.body).point(step.point).op.effect();
    effect.is_some_and(|it| BARRIERS.contains(&it))
}

fn callees(life: &Life, step: Position, in_any_file: bool) -> Vec<BodyId> {
    match life.code.body(step.body).point(step.point).op {
        Op::Call {
            callee: Callee::Value(_, name),
            ..
        } => life
            .code
            .direct_callees_in(name, step.body, |_| in_any_file),
        _ => Vec::new(),
    }
}

fn is_in_wait(life: &Life, read: Position) -> bool {
    let is_wait = |call| life.code.context.functions.effect(call) == Some(Effect::Waits);
    life.code
        .node_of(read)
        .is_some_and(|it| it.ancestors().any(is_wait))
}

fn is_returned(read: Node) -> bool {
    let whole = read
        .ancestors()
        .take_while(|it| it.store().is_none())
        .last();
    copies(whole.unwrap_or(read)).any(|value| matches!(value.stmt(), Some(Stmt::Return(_))))
}

fn has_barrier(life: &Life, unit: &Unit) -> bool {
    let vocabulary = life.code.context.functions.vocabulary;
    let mut effects = (unit.nodes()).filter_map(|call| vocabulary.effect(call.called()?));
    effects.any(|effect| BARRIERS.contains(&effect))
}

/// The steps that lead to a read, nearest first, with those of the small helpers that they call.
/// If the read is a wrapper's call, the wrapper's own steps come first.
fn steps_before(life: &Life, read: &Read) -> Vec<Position> {
    let code = life.code;
    let mut pending = search_before(code, read.step, &|_| Next::Found);
    pending.reverse();
    pending.extend(read.has_value.then_some(read.step));
    let (mut found, mut entered) = (read.inner.to_vec(), FxHashSet::from_iter([read.step.body]));
    // A call that ends in the barrier, or is the last before it, is read whatever its size and file.
    let with_earlier = |step| match is_barrier(life, step) {
        true => last_calls(life, step),
        false => vec![step],
    };
    let last = follows_barrier(life, read.step).then(|| last_calls(life, read.step));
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

fn reader_at(life: &Life, read: &Read, before: &[Position]) -> Option<Reader> {
    let (code, inner, read) = (life.code, read.wait, read.step);
    let with_op = |step: Position, test: &dyn Fn(&Op) -> bool| {
        test(&code.body(step.body).point(step.point).op)
    };
    let nearest = |effects: &[Effect]| {
        let has_effect = |op: &Op| op.effect().is_some_and(|it| effects.contains(&it));
        before.iter().position(|&step| with_op(step, &has_effect))
    };
    life.code.node_of(read)?;
    let in_wait = is_in_wait(life, read);
    let is_direct = in_wait || inner.is_some() || follows_barrier(life, read);
    let accesses = |steps: &[Position], names: fn(&Op) -> Vec<Name>, is_direct| -> Vec<Access> {
        let at = |&position: &Position| {
            let names = names(&code.body(position.body).point(position.point).op);
            names.into_iter().map(move |name| Access { name, position })
        };
        steps
            .iter()
            .flat_map(at)
            .take(if is_direct { usize::MAX } else { NEAREST })
            .collect()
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
    let mut stored_before = barrier.map_or_else(Vec::new, |index| {
        accesses(&before[index..], stores, is_direct)
    });
    let ordered_store = nearest(&[Effect::ModifiesOrdered, Effect::Exchanges])
        .and_then(|index| ordered_store(life, before[index], read));
    stored_before.extend(ordered_store);
    let loaded_before = nearest(&BARRIERS)
        .filter(|&index| is_direct || index < BESIDE)
        .map(|index| accesses(&before[index..], loads, is_direct));
    let in_wrapper = |index: &usize| {
        before[..=*index]
            .iter()
            .skip(1)
            .all(|step| step.body != read.body)
    };
    let later_barrier = nearest(&BARRIERS)
        .filter(in_wrapper)
        .map(|_| read)
        .or_else(|| next(&BARRIERS));
    let loaded_after = later_barrier.map(|barrier| {
        let later = barrier.point..code.body(read.body).exit();
        accesses(
            &later
                .map(|point| Position { point, ..read })
                .collect::<Vec<_>>(),
            loads,
            true,
        )
    });
    Some(Reader {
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
    })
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
    // The queue may also be checked through a pointer to it.
    let checks_waiters = |file| code.context.functions.checks_waiters(file);
    match code
        .arguments_of(queue, Effect::ChecksWaiters, Effort::Full)
        .as_deref()
    {
        None => true,
        Some([]) => code.context.tracked.files().into_iter().any(checks_waiters),
        Some(all) => all.iter().any(|&(position, _)| is_bare(position)),
    }
}
