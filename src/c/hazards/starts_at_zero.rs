//! `starts-at-zero`: an increment can come before any positive set, and `refcount_inc()` warns on 0.
//!
//! ```c
//! o = kzalloc(sizeof(*o), GFP_KERNEL);
//! if (shared)
//!         atomic_set(&o->refs, 1);
//! return o;
//! ```

use super::first_set::{FirstSet, Unset};

use crate::c::parse::{Expr, Node, Unit};
use crate::c::resolve::VarRef;
use crate::c::sites::Use;
use crate::c::subject::{Creation, Effect, Origin, Subject};
use crate::c::vocabulary::{is_allocator, is_named_constructor};
use crate::judge::{self, Amount, Step};
use crate::model::{Hazard, HazardCode, Location, Operation, Severity};

pub fn check_sets<'p>(subject: &Subject<'p>, steps: &[Step]) -> Vec<Hazard> {
    let is_set_unseen = subject.has_hidden_uses() && subject.sites(Operation::Set).next().is_none();
    if let Some(hazard) = judge::never_positive(steps)
        .filter(|_| !(is_set_unseen || subject.is_audited() && subject.has_hidden_uses()))
    {
        let is_never_made = || {
            subject.declared.is_member()
                && subject.sites(Operation::Set).next().is_none()
                && subject.creations().is_empty()
        };
        return if subject.is_audited() && (subject.plain_get().is_none() || is_never_made()) {
            Vec::new()
        } else {
            vec![hazard]
        };
    }
    let Some(get) = subject.plain_get() else {
        return Vec::new();
    };
    let paths = FirstSet::new(subject);
    let check = |(set, matched): (&Use<'p>, _)| match subject.amount(matched) {
        Amount::Exactly(0) => zero_set(subject, &paths, set, get),
        amount
            if amount.is_positive()
                || subject.is_audited()
                || !matches!(amount, Amount::Unknown | Amount::NotNegative) =>
        {
            None
        }
        _ => Some(
            Hazard::review(
                HazardCode::StartsAtZero,
                set.location(),
                "the count is set to a value that may be 0",
            )
            .related(
                get.location(),
                "an increment such as this would then find 0",
            )
            .advice("check that the value is at least 1"),
        ),
    };
    subject.sites(Operation::Set).filter_map(check).collect()
}

fn zero_set<'p>(
    subject: &Subject<'p>,
    paths: &FirstSet<'_, 'p>,
    set: &Use<'p>,
    get: &Use<'p>,
) -> Option<Hazard> {
    let unit = set.shown.unit;
    let unset = match subject.object_of(set).filter(|_| unit.callable.is_some()) {
        Some(object) => paths.after(set.shown, &object)?,
        None => Unset::Leaves(set.location()),
    };
    if constructs(unit) || matches!(unset, Unset::Raised(_)) {
        return report(
            subject,
            paths,
            set.location(),
            "the count is set to 0",
            unset,
            get,
        );
    }
    let hazard = Hazard::review(
        HazardCode::Revived,
        set.location(),
        "the count of a live object is set to 0",
    );
    (!subject.is_audited()).then(|| {
        hazard
            .related(get.location(), "an increment such as this may then find 0")
            .advice("check that nothing takes a reference until the count is set again")
    })
}

/// Whether an item makes new objects, by its name or because it allocates.
pub fn constructs(unit: &Unit) -> bool {
    unit.name().is_none_or(is_named_constructor)
        || unit
            .nodes()
            .any(|call| call.called().is_some_and(is_allocator))
}

fn report(
    subject: &Subject,
    paths: &FirstSet,
    origin: Location,
    what: &str,
    unset: Unset,
    get: &Use,
) -> Option<Hazard> {
    let hazard = |severity, rest: &str| {
        Hazard::new(
            severity,
            HazardCode::StartsAtZero,
            origin.clone(),
            format!("{what}, and {rest}"),
        )
    };
    let on_some_paths = paths.saw_set.get();
    match unset {
        Unset::Raised(raise) if !on_some_paths => Some(
            hazard(Severity::Manual, "an increment comes before any set")
                .related(raise.location(), "this finds 0"),
        ),
        // Converted code has run; only an increment that is sure to find 0 is worth reporting.
        _ if subject.is_audited() => None,
        Unset::Raised(raise) => Some(
            hazard(Severity::Review, "an increment can come before any set")
                .related(raise.location(), "this may find 0"),
        ),
        Unset::Dropped(put) => Some(
            hazard(Severity::Review, "a put can come before any set")
                .related(put.location(), "this would find 0, and warn"),
        ),
        Unset::Published(call) => Some(
            hazard(
                Severity::Review,
                "other code can find the object before its count is set",
            )
            .related(call.location(), "it becomes findable here")
            .advice("set the count before this"),
        ),
        Unset::Leaves(exit) => {
            let rest = if on_some_paths {
                "only some paths set the count"
            } else {
                "no set of the count is seen to follow"
            };
            let hazard = hazard(Severity::Review, rest)
                .related(get.location(), "an increment such as this may find 0");
            Some(if exit == origin {
                hazard
            } else {
                hazard.related(exit, "it leaves here unset")
            })
        }
    }
}

