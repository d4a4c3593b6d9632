//! Leaving out what a checkout ignores: build output, and copies of the sources.
//!
//! A hidden use would mean half a conversion, so an ignore rule counts only for a file that git
//! does not track, in a tree of which it tracks something.

use super::walk::Listing;
use crate::files::name;
use crate::git::{Checkout, Index};
use rustc_hash::FxHashSet;

/// `wanted` are the paths that the user named: one that would be left empty keeps its files.
pub fn remove(listing: &mut Listing, checkout: &Checkout, index: &Index, wanted: &[String]) {
    let tracked: FxHashSet<&str> = index.entries().map(|entry| entry.path).collect();
    if tracked.is_empty() {
        return;
    }
    let files = || listing.files.iter().map(|file| file.path.as_str());
    // A tracked folder is a submodule, which has its own rules.
    let is_tracked = |path: &str| {
        tracked.contains(path) || name::folders(path).any(|folder| tracked.contains(folder))
    };
    let untracked: Vec<&str> = files()
        .chain(listing.links.iter().map(String::as_str))
        .filter(|path| !is_tracked(path))
        .collect();
    // If git cannot say, reading too much is the safe side.
    let mut ignored = checkout.ignored(&untracked).unwrap_or_default();
    for folder in wanted {
        if ignored.is_empty() {
            return;
        }
        let is_inside = |path: &str| name::below(path, folder).is_some();
        if files()
            .filter(|path| is_inside(path))
            .all(|path| ignored.contains(path))
        {
            ignored.retain(|path| !is_inside(path));
        }
    }
    listing.files.retain(|file| !ignored.contains(&file.path));
    listing.links.retain(|link| !ignored.contains(link));
}
