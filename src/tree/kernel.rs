//! The kernel that an out-of-tree module builds against: its source, or a package of headers.

use super::walk::Listing;
use super::{Source, TreeFile};
use crate::error::{Error, Result};
use crate::files::{self, FileKind, encoding, name};
use crate::release::Release;
use std::fs::File;
use std::path::{Path, PathBuf};

/// The folder in which a tree lists the kernel's files, as in `<kernel>/include/linux/kref.h`.
pub const KERNEL_FOLDER: &str = "<kernel>";

/// Programs for the build host, with their own copies of kernel headers, and a build folder's
/// link to its source.
const NOT_FOR_MODULES: [&str; 3] = ["scripts", "source", "tools"];

pub struct Kernel {
    /// A build folder, then the source that it points at; or just the source. No links in them.
    folders: Vec<PathBuf>,
    pub release: Option<Release>,
}

impl Kernel {
    pub fn find(folder: &Path, root: &Path) -> Result<Self> {
        let refuse = |cause: &str| Err(Error::at(format!("--kernel {}", folder.display()), cause));
        let given = match folder.canonicalize() {
            Ok(given) => given,
            Err(cause) => return refuse(&crate::error::describe(&cause)),
        };
        let source = source_of(&given);
        let folders: Vec<PathBuf> = [given].into_iter().chain(source).collect();
        if !folders.iter().any(|folder| has_headers(folder)) {
            return refuse(
                "no include/linux here, nor in a folder that its Makefile or `source` link names",
            );
        }
        if folders.iter().any(|folder| folder == root) {
            return refuse(
                "this is the root itself; leave --kernel out, or name the module with --root",
            );
        }
        if root.join(KERNEL_FOLDER).symlink_metadata().is_ok() {
            return refuse(&format!(
                "its files are listed under {KERNEL_FOLDER}, a name that the root already has"
            ));
        }
        let release = (folders.iter()).find_map(|folder| Release::of_makefile(&makefile(folder)));
        Ok(Self { folders, release })
    }

    /// Adds the kernel's C files to those of `root`, and returns the folders to read them from.
    /// Where one of the two lies inside the other, a file belongs to the inner one.
    pub(super) fn add_to(&self, listing: &mut Listing, root: &Path) -> Result<Vec<File>> {
        let mut opened = Vec::new();
        for folder in &self.folders {
            if let Some(inner) = name::relative(folder, root) {
                (listing.files).retain(|file| name::below(&file.path, &inner).is_none());
            }
            let module = name::relative(root, folder);
            let left_out = || NOT_FOR_MODULES.into_iter().chain(module.as_deref());
            let is_wanted = |path: &str| left_out().all(|it| name::below(path, it).is_none());
            let mut own = Listing::of_folder(folder, "");
            own.links.retain(|link| is_wanted(link));
            own.follow_links(folder);
            for file in own.files {
                // A folder that cannot be listed holds no use of the module's counters.
                let is_listed = !matches!(file.source, Source::Unlistable(_));
                if file.kind == FileKind::C && is_listed && is_wanted(&file.path) {
                    let path = name::join(KERNEL_FOLDER, &file.path);
                    (listing.files).push(TreeFile::new(
                        path,
                        file.kind,
                        Source::Kernel(opened.len()),
                    ));
                }
            }
            opened.push(File::open(folder).map_err(|cause| Error::io(folder.display(), &cause))?);
        }
        Ok(opened)
    }

    /// Takes out the root's links into the kernel, so that no file is listed under two names.
    pub(super) fn drop_links(&self, listing: &mut Listing, root: &Path) {
        listing.links.retain(|link| {
            let target = root
                .join(name::to_path(link))
                .canonicalize()
                .unwrap_or_default();
            target.starts_with(root) || !self.folders.iter().any(|it| target.starts_with(it))
        });
    }
}

fn has_headers(folder: &Path) -> bool {
    folder.join("include/linux").is_dir()
}

fn makefile(folder: &Path) -> String {
    encoding::decode(&files::read(&folder.join("Makefile")).unwrap_or_default())
}

/// A build folder, like Debian's package for one architecture, has only generated headers. Its
/// Makefile includes the one beside the others.
fn source_of(build: &Path) -> Option<PathBuf> {
    if has_headers(build) && build.join("Kconfig").exists() {
        return None;
    }
    let text = makefile(build);
    let included = (text.lines())
        .filter_map(|line| {
            line.strip_prefix("include ")?
                .trim()
                .strip_suffix("/Makefile")
        })
        .map(Path::new);
    // Packages that were unpacked somewhere else still lie side by side.
    let candidates = included.flat_map(|folder| {
        let beside = folder.file_name().map(|name| build.with_file_name(name));
        beside.into_iter().chain([build.join(folder)])
    });
    (candidates.chain([build.join("source")]))
        .filter_map(|folder| folder.canonicalize().ok())
        .find(|folder| folder != build && has_headers(folder))
}
