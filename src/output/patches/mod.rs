//! `patches`: one mail for each counter, or group of counters, in a folder.

mod body;
mod git_diff;
mod head;
mod mail;
mod maintainers;
mod prefix;
mod recipients;
mod series;
mod subject;

pub use maintainers::Maintainers;
pub use series::{Mail, Series, Settings, compose};

use super::terminal;
use crate::error::{Error, Result};
use crate::files;
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Writes the mails and returns their paths. As with `git format-patch`, a file of the same name
/// is replaced; but no mail appears until all are written, and no link is followed.
pub fn write(folder: &Path, mails: &[Mail]) -> Result<Vec<PathBuf>> {
    let failed = |path: &Path, cause| Error::io(path.display(), &cause);
    fs::create_dir_all(folder).map_err(|cause| failed(folder, cause))?;
    let paths: Vec<PathBuf> = mails.iter().map(|mail| folder.join(&mail.path)).collect();
    let stage = |(mail, path): (&Mail, &PathBuf)| {
        files::write_temporary(folder, &mail.content, 0o666).map_err(|cause| failed(path, cause))
    };
    let staged: Vec<Result<_>> = mails.par_iter().zip(&paths).map(stage).collect();
    let staged = staged.into_iter().collect::<Result<Vec<_>>>()?;
    let folders: BTreeSet<&Path> = paths.iter().filter_map(|it| it.parent()).collect();
    for folder in &folders {
        fs::create_dir_all(folder).map_err(|cause| failed(folder, cause))?;
    }
    for (file, path) in staged.into_iter().zip(&paths) {
        file.persist(path)
            .map_err(|failure| failed(path, failure.error))?;
    }
    let own: BTreeSet<&PathBuf> = paths.iter().collect();
    for folder in folders {
        let mut present = fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|it| it.path());
        if present.any(|it| it.extension().is_some_and(|it| it == "patch") && !own.contains(&it)) {
            let folder = folder.display();
            terminal::warn(format!(
                "{folder} also holds patches that are not of this series"
            ));
        }
    }
    Ok(paths)
}
