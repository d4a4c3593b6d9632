//! Whether code that is lent a variable may put another value in it.

use super::calls::{Target, target};
use super::library::Library;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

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
            Some(reference) => may_store_through(reference),
            None => !only_looks_through(borrow),
        };
    };
    let position = call.operands().iter().position(|&it| it == borrow);
    match target(index, call) {
        Some(Target::Own(functions)) => functions.iter().any(|function| {
            let parameter = position.and_then(|at| function.parameters().nth(at)?.pattern());
            parameter.is_some_and(may_store_through)
        }),
        Some(Target::Library) => call.called_name().is_some_and(|it| Library::Stores.has(it)),
        _ => true,
    }
}

/// Whether what a `&mut` variable points to may be replaced as a whole.
pub fn may_store_through(reference: Node) -> bool {
    !reference.uses().all(only_looks_through)
}

fn mutable_borrow(place: Node) -> Option<Node> {
    let borrow = place.padded().parent_of_kind(REF_EXPR)?;
    borrow.has(MUT_KW).then(|| borrow.padded())
}

/// Whether a reference is used only to reach a part of its value, or to read it.
fn only_looks_through(reference: Node) -> bool {
    let reference = reference.padded();
    let Some(outer) = reference.parent() else {
        return false;
    };
    match outer.operand_of(STAR) {
        Some(_) => {
            !outer.padded().is_assigned() && mutable_borrow(outer).is_none_or(only_looks_through)
        }
        None => {
            reference.is(STRING)
                || outer.receiver() == Some(reference)
                || matches!(outer.kind(), MATCH_EXPR | LET_EXPR | FOR_EXPR)
        }
    }
}
