//! Whether each handle has a reference from when it is built. Gets trust the handles they are given.

use super::doubt::Doubt;
use super::handles::Handle;
use super::holder::{Holders, Purpose};
use super::makers::{Maker, makers};
use crate::model::Operation;
use crate::rust::flow::{Place, callers_up_from, may_follow};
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

pub fn unbacked<'h, 'a>(index: &Index<'a>, holders: &'h Holders<'_, 'a>) -> Vec<Unbacked<'h, 'a>> {
    let (mut found, mut first_owners) = (Vec::new(), Vec::new());
    for handle in &holders.handles.all {
        for Maker { at, value, steps } in makers(index, handle) {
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
