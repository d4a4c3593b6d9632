//! 0 is a state that the object lives through: the code asks whether it is the first user.
//!
//! ```text
//! if self.users.fetch_add(1, AcqRel) == 0 { self.power_up(); }
//! ```

use crate::model::{Hazard, HazardCode::UsageCount, Operation};
use crate::rust::evidence::Evidence;
use crate::rust::reading::Outcome;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let first_users = counter
        .doing(Operation::Get)
        .filter(|get| get.outcome == Outcome::WasZero);
    let first_users = first_users.map(|get| {
        let message = "the increment asks whether the count was 0, so it expects to find 0";
        Hazard::manual(UsageCount, get.node.location(), message).advice(
            "if 0 means that the object is dying, fuse the increment and its \
                test into `inc_not_zero()`; if it means idle, keep the atomic",
        )
    });
    let resets = counter
        .doing(Operation::Set)
        .filter(|set| set.counter.is_some() && set.value.is_zero());
    let resets = resets.map(|set| {
        Hazard::manual(
            UsageCount,
            set.node.location(),
            "a live object's count is set to 0",
        )
    });
    first_users.chain(resets).collect()
}
