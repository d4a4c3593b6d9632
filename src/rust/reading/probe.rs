//! Tells what a condition on a count means by trying it on the values where it could change.
//!
//! So `old == 1`, `1 >= old` and `old - 1 == 0` need no cases of their own.

use super::sum::Sum;
use crate::rust::resolve::wrapped_to;
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};

/// No count in use gets this high, so a test that first fires here is an overflow guard.
pub const HUGE: i128 = 1 << 29;

/// The constant terms of sums that are combined, in every way.
const MOST_TERMS: usize = 4;

pub type Constants<'c, 'a> = &'c dyn Fn(Node<'a>) -> Option<i128>;

pub struct Probe<'c, 'a> {
    /// The bindings and expressions whose value is the count.
    pub aliases: Vec<Node<'a>>,
    pub constant: Constants<'c, 'a>,
}

impl<'a> Probe<'_, 'a> {
    pub fn is_count(&self, node: Node<'a>) -> bool {
        let node = node.peeled();
        self.aliases.contains(&node.binding().unwrap_or(node))
    }

    /// The value of a variable that is computed from the count alone.
    fn derived(&self, variable: Node<'a>) -> Option<Node<'a>> {
        let value = variable.binding()?.fixed_value()?;
        let locals: Vec<_> = value.descendants().filter_map(Node::binding).collect();
        let is_derived = self.aliases.iter().any(|&alias| value.contains(alias))
            || (!locals.is_empty() && locals.iter().all(|it| self.aliases.contains(it)));
        is_derived.then_some(value)
    }

    pub fn value(&self, node: Node<'a>, count: i128) -> Option<i128> {
        let node = node.peeled();
        if self.is_count(node) {
            return Some(count);
        }
        if let Some(value) = self.derived(node) {
            return self.value(value, count);
        }
        (self.constant)(node).or_else(|| match (Sum::of(node), node.binary()) {
            (Some(sum), _) => self.total(sum, count),
            // A mask of all the high bits, or a long shift, asks whether the count is above a limit.
            (_, Some((left, AMP, right))) => {
                let mask = u64::try_from((self.constant)(right)?).ok()?;
                let is_high = mask.leading_ones() + mask.trailing_zeros() == u64::BITS;
                is_high.then_some(self.value(left, count)? & i128::from(mask))
            }
            (_, Some((left, SHR, right))) => {
                let bits = u32::try_from((self.constant)(right)?).ok();
                let bits = bits.filter(|&bits| bits >= HUGE.ilog2())?;
                self.value(left, count)?.checked_shr(bits)
            }
            _ => {
                let value = self.value(node.only(CAST_EXPR)?.operand()?, count)?;
                cast(value, node.cast_type()?.text())
            }
        })
    }

    /// The count's type is not known here, so only the ends of its range may be passed.
    fn total(&self, sum: Sum<'a>, count: i128) -> Option<i128> {
        let (left, right) = (self.value(sum.left, count)?, self.value(sum.right, count)?);
        let exact = match sum.subtracts {
            true => left.checked_sub(right)?,
            false => left.checked_add(right)?,
        };
        match sum.overflow {
            "" => Some(exact),
            _ if right.unsigned_abs() >= HUGE.unsigned_abs() || (exact < 0 && count > 0) => None,
            "wrapping" => cast(exact, "u64"),
            "saturating" => Some(exact.clamp(0, u64::MAX.into())),
            _ => Some(exact),
        }
    }

    pub fn truth(&self, node: Node<'a>, count: i128) -> Option<bool> {
        let node = node.peeled();
        if let Some(operand) = node.operand_of(BANG) {
            return self.truth(operand, count).map(|truth| !truth);
        }
        if let Some(same) = hinted(node).or_else(|| self.derived(node)) {
            return self.truth(same, count);
        }
        if node.is(METHOD_CALL_EXPR) {
            return self.answer(node, count);
        }
        let (left, operator, right) = node.binary()?;
        Some(match operator {
            AMP2 => self.truth(left, count)? & self.truth(right, count)?,
            PIPE2 => self.truth(left, count)? | self.truth(right, count)?,
            _ => {
                Comparison::of(operator)?.holds(self.value(left, count)?, self.value(right, count)?)
            }
        })
    }

    /// Whether an `assert!`, or one of its kin, fails.
    pub fn fails(&self, assertion: Node<'a>, count: i128) -> Option<bool> {
        let call = assertion.only(MACRO_EXPR)?.invocation()?;
        let first = *call.arguments.first()?;
        let is_equal =
            || Some(self.value(first, count)? == self.value(*call.arguments.get(1)?, count)?);
        match call.name.trim_start_matches("debug_") {
            "assert" => Some(!self.truth(first, count)?),
            "assert_ne" => is_equal(),
            "assert_eq" => Some(!is_equal()? && self.reaches(assertion, count)),
            _ => None,
        }
    }

    /// The result of a method that tests a number's range.
    fn answer(&self, test: Node<'a>, count: i128) -> Option<bool> {
        let call = test.invocation()?;
        let receiver = call.receiver?.peeled();
        let fits = || match receiver.callee().map(Node::segments).as_deref() {
            Some(&[integer, "try_from"]) => {
                let value = self.value(*receiver.operands().first()?, count)?;
                Some(cast(value, integer)? == value)
            }
            _ => {
                let sum = Sum::of(receiver).filter(|it| it.overflow == "checked")?;
                Some(u64::try_from(self.total(sum, count)?).is_ok())
            }
        };
        match call.name {
            "is_negative" => Some(self.value(receiver, count)? < 0),
            "is_ok" | "is_some" => fits(),
            "is_err" | "is_none" => Some(!fits()?),
            "contains" => {
                let value = self.value(call.arguments.first()?.without_borrow(), count)?;
                self.is_within(receiver.only(RANGE_EXPR)?, value)
            }
            _ => None,
        }
    }

    fn is_within(&self, range: Node<'a>, value: i128) -> Option<bool> {
        range.parts().try_fold(true, |all, bound| {
            let limit = (self.constant)(bound)?;
            Some(
                all & match bound.previous().map(Node::kind) {
                    None => limit <= value,
                    Some(DOT2) => value < limit,
                    Some(_) => value <= limit,
                },
            )
        })
    }

    /// Whether the tests of the count that lead to `node` may let it run.
    fn reaches(&self, node: Node<'a>, count: i128) -> bool {
        let taken = |choice: Node<'a>, is_taken: bool| {
            choice.branch(self.truth(choice.only(IF_EXPR)?.condition()?, count)? == is_taken)
        };
        let returns = |statement: Node<'a>| {
            let last = taken(statement.expression(), true).and_then(|it| it.statements().last());
            last.is_some_and(|it| it.expression().is(RETURN_EXPR))
        };
        node.ancestors().take(24).all(|inner| {
            let earlier = std::iter::successors(inner.previous(), |it| it.previous());
            inner.parent().and_then(|outer| taken(outer, false)) != Some(inner)
                && !earlier.take(24).filter(|it| it.is(EXPR_STMT)).any(returns)
        })
    }

    /// Whether a match arm is taken for this count, if no earlier one is.
    pub fn takes(&self, arm: Node<'a>, count: i128) -> Option<bool> {
        let condition = arm
            .condition()
            .map_or(Some(true), |it| self.truth(it, count));
        Some(self.matches(arm.pattern()?, count)? && condition?)
    }

    fn matches(&self, pattern: Node<'a>, count: i128) -> Option<bool> {
        let mut inner = pattern.parts().filter(|it| !it.is(NAME));
        match pattern.kind() {
            WILDCARD_PAT => Some(true),
            IDENT_PAT if !pattern.name()?.starts_with(char::is_uppercase) => inner
                .next()
                .map_or(Some(true), |it| self.matches(it, count)),
            OR_PAT | PAREN_PAT => {
                inner.try_fold(false, |any, it| Some(any | self.matches(it, count)?))
            }
            RANGE_PAT => self.is_within(pattern, count),
            _ => Some((self.constant)(pattern)? == count),
        }
    }

    /// Counts from 1 up, sorted, with one on each side of every constant in `code`, and of where a
    /// sum in it would meet that constant.
    pub fn counts(&self, code: Node<'a>) -> Vec<i128> {
        let may_be_constant = |node: &Node| {
            matches!(
                node.kind(),
                LITERAL | PATH_EXPR | PATH_PAT | IDENT_PAT | BIN_EXPR | CAST_EXPR | CALL_EXPR
            )
        };
        let values = code.descendants().filter_map(|it| self.derived(it));
        let parts: Vec<_> = values.chain([code]).flat_map(Node::descendants).collect();
        let terms = (parts.iter().copied().filter_map(Sum::of))
            .flat_map(|sum| [sum.left, sum.right])
            .filter_map(self.constant);
        let mut offsets = vec![0];
        for term in terms.take(MOST_TERMS) {
            let moved = |&it: &i128| [it, it.saturating_add(term), it.saturating_sub(term)];
            offsets = offsets.iter().flat_map(moved).collect();
        }
        let constants = parts.into_iter().filter(may_be_constant);
        let around = (constants.filter_map(self.constant).chain([0]))
            .flat_map(|value| offsets.iter().map(move |&it| value.saturating_add(it)))
            .flat_map(|value| (-2..=2).map(move |step| value.saturating_add(step)));
        let mut counts: Vec<_> = around
            .chain([1, 2, 3, HUGE - 1])
            .filter(|&count| count > 0)
            .collect();
        counts.sort_unstable();
        counts.dedup();
        counts
    }

    /// If `condition` tells the count `last` from every higher one, its result for `last`.
    pub fn singles_out(&self, condition: Node<'a>, last: i128) -> Option<bool> {
        let result = self.truth(condition, last)?;
        let mut higher = self
            .counts(condition)
            .into_iter()
            .chain([last + 1])
            .filter(|&count| count > last);
        higher
            .all(|count| self.truth(condition, count) == Some(!result))
            .then_some(result)
    }
}

/// `value as integer`, for a type that holds every count in use.
fn cast(value: i128, integer: &str) -> Option<i128> {
    wrapped_to(value, integer).filter(|_| wrapped_to(HUGE, integer) == Some(HUGE))
}

/// The argument of `likely(..)` or `unlikely(..)`.
pub fn hinted(node: Node) -> Option<Node> {
    let call = node
        .invocation()
        .filter(|call| matches!(call.name, "likely" | "unlikely"))?;
    call.arguments.first().copied()
}
