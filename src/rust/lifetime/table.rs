//! A table that never holds an object whose count is 0, because every last put holds the table's
//! lock until the object is freed or taken out.

use super::release::Release;
use crate::rust::flow::{Library, Lock, Place, Step, certain_call, locks_held_at, reach};
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::Node;

#[derive(Clone, Copy, PartialEq)]
pub struct Table<'a> {
    /// The field or static that is locked.
    lock: Node<'a>,
    /// The field or static that the object is taken out of; `None` where it is freed.
    collection: Option<Node<'a>>,
}

/// The field or static that `place` is, or is an element of.
fn collection_of<'a>(place: &Place<'a>) -> Option<Node<'a>> {
    let end = place
        .steps
        .iter()
        .rposition(Step::is_element)
        .unwrap_or(place.steps.len());
    let mut steps = place.steps[..end].iter();
    steps
        .rfind(|it| !it.is_element())
        .map_or(Some(place.root), |it| it.field)
}

impl<'a> Table<'a> {
    pub fn of(index: &Index<'a>, sites: &[Site<'_, 'a>], release: &Release) -> Option<Self> {
        let mut tables = sites.iter().filter(|it| it.detects_last()).map(|put| {
            let mut locks = locks_held_at(index, put.node)
                .into_iter()
                .filter(|lock| lock.is_exclusive);
            locks.find_map(|lock| {
                let collection = if release.ends_object {
                    None
                } else {
                    Some(left_by(index, put, lock)?)
                };
                Some(Self {
                    lock: lock.declaration?,
                    collection,
                })
            })
        });
        let first = tables.next()?;
        first.filter(|_| tables.all(|table| table == first))
    }

    /// Whether `place` was found in the table under this lock.
    pub fn has(self, place: &Place<'a>, lock: Lock<'a>) -> bool {
        lock.declaration == Some(self.lock)
            && place.through.contains(&lock.call)
            && self
                .collection
                .is_none_or(|it| collection_of(place) == Some(it))
    }
}

/// The collection that the last owner always takes something out of under `lock`, and adds nothing to.
fn left_by<'a>(index: &Index<'a>, put: &Site<'_, 'a>, lock: Lock<'a>) -> Option<Node<'a>> {
    let changed_by = |call: Node<'a>, kind: Library| {
        let receiver = call
            .receiver()
            .filter(|_| call.called_name().is_some_and(|name| kind.has(name)))?;
        collection_of(
            Place::sources_of(index, receiver, &[])
                .iter()
                .find(|it| it.through.contains(&lock.call))?,
        )
    };
    // What picks the entry must come from somewhere, to be the object's own.
    let names_variable = |key: Node<'a>| {
        let mut variables = key.descendants().filter_map(Node::binding);
        variables.any(|it| !key.contains(it))
    };
    let removes = |call: Node<'a>, _: &[Place<'a>]| {
        changed_by(call, Library::Removes).is_some()
            && (call.arguments().next().is_none() || call.arguments().any(names_variable))
            && locks_held_at(index, call)
                .iter()
                .any(|held| held.call == lock.call)
    };
    let paths = put.branches.continuations(true).iter();
    let mut left = paths.map(|path| {
        changed_by(
            certain_call(index, &path.code, &[], &removes)?,
            Library::Removes,
        )
    });
    let first = left.next()??;
    let refills = reach(index, &put.branches.code_governed_by(true))
        .any(|it| changed_by(it, Library::Inserts) == Some(first));
    (put.branches.lost.is_none() && !refills && left.all(|it| it == Some(first))).then_some(first)
}
