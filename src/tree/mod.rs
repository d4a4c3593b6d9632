//! Finding the root, walking it, and reading bytes.

pub mod encoding;
mod ignored;
pub mod name;
mod read;
mod root;
mod staged;
mod walk;

pub use read::Unreadable;
pub use root::{Place, root_of};

use crate::error::{Error, Result};
use crate::git::Checkout;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use walk::Listing;

/// The name of the journal in a root whose files an `apply` has only partly swapped in.
pub const HALF_APPLIED: &str = ".refshift-journal-swapping";

/// For a half-applied root other than this run's, which only a run there may repair.
pub fn half_applied(folder: &Path) -> Error {
    let folder = folder.display();
    Error::new(format!(
        "an `apply` did not finish; to restore its files, run: refshift list --root {folder}"
    ))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// `.c`, `.h`, and fragments that C includes.
    C,
    Rust,
    /// `Cargo.toml`.
    Manifest,
}

impl FileKind {
    pub fn of(path: &str) -> Option<Self> {
        let (stem, extension) = path.rsplit_once('.')?;
        match extension {
            "c" | "h" | "inc" | "inl" | "def" | "c_shipped" | "h_shipped" => Some(Self::C),
            "in" if stem.ends_with(".c") || stem.ends_with(".h") => Some(Self::C),
            "rs" => Some(Self::Rust),
            "toml" if stem.rsplit('/').next() == Some("Cargo") => Some(Self::Manifest),
            _ => None,
        }
    }
}

#[derive(Debug)]
enum Source {
    Disk,
    /// Behind a link that leaves the root: read, never written.
    Outside,
    /// Content from git's index.
    Staged(Box<[u8]>),
    /// Stands for the files of a folder that cannot be listed, for this reason.
    Unlistable(Box<str>),
}

#[derive(Debug)]
pub struct TreeFile {
    /// Relative to the root, with `/` between its parts.
    pub path: String,
    pub kind: FileKind,
    source: Source,
}

impl TreeFile {
    fn new(path: String, kind: FileKind, source: Source) -> Self {
        Self { path, kind, source }
    }
}

pub struct Tree {
    root: PathBuf,
    folder: File,
    files: Vec<TreeFile>,
    aliases: BTreeMap<String, String>,
    configured: Vec<String>,
}

impl Tree {
    /// The files on disk, but for those that the checkout ignores.
    pub fn working(place: &Place, checkout: Option<&Checkout>) -> Result<Self> {
        let (index, mut listing) = rayon::join(
            || checkout.and_then(|checkout| checkout.index().ok()),
            || Listing::of_folder(&place.root, ""),
        );
        if let (Some(checkout), Some(index)) = (checkout, index) {
            ignored::remove(&mut listing, checkout, &index, &place.paths);
        }
        Self::new(&place.root, listing)
    }

    /// The files as the next commit would have them.
    pub fn staged(root: &Path, checkout: &Checkout) -> Result<Self> {
        Self::new(root, staged::list(root, checkout)?)
    }

    fn new(root: &Path, mut listing: Listing) -> Result<Self> {
        let folder = File::open(root).map_err(|cause| Error::io(root.display(), &cause))?;
        if let Some(folder) = listing.half_applied.iter().min() {
            return Err(half_applied(&root.join(name::to_path(folder))));
        }
        listing.follow_links(root);
        listing.configured.sort();
        listing.files.par_sort_by(|a, b| a.path.cmp(&b.path));
        listing.files.dedup_by(|a, b| a.path == b.path);
        Ok(Self {
            root: root.to_owned(),
            folder,
            files: listing.files,
            aliases: listing.aliases,
            configured: listing.configured,
        })
    }

    /// Sorted by path. Each real file is listed once.
    pub fn files(&self) -> &[TreeFile] {
        &self.files
    }

    /// The file with this path, which may lead through links.
    pub fn find(&self, path: &str) -> Option<usize> {
        let listed = |path: &str| {
            (self.files)
                .binary_search_by(|file| file.path.as_str().cmp(path))
                .ok()
        };
        listed(path).or_else(|| listed(&self.through_links(path)?))
    }

    fn through_links(&self, path: &str) -> Option<String> {
        let (link, target) = (name::folders(path).chain([path]))
            .find_map(|link| self.aliases.get_key_value(link))?;
        // No target has an alias in it, so each step leaves less of `path` to resolve.
        let resolved = name::join(target, name::below(path, link)?);
        Some(self.through_links(&resolved).unwrap_or(resolved))
    }

    /// The file that `path` names, or the files in that folder.
    pub fn files_at(&self, path: &str) -> Range<usize> {
        if let Some(file) = self.find(path) {
            return file..file + 1;
        }
        let prefix = if path.is_empty() {
            String::new()
        } else {
            format!("{path}/")
        };
        let start = self.files.partition_point(|file| file.path < prefix);
        start..start + self.files[start..].partition_point(|file| file.path.starts_with(&prefix))
    }

    /// The folders below the root that have a `refshift.toml`, sorted.
    pub fn configured_folders(&self) -> &[String] {
        &self.configured
    }

    /// Whether a link takes this path out of the root.
    pub fn is_outside(&self, path: &str) -> bool {
        self.find(path)
            .is_some_and(|file| matches!(self.files[file].source, Source::Outside))
    }

    /// Whether anything at all has this path, so that a new file cannot.
    pub fn exists(&self, path: &str) -> bool {
        self.root
            .join(name::to_path(path))
            .symlink_metadata()
            .is_ok()
    }

    /// Whether the root is the top of a Linux source tree.
    pub fn is_kernel(&self) -> bool {
        root::is_kernel(&self.root)
    }

    /// Replaces the content of `buffer` with the file's bytes, as they are. Reusing one buffer
    /// saves system calls.
    pub fn read_into(
        &self,
        file: usize,
        buffer: &mut Vec<u8>,
    ) -> std::result::Result<(), Unreadable> {
        let file = &self.files[file];
        buffer.clear();
        match &file.source {
            Source::Disk | Source::Outside => {
                read::read_at(&self.folder, &name::to_bytes(&file.path), buffer)?;
            }
            Source::Staged(bytes) => buffer.extend_from_slice(bytes),
            Source::Unlistable(reason) => {
                return Err(Unreadable {
                    reason: reason.to_string(),
                    text: None,
                });
            }
        }
        read::admit(buffer)
    }

    pub fn read(&self, file: usize) -> std::result::Result<Vec<u8>, Unreadable> {
        let mut bytes = Vec::new();
        self.read_into(file, &mut bytes).map(|()| bytes)
    }
}
