//! The code that runs after a test, for each of its two results, in callers too.

use super::calls::callers_up_from;
use super::order::{code_after, flatten, next_turn};
use super::values::values_from;
use crate::rust::reading::{Test, hinted};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

/// Past either of these, a result counts as lost.
const MOST_STATEMENTS: usize = 256;
const MOST_STEPS: usize = 128;

/// One way that the program may go on.
#[derive(Clone, Default)]
pub struct Continuation<'a> {
    /// The calls that the result was returned through, innermost first.
    pub returns: Vec<Node<'a>>,
    pub code: Vec<Node<'a>>,
}

#[derive(Default)]
pub struct Branches<'a> {
    if_true: Vec<Continuation<'a>>,
    if_false: Vec<Continuation<'a>>,
    /// Where the result goes on and cannot be followed.
    pub lost: Option<Node<'a>>,
}

impl<'a> Branches<'a> {
    /// `tests` are those of the result of `call`.
    pub fn of(index: &Index<'a>, call: Node<'a>, tests: &[Test<'a>]) -> Self {
        let mut lost = tests.is_empty().then_some(call);
        let [if_true, if_false] = [true, false].map(|result| {
            let mut walk = Walk {
                index,
                found: Vec::new(),
                lost: None,
                steps: MOST_STEPS,
            };
            for test in tests {
                let returns = returns_between(index, call, test.node);
                let from = returns.last().copied().unwrap_or(call);
                let so_far = Continuation {
                    returns,
                    code: Vec::new(),
                }
                .up_to(from, test.node);
                match test.node.is(MATCH_ARM) {
                    true if test.sense == result => walk.enter(test.node.body(), test.node, so_far),
                    true => {}
                    false => walk.follow(test.node, test.sense == result, so_far),
                }
            }
            lost = lost.or(walk.lost);
            walk.found
        });
        Self {
            if_true,
            if_false,
            lost,
        }
    }

    pub fn of_test(index: &Index<'a>, node: Node<'a>) -> Self {
        Self::of(index, node, &[Test { node, sense: true }])
    }

    pub fn continuations(&self, result: bool) -> &[Continuation<'a>] {
        if result {
            &self.if_true
        } else {
            &self.if_false
        }
    }

    /// What may run for this result.
    pub fn code_if(&self, result: bool) -> Vec<Node<'a>> {
        let all = self.continuations(result).iter();
        let mut seen = FxHashSet::default();
        all.flat_map(|it| &it.code)
            .copied()
            .filter(|&it| seen.insert(it))
            .collect()
    }

    /// What runs for this result and never for the other.
    pub fn code_only_if(&self, result: bool) -> Vec<Node<'a>> {
        let (mut code, other) = (
            self.code_if(result),
            FxHashSet::from_iter(self.code_if(!result)),
        );
        code.retain(|statement| !other.contains(statement));
        code
    }

    /// What may run for this result, and not always for the other.
    fn code_favoured_by(&self, result: bool) -> Vec<Node<'a>> {
        let (mut code, others) = (self.code_if(result), self.continuations(!result));
        let first = others.iter().take(1).flat_map(|it| &it.code);
        let always: FxHashSet<_> = first
            .filter(|it| others.iter().all(|other| other.code.contains(it)))
            .collect();
        code.retain(|it| !always.contains(it));
        code
    }

    /// What may run because of this result. If either side may jump or sets a variable, that is all
    /// of its code.
    pub fn code_governed_by(&self, result: bool) -> Vec<Node<'a>> {
        let steers = |it: Node| {
            matches!(
                it.kind(),
                RETURN_EXPR | TRY_EXPR | BREAK_EXPR | CONTINUE_EXPR
            ) || it.is_assigned() && it.binding().is_some()
        };
        let (own, other) = (
            self.code_favoured_by(result),
            self.code_favoured_by(!result),
        );
        match (own.iter().chain(&other)).any(|code| code.descendants().any(steers)) {
            true => self.code_if(result),
            false => own,
        }
    }
}

