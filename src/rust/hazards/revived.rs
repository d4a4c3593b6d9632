//! The count may be raised again after it has reached 0.
//!
//! ```text
//! impl Sender {
//!     pub fn subscribe(&self) -> Receiver {
//!         self.shared.receivers.fetch_add(1, Relaxed);   // no Receiver need be alive
//! ```

use crate::judge::{Proof, Trace};
use crate::model::{
    HazardCode::{InexactMapping, Revived},
    Operation,
};
use crate::rust::evidence::Evidence;
use crate::rust::flow::{callers_up_from, reach};
use crate::rust::lifetime::{Doubt, Holders, Unbacked, forgeries, is_copied, unbacked};
use crate::rust::reading::Outcome;
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};

const ADVICE: &str = "if 0 is final, take the reference with `inc_not_zero()` and handle \
    its failure; if the count may rise from 0, keep the atomic";

fn trace(at: Node, message: impl Into<String>) -> Trace {
    Trace::new(Revived, at.location(), message).advice(ADVICE)
}

pub fn prove<'a>(counter: &Evidence<'_, 'a>, holders: &Holders<'_, 'a>) -> Vec<Proof> {
    if !counter.sites.iter().any(Site::detects_last) {
        return Vec::new();
    }
    let gets: Vec<_> = counter
        .doing(Operation::Get)
        .filter(|get| get.outcome != Outcome::WasZero)
        .collect();
    let recheck = recheck(counter);
    let mut proofs: Vec<_> = gets
        .iter()
        .map(|get| of_get(counter, holders, get, recheck))
        .collect();
    let doubted: Vec<_> = (gets.iter().zip(&proofs))
        .filter(|(_, proof)| **proof != Proof::Holds)
        .map(|(get, _)| get.node.enclosing(FN))
        .collect();
    if let Some(get) = gets.first() {
        proofs.extend(of_new_handles(counter, holders, get.node, &doubted));
        // Where 0 means freed, the old code was already wrong unless each handle had its reference.
        if !counter.release.ends_object {
            proofs.extend(of_old_handles(counter.index, holders, get.node));
        }
    }
    let fused = counter
        .sites
        .iter()
        .filter(|site| holders.racing_read(site).is_some() && site.increment.is_some());
    proofs.extend(fused.map(|site| {
        let message = "the test for 0 and the increment become one step";
        let advice = "check that the code for a count of 0 suits an object whose last owner has only just left";
        Proof::Unknown(Trace::new(InexactMapping, site.node.location(), message).advice(advice))
    }));
    proofs
}

fn of_get<'a>(
    counter: &Evidence<'_, 'a>,
    holders: &Holders<'_, 'a>,
    get: &Site<'_, 'a>,
    recheck: Option<Node>,
) -> Proof {
    if let Some(read) = holders.racing_read(get) {
        let message = "a separate read guards this increment, and the count may reach 0 in between";
        return Proof::Fails(trace(get.node, message).step(read.location(), "the read"));
    }
    // What a macro's get is on is not known, so it may be the object that is being released.
    let releases = |function: Node<'a>| {
        function.name() == Some("drop")
            || (counter.sites.iter()).any(|it| it.detects_last() && function.contains(it.node))
    };
    let is_macro_in_release = get.node.in_macro_statements()
        && (callers_up_from(counter.index, [get.node]).iter())
            .any(|call| call.enclosing(FN).is_some_and(releases));
    let matters = |doubt: &Doubt| {
        !counter.release.ends_object
            || is_macro_in_release
            || matches!(doubt, Doubt::Lookup(_) | Doubt::Spent { is_last: true, .. })
    };
    let doubts = holders.doubts_at(get).into_iter().filter(matters);
    let proofs = doubts.map(|doubt| match (doubt, recheck) {
        (Doubt::Lookup(_), Some(read)) => Proof::Fails(
            trace(
                get.node,
                "the count may be raised from 0: no reference is held here",
            )
            .step(
                read.location(),
                "the last owner reads the count again, as if it expects that",
            ),
        ),
        _ => explain(get.node, doubt),
    });
    proofs
        .min_by_key(|proof| !matches!(proof, Proof::Fails(_)))
        .unwrap_or(Proof::Holds)
}

/// A read of the count that only the last owner makes.
fn recheck<'a>(counter: &Evidence<'_, 'a>) -> Option<Node<'a>> {
    let last_puts = counter.sites.iter().filter(|site| site.detects_last());
    let code: Vec<_> = last_puts
        .flat_map(|put| put.branches.code_only_if(true))
        .collect();
    let is_read = |node: &Node<'a>| {
        counter
            .doing(Operation::Read)
            .any(|read| read.node == *node)
            && node.enclosing(MACRO_EXPR).is_none()
    };
    reach(counter.index, &code).find(is_read)
}

