//! Whether a variable, or a temporary, still has its value at some later point of its function.

use super::calls::{Target, target};
use super::lending::may_store_through;
use super::library::Library;
use super::places::{Place, Step};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// The `&` of a variable that is declared as a reference, or is given one.
fn borrow_of(variable: Node) -> Option<Node> {
    let holder = variable.only(SELF_PARAM).or(variable.parent());
    let own = variable.child(AMP).or(variable.child(REF_KW));
    own.or_else(|| holder?.declared_type()?.child(AMP))
        .or_else(|| holder?.only(LET_STMT)?.after(EQ)?.child(AMP))
}

pub fn is_reference(variable: Node) -> bool {
    borrow_of(variable).is_some()
}

fn is_shared_reference(variable: Node) -> bool {
    borrow_of(variable).is_some_and(|it| !it.following().any(|next| next.is(MUT_KW)))
}

/// Whether a closure or `async` block takes a variable away from its function by this use.
fn is_captured(user: Node) -> bool {
    user.binding().is_some_and(|variable| {
        let mut outer = user.ancestors().take_while(|it| !it.contains(variable));
        outer.any(|it| it.has(MOVE_KW))
    })
}

/// Whether a use does more with a variable than look inside it or lend it.
pub fn is_given_away(user: Node) -> bool {
    let user = user.padded();
    let only_looks = user.is(STRING)
        || user.parent().is_some_and(|outer| {
            outer.receiver() == Some(user) || matches!(outer.kind(), REF_EXPR | PREFIX_EXPR)
        });
    !only_looks || is_captured(user)
}

pub fn is_given_away_before(variable: Node, node: Node) -> bool {
    (variable.uses()).any(|user| user.start() < node.start() && is_given_away(user))
}

/// Whether `value` is given to a variable that still has it at `node`.
pub fn is_kept_until(value: Node, node: Node) -> bool {
    let variable = value
        .parent_of_kind(LET_STMT)
        .and_then(|it| it.child(IDENT_PAT));
    let may_replace = |user: Node| {
        let borrow = user.padded().parent_of_kind(REF_EXPR);
        user.start() < node.start() && borrow.is_some_and(|it| it.has(MUT_KW))
    };
    variable.is_some_and(|it| {
        is_in_scope(it, node) && !is_given_away_before(it, node) && !it.uses().any(may_replace)
    })
}

/// A use of `variable` between two points that may drop a value on the way to `place`. `kept` is
/// the step into that value.
fn change_between<'a>(
    index: &Index<'a>,
    variable: Node<'a>,
    place: &Place<'a>,
    kept: &Step<'a>,
    [from, to]: [Node<'a>; 2],
) -> Option<Node<'a>> {
    // What comes later in a loop runs before its next turn.
    let outer = to.ancestors().take_while(|it| !it.contains(from));
    let loops = outer.filter(|it| matches!(it.kind(), LOOP_EXPR | WHILE_EXPR | FOR_EXPR));
    let end = loops.last().unwrap_or(to).end();
    let mut users = variable
        .uses()
        .filter(|user| (from.end()..end).contains(&user.start()) && !place.through.contains(user));
    users.find(|&user| {
        if is_shared_reference(variable) {
            return user.is_assigned();
        }
        let mut part = user.padded();
        while let Some(outer) = part.parent().filter(|it| is_part_of(*it, part)) {
            let step = |name| place.steps.iter().find(|it| it.name() == Some(name));
            match outer.only(FIELD_EXPR).and_then(Node::name).map(step) {
                Some(step) if step.is_none() || step == Some(kept) => return false,
                _ => part = outer.padded(),
            }
        }
        is_captured(user) && !is_reference(variable) || !stays(index, part, kept)
    })
}

fn is_part_of(outer: Node, whole: Node) -> bool {
    matches!(outer.kind(), FIELD_EXPR | INDEX_EXPR) && outer.receiver() == Some(whole)
        || outer.operand_of(STAR).is_some()
}

