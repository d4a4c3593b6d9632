//! The steps that every command shares, from its arguments to the counters.

use super::args::{Narrowing, Options, Paths};
use crate::error::Result;
use crate::files::name;
use crate::git::Baseline;
use crate::model::Verdict;
use crate::output::apply::{self, Access, Lock};
use crate::output::terminal::{self, Progress};
use crate::pipeline::{Inventory, Project, Query};
use crate::selector::Selector;
use crate::text::shell_word;
use crate::tree::Place;
use std::env;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

/// It is never dropped: freeing a large tree's inventory takes longer than exiting.
pub type Found = ManuallyDrop<Inventory>;

impl Options {
    pub(super) fn project(&self, paths: &Paths) -> Result<Project> {
        self.open(paths, false)
    }

    pub(super) fn open(&self, paths: &Paths, is_staged: bool) -> Result<Project> {
        let place = Place::find(self.root.as_deref(), &paths.paths, self.kernel.as_deref())?;
        let mut project = Project::open(place, &self.rules, is_staged)?;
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
            unknowns: !self.counter.is_empty(),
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

/// The whole checkout is locked, since runs on its parts may have roots that overlap. Only a run
/// that writes may find its own root half converted, and it must recover that first.
pub fn lock(project: &Project, access: Access) -> Result<Lock> {
    let lock = Lock::acquire(project.top(), access);
    let folders = project
        .place
        .root
        .ancestors()
        .skip(usize::from(access == Access::Write));
    (folders.take_while(|it| it.starts_with(project.top()))).try_for_each(apply::require_whole)?;
    Ok(lock)
}

/// Searches for a command that leaves the tree as it is.
pub fn search(project: &Project, query: &Query, baseline: Option<&Baseline>) -> Result<Found> {
    let _lock = lock(project, Access::Read)?;
    search_locked(project, query, baseline)
}

/// The counters whose lines the change adds or edits, or with no baseline all of them. The tree
/// is not read if the change cannot touch any.
pub fn search_locked(
    project: &Project,
    query: &Query,
    baseline: Option<&Baseline>,
) -> Result<Found> {
    let change = baseline.map(|it| project.change(it, query)).transpose()?;
    change
        .iter()
        .flat_map(|it| &it.warnings)
        .for_each(terminal::warn);
    let change = match change {
        Some(change) if change.paths().is_empty() => {
            return Ok(Found::new(Inventory::untouched_by(change)));
        }
        change => change,
    };
    let tree = ManuallyDrop::new(project.tree()?);
    for folder in tree.journalled_folders() {
        apply::require_whole(&project.place.root.join(name::to_path(folder)))?;
    }
    let progress = Progress::new(tree.files().len());
    let inventory = project.analyse(&tree, query, change, &|| progress.file_done())?;
    drop(progress);
    for skipped in &inventory.skipped {
        terminal::warn(format!("skipped {}: {}", skipped.file, skipped.reason));
    }
    inventory.warnings.iter().for_each(terminal::warn);
    Ok(Found::new(inventory))
}
