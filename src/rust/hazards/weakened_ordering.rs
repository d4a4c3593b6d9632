//! The new call orders less than the old one, and the code around it may rely on the difference.
//!
//! ```text
//! if self.count.fetch_sub(1, AcqRel) != 1 { return self.result.get(); }   // needed the Acquire
//! ```

use crate::model::{Hazard, HazardCode::WeakenedOrdering, Operation, Ordering, OrderingShift};
use crate::rust::evidence::Evidence;
use crate::rust::resolve::Index;
use crate::rust::sites::{Site, code_after, code_before};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// Calls that only build, copy or convert handles and pointers.
const INERT: [&str; 17] = [
    "clone",
    "forget",
    "new",
    "new_unchecked",
    "as_ptr",
    "as_ref",
    "cast",
    "from",
    "into",
    "project",
    "deref",
    "is_null",
    "then",
    "then_some",
    "is_ok",
    "is_err",
    "default",
];

/// What one site loses.
pub struct Loss {
    /// Whole sentences.
    pub note: String,
    pub hazard: Option<Hazard>,
}

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    counter
        .sites
        .iter()
        .filter_map(|site| judge(counter, site)?.hazard)
        .collect()
}

fn is_inert<'a>(index: &Index<'a>, call: Node<'a>, depth: usize) -> bool {
    let name = call.called_name().unwrap_or_default();
    let callees = index.callees(call);
    let only_points = |function: &Node<'a>| {
        let mut calls = function
            .descendants()
            .take(256)
            .filter(|node| node.called_name().is_some() || is_assignment(*node));
        depth > 0 && calls.all(|call| is_inert(index, call, depth - 1))
    };
    name.starts_with(char::is_uppercase)
        || name == "clone"
        || if callees.is_empty() {
            INERT.contains(&name)
        } else {
            callees.iter().all(only_points)
        }
}

fn is_assignment(node: Node) -> bool {
    node.binary().is_some_and(|(left, operator, _)| {
        left.binding().is_none()
            && matches!(
                operator,
                EQ | PLUSEQ | MINUSEQ | PIPEEQ | AMPEQ | STAREQ | CARETEQ
            )
    })
}

/// The first thing in `code` that may touch shared memory, other than the count.
fn first_access<'a>(
    counter: &Evidence<'_, 'a>,
    code: &[Node<'a>],
    with_reads: bool,
) -> Option<Node<'a>> {
    let is_on_count =
        |node: Node| node.receiver().and_then(Node::name) == Some(&counter.declaration.member);
    // A field of the handle itself is not shared; a field of what it points to is.
    let reads_object = |node: Node<'a>| {
        let is_last = node.parent().is_none_or(|parent| {
            !matches!(parent.kind(), FIELD_EXPR | METHOD_CALL_EXPR | REF_EXPR)
        });
        node.is(FIELD_EXPR)
            && is_last
            && counter
                .index
                .owner_of_field(node)
                .item()
                .is_none_or(|owner| !counter.release.is_handle(owner))
    };
    let mut nodes = code.iter().flat_map(|code| code.descendants()).take(4096);
    nodes.find(|&node| match node.kind() {
        CALL_EXPR | METHOD_CALL_EXPR | MACRO_EXPR => {
            !is_on_count(node) && !is_inert(counter.index, node, 2)
        }
        _ => is_assignment(node) || (with_reads && reads_object(node)),
    })
}

/// `None` if the site loses nothing.
pub fn judge<'a>(counter: &Evidence<'_, 'a>, site: &Site<'_, 'a>) -> Option<Loss> {
    let mapped = site.mapped()?;
    let (from, to) = (mapped.from, mapped.rule.to);
    let loses = |half| {
        let has = |ordering| {
            !OrderingShift {
                from: half,
                to: ordering,
            }
            .change()
            .loses_ordering()
        };
        has(from) && !has(to)
    };
    if !(OrderingShift { from, to }).change().loses_ordering() {
        return None;
    }
    let function = site
        .node
        .enclosing(FN)
        .and_then(Node::name)
        .unwrap_or("this code");
    let review = |message: &str| Hazard::review(WeakenedOrdering, site.node.location(), message);
    if matches!(
        from,
        Ordering::RustSeqCst | Ordering::Full | Ordering::FullOnSuccess
    ) {
        return Some(Loss {
            note: "It no longer shares one total order with other atomics.".to_owned(),
            hazard: Some(
                review(&format!(
                    "this was {from}, which code that pairs the count with another \
                atomic may need"
                ))
                .advice(
                    "check that no thread writes one of the count and another atomic \
                    and then reads the other; if one does, add a SeqCst fence",
                ),
            ),
        });
    }
    let mut notes = Vec::new();
    let mut hazard = None;
    if loses(Ordering::RustRelease) {
        notes.push("Release is lost.".to_owned());
        match first_access(counter, &code_before(site.node), false) {
            None => notes.push(format!(
                "Enough here: `{function}` writes nothing before it."
            )),
            Some(access) => {
                notes.push(format!(
                    "Look at {}, which comes before it.",
                    access.location()
                ));
                hazard = Some(
                    review("Release is lost, and an earlier write may rely on it").related(
                        access.location(),
                        "this is no longer published by the count",
                    ),
                );
            }
        }
    }
    if loses(Ordering::RustAcquire) || loses(Ordering::RustAcquireOnSuccess) {
        let (when, code, is_partial) = match mapped.rule.operation {
            Operation::PutAndTest | Operation::PutIfLast => (
                " when other references remain",
                site.branches.if_false.clone(),
                site.branches.is_partial,
            ),
            Operation::PutUnlessLast => {
                ("", site.branches.if_true.clone(), site.branches.is_partial)
            }
            _ => ("", code_after(site.node), false),
        };
        notes.push(format!("Acquire is lost{when}."));
        match first_access(counter, &code, true) {
            Some(access) => {
                notes.push(format!(
                    "Look at {}, which may then run.",
                    access.location()
                ));
                hazard = Some(
                    review(&format!(
                        "Acquire is lost{when}, and a later access may rely on it"
                    ))
                    .related(
                        access.location(),
                        "this may no longer see what other owners wrote",
                    ),
                );
            }
            None if is_partial => {
                notes.push(format!(
                    "What then runs is up to the callers of `{function}`."
                ));
                hazard = Some(review(&format!(
                    "Acquire is lost{when}, and the result goes to code that was not followed"
                )));
            }
            None if mapped.rule.operation == Operation::PutUnlessLast => {
                notes.push(format!(
                    "Enough here if the last put acquires: after a success, \
                    `{function}` touches no shared data."
                ));
            }
            None => notes.push(format!(
                "Enough here: `{function}` then touches no shared data."
            )),
        }
    }
    Some(Loss {
        note: notes.join(" "),
        hazard,
    })
}
