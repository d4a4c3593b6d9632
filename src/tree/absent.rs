//! The files that git tracks but that are not on disk, as in a sparse checkout. A use in one of
//! them is as real as any other.

use super::walk::{Listing, NEVER_SOURCE};
use super::{Source, TreeFile};
use crate::error::Result;
use crate::files::{FileKind, name};
use crate::git::{Checkout, EntryKind, Index};
use rustc_hash::FxHashSet;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::path::Path;

pub fn add(listing: &mut Listing, checkout: &Checkout, index: &Index, root: &Path) -> Result<()> {
    let listed: FxHashSet<&str> = listing.files.iter().map(|it| it.path.as_str()).collect();
    let mut absent = Vec::new();
    for entry in index.entries() {
        match (entry.kind, FileKind::of(entry.path)) {
            (EntryKind::File, Some(kind))
                if !listed.contains(entry.path)
                    && !entry.path.split('/').any(|it| NEVER_SOURCE.contains(&it))
                    && is_missing(root, entry.path) =>
            {
                absent.push(TreeFile::new(
                    entry.path.to_owned(),
                    kind,
                    Source::Absent(entry.object.into()),
                ));
            }
            (EntryKind::Submodule, _) => {
                listing.warnings.extend(unseen_submodule(root, entry.path))
            }
            _ => {}
        }
    }
    replace_unfetched(&mut absent, checkout, root)?;
    listing.files.extend(absent);
    Ok(())
}

fn is_missing(root: &Path, path: &str) -> bool {
    let found = root.join(name::to_path(path)).symlink_metadata();
    found.is_err_and(|cause| matches!(cause.kind(), NotFound | NotADirectory))
}

/// A warning, if the submodule at `path` has no files here.
fn unseen_submodule(root: &Path, path: &str) -> Option<String> {
    let mut entries = root
        .join(name::to_path(path))
        .read_dir()
        .into_iter()
        .flatten();
    let warning = || format!("the submodule {path} is not checked out, so no use in it is seen");
    entries.next().is_none().then(warning)
}

/// A partial clone would fetch absent files one by one. Each missing folder becomes one unreadable
/// file of each language instead, which holds back the counters that it might use.
pub fn replace_unfetched(files: &mut [TreeFile], checkout: &Checkout, root: &Path) -> Result<()> {
    const REASON: &str = "this partial clone has not fetched it; `git sparse-checkout add` does";
    let is_absent = |file: &TreeFile| {
        matches!(file.source, Source::Absent(_) | Source::Staged(_)) && is_missing(root, &file.path)
    };
    if !files.iter().any(is_absent) {
        return Ok(());
    }
    let unfetched = checkout.unfetched_objects()?;
    for file in files {
        if let Source::Absent(object) | Source::Staged(object) = &file.source
            && unfetched.contains(&**object)
        {
            let pattern = if file.kind == FileKind::C {
                "*.c"
            } else {
                "*.rs"
            };
            let folder = name::folders(&file.path).find(|it| is_missing(root, it));
            if let Some(folder) = folder.filter(|_| file.kind != FileKind::Manifest) {
                file.path = name::join(folder, pattern);
            }
            file.source = Source::Unlistable(REASON.into());
        }
    }
    Ok(())
}
