//! `wide`: `refcount_t` has 32 bits, and a wider count was often widened on purpose.
//!
//! ```c
//! struct obj { atomic_long_t refs; };
//! ```

use crate::c::subject::Subject;
use crate::c::vocabulary::{Family, family_of};
use crate::model::{Hazard, HazardCode};

pub fn check(subject: &Subject) -> Option<Hazard> {
    let mut declarations = subject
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
