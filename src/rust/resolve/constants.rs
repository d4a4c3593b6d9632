//! The values that an integer expression can have, through constants, locals and parameters.

use super::Index;
use crate::rust::syntax::{Node, SyntaxKind, SyntaxKind::*};

/// An expression with more possible values than this is unknown.
const MOST_VALUES: usize = 16;

/// The lowest and highest value of an integer type, on a 64-bit target.
fn bounds(name: &str) -> Option<(i128, i128)> {
    let bits = match name.get(1..)? {
        "size" => 64,
        bits => bits.parse().ok().filter(|bits| (8..=64).contains(bits))?,
    };
    match name.get(..1)? {
        "u" => Some((0, (1 << bits) - 1)),
        "i" => Some((-(1 << (bits - 1)), (1 << (bits - 1)) - 1)),
        _ => None,
    }
}

/// `value as integer`.
pub fn wrapped_to(value: i128, integer: &str) -> Option<i128> {
    let (low, high) = bounds(integer)?;
    Some(value.checked_sub(low)?.rem_euclid(high - low + 1) + low)
}

fn literal(text: &str) -> Option<i128> {
    let digits = text.split(['u', 'i']).next()?.replace('_', "");
    match digits.get(..2) {
        Some("0x") => i128::from_str_radix(&digits[2..], 16).ok(),
        Some("0o") => i128::from_str_radix(&digits[2..], 8).ok(),
        Some("0b") => i128::from_str_radix(&digits[2..], 2).ok(),
        _ => digits.parse().ok(),
    }
}

fn apply(left: i128, operator: SyntaxKind, right: i128) -> Option<i128> {
    match operator {
        PLUS => left.checked_add(right),
        MINUS => left.checked_sub(right),
        STAR => left.checked_mul(right),
        SLASH => left.checked_div(right),
        SHL => left.checked_shl(right.try_into().ok()?),
        SHR => left.checked_shr(right.try_into().ok()?),
        PIPE => Some(left | right),
        AMP => Some(left & right),
        _ => None,
    }
}

fn union(all: impl Iterator<Item = Option<Vec<i128>>>) -> Option<Vec<i128>> {
    let mut values = all.collect::<Option<Vec<_>>>()?.concat();
    values.sort_unstable();
    values.dedup();
    (1..=MOST_VALUES).contains(&values.len()).then_some(values)
}

impl<'a> Index<'a> {
    /// The value of an expression that has the same one wherever it is compiled and called.
    pub fn constant(&self, node: Node<'a>) -> Option<i128> {
        let uses_local = node.descendants().any(|part| part.binding().is_some());
        match self.values(node).filter(|_| !uses_local)?.as_slice() {
            [value] => Some(*value),
            _ => None,
        }
    }

    /// Sorted. `None` if any is unknown.
    pub fn values(&self, node: Node<'a>) -> Option<Vec<i128>> {
        self.values
            .get(node, || self.deeper(|| self.evaluate(node.peeled())))
    }

    fn mapped(&self, node: Node<'a>, change: impl Fn(i128) -> Option<i128>) -> Option<Vec<i128>> {
        union(
            self.values(node)?
                .into_iter()
                .map(|value| Some(vec![change(value)?])),
        )
    }

    fn evaluate(&self, node: Node<'a>) -> Option<Vec<i128>> {
        match node.kind() {
            LITERAL => Some(vec![literal(node.child(INT_NUMBER)?.text())?]),
            LITERAL_PAT if !node.has(MINUS) => self.values(node.child(LITERAL)?),
            PREFIX_EXPR if node.has(MINUS) => self.mapped(node.operand()?, i128::checked_neg),
            PREFIX_EXPR => self.mapped(node.operand_of(BANG)?, |value| {
                Some(!value & i128::from(u64::MAX))
            }),
            CAST_EXPR => match node.cast_type()?.text() {
                integer if bounds(integer).is_some() => {
                    self.mapped(node.operand()?, |value| wrapped_to(value, integer))
                }
                _ => self.values(node.operand()?),
            },
            BIN_EXPR => {
                let (left, operator, right) = node.binary()?;
                let rights = self.values(right)?.into_iter();
                union(rights.map(|right| self.mapped(left, |left| apply(left, operator, right))))
            }
            IF_EXPR if node.has(ELSE_KW) => {
                union(node.parts().skip(1).map(|branch| self.values(branch)))
            }
            CALL_EXPR if node.called_name() == Some("max_value") => {
                self.limit(node.callee()?, true)
            }
            PATH_PAT => self.values_of_path(node),
            IDENT_PAT => {
                let found = self.resolve_names(node, &[node.text()]);
                union(
                    found
                        .items()
                        .map(|item| self.values(item.only(CONST)?.after(EQ)?)),
                )
            }
            PATH_EXPR => match node.binding() {
                Some(binding) => self.values_of_local(binding),
                None => self.values_of_path(node),
            },
            _ => None,
        }
    }

    /// For `usize::MAX` and its kin, also through an alias of the type.
    fn limit(&self, path: Node<'a>, highest: bool) -> Option<Vec<i128>> {
        let qualifier = path.qualifier()?;
        let super::Type::Foreign(name) = self.path_type(qualifier, &[]) else {
            return None;
        };
        let (low, high) = bounds(name)?;
        Some(vec![if highest { high } else { low }])
    }

    fn values_of_path(&self, path: Node<'a>) -> Option<Vec<i128>> {
        let found = self.resolve(path);
        let is_fixed = |item: &Node| item.is(CONST) || item.is(STATIC) && !item.has(MUT_KW);
        let bodies = found
            .items()
            .map(|item| self.values(Some(item).filter(is_fixed)?.after(EQ)?));
        union(bodies)
            .filter(|_| found.is_own())
            .or_else(|| match path.last_name()? {
                "MAX" => self.limit(path, true),
                "MIN" => self.limit(path, false),
                "BITS" => {
                    let (low, high) = (self.limit(path, false)?[0], self.limit(path, true)?[0]);
                    Some(vec![(high - low + 1).ilog2().into()])
                }
                _ => None,
            })
    }

    fn values_of_local(&self, binding: Node<'a>) -> Option<Vec<i128>> {
        if let Some(value) = binding.fixed_value() {
            return self.values(value);
        }
        let (function, position) = binding.as_parameter().filter(|_| !binding.has(MUT_KW))?;
        if self.has_unseen_callers(function) {
            return None;
        }
        let callers = self.callers(function).into_iter();
        union(callers.map(|call| self.values(call.argument(position)?)))
    }
}
