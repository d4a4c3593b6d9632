//! Which types own a reference, and whether the last put ends the object's life.

use super::declarations::Declaration;
use super::reading::Outcome;
use super::resolve::Index;
use super::sites::{Site, code_after, code_before};
use super::syntax::{Node, SyntaxKind::*};
use crate::judge::words;
use crate::model::{Operation, Role};
use rustc_hash::FxHashSet;

/// How many calls are followed, towards callers or callees.
pub const MOST_CALLS: usize = 4;

/// How many functions or nodes one search visits.
const MOST_FUNCTIONS: usize = 256;
const MOST_NODES: usize = 2048;

#[derive(Default)]
pub struct Release<'a> {
    /// The types whose `drop` reaches a put.
    pub dropped_by: FxHashSet<Node<'a>>,
    /// The types with a method that takes `self` by value and reaches a put.
    pub consumed_by: FxHashSet<Node<'a>>,
    /// Safe methods that reach a put, only borrow `self`, and that no `drop` is known to call.
    pub borrowing_puts: Vec<Node<'a>>,
    /// A test of the handle's own state in a `drop`: some handles may own no reference.
    pub state_test: Option<Node<'a>>,
    /// Some last put frees memory, perhaps under a condition.
    pub may_free: bool,
    /// Every last put frees memory, or sets the count again, under no further condition.
    pub always_frees: bool,
}

/// The function that has `node`, its callers, and theirs.
fn callers_of<'a>(index: &Index<'a>, node: Node<'a>) -> Vec<Node<'a>> {
    let mut functions: Vec<_> = node.enclosing(FN).into_iter().collect();
    let mut done = 0;
    for _ in 0..MOST_CALLS {
        for at in std::mem::replace(&mut done, functions.len())..done {
            if matches!(functions[at].name(), Some("drop" | "clone")) {
                continue;
            }
            for caller in index
                .callers(functions[at])
                .iter()
                .filter_map(|call| call.node.enclosing(FN))
            {
                if functions.len() < MOST_FUNCTIONS && !functions.contains(&caller) {
                    functions.push(caller);
                }
            }
        }
    }
    functions
}

fn is_trait_method(function: Node, name: &str) -> bool {
    function.name() == Some(name) && function.container().is_some_and(|block| block.has(FOR_KW))
}

/// For `if self.is_strong { put }` and `if self.is_weak { return }` in a `drop`, the condition.
fn state_test_before(put: Node) -> Option<Node> {
    put.enclosing(FN)
        .filter(|&function| is_trait_method(function, "drop"))?;
    let returns = |branch: &Node| {
        branch
            .descendants()
            .take(256)
            .any(|node| node.is(RETURN_KW))
    };
    let conditions = code_before(put).into_iter().filter_map(|code| {
        match code
            .parent_of_kind(IF_EXPR)
            .or(code.parent_of_kind(BIN_EXPR))
        {
            Some(_) => Some(code),
            None => code.expression().only(IF_EXPR).filter(returns)?.condition(),
        }
    });
    let is_own_field = |node: Node| {
        node.is(FIELD_EXPR)
            && node.receiver().is_some_and(|it| it.text() == "self")
            && !node
                .parent()
                .is_some_and(|it| matches!(it.kind(), FIELD_EXPR | METHOD_CALL_EXPR))
    };
    // An arm that binds nothing tells kinds of handle apart; one that binds finds the object.
    let arms = put
        .ancestors()
        .filter(|arm| arm.is(MATCH_ARM) && arm.has(PATH_PAT));
    let scrutinees = arms.filter_map(|arm| arm.enclosing(MATCH_EXPR)?.scrutinee());
    conditions
        .chain(scrutinees)
        .filter(|code| !matches!(code.kind(), LET_EXPR | BLOCK_EXPR))
        .find(|code| code.descendants().take(64).any(is_own_field))
}

/// Whether the trait method with this name, such as `clone`, runs `node`.
pub fn is_reached_from<'a>(index: &Index<'a>, node: Node<'a>, method: &str) -> bool {
    callers_of(index, node)
        .into_iter()
        .any(|function| is_trait_method(function, method))
}

/// The calls in `code` and in the functions that it calls, each with whether it always runs.
pub fn calls_made_by<'a>(index: &Index<'a>, code: &[Node<'a>]) -> Vec<(Node<'a>, bool)> {
    let mut calls = Vec::new();
    let mut seen = FxHashSet::default();
    let mut bodies = vec![(code.to_vec(), true, MOST_CALLS)];
    let mut budget = MOST_NODES * MOST_CALLS;
    while let Some((statements, mut always, depth)) = bodies.pop() {
        for statement in statements {
            for node in statement.descendants().take(MOST_NODES.min(budget)) {
                budget -= 1;
                always &= !matches!(node.kind(), RETURN_KW | QUESTION)
                    || node.start() == statement.start();
                if !matches!(node.kind(), CALL_EXPR | METHOD_CALL_EXPR) {
                    continue;
                }
                let mut outer = node
                    .ancestors()
                    .take_while(|&outer| statement.contains(outer));
                let always = always
                    && !outer.any(|outer| {
                        matches!(outer.kind(), IF_EXPR | MATCH_ARM | WHILE_EXPR | FOR_EXPR)
                    });
                calls.push((node, always));
                for callee in index
                    .callees(node)
                    .into_iter()
                    .filter(|&it| depth > 0 && seen.insert(it))
                {
                    let body = callee
                        .child(BLOCK_EXPR)
                        .into_iter()
                        .flat_map(Node::statements);
                    bodies.push((body.take(MOST_FUNCTIONS).collect(), always, depth - 1));
                }
            }
        }
    }
    calls
}

