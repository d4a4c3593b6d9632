//! Judgements that follow from a counter's operations alone, in any language.

mod amounts;
mod names;
mod proof;

pub use amounts::{Amount, Step, biased, never_positive, never_tested};
pub use names::{suggests_references, words};
pub use proof::{Proof, Trace};
