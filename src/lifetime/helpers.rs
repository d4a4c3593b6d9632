//! Steps that a helper takes for its callers.

use super::body::{Body, Place};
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

/// A step, and the nearby calls that come to it through short functions alone.
pub(super) fn with_short_callers(code: &dyn Code, step: Position) -> Vec<Position> {
    let (mut steps, mut seen, mut next) = (vec![step], FxHashSet::default(), 0);
    while let Some(&Position { body, .. }) = steps.get(next) {
        next += 1;
        if code.body(body).is_short && seen.insert(body) {
            steps.extend(&code.near_callers(body).calls);
        }
    }
    steps
}
