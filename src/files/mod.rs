//! Single files: their names, kinds and encodings, and safe ways to read and write them.

pub mod encoding;
mod io;
mod kind;
pub mod name;

pub use io::{read, read_argument, write_temporary};
pub use kind::{CONFIG, FileKind, JOURNAL, JOURNAL_WHILE_SWAPPING};
