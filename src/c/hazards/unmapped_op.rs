//! `unmapped-op`: an operation that no rule matches.
//!
//! ```c
//! old = atomic_xchg(&o->refs, 0);
//! ```

use crate::c::sites::UseKind;
use crate::c::tracked::TrackedCounter;
use crate::model::{Hazard, HazardCode};

pub fn check<'s>(tracked: &'s TrackedCounter) -> impl Iterator<Item = Hazard> + 's {
    tracked.uses.iter().filter_map(|found| match &found.kind {
        UseKind::Unmapped(why) => Some(Hazard::manual(
            HazardCode::UnmappedOp,
            found.location(),
            why,
        )),
        _ => None,
    })
}
