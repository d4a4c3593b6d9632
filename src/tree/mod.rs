//! Finding the root, walking it, and reading bytes.

mod absent;
mod ignored;
mod kernel;
mod read;
mod root;
mod staged;
mod walk;

pub use crate::files::FileKind;
pub use kernel::{KERNEL_FOLDER, Kernel};
pub use read::Unreadable;
pub use root::{Place, root_of};

use crate::error::{Error, Result};
use crate::files::name;
use crate::git::{Checkout, Objects};
use crate::release::Release;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use walk::Listing;

#[derive(Debug)]
enum Source {
    Disk,
    /// Behind a link that leaves the root: read, never written.
    Outside,
    /// In the folder of `--kernel` with this number: read, never written.
    Kernel(usize),
    /// This object of git's index.
    Staged(Box<str>),
    /// The same, for a file that is not on disk: read, never written.
    Absent(Box<str>),
    /// Stands for the files of a folder that cannot be listed or fetched, for this reason.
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

    /// For a file of `--kernel`, its path in that kernel. Such a file is searched, but it is never
    /// in scope and never edited.
    pub fn path_in_kernel(&self) -> Option<&str> {
        matches!(self.source, Source::Kernel(_)).then(|| name::below(&self.path, KERNEL_FOLDER))?
    }
}

pub struct Tree {
    root: PathBuf,
    folder: File,
    kernel_folders: Vec<File>,
    kernel_release: Option<Release>,
    files: Vec<TreeFile>,
    aliases: BTreeMap<String, String>,
    configured: Vec<String>,
    journalled: Vec<String>,
    objects: Option<Objects>,
    is_kernel: bool,
    /// What the listing may have missed.
    pub warnings: Vec<String>,
}

/// Why a file that is searched may not be edited.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadOnly {
    /// A link takes it out of the root.
    Outside,
    /// It belongs to `--kernel`.
    Kernel,
    /// Git tracks it, but it is not on disk.
    Absent,
}

impl Tree {
    /// The files on disk, but for those that the checkout ignores, and those that only git has.
    pub fn working(place: &Place, checkout: Option<&Checkout>) -> Result<Self> {
        let (index, mut listing) = rayon::join(
            || checkout.map(Checkout::index),
            || Listing::of_folder(&place.root, ""),
        );
        match checkout.zip(index) {
            Some((checkout, Ok(index))) => {
                ignored::remove(&mut listing, checkout, &index, &place.paths);
                absent::add(&mut listing, checkout, &index, &place.root)?;
            }
            Some((checkout, Err(error))) if checkout.may_be_sparse() => {
                return Err(Error::at(
                    "cannot read the files outside the sparse checkout",
                    error,
                ));
            }
            Some((_, Err(error))) => listing.warnings.push(format!(
                "reading just what is on disk, ignored files too: {error}"
            )),
            None => {}
        }
        Self::new(place, listing, checkout)
    }

    /// The files as the next commit would have them.
    pub fn staged(place: &Place, checkout: &Checkout) -> Result<Self> {
        Self::new(place, staged::list(&place.root, checkout)?, Some(checkout))
    }

    fn new(place: &Place, mut listing: Listing, checkout: Option<&Checkout>) -> Result<Self> {
        let (root, kernel) = (&place.root, place.kernel.as_ref());
        let folder = File::open(root).map_err(|cause| Error::io(root.display(), &cause))?;
        kernel.inspect(|kernel| kernel.drop_links(&mut listing, root));
        listing.follow_links(root);
        let kernel_folders = match kernel {
            Some(kernel) => kernel.add_to(&mut listing, root)?,
            None => Vec::new(),
        };
        listing.configured.sort();
        listing.journalled.sort();
        listing.files.par_sort_by(|a, b| a.path.cmp(&b.path));
        listing.files.dedup_by(|a, b| a.path == b.path);
        let mut tree = Self {
            root: root.to_owned(),
            folder,
            kernel_folders,
            kernel_release: kernel.and_then(|kernel| kernel.release),
            files: listing.files,
            aliases: listing.aliases,
            configured: listing.configured,
            journalled: listing.journalled,
            objects: checkout.map(Checkout::objects),
            is_kernel: false,
            warnings: listing.warnings,
        };
        tree.is_kernel = root::KERNEL_MARKS.iter().all(|path| tree.exists(path));
        Ok(tree)
    }

    /// Sorted by path. Each real file is listed once.
    pub fn root(&self) -> &Path {
        &self.root
    }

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

    /// The folders below the root in which an `apply` was cut short, sorted.
    pub fn journalled_folders(&self) -> &[String] {
        &self.journalled
    }

    /// Why no patch may change or create this path.
    pub fn read_only(&self, path: &str) -> Option<ReadOnly> {
        if !self.kernel_folders.is_empty() && name::below(path, KERNEL_FOLDER).is_some() {
            return Some(ReadOnly::Kernel);
        }
        match self.files[self.find(path)?].source {
            Source::Outside => Some(ReadOnly::Outside),
            Source::Absent(_) => Some(ReadOnly::Absent),
            _ => None,
        }
    }

    /// Whether this is the path of a file of `--kernel`.
    pub fn is_in_kernel(&self, path: &str) -> bool {
        self.read_only(path) == Some(ReadOnly::Kernel)
    }

    /// The release of `--kernel`, if it was given and its Makefile says.
    pub fn kernel_release(&self) -> Option<Release> {
        self.kernel_release
    }

    /// Whether anything at all has this path, so that a new file cannot.
    pub fn exists(&self, path: &str) -> bool {
        !self.files_at(path).is_empty()
            || self
                .root
                .join(name::to_path(path))
                .symlink_metadata()
                .is_ok()
    }

    /// Whether the root is the top of a Linux source tree.
    pub fn is_kernel(&self) -> bool {
        self.is_kernel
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
            Source::Kernel(folder) => {
                let path = name::to_bytes(file.path_in_kernel().unwrap_or_default());
                read::read_at(&self.kernel_folders[*folder], &path, buffer)?;
            }
            Source::Staged(object) | Source::Absent(object) => {
                let objects = self
                    .objects
                    .as_ref()
                    .expect("only a checkout lists objects");
                *buffer = objects.read(object).map_err(|error| Unreadable {
                    reason: error.to_string(),
                    text: None,
                })?;
            }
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
