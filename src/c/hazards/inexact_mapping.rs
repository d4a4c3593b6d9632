//! `inexact-mapping`: a site whose rule is more than a rename.
//!
//! ```c
//! atomic_sub(n, &o->refs);
//! ```

use crate::c::tracked::TrackedCounter;
use crate::model::{Hazard, HazardCode};

pub fn check<'s>(tracked: &'s TrackedCounter) -> impl Iterator<Item = Hazard> + 's {
    tracked.mapped().filter_map(|(site, matched)| {
        Some(Hazard::review(
            HazardCode::InexactMapping,
            site.location(),
            matched.rule.review.as_ref()?,
        ))
    })
}
