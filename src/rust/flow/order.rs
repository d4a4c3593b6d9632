//! What runs before and after a node within its function, and under which conditions it runs.

use super::library::Library;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// `node` and each node around it, up to the function's body.
fn outwards(node: Node) -> impl Iterator<Item = (Node, Node)> {
    let pairs = node
        .ancestors()
        .map_while(|inner| Some((inner, inner.parent()?)));
    pairs.take_while(|(_, outer)| !matches!(outer.kind(), FN | CONST | STATIC | MACRO_RULES))
}

/// Whether at most one of two parts of `outer` runs.
fn are_alternatives(outer: Node, earlier: Node) -> bool {
    outer.is(MATCH_ARM_LIST) || outer.then_branch() == Some(earlier)
}

fn is_code(node: &Node) -> bool {
    !node.is_token() && !matches!(node.kind(), ATTR | FN | NAME_REF | GENERIC_ARG_LIST)
}

pub fn stops_program(code: Node) -> bool {
    let name = code.expression().free_function_name();
    name.is_some_and(|name| Library::Panics.has(name) || Library::Aborts.has(name))
}

/// Whether some builds leave this code out.
pub fn is_optional(code: Node) -> bool {
    code.attributes().any(|it| it.text().starts_with("#[cfg("))
        || code
            .called_name()
            .is_some_and(|name| name.starts_with("debug_assert"))
}

/// Whether `node` runs, as far as the code around it goes, each time that `later` does.
pub fn always_precedes(node: Node, later: Node) -> bool {
    let is_branch = |it: Node| {
        it.parent().is_some_and(|outer| match outer.binary() {
            Some((left, AMP2 | PIPE2, _)) => left != it,
            _ => outer.condition().is_some_and(|test| test != it),
        })
    };
    let mut outer = node.ancestors().take_while(|it| !it.contains(later));
    !outer.any(|it| {
        matches!(it.kind(), MATCH_ARM | CLOSURE_EXPR | FOR_EXPR) || is_branch(it) || is_optional(it)
    })
}

/// Whether `node` runs each time that its function does.
pub fn always_runs(node: Node) -> bool {
    let mut earlier = code_before(node).into_iter().flat_map(Node::descendants);
    always_precedes(node, node.enclosing(FN).unwrap_or(node))
        && conditions_for(node).is_empty()
        && !earlier.any(|it| matches!(it.kind(), TRY_EXPR | RETURN_EXPR))
}

fn leaves_function(statement: Node) -> bool {
    let code = statement.expression().peeled();
    (code.is(RETURN_EXPR) || stops_program(code)) && !is_optional(statement)
}

fn is_loop(node: Node) -> bool {
    matches!(node.kind(), LOOP_EXPR | WHILE_EXPR | FOR_EXPR)
}

/// The loop or block whose rest a `break` or `continue` skips.
fn jumped_out_of(statement: Node) -> Option<Node> {
    let jump = statement.expression().peeled();
    (matches!(jump.kind(), BREAK_EXPR | CONTINUE_EXPR) && !is_optional(statement)).then_some(())?;
    let label = jump.child(LIFETIME).map(Node::text);
    jump.ancestors().find(|it| match label {
        Some(_) => {
            it.child(LABEL)
                .and_then(|it| it.child(LIFETIME))
                .map(Node::text)
                == label
        }
        None => is_loop(*it),
    })
}

/// Appends the statements of `code`, opening plain blocks and following jumps. False if they do
/// not go on to what follows `code`.
pub fn flatten<'a>(code: Node<'a>, into: &mut Vec<Node<'a>>) -> bool {
    let block = code.expression().only(BLOCK_EXPR);
    match block.filter(|block| block.peeled() == *block && !block.has(ATTR) && !code.has(ATTR)) {
        Some(block) => (block.statements().filter(is_code)).all(|inner| flatten(inner, into)),
        None => {
            into.push(code);
            let left = jumped_out_of(code);
            into.extend(left.into_iter().flat_map(code_after));
            left.is_none() && !leaves_function(code)
        }
    }
}

/// The code that may run after `node`, in order.
pub fn code_after(node: Node) -> Vec<Node> {
    let mut code = Vec::new();
    for (inner, outer) in outwards(node) {
        let mut later = inner.following().filter(is_code);
        let goes_on = match outer.kind() {
            _ if are_alternatives(outer, inner) => true,
            STMT_LIST => !leaves_function(inner) && later.all(|it| flatten(it, &mut code)),
            _ => {
                code.extend(later);
                true
            }
        };
        if !goes_on {
            break;
        }
    }
    code
}

/// The code that may run before `node`, nearest first.
pub fn code_before(node: Node) -> Vec<Node> {
    let earlier = outwards(node).flat_map(|(inner, outer)| {
        let siblings = std::iter::successors(inner.previous(), |it| it.previous());
        siblings.filter(move |&sibling| is_code(&sibling) && !are_alternatives(outer, sibling))
    });
    earlier.collect()
}

