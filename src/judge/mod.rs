//! Judgements that follow from a counter's operations alone, in any language.

mod amounts;
mod names;

pub use amounts::{Amount, Step, biased, never_positive, never_tested};
pub use names::{suggests_references, words};
