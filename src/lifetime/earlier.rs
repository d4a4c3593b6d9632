//! Searches back from a step, whatever object it is on.

use super::accesses::{MOST_STEPS, Next, Range};
use super::body::{BodyId, Op};
use super::code::{Code, Position};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

pub struct Earlier {
    /// Nearest first.
    pub steps: Vec<Position>,
    /// False if the walk came to a limit, or to a function with too many callers.
    pub is_whole: bool,
}

/// A step to go back from, and whether the walk has come there by going into a call.
type Walker = (Position, bool);

/// Each step before `start` that `visit` finds. A call that is followed is not visited itself.
pub fn search_back(
    code: &dyn Code,
    start: Position,
    range: Range,
    visit: &dyn Fn(&Op, Position) -> Next,
) -> Earlier {
    let (mut steps, mut is_whole) = (Vec::new(), true);
    let (mut pending, mut seen) = (VecDeque::from([(start, false)]), FxHashSet::default());
    // For each callee: the calls that go on if the walk comes to its entry, or `None` once it has.
    let mut waiting = FxHashMap::<BodyId, Option<Vec<Walker>>>::default();
    while let Some((from, is_in_callee)) = pending.pop_front() {
        if seen.len() > MOST_STEPS {
            is_whole = false;
            break;
        }
        if from.point == 0 && is_in_callee {
            pending.extend(
                waiting
                    .insert(from.body, None)
                    .into_iter()
                    .flatten()
                    .flatten(),
            );
        } else if from.point == 0 {
            let calls = (range.callers)(from.body);
            is_whole &= calls.is_some();
            pending.extend(calls.into_iter().flatten().map(|call| (call, false)));
        }
        let body = code.body(from.body);
        for &point in &body.point(from.point).previous {
            let (step, op) = (Position { point, ..from }, &body.point(point).op);
            let walker = (step, is_in_callee);
            if !seen.insert(walker) {
                continue;
            }
            let callees = range.callees_at(op, step);
            for &body in &callees {
                let calls = waiting.entry(body).or_insert_with(|| {
                    let point = code.body(body).exit();
                    pending.push_back((Position { body, point }, true));
                    Some(Vec::new())
                });
                match calls {
                    Some(calls) => calls.push(walker),
                    None => pending.push_back(walker),
                }
            }
            match callees.is_empty().then(|| visit(op, step)) {
                None | Some(Next::Stop) => continue,
                Some(Next::Found) => steps.push(step),
                Some(Next::Go) => {}
            }
            pending.push_back(walker);
        }
    }
    Earlier { steps, is_whole }
}

/// Those in the same function, among the nearest [`MOST_STEPS`].
pub fn search_before(
    code: &dyn Code,
    start: Position,
    visit: &dyn Fn(&Op) -> Next,
) -> Vec<Position> {
    search_back(code, start, Range::OWN_FUNCTION, &|op, _| visit(op)).steps
}

/// On each way back from `start`, the first step that `ends` accepts, or else the entry.
pub fn nearest_before(
    code: &dyn Code,
    start: Position,
    ends: &dyn Fn(&Op) -> bool,
) -> Vec<Position> {
    let body = code.body(start.body);
    let passed = search_before(code, start, &|op| {
        if ends(op) { Next::Stop } else { Next::Found }
    });
    let entry = passed.iter().copied().filter(|it| it.point == 0);
    let earlier = (passed.iter().chain([&start])).flat_map(|it| &body.point(it.point).previous);
    let last = earlier.filter(|&&point| ends(&body.point(point).op));
    last.map(|&point| Position { point, ..start })
        .chain(entry)
        .collect()
}
