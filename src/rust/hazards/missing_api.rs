//! The target type is absent, or lacks something that the code needs of it.
//!
//! ```text
//! #[derive(Serialize)]
//! struct Inner { count: AtomicUsize }
//! ```

use crate::model::{Hazard, HazardCode::MissingApi, Operation};
use crate::rust::declarations::Kind;
use crate::rust::evidence::Evidence;
use crate::rust::flow::values_from;
use crate::rust::sites::{Rewrite, Site};
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};
use crate::rust::target::{KERNEL_FILE, Provider};
use crate::rust::uses::Use;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let (declaration, target) = (counter.declaration, counter.target);
    let lacks = |node: Node, message: String| Hazard::manual(MissingApi, node.location(), message);
    if target.provider == Provider::Absent {
        let message =
            format!("this tree has no `kernel::sync::Refcount` ({KERNEL_FILE} is missing)");
        return vec![
            lacks(declaration.node, message)
                .advice("convert it in a tree that has the type, Linux 6.18 or later"),
        ];
    }
    let mut hazards = Vec::new();
    for site in counter.sites {
        if let Rewrite::Lacking(call) = site.rewrite {
            hazards.push(
                lacks(site.node, format!("the target type has no `{call}`"))
                    .advice(format!("add `{call}` to it; then run refshift again")),
            );
        }
    }
    let derives = declaration
        .owner
        .map(|owner| owner.listed_in("derive"))
        .unwrap_or_default();
    // The traits that atomics lack cannot be needed of this field.
    let is_met = |name: &&str| {
        matches!(*name, "Clone" | "Copy")
            || (*name == "Debug" && !target.is_kernel())
            || (*name == "Default" && target.provider == Provider::Module)
    };
    // Some derives take the real traits in an attribute of their own name.
    let traits_of = |name: &str| {
        declaration
            .owner
            .map(|owner| owner.listed_in(&name.to_lowercase()))
            .unwrap_or_default()
    };
    let stands_for_met = |name| !traits_of(name).is_empty() && traits_of(name).iter().all(is_met);
    for name in derives
        .into_iter()
        .filter(|name| !is_met(name) && !stands_for_met(name))
    {
        let hazard = lacks(
            declaration.node,
            format!("the struct derives `{name}`, which `Refcount` does not implement"),
        );
        hazards.push(hazard.advice(format!(
            "implement `{name}` for the struct by hand; then run refshift again"
        )));
    }
    if target.is_kernel() {
        hazards.extend(
            counter
                .sites
                .iter()
                .filter_map(|site| Some(lacks(site.node, kernel_fault(counter, site)?.to_owned()))),
        );
        hazards.extend(counter.uses.iter().filter_map(|it| match it {
            Use::Shown(node) => Some(lacks(
                *node,
                "the kernel's `Refcount` does not implement `Debug`".to_owned(),
            )),
            _ => None,
        }));
    } else if target.provider == Provider::Module && matches!(declaration.kind, Kind::Generic(_)) {
        let hazard = lacks(
            declaration.atomic,
            "the added module is built on a plain atomic type, not on `Atomic<T>`".to_owned(),
        );
        hazards.push(hazard.advice("name a refcount type of your own with `--refcount-path`"));
    }
    hazards
}

/// The kernel's type counts in `i32`, and cannot be made at compile time.
fn kernel_fault<'a>(counter: &Evidence<'_, 'a>, site: &Site<'_, 'a>) -> Option<&'static str> {
    let is_plain_number =
        |node: Node| node.is(LITERAL) && node.text().bytes().all(|byte| byte.is_ascii_digit());
    let takes_any_integer = |value: Node| match value.parent().and_then(Node::binary) {
        Some((left, operator, right)) => {
            Comparison::of(operator).is_some() && (is_plain_number(left) || is_plain_number(right))
        }
        None => value.parent_of_kind(CAST_EXPR).is_some(),
    };
    let is_annotated = site
        .node
        .padded()
        .parent_of_kind(LET_STMT)
        .is_some_and(|it| it.has(COLON));
    let is_i32 = counter.declaration.integer()?.name == "i32";
    if site.counter.is_none() && site.node.is_in_const() {
        Some("the kernel's `Refcount::new` is not `const`")
    } else if site.counter.is_none()
        && site
            .amount
            .is_some_and(|amount| counter.index.constant(amount).is_none())
    {
        Some("the kernel's `Refcount::new` needs a value that is known when it is built")
    } else if !is_i32
        && site.mapped().is_some()
        && site.amount.is_some_and(|amount| !is_plain_number(amount))
    {
        Some("the kernel's `Refcount` takes an `i32`, and this value has another type")
    } else if !is_i32
        && site.does(Operation::Read)
        && (is_annotated
            || !values_from(counter.index, site.node)
                .iter()
                .all(|it| it.returns.is_empty() && takes_any_integer(it.node)))
    {
        Some("the kernel's `Refcount` reads as an `i32`, and this value is used as another type")
    } else {
        None
    }
}
