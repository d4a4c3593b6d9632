//! `hand-checked`: the code has its own overflow check, usually by choice.
//!
//! ```c
//! if (atomic_read(&o->refs) > MAX_REFS)
//!         return -EOVERFLOW;
//! ```

use crate::c::parse::{Expr, Node};
use crate::c::reads::copies;
use crate::c::tracked::TrackedCounter;
use crate::judge::{Amount, words};
use crate::model::{Hazard, HazardCode, Role};

pub fn check(tracked: &TrackedCounter) -> Vec<Hazard> {
    let sites = tracked
        .uses
        .iter()
        .filter(|site| matches!(site.role(), Role::Read | Role::Get));
    let values = sites.flat_map(|site| copies(site.shown));
    let checks = values.filter_map(|value| overflow_check(tracked, value));
    checks
        .map(|check| {
            Hazard::review(
                HazardCode::HandChecked,
                check.location(),
                "this is an overflow check of the code's own",
            )
        })
        .collect()
}

fn overflow_check<'p>(tracked: &TrackedCounter<'p>, value: Node<'p>) -> Option<Node<'p>> {
    let value = value.with_casts();
    // `count + margin <= margin` holds just when the sum wraps.
    if let Some((sum, ("+", _, margin))) = value.parent().and_then(|sum| Some((sum, sum.binary()?)))
    {
        let (whole, _, limit) = sum.with_casts().comparison()?;
        return (limit.text() == margin.text()).then_some(whole);
    }
    let (whole, _, limit) = value.comparison()?;
    let is_large = match tracked.program.constant(limit) {
        Some(limit) => Amount::Exactly(limit.saturating_add(1)).is_bias(),
        None => limit.subtree().any(|node| {
            matches!(node.kind(), Expr::Name(None))
                && words(node.text())
                    .iter()
                    .any(|word| word == "max" || word == "overflow")
        }),
    };
    is_large.then_some(whole)
}
