//! What holds a counter back and shows in its uses alone. One file a hazard.

mod biased;
mod escapes;
mod hand_checked;
mod inexact_mapping;
mod signed_read;
mod unmapped_op;
mod unresolved;
mod usage_count;
mod wide;

pub use biased::range;
pub use signed_read::cast_reads;

use super::functions::Functions;
use super::proofs::Life;
use super::tracked::TrackedCounter;
use crate::model::Hazard;

/// The uses that the analysis cannot account for, and that a patch would leave behind.
pub fn unknown_uses(tracked: &TrackedCounter) -> Vec<Hazard> {
    let mut found: Vec<Hazard> = unmapped_op::check(tracked).collect();
    found.extend(escapes::check(tracked));
    found.extend(unresolved::check(tracked));
    found
}

/// What speaks against a conversion, though nothing is wrong with the code.
pub fn objections<'p>(
    tracked: &TrackedCounter<'p>,
    functions: &Functions<'p>,
    life: &Life,
) -> Vec<Hazard> {
    let mut found = biased::check(tracked, life);
    found.extend(wide::check(tracked));
    found.extend(usage_count::check(tracked, functions, life));
    found.extend(inexact_mapping::check(tracked));
    found.extend(hand_checked::check(tracked));
    found
}
