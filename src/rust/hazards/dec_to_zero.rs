//! A decrement that ignores its result may be the last, and `dec` saturates if it is.
//!
//! ```text
//! fn drop(&mut self) { self.shared.handles.fetch_sub(1, Release); }
//! ```

use crate::judge;
use crate::model::{Hazard, HazardCode::DecToZero, Operation, Role};
use crate::rust::evidence::Evidence;
use crate::rust::reading::Outcome;
use crate::rust::sites::{Site, code_before};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let ignores_result = |put: &&Site| put.outcome == Outcome::Unused;
    if !counter.sites.iter().any(Site::detects_last) {
        // A put whose result is used in some other way has a hazard of its own.
        let all_ignore = counter
            .doing(Operation::Put)
            .all(|put| ignores_result(&put));
        return judge::never_tested(&counter.steps())
            .filter(|_| all_ignore)
            .into_iter()
            .collect();
    }
    let gets: FxHashSet<_> = counter.doing(Operation::Get).map(|get| get.node).collect();
    let undoes_get = |put: &Site| {
        let same_object =
            |get: Node| get.receiver().map(Node::one_line) == put.counter.map(Node::one_line);
        let mut earlier = code_before(put.node)
            .into_iter()
            .map(|statement| statement.expression().peeled());
        put.amount.is_none() && earlier.any(|code| gets.contains(&code) && same_object(code))
    };
    let tested = counter.in_role(Role::Put).find(|put| put.detects_last());
    let plain = counter
        .doing(Operation::Put)
        .filter(ignores_result)
        .filter(|put| !undoes_get(put));
    plain
        .map(|put| {
            let hazard = match put.node.enclosing(FN).and_then(Node::name) {
                Some("drop") => Hazard::manual(
                    DecToZero,
                    put.node.location(),
                    "a drop ignores the result of its decrement, which may be the last",
                ),
                _ => Hazard::review(
                    DecToZero,
                    put.node.location(),
                    "this decrement ignores its result, and nothing shows that it is not the last",
                ),
            };
            tested.into_iter().fold(hazard, |hazard, tested| {
                hazard.related(
                    tested.node.location(),
                    "this one tests for the last reference",
                )
            })
        })
        .collect()
}
