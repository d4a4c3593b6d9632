//! Listing the files of the next commit.

use super::walk::Listing;
use super::{Source, TreeFile, absent};
use crate::error::Result;
use crate::files::{CONFIG, FileKind};
use crate::git::{Checkout, EntryKind};
use std::path::Path;

/// Only files that differ from the working tree are fetched from git.
pub fn list(root: &Path, checkout: &Checkout) -> Result<Listing> {
    let (index, modified) = rayon::join(|| checkout.index(), || checkout.modified_files());
    let (index, modified) = (index?, modified?);
    let mut listing = Listing::default();
    for entry in index.entries() {
        match (entry.kind, FileKind::of(entry.path)) {
            (EntryKind::Link, _) => listing.links.push(entry.path.to_owned()),
            (EntryKind::Submodule, _) => listing.add(Listing::of_folder(root, entry.path)),
            (EntryKind::File, Some(kind)) => {
                let source = match entry.unwatched || modified.contains(entry.path) {
                    true => Source::Staged(entry.object.into()),
                    false => Source::Disk,
                };
                listing
                    .files
                    .push(TreeFile::new(entry.path.to_owned(), kind, source));
            }
            (EntryKind::File, None) => {}
        }
        if let Some((folder, CONFIG)) = entry.path.rsplit_once('/') {
            listing.configured.push(folder.to_owned());
        }
    }
    absent::replace_unfetched(&mut listing.files, checkout, root)?;
    Ok(listing)
}
