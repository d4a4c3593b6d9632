//! The `Refcount` module that converted crates receive: what each operation does to the count.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;

#[path = "../rules/refcount.rs"]
mod refcount;

use refcount::Refcount;

const MAX: usize = usize::MAX / 2;

/// Runs a faulty operation, which must be loud in a debug build and pin the count in any.
#[track_caller]
fn assert_saturates(start: usize, operation: impl Fn(&Refcount) -> bool) {
    let count = Refcount::new(start);
    let was_last = catch_unwind(AssertUnwindSafe(|| operation(&count))).ok();
    assert_eq!(was_last, (!cfg!(debug_assertions)).then_some(false));
    assert_pinned(&count);
}

/// A pinned count stays where it is, says nothing more, and never lets the object be freed.
#[track_caller]
fn assert_pinned(count: &Refcount) {
    let pinned = count.read();
    assert!(pinned > MAX);
    count.inc();
    count.add(MAX);
    count.dec();
    assert!(count.inc_not_zero() && count.add_not_zero(usize::MAX) && count.dec_not_one());
    assert!(!count.dec_and_test() && !count.sub_and_test(pinned) && !count.dec_if_one());
    assert_eq!(count.read(), pinned);
}

fn never_last(operation: impl Fn(&Refcount)) -> impl Fn(&Refcount) -> bool {
    move |count| {
        operation(count);
        false
    }
}

#[test]
fn only_the_last_put_is_the_last() {
    let count = Refcount::new(1);
    count.inc();
    count.add(4);
    count.dec();
    assert!(!count.sub_and_test(2) && !count.dec_and_test() && !count.dec_if_one());
    assert!(count.dec_not_one() && !count.dec_not_one());
    assert_eq!((count.read(), count.read_acquire()), (1, 1));
    assert!(count.dec_and_test());
    count.set(3);
    assert!(count.sub_and_test(3));
    count.set_release(1);
    assert!(count.dec_if_one());
    assert_eq!(count.read(), 0);
}

#[test]
fn a_try_get_leaves_zero_alone() {
    let count = Refcount::new(0);
    assert!(!count.inc_not_zero() && !count.inc_not_zero_acquire());
    assert!(!count.add_not_zero(2) && !count.add_not_zero_acquire(2));
    assert_eq!(count.read(), 0);
    count.set(1);
    assert!(count.inc_not_zero() && count.inc_not_zero_acquire());
    assert!(count.add_not_zero(2) && count.add_not_zero_acquire(3));
    assert_eq!(count.read(), 8);
}

#[test]
fn the_highest_count_is_still_a_count() {
    let count = Refcount::new(MAX - 1);
    count.inc();
    assert!(!count.dec_and_test() && count.inc_not_zero());
    assert!(!count.sub_and_test(2));
    assert_eq!(count.read(), MAX - 2);
}

#[test]
fn overflow_saturates() {
    assert_saturates(MAX, never_last(Refcount::inc));
    assert_saturates(MAX - 1, never_last(|count| count.add(2)));
    assert_saturates(2, never_last(|count| count.add(usize::MAX)));
    assert_saturates(MAX, |count| !count.inc_not_zero());
}

#[test]
fn an_increment_on_zero_saturates() {
    assert_saturates(0, never_last(Refcount::inc));
    assert_saturates(0, never_last(|count| count.add(2)));
}

#[test]
fn underflow_saturates() {
    assert_saturates(0, Refcount::dec_and_test);
    assert_saturates(2, |count| count.sub_and_test(3));
    assert_saturates(2, |count| count.sub_and_test(usize::MAX));
    assert_saturates(0, |count| !count.dec_not_one());
    assert_saturates(1, never_last(Refcount::dec));
}

#[test]
fn a_value_out_of_range_is_saturated_from_the_start() {
    let count = Refcount::new(usize::MAX);
    assert_pinned(&count);
    count.set(MAX + 1);
    assert_pinned(&count);
}

#[test]
fn it_can_stand_where_the_atomic_stood() {
    static COUNT: Refcount = Refcount::new(3);
    assert_eq!(format!("{COUNT:?}"), format!("{:?}", AtomicUsize::new(3)));
    assert_eq!(Refcount::default().read(), 0);
    assert_eq!(size_of::<Refcount>(), size_of::<AtomicUsize>());
    assert_eq!(align_of::<Refcount>(), align_of::<AtomicUsize>());
}
