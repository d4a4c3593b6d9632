//! Converting counters one after another, for a series of patches.

use super::inventory::Inventory;
use crate::error::Result;
use crate::model::{Counter, FileChange};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

impl Inventory {
    /// For each group, the changes that convert it in a tree where those before it already are.
    pub fn series(&self, groups: &[Vec<&Counter>]) -> Result<Vec<Vec<FileChange>>> {
        let files_of = |index: usize| -> BTreeSet<&String> {
            groups[index]
                .iter()
                .flat_map(|it| it.planned_files())
                .collect()
        };
        let mut groups_in: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
        for index in 0..groups.len() {
            for file in files_of(index) {
                groups_in.entry(file).or_default().push(index);
            }
        }
        let so_far = |index: usize| {
            let files = files_of(index);
            let sharing = files.iter().flat_map(|file| &groups_in[file.as_str()]);
            let up_to_here: BTreeSet<usize> =
                sharing.copied().filter(|&other| other <= index).collect();
            let counters: Vec<&Counter> = up_to_here
                .into_iter()
                .flat_map(|other| &groups[other])
                .copied()
                .collect();
            let mut changes = self.changes(&counters)?;
            changes.retain(|change| files.contains(&change.path));
            Ok(changes)
        };
        let steps: Vec<Result<Vec<FileChange>>> =
            (0..groups.len()).into_par_iter().map(so_far).collect();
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
