//! Finds the other side of a pair: code that reads this same count beside other data.

use super::around::{
    BARRIERS, SMALL, ends_in_barrier, follows_barrier, follows_entry, is_barrier, small_callees,
    steps_after, steps_before,
};
use super::data::{Access, Kind, at_steps, loads, loans, stores, subject};
use super::fences::{self, is_boundary};
use crate::c::code::Users;
use crate::c::parse::{Node, Stmt};
use crate::c::proofs::Life;
use crate::c::reads::copies;
use crate::lifetime::accesses::{MOST_STEPS, Next, Range, search_after};
use crate::lifetime::earlier::search_before;
use crate::lifetime::{Callee, Code, Effort, Name, Op, Operand, Position, Root, Signs};
use crate::model::{Operation, Ordering};
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// With calls between a barrier and a read, the barrier may be there for something else. It is then
/// taken to be for so many of the accesses next to it, and a read barrier must be within so many steps.
const NEAREST: usize = 8;
const BESIDE: usize = 100;

/// For one function that gives the count to its callers.
const MOST_CALLERS: usize = 500;
const MOST_STEPS_IN_ALL: usize = 100 * MOST_STEPS;
/// Each use is tried against each reader.
const MOST_READERS: usize = 100;

#[derive(Clone, Copy)]
struct Wait {
    queue: Option<Name>,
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
    /// The callee ends in a barrier that follows the read.
    is_fenced_after: bool,
}

/// With a read around which there is too much code to follow, if there is one.
pub fn readers(life: &Life) -> (Vec<Reader>, Option<Position>) {
    let (code, mut pending, mut readers) = (life.code, Vec::new(), Vec::new());
    for (id, site) in life.sites.iter().enumerate() {
        if site.operation == Some(Operation::Read) && !site.is_reported {
            pending.extend(code.positions(id).calls.iter().map(|&step| Read {
                step,
                wait: None,
                has_value: true,
                inner: Rc::new([]),
                is_fenced_after: false,
            }));
        }
    }
    let (mut seen, mut unfollowed, mut steps) = (FxHashSet::default(), None, 0);
    while let Some(read) = pending.pop() {
        if !seen.insert(read.step) {
            continue;
        }
        let before = [
            &read.inner[..],
            &steps_before(life, read.step, read.has_value),
        ]
        .concat();
        steps += before.len();
        if before.len() >= MOST_STEPS || steps > MOST_STEPS_IN_ALL || readers.len() == MOST_READERS
        {
            unfollowed = Some(read.step);
            break;
        }
        let Some(reader) = reader_at(life, &read, &before) else {
            continue;
        };
        match reads_in_callers(life, &read, &reader, before) {
            Some(outer) => pending.extend(outer),
            None => unfollowed = unfollowed.or(Some(read.step)),
        }
        let data = [
            &reader.stored_before,
            &reader.loaded_before,
            &reader.loaded_after,
        ];
        if reader.is_wait || data.iter().any(|it| !it.is_empty()) {
            readers.push(reader);
        }
    }
    readers.sort_by_key(|reader| code.locate(code.at(reader.read)));
    (readers, unfollowed)
}

/// The calls that get the count from a read's function, or may have the store or barrier that the
/// read lacks. `None` if they are too many.
fn reads_in_callers(
    life: &Life,
    read: &Read,
    reader: &Reader,
    before: Vec<Position>,
) -> Option<Vec<Read>> {
    let (code, step) = (life.code, read.step);
    // A small function that waits is a wrapper of the wait.
    let has_value = (read.has_value && code.node_of(step).is_some_and(is_returned))
        || (reader.is_wait && code.unit(step.body).tokens.len() < SMALL / 2);
    // A barrier in a small function, or with no store before it, is for what the callers have stored.
    let in_wait = is_in_wait(life, step);
    let is_fenced = in_wait || follows_barrier(life, step);
    let mut stored = reader.stored_before.iter().map(|it| it.position);
    let has_store = stored.any(|it| code.body(it.body).point(it.point).op.store().is_some());
    let serves_callers = is_fenced && (!has_store || code.unit(step.body).tokens.len() < SMALL / 2);
    let is_fenced_after = (read.is_fenced_after && code.unit(step.body).is_thin())
        || (ends_in_barrier(life, step.body)
            && (steps_after(life, step).into_iter()).any(|it| is_barrier(life, it)));
    let is_open = serves_callers || is_fenced_after || follows_entry(life, step);
    let users = Users {
        in_file: &|file| has_value || (is_open && code.is_close(file)),
        ..Users::up_to(MOST_CALLERS)
    };
    let mut calls = code.callers_in(step.body, Effort::Full, users).uncut()?;
    calls.retain(|&call| {
        has_value
            || serves_callers
            || is_fenced_after
            || follows_barrier(life, call)
            || follows_entry(life, call)
    });
    // What calls it through a pointer knows nothing of this count.
    calls.retain(|call| {
        let body = code.body(call.body);
        let is_direct = matches!(
            body.point(call.point).op,
            Op::Call {
                callee: Callee::Value(Operand::Function(_), _),
                ..
            }
        );
        is_direct || code.is_close(code.unit(call.body).file)
    });
    let inner: Rc<[Position]> = if has_value {
        Rc::new([])
    } else {
        before.into()
    };
    let wait = ((reader.is_wait || in_wait) && (has_value || serves_callers)).then_some(Wait {
        queue: reader.queue,
    });
    let outer = |step| Read {
        step,
        wait,
        has_value,
        inner: Rc::clone(&inner),
        is_fenced_after,
    };
    Some(calls.into_iter().map(outer).collect())
}

