//! Walks over the call graph. They visit each function once, and so need no limit.

use super::library::Library;
use crate::rust::resolve::{Index, Type};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

/// What a call runs.
#[derive(PartialEq)]
pub enum Target<'a> {
    /// Functions of this package, with bodies: several under `cfg`.
    Own(Vec<Node<'a>>),
    /// Another crate's function, or a constructor.
    Library,
    /// A pointer, a closure, a trait's method, a macro of this package, or foreign code.
    Unknown,
}

/// `None` for a node that is no call.
pub fn target<'a>(index: &Index<'a>, call: Node<'a>) -> Option<Target<'a>> {
    if !matches!(call.kind(), CALL_EXPR | METHOD_CALL_EXPR | MACRO_EXPR) {
        return None;
    }
    let is_variable = call.callee().is_some_and(|it| it.binding().is_some());
    let Some(name) = call.called_name().filter(|_| !is_variable) else {
        return Some(Target::Unknown);
    };
    if !index.callees(call).is_empty() {
        let is_fixed =
            |it: &Node| it.body().is_some() && !it.container().is_some_and(|it| it.is(TRAIT));
        let fixed = index
            .sure_callees(call)
            .filter(|all| all.iter().all(is_fixed));
        return Some(fixed.map_or(Target::Unknown, Target::Own));
    }
    let may_be_own = if call.is(MACRO_EXPR) {
        !index.definitions(name, MACRO_RULES).is_empty() && !index.returns_its_argument(call)
    } else {
        let owner = match (call.receiver(), call.callee().and_then(Node::qualifier)) {
            (Some(receiver), _) => Some(index.type_of(receiver)),
            (_, qualifier) => qualifier.map(|it| index.path_type(it, &[])),
        };
        let is_common = Library::KeepsObject.has(name) || Library::Inert.has(name);
        let may_be_called = |function: &Node| match (function.container(), &owner) {
            (Some(block), Some(owner)) => block.is(TRAIT) || matches!(owner, Type::Unknown),
            _ => false,
        };
        !is_common && index.definitions(name, FN).iter().any(may_be_called)
    };
    Some(if may_be_own {
        Target::Unknown
    } else {
        Target::Library
    })
}

/// The nodes of `code`, and after each call those of the functions that it runs.
pub fn reach<'a>(index: &Index<'a>, code: &[Node<'a>]) -> impl Iterator<Item = Node<'a>> {
    reach_without(index, code, |_| false)
}

/// As `reach`, but leaves out each node for which `is_skipped` holds, with all that it runs.
pub fn reach_without<'a>(
    index: &Index<'a>,
    code: &[Node<'a>],
    is_skipped: impl Fn(Node<'a>) -> bool,
) -> impl Iterator<Item = Node<'a>> {
    let mut pending: Vec<_> = code.iter().rev().copied().collect();
    let mut entered = FxHashSet::default();
    std::iter::from_fn(move || {
        let node =
            std::iter::from_fn(|| pending.pop()).find(|&it| !it.is(FN) && !is_skipped(it))?;
        let callees = index.callees(node).into_iter();
        pending.extend(
            callees
                .filter(|&it| entered.insert(it))
                .filter_map(Node::body),
        );
        let start = pending.len();
        pending.extend(node.parts());
        pending[start..].reverse();
        Some(node)
    })
}

/// `nodes`, the calls that are sure to run their functions or macros, and so on outwards.
pub fn callers_up_from<'a>(
    index: &Index<'a>,
    nodes: impl IntoIterator<Item = Node<'a>>,
) -> Vec<Node<'a>> {
    let mut found: Vec<_> = nodes.into_iter().collect();
    let (mut entered, mut next) = (FxHashSet::default(), 0);
    while let Some(node) = found.get(next) {
        let outer = node.enclosing_definition();
        match outer.filter(|&it| entered.insert(it)) {
            Some(function) if function.is(FN) => {
                let calls = index.callers(function).into_iter();
                found.extend(calls.filter(|call| call.is_sure).map(|call| call.node));
            }
            Some(definition) => {
                let names = index
                    .package
                    .mentions(definition.name().unwrap_or_default());
                found.extend(names.filter_map(|it| it.path_holder()?.only(MACRO_CALL)));
            }
            None => {}
        }
        next += 1;
    }
    found
}
