//! The new call orders less than the old one, and other code could pair with what is lost.
//!
//! ```text
//! *self.note.get() = 7;                  if self.count.load(Acquire) > 1 {
//! self.count.fetch_add(1, Release);          *self.note.get()
//! ```

use crate::judge::Trace;
use crate::model::{HazardCode::WeakenedOrdering, Operation, Ordering, Role};
use crate::rust::evidence::Evidence;
use crate::rust::flow::{
    Atomic, Branches, Library, Place, Target, Value, callers_up_from, code_after, code_before,
    reach, reach_without, target, values_from,
};
use crate::rust::lifetime::Handles;
use crate::rust::reading::gives;
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};

pub enum Loss {
    /// A sentence that says why.
    Harmless(&'static str),
    /// Both sides of the pair.
    Paired(Box<Trace>),
}

struct Search<'s, 'a> {
    counter: &'s Evidence<'s, 'a>,
    handles: &'s Handles<'s, 'a>,
}

/// Each site that loses ordering.
pub fn find<'a>(counter: &Evidence<'_, 'a>, handles: &Handles<'_, 'a>) -> Vec<(Node<'a>, Loss)> {
    let search = Search { counter, handles };
    counter
        .sites
        .iter()
        .filter_map(|site| Some((site.node, search.judge(site)?)))
        .collect()
}

fn is_total(ordering: Ordering) -> bool {
    matches!(
        ordering,
        Ordering::RustSeqCst | Ordering::Full | Ordering::FullOnSuccess
    )
}

fn paired(site: &Site, message: &str, sides: [(Node, &str); 2], advice: &str) -> Loss {
    let trace = Trace::new(WeakenedOrdering, site.node.location(), message).advice(advice);
    let others = sides.into_iter().filter(|(node, _)| *node != site.node);
    Loss::Paired(Box::new(others.fold(trace, |trace, (node, what)| {
        trace.step(node.location(), what)
    })))
}