pub fn check_creations(subject: &Subject) -> Vec<Hazard> {
    let (paths, creations) = (FirstSet::new(subject), subject.creations());
    let mut found: Vec<Hazard> = creations
        .iter()
        .filter_map(|creation| set_by_position(subject, creation))
        .collect();
    let Some(get) = subject
        .plain_get()
        .filter(|_| !(subject.is_audited() && subject.has_hidden_uses()))
    else {
        return found;
    };
    for Creation { origin, object } in &creations {
        found.extend(match *origin {
            Origin::Call(call) => {
                let what = if call.called() == Some("memset") {
                    "the object is cleared here"
                } else {
                    "an object is allocated here"
                };
                paths
                    .after(call, object)
                    .and_then(|unset| report(subject, &paths, call.location(), what, unset, get))
            }
            Origin::Static(var)
                if !is_initialized(subject, var) && !is_set_somewhere(subject, var) =>
            {
                paths.saw_set.set(false);
                report(
                    subject,
                    &paths,
                    var.location(),
                    "this static object starts with a count of 0",
                    Unset::Leaves(var.location()),
                    get,
                )
            }
            Origin::Stack(var) if !is_initialized(subject, var) => {
                let raised = paths
                    .within(var.unit, object)
                    .filter(|unset| matches!(unset, Unset::Raised(_)));
                raised.and_then(|unset| {
                    report(
                        subject,
                        &paths,
                        var.location(),
                        "an object is made on the stack",
                        unset,
                        get,
                    )
                })
            }
            _ => None,
        });
    }
    if creations.is_empty() {
        found.extend(conditional_set(subject, &paths, get));
    }
    found
}

/// With no allocation in sight, the function that has the set is taken to be the constructor.
fn conditional_set<'p>(
    subject: &Subject<'p>,
    paths: &FirstSet<'_, 'p>,
    get: &Use<'p>,
) -> Option<Hazard> {
    let mut first = None;
    for (set, _) in subject.sites(Operation::Set) {
        let object = subject
            .object_of(set)
            .filter(|object| subject.program.comes_from_caller(set.shown.unit, object))?;
        let unset = paths.within(set.shown.unit, &object)?;
        first = first.or_else(|| {
            report(
                subject,
                paths,
                set.location(),
                "this is where the count is set",
                unset,
                get,
            )
        });
    }
    first
}

fn is_initialized<'p>(subject: &Subject<'p>, var: VarRef<'p>) -> bool {
    fn has_set<'p>(subject: &Subject<'p>, value: Node<'p>, depth: u8) -> bool {
        value.subtree().any(|node| {
            let in_macro = |name| {
                subject
                    .program
                    .macros(name, node.unit.file)
                    .iter()
                    .any(|unit| {
                        unit.nodes().any(|root| {
                            root.parent().is_none() && has_set(subject, root, depth - 1)
                        })
                    })
            };
            subject.use_at(node).is_some()
                || (depth > 0
                    && node.name().is_some_and(|name| {
                        name.contains("INIT") || !name.contains(char::is_lowercase)
                    })
                    && node.name().is_some_and(in_macro))
        })
    }
    let copies = |value: Node| {
        !matches!(
            value.without_casts().kind(),
            Expr::List(_) | Expr::Call { .. }
        )
    };
    var.var()
        .initializer
        .map(|value| var.unit.node(value))
        .is_some_and(|value| {
            has_set(subject, value, 3) || (copies(value) && var.unit.callable.is_some())
        })
}

fn is_set_somewhere<'p>(subject: &Subject<'p>, var: VarRef<'p>) -> bool {
    let program = subject.program;
    let files = program
        .readers(var.unit.file)
        .chain(subject.files())
        .chain(program.neighbours(var.unit.file));
    let mut units: Vec<_> = program
        .occurrences(var.name(), files)
        .into_iter()
        .filter_map(|(file, offset)| program.unit_at(file, offset))
        .collect();
    units.dedup_by_key(|unit| crate::c::subject::unit_key(unit));
    units.into_iter().any(|unit| {
        let object = program.object_named(unit, var.name());
        // This may be a forward declaration.
        let is_defined_here = VarRef::all(unit).any(|other| {
            other.name() == var.name()
                && other.var().place == var.var().place
                && is_initialized(subject, other)
        });
        is_defined_here
            || unit
                .nodes()
                .any(|call| subject.may(Effect::Set, call, &object).is_some())
    })
}

/// `struct obj o = { { 1 }, ... }` would lose a pair of braces.
fn set_by_position<'p>(subject: &Subject<'p>, creation: &Creation<'p>) -> Option<Hazard> {
    let (Origin::Static(var) | Origin::Stack(var)) = creation.origin else {
        return None;
    };
    let items = var.unit.node(var.var().initializer?).subtree().filter(|item| matches!(item.kind(), Expr::List(items) if items.len() == 1 && item.at(items[0]).integer().is_some()));
    let is_counter = |&item: &Node<'p>| matches!(subject.program.resolver().positional(item, &[]), crate::c::resolve::Target::Declared(vars) if vars[0].key() == subject.declared.main().key());
    let item = items
        .into_iter()
        .find(is_counter)
        .filter(|_| !subject.is_audited())?;
    Some(Hazard::manual(
        HazardCode::Escapes,
        item.location(),
        "it is initialized without ATOMIC_INIT()",
    ))
}
