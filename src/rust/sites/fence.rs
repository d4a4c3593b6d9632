//! The Acquire fence, or discarded Acquire load, that opens the last owner's path.

use super::branches::{Branches, code_before};
use crate::model::Ordering;
use crate::rust::reading::ordering_of;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

/// The statements that do for the last owner what the new call does itself.
pub fn needless<'a>(
    index: &Index<'a>,
    put: Node<'a>,
    branches: &Branches<'a>,
    calls: &FxHashSet<Node<'a>>,
) -> Vec<Node<'a>> {
    // A fence also upgrades every earlier Relaxed load, and the new call upgrades only its own.
    let is_other_load = |node: Node<'a>| {
        let is_atomic = node.called_name().is_some_and(|name| {
            name == "load"
                || name == "swap"
                || name.starts_with("fetch_")
                || name.starts_with("compare_")
        });
        is_atomic && !calls.contains(&node)
    };
    let same_statement = put
        .ancestors()
        .take_while(|node| !node.is(STMT_LIST))
        .last()
        .into_iter();
    let earlier = code_before(put)
        .into_iter()
        .chain(same_statement)
        .flat_map(Node::descendants);
    if earlier
        .take(4096)
        .filter(|node| node.start() < put.start())
        .any(is_other_load)
    {
        return Vec::new();
    }
    let is_needless = |statement: &Node<'a>| {
        let has_company = statement.parent().is_some_and(|list| {
            list.is(STMT_LIST) && list.parts().any(|it| !acquires(index, it, calls))
        });
        acquires(index, *statement, calls)
            && has_company
            && !branches.if_false.contains(statement)
            && statement.enclosing(FN) == put.enclosing(FN)
            && is_only_for(*statement, put)
    };
    branches
        .if_true
        .iter()
        .copied()
        .take_while(is_needless)
        .collect()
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
    let code = discarded.unwrap_or(statement.expression()).peeled();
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

/// Whether every definition of a macro is one Acquire fence or load.
fn is_acquire_macro(index: &Index, name: &str) -> bool {
    let definitions = index
        .package
        .mentions(name)
        .filter_map(|token| token.parent()?.parent_of_kind(MACRO_RULES));
    let mut bodies = definitions.map(|definition| {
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