impl<'a> Search<'_, 'a> {
    fn judge(&self, site: &Site<'_, 'a>) -> Option<Loss> {
        let shift = site.mapped()?.shift();
        if !shift.change().loses_ordering() {
            return None;
        }
        let loses = |part: Ordering| gives(shift.from, part) && !gives(shift.to, part);
        let loses_release = loses(Ordering::RustRelease) && !site.does(Operation::Read);
        let loses_acquire = (loses(Ordering::RustAcquire) || loses(Ordering::RustAcquireOnSuccess))
            && !site.does(Operation::Set);
        let pair = ((is_total(shift.from) && self.is_shipped(site.node))
            .then(|| self.total_order_pair(site, shift.from))
            .flatten())
        .or_else(|| loses_release.then(|| self.release_pair(site, shift.from))?)
        .or_else(|| loses_acquire.then(|| self.acquire_pair(site, shift.from))?);
        Some(pair.unwrap_or(Loss::Harmless(match (loses_release, loses_acquire) {
            _ if is_total(shift.from) => "Safe: no other atomic operation in the crate pairs with the ordering that goes.",
            (true, true) => "Safe: the increment neither publishes data nor waits for any.",
            (true, false) => "Safe: the increment publishes nothing that a reader of the count relies on.",
            _ if site.is_a(Role::Get) => "Safe: nothing after the increment relies on what other owners wrote.",
            _ => "Safe: only the last owner goes on to use shared data, and it still acquires.",
        })))
    }

    /// One thread changes the count and reads a flag; another sets the flag and reads the count.
    fn total_order_pair(&self, site: &Site<'_, 'a>, from: Ordering) -> Option<Loss> {
        let (counter, index) = (self.counter, self.counter.index);
        let only_moves = |it: &&Site| {
            matches!(
                it.operation,
                Some(Operation::Set | Operation::Get | Operation::Put | Operation::PutAndTest)
            )
        };
        let looks = (counter.sites.iter()).filter(|it| !only_moves(it) && self.is_shipped(it.node));
        let look = looks.min_by_key(|it| it.ordering == Some(Ordering::RustRelaxed))?;
        let last_puts = counter.sites.iter().filter(|it| it.detects_last());
        let after_last: Vec<_> = last_puts
            .flat_map(|put| put.branches.code_only_if(true))
            .collect();
        let tokens = Atomic::NAMES
            .iter()
            .flat_map(|name| index.package.mentions(name));
        let calls = tokens.filter_map(|it| it.path_holder().or(it.parent())?.parent());
        let mut others: Vec<_> = calls
            .filter(|&it| !counter.is_site(it) && self.is_shipped(it))
            .filter_map(|it| Atomic::of(index, it))
            .collect();
        // A full barrier of the kernel orders plain atomics too.
        others.retain(|it| from != Ordering::RustSeqCst || it.ordering.is_none_or(is_total));
        // Only a fence gives a Relaxed read of the count a place in the total order.
        let is_ordered =
            from != Ordering::RustSeqCst || look.ordering != Some(Ordering::RustRelaxed);
        let is_read = is_ordered && others.iter().any(|it| it.reads() && it.name != "fetch_sub");
        let is_late = |it: &Atomic| after_last.iter().any(|code| code.contains(it.call));
        let partner = others
            .iter()
            .find(|it| it.is_fence() || is_read && it.writes() && !is_late(it))?;
        Some(paired(
            site,
            &format!(
                "this was {from}, and another atomic may rely on one total order with the count"
            ),
            [
                (partner.call, "the other side"),
                (look.node, "the count is read here"),
            ],
            "check that no thread writes one of the two and then reads the other; if one does, add a SeqCst fence between",
        ))
    }

    /// A write before an increment, and a reader that takes the higher count as news of it.
    fn release_pair(&self, site: &Site<'_, 'a>, from: Ordering) -> Option<Loss> {
        let counter = self.counter;
        let has_fence = |read: &Site<'_, 'a>| {
            let later: Vec<_> = self.way_to(read).into_iter().flat_map(code_after).collect();
            reach(counter.index, &later)
                .any(|it| Atomic::of(counter.index, it).is_some_and(Atomic::is_fence))
        };
        let acquires =
            |it: &&Site<'_, 'a>| it.ordering != Some(Ordering::RustRelaxed) || has_fence(it);
        let earlier: Vec<_> = self
            .way_to(site)
            .into_iter()
            .flat_map(code_before)
            .collect();
        let writes: Vec<_> = self.accesses(&earlier, false).collect();
        let is_to_object = |write: &&Node<'a>| {
            let written = write.operands().first().copied().unwrap_or(**write);
            let mut steps = Place::of(counter.index, written, &[])
                .into_iter()
                .flat_map(|place| place.steps);
            steps.any(|step| step.owner == counter.declaration.owner)
        };
        let readers = counter
            .doing(Operation::Read)
            .chain(counter.doing(Operation::TryGet));
        let (write, read) = readers.filter(acquires).find_map(|read| {
            let values = values_from(counter.index, read.node);
            let write = match values.iter().map(|value| self.acts_on_rise(value)).max()? {
                Rise::Ignored => None,
                Rise::HandedOn => writes.iter().find(is_to_object).copied(),
                // A Release that was asked for by name is meant for somebody.
                Rise::ActedOn => writes
                    .first()
                    .copied()
                    .or((!is_total(from)).then_some(site.node)),
            };
            Some((write?, read.node))
        })?;
        Some(paired(
            site,
            "Release is lost, and a reader of the count may rely on it to see an earlier write",
            [
                (write, "this comes before the increment"),
                (read, "this acquires the count"),
            ],
            "if the reader needs the write, put a Release fence before the increment",
        ))
    }

    fn acts_on_rise(&self, value: &Value<'a>) -> Rise {
        let index = self.counter.index;
        let (Some(test), Some(result)) = (value.comparison(), value.truth_at(index, 2)) else {
            return Rise::HandedOn;
        };
        let branches = Branches::of_test(index, test);
        let tells_one_from_more = value.singles_out(index, 1).is_some();
        // After a loop that waits for the rise, both answers come to the same code in the end.
        let repeats = test
            .ancestors()
            .any(|it| matches!(it.kind(), LOOP_EXPR | WHILE_EXPR | FOR_EXPR));
        let code = if tells_one_from_more && !repeats {
            branches.code_governed_by(result)
        } else {
            [branches.code_if(true), branches.code_if(false)].concat()
        };
        if value.singles_out(index, 0).is_some() {
            // No increment changes the answer.
            Rise::Ignored
        } else if self.accesses(&code, true).next().is_some() {
            Rise::ActedOn
        } else {
            branches.lost.map_or(Rise::Ignored, |_| Rise::HandedOn)
        }
    }

    /// An access after the site, and another owner's operation that releases.
    fn acquire_pair(&self, site: &Site<'_, 'a>, from: Ordering) -> Option<Loss> {
        let counter = self.counter;
        let releases = |it: &&Site| {
            it.ordering
                .is_none_or(|it| gives(it, Ordering::RustRelease))
        };
        let partner = counter
            .sites
            .iter()
            .filter(releases)
            .min_by_key(|it| !it.is_a(Role::Put))?;
        let until_put = |code: Vec<Node<'a>>| {
            let has_put = |code: &Node| {
                counter
                    .sites
                    .iter()
                    .any(|it| it.detects_last() && code.contains(it.node))
            };
            code.into_iter().take_while(|it| !has_put(it)).collect()
        };
        let code = match site.operation? {
            Operation::PutAndTest | Operation::PutIfLast => {
                // A result that is no `bool` may still tell a caller which way the put went.
                let tells = site
                    .node
                    .enclosing(FN)
                    .and_then(Node::result_type)
                    .is_some_and(|it| it.text() != "bool");
                let callers = self
                    .way_to(site)
                    .into_iter()
                    .skip(1)
                    .filter(|&call| tells || self.follows_weak_read(&[call]));
                site.branches
                    .code_if(false)
                    .into_iter()
                    .chain(callers.flat_map(code_after))
                    .collect()
            }
            Operation::PutUnlessLast => [
                site.branches.code_if(true),
                until_put(site.branches.code_if(false)),
            ]
            .concat(),
            _ if self.may_have_news(site, from) => {
                self.way_to(site).into_iter().flat_map(code_after).collect()
            }
            _ if is_total(from) => Vec::new(),
            _ => code_after(site.node),
        };
        let access = self
            .accesses(&code, true)
            .next()
            .map(|it| (it, "this may no longer see what other owners wrote"));
        let unseen = site.branches.lost.map(|it| {
            (
                it,
                "the result goes on from here, to code that was not followed",
            )
        });
        let when = if site.detects_last() {
            " when other references remain"
        } else {
            ""
        };
        Some(paired(
            site,
            &format!("Acquire is lost{when}, and a later access may rely on it"),
            [
                access.or(unseen)?,
                (partner.node, "another owner releases here"),
            ],
            "if that code needs the other owners' writes, put an Acquire fence before it",
        ))
    }

    /// A site that ignores its result learns nothing itself, so its Acquire can serve the code
    /// around it only if a weak read has told that code of another thread's progress.
    fn may_have_news(&self, site: &Site<'_, 'a>, from: Ordering) -> bool {
        let is_relaxed = |read: &Site| read.ordering == Some(Ordering::RustRelaxed);
        self.follows_weak_read(&self.way_to(site))
            || !is_total(from) && self.counter.doing(Operation::Read).any(is_relaxed)
    }

    fn follows_weak_read(&self, calls: &[Node<'a>]) -> bool {
        let index = self.counter.index;
        let earlier: Vec<_> = calls.iter().copied().flat_map(code_before).collect();
        reach(index, &earlier)
            .any(|it| Atomic::of(index, it).is_some_and(|it| it.is_weak_read() && !it.writes()))
    }

    /// The site, and then the calls that lead to it. For a put, one is `drop(handle)`.
    fn way_to(&self, site: &Site<'_, 'a>) -> Vec<Node<'a>> {
        let index = self.counter.index;
        let calls = index
            .package
            .mentions("drop")
            .filter_map(|it| it.path_holder()?.parent_of_kind(CALL_EXPR));
        let is_handle = |it: Node<'a>| {
            index
                .type_of(it)
                .item()
                .is_some_and(|item| self.handles.is_handle(item))
        };
        let is_in_drop = self.handles.puts.0.iter().any(|it| {
            it.site.node == site.node && it.at.enclosing(FN).and_then(Node::name) == Some("drop")
        });
        let drops = calls.filter(|call| is_in_drop && call.arguments().any(is_handle));
        let mut way = callers_up_from(index, [site.node].into_iter().chain(drops));
        way.retain(|&call| call == site.node || self.is_shipped(call));
        way
    }

    /// Tests surround every call with other work, and say nothing of what the crate relies on.
    fn is_shipped(&self, node: Node<'a>) -> bool {
        let index = self.counter.index;
        !index.is_test_code(node) || index.is_test_code(self.counter.declaration.node)
    }

    /// What in `code` may touch shared memory, other than the count.
    fn accesses(&self, code: &[Node<'a>], with_reads: bool) -> impl Iterator<Item = Node<'a>> {
        let (counter, index) = (self.counter, self.counter.index);
        let is_guard = |node| {
            counter
                .sites
                .iter()
                .any(|site| site.guards.iter().any(|it| it.node == node))
        };
        // The fields that lead from a handle to the count are the handle's own.
        let is_shared = move |access: Node<'a>| {
            let owner = index.owner_of_field(access).item();
            let mut own = self
                .handles
                .all
                .iter()
                .flat_map(|it| it.steps.split_last().map_or(&[][..], |(_, own)| own));
            owner.is_none()
                || owner == counter.declaration.owner
                || !own.any(|step| step.owner == owner)
        };
        let nodes = reach_without(index, code, move |node| {
            counter.is_site(node) || is_guard(node)
        });
        nodes.filter(
            move |&node| match (target(index, node), node.called_name()) {
                (Some(Target::Own(_)), _) => false,
                (Some(Target::Library), Some(name)) if Library::OnlyReads.has(name) => with_reads,
                (Some(Target::Library), Some(name)) => {
                    let is_harmless = [Library::Inert, Library::Panics, Library::Aborts]
                        .iter()
                        .any(|it| it.has(name));
                    !is_harmless
                        && !name.starts_with(char::is_uppercase)
                        && !index.returns_its_argument(node)
                }
                (Some(_), _) => true,
                _ if node.is_assigned() => node.binding().is_none(),
                _ => {
                    with_reads
                        && (node.is(FIELD_EXPR) && is_shared(node)
                            || node.is(PATH_EXPR)
                                && node.binding().is_none()
                                && index.resolve(node).items().any(|it| it.is(STATIC)))
                }
            },
        )
    }
}

/// What a reader does when it finds the count raised.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rise {
    Ignored,
    /// It gives the news to code that was not followed.
    HandedOn,
    ActedOn,
}
