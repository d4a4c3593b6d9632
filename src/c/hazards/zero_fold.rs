//! The repair for `starts-at-zero`, where no other code can see the 0.
//!
//! ```c
//! atomic_set(&o->refs, 0);
//! atomic_inc(&o->refs);
//! ```

use crate::c::flow::Object;
use crate::c::parse::{Node, Stmt};
use crate::c::sites::{Repair, Use, UseKind};
use crate::c::subject::Subject;
use crate::c::vocabulary::is_allocator;
use crate::judge::Amount;
use crate::model::{Hazard, HazardCode, Operation};

/// Turns a set of 0 and the increment after it into one set, where no other code can see between them.
pub fn fold(subject: &mut Subject) -> Vec<Hazard> {
    let mut found = Vec::new();
    for index in 1..subject.uses.len() {
        let (set, get) = (&subject.uses[index - 1], &subject.uses[index]);
        let Some(amount) = foldable(subject, set, get) else {
            continue;
        };
        let hazard = Hazard::review(
            HazardCode::StartsAtZero,
            set.location(),
            "the count is set to 0 and then raised",
        );
        found.push(hazard.related(get.location(), "the increment").advice(format!("the patch folds the two into a set of {amount}; check that nothing can reach the object between them")));
        for (index, repair) in [
            (index - 1, Repair::SetTo(amount)),
            (index, Repair::FoldedInto(set.shown)),
        ] {
            if let UseKind::Mapped(matched) = &mut subject.uses[index].kind {
                matched.repair = Some(repair);
            }
        }
    }
    found
}

pub fn can_fold(subject: &Subject) -> bool {
    subject
        .uses
        .windows(2)
        .any(|pair| foldable(subject, &pair[0], &pair[1]).is_some())
}

fn foldable<'p>(subject: &Subject<'p>, set: &Use<'p>, get: &Use<'p>) -> Option<i64> {
    let unit = set.shown.unit;
    let is_pair = set.is(Operation::Set)
        && get.is(Operation::Get)
        && std::ptr::eq(unit, get.shown.unit)
        && set.place.text() == get.place.text();
    if !is_pair
        || unit.is_macro()
        || set.shown.parent().is_some()
        || get.shown.parent().is_some()
        || !subject.amount(set.matched()?).is_zero()
    {
        return None;
    }
    let (first, last) = (set.shown.data().stmt, get.shown.data().stmt);
    let Stmt::Block(statements) = &unit
        .stmts
        .get(unit.stmts.get(first as usize)?.parent as usize)?
        .kind
    else {
        return None;
    };
    let between = &statements
        [statements.binary_search(&first).ok()?..=statements.binary_search(&last).ok()?];
    let is_straight = between
        .iter()
        .all(|&statement| matches!(unit.stmts[statement as usize].kind, Stmt::Expr(_)));
    let object = subject.object_of(set)?;
    let escapes = (set.shown.id + 1..get.shown.data().first)
        .any(|id| lets_escape(subject, unit.node(id), &object));
    match subject.amount(get.matched()?) {
        Amount::Exactly(amount @ 1..)
            if is_straight && !escapes && is_new(subject, set, &object) =>
        {
            Some(amount)
        }
        _ => None,
    }
}

/// Nothing that may publish the object has been done with it since the function began.
fn is_new<'p>(subject: &Subject<'p>, set: &Use<'p>, object: &Object) -> bool {
    let earlier = (0..set.shown.data().first).rev().map(|id| set.shown.at(id));
    let mut since_allocation = earlier
        .take_while(|node| !node.called().is_some_and(is_allocator))
        .take(400);
    !since_allocation.any(|node| {
        lets_escape(subject, node, object)
            && !node
                .called()
                .is_some_and(crate::c::vocabulary::is_named_free)
    })
}

fn lets_escape<'p>(subject: &Subject<'p>, node: Node<'p>, object: &Object) -> bool {
    let program = subject.program;
    match (node.assignment(), node.called()) {
        (Some((to, value)), _) => {
            to.var().is_none()
                && program.points_to(value, object)
                && program.owner(to).as_ref() != Some(object)
        }
        (_, Some(name))
            if ["init", "memset", "IS_ERR", "likely", "_set"]
                .iter()
                .any(|part| {
                    name.to_ascii_lowercase()
                        .contains(&part.to_ascii_lowercase())
                }) =>
        {
            false
        }
        _ => program.is_given(node, object),
    }
}
