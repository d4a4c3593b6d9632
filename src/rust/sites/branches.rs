//! The code that runs after an operation, for each of its two results.

use crate::rust::reading::{Guard, Test, hinted};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// More statements than this are not listed.
const MOST_STATEMENTS: usize = 48;

/// How many variables and callers a result is followed through.
const MOST_HOPS: usize = 3;

#[derive(Default)]
pub struct Branches<'a> {
    pub if_true: Vec<Node<'a>>,
    pub if_false: Vec<Node<'a>>,
    /// The result also goes where it cannot be followed.
    pub is_partial: bool,
}

impl<'a> Branches<'a> {
    pub fn of(index: &Index<'a>, call: Node<'a>, tests: &[Test<'a>], guards: &[Guard<'a>]) -> Self {
        let mut is_partial = tests.is_empty();
        let [if_true, if_false] = [true, false].map(|result| {
            let mut walk = Walk {
                index,
                code: Vec::new(),
                is_partial: false,
            };
            for test in tests.iter().take(MOST_STATEMENTS) {
                walk.up_to(call, test.node);
                match test.node.is(MATCH_ARM) {
                    true if test.sense == result => {
                        walk.enter(test.node.after(FAT_ARROW), test.node)
                    }
                    true => {}
                    false => walk.follow(test.node, test.sense == result, MOST_HOPS),
                }
            }
            is_partial |= walk.is_partial;
            walk.code.retain(|&statement| {
                !guards
                    .iter()
                    .take(MOST_STATEMENTS)
                    .any(|guard| guard.node == statement)
            });
            walk.code
        });
        Self {
            if_true,
            if_false,
            is_partial,
        }
    }

    /// What runs for a true result and never for a false one.
    pub fn only_if_true(&self) -> impl Iterator<Item = Node<'a>> {
        self.if_true
            .iter()
            .copied()
            .filter(|code| !self.if_false.contains(code))
    }
}

fn leaves(statement: Node) -> bool {
    let code = statement.expression();
    code.is(RETURN_EXPR) || matches!(code.called_name(), Some("panic" | "abort" | "unreachable"))
}

/// Appends the statements of `code`, opening plain blocks. False if they leave the function.
fn flatten<'a>(code: Node<'a>, into: &mut Vec<Node<'a>>) -> bool {
    if into.len() >= MOST_STATEMENTS {
        return false;
    }
    match code
        .expression()
        .only(BLOCK_EXPR)
        .filter(|block| block.peeled() == *block && !block.has(ATTR))
    {
        Some(block) => block.statements().all(|statement| flatten(statement, into)),
        None => {
            into.push(code);
            !leaves(code)
        }
    }
}

/// The statements around `node`, innermost first, within its function.
fn enclosing_statements(node: Node) -> impl Iterator<Item = Node> {
    let outer = node.ancestors().take_while(|outer| !outer.is(FN));
    outer.filter(|outer| outer.parent_of_kind(STMT_LIST).is_some())
}

/// The statements of its function that may run after the one that has `node`.
pub fn code_after(node: Node) -> Vec<Node> {
    let mut code = Vec::new();
    for statement in enclosing_statements(node) {
        if leaves(statement)
            || !statement
                .later_statements()
                .all(|later| flatten(later, &mut code))
        {
            break;
        }
    }
    code
}

/// The statements and conditions of its function that come before the one that has `node`.
pub fn code_before(node: Node) -> Vec<Node> {
    let outer = node.ancestors().take_while(|outer| !outer.is(FN));
    let is_step = |outer: &Node| {
        outer
            .parent()
            .is_some_and(|it| matches!(it.kind(), STMT_LIST | IF_EXPR | WHILE_EXPR | BIN_EXPR))
    };
    let earlier = outer
        .filter(is_step)
        .flat_map(|outer| std::iter::successors(outer.previous(), |it| it.previous()));
    earlier
        .filter(|node| !node.is_token() && !node.is(ATTR))
        .take(MOST_STATEMENTS)
        .collect()
}

struct Walk<'w, 'a> {
    index: &'w Index<'a>,
    code: Vec<Node<'a>>,
    is_partial: bool,
}

impl<'a> Walk<'_, 'a> {
    /// The statements between the one that has `from` and the one that has `to`.
    fn up_to(&mut self, from: Node<'a>, to: Node<'a>) {
        let later = enclosing_statements(from)
            .take(1)
            .flat_map(Node::later_statements);
        self.code.extend(
            later
                .take(MOST_STATEMENTS)
                .take_while(|statement| statement.end() <= to.start()),
        );
    }

    /// `branch`, then whatever follows `whole`.
    fn enter(&mut self, branch: Option<Node<'a>>, whole: Node<'a>) {
        if branch.is_none_or(|branch| flatten(branch, &mut self.code)) {
            self.code.extend(code_after(whole));
        }
    }

    /// What runs once `node` has evaluated to `value`.
    fn follow(&mut self, node: Node<'a>, value: bool, hops: usize) {
        let node = node.padded();
        let Some(parent) = node
            .parent()
            .filter(|_| self.code.len() < 4 * MOST_STATEMENTS)
        else {
            self.is_partial = true;
            return;
        };
        if let Some(hint) = node.argument_of().filter(|&call| hinted(call).is_some()) {
            return self.follow(hint, value, hops);
        }
        match (parent.kind(), parent.binary()) {
            (PREFIX_EXPR, _) => self.follow(parent, !value, hops),
            (_, Some((left, operator @ (AMP2 | PIPE2), right))) => {
                if left == node && value == (operator == AMP2) {
                    self.code.push(right);
                    self.follow(parent, !value, hops);
                }
                self.follow(parent, value, hops);
            }
            (IF_EXPR, _) if parent.condition() == Some(node) => {
                self.enter(parent.branch(value), parent)
            }
            (MATCH_EXPR, _) => {
                let arm = parent
                    .arms()
                    .find(|(pattern, ..)| pattern.text() != (!value).to_string());
                self.enter(arm.map(|(_, _, body)| body), parent);
            }
            (METHOD_CALL_EXPR, _) if matches!(parent.name(), Some("then" | "then_some")) => {
                self.enter(parent.child(ARG_LIST).filter(|_| value), parent);
            }
            (EXPR_STMT, _) => self.enter(None, parent),
            (LET_STMT, _) if hops > 0 && parent.has(IDENT_PAT) => {
                for user in parent
                    .child(IDENT_PAT)
                    .into_iter()
                    .flat_map(Node::uses)
                    .take(4)
                {
                    self.up_to(parent, user);
                    self.follow(user, value, hops - 1);
                }
            }
            _ => self.follow_result(node, value, hops),
        }
    }

    fn follow_result(&mut self, node: Node<'a>, value: bool, hops: usize) {
        let function = node.returned_from().filter(|_| hops > 0);
        let passes_on = |call: &Node| {
            matches!(
                call.name(),
                Some("map_or" | "is_some_and" | "is_ok_and" | "is_none_or" | "with")
            )
        };
        let calls: Vec<_> = match function {
            Some(closure) if closure.is(CLOSURE_EXPR) => closure
                .argument_of()
                .filter(passes_on)
                .into_iter()
                .collect(),
            Some(function) => {
                self.is_partial |= self.index.is_exported(function);
                self.index
                    .callers(function)
                    .into_iter()
                    .map(|call| call.node)
                    .collect()
            }
            None => Vec::new(),
        };
        self.is_partial |= calls.is_empty() || calls.len() > MOST_STATEMENTS;
        for call in calls.into_iter().take(MOST_STATEMENTS) {
            self.follow(call, value, hops - 1);
        }
    }
}
