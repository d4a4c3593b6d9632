//! Single files: their names, kinds and encodings.

pub mod encoding;
mod io;
mod kind;
pub mod name;

pub use io::read;
pub use kind::{CONFIG, FileKind};
