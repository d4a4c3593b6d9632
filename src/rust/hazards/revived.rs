//! The count may be raised again after it has reached 0.
//!
//! ```text
//! impl Sender {
//!     pub fn subscribe(&self) -> Receiver {
//!         self.shared.receivers.fetch_add(1, Relaxed);   // no Receiver need be alive
//! ```

use super::biased::uses_of;
use crate::model::{Hazard, HazardCode::Revived, Operation, Severity};
use crate::rust::evidence::Evidence;
use crate::rust::origin::{self, Origin};
use crate::rust::ownership::calls_made_by;
use crate::rust::reading::Outcome;
use crate::rust::sites::{Site, code_before};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::{FxHashMap, FxHashSet};

const ADVICE: &str = "if 0 is final, take the reference with `inc_not_zero()` and handle \
    its failure; if the count may rise from 0, keep the atomic";

pub fn find<'a>(counter: &Evidence<'_, 'a>) -> Vec<Hazard> {
    let last_puts: Vec<_> = counter
        .sites
        .iter()
        .filter(|site| site.detects_last())
        .collect();
    // Each call that runs only once the count is 0, with the put that took it there.
    let mut after_last = FxHashMap::default();
    for put in &last_puts {
        let code: Vec<_> = put.branches.only_if_true().collect();
        after_last.extend(
            calls_made_by(counter.index, &code)
                .into_iter()
                .map(|(call, _)| (call, put.node)),
        );
    }
    let is_zero_test = |value: Node<'a>| {
        let operands = value.parent().and_then(Node::binary);
        operands.is_some_and(|(left, _, right)| {
            [left, right]
                .iter()
                .any(|&side| matches!(counter.index.constant(side), Some(0 | 1)))
        })
    };
    let zero_tests = counter
        .doing(Operation::Read)
        .filter(|read| uses_of(read).into_iter().any(is_zero_test));
    let reads: FxHashSet<_> = zero_tests.map(|read| read.node).collect();
    let recheck = counter
        .doing(Operation::Read)
        .find(|read| after_last.contains_key(&read.node));
    let unlinks = after_last.keys().any(|call| {
        call.called_name()
            .is_some_and(|name| name.contains("remove") || name == "retain")
    });
    let dies_locked = last_puts.iter().all(|put| lock_before(put.node).is_some())
        && (unlinks || counter.release.always_frees);
    let mut hazards = Vec::new();
    for get in counter
        .doing(Operation::Get)
        .filter(|get| !last_puts.is_empty() && get.outcome != Outcome::WasZero)
    {
        let origin = get
            .counter
            .map_or(Origin::Held, |place| origin::of(counter, place));
        let same_object = |put: &&Node| {
            put.enclosing(FN) == get.node.enclosing(FN)
                || !matches!(origin, Origin::Held)
                || is_outside_clone(get)
        };
        let zero_test = || {
            code_before(get.node)
                .into_iter()
                .flat_map(Node::descendants)
                .take(2048)
                .find(|node| reads.contains(node))
        };
        let hazard = if let Some(put) = after_last.get(&get.node).filter(same_object) {
            let severity = if put.enclosing(FN) == get.node.enclosing(FN) {
                Severity::Manual
            } else {
                Severity::Review
            };
            Hazard::new(
                severity,
                Revived,
                get.node.location(),
                "the count is raised after the last put",
            )
            .related(put.location(), "the last put")
        } else if matches!(origin, Origin::Held) {
            let is_doubtful = !counter.release.always_frees && is_outside_clone(get);
            let Some(test) = counter.release.state_test.filter(|_| is_doubtful) else {
                continue;
            };
            Hazard::review(
                Revived,
                get.node.location(),
                "the handle in hand may be one that owns no reference",
            )
            .related(
                test.location(),
                "this decides whether a handle lowers the count",
            )
        } else if let Some(read) = recheck {
            Hazard::manual(
                Revived,
                get.node.location(),
                "the count may be raised from 0: no reference is held here",
            )
            .related(
                read.node.location(),
                "the last owner reads the count again, as if it expects that",
            )
        } else if dies_locked && is_locked(get, origin) {
            continue;
        } else if let Some(read) = zero_test() {
            Hazard::review(
                Revived,
                get.node.location(),
                "a separate read guards this increment, and the count may reach 0 in between",
            )
            .related(read.location(), "the read")
        } else if let Some(hazard) = without_reference(counter, get, origin) {
            hazard
        } else {
            continue;
        };
        hazards.push(hazard.advice(ADVICE));
    }
    hazards.extend(outliving_handle(counter));
    hazards
}

