//! Loom models of the `Refcount` module. Each must pass as the module is, and find a data race
//! when the module's Release or its Acquire is weakened to Relaxed.

use loom::cell::UnsafeCell;
use std::cell::Cell;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};

// A crate gets only the methods that it calls; this is the template with all of them.
#[allow(dead_code)]
#[path = "../rules/refcount.rs"]
mod refcount;

use refcount::Refcount;

thread_local! {
    /// Loom runs all of a model's threads on the thread of its test.
    static WEAKENED: Cell<Option<Ordering>> = const { Cell::new(None) };
}

fn weakened(order: Ordering) -> Ordering {
    match (WEAKENED.get(), order) {
        (Some(Acquire), AcqRel) => Release,
        (Some(Release), AcqRel) => Acquire,
        (Some(weakened), _) if weakened == order => Relaxed,
        _ => order,
    }
}

/// Loom's atomic behind a `const` constructor, with one ordering weakened on request.
struct AtomicUsize(usize, OnceLock<loom::sync::atomic::AtomicUsize>);

impl AtomicUsize {
    const fn new(value: usize) -> Self {
        Self(value, OnceLock::new())
    }

    fn get(&self) -> &loom::sync::atomic::AtomicUsize {
        self.1.get_or_init(|| self.0.into())
    }

    fn load(&self, order: Ordering) -> usize {
        self.get().load(weakened(order))
    }

    fn store(&self, value: usize, order: Ordering) {
        self.get().store(value, weakened(order));
    }

    fn fetch_add(&self, amount: usize, order: Ordering) -> usize {
        self.get().fetch_add(amount, weakened(order))
    }

    fn fetch_sub(&self, amount: usize, order: Ordering) -> usize {
        self.get().fetch_sub(amount, weakened(order))
    }

    fn compare_exchange(
        &self,
        old: usize,
        new: usize,
        store: Ordering,
        load: Ordering,
    ) -> Result<usize, usize> {
        self.get()
            .compare_exchange(old, new, weakened(store), weakened(load))
    }

    fn compare_exchange_weak(
        &self,
        old: usize,
        new: usize,
        store: Ordering,
        load: Ordering,
    ) -> Result<usize, usize> {
        self.compare_exchange(old, new, store, load)
    }
}

struct Object {
    count: Refcount,
    data: UnsafeCell<()>,
}

// SAFETY: nothing is read or written through the cell; loom only records the accesses.
unsafe impl Sync for Object {}

impl Object {
    fn read(&self) {
        self.data.with(|_| ());
    }

    /// Stands for a write by the only owner, or for the free.
    fn write(&self) {
        self.data.with_mut(|_| ());
    }

    fn read_and_drop(&self) {
        self.read();
        if self.count.dec_and_test() {
            self.write();
        }
    }
}

fn model(owners: usize, one: fn(&Object), other: fn(&Object)) {
    loom::model(move || {
        let object = Arc::new(Object {
            count: Refcount::new(owners),
            data: UnsafeCell::new(()),
        });
        // Makes loom's atomic before the threads part.
        assert_eq!(object.count.read(), owners);
        let shared = Arc::clone(&object);
        let thread = loom::thread::spawn(move || other(&shared));
        one(&object);
        thread.join().unwrap();
    });
}

#[track_caller]
fn check(owners: usize, one: fn(&Object), other: fn(&Object)) {
    model(owners, one, other);
    for order in [Release, Acquire] {
        let run = std::thread::spawn(move || {
            WEAKENED.set(Some(order));
            model(owners, one, other);
        });
        let panic = run
            .join()
            .expect_err("the model passes with a weakened ordering");
        let message = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        assert!(
            message.unwrap().contains("Causality violation"),
            "{order:?}: {message:?}"
        );
    }
}

#[test]
fn the_last_drop_comes_after_every_use() {
    check(2, Object::read_and_drop, Object::read_and_drop);
}

#[test]
fn a_drop_of_several_references_does_too() {
    let drop_two = |object: &Object| {
        object.read();
        if object.count.sub_and_test(2) {
            object.write();
        }
    };
    check(4, drop_two, drop_two);
}

#[test]
fn an_upgrade_wins_before_the_free_or_not_at_all() {
    check(1, Object::read_and_drop, |object| {
        if object.count.inc_not_zero() {
            object.read_and_drop();
        }
    });
}

#[test]
fn an_acquiring_upgrade_sees_a_reused_object_whole() {
    let upgrade = |object: &Object| {
        if object.count.inc_not_zero_acquire() {
            object.read();
        }
    };
    check(0, upgrade, |object| {
        object.write();
        object.count.set_release(1);
    });
}

#[test]
fn a_uniqueness_check_permits_a_write() {
    let write_if_unique = |object: &Object| {
        // Loom would otherwise never run the other owner before this one plain load.
        loom::thread::yield_now();
        if object.count.read_acquire() == 1 {
            object.write();
        }
    };
    check(2, write_if_unique, Object::read_and_drop);
}

#[test]
fn taking_the_only_reference_permits_a_write() {
    let take = |object: &Object| {
        loom::thread::yield_now();
        if object.count.dec_if_one() {
            object.write();
        }
    };
    check(2, take, |object| {
        object.read();
        assert!(object.count.dec_not_one());
    });
}
