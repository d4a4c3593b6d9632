//! One file of an `apply`: its temporary files, and which version it holds now.

use crate::error::{Error, Result};
use crate::files::{self, name};
use crate::lines;
use crate::model::FileChange;
use crate::text::fingerprint;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fs;
use std::path::{Component, Path, PathBuf};

/// What the journal says of a file. The numbers are fingerprints.
#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    path: String,
    /// A new file has none.
    before: Option<u64>,
    after: u64,
    /// The lines that only one version has, which tell what an edit was made to. Release 0.1.0
    /// wrote none.
    #[serde(default)]
    old_lines: BTreeSet<u64>,
    #[serde(default)]
    new_lines: BTreeSet<u64>,
}

impl Entry {
    pub fn of(change: &FileChange) -> Self {
        let old = lines_of(change.before.as_deref().unwrap_or_default());
        let new = lines_of(&change.after);
        Self {
            path: change.path.clone(),
            before: change.before.as_deref().map(fingerprint),
            after: fingerprint(&change.after),
            old_lines: &old - &new,
            new_lines: &new - &old,
        }
    }
}

fn lines_of(text: &[u8]) -> BTreeSet<u64> {
    (lines::split(text).iter())
        .map(|line| fingerprint(line.trim_ascii()))
        .collect()
}

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Old,
    New,
    EditedOld,
    EditedNew,
    /// An edit of either version.
    Edited,
}

pub struct Slot {
    entry: Entry,
    pub target: PathBuf,
    pub staged: PathBuf,
    pub backup: PathBuf,
}

/// The place of `path` under the root, if getting there follows no link.
pub fn confined(root: &Path, path: &str) -> Result<PathBuf> {
    let relative = name::to_path(path);
    let is_plain = relative
        .components()
        .all(|part| matches!(part, Component::Normal(name) if !name.eq_ignore_ascii_case(".git")));
    let target = root.join(relative);
    let mut steps = target.ancestors().take_while(|&step| step != root);
    if !is_plain || path.is_empty() || steps.any(Path::is_symlink) {
        return Err(Error::at(
            path,
            "it is behind a link, in .git, or outside the root",
        ));
    }
    Ok(target)
}

fn is_regular(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|it| it.is_file())
}

impl Slot {
    pub fn new(root: &Path, index: usize, entry: Entry) -> Result<Self> {
        let target = confined(root, &entry.path)?;
        Ok(Self {
            staged: target.with_file_name(format!(".refshift-{index}.new")),
            backup: target.with_file_name(format!(".refshift-{index}.old")),
            target,
            entry,
        })
    }

    pub fn name(&self) -> &str {
        &self.entry.path
    }

    /// Whether its turn to be swapped never came.
    pub fn is_waiting(&self) -> bool {
        is_regular(&self.staged)
    }

    pub fn content(&self) -> Content {
        let (entry, text) = (&self.entry, files::read(&self.target).ok());
        let text = match text {
            _ if text.as_deref().map(fingerprint) == entry.before => return Content::Old,
            Some(text) if fingerprint(&text) == entry.after => return Content::New,
            Some(text) if !self.is_waiting() => text,
            _ => return Content::EditedOld,
        };
        let lines = lines_of(&text);
        let old = lines.intersection(&entry.old_lines).count();
        let new = lines.intersection(&entry.new_lines).count();
        let only_adds_lines = entry.old_lines.is_empty() && !entry.new_lines.is_empty();
        if entry.before.is_none() || new > old {
            Content::EditedNew
        } else if only_adds_lines || old > new {
            Content::EditedOld
        } else {
            Content::Edited
        }
    }

    pub fn keeps_every_old_line(&self) -> bool {
        let lines = |path| files::read(path).ok().map(|text| lines_of(&text));
        (lines(&self.backup).zip(lines(&self.target))).is_some_and(|(old, now)| old.is_subset(&now))
    }

    pub fn can_swap(&self) -> bool {
        self.is_waiting()
            && files::read(&self.staged).is_ok_and(|it| fingerprint(&it) == self.entry.after)
    }

    pub fn swap(&self) -> Result<()> {
        fs::rename(&self.staged, &self.target).map_err(|cause| Error::io(self.name(), &cause))
    }

    pub fn can_restore(&self) -> bool {
        self.entry.before.is_none() || is_regular(&self.backup)
    }

    pub fn restore(&self) -> Result<()> {
        let restored = match self.entry.before {
            Some(_) => fs::rename(&self.backup, &self.target),
            None => fs::remove_file(&self.target),
        };
        restored.map_err(|cause| Error::io(format!("cannot restore {}", self.name()), &cause))
    }
}
