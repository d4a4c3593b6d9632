//! What is known to be true or false once an operation has succeeded, or failed.

use crate::c::parse::{Expr, ExprId, Node};
use crate::c::vocabulary::keeps_truth;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Outcome {
    truths: FxHashMap<ExprId, bool>,
}

impl Outcome {
    /// Follows each truth outwards, and through the variables that it is stored in.
    pub fn given<'p>(truths: impl IntoIterator<Item = (Node<'p>, bool)>) -> Self {
        let mut outcome = Self::default();
        let mut pending: Vec<(Node, bool)> = truths.into_iter().collect();
        while let Some((node, truth)) = pending.pop() {
            if outcome.truths.insert(node.id, truth).is_some() {
                continue;
            }
            let Some(parent) = node.parent() else {
                continue;
            };
            pending.extend(passed_up(node, parent, truth).map(|truth| (parent, truth)));
            if let Some((var, _)) = parent.store().filter(|&(_, value)| value == node) {
                let is_overwritten = |mention: &Node| {
                    mention
                        .parent()
                        .and_then(Node::assignment)
                        .is_some_and(|(to, _)| to == *mention)
                };
                // A store in another branch, such as a default, may lie between this one and the test.
                let later = node
                    .unit
                    .mentions_after(var, parent)
                    .skip_while(is_overwritten);
                pending.extend(
                    later
                        .take_while(|mention| !is_overwritten(mention))
                        .map(|read| (read, truth)),
                );
            }
        }
        outcome
    }

    pub fn truth_of(&self, node: Node) -> Option<bool> {
        self.truths.get(&node.id).copied()
    }
}

fn passed_up(node: Node, parent: Node, truth: bool) -> Option<bool> {
    if let Some((_, operator @ ("==" | "!=" | ">"), other)) =
        node.comparison().filter(|(whole, ..)| *whole == parent)
    {
        return match (other.integer(), other.name()) {
            (Some(0), _) | (_, Some("false")) => Some(truth != (operator == "==")),
            (Some(1), _) | (_, Some("true")) if operator != ">" => {
                Some(truth == (operator == "=="))
            }
            _ => None,
        };
    }
    match *parent.kind() {
        Expr::Paren(_) | Expr::Cast(..) | Expr::Assign([b'=', 0, 0], ..) => Some(truth),
        Expr::Unary([b'!', 0, 0], _) => Some(!truth),
        Expr::Binary([b'&', b'&', 0], _, right) => (right == node.id || !truth).then_some(truth),
        Expr::Binary([b'|', b'|', 0], _, right) => (right == node.id || truth).then_some(truth),
        Expr::Conditional {
            condition,
            then: Some(then),
            otherwise,
        } if condition == node.id => parent
            .at(if truth { then } else { otherwise })
            .literal_truth(),
        Expr::Call { .. } => (parent.called().is_some_and(keeps_truth)
            && parent.argument(0) == Some(node))
        .then_some(truth),
        _ => None,
    }
}
