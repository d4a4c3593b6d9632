//! One call on a counter, reduced to what it means, for the table's patterns to match.

mod checked_update;
mod consumer;
mod exclusive;
mod guard;
mod loop_exit;
mod old_value;
mod old_value_match;
mod probe;
mod retry_loop;
mod splice;
mod step;
mod success;
mod sum;
mod upgrade;

pub use consumer::{Outcome, Test, is_discarded};
pub use guard::Guard;
pub use probe::{HUGE, Probe, hinted};
pub use step::Step;
pub use upgrade::fuse;

use crate::model::{Operation, Ordering, OrderingShift};
use crate::rust::patch::Patch;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use consumer::{Consumer, Context};
use old_value::OldValue;

pub enum Argument<'a> {
    Counter,
    Ordering(Ordering, Node<'a>),
    /// With the value of its amount, if that is a constant.
    Step(Step<'a>, Option<i128>),
    Value(Node<'a>, Option<i128>),
}

pub struct Reading<'a> {
    pub node: Node<'a>,
    pub counter: Option<Node<'a>>,
    /// For a loop or a closure, the simplest call that does the same.
    pub name: &'a str,
    /// What the code calls, for a report.
    pub written_name: &'a str,
    /// The receiver, then the arguments.
    pub operands: Vec<Argument<'a>>,
    pub consumer: Consumer<'a>,
    /// Edits elsewhere that any new call makes necessary.
    pub cleanup: Vec<Patch>,
    /// For a test for 0 that is read as a try-get, the increment that followed it.
    pub increment: Option<Node<'a>>,
}

pub fn ordering_named(name: &str) -> Option<Ordering> {
    Some(match name {
        "Relaxed" => Ordering::RustRelaxed,
        "Acquire" => Ordering::RustAcquire,
        "Release" => Ordering::RustRelease,
        "AcqRel" => Ordering::RustAcqRel,
        "SeqCst" => Ordering::RustSeqCst,
        "Full" => Ordering::Full,
        _ => return None,
    })
}

/// Whether `ordering` guarantees all that `part` does.
pub fn gives(ordering: Ordering, part: Ordering) -> bool {
    let shift = OrderingShift {
        from: part,
        to: ordering,
    };
    !shift.change().loses_ordering()
}

/// The weakest ordering that gives what both do.
fn join(one: Ordering, other: Ordering) -> Ordering {
    use Ordering::*;
    match (one, other) {
        (Full, _) | (_, Full) => Full,
        (RustAcquire, RustRelease) | (RustRelease, RustAcquire) => RustAcqRel,
        _ => one.max(other),
    }
}

/// The ordering that an argument names, also through an import or a constant.
pub fn ordering_of<'a>(index: &Index<'a>, node: Node<'a>) -> Option<Ordering> {
    let path = node
        .peeled()
        .only(PATH_EXPR)
        .filter(|path| path.binding().is_none())?;
    let found = index.resolve(path);
    let values = found.items().filter_map(|item| item.only(CONST)?.after(EQ));
    let names = values
        .map(|value| index.original_name(value))
        .collect::<Vec<_>>();
    match names.is_empty() {
        true => ordering_named(index.original_name(path)?),
        false if found.has_unseen => None,
        false => names
            .into_iter()
            .chain(found.external_names().map(Some))
            .map(|name| ordering_named(name?))
            .reduce(|a, b| Some(join(a?, b?)))?,
    }
}

/// A constant; for a limit that differs by configuration, the lowest.
fn constant<'a>(index: &Index<'a>, node: Node<'a>) -> Option<i128> {
    index.constant(node).or_else(|| {
        let lowest = *index
            .values(
                node.only(PATH_EXPR)
                    .filter(|path| path.binding().is_none())?,
            )?
            .first()?;
        (lowest >= HUGE).then_some(lowest)
    })
}

fn argument<'a>(index: &Index<'a>, node: Node<'a>) -> Argument<'a> {
    let named = || {
        index
            .resolve(
                node.only(PATH_EXPR)
                    .filter(|path| path.binding().is_none())?,
            )
            .items()
            .find(|item| item.is(FN))
    };
    let function = node.only(CLOSURE_EXPR).or_else(named);
    let step =
        function.and_then(|function| Step::of_function(function, &|node| constant(index, node)));
    // An amount inside a named function cannot be moved to the call.
    let step =
        step.filter(|step| node.contains(step.amount) || index.constant(step.amount) == Some(1));
    match (ordering_of(index, node), step) {
        (Some(ordering), _) => Argument::Ordering(ordering, node),
        (_, Some(step)) => Argument::Step(step, index.constant(step.amount)),
        _ => Argument::Value(node, index.constant(node)),
    }
}

impl<'a> Reading<'a> {
    pub fn of_creation(index: &Index<'a>, node: Node<'a>) -> Self {
        let name = node.called_name().unwrap_or("initialiser");
        Self {
            node,
            counter: None,
            name,
            written_name: name,
            operands: node
                .operands()
                .into_iter()
                .map(|it| argument(index, it))
                .collect(),
            consumer: Consumer::default(),
            cleanup: Vec::new(),
            increment: None,
        }
    }

