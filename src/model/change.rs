//! What an analysis hands on, and the changes that follow from it.

use super::Counter;
use crate::error::Result;
use std::ops::Range;

/// A file that was not analysed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Skipped {
    pub file: String,
    pub reason: String,
}

/// One language's findings in a tree.
pub struct Analysis {
    pub counters: Vec<Counter>,
    pub skipped: Vec<Skipped>,
    pub files_read: usize,
    pub rewriter: Box<dyn Rewriter>,
}

/// Edits depend on which counters are converted together (a shared declaration, an import that
/// only the last one orphans), so they are made for a set and not stored with each counter.
pub trait Rewriter: Send + Sync {
    /// The changes that convert exactly `chosen`, all of which have a plan from this rewriter.
    /// A file's result depends only on those of them whose plan names it.
    fn rewrite(&self, chosen: &[&Counter]) -> Result<Vec<FileChange>>;
}

#[derive(Clone, Debug, PartialEq)]
pub struct FileChange {
    pub path: String,
    /// The bytes that were analysed; `None` for a new file.
    pub before: Option<Vec<u8>>,
    pub after: Vec<u8>,
}

/// Replaces a range of a file's original bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub range: Range<usize>,
    pub text: Vec<u8>,
}

impl Edit {
    pub fn replace(range: Range<usize>, text: impl Into<Vec<u8>>) -> Self {
        Self {
            range,
            text: text.into(),
        }
    }

    pub fn insert(at: usize, text: impl Into<Vec<u8>>) -> Self {
        Self::replace(at..at, text)
    }

    pub fn delete(range: Range<usize>) -> Self {
        Self::replace(range, "")
    }
}

/// Sorts `edits`, drops repeats and applies them. `None` if two of them overlap.
pub fn apply_edits(original: &[u8], edits: &mut Vec<Edit>) -> Option<Vec<u8>> {
    edits.sort_by_key(|edit| (edit.range.start, edit.range.end));
    edits.dedup();
    let mut result = Vec::with_capacity(original.len() + 64);
    let mut copied = 0;
    for edit in edits.iter() {
        result.extend_from_slice(original.get(copied..edit.range.start)?);
        result.extend_from_slice(&edit.text);
        copied = edit.range.end;
    }
    result.extend_from_slice(original.get(copied..)?);
    Some(result)
}
