//! Whether code that is lent a variable may put another value in it.

use super::calls::{Target, target};
use super::library::Library;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// How many methods deep a `&mut self` is followed.
const DEEPEST: u8 = 4;

/// Whether this use of a variable borrows it for code that may replace it.
pub fn is_replaced<'a>(index: &Index<'a>, user: Node<'a>) -> bool {
    let Some(borrow) = mutable_borrow(user) else {
        return false;
    };
    let Some(call) = borrow.argument_of() else {
        return match borrow
            .parent_of_kind(LET_STMT)
            .and_then(|it| it.child(IDENT_PAT))
        {
            Some(reference) => may_store_through(index, reference),
            None => !only_looks_through(index, borrow, 0),
        };
    };
    let position = call.operands().iter().position(|&it| it == borrow);
    match target(index, call) {
        Some(Target::Own(functions)) => functions.iter().any(|function| {
            let parameter = position.and_then(|at| function.parameters().nth(at)?.pattern());
            parameter.is_some_and(|it| may_store_through(index, it))
        }),
        Some(Target::Library) => call.called_name().is_some_and(|it| Library::Stores.has(it)),
        _ => true,
    }
}

/// Whether what a `&mut` variable points to may be replaced as a whole.
pub fn may_store_through<'a>(index: &Index<'a>, reference: Node<'a>) -> bool {
    !reference.uses().all(|it| only_looks_through(index, it, 0))
}

fn mutable_borrow(place: Node) -> Option<Node> {
    let borrow = place.padded().parent_of_kind(REF_EXPR)?;
    borrow.has(MUT_KW).then(|| borrow.padded())
}

/// Whether a reference is used only to reach a part of its value, or to read it.
fn only_looks_through<'a>(index: &Index<'a>, reference: Node<'a>, depth: u8) -> bool {
    let reference = reference.padded();
    let Some(outer) = reference.parent() else {
        return false;
    };
    match outer.operand_of(STAR) {
        Some(_) => {
            !outer.padded().is_assigned()
                && mutable_borrow(outer).is_none_or(|it| only_looks_through(index, it, depth))
        }
        None if let Some(Target::Own(methods)) =
            reference.receiver_of().and_then(|call| target(index, call)) =>
        {
            let receivers = methods.iter().filter_map(|it| it.parameters().next());
            receivers.filter(|it| it.has(MUT_KW)).all(|this| {
                depth < DEEPEST
                    && this
                        .uses()
                        .all(|it| only_looks_through(index, it, depth + 1))
            })
        }
        None => {
            reference.is(STRING)
                || outer.receiver() == Some(reference)
                || matches!(outer.kind(), MATCH_EXPR | LET_EXPR | FOR_EXPR)
        }
    }
}
