//! Listing the files of the next commit.

use super::walk::Listing;
use super::{Source, TreeFile};
use crate::error::Result;
use crate::files::{CONFIG, FileKind, name};
use crate::git::{Checkout, EntryKind};
use std::path::Path;

/// Only files that differ from the working tree are fetched from git.
pub fn list(root: &Path, checkout: &Checkout) -> Result<Listing> {
    let (index, modified) = rayon::join(|| checkout.index(), || checkout.modified_files());
    let (index, modified) = (index?, modified?);
    let mut listing = Listing::default();
    let mut differing = Vec::new();
    for entry in index.entries() {
        match (entry.kind, FileKind::of(entry.path)) {
            (EntryKind::Link, _) => listing.links.push(entry.path.to_owned()),
            (EntryKind::Submodule, _) => listing.add(Listing::of_folder(root, entry.path)),
            (EntryKind::File, Some(kind)) => {
                if entry.unwatched || modified.contains(entry.path) {
                    differing.push((listing.files.len(), entry.object));
                }
                let file = TreeFile::new(entry.path.to_owned(), kind, Source::Disk);
                listing.files.push(file);
            }
            (EntryKind::File, None) => {
                let folder = entry
                    .path
                    .strip_suffix(CONFIG)
                    .and_then(|it| it.strip_suffix('/'));
                let on_disk = folder.filter(|_| root.join(name::to_path(entry.path)).exists());
                listing.configured.extend(on_disk.map(str::to_owned));
            }
        }
    }
    let blobs = checkout.blobs(differing.iter().map(|&(_, object)| object))?;
    for ((file, _), blob) in differing.into_iter().zip(blobs) {
        listing.files[file].source = Source::Staged(blob.into());
    }
    Ok(listing)
}
