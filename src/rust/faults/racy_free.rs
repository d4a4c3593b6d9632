//! A free that is not ordered after the other owners' last accesses.
//!
//! ```text
//! if self.inner().count.fetch_sub(1, Relaxed) == 1 { drop(Box::from_raw(self.0)); }
//! ```

use crate::judge::Trace;
use crate::model::{HazardCode::RacyFree, Operation, Ordering};
use crate::rust::evidence::Evidence;
use crate::rust::flow::{
    Atomic, Target, callers_up_from, code_before, locks_held_at, reach, target,
};
use crate::rust::reading::gives;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};

pub fn find(counter: &Evidence) -> Vec<Trace> {
    let last_puts = counter.sites.iter().filter(|site| site.detects_last());
    last_puts.filter_map(|put| of_put(counter, put)).collect()
}

fn of_put<'a>(counter: &Evidence<'_, 'a>, put: &Site<'_, 'a>) -> Option<Trace> {
    let (index, ordering) = (counter.index, put.ordering?);
    let &(_, free) = counter
        .release
        .frees
        .iter()
        .find(|(decider, _)| *decider == put.node)?;
    let way = callers_up_from(index, [put.node]);
    if way
        .iter()
        .any(|&call| !locks_held_at(index, call).is_empty())
    {
        return None;
    }
    let may_order = |node: Node<'a>, orders: fn(Atomic<'a>) -> bool| match Atomic::of(index, node) {
        Some(atomic) => orders(atomic),
        None => {
            node.is(MACRO_EXPR) && target(index, node) == Some(Target::Unknown)
                || node.called_name().is_some_and(|it| it.starts_with("smp_"))
        }
    };
    // A put that succeeds only for the last owner has nobody to release to.
    let releases = gives(ordering, Ordering::RustRelease)
        || put.does(Operation::PutIfLast)
        || reach(index, &code_before(put.node))
            .any(|it| may_order(it, |it| it.is_fence() && it.may_release()));
    let code = put.branches.code_if(true);
    let mut before_free = reach(index, &code).take_while(|&node| node != free);
    let acquires = gives(ordering, Ordering::RustAcquireOnSuccess)
        || before_free.any(|it| {
            may_order(it, Atomic::may_acquire) || target(index, it) == Some(Target::Unknown)
        });
    let lacks = match (releases, acquires) {
        (true, true) => return None,
        (true, false) => "Acquire",
        (false, true) => "Release",
        (false, false) => "Release and Acquire",
    };
    let message =
        format!("this put lacks {lacks}, so the free can race with another owner's last access");
    Some(Trace::new(RacyFree, put.node.location(), message).step(free.location(), "the free"))
}
