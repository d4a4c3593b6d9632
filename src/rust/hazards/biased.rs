//! The integer holds more than a count of owners: a sentinel, flags, or owners minus one.
//!
//! ```text
//! if self.count.load(Relaxed) == usize::MAX { return; }   // immortal
//! ```

use crate::judge::{self, Amount};
use crate::model::{Hazard, HazardCode::Biased, Operation, Role};
use crate::rust::evidence::Evidence;
use crate::rust::reading::{HUGE, Outcome};
use crate::rust::sites::Site;
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};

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
        let moves = matches!(
            site.operation.map(Operation::role),
            Some(Role::Get | Role::Put)
        );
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
        } else if moves
            && counter.values(site).is_none()
            && site
                .amount
                .is_some_and(|amount| amount.descendants().any(negates))
        {
            hazards.push(Hazard::manual(Biased, at(), "the amount is negated"));
        } else if moves
            && counter.amount(site) == Amount::Unknown
            && !counter.declaration.is_audited()
        {
            hazards.push(Hazard::review(
                Biased,
                at(),
                "the amount is signed, and not known to be positive",
            ));
        } else if site.does(Operation::Read) {
            hazards.extend(
                uses_of(site)
                    .into_iter()
                    .find_map(|value| odd_use(counter, value)),
            );
        }
    }
    hazards
}

/// The expressions that have a read's value.
pub fn uses_of<'a>(read: &Site<'_, 'a>) -> Vec<Node<'a>> {
    let value = read.node.padded();
    match value
        .parent_of_kind(LET_STMT)
        .and_then(|statement| statement.child(IDENT_PAT))
    {
        Some(binding) => binding.uses().map(Node::padded).collect(),
        None => vec![value],
    }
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