/// What runs before `node` in the next turn of a loop, if the code that follows it stays in one.
pub fn next_turn<'a>(node: Node<'a>, later: &[Node<'a>]) -> Vec<Node<'a>> {
    let repeats = |&around: &Node<'a>| {
        let leaves = |&statement: &Node<'a>| {
            let is_break = statement.expression().peeled().is(BREAK_EXPR);
            let left = jumped_out_of(statement).filter(|&it| is_break || it != around);
            leaves_function(statement) || left.is_some_and(|it| it.contains(around))
        };
        is_loop(around) && !later.iter().filter(|&&it| around.contains(it)).any(leaves)
    };
    let outermost = outwards(node)
        .map(|(_, outer)| outer)
        .filter(repeats)
        .last();
    let Some(body) = outermost.and_then(Node::body) else {
        return Vec::new();
    };
    let earlier = code_before(node).into_iter().rev();
    earlier.filter(|&it| body.contains(it)).collect()
}

pub fn may_follow(later: Node, earlier: Node) -> bool {
    later.enclosing(FN) == earlier.enclosing(FN)
        && code_after(earlier).iter().any(|code| code.contains(later))
}

/// Something that is known to have held on the way to a node.
#[derive(Clone, Copy)]
pub struct Condition<'a> {
    pub test: Node<'a>,
    /// What `test` was matched against, if it is no `bool`.
    pub pattern: Option<Node<'a>>,
    pub value: bool,
}

impl Condition<'_> {
    /// Such a test says something else of one parameter for each value of the other.
    pub fn compares_parameters(self) -> bool {
        let variables = self.test.descendants().filter_map(Node::binding);
        let mut parameters = variables.filter(|it| it.as_parameter().is_some());
        parameters
            .next()
            .is_some_and(|first| parameters.any(|it| it != first))
    }

    /// Equal for the usual spellings of one condition.
    pub fn meaning(self) -> (String, bool) {
        let equality = |left: Node, right: Node| {
            let left = left.without_borrow().one_line();
            format!("{} == {}", left.trim_start_matches('*'), right.one_line())
        };
        match (self.pattern, self.test.binary()) {
            (Some(pattern), _) => (equality(self.test, pattern), self.value),
            (_, Some((left, operator @ (EQ2 | NEQ), right))) => {
                (equality(left, right), self.value == (operator == EQ2))
            }
            _ => (self.test.one_line(), self.value),
        }
    }
}

fn split<'a>(test: Node<'a>, value: bool, into: &mut Vec<Condition<'a>>) {
    let test = test.peeled();
    let joins = if value { AMP2 } else { PIPE2 };
    match (test.operand_of(BANG), test.binary(), test.after(EQ)) {
        (Some(negated), ..) => split(negated, !value, into),
        (_, Some((left, operator, right)), _) if operator == joins => {
            split(left, value, into);
            split(right, value, into);
        }
        (.., matched) => into.push(Condition {
            test: matched.filter(|_| test.is(LET_EXPR)).unwrap_or(test),
            pattern: test.pattern(),
            value,
        }),
    }
}

/// The conditions of the branches around `node`, and of the early exits before it.
pub fn conditions_for(node: Node) -> Vec<Condition> {
    let mut conditions = Vec::new();
    for (inner, outer) in outwards(node) {
        match (outer.condition(), outer.binary()) {
            (Some(test), _) if !inner.contains(test) => {
                split(test, outer.else_branch() != Some(inner), &mut conditions);
            }
            (_, Some((left, operator @ (AMP2 | PIPE2), _))) if left != inner => {
                split(left, operator == AMP2, &mut conditions);
            }
            _ => {}
        }
        if let Some(test) = outer
            .only(MATCH_ARM)
            .and_then(|arm| arm.enclosing(MATCH_EXPR)?.scrutinee())
        {
            let pattern = outer.pattern();
            conditions.push(Condition {
                test,
                pattern,
                value: true,
            });
        }
    }
    let jumps = |block: Node| {
        let last = block.statements().last().map(Node::expression);
        last.is_some_and(|it| matches!(it.kind(), RETURN_EXPR | BREAK_EXPR | CONTINUE_EXPR))
    };
    for earlier in code_before(node) {
        let exit = earlier.expression();
        if let Some(test) = exit
            .condition()
            .filter(|_| exit.then_branch().is_some_and(jumps))
        {
            split(test, false, &mut conditions);
        } else if let Some(test) = earlier.after(EQ).filter(|_| earlier.has(LET_ELSE)) {
            let pattern = earlier.pattern();
            conditions.push(Condition {
                test,
                pattern,
                value: true,
            });
        }
    }
    conditions
}
