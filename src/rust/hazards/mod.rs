//! The reasons why converting a counter may be wrong. Each file opens with the smallest input
//! that has its hazard.

mod biased;
mod dec_to_zero;
mod escapes;
mod hand_checked;
mod missing_api;
mod revived;
mod starts_at_zero;
mod unmapped_op;
mod unresolved;
mod usage_count;
mod weakened_ordering;
mod wide;

pub use revived::lock_before;
pub use weakened_ordering::judge as judge_ordering;

use super::evidence::Evidence;
use crate::model::Hazard;

/// A report shows no more hazards of one kind than this.
const MOST_OF_A_KIND: usize = 64;

/// Worst first, then by place.
pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let of_any_count: [fn(&Evidence) -> Vec<Hazard>; 5] = [
        starts_at_zero::find,
        usage_count::find,
        revived::find,
        biased::find,
        dec_to_zero::find,
    ];
    let of_a_conversion: [fn(&Evidence) -> Vec<Hazard>; 7] = [
        unmapped_op::find,
        escapes::find,
        unresolved::find,
        hand_checked::find,
        wide::find,
        missing_api::find,
        weakened_ordering::find,
    ];
    let checks = of_a_conversion
        .iter()
        .filter(|_| !counter.declaration.is_audited());
    let mut all = Vec::new();
    for check in of_any_count.iter().chain(checks) {
        let mut hazards = check(counter);
        hazards.sort();
        hazards.dedup();
        hazards.truncate(MOST_OF_A_KIND);
        all.append(&mut hazards);
    }
    all.sort_by(|a, b| (a.severity, &a.location, a.code).cmp(&(b.severity, &b.location, b.code)));
    all
}
