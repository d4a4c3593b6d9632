//! What a patch needs from git: who the user is, what HEAD holds, and how commits are titled.

use super::{Checkout, EntryKind, run};
use crate::error::{Error, Result};
use crate::files::{encoding, name};
use std::collections::BTreeMap;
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

/// A file as HEAD has it.
pub struct Committed {
    /// Such as `100644`.
    pub mode: String,
    pub content: Vec<u8>,
}

/// What a series builds on, for `--base`.
pub struct Base {
    pub commit: String,
    /// The patch ids of the commits from there to HEAD, oldest first.
    pub prerequisites: Vec<String>,
}

impl Checkout {
    /// Those of `paths` that are files in HEAD. `None` before the first commit.
    pub fn committed(&self, paths: &[&str]) -> Result<Option<BTreeMap<String, Committed>>> {
        /// Few enough for any command line.
        const PATHS_PER_RUN: usize = 200;
        let Some(head) = self.commit("HEAD")? else {
            return Ok(None);
        };
        let (objects, mut files) = (self.objects(), BTreeMap::new());
        for paths in paths.chunks(PATHS_PER_RUN) {
            let paths: Vec<String> = paths.iter().map(|it| self.path_from_top(it)).collect();
            let mut arguments = vec!["--literal-pathspecs", "ls-tree", "-z", &head, "--"];
            arguments.extend(paths.iter().map(String::as_str));
            let listing = self.run(&arguments)?;
            for record in name::from_bytes(&listing).split_terminator('\0') {
                if let Some((fields, path)) = record.split_once('\t')
                    && let [mode, "blob", object] = fields.split(' ').collect::<Vec<_>>()[..]
                    && EntryKind::of_mode(mode) == EntryKind::File
                    && let Some(path) = self.in_root(path)
                {
                    let (mode, content) = (mode.to_owned(), objects.read(object)?);
                    files.insert(path.to_owned(), Committed { mode, content });
                }
            }
        }
        Ok(Some(files))
    }

    /// The files of HEAD that may have been edited or removed since.
    pub fn uncommitted_files(&self) -> Result<Vec<String>> {
        self.paths(&[
            "diff-index",
            "-z",
            "--name-only",
            "--ignore-submodules",
            "--diff-filter=MDT",
            "HEAD",
        ])
    }

    /// As for `git format-patch`, `auto` is where HEAD left its upstream branch.
    pub fn base(&self, revision: &str) -> Result<Base> {
        let commit = match revision {
            "auto" => self.line(&["merge-base", "@{upstream}", "HEAD"])?,
            _ => self.named_commit(revision)?,
        };
        if self
            .answer(&["merge-base", "--is-ancestor", &commit, "HEAD"])?
            .is_none()
        {
            return Err(Error::at(
                revision,
                "the base must be HEAD or an ancestor of it",
            ));
        }
        let range = format!("{commit}..HEAD");
        let commits = self.run(&[
            "rev-list",
            "--reverse",
            "--topo-order",
            "--no-merges",
            &range,
        ])?;
        let diffs = run(
            &self.top,
            &["diff-tree", "--stdin", "--patch", "--full-index"],
            &commits,
        )?;
        let ids = run(&self.top, &["patch-id", "--stable"], &diffs)?;
        let prerequisites = (String::from_utf8_lossy(&ids).lines())
            .filter_map(|line| Some(line.split_once(' ')?.0.to_owned()))
            .collect();
        Ok(Base {
            commit,
            prerequisites,
        })
    }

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
