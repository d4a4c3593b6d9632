//! The values that the languages produce and the outputs read. No parser types, no I/O.

mod change;
mod counter;
mod hazard;
mod location;
mod ordering;

pub use change::{Analysis, Edit, FileChange, Rewriter, Skipped, apply_edits};
pub use counter::{Counter, Language, Mapping, Operation, Plan, Role, Site, Verdict};
pub use hazard::{Hazard, HazardCode, Related, Severity};
pub use location::{LineIndex, Location};
pub use ordering::{Change, Ordering, OrderingShift};
