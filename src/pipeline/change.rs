//! Narrowing the counters to those whose lines a change adds or edits.

use crate::error::Result;
use crate::files::{FileKind, encoding::Wide, name};
use crate::git::{Baseline, ChangedFile, Checkout};
use crate::lines;
use crate::model::{Counter, LineIndex, Location};
use crate::rules::Table;
use crate::text::some_of;
use std::collections::BTreeMap;

/// The changed files in which a counter might be touched.
pub struct Change {
    files: BTreeMap<String, ChangedFile>,
    /// How it may differ from the change that the user has in mind.
    pub warnings: Vec<String>,
}

impl Change {
    /// Reads only the changed files at `paths`. For an `audit`, any line may be part of a fault.
    pub fn of(
        checkout: &Checkout,
        baseline: &Baseline,
        paths: &[String],
        rules: &Table,
        audit: bool,
    ) -> Result<Self> {
        let is_wanted = |path: &str| {
            paths
                .iter()
                .any(|folder| name::below(path, folder).is_some())
        };
        let matters = |file: &ChangedFile| audit || may_touch_counters(file, rules);
        let mut warnings = Vec::new();
        let mut files = checkout.changed_files(baseline, &mut warnings)?;
        files.retain(|path, file| is_wanted(path) && matters(file));
        if let Baseline::Since(_) = baseline {
            let as_added = |path: &str| {
                let kind = FileKind::of(path).filter(|&kind| kind != FileKind::Manifest)?;
                let content = checkout.working_content(path).ok()?;
                let is_new = vec![true; lines::split(&content).len()];
                Some(ChangedFile {
                    kind,
                    content,
                    is_new,
                })
            };
            let mut untracked = checkout.untracked_files()?;
            untracked
                .retain(|path| is_wanted(path) && as_added(path).is_some_and(|it| matters(&it)));
            if !untracked.is_empty() {
                warnings.push(format!(
                    "--since leaves out untracked files, here {}; `git add -N` brings them in",
                    some_of(&untracked)
                ));
            }
        }
        Ok(Self { files, warnings })
    }

    pub fn paths(&self) -> Vec<String> {
        self.files.keys().cloned().collect()
    }

    pub fn touches(&self, counter: &Counter) -> bool {
        self.first_touched(counter.places()).is_some()
    }

    pub fn first_touched<'a>(
        &self,
        mut places: impl Iterator<Item = &'a Location>,
    ) -> Option<Location> {
        places.find_map(|at| self.touched(at))
    }

    /// The first line of `at` that is added or edited.
    pub fn touched(&self, at: &Location) -> Option<Location> {
        let file = self.files.get(&at.file)?;
        let is_new = |line: &u32| {
            (line.checked_sub(1)).is_some_and(|it| file.is_new.get(it as usize) == Some(&true))
        };
        let line = (at.line..=at.last_line.max(at.line)).find(is_new)?;
        if line == at.line {
            return Some(Location {
                last_line: line,
                ..at.clone()
            });
        }
        let lines = lines::split(&file.content);
        let (above, own) = (&lines[..line as usize - 1], lines[line as usize - 1]);
        let start = above.iter().map(|it| it.len()).sum::<usize>() + own.len()
            - own.trim_ascii_start().len();
        let span = start..start + own.trim_ascii().len();
        let location = LineIndex::new(&file.content).locate(&at.file, &file.content, span);
        Some(Location {
            line,
            last_line: line,
            ..location
        })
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
