//! A test for 0 and the increment right after it, read as the one step that they should be.
//!
//! ```text
//! if x.load(Relaxed) == 0 { return None; }   ->   if !x.inc_not_zero() { return None; }
//! x.fetch_add(1, Relaxed);
//! ```

use super::consumer::{Consumer, Outcome, Test, replace_test};
use super::old_value::inlined;
use super::probe::Probe;
use super::step::Step;
use super::{Argument, Reading};
use crate::model::Operation;
use crate::rust::patch::{Patch, Piece};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// The statement that runs next when an `if` finds the count above 0, and only then.
fn guarded_statement(branch: Node, is_raised: bool) -> Option<Node> {
    if let Some(block) = branch.branch(is_raised) {
        return block
            .statements()
            .next()
            .filter(|first| first.later_statements().next().is_some());
    }
    let exit = branch.then_branch()?.statements().last()?.expression();
    let jumps = matches!(exit.kind(), RETURN_EXPR | BREAK_EXPR | CONTINUE_EXPR);
    branch
        .as_statement()?
        .later_statements()
        .next()
        .filter(|_| jumps)
}

/// Whether `statement` is only the increment, perhaps with its overflow guard.
fn is_only(statement: Node, get: &Reading) -> bool {
    let code = statement.after(EQ).unwrap_or(statement.expression());
    match code.statements().collect::<Vec<_>>().as_slice() {
        [only] if !statement.has(ATTR) => is_only(*only, get),
        _ => {
            code == get.node
                || get
                    .consumer
                    .guards
                    .iter()
                    .any(|it| it.node == statement && statement.contains(get.node))
        }
    }
}

/// `others` are all the readings of the counter.
pub fn fuse<'a>(
    index: &Index<'a>,
    load: &Reading<'a>,
    others: &[Reading<'a>],
) -> Option<Reading<'a>> {
    let value = Some(load.node.padded()).filter(|_| load.written_name == "load")?;
    let declaration = value.parent_of_kind(LET_STMT);
    let local = declaration.and_then(Node::pattern);
    let user = match local.map(|it| it.uses().collect::<Vec<_>>()).as_deref() {
        None => value,
        Some(&[only]) => only,
        Some(_) => return None,
    };
    let probe = Probe {
        aliases: vec![local.unwrap_or(load.node)],
        constant: &|node| index.constant(node),
    };
    let node = user.parent_of_kind(BIN_EXPR)?;
    let test = Test {
        node,
        sense: !probe.singles_out(node, 0)?,
    };
    let statement = guarded_statement(node.parent_of_kind(IF_EXPR)?, test.sense)?;
    let get = others.iter().find(|get| {
        statement.contains(get.node)
            && is_only(statement, get)
            && (get.evident_operation(), get.amount_value()) == (Some(Operation::Get), Some(1))
            && get.consumer.outcome == Outcome::Unused
            && get.counter.map(Node::one_line) == load.counter.map(Node::one_line)
    })?;
    let guards = get.consumer.guards.clone();
    let mut patches = vec![match declaration {
        Some(declaration) => inlined(declaration, value, &[test])?,
        None => replace_test(test, vec![Piece::keep(value)]),
    }];
    patches.extend(
        guards
            .iter()
            .map(|guard| guard.node)
            .chain([statement])
            .map(Patch::remove),
    );
    let ordering = |it: &Reading<'a>| {
        it.orderings()
            .next()
            .map(|(ordering, node)| Argument::Ordering(ordering, node))
    };
    let step = Step {
        unless: 0,
        subtracts: false,
        amount: get.amount()?,
        guard: None,
    };
    Some(Reading {
        node: load.node,
        counter: load.counter,
        name: "fetch_update",
        written_name: "load and fetch_add",
        operands: vec![
            Argument::Counter,
            ordering(get)?,
            ordering(load)?,
            Argument::Step(step, Some(1)),
        ],
        consumer: Consumer {
            tests: vec![test],
            guards,
            patches,
            extent: Some(node),
            outcome: Outcome::Succeeded,
        },
        cleanup: Vec::new(),
        increment: Some(get.node),
    })
}
