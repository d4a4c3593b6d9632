//! `wide`: `refcount_t` has 32 bits, and a wider count was often widened on purpose.
//!
//! ```c
//! struct obj { atomic_long_t refs; };
//! ```

use crate::c::tracked::TrackedCounter;
use crate::c::vocabulary::{Family, family_of};
use crate::model::{Hazard, HazardCode};

pub fn check(tracked: &TrackedCounter) -> Option<Hazard> {
    let mut declarations = tracked
        .declared
        .vars
        .iter()
        .filter_map(|&var| Some((var, var.type_name()?)));
    let (var, name) = declarations.find(|(_, name)| family_of(name) == Some(Family::Wide))?;
    Some(Hazard::manual(
        HazardCode::Wide,
        var.location(),
        format!("this is declared as {name}, and refcount_t has 32 bits"),
    ))
}
