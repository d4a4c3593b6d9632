//! Code that the analysis cannot see, or cannot change, gets at the atomic.
//!
//! ```text
//! pub fn counter(&self) -> &AtomicUsize { &self.count }
//! ```

use crate::model::{Hazard, HazardCode::Escapes, Role};
use crate::rust::declarations::kind_of;
use crate::rust::evidence::Evidence;
use crate::rust::patch::Dropped;
use crate::rust::resolve::Type;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};
use crate::rust::uses::Use;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let declaration = counter.declaration;
    let dropped = Dropped::by(counter.sites.iter().flat_map(Site::patches));
    let escapes = counter.uses.iter().filter_map(|it| match *it {
        Use::Escape(node, how) if !dropped.has(node) => Some(Hazard::manual(
            Escapes,
            node.location(),
            format!("the atomic cannot be followed: {how}"),
        )),

        _ => None,
    });
    let mut hazards: Vec<_> = escapes.collect();
    if counter.index.is_exported(declaration.node) {
        let hazard = Hazard::manual(
            Escapes,
            declaration.node.location(),
            "it is public, so other crates may use it as an atomic",
        );
        hazards.push(hazard.advice(
            "make it `pub(crate)` in a release that may break users; then run refshift again",
        ));
    }
    if let Some(owner) = declaration.owner {
        let puns = counter
            .casts
            .iter()
            .filter(|&&cast| may_pun(counter, owner, cast));
        hazards.extend(puns.map(|cast| {
            Hazard::manual(
                Escapes,
                cast.location(),
                "a pointer that may be to this struct is cast to the atomic type",
            )
            .related(
                declaration.node.location(),
                "the count is the struct's first field, so the cast would bypass `Refcount`",
            )
        }));
    }
    let is_counted = |site: &Site| !site.is_a(Role::Create) && !site.is_a(Role::Read);
    let has_unresolved = counter
        .uses
        .iter()
        .any(|it| matches!(it, Use::Unresolved(_)));
    if hazards.is_empty() && !has_unresolved && !counter.sites.iter().any(is_counted) {
        let message =
            "nothing in sight raises or lowers it, so other code may reach it by its layout";
        hazards.push(Hazard::manual(
            Escapes,
            declaration.node.location(),
            message,
        ));
    }
    hazards
}

fn may_pun<'a>(counter: &Evidence<'_, 'a>, owner: Node<'a>, cast: Node<'a>) -> bool {
    let index = counter.index;
    let mut fields = owner.fields();
    let is_first = fields
        .next()
        .is_some_and(|(_, field)| field == counter.declaration.node);
    let is_at_start = is_first
        && (fields.next().is_none()
            || owner
                .listed_in("repr")
                .iter()
                .any(|it| matches!(*it, "C" | "transparent")));
    let operand = cast
        .invocation()
        .and_then(|call| call.receiver.or(call.arguments.first().copied()))
        .or(cast.operand());
    let is_atomic = |operand: Node<'a>| {
        let value = operand
            .descendants()
            .find_map(|node| node.binding()?.let_statement()?.after(EQ));
        let made = value.and_then(|value| value.callee()?.qualifier());
        made.is_some_and(|path| kind_of(index, path).is_some())
    };
    let knows_owner = || {
        owner
            .name()
            .is_some_and(|name| cast.source.mentions(name).next().is_some())
    };
    match operand.map(|operand| index.type_of(operand)) {
        Some(Type::Own(item, _)) => item == owner,
        Some(Type::Foreign(name)) if name.starts_with("Atomic") => false,
        _ => is_at_start && !operand.is_some_and(is_atomic) && knows_owner(),
    }
}
