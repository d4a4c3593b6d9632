//! From names to declarations: which struct, which member, which function.

mod by_text;
mod calls;
mod constants;
mod declared;
mod lookup;
mod macro_variables;
mod renamings;
mod targets;
mod trace_events;
mod twins;
mod types;

pub use declared::{DeclarationKey, Few, RecordRef, Target, VarRef};
pub use lookup::class_around;
pub use trace_events::{is_trace_event, trace_parameters};
pub use types::{Resolver, Ty, argument_named, spelling};
