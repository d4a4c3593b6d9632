//! Listing the source files under a root, on all threads and with no `stat` for a plain file.

use super::{Source, TreeFile};
use crate::files::{CONFIG, FileKind, JOURNAL_WHILE_SWAPPING, name};
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use walkdir::WalkDir;

/// Folders of tools that keep old copies of the sources, or none.
pub const NEVER_SOURCE: [&str; 6] = [".git", ".hg", ".svn", ".jj", ".pc", "lost+found"];

#[derive(Default)]
pub struct Listing {
    pub files: Vec<TreeFile>,
    /// Symbolic links that have not been followed yet.
    pub links: Vec<String>,
    /// The folders below the root that have a `refshift.toml`.
    pub configured: Vec<String>,
    /// Those in which an `apply` was cut short.
    pub journalled: Vec<String>,
    pub warnings: Vec<String>,
    /// For each link to something that is listed under another path, that path.
    pub aliases: BTreeMap<String, String>,
}

impl Listing {
    pub fn of_folder(root: &Path, folder: &str) -> Self {
        let mut listing = Self::default();
        match listing.read_folder(root, folder) {
            Ok(folders) => {
                let inner: Vec<Self> = folders
                    .par_iter()
                    .map(|folder| Self::of_folder(root, folder))
                    .collect();
                inner.into_iter().for_each(|inner| listing.add(inner));
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => listing.add_unlistable(folder, &cause),
        }
        listing
    }

    pub fn add(&mut self, other: Self) {
        self.files.extend(other.files);
        self.links.extend(other.links);
        self.journalled.extend(other.journalled);
        self.configured.extend(other.configured);
    }

    /// Lists the files and links of one folder, and returns the folders in it.
    fn read_folder(&mut self, root: &Path, folder: &str) -> io::Result<Vec<String>> {
        let mut folders = Vec::new();
        // One level at a time, so that the folders below can go to other threads.
        for entry in WalkDir::new(root.join(name::to_path(folder)))
            .min_depth(1)
            .max_depth(1)
        {
            let entry = entry
                .map_err(|error| error.into_io_error().unwrap_or(io::ErrorKind::Other.into()))?;
            let (file_type, file_name) = (entry.file_type(), entry.file_name());
            let file_name = name::from_bytes(file_name.as_bytes());
            let path = || name::join(folder, &file_name);
            if file_name == CONFIG && !folder.is_empty() {
                self.configured.push(folder.to_owned());
            } else if file_name == JOURNAL_WHILE_SWAPPING && !folder.is_empty() {
                self.journalled.push(folder.to_owned());
            } else if file_type.is_symlink() {
                self.links.push(path());
            } else if file_type.is_dir() && holds_sources(entry.path(), &file_name) {
                folders.push(path());
            } else if let (true, Some(kind)) = (file_type.is_file(), FileKind::of(&file_name)) {
                self.files.push(TreeFile::new(path(), kind, Source::Disk));
            }
        }
        Ok(folders)
    }

    /// Stands in for whatever the folder holds with one unreadable file of each language, which
    /// that language then treats like any other that might use a counter.
    fn add_unlistable(&mut self, folder: &str, cause: &io::Error) {
        let reason = format!("cannot list the folder: {}", crate::error::describe(cause));
        for (pattern, kind) in [("*.c", FileKind::C), ("*.rs", FileKind::Rust)] {
            let source = Source::Unlistable(reason.as_str().into());
            self.files
                .push(TreeFile::new(name::join(folder, pattern), kind, source));
        }
    }

    /// Follows every link, so that each real file ends up listed once.
    pub fn follow_links(&mut self, root: &Path) {
        let mut listed = BTreeMap::from([(root.to_owned(), String::new())]);
        while !self.links.is_empty() {
            let mut targets: Vec<(PathBuf, String)> = std::mem::take(&mut self.links)
                .into_iter()
                .filter_map(|link| {
                    Some((root.join(name::to_path(&link)).canonicalize().ok()?, link))
                })
                .collect();
            // A folder sorts before what it holds, so it is listed first.
            targets.sort();
            for (target, link) in targets {
                self.follow(root, link, target, &mut listed);
            }
        }
    }

    /// `listed` has the path in the tree of each real folder or file that is listed so far.
    fn follow(
        &mut self,
        root: &Path,
        link: String,
        target: PathBuf,
        listed: &mut BTreeMap<PathBuf, String>,
    ) {
        let kind = FileKind::of(&link).filter(|_| target.is_file());
        let known = target.ancestors().find_map(|folder| {
            Some(name::join(
                listed.get(folder)?,
                &name::relative(&target, folder)?,
            ))
        });
        if let Some(path) = known {
            if let Some(kind) = kind {
                // The target's own name may not be a source file's. Repeats go when the list is sorted.
                let source = if target.starts_with(root) {
                    Source::Disk
                } else {
                    Source::Outside
                };
                self.files.push(TreeFile::new(path.clone(), kind, source));
            }
            self.aliases.insert(link, path);
        } else if let Some(kind) = kind {
            self.files
                .push(TreeFile::new(link.clone(), kind, Source::Outside));
            listed.insert(target, link);
        } else if target.is_dir() && !root.starts_with(&target) {
            let mut outside = Self::of_folder(root, &link);
            let repeats: BTreeSet<String> = (listed.keys())
                .filter_map(|earlier| Some(name::join(&link, &name::relative(earlier, &target)?)))
                .collect();
            outside.files.retain(|file| {
                !repeats
                    .iter()
                    .any(|path| name::below(&file.path, path).is_some())
            });
            for file in &mut outside.files {
                if matches!(file.source, Source::Disk) {
                    file.source = Source::Outside;
                }
            }
            self.add(outside);
            listed.insert(target, link);
        }
    }
}

fn holds_sources(folder: &Path, folder_name: &str) -> bool {
    // Linux has a drivers/target, and a crate may have a src/target.
    let is_cargo_output =
        || folder.with_file_name("Cargo.toml").exists() || folder.join("CACHEDIR.TAG").exists();
    !(NEVER_SOURCE.contains(&folder_name) || folder_name == "target" && is_cargo_output())
}
