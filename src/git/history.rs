//! Who the user is to git, and how a file's commits are titled.

use super::{Checkout, run};
use crate::error::{Error, Result};
use crate::files::encoding;
use std::path::Path;

pub struct Identity {
    pub name: String,
    pub email: String,
    /// Seconds since 1970: now, unless the environment sets a date.
    pub time: i64,
    /// Such as `+0100`.
    pub zone: String,
}

impl Identity {
    pub fn author(folder: &Path) -> Result<Self> {
        Self::ask(folder, "GIT_AUTHOR_IDENT")
    }

    /// The one who signs off, as for `git format-patch`.
    pub fn committer(folder: &Path) -> Result<Self> {
        Self::ask(folder, "GIT_COMMITTER_IDENT")
    }

    fn ask(folder: &Path, variable: &str) -> Result<Self> {
        // Without this git would make up an address from the host name.
        let answer = run(
            folder,
            &["-c", "user.useConfigOnly=true", "var", variable],
            b"",
        );
        let identity = answer
            .ok()
            .and_then(|answer| Self::parse(&encoding::decode(&answer)));
        identity.ok_or_else(|| {
            Error::new("a patch needs an author: set user.name and user.email with `git config`")
        })
    }

    fn parse(line: &str) -> Option<Self> {
        let (name, rest) = line.split_once(" <")?;
        let (email, date) = rest.split_once("> ")?;
        let (time, zone) = date.trim().split_once(' ')?;
        Some(Self {
            name: name.to_owned(),
            email: email.to_owned(),
            time: time.parse().ok()?,
            zone: zone.to_owned(),
        })
    }
}

impl Checkout {
    /// The subjects of the last commits to a file, newest first. None if it has no history.
    pub fn subjects(&self, path: &str) -> Vec<String> {
        let path = self.path_from_top(path);
        let log = [
            "--literal-pathspecs",
            "log",
            "--no-merges",
            "--no-show-signature",
            "-20",
            "--format=%s",
            "--",
            &path,
        ];
        let subjects = encoding::decode(&self.run(&log).unwrap_or_default());
        subjects.lines().map(str::to_owned).collect()
    }
}
