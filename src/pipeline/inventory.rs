//! The counters that a search found, and the changes that convert some of them.

use super::audit::Audits;
use super::change::Change;
use crate::error::{Error, Result};
use crate::files::name;
use crate::model::{Analysis, Counter, FileChange, Language, Rewriter, Skipped, Verdict};
use crate::selector;
use crate::tree::KERNEL_FOLDER;
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Inventory {
    /// In the order of their declarations.
    pub counters: Vec<Counter>,
    pub skipped: Vec<Skipped>,
    pub warnings: Vec<String>,
    /// How many C and Rust files were searched.
    pub searched: (usize, usize),
    /// How many counters are left out because the user ignores them, or excludes their files.
    pub ignored: usize,
    pub excluded: usize,
    pub audits: Audits,
    /// If there is one, only the counters that it touches are kept.
    pub change: Option<Change>,
    /// Whether `review` and `manual` were not told apart.
    pub only_convert: bool,
    pub(super) has_kernel: bool,
    /// The `FILE:NAME`s that fit more than one counter.
    pub(super) namesakes: BTreeSet<String>,
    pub(super) rewriters: Vec<(Language, Box<dyn Rewriter>)>,
}

pub fn calls_for_action(counter: &Counter) -> bool {
    match counter.audited {
        true => !counter.hazards.is_empty(),
        false => counter.verdict != Verdict::Other || !counter.faults.is_empty(),
    }
}

impl Inventory {
    /// What a change that can touch no counter leaves.
    pub fn untouched_by(change: Change) -> Self {
        Self {
            change: Some(change),
            ..Self::default()
        }
    }

    /// Returns how many files the analysis read.
    pub(super) fn add(&mut self, language: Language, analysis: Analysis) -> usize {
        self.counters.extend(analysis.counters);
        self.skipped.extend(analysis.skipped);
        self.rewriters.push((language, analysis.rewriter));
        analysis.files_read
    }

    pub(super) fn sort(&mut self) {
        (self.counters).sort_by(|a, b| (&a.declaration, &a.name).cmp(&(&b.declaration, &b.name)));
        self.skipped.sort();
        self.skipped.dedup();
        self.namesakes = selector::namesakes(&self.counters);
    }

    /// A name for `--counter` that picks this counter and no other.
    pub fn unique_name(&self, counter: &Counter) -> String {
        let name = selector::with_file(counter);
        if self.namesakes.contains(&name) {
            format!("{}:{}", counter.declaration, counter.name)
        } else {
            name
        }
    }

    /// The changes that convert exactly `chosen`, sorted by path.
    pub fn changes(&self, chosen: &[&Counter]) -> Result<Vec<FileChange>> {
        let mut changes = Vec::new();
        for (language, rewriter) in &self.rewriters {
            let mut own = chosen.to_vec();
            own.retain(|counter| counter.language == *language);
            if !own.is_empty() {
                changes.extend(rewriter.rewrite(&own)?);
            }
        }
        changes.retain(|change| change.before.as_ref() != Some(&change.after));
        changes.sort_by(|a, b| a.path.cmp(&b.path));
        let in_kernel = |change: &&FileChange| {
            self.has_kernel && name::below(&change.path, KERNEL_FOLDER).is_some()
        };
        match changes.iter().find(in_kernel) {
            Some(change) => Err(Error::at(
                &change.path,
                "no file of --kernel is ever edited",
            )),
            None => Ok(changes),
        }
    }
}
