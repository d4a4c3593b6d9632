//! The code has a check of its own that `Refcount` does not make in the same way.
//!
//! ```text
//! if self.count.fetch_add(1, Relaxed) >= MAX_CLIENTS { return Err(Busy); }
//! ```

use crate::model::{Hazard, HazardCode::HandChecked, Operation};
use crate::rust::evidence::Evidence;
use crate::rust::flow::values_from;
use crate::rust::reading::{HUGE, Outcome};
use crate::rust::syntax::SyntaxKind::*;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let mut hazards = Vec::new();
    let bits = counter
        .declaration
        .integer()
        .map_or(64, |integer| integer.bits());
    let lowest_plain_limit = if counter.target.is_kernel() {
        HUGE
    } else {
        1 << (bits - 3)
    };
    for site in counter.sites {
        if site.does(Operation::Get) && site.outcome == Outcome::Limited {
            hazards.push(Hazard::manual(
                HandChecked,
                site.node.location(),
                "the old value is tested against a limit, and the code does more \
                about it than abort",
            ));
        }
        for guard in &site.guards {
            if let Some(limit) = guard.limit.filter(|&limit| limit < lowest_plain_limit) {
                let message = format!(
                    "the removed check fires at {limit}, well below where `Refcount` saturates"
                );
                hazards.push(
                    Hazard::review(HandChecked, guard.node.location(), message)
                        .advice("check that nothing relies on the lower limit"),
                );
            } else if guard.fires_on_zero && !guard.is_debug_only && site.does(Operation::Get) {
                let message = "the removed check stops release builds on an increment from 0, \
                    where `Refcount` saturates and goes on";
                hazards.push(
                    Hazard::review(HandChecked, guard.node.location(), message)
                        .advice("to keep it, write `assert!(count.inc_not_zero())`"),
                );
            }
        }
        if site.does(Operation::Read) {
            let tests = values_from(counter.index, site.node)
                .into_iter()
                .filter_map(|value| value.node.parent()?.binary());
            let mut limits = tests
                .filter(|(_, operator, _)| matches!(operator, L_ANGLE | R_ANGLE | LTEQ | GTEQ));
            if limits.any(|(left, _, right)| {
                [left, right]
                    .iter()
                    .any(|&side| counter.index.constant(side) >= Some(HUGE))
            }) {
                hazards.push(Hazard::review(
                    HandChecked,
                    site.node.location(),
                    "this read is tested against a huge limit: an overflow check, or a \
                    mark for objects that never die",
                ));
            }
        }
    }
    hazards
}