    pub fn of_call(index: &Index<'a>, node: Node<'a>, counter: Node<'a>) -> Self {
        if let Some(reading) = exclusive::read(index, node, counter) {
            return reading;
        }
        let mut reading = Self {
            counter: Some(counter),
            ..Self::of_creation(index, node)
        };
        for operand in &mut reading.operands {
            if matches!(operand, Argument::Value(value, _) if *value == counter) {
                *operand = Argument::Counter;
            }
        }
        let context = Context {
            index,
            constant: &|node| constant(index, node),
        };
        let is_exchange = reading.name.starts_with("compare_exchange") || reading.name == "cmpxchg";
        if is_exchange && reading.read_loop(index, context).is_some()
            || checked_update::restate(&mut reading, context).is_some()
        {
            return reading;
        }
        let adds =
            reading.name.contains("add") && reading.amount_value().is_none_or(|amount| amount >= 0);
        let node = index.same_value(node).peeled();
        let old_value = OldValue {
            context,
            call: node,
            subtracted: reading.amount().filter(|_| !adds),
        };
        reading.consumer = match success::read(node, context) {
            Some(consumer) => consumer,
            None if reading.name.starts_with("fetch_") || is_discarded(node.padded()) => {
                old_value.read()
            }
            // A wrapper's row may test an old value, but no guard of a plain result is ours.
            None => Some(old_value.read())
                .filter(|it| it.outcome == Outcome::WasLast)
                .unwrap_or_default(),
        };
        for operand in &reading.operands {
            if let Argument::Step(step, _) = operand {
                reading.consumer.guards.extend(step.guard);
            }
        }
        reading
    }

    /// Restates a retry loop as the `fetch_update`, or `fetch_add`, that does the same.
    fn read_loop(&mut self, index: &Index<'a>, context: Context<'_, 'a>) -> Option<()> {
        let found = retry_loop::read(self.node, context)?;
        let Argument::Ordering(success, written) = *self.operands.get(3)? else {
            return None;
        };
        let loads = found
            .loads
            .iter()
            .map(|load| ordering_of(index, *load.invocation()?.arguments.first()?));
        let failure = match self.operands.get(4) {
            Some(Argument::Ordering(failure, _)) => *failure,
            Some(_) => return None,
            None => Ordering::RustRelaxed,
        };
        let failure = loads
            .into_iter()
            .try_fold(failure, |all, load| Some(join(all, load?)))?;
        self.consumer = found.consumer;
        if !found.can_refuse {
            self.restate_as_fetch(index, found.step, join(success, failure), written);
            return Some(());
        }
        self.name = "fetch_update";
        self.operands = vec![
            Argument::Counter,
            Argument::Ordering(success, written),
            Argument::Ordering(failure, written),
            Argument::Step(found.step, index.constant(found.step.amount)),
        ];
        Some(())
    }

    /// Makes this the `fetch_add` or `fetch_sub` of a step that is always taken.
    fn restate_as_fetch(
        &mut self,
        index: &Index<'a>,
        step: Step<'a>,
        ordering: Ordering,
        written: Node<'a>,
    ) {
        self.name = if step.subtracts {
            "fetch_sub"
        } else {
            "fetch_add"
        };
        self.operands = vec![
            Argument::Counter,
            Argument::Value(step.amount, index.constant(step.amount)),
            Argument::Ordering(ordering, written),
        ];
    }

    fn first_value(&self) -> Option<(Node<'a>, Option<i128>)> {
        self.operands.iter().find_map(|operand| match operand {
            Argument::Value(node, value) => Some((*node, *value)),
            _ => None,
        })
    }

    pub fn amount(&self) -> Option<Node<'a>> {
        Some(self.first_value()?.0)
    }

    pub fn amount_value(&self) -> Option<i128> {
        self.first_value()?.1
    }

    /// What the call does to the count, by its name alone.
    pub fn evident_operation(&self) -> Option<Operation> {
        let is_negative = self.amount_value().is_some_and(|amount| amount < 0);
        Some(match self.name {
            _ if self.counter.is_none() => Operation::Set,
            "store" => Operation::Set,
            "load" => Operation::Read,
            "fetch_add" | "add" if !is_negative => Operation::Get,
            "fetch_sub" | "fetch_add" | "add" if self.consumer.outcome == Outcome::WasLast => {
                Operation::PutAndTest
            }
            "fetch_sub" | "fetch_add" | "add" => Operation::Put,
            _ => return None,
        })
    }

    pub fn orderings(&self) -> impl Iterator<Item = (Ordering, Node<'a>)> {
        self.operands.iter().filter_map(|operand| match operand {
            Argument::Ordering(ordering, node) => Some((*ordering, *node)),
            _ => None,
        })
    }

    /// Puts `new` in place of its first ordering, for matching only, and returns the old one.
    pub fn exchange_ordering(&mut self, new: Ordering) -> Option<Ordering> {
        self.operands.iter_mut().find_map(|operand| match operand {
            Argument::Ordering(ordering, _) => Some(std::mem::replace(ordering, new)),
            _ => None,
        })
    }

    /// The ordering that is written at the site.
    pub fn ordering(&self, operation: Operation) -> Option<Ordering> {
        let written: Vec<_> = self.orderings().map(|(ordering, _)| ordering).collect();
        let is_conditional = matches!(
            operation,
            Operation::PutIfLast | Operation::PutUnlessLast | Operation::TryGet
        );
        Some(match written.as_slice() {
            [Ordering::RustAcqRel, Ordering::RustRelaxed] if operation == Operation::PutIfLast => {
                Ordering::RustReleaseAndAcquireOnSuccess
            }
            [Ordering::RustAcquire, Ordering::RustRelaxed] | [Ordering::RustAcquire]
                if is_conditional =>
            {
                Ordering::RustAcquireOnSuccess
            }
            [Ordering::Full] if is_conditional => Ordering::FullOnSuccess,
            _ => written.into_iter().reduce(join)?,
        })
    }
}