fn is_outside_clone(get: &Site) -> bool {
    get.node.enclosing(FN).and_then(Node::name) != Some("clone")
}

/// The call that takes a lock earlier in the function of `node`, or in the same expression.
pub fn lock_before(node: Node) -> Option<Node> {
    let mut earlier = code_before(node)
        .into_iter()
        .chain([node])
        .flat_map(Node::descendants)
        .take(4096);
    earlier.find(|call| {
        let has_no_arguments = call.arguments().next().is_none();
        call.called_name().is_some_and(|name| {
            crate::judge::words(name).iter().any(|word| word == "lock")
                || (has_no_arguments && matches!(name, "read" | "write"))
        })
    })
}

fn is_locked(get: &Site, origin: Origin) -> bool {
    lock_before(get.node).is_some()
        || matches!(origin, Origin::Lookup(found) if lock_before(found).is_some())
}

fn without_reference<'a>(
    counter: &Evidence<'_, 'a>,
    get: &Site,
    origin: Origin<'a>,
) -> Option<Hazard> {
    let at = get.node.location();
    let release = &counter.release;
    let is_unsafe = |parameter: Node| {
        parameter
            .enclosing(FN)
            .is_some_and(|function| function.has(UNSAFE_KW))
    };
    Some(match origin {
        Origin::Lookup(found) => Hazard::review(
            Revived,
            at,
            "the object is looked up, so nothing shows that its count is above 0",
        )
        .related(found.location(), "it is found here"),
        // Where 0 means freed, the old code was already wrong unless a reference was held.
        _ if release.always_frees => return None,
        Origin::Caller(parameter) if release.may_free && is_unsafe(parameter) => return None,
        Origin::Stranger(parameter, item) => {
            let name = item.name().unwrap_or_default();
            Hazard::manual(
                Revived,
                at,
                format!(
                    "the count can be raised through a `{name}`, which does not keep it above 0"
                ),
            )
            .related(
                parameter.location(),
                format!(
                    "this function needs only a `{name}`, and dropping one does not lower the count"
                ),
            )
        }
        Origin::Caller(node) | Origin::Unknown(node) => Hazard::review(
            Revived,
            at,
            "nothing shows that a reference is held here, and the object outlives a count of 0",
        )
        .related(node.location(), "the object comes from here"),
        Origin::Held => return None,
    })
}

/// A handle that gives up its reference and can still be cloned.
fn outliving_handle<'a>(counter: &Evidence<'_, 'a>) -> Option<Hazard> {
    let release = &counter.release;
    let get = counter
        .doing(Operation::Get)
        .next()
        .filter(|_| !release.always_frees)?;
    let is_on_handle = |function: &&Node<'a>| {
        counter
            .index
            .self_type(**function)
            .item()
            .is_some_and(|item| release.is_handle(item) || release.dropped_by.is_empty())
    };
    let function = release
        .borrowing_puts
        .iter()
        .find(is_on_handle)?
        .child(NAME)?;
    let message = format!(
        "`{}` drops a reference but only borrows its handle, which lives on",
        function.text()
    );
    Some(
        Hazard::review(Revived, function.location(), message)
            .related(get.node.location(), "so this increment may find 0")
            .advice(ADVICE),
    )
}
