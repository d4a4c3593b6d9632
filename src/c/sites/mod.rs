//! Every use of a counter, and the rule that it matches.

mod by_name;
mod classify;
mod context;
mod given_names;
mod indirect;
mod matched;
mod matching;
mod patterns;
mod pointers;
mod prefilter;
mod referents;
mod results;
mod search;
mod sharpen;
mod uses;
mod wrappers;

pub use classify::KREF_MEMBER;
pub use context::{is_tested, is_unused};
pub use matched::{Form, Match, Repair, Test, Wrapper};
pub use matching::{Candidate, has_effects};
pub use patterns::Patterns;
pub use prefilter::names_type_last;
pub use referents::Referents;
pub use search::Search;
pub use sharpen::sharpen_marks;
pub use uses::{Shared, Unparsed, Use, UseKind, Uses};
pub use wrappers::mark_wrapper_calls;
