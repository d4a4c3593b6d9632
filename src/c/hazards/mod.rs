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
use super::subject::Subject;
use crate::model::Hazard;

/// The uses that the analysis cannot account for, and that a patch would leave behind.
pub fn unknown_uses(subject: &Subject) -> Vec<Hazard> {
    let mut found: Vec<Hazard> = unmapped_op::check(subject).collect();
    found.extend(escapes::check(subject));
    found.extend(unresolved::check(subject));
    found
}

/// What speaks against a conversion, though nothing is wrong with the code.
pub fn objections<'p>(
    subject: &Subject<'p>,
    functions: &Functions<'p>,
    life: &Life,
) -> Vec<Hazard> {
    let mut found = biased::check(subject, life);
    found.extend(wide::check(subject));
    found.extend(usage_count::check(subject, functions, life));
    found.extend(inexact_mapping::check(subject));
    found.extend(hand_checked::check(subject));
    found
}
