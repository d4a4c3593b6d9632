//! The locks whose guards are alive at a node, within its function.

use super::library::Library;
use super::moves::is_given_away_before;
use super::order::{code_before, is_optional};
use super::places::Place;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

#[derive(Clone, Copy)]
pub struct Lock<'a> {
    /// The call that gives the guard, as the function of the node spells it.
    pub call: Node<'a>,
    /// The field or static that is locked.
    pub declaration: Option<Node<'a>>,
    pub is_exclusive: bool,
}

fn takes_lock(call: Node) -> bool {
    call.is(METHOD_CALL_EXPR)
        && call.name().is_some_and(|name| Library::Locks.has(name))
        && call.arguments().next().is_none()
}

/// The lock, if the value of `call` is its guard.
fn lock_taken_by<'a>(index: &Index<'a>, call: Node<'a>) -> Option<Lock<'a>> {
    // A helper that returns the guard stands for the call that it ends with.
    let inner = match index.sure_callees(call).as_deref() {
        Some([helper]) if !takes_lock(call) => guard_source(helper.body()?.tail()?),
        _ => call,
    };
    let places = Place::of(index, inner.receiver().filter(|_| takes_lock(inner))?, &[]);
    let declaration = |place: &Place<'a>| match place.steps.iter().rfind(|it| !it.is_element()) {
        Some(step) => step.field,
        None => place.root.only(STATIC),
    };
    Some(Lock {
        call,
        declaration: places
            .first()
            .filter(|_| places.len() == 1)
            .and_then(declaration),
        is_exclusive: inner.name() != Some("read"),
    })
}

/// Without what only deals with a poisoned lock.
fn guard_source(value: Node) -> Node {
    let value = value.peeled();
    let unwraps = value.is(TRY_EXPR)
        || matches!(
            value.called_name(),
            Some("unwrap" | "expect" | "unwrap_or_else")
        );
    value
        .receiver()
        .filter(|_| unwraps)
        .map_or(value, guard_source)
}

pub fn locks_held_at<'a>(index: &Index<'a>, node: Node<'a>) -> Vec<Lock<'a>> {
    let mut locks = Vec::new();
    for earlier in code_before(node) {
        let holder = earlier.parent().unwrap_or(earlier);
        // A temporary guard lives to the end of a `match`, `for` or `if let`, and of a chain of calls.
        let keeps_temporaries = earlier.is(LET_EXPR)
            && holder.else_branch().is_none_or(|it| !it.contains(node))
            || matches!(holder.kind(), MATCH_EXPR | FOR_EXPR | METHOD_CALL_EXPR);
        if keeps_temporaries {
            let value = earlier.after(EQ).unwrap_or(earlier);
            let chain = std::iter::successors(Some(value), |it| it.receiver().or(it.operand()));
            locks.extend(chain.filter_map(|call| lock_taken_by(index, call)));
        } else if let Some(guard) = earlier.only(LET_STMT).and_then(|it| it.child(IDENT_PAT))
            && !is_optional(earlier)
            && !is_given_away_before(guard, node)
        {
            locks.extend(
                earlier
                    .after(EQ)
                    .and_then(|it| lock_taken_by(index, guard_source(it))),
            );
        }
    }
    locks
}
