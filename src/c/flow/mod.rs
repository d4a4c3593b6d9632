//! Control flow within a function, and the identity of objects across calls.

mod graph;
mod objects;
mod outcome;
mod walk;

pub use objects::Object;
pub use outcome::Outcome;
pub use walk::{Event, Next, Walk};
