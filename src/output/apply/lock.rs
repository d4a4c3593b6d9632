//! Keeps runs on one tree from seeing, or making, half a conversion.

use super::journal::{Journal, Recovery};
use crate::error::Result;
use crate::output::terminal;
use crate::tree::{HALF_APPLIED, half_applied};
use std::fs::{File, TryLockError};
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
}

/// A lock on a folder itself, so that a dry run creates no file. It ends with the process.
pub struct Lock {
    _folder: Option<File>,
}

impl Lock {
    /// Waits for other runs in `top`, then deals with any unfinished `apply` in `root`.
    pub fn acquire(top: &Path, root: &Path, access: Access) -> Result<Self> {
        let lock = Self::wait_for(top, access);
        let mut above = root
            .ancestors()
            .skip(1)
            .take_while(|folder| folder.starts_with(top));
        if let Some(folder) = above.find(|folder| folder.join(HALF_APPLIED).exists()) {
            return Err(half_applied(folder));
        }
        if access == Access::Read && Journal::is_present(root) {
            drop(lock);
            return Self::acquire(top, root, Access::Write);
        }
        if let Some(recovery) = Journal::recover(root)? {
            let action = match recovery {
                Recovery::Restored => "restored the files that it had changed",
                Recovery::Completed => "completed it, to keep the edits made since",
                Recovery::Tidied => "removed its temporary files",
            };
            terminal::warn(format!("an earlier `apply` did not finish; {action}"));
        }
        Ok(lock)
    }

    /// Where the file system has no locks, `apply` still refuses a file that has changed.
    fn wait_for(top: &Path, access: Access) -> Self {
        let folder = File::open(top).ok();
        if let Some(folder) = &folder {
            let attempt = match access {
                Access::Read => folder.try_lock_shared(),
                Access::Write => folder.try_lock(),
            };
            if matches!(attempt, Err(TryLockError::WouldBlock)) {
                terminal::say(format!("Waiting for another refshift in {}", top.display()));
                _ = match access {
                    Access::Read => folder.lock_shared(),
                    Access::Write => folder.lock(),
                };
            }
        }
        Self { _folder: folder }
    }
}
