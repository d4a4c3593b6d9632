//! An increment can find the count at 0, where `Refcount` saturates.
//!
//! ```text
//! let inner = Inner { count: AtomicUsize::new(0) };
//! inner.count.fetch_add(1, Relaxed);
//! ```

use crate::judge::{self, Amount};
use crate::model::{Hazard, HazardCode::StartsAtZero, Operation, Severity};
use crate::rust::evidence::Evidence;
use crate::rust::flow::{Place, code_after};
use crate::rust::syntax::{Node, SyntaxKind::*};

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    if let Some(certain) = judge::never_positive(&counter.steps()) {
        return vec![certain];
    }
    let is_set_later = counter
        .doing(Operation::Set)
        .any(|set| set.counter.is_some() && !set.value.is_zero());
    let certainty = if is_set_later {
        Severity::Review
    } else {
        Severity::Manual
    };
    let mut hazards = Vec::new();
    for set in counter.doing(Operation::Set) {
        let is_creation = set.counter.is_none();
        let (severity, message) = match set.value {
            Amount::Exactly(0) if is_creation && is_set_at_once(counter, set.node) => continue,
            Amount::Exactly(0) if is_creation => (certainty, "the count starts at 0 here"),
            Amount::NotNegative
                if set
                    .amount
                    .is_some_and(|it| counter.index.values(it).is_some()) =>
            {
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
    if counter.sites.iter().all(|site| site.counter.is_some())
        && !counter.declaration.derives("Default")
    {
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

/// Whether the next statement after a creation stores a positive count in the same object.
fn is_set_at_once<'a>(counter: &Evidence<'_, 'a>, creation: Node<'a>) -> bool {
    let next = code_after(creation)
        .into_iter()
        .find(|it| it.as_statement().is_some());
    let next = next.map(|statement| statement.expression().peeled());
    let mut sets = counter
        .doing(Operation::Set)
        .filter(|set| Some(set.node) == next && set.value.is_positive());
    sets.any(|set| {
        let places = set
            .counter
            .map_or_else(Vec::new, |it| Place::sources_of(counter.index, it, &[]));
        places.iter().any(|place| place.through.contains(&creation))
    })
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
        "write_bytes",
    ];
    let calls = names.iter().flat_map(|name| index.package.mentions(name));
    calls
        .filter_map(|token| {
            let mut outer = token.ancestors().take(6);
            let call = outer.find(|node| node.called_name() == Some(token.text()))?;
            let function = call.enclosing(FN)?;
            let mut types = function.descendants().filter(|node| node.is(PATH_TYPE));
            let names_owner = match (token.text(), call.operands().first()) {
                ("write_bytes", pointer) => index.type_of(*pointer?).item() == Some(owner),
                _ => types.any(|written| index.path_type(written, &[]).item() == Some(owner)),
            };
            let sets = counter
                .doing(Operation::Set)
                .any(|set| function.contains(set.node));
            let message =
                "this zeroes memory in a function that names the struct and does not set the count";
            (names_owner && !sets).then(|| Hazard::review(StartsAtZero, token.location(), message))
        })
        .collect()
}
