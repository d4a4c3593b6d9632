//! `Refcount` would hold far fewer references than the integer that it replaces.
//!
//! ```text
//! count: AtomicU16,   // saturates at 32767
//! ```

use crate::model::{Hazard, HazardCode::Wide};
use crate::rust::evidence::Evidence;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let at = counter.declaration.atomic.location();
    let is_kernel = counter.target.is_kernel();
    let hazard = match counter.declaration.integer() {
        None => Hazard::manual(Wide, at, "the integer type differs between configurations")
            .advice("use one type in all of them; then run refshift again"),
        Some(integer) if integer.bits() < 32 && !is_kernel => Hazard::manual(
            Wide,
            at,
            format!(
                "a saturating count needs half its range as a margin, which `{}` cannot spare",
                integer.name
            ),
        )
        .advice("widen it to 32 bits or more; then run refshift again"),
        Some(integer) if is_kernel && matches!(integer.name, "u64" | "i64") => Hazard::review(
            Wide,
            at,
            "the count has 64 bits, perhaps on purpose, and the kernel's `Refcount` has 32",
        ),
        Some(_) => return Vec::new(),
    };
    vec![hazard]
}
