//! Who owns a counter's references, and what becomes of the object when the last one goes.
//!
//! The program is taken to be correct as it stands: nothing is used after it is freed, and puts
//! match gets. Nothing else is assumed, and no name is trusted.

mod doubt;
mod handles;
mod holder;
mod makers;
mod new_handles;
mod new_objects;
mod release;
mod routes;
mod table;

pub use doubt::Doubt;
pub use handles::{Handles, is_copied};
pub use holder::Holders;
pub use makers::forgeries;
pub use new_handles::{Unbacked, unbacked};
pub use release::Release;
