//! Keeps runs on one tree from seeing, or making, half a conversion.

use crate::output::terminal;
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
    /// Waits for other runs in `top`. Where the file system has no locks, `apply` still refuses a
    /// file that has changed.
    pub fn acquire(top: &Path, access: Access) -> Self {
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
