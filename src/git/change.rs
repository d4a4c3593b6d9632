//! Which lines a change adds or edits.

use super::{Checkout, EntryKind};
use crate::error::{Error, Result};
use crate::files::{FileKind, name};
use crate::lines;
use rayon::prelude::*;
use similar::DiffTag;
use std::collections::BTreeMap;

#[derive(Clone)]
pub enum Baseline {
    /// The change is what is staged.
    Staged,
    /// The change leads from where HEAD left this revision to the working tree.
    Since(String),
}

pub struct ChangedFile {
    pub kind: FileKind,
    pub content: Vec<u8>,
    /// For each line of `content`, whether it is added or edited.
    pub is_new: Vec<bool>,
}

/// One source file of `git diff --raw`.
struct Difference {
    path: String,
    kind: FileKind,
    old_object: Option<String>,
    new_object: String,
}

impl Checkout {
    /// The C and Rust files with new lines, by path. Moving a file makes none of its lines new.
    pub fn changed_files(&self, baseline: &Baseline) -> Result<BTreeMap<String, ChangedFile>> {
        let mut files = match baseline {
            Baseline::Staged => self.compare(true, None)?,
            Baseline::Since(revision) => self.compare(false, Some(&self.fork_point(revision)?))?,
        };
        if let (Baseline::Staged, false) = (baseline, files.is_empty()) {
            self.discount_merged_lines(&mut files)?;
        }
        files.retain(|_, file| file.is_new.contains(&true));
        Ok(files)
    }

    /// A merge commit does not add the lines that its other parent already has.
    fn discount_merged_lines(&self, files: &mut BTreeMap<String, ChangedFile>) -> Result<()> {
        let Some(parent) = self.commit("MERGE_HEAD") else {
            return Ok(());
        };
        let theirs = self.compare(true, Some(&parent))?;
        files.retain(|path, file| {
            let Some(theirs) = theirs.get(path) else {
                return false;
            };
            (file.is_new.iter_mut().zip(&theirs.is_new)).for_each(|(ours, theirs)| *ours &= theirs);
            true
        });
        Ok(())
    }

    fn commit(&self, revision: &str) -> Option<String> {
        let commit = format!("{revision}^{{commit}}");
        self.line(&[
            "rev-parse",
            "--verify",
            "--quiet",
            "--end-of-options",
            &commit,
        ])
        .ok()
    }

    fn fork_point(&self, revision: &str) -> Result<String> {
        let commit = self.commit(revision).ok_or_else(|| {
            Error::at(
                revision,
                "git knows no such commit; in a shallow clone, fetch it first",
            )
        })?;
        // A shallow clone may hold both commits and none of their shared history.
        Ok(self
            .line(&["merge-base", &commit, "HEAD"])
            .unwrap_or(commit))
    }

    fn compare(&self, staged: bool, base: Option<&str>) -> Result<BTreeMap<String, ChangedFile>> {
        let differences = self.differences(staged, base)?;
        let objects = differences.iter().flat_map(|difference| {
            let new = staged.then_some(difference.new_object.as_str());
            difference.old_object.as_deref().into_iter().chain(new)
        });
        let mut blobs = self.blobs(objects)?.into_iter();
        let mut versions = Vec::new();
        for difference in differences {
            let old = difference.old_object.as_ref().and_then(|_| blobs.next());
            let new = match staged.then(|| blobs.next()).flatten() {
                Some(blob) => blob,
                None => std::fs::read(
                    self.top
                        .join(name::to_path(&self.path_from_top(&difference.path))),
                )
                .map_err(|cause| Error::io(&difference.path, &cause))?,
            };
            versions.push((difference, old.unwrap_or_default(), new));
        }
        let files =
            versions
                .into_par_iter()
                .map(|(Difference { path, kind, .. }, old, content)| {
                    let is_new = new_lines(&old, &content);
                    (
                        path,
                        ChangedFile {
                            kind,
                            content,
                            is_new,
                        },
                    )
                });
        Ok(files.collect())
    }

    fn differences(&self, staged: bool, base: Option<&str>) -> Result<Vec<Difference>> {
        let mut arguments = vec![
            "diff",
            "--raw",
            "-z",
            "--no-abbrev",
            "-M",
            "--diff-filter=AMRT",
        ];
        arguments.extend(staged.then_some("--cached"));
        arguments.extend(base);
        let listing = self.run_on_root(&arguments)?;
        let listing = name::from_bytes(&listing);
        let mut fields = listing.split('\0');
        let mut differences = Vec::new();
        while let Some(record) = fields.next().and_then(|record| record.strip_prefix(':')) {
            let [old_mode, new_mode, old, new, status] = record.split(' ').collect::<Vec<_>>()[..]
            else {
                return Err(Error::at(
                    "git diff",
                    format!("unexpected output: {record}"),
                ));
            };
            let path = fields.nth(usize::from(status.starts_with('R')));
            let Some(path) = path.and_then(|path| self.in_root(path)) else {
                continue;
            };
            let is_file = |mode| mode != "000000" && EntryKind::of_mode(mode) == EntryKind::File;
            let kind =
                FileKind::of(path).filter(|&kind| kind != FileKind::Manifest && is_file(new_mode));
            differences.extend(kind.map(|kind| Difference {
                path: path.to_owned(),
                kind,
                old_object: is_file(old_mode).then(|| old.to_owned()),
                new_object: new.to_owned(),
            }));
        }
        Ok(differences)
    }
}

/// Line ends are left out, since git may convert them between its store and the working tree.
fn new_lines(old: &[u8], new: &[u8]) -> Vec<bool> {
    let trimmed = |text| -> Vec<&[u8]> {
        lines::split(text)
            .into_iter()
            .map(<[u8]>::trim_ascii_end)
            .collect()
    };
    let (old, new) = (trimmed(old), trimmed(new));
    let mut is_new = vec![false; new.len()];
    for step in lines::compare(&old, &new) {
        is_new[step.new_range()].fill(step.tag() != DiffTag::Equal);
    }
    is_new
}
