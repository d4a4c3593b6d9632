//! Remembers which items a name means in a file, since a function names the same few many times.

use super::index::{FileId, Item, Namespace};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use std::hash::BuildHasher;
use std::sync::{Mutex, PoisonError};

pub type Items = SmallVec<[Item; 2]>;

/// A table is emptied at this size, which keeps it in the processor's cache.
const MOST_ANSWERS: usize = 3_500;

type Answers = FxHashMap<(u64, FileId, Namespace), Items>;

/// One table for each thread, so that no lock is ever waited for.
pub struct Lookups(Box<[Padded]>);

#[derive(Default)]
#[repr(align(128))]
struct Padded(Mutex<Answers>);

impl Lookups {
    pub fn new() -> Self {
        Self(
            (0..rayon::current_num_threads())
                .map(|_| Padded::default())
                .collect(),
        )
    }

    pub fn remembered(
        &self,
        (namespace, name, from): (Namespace, &str, FileId),
        find: impl FnOnce() -> Items,
    ) -> Items {
        let table = &self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()].0;
        let lock = || table.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (FxBuildHasher.hash_one(name), from, namespace);
        if let Some(known) = lock().get(&key) {
            return Items::from_slice(known);
        }
        let (found, mut answers) = (find(), lock());
        if answers.len() == MOST_ANSWERS {
            answers.clear();
        }
        answers.insert(key, found.clone());
        found
    }
}
