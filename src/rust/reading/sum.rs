//! An addition or subtraction, written with an operator or as a method.

use crate::rust::syntax::{Node, SyntaxKind::*};

#[derive(Clone, Copy)]
pub struct Sum<'a> {
    pub left: Node<'a>,
    pub subtracts: bool,
    pub right: Node<'a>,
    /// `checked`, `wrapping` or `saturating`; empty for an operator.
    pub overflow: &'a str,
}

/// Whether a method call gives the value in its receiver, or panics.
pub fn unwraps(call: Node) -> bool {
    call.is(METHOD_CALL_EXPR) && matches!(call.name(), Some("unwrap" | "expect"))
}

impl<'a> Sum<'a> {
    /// A checked sum may be unwrapped or not.
    pub fn of(node: Node<'a>) -> Option<Self> {
        if unwraps(node) {
            return Self::of(node.receiver()?);
        }
        if let Some((left, operator @ (PLUS | MINUS), right)) = node.binary() {
            return Some(Self {
                left,
                subtracts: operator == MINUS,
                right,
                overflow: "",
            });
        }
        let call = node.only(METHOD_CALL_EXPR)?.invocation()?;
        let (overflow, operation) = call.name.split_once('_')?;
        let is_sum = matches!(overflow, "checked" | "wrapping" | "saturating")
            && matches!(operation, "add" | "sub");
        is_sum.then_some(Self {
            left: call.receiver?,
            subtracts: operation == "sub",
            right: *call.arguments.first()?,
            overflow,
        })
    }

    /// The whole expression of the sum that has `operand` beside its operator, or as its receiver.
    pub fn around(operand: Node<'a>) -> Option<Node<'a>> {
        let sum = operand.padded().parent().filter(|&it| !unwraps(it))?;
        Self::of(sum).map(|_| sum.receiver_of().filter(|&it| unwraps(it)).unwrap_or(sum))
    }
}
