//! What a reviewer should know of each site and counter, beyond its hazards.

use super::evidence::Evidence;
use super::hazards::{judge_ordering, lock_before};
use super::ownership::{calls_made_by, frees};
use super::patch::{Dropped, line_start};
use super::sites::Site;
use super::syntax::{Node, SyntaxKind::*};
use crate::model::{Operation, Ordering};

pub fn of_site<'a>(counter: &Evidence<'_, 'a>, site: &Site<'_, 'a>) -> Option<String> {
    site.mapped()?;
    let lost = judge_ordering(counter, site).map(|loss| loss.note);
    let fence = site.fences.first().map(|fence| {
        format!(
            "The new call acquires for the last owner, so the Acquire at {} goes.",
            fence.location()
        )
    });
    let notes = [
        lost,
        fence,
        unsound_free(counter, site),
        locked_put(counter, site),
    ];
    Some(notes.into_iter().flatten().collect::<Vec<_>>().join(" ")).filter(|note| !note.is_empty())
}

/// A free after a decrement that lacks Release or Acquire.
fn unsound_free<'a>(counter: &Evidence<'_, 'a>, site: &Site<'_, 'a>) -> Option<String> {
    let from = site
        .mapped()
        .filter(|_| site.does(Operation::PutAndTest) && counter.release.may_free)?
        .from;
    let code: Vec<_> = site.branches.only_if_true().collect();
    let calls = calls_made_by(counter.index, &code);
    let free = calls
        .iter()
        .find(|&&(call, always)| always && frees(counter.index, call))?
        .0;
    let synchronises = |node: Node| {
        node.called_name().is_some_and(|name| {
            ["fence", "acquire", "load", "lock", "mb"]
                .iter()
                .any(|part| name.contains(part))
        })
    };
    let mut nearby = site
        .node
        .enclosing(FN)?
        .descendants()
        .take(4096)
        .chain(calls.iter().map(|&(call, _)| call));
    let is_fenced = nearby.any(synchronises);
    let lacks = match from {
        Ordering::RustRelaxed if !is_fenced => "Release and Acquire",
        Ordering::RustRelaxed if !site.fences.is_empty() => "Release",
        Ordering::RustRelease if !is_fenced => "Acquire",
        Ordering::RustAcquire if !is_fenced => "Release",
        _ => return None,
    };
    Some(format!(
        "The old code was unsound: without {lacks}, the free at {} could \
            race with another owner's last access. The conversion fixes that.",
        free.location()
    ))
}

/// Case 9: decrement unless last, else lock, decrement and test.
fn locked_put(counter: &Evidence, site: &Site) -> Option<String> {
    let lock = lock_before(site.node).filter(|_| site.does(Operation::PutAndTest))?;
    let function = site.node.enclosing(FN)?;
    let at = counter
        .sites
        .partition_point(|other| other.node.key() < site.node.key());
    let fast = counter.sites[..at]
        .iter()
        .rev()
        .take(8)
        .find(|other| other.does(Operation::PutUnlessLast) && function.contains(other.node))?;
    Some(format!(
        "With the `dec_not_one` at {} this is `refcount_dec_and_lock`: \
            every decrement releases, and the count reaches 0 only after the \
            lock is taken at {}.",
        fast.node.location(),
        lock.location()
    ))
}

pub fn of_counter(counter: &Evidence) -> Vec<String> {
    let mut remarks = Vec::new();
    let places = |nodes: Vec<Node>| {
        nodes
            .iter()
            .take(8)
            .map(|node| node.location().to_string())
            .collect::<Vec<_>>()
            .join(", ")
    };
    let guards = counter.sites.iter().flat_map(|site| &site.guards);
    let guards: Vec<_> = guards
        .filter(|guard| guard.limit.is_some())
        .map(|guard| guard.node)
        .collect();
    if !guards.is_empty() {
        let loudly = if counter.target.is_kernel() {
            "warns"
        } else {
            "panics only in debug builds"
        };
        remarks.push(format!(
            "The overflow check goes ({}): on overflow `Refcount` saturates, \
            leaks the object, and {loudly}.",
            places(guards)
        ));
    }
    let is_unguarded = |get: &&Site| {
        get.guards
            .iter()
            .all(|guard| guard.limit.is_none() || guard.is_debug_only)
    };
    let unguarded: Vec<_> = counter
        .doing(Operation::Get)
        .filter(is_unguarded)
        .map(|get| get.node)
        .collect();
    if counter.release.always_frees && !unguarded.is_empty() {
        remarks.push(format!(
            "The old increment has no overflow guard ({}): enough leaked \
                references would wrap the count and free the object while it is in \
                use. The conversion fixes that.",
            places(unguarded)
        ));
    }
    match counter.declaration.integer() {
        Some(integer) if counter.target.is_kernel() && integer.name.ends_with("size") => {
            remarks.push(
                "The count narrows to 32 bits, which may change the struct's layout.".to_owned(),
            );
        }
        Some(integer) if integer.bits() == 32 && !counter.target.is_kernel() => {
            remarks.push(format!(
                "`Refcount` saturates above `{}::MAX / 2`.",
                integer.name
            ));
        }
        _ => {}
    }
    let dropped = Dropped::by(counter.sites.iter().flat_map(Site::patches));
    let stale = counter
        .sites
        .iter()
        .filter(|site| comment_above(site.node).contains(site.name) && site.name.contains('_'));
    let stale: Vec<_> = stale
        .map(|site| site.node)
        .filter(|&node| !dropped.has(node))
        .collect();
    if !stale.is_empty() {
        remarks.push(format!(
            "A comment that names the old operation stays, above {}.",
            places(stale)
        ));
    }
    remarks
}

fn comment_above<'a>(node: Node<'a>) -> &'a str {
    let statement = node
        .ancestors()
        .find(|it| it.parent_of_kind(STMT_LIST).is_some())
        .unwrap_or(node);
    let text = &node.source.text;
    let start = statement
        .previous()
        .map_or(line_start(text, statement.start()), Node::end);
    &text[start..statement.start()]
}
