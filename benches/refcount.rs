//! The cost of a clone and a drop with `Refcount`, beside `std::sync::Arc`: `cargo bench --bench refcount`.

use std::hint::black_box;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Instant;

// A crate gets only the methods that it calls; this is the template with all of them.
#[allow(dead_code)]
#[path = "../rules/refcount.rs"]
mod refcount;

use refcount::Refcount;

const PAIRS: u32 = 200_000;
const ROUNDS: usize = 301;

struct Handle(NonNull<Refcount>);

impl Handle {
    fn count(&self) -> &Refcount {
        // SAFETY: this handle's reference keeps the allocation alive.
        unsafe { self.0.as_ref() }
    }
}

impl Clone for Handle {
    fn clone(&self) -> Self {
        self.count().inc();
        Self(self.0)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.count().dec_and_test() {
            // SAFETY: the pointer came from a `Box`, and no other handle is left.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

#[inline(never)]
fn nanoseconds_per_pair<T: Clone>(handle: &T) -> f64 {
    let start = Instant::now();
    for _ in 0..PAIRS {
        drop(black_box(black_box(handle).clone()));
    }
    start.elapsed().as_secs_f64() * 1e9 / f64::from(PAIRS)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let arc = Arc::new(());
    let handle = Handle(NonNull::from(Box::leak(Box::new(Refcount::new(1)))));
    // The two take turns, so that a change in the machine's speed meets both.
    let round = |_| (nanoseconds_per_pair(&arc), nanoseconds_per_pair(&handle));
    let (arcs, handles): (Vec<_>, Vec<_>) = (0..ROUNDS).map(round).unzip();
    let (arc, handle) = (median(arcs), median(handles));
    println!("clone and drop, median of {ROUNDS} rounds of {PAIRS}");
    println!("std::sync::Arc  {arc:.2} ns");
    println!(
        "Refcount        {handle:.2} ns  ({:.3} times)",
        handle / arc
    );
}
