//! Narrowing the counters to those whose lines a change adds or edits.

use super::Project;
use crate::error::{Error, Result};
use crate::files::{FileKind, encoding::Wide, name};
use crate::git::{Baseline, ChangedFile, Checkout};
use crate::lines;
use crate::model::{Counter, Location};
use crate::rules::Table;
use std::collections::BTreeMap;

/// The changed files in which a counter might be touched.
pub struct Change {
    files: BTreeMap<String, ChangedFile>,
}

impl Change {
    /// Reads only the changed files.
    pub fn of(project: &Project, baseline: &Baseline) -> Result<Self> {
        let mut files = project.require_checkout()?.changed_files(baseline)?;
        files.retain(|path, file| {
            let is_wanted =
                (project.place.paths.iter()).any(|folder| name::below(path, folder).is_some());
            is_wanted && may_touch_counters(file, &project.rules)
        });
        Ok(Self { files })
    }

    pub fn paths(&self) -> Vec<String> {
        self.files.keys().cloned().collect()
    }

    pub fn touches(&self, counter: &Counter) -> bool {
        let is_new = |at: &Location| {
            let lines = (at.line as usize).saturating_sub(1)..at.last_line.max(at.line) as usize;
            let flags = self
                .files
                .get(&at.file)
                .and_then(|file| file.is_new.get(lines));
            flags.is_some_and(|flags| flags.contains(&true))
        };
        counter.places().any(is_new)
    }
}

impl Project {
    pub fn require_checkout(&self) -> Result<&Checkout> {
        let root = self.place.root.display();
        (self.checkout.as_ref()).ok_or_else(|| Error::at(root, "not in a git checkout"))
    }
}

fn may_touch_counters(file: &ChangedFile, rules: &Table) -> bool {
    match file.kind {
        // The analysis will say that it had to skip the file.
        _ if Wide::detect(&file.content).is_some() => true,
        FileKind::C => crate::c::may_concern_counters(&edited_statements(file), rules),
        // A Rust site may be a whole loop, so no part of the file can be ruled out.
        FileKind::Rust => crate::rust::may_concern_counters(&file.content, rules),
        FileKind::Manifest => false,
    }
}

/// The new lines, each with the rest of its statement: a call may span several.
fn edited_statements(file: &ChangedFile) -> Vec<u8> {
    let lines: Vec<(&[u8], &bool)> = lines::split(&file.content)
        .into_iter()
        .zip(&file.is_new)
        .collect();
    let statements = lines.split_inclusive(|(line, _)| line.trim_ascii_end().ends_with(b";"));
    let edited = statements.filter(|statement| statement.iter().any(|&(_, &is_new)| is_new));
    edited
        .flatten()
        .flat_map(|&(line, _)| line)
        .copied()
        .collect()
}
