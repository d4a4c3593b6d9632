//! What git tracks, and what it ignores.

use super::{Checkout, command, output_of};
use crate::error::{Error, Result};
use crate::files::{self, name};
use rustc_hash::FxHashSet;
use std::path::Path;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EntryKind {
    File,
    Link,
    Submodule,
}

impl EntryKind {
    pub(super) fn of_mode(mode: &str) -> Self {
        match mode {
            "120000" => Self::Link,
            "160000" => Self::Submodule,
            _ => Self::File,
        }
    }
}

pub struct Entry<'a> {
    pub path: &'a str,
    pub kind: EntryKind,
    pub object: &'a str,
    /// Git does not compare it with the working tree: a sparse checkout, or `--assume-unchanged`.
    pub unwatched: bool,
}

pub struct Index {
    listing: String,
    prefix: String,
}

impl Index {
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.listing.split('\0').filter_map(|record| {
            let (fields, path) = record.split_once('\t')?;
            let (tag, mode) = (fields.get(..1)?, fields.get(2..8)?);
            Some(Entry {
                path: name::below(path, &self.prefix)?,
                kind: EntryKind::of_mode(mode),
                object: fields.get(9..fields.len() - 2)?,
                unwatched: !matches!(tag, "H" | "M"),
            })
        })
    }
}

impl Checkout {
    pub fn index(&self) -> Result<Index> {
        let listing = self.run_on_root(&["ls-files", "-z", "--stage", "-v"])?;
        Ok(Index {
            listing: name::from_bytes(&listing).into_owned(),
            prefix: self.prefix.clone(),
        })
    }

    /// The tracked files that may differ from their staged content.
    pub fn modified_files(&self) -> Result<FxHashSet<String>> {
        let paths = self.paths(&["diff-files", "-z", "--name-only", "--ignore-submodules"])?;
        Ok(paths.into_iter().collect())
    }

    /// Those of `paths` that a rule ignores. A rule that ignores the whole root, as in Debian's
    /// kernel source, says nothing about any one file and does not count.
    pub fn ignored(&self, paths: &[&str]) -> Result<FxHashSet<String>> {
        if paths.is_empty() {
            return Ok(FxHashSet::default());
        }
        // The "./" keeps a leading colon from being read as pathspec magic.
        let query: String = (paths.iter())
            .map(|path| format!("./{}\0", self.path_from_top(path)))
            .collect();
        let arguments = ["check-ignore", "--no-index", "--verbose", "-z", "--stdin"];
        let answer = output_of(command(&self.top, &arguments), &name::to_bytes(&query))?.stdout;
        let answer = name::from_bytes(&answer);
        let fields: Vec<&str> = answer.split('\0').collect();
        let matches = fields
            .as_chunks()
            .0
            .iter()
            .filter_map(|[file, _, rule, path]| {
                let in_subfolder =
                    (self.in_root(file)).is_some_and(|file| file.ends_with("/.gitignore"));
                let catches_all = rule.chars().all(|c| c == '*' || c == '/') && !in_subfolder;
                let path = self.in_root(path.strip_prefix("./")?)?;
                (!catches_all && !rule.starts_with('!')).then(|| path.to_owned())
            });
        Ok(matches.collect())
    }

    /// Whether git tracks this file, which is given by its full path.
    pub fn tracks(&self, file: &Path) -> Result<bool> {
        Ok(self.staged_entry(file)?.is_some())
    }

    /// The staged content of a file, which is given by its full path. `None` if git has none.
    pub fn staged_content(&self, file: &Path) -> Result<Option<Vec<u8>>> {
        match self.staged_entry(file)? {
            Some((EntryKind::File, object)) => self.objects().read(&object).map(Some),
            Some((EntryKind::Link, _)) => {
                let failed = |cause| Error::io(file.display(), &cause);
                let target = file.canonicalize().map_err(failed)?;
                match self.staged_entry(&target)? {
                    Some((EntryKind::File, object)) => self.objects().read(&object).map(Some),
                    _ => files::read(&target).map(Some).map_err(failed),
                }
            }
            _ => Ok(None),
        }
    }

    fn staged_entry(&self, file: &Path) -> Result<Option<(EntryKind, String)>> {
        // The file itself may be a link, or gone.
        let folder = file
            .parent()
            .map(|it| it.canonicalize().unwrap_or_else(|_| it.to_owned()));
        let file = folder
            .zip(file.file_name())
            .map(|(folder, name)| folder.join(name));
        let Some(path) = file.and_then(|file| name::relative(&file, &self.top)) else {
            return Ok(None);
        };
        let listing = self.run(&[
            "--literal-pathspecs",
            "ls-files",
            "-z",
            "--stage",
            "-v",
            "--",
            &path,
        ])?;
        let index = Index {
            listing: name::from_bytes(&listing).into_owned(),
            prefix: String::new(),
        };
        let entry = index.entries().find(|entry| entry.path == path);
        Ok(entry.map(|entry| (entry.kind, entry.object.to_owned())))
    }

    /// The files that git neither tracks nor ignores.
    pub fn untracked_files(&self) -> Result<Vec<String>> {
        self.paths(&["ls-files", "-z", "--others", "--exclude-standard"])
    }

    /// Runs a command that lists paths.
    pub(super) fn paths(&self, arguments: &[&str]) -> Result<Vec<String>> {
        let names = self.run_on_root(arguments)?;
        let names = name::from_bytes(&names);
        let paths = names
            .split_terminator('\0')
            .filter_map(|path| self.in_root(path));
        Ok(paths.map(str::to_owned).collect())
    }
}
