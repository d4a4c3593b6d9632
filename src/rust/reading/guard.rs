//! Checks that abort on a count of 0 or a huge one. `Refcount` makes them itself, so they go.

use super::probe::{HUGE, Probe, hinted};
use super::splice::spliced;
use crate::rust::patch::{Patch, Piece};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

const ABORTING: [&str; 8] = [
    "abort",
    "panic",
    "unreachable",
    "exit",
    "abort_internal",
    "unimplemented",
    "BUG",
    "panic_any",
];

const REPORTING: [&str; 8] = [
    "eprintln",
    "println",
    "error",
    "warn",
    "pr_err",
    "pr_warn",
    "pr_crit",
    "cold_path",
];

#[derive(Clone, Copy)]
pub struct Guard<'a> {
    /// The statement, branch, match arm or closure that has it.
    pub node: Node<'a>,
    /// The lowest positive count on which it fires.
    pub limit: Option<i128>,
    pub fires_on_zero: bool,
    /// A signed count gets there when it wraps.
    pub fires_below_zero: bool,
    pub is_debug_only: bool,
}

/// Whether each function that a call may run is declared `-> !`, or only aborts.
fn never_returns<'a>(index: &Index<'a>, call: Node<'a>) -> bool {
    let callees = index.callees(call);
    let diverges = |function: &Node<'a>| match function.child(RET_TYPE) {
        Some(result) => result.has(NEVER_TYPE),
        None => function.body().is_some_and(|body| aborts(body, None)),
    };
    let others_abort = || {
        let found = call
            .callee()
            .map(|it| index.resolve(it))
            .unwrap_or_default();
        !found.has_unseen && found.external_names().all(|it| ABORTING.contains(&it))
    };
    !callees.is_empty() && callees.iter().all(diverges) && others_abort()
}

/// Whether `code` does nothing but report, take back its increment, and abort or panic. With an
/// `index`, the package's own functions are read too.
pub fn aborts<'a>(code: Node<'a>, index: Option<&Index<'a>>) -> bool {
    let code = code.expression();
    if !code.is(BLOCK_EXPR) {
        let name = code.free_function_name();
        return name.is_some_and(|name| ABORTING.contains(&name))
            || index.is_some_and(|index| never_returns(index, code));
    }
    let statements: Vec<_> = code.statements().collect();
    let only_prepares = |statement: &Node| {
        let name = statement.expression().peeled().called_name();
        name.is_some_and(|name| REPORTING.contains(&name) || matches!(name, "fetch_sub" | "store"))
    };
    statements
        .split_last()
        .is_some_and(|(last, earlier)| aborts(*last, index) && earlier.iter().all(only_prepares))
}

impl<'a> Guard<'a> {
    /// `fires` says for a count whether the check fails.
    pub fn of_test(
        node: Node<'a>,
        counts: Vec<i128>,
        fires: impl Fn(i128) -> Option<bool>,
    ) -> Option<Self> {
        // A cast, shift or wrapping sum first fires at one of these, and names none of them.
        let edges = (HUGE.ilog2()..u64::BITS).map(|bits| 1 << bits);
        let counts = counts.into_iter().chain(edges).chain([u64::MAX.into()]);
        let results = counts.map(|count| Some((count, fires(count)?)));
        let results = results.collect::<Option<Vec<_>>>()?;
        Some(Self {
            node,
            limit: results
                .into_iter()
                .filter_map(|(count, fires)| fires.then_some(count))
                .min(),
            fires_on_zero: fires(0)?,
            fires_below_zero: fires(i32::MIN.into()) == Some(true),
            is_debug_only: false,
        })
    }

    /// Reads an assertion on the count, an `if` that only aborts, or a call of a function that is one.
    pub fn of_statement(
        statement: Node<'a>,
        probe: &Probe<'_, 'a>,
        index: &Index<'a>,
    ) -> Option<Self> {
        let check = statement.expression();
        if check.is(IF_EXPR) {
            let condition = check.condition()?;
            let only_aborts = !check.has(ELSE_KW) && aborts(check.then_branch()?, Some(index));
            let fires = |count| probe.truth(condition, count);
            return only_aborts
                .then(|| Self::of_test(statement, probe.counts(condition), fires))?;
        }
        if check.is(CALL_EXPR) {
            return Self::of_helper(statement, probe, index);
        }
        let name = check.only(MACRO_EXPR)?.called_name()?;
        let fires = |count| probe.fails(check, count);
        let guard = Self::of_test(statement, probe.counts(check), fires)?;
        Some(Self {
            is_debug_only: name.starts_with("debug_"),
            ..guard
        })
    }

