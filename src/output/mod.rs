//! Diffs, reports and writes. Knows no language.

pub mod apply;
pub mod diagnostic;
pub mod diff;
pub mod explain;
pub mod human;
pub mod json;
mod notes;
pub mod summary;
pub mod terminal;
pub mod text;
