//! Which files may hold a word.

use super::words::WordFilter;
use super::{FileId, Index, SCRATCH, WordHash};
use crate::c::memo::remembered;
use crate::tree::Tree;
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

/// In a module with no more files than this, each is taken to see every header.
const SMALL_MODULE: usize = 400;

impl Index<'_> {
    /// Never false for a word that the file's code holds.
    #[inline]
    pub fn may_hold(&self, file: FileId, word: WordHash) -> bool {
        match self.words[file as usize].get() {
            Some(words) => words.may_hold(word),
            None => self.file(file).length > 0,
        }
    }

    /// Those of `files` that may hold a word, in order.
    pub fn holding(
        &self,
        tree: &Tree,
        word: &str,
        files: impl Iterator<Item = FileId>,
    ) -> Vec<FileId> {
        let (hash, mut found) = (WordHash::of(word), Vec::new());
        files
            .filter(|&file| self.may_hold(file, hash))
            .for_each(|file| found.push(file));
        if !self.is_wide {
            self.prepare(tree, &found);
            found.retain(|&file| self.may_hold(file, hash));
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The same for files that are in order already, and may be most of the tree.
    pub fn holding_in(&self, tree: &Tree, word: &str, files: &[FileId]) -> Vec<FileId> {
        const MANY: usize = 3000;
        if !self.is_wide || files.len() < MANY {
            return self.holding(tree, word, files.iter().copied());
        }
        let all = self.all_holding(word);
        let found = all.iter().filter(|file| files.binary_search(file).is_ok());
        found.copied().collect()
    }

    /// In order. Needs every file to have its filter.
    fn all_holding(&self, word: &str) -> Arc<[FileId]> {
        let hash = WordHash::of(word);
        remembered(&self.holders, hash, || {
            let mut found = Vec::new();
            (self.blocks.iter()).for_each(|block| block.add_holding(hash, &mut found));
            found.sort_unstable();
            found.into()
        })
    }

    /// The files that see `definer` only because their includer has included it before them, in
    /// order. None is sought for a kernel's central headers, or among its shared ones.
    pub fn leaning_on(&self, definer: FileId) -> Arc<[FileId]> {
        let includes = &self.includes;
        remembered(&self.leaning, definer, || {
            if includes.is_central(definer) {
                return Arc::default();
            }
            let audience = includes.audience(definer);
            let may_lean = |&file: &FileId| {
                let area = self.areas[file as usize];
                !(area.is_read_only
                    || (self.is_kernel && area.is_shared_header)
                    || audience.contains(file))
            };
            // A module's build may include any header by a flag or a macro.
            let all = (0..self.files.len() as FileId).filter(may_lean);
            let is_module_header = !self.is_kernel
                && !self.areas[definer as usize].is_dot_c
                && !self.areas[definer as usize].is_read_only;
            if is_module_header && all.clone().nth(SMALL_MODULE).is_none() {
                return all.collect();
            }
            let later = |file| {
                let all = includes.direct(file).iter().copied();
                all.skip_while(move |&it| file != definer && !audience.contains(it))
            };
            let mut pending: Vec<FileId> =
                audience.files().flat_map(later).filter(may_lean).collect();
            let mut found = BTreeSet::new();
            while let Some(file) = pending.pop() {
                if found.insert(file) {
                    pending.extend(includes.direct(file).iter().copied().filter(may_lean));
                }
            }
            found.into_iter().collect()
        })
    }

    /// Whether `user` is, includes or leans on `definer`.
    pub fn is_reader(&self, user: FileId, definer: FileId) -> bool {
        self.includes.audience(definer).contains(user)
            || self.leaning_on(definer).binary_search(&user).is_ok()
    }

    /// Those of `others`, and of the files that are, include or lean on one of `definers`, that may
    /// hold a word, in order.
    pub fn holding_among_readers(
        &self,
        tree: &Tree,
        word: &str,
        definers: &[FileId],
        others: impl Iterator<Item = FileId>,
    ) -> Vec<FileId> {
        const FEW: usize = 300;
        let includes = &self.includes;
        let others = others.chain(definers.iter().flat_map(|&it| self.leaning_on(it).to_vec()));
        // Most of a kernel includes a central header, so it is quicker to start from the word.
        if self.is_wide && definers.iter().any(|&it| includes.is_central(it)) {
            let all = self.all_holding(word);
            if all.len() > FEW {
                definers.iter().for_each(|&it| _ = includes.audience(it));
            }
            let is_reader = |&file: &FileId| definers.iter().any(|&it| includes.sees(file, it));
            let mut found: Vec<FileId> = all.iter().copied().filter(is_reader).collect();
            found.extend(others.filter(|file| all.binary_search(file).is_ok()));
            found.sort();
            found.dedup();
            return found;
        }
        let readers = definers
            .iter()
            .flat_map(|&it| includes.audience(it).files());
        self.holding(tree, word, readers.chain(others))
    }

    /// Builds the word filters of files that are about to be searched.
    pub fn prepare(&self, tree: &Tree, files: &[FileId]) {
        const FEW: usize = 64;
        if self.is_wide || files.len() <= FEW {
            return;
        }
        let missing = files
            .par_iter()
            .copied()
            .filter(|&file| self.words[file as usize].get().is_none());
        missing.for_each(|file| {
            let indexed = self.file(file);
            SCRATCH.with_borrow_mut(|(text, _)| {
                // A file that has changed gets no filter; the search that reads it will say so.
                if tree.read_into(file as usize, text).is_ok() && text.len() == indexed.length {
                    let code: Vec<Range<usize>> = indexed
                        .items
                        .iter()
                        .chain(&indexed.macros)
                        .map(|span| span.range())
                        .collect();
                    self.words[file as usize].get_or_init(|| WordFilter::new(text, &code));
                }
            });
        });
    }
}
