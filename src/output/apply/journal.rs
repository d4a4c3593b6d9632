//! The record of an `apply` in progress, from which a later `apply` can put the tree right.
//!
//! Beside each file that changes lie its new content (`staged`) and its old (`backup`). The
//! journal's name gives the phase: under [`SWAPPING`] files may be half old and half new, and
//! under [`SETTLED`] they all agree, so that only temporary files are left to remove.

use super::slot::{Content, Entry, Slot};
use crate::error::{Error, Result};
use crate::files::{self, JOURNAL as SETTLED, JOURNAL_WHILE_SWAPPING as SWAPPING};
use crate::model::FileChange;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Record {
    format: u32,
    /// The inodes of the root and of the journal. Moving the tree keeps them, and copying it does
    /// not. Release 0.1.0 wrote none.
    inodes: Option<(u64, u64)>,
    files: Vec<Entry>,
}

type Side<'a> = Vec<(&'a Slot, Content)>;

pub enum Recovery {
    Restored,
    Completed,
    Tidied,
}

pub struct Journal {
    root: PathBuf,
    pub slots: Vec<Slot>,
    /// It was written for another copy of the tree.
    pub is_copy: bool,
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(_) if path.symlink_metadata().is_err() => Ok(()),
        result => result,
    }
}

fn inodes(root: &Path, journal: &Path) -> Option<(u64, u64)> {
    Some((root.metadata().ok()?.ino(), journal.metadata().ok()?.ino()))
}

impl Journal {
    /// The journal that an earlier run left in `root`.
    pub fn find(root: &Path) -> Option<PathBuf> {
        let mut paths = [SWAPPING, SETTLED].into_iter().map(|name| root.join(name));
        paths.find(|path| path.symlink_metadata().is_ok())
    }

    fn new(root: &Path, entries: Vec<Entry>) -> Result<Self> {
        let slot = |(index, entry)| Slot::new(root, index, entry);
        Ok(Self {
            root: root.to_owned(),
            slots: entries
                .into_iter()
                .enumerate()
                .map(slot)
                .collect::<Result<_>>()?,
            is_copy: false,
        })
    }

    /// Writes the journal. It comes before every temporary file, so that none is ever orphaned.
    pub fn begin(root: &Path, changes: &[FileChange]) -> Result<Self> {
        let files: Vec<Entry> = changes.iter().map(Entry::of).collect();
        let journal = Self::new(root, files.clone())?;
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
        let record = Record {
            format: FORMAT,
            inodes: inodes(root, &path),
            files,
        };
        (serde_json::to_vec(&record).map_err(io::Error::from))
            .and_then(|text| file.write_all(&text))
            .and_then(|()| file.sync_all())
            .inspect_err(|_| _ = fs::remove_file(&path))
            .map_err(failed)?;
        Ok(journal)
    }

    /// Reads the journal at `path`, and changes nothing.
    pub fn open(root: &Path, path: &Path) -> Result<Self> {
        if path.is_symlink() {
            return Err(Error::new("it is a link"));
        }
        let text = files::read(path).map_err(|cause| Error::new(crate::error::describe(&cause)))?;
        match serde_json::from_slice::<Record>(&text) {
            Ok(record) if record.format == FORMAT => Ok(Self {
                is_copy: record.inodes.is_some() && record.inodes != inodes(root, path),
                ..Self::new(root, record.files)?
            }),
            // It was cut short while being written, before anything else was.
            Err(cause) if path.ends_with(SETTLED) && cause.is_eof() => Self::new(root, Vec::new()),
            _ => Err(Error::new("this release cannot read it")),
        }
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

    fn is_swapping(&self) -> bool {
        self.root.join(SWAPPING).exists()
    }

    /// The files that hold the conversion and those that do not, with what each holds.
    fn sides(&self) -> (Side<'_>, Side<'_>) {
        let mut all: Vec<_> = self.slots.iter().map(|it| (it, it.content())).collect();
        // With nothing to tell by, an edit is taken to be on top of the conversion, unless the
        // user has put the swapped files back.
        let none_is_new = all.iter().all(|&(_, content)| content != Content::New);
        let one_went_back = all
            .iter()
            .any(|&(slot, content)| content == Content::Old && !slot.is_waiting());
        for (slot, content) in &mut all {
            if *content == Content::Edited {
                *content = match none_is_new && (one_went_back || slot.keeps_every_old_line()) {
                    true => Content::EditedOld,
                    false => Content::EditedNew,
                };
            }
        }
        all.into_iter()
            .partition(|(_, it)| matches!(it, Content::New | Content::EditedNew))
    }

    /// If some files hold the conversion and some do not, the names of the former.
    pub fn half_converted(&self) -> Option<Vec<&str>> {
        let (converted, others) = self.is_swapping().then(|| self.sides())?;
        let names = converted.iter().map(|(slot, _)| slot.name()).collect();
        (!converted.is_empty() && !others.is_empty()).then_some(names)
    }

    /// Brings the files into agreement, and removes every trace of the run.
    pub fn wind_up(&self) -> Result<Recovery> {
        let mut recovery = Recovery::Tidied;
        if self.is_swapping() {
            recovery = self.reconcile()?;
            self.settle()?;
        }
        self.tidy().map(|()| recovery)
    }

    /// Goes back if that loses no edit made since, else forward if that loses none.
    fn reconcile(&self) -> Result<Recovery> {
        let (converted, others) = self.sides();
        if converted.is_empty() {
            return Ok(Recovery::Tidied);
        }
        if others.is_empty() {
            return Ok(Recovery::Completed);
        }
        let stuck = converted
            .iter()
            .find(|(slot, content)| *content != Content::New || !slot.can_restore());
        let Some((stuck, _)) = stuck else {
            converted.iter().try_for_each(|(slot, _)| slot.restore())?;
            return Ok(Recovery::Restored);
        };
        if others
            .iter()
            .all(|(slot, content)| *content == Content::Old && slot.can_swap())
        {
            others.iter().try_for_each(|(slot, _)| slot.swap())?;
            return Ok(Recovery::Completed);
        }
        let source = match stuck.backup.is_file() {
            true => format!(" from {}", stuck.backup.display()),
            false => String::new(),
        };
        Err(Error::at(
            stuck.name(),
            format!(
                "files were changed after an `apply` that did not finish, so that run can be neither \
                 undone nor completed. Move your version of this one aside, put the unconverted one \
                 back{source}, and run again"
            ),
        ))
    }
}
