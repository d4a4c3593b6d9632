//! A write that only a read of 1 from the count permits. That read must acquire.
//!
//! ```text
//! if self.count.load(Relaxed) == 1 { unsafe { &mut (*self.ptr).data } }
//! ```

use crate::rust::flow::{
    Atomic, Branches, Library, Place, Target, Value, code_after, code_before, freed_by, reach,
    target, values_from,
};
use crate::rust::patch::{Action, Patch, comment_above};
use crate::rust::reading::Test;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// The write, if nothing that may acquire lies between it and `read`.
pub fn unordered_write<'a>(index: &Index<'a>, read: Node<'a>) -> Option<Node<'a>> {
    // After an exchange that took another count, this one no longer speaks for the object's data.
    let mut earlier = code_before(read)
        .into_iter()
        .flat_map(Node::descendants)
        .filter_map(|it| Atomic::of(index, it));
    if earlier.any(|it| it.name.starts_with("compare_") && it.may_acquire()) {
        return None;
    }
    let may_acquire = |node: Node<'a>| {
        Atomic::of(index, node).is_some_and(Atomic::may_acquire)
            || node.is(METHOD_CALL_EXPR) && node.name() == Some("lock")
            || target(index, node) == Some(Target::Unknown)
    };
    let paths = values_from(index, read)
        .into_iter()
        .flat_map(|value| code_for_one_owner(index, read, &value));
    let mut writes = paths.filter_map(|code| {
        let mut nodes = reach(index, &code).take_while(|&node| !may_acquire(node));
        nodes.find(|&node| is_unsafe_write(index, node))
    });
    writes.next()
}

/// Takes away a comment that makes the case for the old ordering.
pub fn without_excuse(read: Node) -> Option<Patch> {
    let range = comment_above(read);
    let is_excuse = read.source.text[range.clone()]
        .to_lowercase()
        .contains("relaxed");
    is_excuse.then_some(Patch {
        file: read.source.file,
        range,
        action: Action::RemoveCode,
    })
}

/// Each path that is taken, or is safe to take, because the count is 1.
fn code_for_one_owner<'a>(
    index: &Index<'a>,
    read: Node<'a>,
    value: &Value<'a>,
) -> Vec<Vec<Node<'a>>> {
    let is_one = |node: Node<'a>| index.constant(node) == Some(1);
    if let Some(check) = value
        .node
        .argument_of()
        .filter(|it| it.called_name() == Some("assert_eq"))
    {
        let expects_one = check.operands().into_iter().take(2).any(is_one);
        return Vec::from_iter(expects_one.then(|| code_after(check)));
    }
    if let Some(choice) = value.node.parent_of_kind(MATCH_EXPR) {
        return choice
            .arms()
            .filter(|(pattern, ..)| is_one(*pattern))
            .map(|(.., body)| vec![body])
            .collect();
    }
    let (Some(node), Some(sense)) = (value.comparison(), value.singles_out(index, 1)) else {
        return Vec::new();
    };
    let branches = Branches::of(index, read, &[Test { node, sense }]);
    // In `if shared { *self = copy }`, what follows relies on the test although it always runs.
    let makes_copy = reach(index, &branches.code_only_if(false))
        .any(|it| it.is_assigned() && it.binding().is_none());
    let shared = if makes_copy {
        Vec::new()
    } else {
        branches.code_if(false)
    };
    let paths = branches.continuations(true).iter();
    paths
        .map(|path| {
            path.code
                .iter()
                .copied()
                .filter(|it| !shared.contains(it))
                .collect()
        })
        .collect()
}

/// Safe code cannot race, so only a write or free through a raw pointer counts.
fn is_unsafe_write<'a>(index: &Index<'a>, node: Node<'a>) -> bool {
    let has_deref = || node.descendants().any(|it| it.operand_of(STAR).is_some());
    let written = match node.called_name() {
        Some(name) if Library::Writes.has(name) && index.callees(node).is_empty() => {
            node.operands().first().copied()
        }
        Some(_) => freed_by(index, node),
        None => Some(node).filter(|_| {
            (node.is_assigned() || node.is(REF_EXPR) && node.has(MUT_KW)) && has_deref()
        }),
    };
    written.is_some_and(|written| {
        node.ancestors()
            .any(|it| matches!(it.kind(), BLOCK_EXPR | FN) && it.has(UNSAFE_KW))
            && Place::of(index, written, &[])
                .iter()
                .any(|place| place.parameter().is_some())
    })
}
