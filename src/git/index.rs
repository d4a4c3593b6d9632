//! What git tracks, what it ignores, and the content that it holds.

use super::{Checkout, output_of, run};
use crate::error::{Error, Result};
use crate::files::name;
use rustc_hash::FxHashSet;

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
        let names =
            self.run_on_root(&["diff-files", "-z", "--name-only", "--ignore-submodules"])?;
        let names = name::from_bytes(&names);
        let paths = names
            .split_terminator('\0')
            .filter_map(|path| self.in_root(path));
        Ok(paths.map(str::to_owned).collect())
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
        let answer = output_of(&self.top, &arguments, &name::to_bytes(&query))?.stdout;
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

    /// The content of each object, in order.
    pub fn blobs<'a>(&self, objects: impl Iterator<Item = &'a str>) -> Result<Vec<Vec<u8>>> {
        let query: String = objects.flat_map(|object| [object, "\n"]).collect();
        if query.is_empty() {
            return Ok(Vec::new());
        }
        let answer = run(
            &self.top,
            &["cat-file", "--batch=%(objectsize)"],
            query.as_bytes(),
        )?;
        let mut rest = answer.as_slice();
        let mut next = || {
            let (size, content) = rest.split_at(memchr::memchr(b'\n', rest)? + 1);
            let size: usize = str::from_utf8(size).ok()?.trim().parse().ok()?;
            rest = content.get(size + 1..)?;
            Some(content[..size].to_vec())
        };
        (query.lines())
            .map(|object| next().ok_or_else(|| Error::new(format!("git has no object {object}"))))
            .collect()
    }
}
