//! One analysis of the count over an object's life.
//!
//! It follows one object at a time, along every path, into the functions that are given it and out
//! to the callers. Each obligation holds, fails on a path, or is unknown for a reason. It knows no
//! parser: a language gives it [`Code`].

pub mod accesses;
mod aliases;
mod birth;
mod body;
mod calls;
mod claims;
mod code;
mod contexts;
mod copies;
mod counts;
mod death;
pub mod earlier;
mod exposure;
mod follow;
mod helpers;
mod history;
mod known;
mod late_gets;
pub mod locks;
mod openings;
mod path;
mod plain_put;
mod release;
mod replaced;
mod resume;
mod revival;
mod signs;
mod solver;
mod state;
mod steps;
mod trace;
mod zero;
mod zero_test;

pub use birth::{Birth, EarlyGet};
pub use body::*;
pub use code::{Callers, Code, Effort, Mentions, Position, Site, Target};
pub use death::Death;
pub use signs::Signs;
pub use solver::{Goal, Solver};
