//! Which pointer has a new object, and whether the handles with its first references are still there.

use super::handles::Handles;
use crate::rust::flow::{
    Place, always_precedes, code_before, is_given_away, is_in_scope, is_reference, may_follow,
};
use crate::rust::resolve::{Index, Type};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// A handle that may have been dropped before `node`: in its function, or in one that made the
/// object at `place`.
pub fn lost_before<'a>(
    index: &Index<'a>,
    handles: &Handles<'_, 'a>,
    node: Node<'a>,
    place: &Place<'a>,
) -> Option<Node<'a>> {
    let is_handle = |ty: &Type<'a>| ty.item().is_some_and(|item| handles.is_handle(item));
    let is_dropped = |it: Node<'a>| match it.kind() {
        WILDCARD_PAT => it.parent_of_kind(TUPLE_PAT).is_some(),
        IDENT_PAT => {
            is_handle(&index.type_of(it))
                && !(is_reference(it) || is_in_scope(it, node) || it.uses().any(is_given_away))
        }
        // `channel().1` keeps one half.
        CALL_EXPR | METHOD_CALL_EXPR if it.padded().parent_of_kind(FIELD_EXPR).is_some() => {
            matches!(index.type_of(it), Type::Tuple(parts) if parts.iter().any(is_handle))
        }
        _ => false,
    };
    let is_value = |it: Node<'a>| {
        matches!(
            it.kind(),
            PATH_EXPR | CALL_EXPR | METHOD_CALL_EXPR | RECORD_EXPR
        ) && is_handle(&index.type_of(it))
    };
    let here = code_before(node).into_iter().find_map(|statement| {
        let is_kept = |it: Node<'a>| {
            it.parent().is_some_and(|outer| {
                outer == statement && outer.is(LET_STMT)
                    || outer.receiver() == Some(it)
                    || outer.is(REF_EXPR)
            })
        };
        (statement.descendants()).find(|&it| is_dropped(it) || is_value(it) && !is_kept(it))
    });
    // A function that makes the object may return its handles, also inside other values.
    let is_handed_on = |it: Node<'a>| {
        let name = it.argument_of().and_then(Node::called_name);
        name.is_some_and(|name| name != "new" && !name.starts_with(char::is_uppercase))
    };
    let mut makers: Vec<_> = (place.through.iter().filter_map(|it| it.enclosing(FN))).collect();
    makers.dedup();
    makers.retain(|it| !it.contains(node));
    let mut code = makers.into_iter().flat_map(Node::descendants);
    here.or_else(|| code.find(|&it| is_dropped(it) || is_handed_on(it) && is_value(it)))
}

/// Whether `place` is reached through a variable after `variable.write(Inner { count: creation, .. })`.
pub fn is_written_to<'a>(index: &Index<'a>, creation: Node<'a>, place: &Place<'a>) -> bool {
    let call = creation.enclosing(RECORD_EXPR).and_then(Node::argument_of);
    let write = call.filter(|it| it.called_name() == Some("write"));
    let Some(pointer) = write.and_then(|it| it.operands().first().copied()) else {
        return false;
    };
    let is_later = |&user: &Node<'a>| may_follow(user, creation) && always_precedes(creation, user);
    let later: Vec<_> = place
        .through
        .iter()
        .copied()
        .filter(is_later)
        .filter_map(Node::binding)
        .collect();
    Place::sources_of(index, pointer, &[])
        .iter()
        .any(|written| {
            let variable = written.through.iter().find_map(|node| node.binding());
            written.root == place.root && variable.is_some_and(|it| later.contains(&it))
        })
}
