//! From a counter's sites to edits that look hand-made.

mod changes;
mod comments;
mod declaration;
mod groups;
mod hoist;
mod include;
mod layout;
mod missing;
mod outcome;
mod patch;
mod pointers;
mod site;
mod statements;

pub use groups::{Judged, join_groups, unjudged_partners};
pub use patch::{Patch, Patches};
pub use site::rewritten;
pub use statements::{insert_after, insert_before, insert_on_success};
