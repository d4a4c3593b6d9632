//! Which files refshift reads, by their names.

pub const CONFIG: &str = "refshift.toml";

/// The record of an `apply`, while all its files agree, and while only some may be swapped in.
pub const JOURNAL: &str = ".refshift-journal";
pub const JOURNAL_WHILE_SWAPPING: &str = ".refshift-journal-swapping";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// `.c`, `.h`, and fragments that C includes.
    C,
    Rust,
    /// `Cargo.toml`.
    Manifest,
}

impl FileKind {
    pub fn of(path: &str) -> Option<Self> {
        let (stem, extension) = path.rsplit_once('.')?;
        match extension {
            "c" | "h" | "inc" | "inl" | "def" | "c_shipped" | "h_shipped" => Some(Self::C),
            "in" if stem.ends_with(".c") || stem.ends_with(".h") => Some(Self::C),
            "rs" => Some(Self::Rust),
            "toml" if stem.rsplit('/').next() == Some("Cargo") => Some(Self::Manifest),
            _ => None,
        }
    }
}