/// A macro that is not in sight, and is given a test of the count, may be a wait too.
fn is_in_wait(life: &Life, read: Position) -> bool {
    let functions = life.code.context.functions;
    let is_unseen = |call: Node| {
        call.called().is_some_and(|name| {
            functions.effect(call).is_none()
                && functions.program.bodies(name, call.unit.file).is_empty()
        })
    };
    let may_be_awaited = |test: Node| {
        (test.unary("!").is_some()
            || matches!(
                test.binary(),
                Some(("==" | "!=" | "<" | "<=" | ">" | ">=", ..))
            ))
            && test
                .passed_to()
                .is_some_and(|(call, index)| index > 0 && is_unseen(call))
    };
    life.code.node_of(read).is_some_and(|it| {
        functions.waits(it)
            || (it.passed_on().ancestors()).any(|it| functions.waits(it) || may_be_awaited(it))
    })
}

fn is_returned(read: Node) -> bool {
    let whole = read
        .ancestors()
        .take_while(|it| it.store().is_none())
        .last();
    copies(whole.unwrap_or(read)).any(|value| matches!(value.stmt(), Some(Stmt::Return(_))))
}

fn reader_at(life: &Life, read: &Read, before: &[Position]) -> Option<Reader> {
    let (is_fenced_after, is_own) = (read.is_fenced_after, read.has_value);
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
    let accesses = |steps: &[Position], kind: Kind, is_direct| -> Vec<Access> {
        let all = at_steps(code, steps.iter().copied(), kind);
        all.take(if is_direct { usize::MAX } else { NEAREST })
            .collect()
    };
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
    // A sleeper adds itself to its queue.
    stored_before.extend(accesses(sleep.as_slice(), subject, true));
    let lent = nearest(&[Effect::Orders]).map(|index| accesses(&before[index..], loans, false));
    let is_key = |op: &Op| op.effect() == Some(Effect::ChecksWaiters);
    stored_before.extend((lent.into_iter().flatten()).filter(|it| !with_op(it.position, &is_key)));
    let ordered = [Effect::ModifiesOrdered, Effect::Exchanges, Effect::Replaces];
    // A helper's step is there twice, and only its copy names the reader's object.
    let is_copy = |step: &&Position| {
        step.body == read.body
            && with_op(**step, &|op| {
                op.effect().is_some_and(|it| ordered.contains(&it))
            })
    };
    let ordered_store = (nearest(&ordered).map(|index| &before[index]).into_iter())
        .chain(before.iter().find(is_copy))
        .find_map(|&step| ordered_store(life, step, read));
    stored_before.extend(ordered_store);
    if let Some(index) = ordered_use(life, read, before).filter(|_| barrier.is_none() && is_own) {
        let steps = before[index..].iter().copied();
        let beside = steps.take_while(|&step| !with_op(step, &is_boundary));
        stored_before.extend(at_steps(code, beside, stores));
        stored_before.extend(fences::stored_before(
            life,
            before[index],
            Range::OWN_FUNCTION,
        ));
    }
    let loaded_before = nearest(&BARRIERS)
        .filter(|&index| is_direct || index < BESIDE)
        .map(|index| accesses(&before[index..], loads, is_direct));
    let in_wrapper = |index: &usize| {
        before[..=*index]
            .iter()
            .skip(1)
            .all(|step| step.body != read.body)
    };
    let after = steps_after(life, read);
    let is_fenced = is_fenced_after || nearest(&BARRIERS).is_some_and(|it| in_wrapper(&it));
    let later_barrier =
        (is_fenced.then_some(0)).or_else(|| after.iter().position(|&step| is_barrier(life, step)));
    let loaded_after = later_barrier.map(|index| accesses(&after[index..], loads, true));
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
    // In a loop's next turn, its variable is another object.
    let is_same = operation.point < read.point || reading.is_parameter(root);
    let is_shared = matches!(root, Root::Global(_))
        || (operation.body == read.body
            && is_same
            && reading
                .point(read.point)
                .op
                .places()
                .any(|it| it.root == root));
    stores(op, position).pop().filter(|_| is_shared)
}

/// The index of a use that is a full barrier as it stands, with only small helpers called between
/// it and a read.
fn ordered_use(life: &Life, read: Position, before: &[Position]) -> Option<usize> {
    let code = life.code;
    let (index, site) = before.iter().enumerate().find_map(|(index, &step)| {
        match &code.body(step.body).point(step.point).op {
            _ if step == read => None,
            &Op::Count { site, .. } if life.sites[site].operation != Some(Operation::Read) => {
                Some(Some((index, site)))
            }
            Op::Call {
                callee: Callee::Value(..),
                ..
            } if small_callees(life, step).next().is_none() => Some(None),
            _ => None,
        }
    })??;
    let from = code
        .context
        .tracked
        .uses
        .get(site)?
        .matched()?
        .ordering
        .from;
    matches!(from, Ordering::Full | Ordering::FullOnSuccess).then_some(index)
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
        Some([]) if code.calls_outside() => code.context.functions.root_checks_waiters(),
        Some([]) => code.context.tracked.files().into_iter().any(checks_waiters),
        Some(all) => all.iter().any(|&(position, _)| is_bare(position)),
    }
}
