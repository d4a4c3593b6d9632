//! The record of an `apply` in progress, from which any later run can put the tree right.
//!
//! Beside each file that changes lie its new content (`staged`) and its old (`backup`). The
//! journal's name gives the phase: under [`SWAPPING`] files may be half old and half new, and
//! under [`SETTLED`] they all agree, so that only temporary files are left to remove.

use crate::error::{Error, Result};
use crate::files::name;
use crate::model::FileChange;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

const SETTLED: &str = ".refshift-journal";
const SWAPPING: &str = crate::tree::HALF_APPLIED;
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Record {
    format: u32,
    files: Vec<Entry>,
}

/// A file, with the fingerprints of its content. A new file has no `before`.
#[derive(Serialize, Deserialize)]
struct Entry {
    path: String,
    before: Option<u64>,
    after: u64,
}

pub struct Slot {
    pub name: String,
    pub target: PathBuf,
    pub staged: PathBuf,
    pub backup: PathBuf,
    before: Option<u64>,
    after: u64,
}

#[derive(PartialEq)]
enum Content {
    Old,
    New,
    Edited,
}

pub enum Recovery {
    Restored,
    Completed,
    Tidied,
}

pub struct Journal {
    root: PathBuf,
    pub slots: Vec<Slot>,
}

/// FNV-1a, which unlike the standard hasher is the same in every release.
fn fingerprint(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}

/// The place of `path` under the root, if getting there follows no link.
pub fn confined(root: &Path, path: &str) -> Result<PathBuf> {
    let relative = name::to_path(path);
    let is_plain = relative
        .components()
        .all(|part| matches!(part, Component::Normal(_)));
    let target = root.join(relative);
    let mut steps = target.ancestors().take_while(|&step| step != root);
    if !is_plain || path.is_empty() || steps.any(Path::is_symlink) {
        return Err(Error::at(path, "it is behind a link, or outside the root"));
    }
    Ok(target)
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(_) if path.symlink_metadata().is_err() => Ok(()),
        result => result,
    }
}

impl Journal {
    pub fn is_present(root: &Path) -> bool {
        [SETTLED, SWAPPING]
            .iter()
            .any(|name| root.join(name).exists())
    }

    fn new(root: &Path, record: Record) -> Result<Self> {
        let slot = |(index, entry): (usize, Entry)| {
            let target = confined(root, &entry.path)?;
            Ok(Slot {
                staged: target.with_file_name(format!(".refshift-{index}.new")),
                backup: target.with_file_name(format!(".refshift-{index}.old")),
                target,
                name: entry.path,
                before: entry.before,
                after: entry.after,
            })
        };
        Ok(Self {
            root: root.to_owned(),
            slots: record
                .files
                .into_iter()
                .enumerate()
                .map(slot)
                .collect::<Result<_>>()?,
        })
    }

    /// Writes the journal. It comes before every temporary file, so that none is ever orphaned.
    pub fn begin(root: &Path, changes: &[FileChange]) -> Result<Self> {
        let entry = |change: &FileChange| Entry {
            path: change.path.clone(),
            before: change.before.as_deref().map(fingerprint),
            after: fingerprint(&change.after),
        };
        let record = Record {
            format: FORMAT,
            files: changes.iter().map(entry).collect(),
        };
        let text = serde_json::to_vec(&record).map_err(|cause| Error::at(SETTLED, cause))?;
        let journal = Self::new(root, record)?;
        let taken = journal
            .temporaries()
            .find(|path| path.symlink_metadata().is_ok());
        if let Some(taken) = taken {
            return Err(Error::at(
                taken.display(),
                "it is in the way; move it elsewhere",
            ));
        }
        let path = root.join(SETTLED);
        let failed = |cause| Error::io(path.display(), &cause);
        let mut file = File::create_new(&path).map_err(failed)?;
        let written = file.write_all(&text).and_then(|()| file.sync_all());
        written
            .inspect_err(|_| _ = fs::remove_file(&path))
            .map_err(failed)?;
        Ok(journal)
    }

    pub fn start_swapping(&self) -> Result<()> {
        self.enter(SETTLED, SWAPPING)
    }

    pub fn settle(&self) -> Result<()> {
        self.enter(SWAPPING, SETTLED)
    }

