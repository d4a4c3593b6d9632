//! The diff of a mail and its diffstat, as `git format-patch` writes them.

use crate::error::Result;
use crate::git::{Checkout, blob_ids};
use crate::model::FileChange;
use crate::output::diff::{self, FileDiff, quoted};
use crate::output::terminal::Look;
use crate::text::{count, fingerprint};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::path::Path;

const PLAIN_MODE: &str = "100644";

/// As many digits of an object's name as the kernel's documentation asks for.
const ID_DIGITS: usize = 12;

pub struct Differ<'a> {
    /// `git am` takes paths from the top of the checkout.
    checkout: Option<&'a Checkout>,
    modes: BTreeMap<String, String>,
    /// The object name of each content, by its fingerprint.
    ids: FxHashMap<u64, String>,
}

impl<'a> Differ<'a> {
    /// `modes` has the mode of each file in HEAD.
    pub fn new<'c>(
        changes: impl Iterator<Item = &'c FileChange>,
        root: &Path,
        checkout: Option<&'a Checkout>,
        modes: BTreeMap<String, String>,
    ) -> Result<Self> {
        let versions = changes.flat_map(|change| change.before.iter().chain([&change.after]));
        let versions: FxHashMap<u64, &[u8]> =
            versions.map(|it| (fingerprint(it), &it[..])).collect();
        let (keys, contents): (Vec<u64>, Vec<&[u8]>) = versions.into_iter().unzip();
        let ids = blob_ids(checkout.map_or(root, |it| &it.top), &contents)?;
        Ok(Self {
            checkout,
            modes,
            ids: keys.into_iter().zip(ids).collect(),
        })
    }

    fn id(&self, content: &[u8]) -> &str {
        let id = &self.ids[&fingerprint(content)];
        id.get(..ID_DIGITS).unwrap_or(id)
    }

    fn diffs(&self, changes: &[FileChange]) -> (Vec<FileChange>, Vec<FileDiff>) {
        let mut changes = changes.to_vec();
        if let Some(checkout) = self.checkout {
            (changes.iter_mut()).for_each(|it| it.path = checkout.path_from_top(&it.path));
        }
        let diffs = changes
            .iter()
            .map(|it| diff::of_file(it, Look::PLAIN))
            .collect();
        (changes, diffs)
    }

    pub fn stat(&self, changes: &[FileChange]) -> String {
        let (changes, diffs) = self.diffs(changes);
        diffstat(&changes, &diffs)
    }

    /// What follows the message: the separator, the diffstat and the diff.
    pub fn patch(&self, changes: &[FileChange]) -> Vec<u8> {
        let (from_top, diffs) = self.diffs(changes);
        let mut output = format!("---\n{}\n", diffstat(&from_top, &diffs)).into_bytes();
        for ((change, from_top), diff) in changes.iter().zip(&from_top).zip(diffs) {
            let (old, new) = (quoted("a/", &from_top.path), quoted("b/", &from_top.path));
            let after = self.id(&change.after);
            let index = match &change.before {
                Some(before) => {
                    let mode = self
                        .modes
                        .get(&change.path)
                        .map_or(PLAIN_MODE, String::as_str);
                    format!("index {}..{after} {mode}", self.id(before))
                }
                None => format!(
                    "new file mode {PLAIN_MODE}\nindex {}..{after}",
                    "0".repeat(after.len())
                ),
            };
            output.extend(format!("diff --git {old} {new}\n{index}\n").bytes());
            output.extend(diff.text);
        }
        output
    }
}

fn diffstat(changes: &[FileChange], diffs: &[FileDiff]) -> String {
    const LONGEST_BAR: usize = 24;
    let paths: Vec<String> = changes
        .iter()
        .map(|change| quoted("", &change.path))
        .collect();
    let width = paths
        .iter()
        .map(|path| path.chars().count())
        .max()
        .unwrap_or(0);
    let most = diffs
        .iter()
        .map(|diff| diff.added + diff.removed)
        .max()
        .unwrap_or(0);
    let digits = most.to_string().len();
    let bar = |sign: &str, lines: usize| {
        sign.repeat((lines * LONGEST_BAR).div_ceil(most.max(LONGEST_BAR)))
    };
    let mut stat = String::new();
    for (path, FileDiff { added, removed, .. }) in paths.iter().zip(diffs) {
        let (lines, plus, minus) = (added + removed, bar("+", *added), bar("-", *removed));
        stat += &format!(" {path:width$} | {lines:digits$} {plus}{minus}\n");
    }
    format!(
        "{stat} {} changed, {}(+), {}(-)\n",
        count(diffs.len(), "file"),
        count(diffs.iter().map(|diff| diff.added).sum(), "insertion"),
        count(diffs.iter().map(|diff| diff.removed).sum(), "deletion"),
    )
}
