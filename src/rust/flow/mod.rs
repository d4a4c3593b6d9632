//! What code does, read from its syntax: what runs when, which object an expression names, and
//! what is freed or locked. Nothing here knows of counters.

mod atomics;
mod branches;
mod calls;
mod frees;
mod lending;
mod library;
mod locks;
mod moves;
mod order;
mod places;
mod values;

pub use atomics::Atomic;
pub use branches::{Branches, Continuation};
pub use calls::{Target, callers_up_from, reach, reach_without, target};
pub use frees::{certain_call, freed_by};
pub use lending::is_replaced;
pub use library::Library;
pub use locks::{Lock, locks_held_at};
pub use moves::{dropped_before, is_given_away, is_in_scope, is_kept_until, is_reference};
pub use order::{
    Condition, always_precedes, always_runs, code_after, code_before, conditions_for, is_optional,
    may_follow, next_turn,
};
pub use places::{Place, Step};
pub use values::{Value, possible_values_from, values_from};
