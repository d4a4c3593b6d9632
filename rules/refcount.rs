//! A reference count that saturates, after the Linux kernel's `refcount_t`.
//!
//! An overflow pins the count, so the object is leaked and not freed while in use. An increment on
//! 0 or an underflow pins it too, but the object may be gone by then. Debug builds also panic.

use core::sync::atomic::Ordering;

use super::AtomicUsize;

/// The highest count.
const MAX: usize = usize::MAX / 2;

/// Halfway between `MAX` and wrapping, so that racing updates can carry it to neither.
const SATURATED: usize = MAX + MAX / 2;

/// The most references that one call adds or drops. More could unpin a saturated count.
const MAX_STEP: usize = MAX / 8;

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
        self.0.store(clamp(count), Ordering::Relaxed);
    }

    /// Replaces the count. `Release`.
    #[inline]
    pub(crate) fn set_release(&self, count: usize) {
        self.0.store(clamp(count), Ordering::Release);
    }

    /// The count. `Relaxed`, so a result of 1 does not permit a write to the object.
    #[inline]
    pub(crate) fn read(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// The count. `Acquire`, so after a result of 1 the former owners are done with the object.
    #[inline]
    pub(crate) fn read_acquire(&self) -> usize {
        self.0.load(Ordering::Acquire)
    }

    /// Takes another reference; the caller must hold one. `Relaxed`.
    #[inline]
    pub(crate) fn inc(&self) {
        let old = self.0.fetch_add(1, Ordering::Relaxed);
        if !(1..MAX).contains(&old) {
            self.saturate(old);
        }
    }

    /// Takes `amount` more references; the caller must hold one. `Relaxed`.
    #[inline]
    pub(crate) fn add(&self, amount: usize) {
        if !(0..=MAX_STEP).contains(&amount) {
            return self.saturate(self.0.load(Ordering::Relaxed));
        }
        let old = self.0.fetch_add(amount, Ordering::Relaxed);
        if !(1..=MAX - amount).contains(&old) {
            self.saturate(old);
        }
    }

    /// Takes a reference unless the count is 0, and says whether it did. `Relaxed`.
    #[inline]
    #[must_use]
    pub(crate) fn inc_not_zero(&self) -> bool {
        self.add_if_live(1, Ordering::Relaxed)
    }

    /// Takes a reference unless the count is 0, and says whether it did. `Acquire`.
    #[inline]
    #[must_use]
    pub(crate) fn inc_not_zero_acquire(&self) -> bool {
        self.add_if_live(1, Ordering::Acquire)
    }

    /// Takes `amount` references unless the count is 0, and says whether it did. `Relaxed`.
    #[inline]
    #[must_use]
    pub(crate) fn add_not_zero(&self, amount: usize) -> bool {
        self.add_if_live(clamp(amount), Ordering::Relaxed)
    }

    /// Takes `amount` references unless the count is 0, and says whether it did. `Acquire`.
    #[inline]
    #[must_use]
    pub(crate) fn add_not_zero_acquire(&self, amount: usize) -> bool {
        self.add_if_live(clamp(amount), Ordering::Acquire)
    }

    /// Drops a reference that must not be the last. `Release`.
    #[inline]
    pub(crate) fn dec(&self) {
        let old = self.0.fetch_sub(1, Ordering::Release);
        if !(2..=MAX).contains(&old) {
            self.saturate(old);
        }
    }

    /// Drops a reference, and says whether it was the last. `Release`, and `Acquire` if it was.
    #[inline]
    #[must_use]
    pub(crate) fn dec_and_test(&self) -> bool {
        let old = self.0.fetch_sub(1, Ordering::Release);
        if (2..=MAX).contains(&old) {
            // Another thread may have freed `self` by now.
            return false;
        }
        if old != 1 {
            self.saturate(old);
            return false;
        }
        // Pairs with every earlier decrement. Thread sanitizers would not see a fence.
        self.0.load(Ordering::Acquire);
        true
    }

    /// Drops `amount` references, and says whether they were the last. `Release`, and `Acquire` if
    /// they were.
    #[inline]
    #[must_use]
    pub(crate) fn sub_and_test(&self, amount: usize) -> bool {
        if !(0..=MAX_STEP).contains(&amount) {
            self.saturate(self.0.load(Ordering::Relaxed));
            return false;
        }
        let old = self.0.fetch_sub(amount, Ordering::Release);
        if old == amount {
            // Pairs with every earlier decrement. Thread sanitizers would not see a fence.
            self.0.load(Ordering::Acquire);
        } else if !(amount..=MAX).contains(&old) {
            self.saturate(old);
        }
        old == amount
    }

    /// Drops a reference only if it is the last, and says whether it did. `AcqRel` if it did.
    #[inline]
    #[must_use]
    pub(crate) fn dec_if_one(&self) -> bool {
        let (success, failure) = (Ordering::AcqRel, Ordering::Relaxed);
        self.0.compare_exchange(1, 0, success, failure).is_ok()
    }

    /// Drops a reference unless it is the last, and says whether it did. `Release` if it did.
    #[inline]
    #[must_use]
    pub(crate) fn dec_not_one(&self) -> bool {
        let (success, failure) = (Ordering::Release, Ordering::Relaxed);
        let mut old = self.0.load(failure);
        while (2..=MAX).contains(&old) {
            match self.0.compare_exchange_weak(old, old - 1, success, failure) {
                Ok(_) => return true,
                Err(current) => old = current,
            }
        }
        if old != 1 {
            self.saturate(old);
        }
        old != 1
    }

    #[inline]
    fn add_if_live(&self, amount: usize, order: Ordering) -> bool {
        let mut old = self.0.load(order);
        while old != 0 {
            let new = clamp(clamp(old).saturating_add(amount));
            if new == SATURATED {
                self.saturate(old);
                return true;
            }
            match self.0.compare_exchange_weak(old, new, order, order) {
                Ok(_) => return true,
                Err(current) => old = current,
            }
        }
        false
    }

    /// Pins the count. Only the first fault panics, so that drops during unwinding do not abort.
    #[cold]
    fn saturate(&self, old: usize) {
        self.0.store(SATURATED, Ordering::Relaxed);
        debug_assert_eq!(clamp(old), SATURATED, "refcount saturated");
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

impl core::fmt::Debug for Refcount {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        core::fmt::Debug::fmt(&self.0.load(Ordering::Relaxed), f)
    }
}

/// A count of 0, which must be set before it is used.
impl Default for Refcount {
    fn default() -> Self {
        Self::new(0)
    }
}
