//! From a tree to the counters that a command works on, and on to the changes that convert them.

mod audit;
mod change;
mod groups;
mod inventory;
mod opt_out;
mod project;
mod series;

pub use audit::Soundness;
pub use change::Change;
pub use groups::{groups, with_their_groups};
pub use inventory::Inventory;
pub use project::{Project, Query};
