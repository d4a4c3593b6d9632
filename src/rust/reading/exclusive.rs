//! An access through `get_mut`, read as the atomic operation that does the same.
//!
//! ```text
//! *inner.count.get_mut() = 1;   ->   inner.count.set(1);
//! ```

use super::consumer::{Consumer, Outcome};
use super::{Argument, Reading, argument};
use crate::model::Ordering;
use crate::rust::patch::{Patch, Piece};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

pub fn read<'a>(index: &Index<'a>, call: Node<'a>, counter: Node<'a>) -> Option<Reading<'a>> {
    let value = call
        .parent()
        .filter(|it| call.name() == Some("get_mut") && it.operand_of(STAR).is_some())?;
    let user = value.padded().parent()?;
    let (node, name, amount) = match user.binary().filter(|_| value.is_assigned()) {
        Some((_, EQ, amount)) => (user, "store", Some(amount)),
        Some((_, PLUSEQ, amount)) => (user, "fetch_add", Some(amount)),
        Some((_, MINUSEQ, amount)) => (user, "fetch_sub", Some(amount)),
        None if !matches!(user.kind(), REF_EXPR | METHOD_CALL_EXPR) => (value, "load", None),
        _ => return None,
    };
    let mut operands = vec![Argument::Counter];
    operands.extend(amount.map(|amount| argument(index, amount)));
    operands.push(Argument::Ordering(Ordering::RustRelaxed, call));
    let outcome = if amount.is_some() {
        Outcome::Unused
    } else {
        Outcome::Value
    };
    Some(Reading {
        node,
        counter: Some(counter),
        name,
        written_name: "get_mut",
        operands,
        consumer: Consumer::of(outcome),
        cleanup: needless_mut(index, counter).into_iter().collect(),
        increment: None,
    })
}

/// Takes `mut` off a variable that only this counter's `get_mut` changes.
fn needless_mut<'a>(index: &Index<'a>, counter: Node<'a>) -> Option<Patch> {
    let fields = std::iter::successors(Some(counter), |it| it.only(FIELD_EXPR)?.receiver());
    let binding = fields.last()?.binding()?.only(IDENT_PAT)?;
    let may_change = |user: Node<'a>| {
        let is_part = |it: &Node| {
            matches!(it.kind(), FIELD_EXPR | INDEX_EXPR | PAREN_EXPR)
                || it.operand_of(STAR).is_some()
        };
        let place = user
            .ancestors()
            .skip(1)
            .take_while(is_part)
            .last()
            .unwrap_or(user);
        let Some(call) = place.receiver_of() else {
            return !user.is(PATH_EXPR)
                || place.is_assigned()
                || place
                    .parent()
                    .is_some_and(|it| it.is(REF_EXPR) && it.has(MUT_KW));
        };
        let takes_mut = |function: &Node| {
            function
                .parameters()
                .next()
                .is_some_and(|it| it.has(AMP) && it.has(MUT_KW))
        };
        match index.callees(call).as_slice() {
            _ if place.name() == counter.name() => false,
            [] => !matches!(
                call.name(),
                Some("clone" | "into" | "is_empty" | "len" | "load" | "store")
            ),
            callees => callees.iter().any(takes_mut),
        }
    };
    let name = binding
        .child(NAME)
        .filter(|_| binding.has(MUT_KW) && !binding.has(REF_KW))?;
    (!binding.uses().any(may_change)).then(|| Patch::replace(binding, vec![Piece::keep(name)]))
}
