//! A reference count that saturates, after the Linux kernel's `refcount_t`.
//!
//! An overflow, an underflow or an increment on 0 pins the count at a value from which it never
//! reaches 0, so that the object is leaked and not freed while in use. Debug builds also panic.

// A crate needs only some of the operations, and which ones may depend on its features.
#![allow(dead_code)]

use core::fmt;
use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use super::AtomicUsize;

/// The highest count.
const MAX: usize = usize::MAX / 2;

/// Halfway between `MAX` and wrapping, so that racing updates can carry it to neither.
const SATURATED: usize = MAX + MAX / 2;

/// An atomic reference count, with the layout of the atomic integer that it wraps.
#[repr(transparent)]
pub(crate) struct Refcount(AtomicUsize);

impl Refcount {
    /// A count of `count` references.
    #[inline]
    pub(crate) const fn new(count: usize) -> Self {
        Self(AtomicUsize::new(clamp(count)))
    }

    /// Replaces the count. `Relaxed`.
    #[inline]
    pub(crate) fn set(&self, count: usize) {
        self.0.store(clamp(count), Relaxed);
    }

    /// Replaces the count. `Release`.
    #[inline]
    pub(crate) fn set_release(&self, count: usize) {
        self.0.store(clamp(count), Release);
    }

    /// The count. `Relaxed`, so a result of 1 does not permit a write to the object.
    #[inline]
    pub(crate) fn read(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// The count. `Acquire`, so after a result of 1 the former owners are done with the object.
    #[inline]
    pub(crate) fn read_acquire(&self) -> usize {
        self.0.load(Acquire)
    }

    /// Takes another reference; the caller must hold one. `Relaxed`.
    #[inline]
    pub(crate) fn inc(&self) {
        let old = self.0.fetch_add(1, Relaxed);
        if !(1..MAX).contains(&old) {
            self.saturate(old);
        }
    }

    /// Takes `amount` more references; the caller must hold one. `Relaxed`.
    #[inline]
    pub(crate) fn add(&self, amount: usize) {
        if !self.add_not_zero(amount) {
            self.saturate(0);
        }
    }

    /// Takes a reference unless the count is 0, and says whether it did. `Relaxed`.
    #[inline]
    #[must_use]
    pub(crate) fn inc_not_zero(&self) -> bool {
        self.add_unless_zero(1, Relaxed)
    }

    /// As `inc_not_zero`, but `Acquire`.
    #[inline]
    #[must_use]
    pub(crate) fn inc_not_zero_acquire(&self) -> bool {
        self.add_unless_zero(1, Acquire)
    }

    /// Takes `amount` references unless the count is 0, and says whether it did. `Relaxed`.
    #[inline]
    #[must_use]
    pub(crate) fn add_not_zero(&self, amount: usize) -> bool {
        self.add_unless_zero(amount, Relaxed)
    }

    /// As `add_not_zero`, but `Acquire`.
    #[inline]
    #[must_use]
    pub(crate) fn add_not_zero_acquire(&self, amount: usize) -> bool {
        self.add_unless_zero(amount, Acquire)
    }

    /// Drops a reference that must not be the last. `Release`.
    #[inline]
    pub(crate) fn dec(&self) {
        let old = self.0.fetch_sub(1, Release);
        if !(2..=MAX).contains(&old) {
            self.saturate(old);
        }
    }

    /// Drops a reference, and says whether it was the last. `Release`, and `Acquire` if it was.
    #[inline]
    #[must_use]
    pub(crate) fn dec_and_test(&self) -> bool {
        let old = self.0.fetch_sub(1, Release);
        if (2..=MAX).contains(&old) {
            // Another thread may have freed `self` by now.
            return false;
        }
        if old != 1 {
            self.saturate(old);
            return false;
        }
        self.acquire();
        true
    }

    /// As `dec_and_test`, for `amount` references.
    #[inline]
    #[must_use]
    pub(crate) fn sub_and_test(&self, amount: usize) -> bool {
        let subtract = |old| {
            if old <= MAX && (0..=old).contains(&amount) {
                Some(old - amount)
            } else {
                Some(SATURATED)
            }
        };
        let was_last = self.update(Release, Relaxed, subtract) == Some(0);
        if was_last {
            self.acquire();
        }
        was_last
    }

    /// Drops a reference only if it is the last, and says whether it did. `AcqRel` if it did.
    #[inline]
    #[must_use]
    pub(crate) fn dec_if_one(&self) -> bool {
        let was_last = self.0.compare_exchange(1, 0, Release, Relaxed).is_ok();
        if was_last {
            self.acquire();
        }
        was_last
    }

    /// Drops a reference unless it is the last, and says whether it did. `Release` if it did.
    #[inline]
    #[must_use]
    pub(crate) fn dec_not_one(&self) -> bool {
        let subtract = |old| match old {
            1 => None,
            2..=MAX => Some(old - 1),
            _ => Some(SATURATED),
        };
        self.update(Release, Relaxed, subtract).is_some()
    }

    /// Adds `amount` unless the count is 0.
    #[inline]
    fn add_unless_zero(&self, amount: usize, order: Ordering) -> bool {
        let add = |old: usize| match old {
            0 => None,
            _ => Some(clamp(old.saturating_add(clamp(amount)))),
        };
        self.update(order, order, add).is_some()
    }

    /// Stores and returns what `step` makes of the count, unless that is `None`.
    #[inline]
    fn update<F>(&self, store: Ordering, load: Ordering, step: F) -> Option<usize>
    where
        F: Fn(usize) -> Option<usize>,
    {
        let mut old = self.0.load(load);
        loop {
            let new = step(old)?;
            if new == SATURATED {
                self.saturate(old);
                return Some(new);
            }
            match self.0.compare_exchange_weak(old, new, store, load) {
                Ok(_) => return Some(new),
                Err(current) => old = current,
            }
        }
    }

    /// Pairs with every earlier `Release` decrement. Thread sanitizers would not see a fence.
    #[inline]
    fn acquire(&self) {
        let _ = self.0.load(Acquire);
    }

    /// Pins the count. Only the first fault panics, so that drops during unwinding do not abort.
    #[cold]
    fn saturate(&self, old: usize) {
        self.0.store(SATURATED, Relaxed);
        debug_assert!(clamp(old) == SATURATED, "refcount saturated at {}", old);
    }
}

/// `count`, or `SATURATED` if it is out of range.
#[inline]
const fn clamp(count: usize) -> usize {
    match count {
        0..=MAX => count,
        _ => SATURATED,
    }
}

impl fmt::Debug for Refcount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.read(), f)
    }
}
