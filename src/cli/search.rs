//! The steps that every command shares, from its arguments to the findings.

use super::args::{Options, Paths};
use crate::error::Result;
use crate::output::apply::{Access, Lock};
use crate::output::terminal::{self, Progress};
use crate::pipeline::{Findings, Project, Query};
use std::mem::ManuallyDrop;

impl Options {
    pub(super) fn project(&self, paths: &Paths) -> Result<Project> {
        Project::open(self.root.as_deref(), &paths.paths, &self.rules)
    }

    pub(super) fn query(&self) -> Query<'_> {
        Query {
            named: &self.counter,
            refcount_path: self.refcount_path.as_deref(),
            ..Query::default()
        }
    }
}

/// The whole checkout is locked, since runs on its parts may have roots that overlap.
pub fn lock(project: &Project, access: Access) -> Result<Lock> {
    let root = &project.place.root;
    let top = project
        .checkout
        .as_ref()
        .map_or(root, |checkout| &checkout.top);
    Lock::acquire(top, root, access)
}

/// The findings are never dropped: freeing a large tree's takes longer than exiting.
pub fn search(project: &Project, query: &Query) -> Result<ManuallyDrop<Findings>> {
    let tree = ManuallyDrop::new(project.working_tree()?);
    let progress = Progress::new(tree.files().len());
    let findings = project.analyse(&tree, &project.place.paths, query, &|| progress.file_done())?;
    drop(progress);
    for skipped in &findings.skipped {
        terminal::warn(format!("skipped {}: {}", skipped.file, skipped.reason));
    }
    findings.warnings.iter().for_each(terminal::warn);
    Ok(ManuallyDrop::new(findings))
}

/// As [`search`], for a command that leaves the tree as it is.
pub fn search_to_read(project: &Project, query: &Query) -> Result<ManuallyDrop<Findings>> {
    let _lock = lock(project, Access::Read)?;
    search(project, query)
}
