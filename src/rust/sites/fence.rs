//! The Acquire fence, or discarded Acquire load, that opens the last owner's path.

use crate::model::Ordering;
use crate::rust::flow::{Atomic, Branches, Target, callers_up_from, code_before, reach, target};
use crate::rust::reading::{Guard, ordering_of};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

#[derive(Default)]
pub struct Fences<'a> {
    /// The statements that do for the last owner what the new call does itself.
    pub needless: Vec<Node<'a>>,
    /// A fence that would be needless, and the read or unseen call that it may serve too.
    pub kept: Option<(Node<'a>, Node<'a>)>,
}

/// `calls` are all those on the counter.
pub fn after<'a>(
    index: &Index<'a>,
    put: Node<'a>,
    branches: &Branches<'a>,
    calls: &FxHashSet<Node<'a>>,
    guards: &[Guard],
) -> Fences<'a> {
    let if_not_last = branches.code_if(false);
    let is_needless = |statement: &Node<'a>| {
        let has_company = statement.parent().is_some_and(|list| {
            list.is(STMT_LIST) && list.parts().any(|it| !acquires(index, it, calls))
        });
        acquires(index, *statement, calls)
            && has_company
            && !if_not_last.contains(statement)
            && statement.enclosing(FN) == put.enclosing(FN)
            && is_only_for(*statement, put)
    };
    let mut needless: Vec<_> = branches
        .code_if(true)
        .into_iter()
        .filter(|&it| guards.iter().all(|guard| guard.node != it))
        .take_while(is_needless)
        .collect();
    let is_fence = |statement: &Node| {
        !statement
            .descendants()
            .any(|it| it.is(METHOD_CALL_EXPR) && calls.contains(&it))
    };
    let fence = needless.iter().copied().find(is_fence);
    let kept = fence.and_then(|fence| Some((fence, other_read(index, put, calls)?)));
    needless.retain(|it| kept.is_none() || !is_fence(it));
    Fences { needless, kept }
}

/// A fence orders every earlier weak read of its thread, and the new call only its own.
fn other_read<'a>(
    index: &Index<'a>,
    put: Node<'a>,
    calls: &FxHashSet<Node<'a>>,
) -> Option<Node<'a>> {
    let mut way = callers_up_from(index, [put]);
    way.retain(|&call| call == put || !index.is_test_code(call));
    let earlier: Vec<_> = way
        .iter()
        .flat_map(|&call| code_before(call).into_iter().chain(call.operands()))
        .collect();
    let is_same_count = |call: Node<'a>| {
        calls.contains(&call)
            && call.receiver().map(Node::one_line) == put.receiver().map(Node::one_line)
    };
    let may_read = |&node: &Node<'a>| match Atomic::of(index, node) {
        Some(atomic) => atomic.is_weak_read() && !is_same_count(node),
        None => target(index, node) == Some(Target::Unknown),
    };
    // A `drop` has no callers to look at, but any method of its type can leave a result in a field.
    let types = way.iter().filter_map(|&call| index.self_type(call).item());
    let blocks: FxHashSet<_> = types.flat_map(|item| index.impls_of(item)).collect();
    let methods = blocks
        .into_iter()
        .flat_map(Node::descendants)
        .filter_map(|it| it.only(FN)?.body());
    let stores_result = |body: &Node| {
        body.descendants()
            .any(|it| it.is(RECORD_EXPR) || it.is(FIELD_EXPR) && it.is_assigned())
    };
    let mut methods: Vec<_> = methods.filter(stores_result).collect();
    methods.sort_by_key(|body| body.key());
    let is_weak_load = |&node: &Node<'a>| {
        !calls.contains(&node)
            && Atomic::of(index, node).is_some_and(|it| it.is_weak_read() && !it.writes())
    };
    reach(index, &earlier)
        .find(may_read)
        .or_else(|| reach(index, &methods).find(is_weak_load))
}

/// Whether every way to `fence` passes `put`: no branch holds the put but not the fence.
fn is_only_for(fence: Node, put: Node) -> bool {
    let outer = put.ancestors().take_while(|outer| !outer.contains(fence));
    let mut steps = outer.filter_map(|inner| Some((inner, inner.parent()?)));
    !steps.any(|(inner, outer)| match outer.kind() {
        IF_EXPR => outer.condition() != Some(inner),
        BIN_EXPR => matches!(outer.binary(), Some((left, AMP2 | PIPE2, _)) if left != inner),
        // `map_or(true, |x| put != 1)` takes the other owners' path when there is no put.
        CLOSURE_EXPR => {
            let call = outer.argument_of().and_then(Node::invocation);
            let tests_for_last = inner.text().contains("==");
            !call.is_some_and(|call| match call.name {
                "map_or" => call.arguments[0].text() == (!tests_for_last).to_string(),
                name => {
                    name == if tests_for_last {
                        "is_some_and"
                    } else {
                        "is_none_or"
                    }
                }
            })
        }
        kind => matches!(kind, MATCH_ARM | LOOP_EXPR | WHILE_EXPR | FOR_EXPR),
    })
}

fn acquires<'a>(index: &Index<'a>, statement: Node<'a>, calls: &FxHashSet<Node<'a>>) -> bool {
    let discarded = statement
        .only(LET_STMT)
        .filter(|it| it.has(WILDCARD_PAT))
        .and_then(|it| it.after(EQ));
    let mut code = discarded.unwrap_or(statement.expression()).peeled();
    if index.returns_its_argument(code) {
        code = code.operands()[0];
    }
    let Some(call) = code.invocation() else {
        return false;
    };
    let is_acquire = || {
        call.arguments.last().and_then(|&it| ordering_of(index, it)) == Some(Ordering::RustAcquire)
    };
    // Removing the only use of a local would leave it unused.
    let keeps_locals = code
        .descendants()
        .filter_map(Node::binding)
        .all(|local| local.uses().nth(1).is_some());
    keeps_locals
        && match code.kind() {
            CALL_EXPR => {
                code.callee().and_then(|path| index.original_name(path)) == Some("fence")
                    && is_acquire()
                    && index.callees(code).into_iter().all(only_orders)
            }
            METHOD_CALL_EXPR => {
                call.name == "load" && calls.contains(&code) && !statement.is_tail() && is_acquire()
            }
            _ => {
                (call.arguments.is_empty() || calls.contains(&code))
                    && is_acquire_macro(index, call.name)
            }
        }
}

/// Whether the package's own `fence` is one, or the load that stands for one under a sanitizer.
fn only_orders(function: Node) -> bool {
    let mut calls = function.descendants().filter_map(Node::called_name);
    calls.all(|name| matches!(name, "fence" | "load"))
}

/// Whether every definition of a macro is one Acquire fence or load.
fn is_acquire_macro<'a>(index: &Index<'a>, name: &'a str) -> bool {
    let definitions = index.definitions(name, MACRO_RULES);
    let mut bodies = definitions.iter().map(|definition| {
        let rules = definition.child(TOKEN_TREE)?;
        let statements: Vec<_> = rules.parts().skip(1).flat_map(Node::parts).collect();
        let [only] = statements.as_slice() else {
            return None;
        };
        let call = only.expression().peeled().invocation()?;
        Some(
            matches!(call.name, "fence" | "load")
                && call.arguments.first()?.last_name() == Some("Acquire"),
        )
    });
    bodies.next() == Some(Some(true)) && bodies.all(|body| body == Some(true))
}