    /// Changes phase, once all that was done in the last one is on the disk.
    fn enter(&self, from: &str, to: &str) -> Result<()> {
        let folders: BTreeSet<&Path> = self
            .slots
            .iter()
            .filter_map(|it| it.target.parent())
            .collect();
        // Some file systems cannot sync a folder. Only a power cut would show the difference.
        let sync = |folder: &Path| _ = File::open(folder).and_then(|folder| folder.sync_all());
        folders.into_iter().for_each(sync);
        fs::rename(self.root.join(from), self.root.join(to))
            .map_err(|cause| Error::io(from, &cause))?;
        sync(&self.root);
        Ok(())
    }

    fn temporaries(&self) -> impl Iterator<Item = &PathBuf> {
        self.slots
            .iter()
            .flat_map(|slot| [&slot.staged, &slot.backup])
    }

    /// Removes the temporary files, and the journal last.
    pub fn tidy(&self) -> Result<()> {
        for path in self.temporaries().chain([&self.root.join(SETTLED)]) {
            remove_if_present(path).map_err(|cause| Error::io(path.display(), &cause))?;
        }
        Ok(())
    }

    /// Finishes with the journal that an earlier run left, if there is one.
    pub fn recover(root: &Path) -> Result<Option<Recovery>> {
        let Some(phase) = [SWAPPING, SETTLED]
            .into_iter()
            .find(|it| root.join(it).exists())
        else {
            return Ok(None);
        };
        let text = fs::read(root.join(phase)).map_err(|cause| Error::io(phase, &cause))?;
        let record = match serde_json::from_slice::<Record>(&text) {
            Ok(record) if record.format == FORMAT => record,
            // It was cut short while being written, before anything else was.
            Err(cause) if phase == SETTLED && cause.is_eof() => Record {
                format: FORMAT,
                files: Vec::new(),
            },
            _ => {
                return Err(Error::at(
                    phase,
                    "this release cannot read the journal of an unfinished `apply`",
                ));
            }
        };
        Self::new(root, record)?.wind_up().map(Some)
    }

    /// Brings the files into agreement, and removes every trace of the run.
    pub fn wind_up(&self) -> Result<Recovery> {
        let mut recovery = Recovery::Tidied;
        if self.root.join(SWAPPING).exists() {
            recovery = self.reconcile()?;
            self.settle()?;
        }
        self.tidy().map(|()| recovery)
    }

    /// Goes back if that loses no edit made since, else forward if that loses none.
    fn reconcile(&self) -> Result<Recovery> {
        let (waiting, swapped): (Vec<&Slot>, Vec<&Slot>) =
            self.slots.iter().partition(|slot| slot.staged.exists());
        let Some(edited) = swapped
            .iter()
            .find(|slot| slot.content() == Content::Edited)
        else {
            let mut converted = swapped.iter().filter(|slot| slot.content() == Content::New);
            return converted
                .try_for_each(|slot| slot.restore())
                .map(|()| Recovery::Restored);
        };
        if waiting.iter().all(|slot| slot.content() == Content::Old)
            && swapped.iter().all(|slot| slot.content() != Content::Old)
        {
            return waiting
                .iter()
                .try_for_each(|slot| slot.swap())
                .map(|()| Recovery::Completed);
        }
        Err(Error::at(
            &edited.name,
            format!(
                "it was edited after an `apply` that did not finish, so that run can be neither \
                 undone nor completed. Move your version aside, copy {} in its place, and run again",
                edited.backup.display()
            ),
        ))
    }
}

impl Slot {
    fn content(&self) -> Content {
        match fs::read(&self.target).ok().map(|bytes| fingerprint(&bytes)) {
            now if now == self.before => Content::Old,
            now if now == Some(self.after) => Content::New,
            _ => Content::Edited,
        }
    }

    pub fn swap(&self) -> Result<()> {
        fs::rename(&self.staged, &self.target).map_err(|cause| Error::io(&self.name, &cause))
    }

    fn restore(&self) -> Result<()> {
        let restored = match self.before {
            Some(_) => fs::rename(&self.backup, &self.target),
            None => fs::remove_file(&self.target),
        };
        restored.map_err(|cause| Error::io(format!("cannot restore {}", self.name), &cause))
    }
}
