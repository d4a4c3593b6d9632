//! Diffs, reports and writes. Knows no language.

pub mod apply;
pub mod diagnostic;
pub mod diff;
pub mod explain;
pub mod finding;
pub mod github;
pub mod human;
pub mod json;
mod notes;
pub mod patches;
pub mod sarif;
pub mod summary;
pub mod terminal;