impl<'a> Continuation<'a> {
    /// With the statements between `from` and the one that has `to`.
    fn up_to(mut self, from: Node<'a>, to: Node<'a>) -> Self {
        let statements = (from.ancestors())
            .take_while(|it| !it.is(FN) && !it.contains(to))
            .filter(|it| it.parent_of_kind(STMT_LIST).is_some());
        let later = statements.flat_map(Node::later_statements);
        let is_before = |it: &Node| it.source.file == to.source.file && it.end() <= to.start();
        self.code.extend(later.take_while(is_before));
        self
    }
}

/// The calls through which the result of `call` is returned on its way to `test`.
fn returns_between<'a>(index: &Index<'a>, call: Node<'a>, test: Node<'a>) -> Vec<Node<'a>> {
    let function = test.enclosing(FN);
    if function == call.enclosing(FN) {
        return Vec::new();
    }
    let mut values = values_from(index, call).into_iter();
    values
        .find(|it| it.node.enclosing(FN) == function)
        .map_or_else(Vec::new, |it| it.returns)
}

/// For code whose only way out is a result of `true` or `false`, that literal.
fn returned_literal<'a>(code: &[Node<'a>]) -> Option<Node<'a>> {
    let (last, earlier) = code.split_last()?;
    let last = last.expression();
    let value = last
        .only(RETURN_EXPR)
        .map_or(Some(last), Node::operand)?
        .peeled();
    let mut earlier = earlier.iter().flat_map(|it| it.descendants());
    let is_only_exit = !earlier.any(|it| matches!(it.kind(), RETURN_EXPR | TRY_EXPR));
    Some(value).filter(|_| matches!(value.text(), "true" | "false") && is_only_exit)
}

/// For the closure of a `filter`: the last link of its chain that what it refuses does not reach.
fn past_filter(closure: Node) -> Option<Node> {
    let filter = (closure.argument_of()).filter(|it| it.called_name() == Some("filter"));
    let skips = |link: &Node| matches!(link.name(), Some("map" | "and_then" | "filter_map"));
    std::iter::successors(filter, |it| it.receiver_of().filter(skips)).last()
}

struct Walk<'w, 'a> {
    index: &'w Index<'a>,
    found: Vec<Continuation<'a>>,
    lost: Option<Node<'a>>,
    steps: usize,
}

