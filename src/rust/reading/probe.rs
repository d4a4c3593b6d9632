//! Tells what a condition on a count means by trying it on the values where it could change.
//!
//! So `old == 1`, `1 >= old` and `old - 1 == 0` need no cases of their own.

use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};

/// No count in use gets this high, so a test that first fires here is an overflow guard.
pub const HUGE: i128 = 1 << 29;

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

    pub fn value(&self, node: Node<'a>, count: i128) -> Option<i128> {
        let node = node.peeled();
        if self.is_count(node) {
            return Some(count);
        }
        let defined_from_count =
            |value: &Node| self.aliases.iter().any(|&alias| value.contains(alias));
        if let Some(value) = node
            .binding()
            .and_then(Node::fixed_value)
            .filter(defined_from_count)
        {
            return self.value(value, count);
        }
        (self.constant)(node).or_else(|| match node.binary() {
            Some((left, PLUS, right)) => self
                .value(left, count)?
                .checked_add(self.value(right, count)?),
            Some((left, MINUS, right)) => self
                .value(left, count)?
                .checked_sub(self.value(right, count)?),
            // A mask of all the high bits asks whether the count is above a limit.
            Some((left, AMP, right)) => {
                let mask = u64::try_from((self.constant)(right)?).ok()?;
                let is_high = mask.leading_ones() + mask.trailing_zeros() == u64::BITS;
                is_high.then_some(self.value(left, count)? & i128::from(mask))
            }
            _ => {
                let is_wide =
                    |cast: &Node| cast.text().ends_with("size") || cast.text().ends_with("64");
                self.value(node.only(CAST_EXPR).filter(is_wide)?.operand()?, count)
            }
        })
    }

    pub fn truth(&self, node: Node<'a>, count: i128) -> Option<bool> {
        let node = node.peeled();
        if let Some(operand) = node.operand_of(BANG) {
            return self.truth(operand, count).map(|truth| !truth);
        }
        if let Some(hinted) = hinted(node) {
            return self.truth(hinted, count);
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
            RANGE_PAT => inner.try_fold(true, |all, bound| {
                let value = (self.constant)(bound)?;
                Some(
                    all & match bound.previous().map(Node::kind) {
                        None => value <= count,
                        Some(DOT2) => count < value,
                        Some(_) => count <= value,
                    },
                )
            }),
            _ => Some((self.constant)(pattern)? == count),
        }
    }

    /// Counts from 1 up, sorted, with one on each side of every constant in `code`.
    pub fn counts(&self, code: Node<'a>) -> Vec<i128> {
        let may_be_constant = |node: &Node| {
            matches!(
                node.kind(),
                LITERAL | PATH_EXPR | PATH_PAT | IDENT_PAT | BIN_EXPR | CAST_EXPR | CALL_EXPR
            )
        };
        let constants = code
            .descendants()
            .filter(may_be_constant)
            .filter_map(self.constant);
        let around =
            constants.flat_map(|value| (-2..=2).map(move |step| value.saturating_add(step)));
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

/// The argument of `likely(..)` or `unlikely(..)`.
pub fn hinted(node: Node) -> Option<Node> {
    let call = node
        .invocation()
        .filter(|call| matches!(call.name, "likely" | "unlikely"))?;
    call.arguments.first().copied()
}
