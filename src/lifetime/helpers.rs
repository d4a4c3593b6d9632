//! Steps that a helper takes for its callers.

use super::body::{Body, BodyId, Place};
use super::calls::Call;
use super::code::{Code, Position};
use rustc_hash::FxHashSet;

/// The steps, each on a place, and the nearby calls that give a helper that place for one of them.
pub(super) fn with_helper_calls(
    code: &dyn Code,
    mut steps: Vec<(Position, Place)>,
    is_helper: fn(&Body) -> bool,
) -> Vec<(Position, Place)> {
    let (mut seen, mut next) = (FxHashSet::default(), 0);
    while let Some((step, place)) = steps.get(next).cloned() {
        next += 1;
        let body = code.body(step.body);
        if is_helper(&body) && body.is_parameter(place.root) && seen.insert(step) {
            for &call in &code.near_callers(step.body).calls {
                let given =
                    Call::at(call, &code.body(call.body)).and_then(|it| it.in_caller(&place));
                steps.extend(given.map(|place| (call, place)));
            }
        }
    }
    steps
}

/// A function, and the nearby short ones that come to it through short ones alone.
pub(super) fn with_short_callers(code: &dyn Code, function: BodyId) -> Vec<BodyId> {
    let (mut all, mut seen, mut next) = (vec![function], FxHashSet::from_iter([function]), 0);
    while let Some(&body) = all.get(next) {
        next += 1;
        let callers = code.near_callers(body);
        let callers = callers.calls.iter().map(|call| call.body);
        all.extend(callers.filter(|&it| code.body(it).is_short && seen.insert(it)));
    }
    all
}
