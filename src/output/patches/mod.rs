//! `patches`: one mail for each counter, in a folder.

mod body;
mod mail;
mod subject;

use super::diff::{self, FileDiff, quoted};
use super::terminal::Look;
use crate::error::{Error, Result};
use crate::git::{Checkout, Identity};
use crate::model::{Counter, FileChange};
use crate::text::{count, printable};
use rayon::prelude::*;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

const LONGEST_SLUG: usize = 52;

pub struct Sender<'a> {
    pub author: Identity,
    pub signoff: Option<Identity>,
    /// The checkout that tracks the root. `git am` takes paths from its top.
    pub checkout: Option<&'a Checkout>,
}

pub struct Patch {
    file_name: String,
    content: Vec<u8>,
}

pub fn compose(counters: &[&Counter], series: Vec<Vec<FileChange>>, sender: &Sender) -> Vec<Patch> {
    let total = counters.len().to_string();
    let patch = |(index, (counter, changes)): (usize, (&&Counter, Vec<FileChange>))| {
        let history = |file: &str| {
            sender
                .checkout
                .map(|it| it.subjects(file))
                .unwrap_or_default()
        };
        let subject = subject::subject(counter, history);
        let (number, digits) = (index + 1, total.len());
        let tag = match counters.len() {
            1 => "PATCH".to_owned(),
            _ => format!("PATCH {number:0digits$}/{total}"),
        };
        let mut message = body::body(counter);
        if let Some(Identity { name, email, .. }) = &sender.signoff {
            message += &format!(
                "\nSigned-off-by: {} <{}>\n",
                printable(name),
                printable(email)
            );
        }
        let content = [message.as_bytes(), &git_diff(changes, sender.checkout)].concat();
        Patch {
            file_name: format!(
                "{number:0width$}-{}.patch",
                slug(&subject),
                width = digits.max(4)
            ),
            content: mail::mail(&sender.author, &tag, &subject, &content),
        }
    };
    counters
        .par_iter()
        .zip(series)
        .enumerate()
        .map(patch)
        .collect()
}

/// What follows the message: the separator, the diffstat and the diff.
fn git_diff(mut changes: Vec<FileChange>, checkout: Option<&Checkout>) -> Vec<u8> {
    if let Some(checkout) = checkout {
        changes
            .iter_mut()
            .for_each(|change| change.path = checkout.path_from_top(&change.path));
    }
    let diffs: Vec<FileDiff> = changes
        .iter()
        .map(|change| diff::of_file(change, Look::PLAIN))
        .collect();
    let mut output = format!("---\n{}\n", diffstat(&changes, &diffs)).into_bytes();
    for (change, diff) in changes.iter().zip(diffs) {
        let (old, new) = (quoted("a/", &change.path), quoted("b/", &change.path));
        let mode = if change.before.is_none() {
            "new file mode 100644\n"
        } else {
            ""
        };
        output.extend(format!("diff --git {old} {new}\n{mode}").bytes());
        output.extend(diff.text);
    }
    output.extend(format!("-- \nrefshift {}\n\n", env!("CARGO_PKG_VERSION")).bytes());
    output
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

fn slug(subject: &str) -> String {
    let words = subject.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '.');
    let mut slug = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("-");
    slug.truncate(LONGEST_SLUG);
    slug.trim_end_matches(['-', '.']).to_owned()
}

/// Writes the series and returns its paths. As with `git format-patch`, a file of the same name
/// is replaced; but no patch appears until all are written, and no link is followed.
pub fn write(folder: &Path, patches: &[Patch]) -> Result<Vec<PathBuf>> {
    let stage = |patch: &Patch| -> io::Result<tempfile::TempPath> {
        let mut builder = tempfile::Builder::new();
        let mut file = builder
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)?;
        file.as_file_mut().write_all(&patch.content)?;
        Ok(file.into_temp_path())
    };
    let staged = fs::create_dir_all(folder).and_then(|()| patches.iter().map(stage).collect());
    let staged: Vec<_> = staged.map_err(|cause| Error::io(folder.display(), &cause))?;
    let publish = |(patch, file): (&Patch, tempfile::TempPath)| {
        let path = folder.join(&patch.file_name);
        file.persist(&path)
            .map_err(|failure| Error::io(path.display(), &failure.error))?;
        Ok(path)
    };
    patches.iter().zip(staged).map(publish).collect()
}

/// How many patches lie in `folder`, of any series.
pub fn count_in(folder: &Path) -> usize {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(|entry| entry.path().extension().is_some_and(|it| it == "patch"))
        .count()
}
