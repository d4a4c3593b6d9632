//! Fitting a series, which is made from the files on disk, to the commit that `git am` starts from.

use crate::error::Result;
use crate::files::{FileKind, name};
use crate::git::{Checkout, Committed};
use crate::model::{Counter, FileChange};
use crate::output::terminal;
use crate::text::{group_by, some_of};
use memchr::memmem;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Gives `changes` the line ends that git stores, and warns of whatever else sets their files
/// apart from HEAD. Returns the mode of each file there.
pub fn fit(
    mut changes: Vec<&mut FileChange>,
    counters: &[&Counter],
    root: &Path,
    checkout: &Checkout,
) -> Result<BTreeMap<String, String>> {
    let mut originals: BTreeMap<String, Option<Vec<u8>>> = BTreeMap::new();
    for change in &changes {
        originals
            .entry(change.path.clone())
            .or_insert_with(|| change.before.clone());
    }
    let paths: Vec<&str> = originals.keys().map(String::as_str).collect();
    let Some(head) = checkout.committed(&paths)? else {
        terminal::warn(
            "the checkout has no commit yet, so `git am` has nothing to apply the series to",
        );
        return Ok(BTreeMap::new());
    };
    let mut converted: BTreeSet<&str> = (originals.iter())
        .filter(|(path, on_disk)| {
            on_disk
                .as_ref()
                .zip(head.get(*path))
                .is_some_and(|(it, stored)| has_crlf(it) && !has_crlf(&stored.content))
        })
        .map(|(path, _)| path.as_str())
        .collect();
    if !converted.is_empty() {
        // A new file takes its line ends from its neighbours on disk.
        converted.extend(paths.iter().filter(|&&path| originals[path].is_none()));
    }
    for change in changes
        .iter_mut()
        .filter(|it| converted.contains(it.path.as_str()))
    {
        change.before = change.before.as_deref().map(without_crlf);
        change.after = without_crlf(&change.after);
    }
    let obstacles = (originals.iter()).filter_map(|(path, on_disk)| {
        Some((
            obstacle(path, on_disk.as_deref(), head.get(path), root)?,
            path,
        ))
    });
    for same in group_by(obstacles, |(why, _)| why.clone()) {
        let paths: Vec<&String> = same.iter().map(|&(_, path)| path).collect();
        terminal::warn(format!(
            "the series may not apply to HEAD: {}: {}",
            some_of(&paths),
            same[0].0
        ));
    }
    warn_of_other_edits(&paths, counters, checkout)?;
    Ok(head.into_iter().map(|(path, it)| (path, it.mode)).collect())
}

fn has_crlf(text: &[u8]) -> bool {
    memmem::find(text, b"\r\n").is_some()
}

fn without_crlf(text: &[u8]) -> Vec<u8> {
    let is_kept = |&(at, _): &(usize, &u8)| !text[at..].starts_with(b"\r\n");
    text.iter()
        .enumerate()
        .filter(is_kept)
        .map(|(_, &byte)| byte)
        .collect()
}

fn is_same(on_disk: &[u8], stored: &Committed) -> bool {
    on_disk == stored.content || without_crlf(on_disk) == stored.content
}

fn obstacle(
    path: &str,
    on_disk: Option<&[u8]>,
    stored: Option<&Committed>,
    root: &Path,
) -> Option<String> {
    let has_own_history = |folder: &&str| root.join(name::to_path(folder)).join(".git").exists();
    if let Some(submodule) = name::folders(path).filter(has_own_history).last() {
        return Some(format!(
            "in the submodule {submodule}; run `refshift patches` there"
        ));
    }
    let why = match (on_disk, stored) {
        (None, None) => return None,
        (Some(on_disk), Some(stored)) if is_same(on_disk, stored) => return None,
        (Some(_), None) => "not committed yet",
        _ => "changed since HEAD, by uncommitted edits or by a filter in .gitattributes",
    };
    Some(why.to_owned())
}

/// An uncommitted edit may have removed a use. The series would then apply, and leave that use behind.
fn warn_of_other_edits(patched: &[&str], counters: &[&Counter], checkout: &Checkout) -> Result<()> {
    let edited = checkout.uncommitted_files()?;
    let edited = edited.iter().map(String::as_str);
    let edited: Vec<&str> = edited
        .filter(|it| FileKind::of(it).is_some() && !patched.contains(it))
        .collect();
    let members: BTreeSet<&str> = counters
        .iter()
        .filter_map(|it| it.name.rsplit('.').next())
        .collect();
    let mut files = checkout.committed(&edited)?.unwrap_or_default();
    files.retain(|path, stored| {
        members
            .iter()
            .any(|member| memmem::find(&stored.content, member.as_bytes()).is_some())
            && !checkout
                .working_content(path)
                .is_ok_and(|it| is_same(&it, stored))
    });
    if !files.is_empty() {
        let paths: Vec<String> = files.into_keys().collect();
        terminal::warn(format!(
            "the series may miss a use that HEAD has: {}: uncommitted edits",
            some_of(&paths)
        ));
    }
    Ok(())
}
