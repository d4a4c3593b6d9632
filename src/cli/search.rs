//! The steps that every command shares, from its arguments to the findings.

use super::args::{Narrowing, Options, Paths};
use crate::error::Result;
use crate::files::name;
use crate::git::Baseline;
use crate::model::Verdict;
use crate::output::apply::{Access, Lock};
use crate::output::terminal::{self, Progress};
use crate::pipeline::{Change, Findings, Project, Query};
use crate::selector::Selector;
use crate::text::shell_word;
use crate::tree::{Place, Tree};
use std::env;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

/// Findings are never dropped: freeing a large tree's takes longer than exiting.
pub type Found = ManuallyDrop<Findings>;

impl Options {
    pub(super) fn project(&self, paths: &Paths) -> Result<Project> {
        let place = Place::find(self.root.as_deref(), &paths.paths, self.kernel.as_deref())?;
        let mut project = Project::open(place, &self.rules)?;
        // FILE:NAME is relative to the root, so it means the same in any folder.
        let names_files = !self.counter.is_empty() && self.counter.iter().all(Selector::has_file);
        if paths.paths.is_empty() && names_files {
            project.place.paths = vec![String::new()];
        }
        Ok(project)
    }

    pub(super) fn query(&self) -> Query<'_> {
        Query {
            named: &self.counter,
            refcount_path: self.refcount_path.as_deref(),
            ..Query::default()
        }
    }

    /// The worst verdict that is converted, or that fails a check.
    pub(super) fn worst_verdict(&self) -> Verdict {
        if self.review {
            Verdict::Review
        } else {
            Verdict::Convert
        }
    }

    /// The options that shape a conversion, as shell words for another run to repeat.
    pub(super) fn rule_arguments(&self, locate: impl Fn(&Path) -> PathBuf) -> Vec<String> {
        let rules = self.rules.iter().map(|file| ("--rules", file));
        let files = (rules.chain(self.kernel.iter().map(|folder| ("--kernel", folder))))
            .map(|(option, path)| (option, name::from_path(&locate(path))));
        let target = self
            .refcount_path
            .clone()
            .map(|path| ("--refcount-path", path));
        (files.chain(target))
            .map(|(option, value)| format!("{option} {}", shell_word(&value)))
            .collect()
    }
}

impl Narrowing {
    pub(super) fn baseline(&self) -> Option<Baseline> {
        let by_pre_commit = || match env::var("PRE_COMMIT_FROM_REF") {
            Ok(revision) => Some(Baseline::Since(revision)),
            // Git sets this for a commit's hooks; `pre-commit run` by itself does not.
            Err(_) => env::var_os("GIT_INDEX_FILE").map(|_| Baseline::Staged),
        };
        match &self.since {
            Some(revision) => Some(Baseline::Since(revision.clone())),
            None => self.pre_commit.then(by_pre_commit).flatten(),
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

/// Searches the working tree, for a command that leaves it as it is.
pub fn search(project: &Project, query: &Query) -> Result<Found> {
    let _lock = lock(project, Access::Read)?;
    analyse(
        project,
        project.working_tree()?,
        &project.place.paths,
        query,
    )
}

/// The counters whose lines the change adds or edits, or with no baseline all of them.
/// `open_tree` is not called if the change cannot touch any. The caller holds the lock.
pub fn search_change(
    project: &Project,
    query: &Query,
    baseline: Option<&Baseline>,
    open_tree: impl FnOnce() -> Result<Tree>,
) -> Result<Found> {
    let Some(baseline) = baseline else {
        return analyse(project, open_tree()?, &project.place.paths, query);
    };
    let change = Change::of(project, baseline)?;
    let mut findings = match change.paths().as_slice() {
        [] => Found::default(),
        paths => analyse(project, open_tree()?, paths, query)?,
    };
    findings.keep_touched(&change);
    Ok(findings)
}

fn analyse(project: &Project, tree: Tree, paths: &[String], query: &Query) -> Result<Found> {
    let tree = ManuallyDrop::new(tree);
    let progress = Progress::new(tree.files().len());
    let findings = project.analyse(&tree, paths, query, &|| progress.file_done())?;
    drop(progress);
    for skipped in &findings.skipped {
        terminal::warn(format!("skipped {}: {}", skipped.file, skipped.reason));
    }
    findings.warnings.iter().for_each(terminal::warn);
    Ok(ManuallyDrop::new(findings))
}
