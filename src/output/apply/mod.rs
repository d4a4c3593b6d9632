//! Writing changes in place: all of them or none, whatever happens to the process or the disk.

mod journal;
mod lock;
mod slot;
mod unfinished;

pub use lock::{Access, Lock};
pub use unfinished::{recover, require_whole};

use crate::error::{Error, Result};
use crate::files;
use crate::model::FileChange;
use journal::{Journal, Recovery};
use rayon::prelude::*;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use slot::{Slot, confined};
use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The caller holds the [`Lock`] for writing, and did so while the files were read.
pub fn write(root: &Path, changes: &[FileChange]) -> Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    let unchanged = |error| Error::new(format!("{error}; no file was changed"));
    let interrupted = catch_signals().map_err(|cause| Error::io("cannot catch signals", &cause))?;
    for change in changes {
        let target = confined(root, &change.path).map_err(unchanged)?;
        check_replaceable(&target, change).map_err(unchanged)?;
    }
    let journal = Journal::begin(root, changes).map_err(unchanged)?;
    let Err(error) = stage_and_swap(&journal, changes, &interrupted) else {
        return journal.tidy().map_err(|error| {
            Error::new(format!(
                "{error}; every file was converted, and `refshift apply --recover` tidies up"
            ))
        });
    };
    match journal.wind_up() {
        Ok(Recovery::Completed) => Ok(()),
        Ok(Recovery::Restored | Recovery::Tidied) => Err(unchanged(error)),
        Err(second) => Err(Error::new(format!(
            "{error}\n{second}\nEvery file is whole. `refshift apply --recover` restores the tree."
        ))),
    }
}

fn catch_signals() -> io::Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }
    Ok(interrupted)
}

fn stage_and_swap(
    journal: &Journal,
    changes: &[FileChange],
    interrupted: &AtomicBool,
) -> Result<()> {
    let carry_on = || match interrupted.load(Relaxed) {
        true => Err(Error::new("interrupted")),
        false => Ok(()),
    };
    let staged: Vec<Result<()>> = (journal.slots.par_iter().zip(changes))
        .map(|(slot, change)| {
            carry_on()?;
            stage(slot, change).map_err(|cause| Error::io(&change.path, &cause))
        })
        .collect();
    staged.into_iter().collect::<Result<()>>()?;
    journal.start_swapping()?;
    for (slot, change) in journal.slots.iter().zip(changes) {
        carry_on()?;
        check_replaceable(&slot.target, change)?;
        slot.swap()?;
    }
    journal.settle()
}

/// A rename would replace a read-only file too, so the permission is checked here.
fn check_replaceable(target: &Path, change: &FileChange) -> Result<()> {
    let failed = |cause: io::Error| Error::io(&change.path, &cause);
    match &change.before {
        None if target.symlink_metadata().is_ok() => Err(Error::at(
            &change.path,
            "it was created after the tree was read",
        )),
        None => Ok(()),
        Some(before) if files::read(target).map_err(failed)? != *before => {
            Err(Error::at(&change.path, "it changed after it was read"))
        }
        Some(_) => rustix::fs::access(target, rustix::fs::Access::WRITE_OK)
            .map_err(|cause| failed(cause.into())),
    }
}

fn stage(slot: &Slot, change: &FileChange) -> io::Result<()> {
    let Some(before) = &change.before else {
        return create(&slot.staged, &change.after, None);
    };
    let metadata = slot.target.metadata()?;
    create(&slot.staged, &change.after, Some(&metadata))?;
    // A link takes no space, and restoring it brings back the very same file.
    fs::hard_link(&slot.target, &slot.backup)
        .or_else(|_| create(&slot.backup, before, Some(&metadata)))
}

fn create(path: &Path, content: &[u8], like: Option<&Metadata>) -> io::Result<()> {
    let mode = like.map_or(0o666, |metadata| metadata.mode() & 0o777);
    let mut file: File = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)?;
    file.write_all(content)?;
    if let Some(metadata) = like {
        // Only root may give a file away; anyone else keeps at least its group, where they can.
        let own = |user| std::os::unix::fs::fchown(&file, user, Some(metadata.gid()));
        _ = own(Some(metadata.uid())).or_else(|_| own(None));
        file.set_permissions(metadata.permissions())?;
    }
    file.sync_all()
}
