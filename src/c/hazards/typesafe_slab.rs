//! `typesafe-slab`: the object's memory may be reused under an RCU reader, who must check the
//! key only after its try-get. The repair is the `_acquire` and `_release` calls, or barriers.
//!
//! ```c
//! cache = KMEM_CACHE(obj, SLAB_TYPESAFE_BY_RCU);
//! if (atomic_inc_not_zero(&o->refs) && o->key == key)
//! ```

use super::Findings;
use crate::c::index::MarkKind;
use crate::c::parse::{Expr, Node, Unit};
use crate::c::program::Program;
use crate::c::resolve::RecordRef;
use crate::c::rewrite::{Api, insert_before, insert_on_success};
use crate::c::sites::{Candidate, Use, UseKind};
use crate::c::subject::{Subject, embedded_records};
use crate::c::vocabulary::is_allocator;
use crate::model::{Hazard, HazardCode, Operation, Ordering};
use std::sync::OnceLock;

/// The structs that live in a type-safe cache, each with the flag that makes it one.
#[derive(Default)]
pub struct TypesafeCaches<'p>(OnceLock<Vec<(RecordRef<'p>, Flag<'p>)>>);

#[derive(Clone, Copy)]
struct Flag<'p> {
    node: Node<'p>,
    is_for_enclosing: bool,
}

impl<'p> TypesafeCaches<'p> {
    fn flag_for(&self, program: &'p Program<'p>, record: RecordRef<'p>) -> Option<Flag<'p>> {
        let find = || {
            let flags = program
                .index
                .marked(|_, mark| mark.kind == MarkKind::TypesafeFlag)
                .into_iter()
                .filter_map(|(file, offset)| program.node_at(file, offset));
            let with_types = flags.flat_map(|flag| {
                cached_types(program, flag, 2)
                    .into_iter()
                    .map(move |record| (record, flag))
            });
            with_types
                .flat_map(|(record, flag)| {
                    embedded_records(program, record)
                        .into_iter()
                        .map(move |inner| {
                            (
                                inner,
                                Flag {
                                    node: flag,
                                    is_for_enclosing: inner != record,
                                },
                            )
                        })
                })
                .collect()
        };
        // Found outside the lock: the search runs on the pool, whose other jobs may ask the same.
        let all = self.0.get().unwrap_or_else(|| {
            let found = find();
            self.0.get_or_init(|| found)
        });
        all.iter()
            .find(|(cached, _)| *cached == record)
            .map(|&(_, flag)| flag)
    }
}

/// The types of the caches that are made with `flag`.
fn cached_types<'p>(program: &'p Program<'p>, flag: Node<'p>, depth: u8) -> Vec<RecordRef<'p>> {
    let unit = flag.unit;
    let is_test = flag.ancestors().any(|node| {
        matches!(
            node.kind(),
            Expr::Binary([b'&', 0, 0], ..) | Expr::Unary([b'~', 0, 0], _)
        )
    });
    if is_test {
        return Vec::new();
    }
    let Some(maker) = flag
        .ancestors()
        .find(|node| matches!(node.kind(), Expr::Call { .. } | Expr::List(_)))
    else {
        // The flag is kept in a macro or a variable first.
        let stored = flag.ancestors().find_map(|node| match *node.kind() {
            Expr::Assign(_, to, _) => node.at(to).var(),
            _ => node.store().map(|(var, _)| var),
        });
        let users: Vec<Node> = match stored {
            _ if depth == 0 => Vec::new(),
            Some(var) if unit.callable.is_some() => unit.mentions_after(var, flag).collect(),
            Some(var) => mentions(program, unit.var_name(var), unit),
            None if unit.is_macro() => program.callers(unit).collect(),
            None => Vec::new(),
        };
        return users
            .into_iter()
            .flat_map(|user| cached_types(program, user, depth - 1))
            .collect();
    };
    let mut types = Vec::new();
    for node in maker.subtree() {
        if let Expr::Unevaluated(operand) = *node.kind() {
            types.extend(program.type_of(node.at(operand)).records());
        }
    }
    if let Some(tag) = maker.argument(0).and_then(Node::name).filter(|_| {
        maker
            .called()
            .is_some_and(|name| name.starts_with("KMEM_CACHE"))
    }) {
        types.extend(program.records_tagged(tag, unit.file));
    }
    // Whatever is allocated from the cache counts too: its size may be worked out elsewhere.
    if let Some((cache, _)) = maker
        .parent()
        .and_then(Node::assignment)
        .filter(|_| types.is_empty())
    {
        let word = cache.member().map_or(cache.text(), |(_, name)| name);
        let calls = mentions(program, word, unit)
            .into_iter()
            .filter_map(|mention| mention.passed_to())
            .map(|(call, _)| call);
        let holders = calls
            .filter(|call| call.called().is_some_and(is_allocator))
            .filter_map(|call| call.with_casts().parent());
        holders.for_each(|holder| types.extend(program.type_of(holder).records()));
    }
    types
}

fn mentions<'p>(program: &'p Program<'p>, word: &str, unit: &Unit) -> Vec<Node<'p>> {
    let places = program.occurrences(word, program.folder_of(unit.file));
    places
        .into_iter()
        .filter_map(|(file, offset)| program.node_at(file, offset))
        .collect()
}

fn is_unordered_try_get(site: &Use) -> bool {
    site.matched()
        .is_some_and(|matched| matched.ordering.to == Ordering::ControlOnSuccess)
}

