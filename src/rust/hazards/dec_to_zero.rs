//! A decrement may reach 0 untested, or go on below it. `Refcount` saturates on either.
//!
//! ```text
//! fn drop(&mut self) { self.shared.handles.fetch_sub(1, Release); }
//! ```

use crate::judge::{self, Proof, Trace};
use crate::model::{Hazard, HazardCode::DecToZero, Operation, Role};
use crate::rust::evidence::Evidence;
use crate::rust::flow::Place;
use crate::rust::lifetime::Holders;
use crate::rust::reading::Outcome;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};

pub fn never_tested(counter: &Evidence) -> Option<Hazard> {
    // A put whose result is used in some other way has a hazard of its own.
    let mut puts = counter.doing(Operation::Put);
    judge::never_tested(&counter.steps()).filter(|_| puts.all(|put| put.outcome == Outcome::Unused))
}

pub fn prove<'a>(counter: &Evidence<'_, 'a>, holders: &Holders<'_, 'a>) -> Vec<Proof> {
    let Some(tested) = counter.sites.iter().find(|site| site.detects_last()) else {
        return Vec::new();
    };
    let plain = counter
        .doing(Operation::Put)
        .filter(|put| put.outcome == Outcome::Unused);
    let proofs = plain.map(|put| of_plain_put(counter, holders, put, tested.node));
    proofs.chain([of_countdown(counter, tested.node)]).collect()
}

fn of_plain_put<'a>(
    counter: &Evidence<'_, 'a>,
    holders: &Holders<'_, 'a>,
    put: &Site<'_, 'a>,
    tested: Node,
) -> Proof {
    let places = put
        .counter
        .map_or_else(Vec::new, |it| Place::of(counter.index, it, &[]));
    let undoes_get = |place| {
        holders
            .handles
            .has_spare(counter.index, put.node, place, |get| {
                get.does(Operation::Get) && get.value.is_positive()
            })
    };
    let trace = |message| {
        Trace::new(DecToZero, put.node.location(), message)
            .step(tested.location(), "this one tests for the last reference")
    };
    if !places.is_empty() && places.iter().all(undoes_get) {
        holders.owner_lost_before(put).map_or(Proof::Holds, |loss| {
            let message =
                "this decrement ignores its result, and every other reference may have gone by now";
            Proof::Unknown(
                trace(message).step(loss.location(), "the handle in hand may not last past here"),
            )
        })
    } else if put.node.enclosing(FN).and_then(Node::name) == Some("drop") {
        Proof::Fails(trace(
            "a drop ignores the result of its decrement, which may be the last",
        ))
    } else {
        Proof::Unknown(trace(
            "this decrement ignores its result, and nothing shows that it is not the last",
        ))
    }
}

/// With no gets to match them, only a free at 0 shows that the puts stop there.
fn of_countdown(counter: &Evidence, put: Node) -> Proof {
    let may_rise = counter
        .sites
        .iter()
        .any(|site| site.is_a(Role::Get) || site.operation.is_none());
    if may_rise || counter.release.ends_object {
        return Proof::Holds;
    }
    let message = "the count only goes down and the object outlives it, so nothing shows that the puts stop at 0";
    let advice = "check that there are never more puts than the count starts with";
    Proof::Unknown(Trace::new(DecToZero, put.location(), message).advice(advice))
}
