//! Where a number goes: through local names and casts, and out to callers.

use crate::rust::reading::Probe;
use crate::rust::resolve::Index;
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

/// An expression that has the number, and does more than pass it on.
pub struct Value<'a> {
    pub node: Node<'a>,
    /// The calls that it was returned through, innermost first.
    pub returns: Vec<Node<'a>>,
}

impl<'a> Value<'a> {
    /// The comparison that it is an operand of.
    pub fn comparison(&self) -> Option<Node<'a>> {
        let parent = self.node.parent()?;
        Comparison::of(parent.binary()?.1).map(|_| parent)
    }

    /// The result of its comparison if it is this number.
    pub fn truth_at(&self, index: &Index<'a>, number: i128) -> Option<bool> {
        self.probe(index, |probe, test| probe.truth(test, number))
    }

    /// If its comparison tells this number from every higher one, the result for this number.
    pub fn singles_out(&self, index: &Index<'a>, number: i128) -> Option<bool> {
        self.probe(index, |probe, test| probe.singles_out(test, number))
    }

    fn probe(
        &self,
        index: &Index<'a>,
        ask: impl Fn(&Probe<'_, 'a>, Node<'a>) -> Option<bool>,
    ) -> Option<bool> {
        let inner = self.node.peeled();
        let probe = Probe {
            aliases: vec![inner.binding().unwrap_or(inner)],
            constant: &|node| index.constant(node),
        };
        ask(&probe, self.comparison()?)
    }
}

/// A result that callers out of sight may get is listed too, where it is returned.
pub fn values_from<'a>(index: &Index<'a>, source: Node<'a>) -> Vec<Value<'a>> {
    follow(index, source, false)
}

/// The same, also through calls of which only the name is known to fit.
pub fn possible_values_from<'a>(index: &Index<'a>, source: Node<'a>) -> Vec<Value<'a>> {
    follow(index, source, true)
}

fn follow<'a>(index: &Index<'a>, source: Node<'a>, with_unsure: bool) -> Vec<Value<'a>> {
    let (mut found, mut functions) = (Vec::new(), FxHashSet::default());
    let mut pending = vec![(source, Vec::new())];
    while let Some((node, returns)) = pending.pop() {
        let node = index.same_value(node);
        let local = node
            .parent_of_kind(LET_STMT)
            .and_then(|it| it.child(IDENT_PAT));
        if let Some(local) = local {
            pending.extend(local.uses().map(|user| (user, returns.clone())));
        } else if let Some(cast) = node
            .parent_of_kind(CAST_EXPR)
            .filter(|it| it.text().ends_with("size"))
        {
            pending.push((cast, returns));
        } else if let Some(function) = node.returned_from().and_then(|it| it.only(FN)) {
            if !functions.insert(function) {
                continue;
            }
            let calls = index
                .callers(function)
                .into_iter()
                .filter(|call| call.is_sure || with_unsure);
            pending.extend(calls.map(|call| (call.node, [&returns[..], &[call.node]].concat())));
            if index.has_unseen_callers(function) {
                found.push(Value { node, returns });
            }
        } else {
            found.push(Value { node, returns });
        }
    }
    found
}
