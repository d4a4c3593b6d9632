//! Answers that all threads share.

use rustc_hash::FxHashMap;
use std::hash::Hash;
use std::sync::{Mutex, PoisonError};

pub type Memo<Key, Value> = Mutex<FxHashMap<Key, Value>>;

/// The work is done outside the lock: it may run on the pool, whose other jobs may ask the same.
pub fn remembered<Key: Eq + Hash, Value: Clone>(
    memo: &Memo<Key, Value>,
    key: Key,
    work: impl FnOnce() -> Value,
) -> Value {
    let lock = || memo.lock().unwrap_or_else(PoisonError::into_inner);
    let known = lock().get(&key).cloned();
    known.unwrap_or_else(|| {
        let value = work();
        lock().entry(key).or_insert(value).clone()
    })
}
