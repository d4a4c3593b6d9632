//! Which lines a change adds or edits.

use super::{Checkout, EntryKind};
use crate::error::{Error, Result};
use crate::files::{self, FileKind, name};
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
    pub fn changed_files(
        &self,
        baseline: &Baseline,
        warnings: &mut Vec<String>,
    ) -> Result<BTreeMap<String, ChangedFile>> {
        let mut files = match baseline {
            Baseline::Staged => self.compare(true, None)?,
            Baseline::Since(revision) => {
                self.compare(false, Some(&self.fork_point(revision, warnings)?))?
            }
        };
        if let (Baseline::Staged, false) = (baseline, files.is_empty()) {
            self.discount_merged_lines(&mut files)?;
        }
        files.retain(|_, file| file.is_new.contains(&true));
        Ok(files)
    }

    /// A merge commit does not add the lines that its other parent already has.
    fn discount_merged_lines(&self, files: &mut BTreeMap<String, ChangedFile>) -> Result<()> {
        let Some(parent) = self.commit("MERGE_HEAD")? else {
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

    /// Where HEAD left `revision`.
    fn fork_point(&self, revision: &str, warnings: &mut Vec<String>) -> Result<String> {
        let commit = self.named_commit(revision)?;
        if let Some(shared) = self.answer(&["merge-base", &commit, "HEAD"])? {
            return Ok(shared);
        }
        let why = match self
            .line(&["rev-parse", "--is-shallow-repository"])?
            .as_str()
        {
            "true" => {
                "this shallow clone lacks the history that they share (`git fetch --unshallow` gets it)"
            }
            _ => "they share no history",
        };
        warnings.push(format!(
            "every difference from {revision} counts as a change of HEAD, since {why}"
        ));
        Ok(commit)
    }

    fn compare(&self, staged: bool, base: Option<&str>) -> Result<BTreeMap<String, ChangedFile>> {
        let objects = self.objects();
        let compare = |difference: Difference| {
            let Difference {
                path,
                kind,
                old_object,
                new_object,
            } = difference;
            let old = old_object.map(|it| objects.read(&it)).transpose()?;
            let content = match staged {
                true => objects.read(&new_object)?,
                // A file outside a sparse checkout differs only by its commits.
                false
                    if !self
                        .top
                        .join(name::to_path(&self.path_from_top(&path)))
                        .exists() =>
                {
                    objects.read(&new_object)?
                }
                false => self.working_content(&path)?,
            };
            let is_new = new_lines(&old.unwrap_or_default(), &content);
            Ok((
                path,
                ChangedFile {
                    kind,
                    content,
                    is_new,
                },
            ))
        };
        let files: Vec<Result<_>> = self
            .differences(staged, base)?
            .into_par_iter()
            .map(compare)
            .collect();
        files.into_iter().collect()
    }

    pub fn working_content(&self, path: &str) -> Result<Vec<u8>> {
        files::read(&self.top.join(name::to_path(&self.path_from_top(path))))
            .map_err(|cause| Error::io(path, &cause))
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
