//! The reasons why converting a counter may be wrong. Each file opens with the smallest input
//! that has its hazard.

mod biased;
mod dec_to_zero;
mod derived_default;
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

pub use weakened_ordering::{Loss, find as lost_ordering};

use super::evidence::Evidence;
use super::lifetime::Holders;
use crate::judge::Proof;
use crate::model::Hazard;

/// The count starts above 0, and is moved only by plain numbers of references.
pub fn of_values(counter: &Evidence) -> Vec<Hazard> {
    let checks = [starts_at_zero::find, usage_count::find, biased::find];
    let found = checks.iter().flat_map(|check| check(counter));
    found
        .chain(dec_to_zero::never_tested(counter))
        .chain(derived_default::prove(counter).hazard())
        .collect()
}

/// No get finds 0, and no put finds 0 or reaches it untested.
pub fn of_references<'a>(counter: &Evidence<'_, 'a>, holders: &Holders<'_, 'a>) -> Vec<Proof> {
    [
        revived::prove(counter, holders),
        dec_to_zero::prove(counter, holders),
    ]
    .concat()
}

/// Every use can be found, and rewritten to mean what it did.
pub fn of_rewriting(counter: &Evidence) -> Vec<Hazard> {
    let checks = [
        unmapped_op::find,
        escapes::find,
        unresolved::find,
        hand_checked::find,
        wide::find,
        missing_api::find,
    ];
    checks.iter().flat_map(|check| check(counter)).collect()
}
