//! Leaked handles can wrap the count, and the next drop then frees an object in use.
//!
//! ```text
//! fn clone(&self) -> Self { self.inner().count.fetch_add(1, Relaxed); Self(self.0) }
//! ```

use crate::judge::Trace;
use crate::model::{HazardCode::UncheckedOverflow, Operation, Role};
use crate::rust::evidence::Evidence;
use crate::rust::flow::{Library, Place, Target, code_after, reach, target, values_from};
use crate::rust::lifetime::Handles;
use crate::rust::reading::{Guard, Outcome};
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};

pub fn find<'a>(counter: &Evidence<'_, 'a>, handles: &Handles<'_, 'a>) -> Vec<Trace> {
    let (index, release) = (counter.index, &counter.release);
    // No program lives to make 2^64 increments, but `usize` may have 32 bits.
    let can_wrap = counter
        .declaration
        .integer()
        .is_some_and(|it| it.name.ends_with("size") || it.bits() < 64);
    let is_signed = (counter.declaration.integer()).is_some_and(|it| it.name.starts_with('i'));
    let is_watched = counter
        .doing(Operation::Read)
        .any(|read| has_limit(index, read.node));
    let last_put = counter.sites.iter().find(|site| site.detects_last());
    let end = match (release.frees.first(), last_put) {
        _ if !can_wrap || is_watched => return Vec::new(),
        (Some(&(_, free)), _) => (free, "this then frees what is still in use"),
        (None, Some(put)) if release.guards_raw_pointer && !handles.all.is_empty() => (
            put.node,
            "this then takes a shared object for one that nobody else points to",
        ),
        _ => return Vec::new(),
    };
    let is_brief = |get: &Site<'_, 'a>| {
        let mut puts = handles.puts.0.iter();
        get.outcome == Outcome::Unused
            && puts.any(|put| {
                code_after(get.node)
                    .iter()
                    .any(|it| it.expression().peeled() == put.at)
            })
    };
    let is_once = |get: &Site<'_, 'a>| {
        let places = get
            .counter
            .map_or_else(Vec::new, |it| Place::sources_of(index, it, &[]));
        places
            .iter()
            .any(|place| place.through.iter().any(|&it| counter.is_site(it)))
    };
    let gets = counter
        .in_role(Role::Get)
        .filter(|get| !index.is_test_code(get.node) && !is_brief(get) && !is_once(get));
    let faults = gets.filter_map(|get| {
        let message = format!(
            "{}, so leaked references can wrap the count",
            weakness(index, get, is_signed)?
        );
        let at = get.increment.unwrap_or(get.node).location();
        Some(Trace::new(UncheckedOverflow, at, message).step(end.0.location(), end.1))
    });
    faults.collect()
}

/// Whether the number is compared with anything but the smallest counts.
fn has_limit<'a>(index: &Index<'a>, source: Node<'a>) -> bool {
    let mut values = values_from(index, source).into_iter();
    values.any(|it| {
        it.comparison().is_some()
            && [0, 1, 2]
                .iter()
                .all(|&low| it.singles_out(index, low).is_none())
    })
}

fn weakness<'a>(index: &Index<'a>, get: &Site<'_, 'a>, is_signed: bool) -> Option<&'static str> {
    let limits: Vec<_> = get
        .guards
        .iter()
        .filter(|guard| guard.limit.is_some() || (is_signed && guard.fires_below_zero))
        .collect();
    let is_checked = |it: Node| matches!(it.called_name(), Some("checked_add" | "saturating_add"));
    let is_unguarded = match get.outcome {
        Outcome::Unused | Outcome::Succeeded => {
            limits.is_empty() && !reach(index, &[get.node.enclosing(FN)?.body()?]).any(is_checked)
        }
        Outcome::WasZero => values_from(index, get.node)
            .iter()
            .all(|it| it.singles_out(index, 0).is_some()),
        _ => return None,
    };
    let comes_too_late =
        |guard: &Guard<'a>| get.name.contains("fetch_add") && only_panics(index, guard.node);
    if is_unguarded {
        Some("this increment has no overflow guard")
    } else if limits.is_empty() {
        None
    } else if limits.iter().all(|guard| guard.is_debug_only) {
        Some("only debug builds guard this increment against overflow")
    } else {
        let is_catchable = limits
            .iter()
            .all(|guard| guard.is_debug_only || comes_too_late(guard));
        is_catchable.then_some(
            "the overflow guard only panics, which can be caught and leaves the increment made",
        )
    }
}

/// Whether a guard unwinds, and neither aborts, takes the increment back, nor runs unseen code.
fn only_panics<'a>(index: &Index<'a>, guard: Node<'a>) -> bool {
    let mut panics = false;
    for node in reach(index, &[guard]) {
        let name = node.called_name().unwrap_or_default();
        panics |= Library::Panics.has(name) || name.starts_with("assert");
        // A local with a `drop` of its own can turn the panic into an abort.
        let may_stop = Library::Aborts.has(name)
            || node.is(LET_STMT)
            || matches!(name, "fetch_sub" | "store" | "drop");
        if may_stop || target(index, node) == Some(Target::Unknown) {
            return false;
        }
    }
    panics
}
