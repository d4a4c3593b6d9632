//! What a reviewer should know of each site and counter, beyond its hazards.

use super::evidence::Evidence;
use super::flow::{locks_held_at, may_follow};
use super::judgement::Judgement;
use super::patch::{Dropped, comment_above};
use super::sites::Site;
use super::syntax::Node;
use super::target::Provider;
use crate::model::Operation;

pub fn of_site<'a>(
    counter: &Evidence<'_, 'a>,
    judgement: &Judgement<'a>,
    site: &Site<'_, 'a>,
) -> Option<String> {
    site.mapped()?;
    let harmless = judgement
        .harmless_losses
        .get(&site.node)
        .map(|&why| why.to_owned());
    let removed = site.fences.needless.first().map(|fence| {
        format!(
            "The new call acquires for the last owner, so the Acquire at {} goes.",
            fence.location()
        )
    });
    let kept = site.fences.kept.map(|(fence, read)| {
        format!(
            "The fence at {} stays, as it may also order what {} reads.",
            fence.location(),
            read.location()
        )
    });
    let retries = site.increment.map(|_| {
        "The two steps were wait-free; the one that replaces them retries when threads contend."
            .to_owned()
    });
    let notes = [harmless, removed, kept, retries, locked_put(counter, site)];
    Some(notes.into_iter().flatten().collect::<Vec<_>>().join(" ")).filter(|note| !note.is_empty())
}

/// Case 9: decrement unless last, else lock, decrement and test.
fn locked_put<'a>(counter: &Evidence<'_, 'a>, site: &Site<'_, 'a>) -> Option<String> {
    let mut fast_puts = counter
        .doing(Operation::PutUnlessLast)
        .filter(|_| site.does(Operation::PutAndTest));
    let fast = fast_puts.find(|fast| may_follow(site.node, fast.node))?;
    Some(format!(
        "With the `dec_not_one` at {} this is `refcount_dec_and_lock`: the count reaches 0 only under the lock taken at {}.",
        fast.node.location(),
        locks_held_at(counter.index, site.node)
            .first()?
            .call
            .location()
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
    remarks.extend(older_compiler(counter));
    let dropped = Dropped::by(counter.sites.iter().flat_map(Site::patches));
    let stale = counter.sites.iter().filter(|site| {
        site.node.source.text[comment_above(site.node)].contains(site.name)
            && site.name.contains('_')
    });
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

fn older_compiler(counter: &Evidence) -> Option<String> {
    const OLDEST: u32 = 57;
    let declared = counter.index.package.setting("rust-version")?;
    let minor: u32 = declared.split('.').nth(1)?.parse().ok()?;
    (minor < OLDEST && counter.target.provider == Provider::Module).then(|| {
        format!("The `Refcount` module is for Rust 1.{OLDEST} or later, and the crate's `rust-version` is {declared}.")
    })
}

pub fn of_retrying(method: &str) -> String {
    format!(
        "The old operation was wait-free; `{method}` of the crate's `Refcount` retries when threads contend."
    )
}
