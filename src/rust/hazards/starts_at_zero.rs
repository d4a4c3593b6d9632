//! An increment can find the count at 0, where `Refcount` saturates.
//!
//! ```text
//! let inner = Inner { count: AtomicUsize::new(0) };
//! inner.count.fetch_add(1, Relaxed);
//! ```

use crate::judge::{self, Amount};
use crate::model::{Hazard, HazardCode::StartsAtZero, Operation, Severity};
use crate::rust::evidence::Evidence;
use crate::rust::flow::{Place, code_after, is_optional};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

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
    let next = next
        .filter(|&it| !is_optional(it) && !is_optional(it.expression()))
        .map(|statement| statement.expression().peeled());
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

/// Functions that zero memory or get it from one that does, name the struct, and do not set the count.
fn zeroed<'a>(counter: &Evidence<'_, 'a>) -> Vec<Hazard> {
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
    let tokens = names
        .iter()
        .flat_map(|name| index.mentions_by_any_name(name));
    let call_of = |token: Node<'a>| {
        let mut outer = token.ancestors().take(6);
        outer.find(|node| node.called_name() == Some(token.text()))
    };
    let mut pending: Vec<_> = tokens.filter_map(call_of).collect();
    let (mut hazards, mut helpers) = (Vec::new(), FxHashSet::default());
    while let Some(call) = pending.pop() {
        let Some(function) = call.enclosing(FN) else {
            continue;
        };
        let mut types = function.descendants().filter(|node| node.is(PATH_TYPE));
        let is_wipe = call.called_name() == Some("write_bytes");
        let names_owner = match call.operands().first().filter(|_| is_wipe) {
            Some(&pointer) => index.type_of(pointer).item() == Some(owner),
            None => types.any(|written| index.path_type(written, &[]).item() == Some(owner)),
        };
        let returns_it = || {
            let mut results = function.results().flat_map(|it| Place::of(index, it, &[]));
            let is_opaque = |root: Node| root.is(IDENT_PAT) && root.as_parameter().is_none();
            results.any(|it| {
                it.through.contains(&call) || it.root.contains(call) || is_opaque(it.root)
            })
        };
        if (counter.doing(Operation::Set)).any(|set| function.contains(set.node)) {
            continue;
        }
        if names_owner {
            let message =
                "this zeroes memory in a function that names the struct and does not set the count";
            hazards.push(Hazard::review(StartsAtZero, call.location(), message));
        } else if returns_it() && helpers.insert(function) {
            pending.extend(index.callers(function).iter().map(|it| it.node));
        }
    }
    hazards
}
