//! An increment can find the count at 0, where `Refcount` saturates.
//!
//! ```text
//! let inner = Inner { count: AtomicUsize::new(0) };
//! inner.count.fetch_add(1, Relaxed);
//! ```

use crate::judge::{self, Amount};
use crate::model::{Hazard, HazardCode::StartsAtZero, Operation, Severity};
use crate::rust::evidence::Evidence;
use crate::rust::sites::code_after;
use crate::rust::syntax::SyntaxKind::*;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    if let Some(certain) = judge::never_positive(&counter.steps()) {
        return vec![certain];
    }
    let is_set_later = counter
        .doing(Operation::Set)
        .any(|set| set.counter.is_some() && !counter.amount(set).is_zero());
    let certainty = if is_set_later {
        Severity::Review
    } else {
        Severity::Manual
    };
    let mut hazards = Vec::new();
    for set in counter.doing(Operation::Set) {
        let is_creation = set.counter.is_none();
        let (severity, message) = match counter.amount(set) {
            Amount::Exactly(0) if is_creation && is_set_at_once(counter, set.node) => continue,
            Amount::Exactly(0) if is_creation => (certainty, "the count starts at 0 here"),
            Amount::NotNegative if counter.values(set).is_some() => {
                (Severity::Manual, "the value set here is sometimes 0")
            }
            Amount::NotNegative | Amount::Unknown => (
                Severity::Review,
                "the value set here is not known to be above 0",
            ),
            _ => continue,
        };
        hazards.push(Hazard::new(
            severity,
            StartsAtZero,
            set.node.location(),
            message,
        ));
    }
    let at = counter.declaration.node.location();
    if counter.derives_default() {
        hazards.push(Hazard::new(
            certainty,
            StartsAtZero,
            at,
            "`#[derive(Default)]` starts the count at 0",
        ));
    } else if counter.sites.iter().all(|site| site.counter.is_some()) {
        hazards.push(Hazard::review(
            StartsAtZero,
            at,
            "no code that makes the atomic was found, so it may start as zeroed memory",
        ));
    }
    hazards.extend(zeroed(counter));
    let get = counter.doing(Operation::Get).next();
    let with_get = |hazard: Hazard| match get {
        Some(get) => hazard.related(
            get.node.location(),
            "an increment that finds 0 saturates the count",
        ),
        None => hazard,
    };
    hazards.into_iter().map(with_get).collect()
}

/// Whether the next statement after a creation stores a positive count.
fn is_set_at_once<'a>(counter: &Evidence<'_, 'a>, creation: crate::rust::syntax::Node<'a>) -> bool {
    let next = code_after(creation)
        .first()
        .map(|statement| statement.expression().peeled());
    let site = next.and_then(|next| {
        counter
            .sites
            .binary_search_by_key(&next.key(), |site| site.node.key())
            .ok()
    });
    site.map(|at| &counter.sites[at])
        .is_some_and(|site| site.does(Operation::Set) && counter.amount(site).is_positive())
}

/// Functions that zero memory, name the struct, and do not set the count.
fn zeroed(counter: &Evidence) -> Vec<Hazard> {
    let Some(owner) = counter.declaration.owner else {
        return Vec::new();
    };
    let index = counter.index;
    let names = [
        "zeroed",
        "alloc_zeroed",
        "new_zeroed",
        "allocate_zeroed",
        "calloc",
        "init_zeroed",
    ];
    let calls = names
        .iter()
        .flat_map(|name| index.package.mentions(name))
        .take(256);
    calls
        .filter_map(|token| {
            let mut outer = token.ancestors().take(6);
            let function = outer
                .find(|node| node.called_name() == Some(token.text()))?
                .enclosing(FN)?;
            let mut types = function
                .descendants()
                .take(2048)
                .filter(|node| node.is(PATH_TYPE));
            let names_owner =
                types.any(|written| index.path_type(written, &[]).item() == Some(owner));
            let sets = counter
                .doing(Operation::Set)
                .any(|set| function.contains(set.node));
            let message =
                "this zeroes memory in a function that names the struct and does not set the count";
            (names_owner && !sets).then(|| Hazard::review(StartsAtZero, token.location(), message))
        })
        .collect()
}
