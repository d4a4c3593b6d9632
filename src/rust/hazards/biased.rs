//! The integer holds more than a count of owners: a sentinel, flags, or owners minus one.
//!
//! ```text
//! if self.count.load(Relaxed) == usize::MAX { return; }   // immortal
//! ```

use crate::judge::{self, Amount};
use crate::model::{Hazard, HazardCode::Biased, Operation, Role};
use crate::rust::evidence::Evidence;
use crate::rust::flow::values_from;
use crate::rust::reading::{HUGE, Outcome};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let mut steps = counter.steps();
    let mut hazards = Vec::new();
    for step in steps.extract_if(.., |step| step.amount == Amount::Exactly(i64::MAX)) {
        hazards.push(Hazard::manual(
            Biased,
            step.location.clone(),
            "this value is above the highest count, so it is a sentinel or wraps",
        ));
    }
    hazards.extend(judge::biased(&steps));
    for site in counter.sites {
        let at = || site.node.location();
        let moves = site.is_a(Role::Get) || site.is_a(Role::Put);
        let unknown_amount = site.amount.filter(|&it| counter.index.values(it).is_none());
        let negates = |node: Node| {
            node.operand_of(MINUS).is_some()
                || node.operand_of(BANG).is_some()
                || node.called_name() == Some("wrapping_neg")
        };
        if site.does(Operation::Put) && site.outcome == Outcome::WasZero {
            hazards.push(
                Hazard::manual(
                    Biased,
                    at(),
                    "the last put expects to find 0, so the count is the number of \
                owners minus one",
                )
                .advice(
                    "start the count at 1 and test the decrement against 1; then run \
                    refshift again",
                ),
            );
        } else if moves && unknown_amount.is_some_and(|amount| amount.descendants().any(negates)) {
            hazards.push(Hazard::manual(Biased, at(), "the amount is negated"));
        } else if moves && site.value == Amount::Unknown {
            hazards.push(Hazard::review(
                Biased,
                at(),
                "the amount is signed, and not known to be positive",
            ));
        } else if let Some(part) = unknown_amount
            .filter(|_| moves || site.value.is_positive())
            .and_then(|it| unbounded_part(counter.index, it))
        {
            let message = "the amount is not shown to be a plain number of references";
            hazards.push(Hazard::review(Biased, at(), message).related(
                part.location(),
                "this may be huge: a bias, a weight or a flag",
            ));
        } else if site.does(Operation::Read) {
            hazards.extend(
                values_from(counter.index, site.node)
                    .into_iter()
                    .find_map(|value| odd_use(counter, value.node)),
            );
        }
    }
    hazards
}

/// A part of an amount that is neither small, a number of things, nor another crate's choice.
fn unbounded_part<'a>(index: &Index<'a>, amount: Node<'a>) -> Option<Node<'a>> {
    let (mut pending, mut seen) = (vec![amount], FxHashSet::default());
    while let Some(node) = pending.pop().map(Node::peeled) {
        let parts: Vec<_> = match (index.values(node), node.binding(), node.binary()) {
            _ if !seen.insert(node) => continue,
            (Some(values), ..)
                if values
                    .iter()
                    .any(|&it| Amount::Exactly(it.min(i64::MAX.into()) as i64).is_bias()) =>
            {
                return Some(node);
            }
            (Some(_), ..) => continue,
            (_, Some(binding), _) => match (binding.as_parameter(), binding.fixed_value()) {
                (Some((function, at)), _) => index
                    .callers(function)
                    .iter()
                    .filter_map(|call| call.argument(at))
                    .collect(),
                (_, Some(value)) => vec![value],
                _ => return Some(node),
            },
            (.., Some((left, PLUS | MINUS, right))) => vec![left, right],
            _ => match (node.kind(), node.called_name()) {
                (CAST_EXPR, _) => node.operand().into_iter().collect(),
                (IF_EXPR, _) => node
                    .then_branch()
                    .into_iter()
                    .chain(node.else_branch())
                    .collect(),
                (_, Some("len" | "count")) if index.callees(node).is_empty() => continue,
                (_, Some("min" | "max")) => node.operands(),
                _ => return Some(node),
            },
        };
        pending.extend(parts);
    }
    None
}

fn odd_use<'a>(counter: &Evidence<'_, 'a>, value: Node<'a>) -> Option<Hazard> {
    let parent = value.parent()?;
    let is_huge = |node| {
        counter
            .index
            .constant(node)
            .is_some_and(|value| !(0..HUGE).contains(&value))
    };
    let message = match parent.binary() {
        Some((_, AMP | PIPE | CARET | SHR | SHL, _)) => {
            "bits of the count are picked out, so it holds flags too"
        }
        Some((left, operator, right)) => {
            let comparison = Comparison::of(operator)?;
            let (comparison, other) = if left == value {
                (comparison, right)
            } else {
                (comparison.mirrored(), left)
            };
            match (comparison, counter.index.constant(other)?) {
                (Comparison::Equal | Comparison::NotEqual, _) if is_huge(other) => {
                    "the count is compared with a sentinel"
                }
                (Comparison::Less | Comparison::GreaterOrEqual, 0) | (_, ..0) => {
                    "the count is expected to go below 0"
                }
                _ => return None,
            }
        }
        None => parent
            .arms()
            .find(|(pattern, ..)| is_huge(*pattern))
            .map(|_| "the count is matched against a sentinel")?,
    };
    Some(Hazard::manual(Biased, parent.location(), message))
}
