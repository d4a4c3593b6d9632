//! An update that can only fail by aborting, read as the `fetch_add` or `fetch_sub` that it is.
//!
//! ```text
//! x.fetch_update(Relaxed, Relaxed, |n| n.checked_add(1)).expect("overflow");   ->   x.inc();
//! ```

use super::consumer::{Consumer, Context, Outcome};
use super::guard::aborts;
use super::old_value::OldValue;
use super::step::Step;
use super::sum::unwraps;
use super::{Argument, Reading, join};
use crate::rust::patch::{Patch, Piece};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// The expression that gives the old count of an update, or aborts.
fn old_count<'a>(index: &Index<'a>, update: Node<'a>) -> Option<Node<'a>> {
    if update.name() == Some("update") {
        return Some(update);
    }
    let outer = update.receiver_of()?;
    let handler = || {
        outer
            .invocation()?
            .arguments
            .first()?
            .only(CLOSURE_EXPR)?
            .parts()
            .last()
    };
    let stops = outer.name() == Some("unwrap_or_else")
        && handler().is_some_and(|body| aborts(body, Some(index)));
    (unwraps(outer) || stops).then_some(outer)
}

/// The statement that does nothing but abort if an update fails.
fn check_of<'a>(index: &Index<'a>, update: Node<'a>) -> Option<Node<'a>> {
    let test = update.receiver_of()?;
    let check = match test.name()? {
        "is_ok" => test.argument_of().filter(|it| {
            it.called_name() == Some("assert") && it.operands().first() == Some(&test)
        }),
        "is_err" => test.parent_of_kind(IF_EXPR).filter(|it| {
            !it.has(ELSE_KW) && it.then_branch().is_some_and(|it| aborts(it, Some(index)))
        }),
        _ => None,
    };
    let statement = check.filter(|it| !it.has(ATTR))?.as_statement();
    statement.filter(|it| !it.has(ATTR))
}

pub fn restate<'a>(reading: &mut Reading<'a>, context: Context<'_, 'a>) -> Option<()> {
    let (index, update) = (context.index, reading.node);
    matches!(reading.name, "fetch_update" | "try_update" | "update").then_some(())?;
    let [
        _,
        Argument::Ordering(success, written),
        Argument::Ordering(failure, _),
        ref function,
    ] = reading.operands[..]
    else {
        return None;
    };
    let closure = update.operands().last()?.only(CLOSURE_EXPR)?;
    let step = Step::of_unfailing(closure, context.constant)?;
    reading.consumer = match old_count(index, update) {
        Some(call) => {
            let unwrapping = Patch::replace(call, vec![Piece::keep(update)]);
            reading
                .cleanup
                .extend((call != update).then_some(unwrapping));
            let subtracted = step.subtracts.then_some(step.amount);
            OldValue {
                context,
                call,
                subtracted,
            }
            .read()
        }
        // A try-get whose result is tested has a row of its own.
        None if matches!(function, Argument::Step(..)) => return None,
        None => {
            let pieces = vec![Piece::keep(update), Piece::text(";")];
            Consumer {
                patches: vec![Patch::replace(check_of(index, update)?, pieces)],
                ..Consumer::of(Outcome::Unused)
            }
        }
    };
    reading.consumer.guards.extend(step.guard);
    reading.restate_as_fetch(index, step, join(success, failure), written);
    Some(())
}
