//! What is wrong with a count today, whatever its verdict. Each is reported only with a path on
//! which it happens: what is unknown is no fault.

mod overflow;
mod racy_free;

use super::evidence::Evidence;
use super::lifetime::Holders;
use crate::judge::Trace;
use crate::model::HazardCode;

pub fn find<'a>(counter: &Evidence<'_, 'a>, holders: &Holders<'_, 'a>) -> Vec<Trace> {
    let mut faults = overflow::find(counter, &holders.handles);
    faults.extend(racy_free::find(counter));
    for site in counter.sites {
        faults.extend(site.unordered_write.map(|write| {
            let message = "this uniqueness check is Relaxed, so the write that it permits races with the former owners' accesses";
            Trace::new(HazardCode::RacyUniqueness, site.node.location(), message).step(write.location(), "the write")
        }));
        faults.extend(holders.racing_read(site).map(|read| {
            let message =
                "the count is tested for 0 and then raised, so the last owner can leave in between";
            let increment = site.increment.unwrap_or(site.node);
            Trace::new(HazardCode::RacyUpgrade, increment.location(), message)
                .step(read.location(), "the test")
        }));
    }
    faults
}

/// How a conversion mends a fault.
pub fn repair(code: HazardCode) -> &'static str {
    match code {
        HazardCode::UncheckedOverflow => {
            "the patch fixes this: the count saturates and never wraps"
        }
        HazardCode::RacyFree => {
            "the patch fixes this: every put releases, and the last one acquires"
        }
        HazardCode::RacyUniqueness => "the patch fixes this: the read acquires",
        _ => "the patch fixes this: one step tests and increments",
    }
}