fn flag_over_try_get<'p>(subject: &Subject<'p>, caches: &TypesafeCaches<'p>) -> Option<Flag<'p>> {
    subject
        .uses
        .iter()
        .find(|site| is_unordered_try_get(site))?;
    subject
        .declared
        .vars
        .iter()
        .find_map(|var| caches.flag_for(subject.program, var.record()?))
}

fn hazard(try_get: &Use, flag: Flag) -> Hazard {
    Hazard::review(
        HazardCode::TypesafeSlab,
        try_get.location(),
        "the object's memory may be reused, and this try-get does not order the check of its key",
    )
    .related(flag.node.location(), "its cache is type-safe by RCU")
}

pub fn audit<'p>(subject: &Subject<'p>, caches: &TypesafeCaches<'p>) -> Vec<Hazard> {
    let Some(flag) = flag_over_try_get(subject, caches) else {
        return Vec::new();
    };
    // A wrapper of a type that many structs embed does not say which of them it is used on.
    let is_generic = |site: &Use<'p>| {
        flag.is_for_enclosing
            && subject
                .object_of(site)
                .is_some_and(|object| subject.program.comes_from_caller(site.shown.unit, &object))
    };
    let unordered = subject.uses.iter().filter(|site| {
        is_unordered_try_get(site) && !is_generic(site) && !is_ordered_by_hand(subject, site)
    });
    unordered.map(|site| hazard(site, flag)).collect()
}

pub fn repair<'p>(
    subject: &mut Subject<'p>,
    caches: &TypesafeCaches<'p>,
    api: &Api,
    found: &mut Findings<'p>,
) {
    let program = subject.program;
    let Some(flag) = flag_over_try_get(subject, caches) else {
        return;
    };
    let has_calls = api.has("refcount_inc_not_zero_acquire") && api.has("refcount_set_release");
    for index in 0..subject.uses.len() {
        let site = &subject.uses[index];
        let publishes = site.matched().is_some_and(|matched| {
            site.is(Operation::Set)
                && matched.ordering.to == Ordering::Unordered
                && matched.bound("$x").is_some()
                && !subject.amount(matched).is_zero()
        });
        let is_try_get = is_unordered_try_get(site);
        let Some(matched) = site.matched().filter(|_| publishes || is_try_get) else {
            continue;
        };
        let hazard = hazard(site, flag);
        let candidate = Candidate {
            program,
            call: matched.call,
            counter: matched.bound("$x"),
            family: subject.declared.family,
        };
        let advice = if let Some(repaired) = subject
            .patterns
            .find(candidate, Some(HazardCode::TypesafeSlab.name()))
            .filter(|_| has_calls)
        {
            subject.uses[index].kind = UseKind::Mapped(Box::new(repaired));
            "the patch uses the _acquire and _release calls; check that the key is written before the set, and read again after the try-get"
        } else {
            let edits = match is_try_get {
                true => insert_on_success(
                    matched,
                    &[
                        "/* The memory may be reused: check the key only after the increment. */"
                            .into(),
                        "smp_acquire__after_ctrl_dep();".into(),
                    ],
                ),
                false => insert_before(
                    matched.call,
                    &[
                        "/* The memory may be reused: publish the key before the count. */".into(),
                        "smp_wmb();".into(),
                    ],
                ),
            };
            let is_placed = edits.is_some();
            found.additions.extend(
                edits
                    .into_iter()
                    .flatten()
                    .map(|edit| (matched.call.unit, edit)),
            );
            match is_placed {
                true => {
                    "this tree has no _acquire calls, so the patch adds barriers; check that the key is written before the set, and read again after the try-get"
                }
                false => {
                    "this tree has no _acquire calls: add a commented smp_acquire__after_ctrl_dep() where this try-get has succeeded"
                }
            }
        };
        found.add(is_try_get.then(|| hazard.advice(advice)));
    }
}

/// Whether converted code already has a barrier or a lock after its try-get, or a lock around it.
fn is_ordered_by_hand<'p>(subject: &Subject<'p>, site: &Use<'p>) -> bool {
    use crate::c::flow::{Event, Next};
    use crate::c::subject::{Climb, Follower, Start};
    let (Some(object), Some(matched)) = (subject.object_of(site), site.matched()) else {
        return true;
    };
    let is_real_lock = |lock: Node| lock.called().is_some_and(|name| !name.contains("rcu"));
    if site.shown.lock_held().is_some_and(is_real_lock) {
        return true;
    }
    // Only a key that is compared right after the try-get shows that this is a lockless lookup.
    let start = Start {
        node: matched.call,
        truths: matched.truths(true),
        object,
    };
    let rechecks = Follower::new(subject.program, Climb::WithOutcome).run(
        start,
        |event, object| match event {
            Event::Evaluated(call)
                if call.called().is_some_and(|name| {
                    name.starts_with("smp_") || crate::c::vocabulary::is_lock(name)
                }) =>
            {
                Next::Prune
            }
            Event::Branch(condition, _)
                if !condition.contains(matched.call) && subject.use_at(condition).is_none() =>
            {
                let reads_object = |node: Node<'p>| {
                    node.member().is_some() && subject.program.owner(node).as_ref() == Some(object)
                        || subject.program.is_given(node, object)
                };
                let is_lookup = || {
                    condition
                        .lock_held()
                        .is_some_and(|lock| !is_real_lock(lock))
                };
                if condition.subtree().any(reads_object) && is_lookup() {
                    Next::Found(())
                } else {
                    Next::Go
                }
            }
            _ => Next::Go,
        },
    );
    rechecks.is_none()
}