/// Whether a call gives memory back, or ends the life of what is in it.
pub fn frees<'a>(index: &Index<'a>, call: Node<'a>) -> bool {
    let through_pointer = || call.callee()?.peeled().only(FIELD_EXPR)?.name();
    let Some(name) = call
        .called_name()
        .or_else(through_pointer)
        .filter(|_| index.callees(call).is_empty())
    else {
        return false;
    };
    if name.starts_with("from_raw") {
        // A box that is handed on may be going to a pool.
        let is_kept = |value: Node| {
            value
                .padded()
                .argument_of()
                .is_some_and(|it| it.is(METHOD_CALL_EXPR))
        };
        let binding = call
            .padded()
            .parent_of_kind(LET_STMT)
            .and_then(|it| it.child(IDENT_PAT));
        let path = call.callee().map(Node::segments).unwrap_or_default();
        let owns = path
            .iter()
            .any(|name| name.ends_with("Box") || name.ends_with("Vec") || *name == "String");
        return owns
            && !is_kept(call)
            && !binding.is_some_and(|binding| binding.uses().any(is_kept));
    }
    let is_freeing = |word: &String| {
        matches!(
            word.as_str(),
            "free" | "kfree" | "dealloc" | "deallocate" | "destroy"
        )
    };
    name == "drop_in_place"
        || words(name).iter().any(is_freeing)
        || (call.called_name().is_none() && name.contains("drop"))
}

/// Whether what a freeing call frees may be the object that has the counter.
fn may_be_freed_by<'a>(index: &Index<'a>, declaration: &Declaration<'a>, call: Node<'a>) -> bool {
    let Some(owner) = declaration.owner else {
        return false;
    };
    let operand = call
        .invocation()
        .and_then(|call| call.receiver.or(call.arguments.first().copied()));
    let holds_owner = |item: Node<'a>| {
        let mut written = item.fields().filter_map(|(_, field)| field.declared_type());
        written.any(|written| {
            index
                .written_type(Some(written), &[])
                .item()
                .is_none_or(|inner| inner == owner)
        })
    };
    match operand.and_then(|operand| index.type_of(operand).item()) {
        Some(item) if item == owner => true,
        item => item.is_none_or(holds_owner) && !index.is_kept_in_arc(owner),
    }
}

impl<'a> Release<'a> {
    pub fn of(index: &Index<'a>, declaration: &Declaration<'a>, sites: &[Site<'_, 'a>]) -> Self {
        let frees = |call| frees(index, call) && may_be_freed_by(index, declaration, call);
        let mut release = Self {
            always_frees: sites.iter().any(Site::detects_last),
            ..Self::default()
        };
        let puts = sites
            .iter()
            .filter(|site| site.operation.map(Operation::role) == Some(Role::Put));
        let sets: FxHashSet<_> = sites
            .iter()
            .filter(|site| site.does(Operation::Set))
            .map(|site| site.node)
            .collect();
        let mut searched = FxHashSet::default();
        for put in puts {
            if searched.insert(put.node.enclosing(FN)) {
                release.add_owners(index, put);
                release.state_test = release.state_test.or_else(|| state_test_before(put.node));
            }
            let code = match put.outcome {
                _ if put.detects_last() => put.branches.only_if_true().collect(),
                Outcome::Unused => continue,
                _ => put
                    .node
                    .ancestors()
                    .take_while(|it| !it.is(FN))
                    .filter(|it| it.is(IF_EXPR))
                    .take(1)
                    .chain(code_after(put.node))
                    .collect::<Vec<_>>(),
            };
            let calls = calls_made_by(index, &code);
            release.may_free |= calls.iter().any(|&(call, _)| frees(call));
            let ends = calls
                .iter()
                .any(|&(call, always)| always && (frees(call) || sets.contains(&call)));
            release.always_frees &= ends || !put.detects_last();
        }
        release.always_frees &= release.may_free;
        release
    }

    fn add_owners(&mut self, index: &Index<'a>, put: &Site<'_, 'a>) {
        for function in callers_of(index, put.node) {
            let Some(owner) = index.self_type(function).item() else {
                continue;
            };
            let first = function.parameters().next();
            let written = first.and_then(Node::declared_type).map(Node::text);
            let borrows = first.is_some_and(|it| it.is(SELF_PARAM) && it.text().contains('&'));
            let is_entry = index.is_exported(function) || index.callers(function).is_empty();
            if is_trait_method(function, "drop") {
                self.dropped_by.insert(owner);
            } else if first.is_some_and(|it| it.is(SELF_PARAM) && !borrows)
                || written == Some("Self")
            {
                self.consumed_by.insert(owner);
            } else if borrows && is_entry && !function.has(UNSAFE_KW) && put.detects_last() {
                self.borrowing_puts.push(function);
            }
        }
    }

    pub fn is_handle(&self, item: Node<'a>) -> bool {
        self.dropped_by.contains(&item)
            || (self.dropped_by.is_empty() && self.consumed_by.contains(&item))
    }
}