    /// Under some `cfg`, the function may do nothing.
    fn of_helper(statement: Node<'a>, probe: &Probe<'_, 'a>, index: &Index<'a>) -> Option<Self> {
        let call = statement.expression();
        matches!(call.operands()[..], [count] if probe.is_count(count)).then_some(())?;
        let mut guards = Vec::new();
        for function in index.sure_callees(call)? {
            let inside = Probe {
                aliases: vec![function.parameters().next()?.pattern()?],
                constant: probe.constant,
            };
            for check in function.body()?.statements() {
                let check = Some(check).filter(|it| !it.expression().is(CALL_EXPR))?;
                guards.push(Self::of_statement(check, &inside, index)?);
            }
        }
        let first = guards
            .into_iter()
            .min_by_key(|it| it.limit.unwrap_or(i128::MAX))?;
        Some(Self {
            node: statement,
            ..first
        })
    }

    /// The guard that `user`, a use of the count, is part of.
    pub fn around(user: Node<'a>, probe: &Probe<'_, 'a>, index: &Index<'a>) -> Option<Self> {
        let checks = user
            .ancestors()
            .take(24)
            .filter(|node| matches!(node.kind(), IF_EXPR | MACRO_EXPR | CALL_EXPR));
        let guard = checks
            .filter(|&check| hinted(check).is_none())
            .find_map(|check| Self::of_statement(check.as_statement()?, probe, index))?;
        Some(guard.with_pointless_branch())
    }

    /// The guard that is one branch of an `if` with others, and the patch that drops it. `call` is
    /// the operation, if the condition makes it.
    pub fn of_branch(
        branch: Node<'a>,
        call: Option<Node<'a>>,
        probe: &Probe<'_, 'a>,
        index: &Index<'a>,
    ) -> Option<(Self, Patch)> {
        let condition = branch.condition()?;
        let usual = probe.truth(condition, 1)?;
        let aborting = branch
            .branch(!usual)
            .filter(|&it| aborts(it, Some(index)))?;
        let fires = |count| Some(probe.truth(condition, count)? != usual);
        let guard = Self::of_test(aborting, probe.counts(condition), fires)?;
        let earlier = branch.parent_of_kind(IF_EXPR).and_then(Node::then_branch);
        let earlier = earlier.filter(|&it| it.end() <= branch.start());
        let patch = match (branch.branch(usual), earlier) {
            (Some(live), _) if call.is_none() && (earlier.is_some() || live.is(IF_EXPR)) => {
                Patch::replace(branch, vec![Piece::keep(live)])
            }
            (Some(live), _) => spliced(branch, live, call)?,
            (None, Some(earlier)) if call.is_none() && !aborts(earlier, Some(index)) => {
                Patch::replace_between(earlier, branch, vec![Piece::keep(earlier)])
            }
            _ => return None,
        };
        guard.is_redundant().then_some((guard, patch))
    }

    /// Takes in an `if cfg!(..)` or `if !panicking()` that holds nothing else.
    fn with_pointless_branch(self) -> Self {
        let block = self
            .node
            .parent()
            .and_then(Node::parent)
            .filter(|block| block.statements().nth(1).is_none());
        let branch = block
            .and_then(|block| block.parent_of_kind(IF_EXPR))
            .filter(|branch| !branch.has(ELSE_KW));
        let condition = branch.and_then(Node::condition);
        let name = condition.and_then(|it| it.operand_of(BANG).unwrap_or(it).called_name());
        match (name, branch.and_then(Node::as_statement)) {
            (Some("cfg" | "panicking"), Some(node)) => Self { node, ..self },
            _ => self,
        }
    }

    /// Whether it lets every count in use pass.
    pub fn is_redundant(&self) -> bool {
        self.limit.is_none_or(|limit| limit >= HUGE)
    }
}
