//! Whether each handle has a reference from when it is built. Gets trust the handles they are given.

use super::handles::Handle;
use super::holder::{Doubt, Holders, Purpose};
use crate::model::Operation;
use crate::rust::flow::{Place, Step, callers_up_from, may_follow};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// A handle that is not shown to own a reference.
pub struct Unbacked<'h, 'a> {
    /// Where it is built, or pointed at another object.
    pub at: Node<'a>,
    pub handle: &'h Handle<'a>,
    pub doubts: Vec<Doubt<'a>>,
    /// An increment that comes after, and so may be meant to give it its reference.
    pub next_get: Option<Node<'a>>,
}

/// Each expression that gives a handle an object: where, the value, and the steps from that value
/// to the count.
fn makers<'h, 'a>(
    index: &Index<'a>,
    handle: &'h Handle<'a>,
) -> Vec<(Node<'a>, Node<'a>, &'h [Step<'a>])> {
    let (first, rest) = (&handle.steps[0], &handle.steps[1..]);
    let paths = index
        .constructors_of(first.variant().unwrap_or(handle.item))
        .into_iter();
    let literals = paths.map(|path| path.parent_of_kind(CALL_EXPR).unwrap_or(path));
    let tokens = index.package.mentions(first.name().unwrap_or_default());
    let accesses = tokens.filter_map(|token| token.parent()?.parent_of_kind(FIELD_EXPR));
    let changes = accesses.filter_map(|access| {
        let (at, value) = match access.parent().and_then(Node::binary) {
            Some((left, EQ, value)) if left == access => (access.parent()?, value),
            _ => {
                let operand = access.parent_of_kind(REF_EXPR).unwrap_or(access);
                let call = operand.argument_of().or(operand.receiver_of())?;
                let replaces = matches!(
                    call.called_name(),
                    Some("replace" | "swap" | "insert" | "set")
                );
                (
                    call,
                    call.operands()
                        .into_iter()
                        .find(|&it| replaces && it != operand)?,
                )
            }
        };
        (index.owner_of_field(access).item() == Some(handle.item)).then_some((at, value, rest))
    });
    literals
        .map(|it| (it, it, &handle.steps[..]))
        .chain(changes)
        .collect()
}

pub fn unbacked<'h, 'a>(index: &Index<'a>, holders: &'h Holders<'_, 'a>) -> Vec<Unbacked<'h, 'a>> {
    let (mut found, mut first_owners) = (Vec::new(), Vec::new());
    for handle in &holders.handles.all {
        for (at, value, steps) in makers(index, handle) {
            let mut way = callers_up_from(index, [at]);
            way.retain(|&call| call == at || !index.is_test_code(call));
            let mut gets = holders
                .handles
                .gets
                .0
                .iter()
                .filter(|route| route.site.does(Operation::Get));
            let next_get = gets
                .find(|route| way.iter().any(|&call| may_follow(route.at, call)))
                .map(|route| route.site.node);
            let answer = holders.ask(
                value,
                steps,
                at,
                next_get.map_or(Purpose::Handle, |_| Purpose::RaisedHandle),
            );
            let mut doubts = answer.doubts;
            for (call, place) in answer.new_objects {
                doubts.extend(surplus(index, holders, call, &place, &mut first_owners));
            }
            if !doubts.is_empty() {
                found.push(Unbacked {
                    at,
                    handle,
                    doubts,
                    next_get,
                });
            }
        }
    }
    found
}

/// A new object has references for only as many handles as its count starts with. `seen` has each
/// earlier object, with the code that built a handle to it.
fn surplus<'a>(
    index: &Index<'a>,
    holders: &Holders<'_, 'a>,
    at: Node<'a>,
    place: &Place<'a>,
    seen: &mut Vec<(Node<'a>, Node<'a>)>,
) -> Option<Doubt<'a>> {
    let object = *place
        .through
        .iter()
        .rfind(|it| it.enclosing(FN) == at.enclosing(FN))?;
    let creation = holders.creation_in(place)?;
    let references = *index.values(creation.amount?)?.last()?;
    let is_rival = |other: Node<'a>| may_follow(other, at) || may_follow(at, other);
    let others = seen
        .iter()
        .filter(|&&(it, other)| it == object && is_rival(other))
        .count();
    if !seen.contains(&(object, at)) {
        seen.push((object, at));
    }
    (others as i128 >= references).then_some(Doubt::Unknown(creation.node))
}
