//! The ways to test, store and log a call's result that a patch can keep.

use super::context::is_tested;
use super::matched::{Form, Test};
use crate::c::parse::{Expr, Node, Place, Stmt, Storage, Type, VarId};
use crate::c::vocabulary::{is_assertion, is_logging};
use crate::model::Operation;

pub fn is_plain_local(node: Node, var: VarId) -> bool {
    let var = node.unit.var(var);
    var.place == Place::Block
        && var.storage == Storage::Plain
        && var.twin.is_none()
        && !node.unit.has_hidden_arms
}

/// The result that means success, or with `is_equal` off, the one that means failure.
#[derive(Clone, Copy)]
pub struct Expected {
    pub literal: Option<i64>,
    pub is_equal: bool,
    /// No result is below it, so `>` says the same as `!=`.
    pub is_ordered: bool,
}

impl Expected {
    pub fn test<'p>(
        self,
        result: Node<'p>,
        mut is_expected: impl FnMut(Node<'p>) -> bool,
    ) -> Option<Test<'p>> {
        let (mut node, mut equal, allows_negative) = match result.comparison() {
            Some((whole, operator, other)) => {
                let is_next = self.literal.is_some()
                    && other.integer() == self.literal.and_then(|value| value.checked_add(1));
                match operator {
                    "==" | "!=" if is_expected(other) => (whole, operator == "==", false),
                    ">" | "<=" if self.is_ordered && is_expected(other) => {
                        (whole, operator == "<=", operator == "<=")
                    }
                    ">=" | "<" if self.is_ordered && is_next => {
                        (whole, operator == "<", operator == "<")
                    }
                    _ => return None,
                }
            }
            None if self.literal == Some(0) && is_tested(result) => (result, false, false),
            None => return None,
        };
        // Takes in a `!` that the new call would otherwise double.
        if equal != self.is_equal
            && let Some(negation) = node
                .with_parens()
                .parent()
                .filter(|parent| parent.unary("!").is_some())
        {
            (node, equal) = (negation, !equal);
        }
        Some(Test {
            node,
            true_on_success: equal == self.is_equal,
            allows_negative,
        })
    }
}

/// `var = call;` where nothing else gives the local a value: the store, and the later mentions.
pub fn stored_once(call: Node<'_>) -> Option<(Node<'_>, VarId, Vec<Node<'_>>)> {
    let store = call
        .with_parens()
        .parent()
        .filter(|store| store.parent().is_none())?;
    let (var, _) = store.store().filter(|&(var, _)| {
        is_plain_local(call, var) && call.unit.values_of(var).nth(1).is_none()
    })?;
    let is_statement = matches!(store.stmt()?, Stmt::Expr(_) | Stmt::Declaration(..));
    let mentions: Vec<Node> = call
        .unit
        .mentions(var)
        .filter(|&mention| !store.contains(mention))
        .collect();
    (is_statement && !mentions.is_empty()).then_some((store, var, mentions))
}

/// The `int` that an assignment writes, if nothing but log messages and assertions read it.
pub fn only_reported(store: Node<'_>) -> Option<Node<'_>> {
    let (name, _) = store.assignment()?;
    let var = name.var().filter(|&var| is_plain_local(name, var))?;
    let reports = |call: Node| {
        call.called()
            .is_some_and(|it| is_logging(it) || is_assertion(it))
    };
    let is_written = |mention: Node| {
        let assigned = mention.parent().and_then(Node::assignment);
        assigned.is_some_and(|(to, _)| to == mention)
    };
    let (unit, declared) = (store.unit, store.unit.var(var));
    let is_harmless = |mention: Node| is_written(mention) || mention.ancestors().any(reports);
    (declared.ty == Type::Int && declared.stars == 0 && unit.mentions(var).all(is_harmless))
        .then_some(name)
}

fn logging_call(value: Node<'_>) -> Option<Node<'_>> {
    let is_arithmetic = |node: &Node| {
        matches!(
            node.kind(),
            Expr::Paren(_) | Expr::Binary([b'+' | b'-', 0, 0], ..)
        )
    };
    value
        .ancestors()
        .find(|node| !is_arithmetic(node))
        .filter(|call| call.called().is_some_and(is_logging))
}

pub fn traced(call: Node<'_>, offset: i64, operation: Operation) -> Option<Form<'_>> {
    // The patch adds statements, for which such a function has no one place.
    call.unit
        .function()
        .filter(|_| !call.unit.has_hidden_arms)?;
    // Only a trace event is sure to evaluate its arguments, as the moved call will be.
    if let Some(event) = logging_call(call).filter(|event| {
        event
            .called()
            .is_some_and(|name| name.starts_with("trace_"))
    }) {
        let block = call
            .unit
            .stmts
            .get(call.unit.stmts.get(event.data().stmt as usize)?.parent as usize)?;
        let stands_alone = event.parent().is_none()
            && matches!(
                (event.stmt()?, &block.kind),
                (Stmt::Expr(_), Stmt::Block(_))
            );
        let form = Form::Traced {
            stored: None,
            offset,
            logged: vec![call],
            tests: Vec::new(),
        };
        return (stands_alone && operation == Operation::Get).then_some(form);
    }
    let (store, var, mentions) = stored_once(call)?;
    let (logged, others): (Vec<Node>, Vec<Node>) = mentions
        .into_iter()
        .partition(|&mention| logging_call(mention).is_some());
    let expected = Expected {
        literal: Some(1 + offset),
        is_equal: true,
        is_ordered: true,
    };
    let test = |mention| expected.test(mention, |other| other.integer() == expected.literal);
    let tests = others.into_iter().map(test).collect::<Option<Vec<_>>>()?;
    let fits = call.unit.var(var).ty == Type::Int
        && !logged.is_empty()
        && tests.is_empty() == (operation == Operation::Get);
    let is_movable = store.assignment().is_some()
        || matches!(store.stmt()?, Stmt::Declaration(vars, _) if vars.end == var + 1);
    (fits && is_movable).then_some(Form::Traced {
        stored: Some((store, var)),
        offset,
        logged,
        tests,
    })
}
