//! Converting counters one after another, for a series of patches.

use super::Findings;
use crate::error::Result;
use crate::model::{Counter, FileChange};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

impl Findings {
    /// For each counter, the changes that convert it in a tree where those before it already are.
    pub fn series(&self, chosen: &[&Counter]) -> Result<Vec<Vec<FileChange>>> {
        let mut counters_in: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
        for (index, counter) in chosen.iter().enumerate() {
            for file in counter.planned_files() {
                counters_in.entry(file).or_default().push(index);
            }
        }
        let so_far = |index: usize| {
            let files = chosen[index].planned_files();
            let sharing = files.iter().flat_map(|file| &counters_in[file.as_str()]);
            let up_to_here: BTreeSet<usize> =
                sharing.copied().filter(|&other| other <= index).collect();
            let counters: Vec<&Counter> =
                up_to_here.into_iter().map(|other| chosen[other]).collect();
            let mut changes = self.changes(&counters)?;
            changes.retain(|change| files.contains(&change.path));
            Ok(changes)
        };
        let steps: Vec<Result<Vec<FileChange>>> =
            (0..chosen.len()).into_par_iter().map(so_far).collect();
        let mut steps = steps.into_iter().collect::<Result<Vec<_>>>()?;

        let mut latest: FxHashMap<String, Vec<u8>> = FxHashMap::default();
        for changes in &mut steps {
            for change in changes.iter_mut() {
                let earlier = latest.insert(change.path.clone(), change.after.clone());
                change.before = earlier.or(change.before.take());
            }
            changes.retain(|change| change.before.as_ref() != Some(&change.after));
        }
        Ok(steps)
    }
}
