use crate::error::Result;
use crate::model::{Analysis, Counter, FileChange, Rewriter};
use crate::request::Request;

struct NoChanges;

impl Rewriter for NoChanges {
    fn rewrite(&self, _: &[&Counter]) -> Result<Vec<FileChange>> {
        Ok(Vec::new())
    }
}

/// Fails on the first row of this language that it cannot compile.
pub fn check_rules(_: &crate::rules::Table) -> Result<()> {
    Ok(())
}

/// Whether a change to a file with this content could concern a counter.
pub fn may_concern_counters(_: &[u8], _: &crate::rules::Table) -> bool {
    true
}

pub fn analyse(_: &Request) -> Result<Analysis> {
    Ok(Analysis {
        counters: Vec::new(),
        skipped: Vec::new(),
        files_read: 0,
        rewriter: Box::new(NoChanges),
    })
}
