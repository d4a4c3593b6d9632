//! What the code around a call does with its result.

use crate::c::parse::{Expr, Node, Stmt, Type};
use crate::c::program::Program;
use crate::c::vocabulary::{is_assertion, keeps_truth};

/// How many macros deep a result is followed.
const DEEPEST: u8 = 3;

fn is_macro_value(node: Node) -> bool {
    node.unit.macro_value() == Some(node)
        && !node.unit.tokens[node.data().tokens.end as usize].is(";")
}

/// Whether the result is used, at each place that it reaches: one, or each call of a macro.
pub fn result_is_used<'p>(program: &'p Program<'p>, node: Node<'p>) -> Vec<bool> {
    fn collect<'p>(program: &'p Program<'p>, node: Node<'p>, depth: u8, found: &mut Vec<bool>) {
        let node = node.with_casts();
        match node.parent().map(|parent| (parent, parent.binary())) {
            Some((_, Some((",", left, _)))) if left == node => found.push(false),
            Some((parent, Some((",", ..)))) => collect(program, parent, depth, found),
            Some(_) => found.push(true),
            None if is_macro_value(node) && depth > 0 => {
                program
                    .callers(node.unit)
                    .for_each(|call| collect(program, call, depth - 1, found));
            }
            None => match (node.block_around(), node.stmt()) {
                (Some(block), _) => collect(program, block, depth, found),
                (None, Some(Stmt::Loop { step, .. })) => found.push(*step != Some(node.id)),
                (None, statement) => found.push(!matches!(statement, Some(Stmt::Expr(_)))),
            },
        }
    }
    let mut found = Vec::new();
    collect(program, node, DEEPEST, &mut found);
    found
}

pub fn is_unused<'p>(program: &'p Program<'p>, node: Node<'p>) -> bool {
    let uses = result_is_used(program, node);
    !uses.is_empty() && !uses.contains(&true)
}

/// Whether only the truth of the value matters.
pub fn is_tested(node: Node) -> bool {
    let node = node.with_parens();
    let is_bool = |var: &crate::c::parse::Var| var.ty == Type::Bool && var.stars == 0;
    let Some(parent) = node.parent() else {
        return match node.stmt() {
            Some(Stmt::If { .. }) => true,
            Some(Stmt::Loop { condition, .. }) => *condition == Some(node.id),
            Some(Stmt::Return(_)) => node.unit.function().is_some_and(is_bool),
            _ => false,
        };
    };
    match *parent.kind() {
        Expr::Unary([b'!', 0, 0], _)
        | Expr::Binary([b'&', b'&', 0] | [b'|', b'|', 0], ..)
        | Expr::Cast(Type::Bool, _) => true,
        Expr::Conditional {
            condition, then, ..
        } => condition == node.id && then.is_some(),
        Expr::Call { .. } => {
            let takes_condition =
                |name| keeps_truth(name) || (is_assertion(name) && parent.arguments().len() == 1);
            parent.argument(0) == Some(node) && parent.called().is_some_and(takes_condition)
        }
        _ => parent
            .store()
            .is_some_and(|(var, value)| value == node && is_bool(node.unit.var(var))),
    }
}
