//! Lets a later stage keep a value with a unit, without the parser knowing its type.

use super::Unit;
use std::any::Any;
use std::sync::OnceLock;

/// A list that only grows, with one entry for each type.
#[derive(Default)]
pub(super) struct Cache(OnceLock<Box<Entry<dyn Any + Send + Sync>>>);

struct Entry<T: ?Sized> {
    next: Cache,
    value: T,
}

impl Unit {
    /// The unit's value of type `T`, made on first use. `make` must not ask for the same value.
    pub fn cached<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> &T {
        let mut cache = &self.derived.cache;
        loop {
            let entry = cache.0.get_or_init(|| {
                Box::new(Entry {
                    next: Cache::default(),
                    value: OnceLock::<T>::new(),
                })
            });
            if let Some(slot) = entry.value.downcast_ref::<OnceLock<T>>() {
                return slot.get_or_init(make);
            }
            cache = &entry.next;
        }
    }
}