/// Whether the code around `value` leaves it as it is, or at least never drops it.
fn stays<'a>(index: &Index<'a>, value: Node<'a>, kept: &Step<'a>) -> bool {
    if let Some(borrow) = value.parent_of_kind(REF_EXPR) {
        return !borrow.has(MUT_KW);
    }
    let Some(call) = value.receiver_of().or(value.argument_of()) else {
        return value.is(STRING);
    };
    let is_kept_value = kept.owner == index.type_of(value).item();
    let only_borrows = |function: &Node<'a>| {
        function.parameters().next().is_some_and(|this| {
            is_shared_reference(this)
                || is_reference(this) && is_kept_value && !may_store_through(index, this)
        })
    };
    let name = call.called_name().unwrap_or_default();
    match (target(index, call), call.callee().map(Node::segments)) {
        (_, Some(path)) => match path[..] {
            [.., "ManuallyDrop", "new"] => is_only_looked_at(call),
            _ => name == "forget",
        },
        _ if call.is(MACRO_EXPR) => Library::Logs.has(name),
        _ if value.receiver_of().is_none() => false,
        (Some(Target::Own(functions)), _) => functions.iter().all(only_borrows),
        _ => name == "clone" || name.starts_with("is_") || Library::OnlyReads.has(name),
    }
}

/// Whether a value goes to a variable that never gives it away, or to none.
fn is_only_looked_at(value: Node) -> bool {
    let variable = value.parent_of_kind(LET_STMT).map(|it| it.child(IDENT_PAT));
    let is_left = |it: Node| !it.has(MUT_KW) && !it.uses().any(is_given_away);
    variable.is_some_and(|it| it.is_none_or(is_left))
}

pub fn is_in_scope(variable: Node, at: Node) -> bool {
    let mut outer = variable.ancestors();
    let scope = outer.find(|it| {
        matches!(
            it.kind(),
            STMT_LIST | FN | CLOSURE_EXPR | MATCH_ARM | IF_EXPR | WHILE_EXPR | FOR_EXPR
        )
    });
    scope.is_some_and(|it| it.contains(at))
}

/// Where the value that has `step` as its field may be dropped, after `place` was reached through
/// it and before `at`. A pointer that is copied out of a value does not keep that value alive.
pub fn dropped_before<'a>(
    index: &Index<'a>,
    place: &Place<'a>,
    step: &Step<'a>,
    at: Node<'a>,
) -> Option<Node<'a>> {
    let is_here = |it: &Node| it.enclosing(FN) == at.enclosing(FN);
    let outwards = place.outside(step);
    let Some(from) = outwards.iter().copied().find(is_here) else {
        // A callee's own variable has ended with the call.
        return outwards.first()?.binding().filter(|&it| !is_reference(it));
    };
    // What has ended, and took the value with it unless it only had a borrow.
    let (mut ended, mut is_kept) = (None, false);
    for &node in outwards {
        let name = node.called_name().unwrap_or_default();
        if let Some(variable) = node.binding() {
            let changed =
                is_here(&node).then(|| change_between(index, variable, place, step, [from, at]));
            if let Some(user) = changed.flatten() {
                return Some(user);
            }
            if is_reference(variable) {
                ended = None;
            } else if !is_kept && ended.is_none() {
                is_kept = is_in_scope(variable, at);
                ended = Some(variable).filter(|_| !is_kept);
            }
            continue;
        }
        match target(index, node) {
            None if node.is(REF_EXPR) => ended = None,
            Some(Target::Library) if Library::Borrows.has(name) => ended = None,
            Some(Target::Library) if Library::Unwraps.has(name) => {
                // Unless it is given a borrow, it takes the value into a temporary.
                ended = ended.or(Some(node).filter(|_| !is_kept && !at.contains(from)));
            }
            Some(Target::Own(_)) if place.through.last() != Some(&node) => {}
            None if !node.is(RECORD_EXPR) => {}
            // This makes the value, or a guard that lends it. A temporary ends with its statement.
            _ if is_kept || ended.is_none() && at.contains(from) && is_here(&node) => return None,
            _ => return ended.or(Some(node)),
        }
    }
    ended
}
