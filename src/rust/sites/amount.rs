//! What is known of the number that a site sets, adds or subtracts.

use crate::judge::Amount;
use crate::rust::declarations::Declaration;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

/// `is_negated` is for a put that adds a negative number.
pub fn of<'a>(
    index: &Index<'a>,
    declaration: &Declaration,
    amount: Node<'a>,
    is_negated: bool,
) -> Amount {
    let exactly = |value: i128| {
        let value = if is_negated { value.abs() } else { value };
        Amount::Exactly(value.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    };
    let values = index.values(amount).into_iter().flatten();
    values.map(exactly).reduce(Amount::or).unwrap_or_else(|| {
        let is_unsigned = declaration
            .integer()
            .is_none_or(|integer| !integer.is_signed());
        match lower_bound(index, amount, is_unsigned) {
            Some(1..) => Amount::Positive,
            Some(0) => Amount::NotNegative,
            _ => Amount::Unknown,
        }
    })
}

/// For sums such as `children.len() + 1`.
fn lower_bound<'a>(index: &Index<'a>, amount: Node<'a>, is_unsigned: bool) -> Option<i128> {
    let amount = amount.peeled();
    let part = |node| index.constant(node).or(is_unsigned.then_some(0));
    let value = amount
        .binding()
        .and_then(Node::fixed_value)
        .map_or(amount, Node::peeled);
    match (value.binary(), value.invocation()) {
        (Some((left, PLUS, right)), _) => part(left)?.checked_add(part(right)?),
        (_, Some(call)) if call.name == "max" => part(*call.arguments.last()?),
        _ => part(amount),
    }
}