impl<'a> Walk<'_, 'a> {
    fn lose(&mut self, node: Node<'a>, mut so_far: Continuation<'a>) {
        self.lost.get_or_insert(node);
        so_far.code.truncate(MOST_STATEMENTS);
        self.found.push(so_far);
    }

    /// A result that goes where it cannot be followed may lead to anything after it, in callers too.
    fn lose_with_rest(&mut self, node: Node<'a>, mut so_far: Continuation<'a>) {
        let way = callers_up_from(self.index, [node]).into_iter();
        so_far
            .code
            .extend(way.flat_map(code_after).take(MOST_STATEMENTS));
        self.lose(node, so_far);
    }

    /// `branch`, then whatever follows `whole`.
    fn enter(&mut self, branch: Option<Node<'a>>, whole: Node<'a>, mut so_far: Continuation<'a>) {
        let start = so_far.code.len();
        if branch.is_none_or(|branch| flatten(branch, &mut so_far.code)) {
            so_far.code.extend(code_after(whole));
        }
        match returned_literal(&so_far.code[start..]) {
            _ if so_far.code.len() > MOST_STATEMENTS => self.lose(whole, so_far),
            Some(literal) if literal.padded().returned_from().is_some() => {
                so_far.code.pop();
                self.follow(literal, literal.text() == "true", so_far);
            }
            _ => {
                so_far.code.extend(next_turn(whole, &so_far.code[start..]));
                self.found.push(so_far);
            }
        }
    }

    /// What runs once `node` has evaluated to `value`.
    fn follow(&mut self, node: Node<'a>, value: bool, mut so_far: Continuation<'a>) {
        let node = self.index.same_value(node);
        let Some(parent) = node.parent().filter(|_| self.steps > 0) else {
            return self.lose(node, so_far);
        };
        self.steps -= 1;
        match node.argument_of() {
            Some(hint) if hinted(hint).is_some() => return self.follow(hint, value, so_far),
            Some(check) if matches!(check.called_name(), Some("assert" | "debug_assert")) => {
                if value || check.called_name() != Some("assert") {
                    self.enter(None, check, so_far);
                }
                return;
            }
            _ => {}
        }
        match (parent.kind(), parent.binary()) {
            (PREFIX_EXPR, _) => self.follow(parent, !value, so_far),
            (_, Some((left, operator @ (AMP2 | PIPE2), right))) => {
                if left == node && value == (operator == AMP2) {
                    so_far.code.push(right);
                    self.follow(parent, !value, so_far.clone());
                }
                self.follow(parent, value, so_far);
            }
            (IF_EXPR, _) if parent.condition() == Some(node) => {
                self.enter(parent.branch(value), parent, so_far);
            }
            (WHILE_EXPR, _) if parent.condition() == Some(node) => {
                self.enter(parent.body().filter(|_| value), parent, so_far);
            }
            (MATCH_EXPR, _) => {
                let mut arms = parent.arms();
                let arm = arms.find(|(pattern, ..)| pattern.text() != (!value).to_string());
                self.enter(arm.map(|(_, _, body)| body), parent, so_far);
            }
            (MATCH_GUARD, _) => {
                let arm = parent.parent().unwrap_or(parent);
                if !value {
                    so_far.code.extend(arm.later_statements());
                }
                self.enter(arm.body().filter(|_| value), arm, so_far);
            }
            (METHOD_CALL_EXPR, _) if matches!(parent.name(), Some("then" | "then_some")) => {
                // Only a closure waits for the result.
                let argument =
                    (parent.arguments().next()).filter(|it| value || !it.is(CLOSURE_EXPR));
                self.enter(argument.map(|it| it.body().unwrap_or(it)), parent, so_far);
            }
            (EXPR_STMT, _) => self.enter(None, parent, so_far),
            (LET_STMT, _) if parent.has(WILDCARD_PAT) => self.enter(None, parent, so_far),
            (LET_STMT, _) if parent.has(IDENT_PAT) => {
                let users: Vec<_> = parent.pattern().into_iter().flat_map(Node::uses).collect();
                if users.is_empty() {
                    return self.enter(None, parent, so_far);
                }
                for user in users {
                    self.follow(user, value, so_far.clone().up_to(parent, user));
                }
            }
            _ => self.follow_result(node, value, so_far),
        }
    }

    fn follow_result(&mut self, node: Node<'a>, value: bool, so_far: Continuation<'a>) {
        let Some(function) = node.returned_from() else {
            return self.lose_with_rest(node, so_far);
        };
        if function.is(CLOSURE_EXPR) {
            let passes_on = |call: &Node| {
                matches!(
                    call.name(),
                    Some("map_or" | "is_some_and" | "is_ok_and" | "is_none_or" | "with")
                )
            };
            return match function.argument_of().filter(passes_on) {
                Some(call) => self.follow(call, value, so_far),
                None => {
                    let skipped = past_filter(function).filter(|_| !value);
                    self.lose_with_rest(skipped.unwrap_or(node), so_far)
                }
            };
        }
        if self.index.has_unseen_callers(function) {
            self.lose(node, so_far.clone());
        }
        for call in self.index.callers(function) {
            if self.steps == 0 || so_far.returns.contains(&call.node) {
                self.lost.get_or_insert(call.node);
                continue;
            }
            let mut in_caller = so_far.clone();
            in_caller.returns.push(call.node);
            self.follow(call.node, value, in_caller);
        }
    }
}
