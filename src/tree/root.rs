//! Finding the root, and where the user's paths lie in it.

use super::Kernel;
use crate::error::{Error, Result};
use crate::files::{self, encoding, name};
use std::path::{Path, PathBuf};

pub struct Place {
    /// Absolute, with no links in it.
    pub root: PathBuf,
    /// Relative to the root, which itself is the empty path.
    pub paths: Vec<String>,
    pub kernel: Option<Kernel>,
}

impl Place {
    pub fn find(root: Option<&Path>, paths: &[PathBuf], kernel: Option<&Path>) -> Result<Self> {
        let here = resolve(Path::new("."))?;
        let mut resolved = (paths.iter().map(|path| resolve(path))).collect::<Result<Vec<_>>>()?;
        let root = match root {
            Some(root) if root.is_file() => {
                return Err(Error::at(root.display(), "the root must be a folder"));
            }
            Some(root) => resolve(root)?,
            None if paths.is_empty() => root_of(&here),
            None => shared_root(&resolved, &here)?,
        };
        if paths.is_empty() {
            resolved.push(if here.starts_with(&root) {
                here
            } else {
                root.clone()
            });
        }
        let inside = |path: &PathBuf| {
            name::relative(path, &root).ok_or_else(|| {
                Error::at(
                    path.display(),
                    format!("not inside the root, {}", root.display()),
                )
            })
        };
        let paths = resolved.iter().map(inside).collect::<Result<_>>()?;
        let kernel = kernel.map(|it| Kernel::find(it, &root)).transpose()?;
        Ok(Self {
            root,
            paths,
            kernel,
        })
    }
}

/// A link to a file is left as it is, so that naming it cannot move the root to its target.
fn resolve(path: &Path) -> Result<PathBuf> {
    let resolved = path.canonicalize().and_then(|real| {
        match (
            real.is_dir(),
            std::path::absolute(path)?.parent(),
            path.file_name(),
        ) {
            (false, Some(folder), Some(file)) => Ok(folder.canonicalize()?.join(file)),
            _ => Ok(real),
        }
    });
    resolved.map_err(|cause| Error::io(path.display(), &cause))
}

fn shared_root(paths: &[PathBuf], here: &Path) -> Result<PathBuf> {
    let mut folders: Vec<&Path> = (paths.iter())
        .map(|path| path.parent().filter(|_| !path.is_dir()).unwrap_or(path))
        .collect();
    folders.sort();
    folders.dedup();
    let roots: Vec<PathBuf> = folders.into_iter().map(root_of).collect();
    let holds_all = |folder: &&Path| roots.iter().all(|root| root.starts_with(folder));
    let common = roots[0].ancestors().find(holds_all).unwrap_or(&roots[0]);
    match marked_root(common) {
        Some(root) => Ok(root.to_owned()),
        None if common == roots[0] || common.starts_with(here) => Ok(common.to_owned()),
        None if roots.iter().all(|root| root.parent() == Some(common)) => Ok(common.to_owned()),
        None => Err(Error::new(
            "the paths lie in different trees; run once for each, or name their root with --root",
        )),
    }
}

pub fn root_of(folder: &Path) -> PathBuf {
    marked_root(folder).unwrap_or(folder).to_owned()
}

/// The nearest kernel tree, Cargo workspace or git checkout. As for Cargo, a package that is in
/// no workspace is one by itself.
fn marked_root(start: &Path) -> Option<&Path> {
    let mut package: Option<&Path> = None;
    for folder in start.ancestors() {
        if let Some(manifest) = manifest_in(folder) {
            match manifest.get("workspace") {
                Some(workspace) => {
                    let outsider = package.filter(|package| excludes(workspace, folder, package));
                    return outsider.or(Some(folder));
                }
                None => package = package.or(Some(folder)),
            }
        }
        if is_kernel(folder) || folder.join(".git").exists() {
            return package.or(Some(folder));
        }
    }
    package
}

fn manifest_in(folder: &Path) -> Option<toml::Table> {
    let bytes = files::read(&folder.join("Cargo.toml")).ok()?;
    Some(encoding::decode(&bytes).parse().unwrap_or_default())
}

fn excludes(workspace: &toml::Value, folder: &Path, package: &Path) -> bool {
    let excluded = workspace.get("exclude").and_then(toml::Value::as_array);
    (excluded.into_iter().flatten())
        .filter_map(toml::Value::as_str)
        .any(|path| package.starts_with(folder.join(path)))
}

/// What the top of a Linux source tree has.
pub const KERNEL_MARKS: [&str; 3] = ["Kbuild", "Kconfig", "include/linux"];

fn is_kernel(folder: &Path) -> bool {
    KERNEL_MARKS.iter().all(|path| folder.join(path).exists())
}