fn explain(get: Node, doubt: Doubt) -> Proof {
    let unknown = |message: &str, node: Node, step: &str| {
        Proof::Unknown(trace(get, message).step(node.location(), step))
    };
    match doubt {
        Doubt::Spent { put, is_last: true } => Proof::Fails(
            trace(get, "the count is raised after the last put")
                .step(put.location(), "the count is 0 from here on"),
        ),
        Doubt::Spent { put, .. } => unknown(
            "the reference in hand has been given up before this increment",
            put,
            "it is given up here",
        ),
        Doubt::Stranger {
            parameter,
            item,
            is_certain,
        } => {
            let name = item.name().unwrap_or_default();
            let trace = trace(
                get,
                format!("the count can be raised through `{name}`, which does not keep it above 0"),
            )
            .step(
                parameter.location(),
                format!(
                    "this function needs only `{name}`, and dropping one does not lower the count"
                ),
            );
            if is_certain {
                Proof::Fails(trace)
            } else {
                Proof::Unknown(trace)
            }
        }
        Doubt::Lookup(found) => unknown(
            "the object is looked up, so nothing shows that its count is above 0",
            found,
            "it is found here",
        ),
        Doubt::Conditional(test) => unknown(
            "the handle in hand may be one that owns no reference",
            test,
            "this decides whether a handle lowers the count",
        ),
        Doubt::Deferred(closure) => unknown(
            "this increment can run after every handle has gone",
            closure,
            "this keeps the object, but no handle",
        ),
        Doubt::Unknown(source) => unknown(
            "nothing shows that a reference is held here, and the object may outlive a count of 0",
            source,
            "the object comes from here",
        ),
    }
}

/// A get trusts the handle that it is given, so each must have a reference from when it is built.
fn of_new_handles<'a>(
    counter: &Evidence<'_, 'a>,
    holders: &Holders<'_, 'a>,
    any_get: Node<'a>,
    doubted: &[Option<Node<'a>>],
) -> Vec<Proof> {
    let mut proofs = Vec::new();
    for Unbacked {
        at: literal,
        handle,
        mut doubts,
        next_get,
    } in unbacked(counter.index, holders)
    {
        if counter.release.ends_object {
            // Only a get on the way to the free could find 0 and do no harm in the old code.
            doubts.retain(|it| {
                next_get.is_some() && matches!(it, Doubt::Spent { is_last: true, .. })
            });
        }
        let name = handle.item.name().unwrap_or_default();
        let message = format!("this `{name}` is built where no reference is shown to be held");
        match next_get {
            _ if doubts.is_empty() || doubted.contains(&literal.enclosing(FN)) => {}
            Some(get) => proofs.extend(doubts.into_iter().map(|doubt| match explain(get, doubt) {
                Proof::Fails(trace) => Proof::Fails(trace.step(literal.location(), &message)),
                Proof::Unknown(trace) => Proof::Unknown(trace.step(literal.location(), &message)),
                Proof::Holds => Proof::Holds,
            })),
            // Some values of the type are meant to own nothing.
            None if !handle.conditions.is_empty() => {}
            None => {
                let trace = trace(literal, message)
                    .step(doubts[0].node().location(), "the search for one ended here");
                proofs.push(Proof::Unknown(
                    trace.step(any_get.location(), "so this increment may find 0"),
                ));
            }
        }
    }
    proofs
}

/// Nor may a handle be used, or copied, without the reference that it once had.
fn of_old_handles<'a>(
    index: &Index<'a>,
    holders: &Holders<'_, 'a>,
    any_get: Node<'a>,
) -> Vec<Proof> {
    let handles = &holders.handles;
    let named = |item: Node<'a>| item.child(NAME).unwrap_or(item);
    let borrowing = handles
        .borrowing_puts
        .iter()
        .filter(|_| !handles.all.is_empty())
        .map(|&function| {
            let name = named(function);
            (
                name,
                format!(
                    "`{}` drops a reference but consumes no handle, so one may live on without",
                    name.text()
                ),
            )
        });
    let copied = handles
        .all
        .iter()
        .filter(|it| is_copied(index, it.item))
        .map(|handle| {
            let name = named(handle.item);
            (
                name,
                format!("`{}` can be copied without taking a reference", name.text()),
            )
        });
    let escaped = handles.escapes.iter().map(|&call| {
        (
            call,
            "this may keep or copy a handle whose reference has been put".to_owned(),
        )
    });
    let forged = forgeries(index, handles).into_iter().map(|cast| {
        let message = "this makes a handle out of other memory, and takes no reference";
        (cast, message.to_owned())
    });
    let all = borrowing.chain(copied).chain(escaped).chain(forged);
    all.map(|(at, message)| may_find_zero(at, message, any_get))
        .collect()
}

fn may_find_zero(at: Node, message: String, get: Node) -> Proof {
    Proof::Unknown(trace(at, message).step(get.location(), "so this increment may find 0"))
}
