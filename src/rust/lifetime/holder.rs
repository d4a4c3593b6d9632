//! Whether a reference is held where the count is raised, or where a handle is built.

use super::doubt::Doubt;
use super::handles::Handles;
use super::makers::makers;
use super::new_objects::{is_written_to, lost_before};
use super::release::Release;
use super::routes::{Route, state_tests};
use super::table::Table;
use crate::model::Operation;
use crate::rust::declarations::Declaration;
use crate::rust::flow::{
    Condition, Library, Lock, Place, Step, always_runs, callers_up_from, code_before,
    conditions_for, dropped_before, is_kept_until, is_reference, locks_held_at, values_from,
};
use crate::rust::reading::is_discarded;
use crate::rust::resolve::{Index, closure_input};
use crate::rust::sites::Site;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

/// After this many callers, the next is a doubt.
const MOST_CALLS: usize = 512;

pub struct Holders<'h, 'a> {
    index: &'h Index<'a>,
    declaration: &'h Declaration<'a>,
    sites: &'h [Site<'h, 'a>],
    pub handles: Handles<'h, 'a>,
    table: Option<Table<'a>>,
    /// Each expression that builds a handle, and each call that comes to one.
    builders: FxHashSet<Node<'a>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Get,
    /// A handle that an increment follows: like a get, it needs an owner to be alive.
    RaisedHandle,
    /// A handle that must take over a reference: a consumed handle's, or an `unsafe` caller's.
    Handle,
    /// A decrement that undoes a get, and so needs the owner that the get had.
    PlainPut,
}

impl Purpose {
    fn is_for_handle(self) -> bool {
        matches!(self, Self::RaisedHandle | Self::Handle)
    }
}

#[derive(Default)]
pub struct Answer<'a> {
    pub doubts: Vec<Doubt<'a>>,
    /// Where the reference is one that a new object starts with.
    pub new_objects: Vec<(Node<'a>, Place<'a>)>,
}

/// One question, asked in one function.
#[derive(Clone)]
struct Question<'a> {
    value: Node<'a>,
    steps: Vec<Step<'a>>,
    /// Where the reference must be held.
    at: Node<'a>,
    /// What is known of the root's state, from the functions further in.
    known: Vec<Condition<'a>>,
    /// No branch or guessed call lies between here and the site.
    is_certain: bool,
}

impl<'h, 'a> Holders<'h, 'a> {
    pub fn of(
        index: &'h Index<'a>,
        declaration: &'h Declaration<'a>,
        sites: &'h [Site<'h, 'a>],
        release: &Release,
    ) -> Self {
        let handles = Handles::of(index, sites, release.ends_object);
        let makers = handles.all.iter().flat_map(|it| makers(index, it));
        Self {
            index,
            declaration,
            sites,
            builders: FxHashSet::from_iter(callers_up_from(index, makers.map(|it| it.at))),
            handles,
            table: Table::of(index, sites, release),
        }
    }

    pub fn doubts_at(&self, get: &Site<'_, 'a>) -> Vec<Doubt<'a>> {
        get.counter.map_or_else(Vec::new, |counter| {
            self.ask(counter, &[], get.node, Purpose::Get).doubts
        })
    }

    /// What may leave the reference that a plain put drops as the only one.
    pub fn owner_lost_before(&self, put: &Site<'_, 'a>) -> Option<Node<'a>> {
        let doubts = self
            .ask(put.counter?, &[], put.node, Purpose::PlainPut)
            .doubts;
        let is_loss = |it: &Doubt| matches!(it, Doubt::Spent { .. } | Doubt::Deferred(_));
        doubts.into_iter().find(is_loss).map(Doubt::node)
    }

    /// The read that lets an increment go ahead if it finds more than 0, where neither a reference
    /// nor a lock keeps that true.
    pub fn racing_read(&self, get: &Site<'_, 'a>) -> Option<Node<'a>> {
        let index = self.index;
        let read = match get.increment {
            Some(_) => get,
            None => {
                let conditions = get.does(Operation::Get).then(|| conditions_for(get.node))?;
                let guards_get = |read: &&Site<'_, 'a>| {
                    values_from(index, read.node).iter().any(|value| {
                        let Some(at_zero) = value.singles_out(index, 0) else {
                            return false;
                        };
                        conditions
                            .iter()
                            .any(|it| Some(it.test) == value.comparison() && it.value != at_zero)
                    })
                };
                self.sites
                    .iter()
                    .filter(|it| it.does(Operation::Read))
                    .find(guards_get)?
            }
        };
        let is_locked = callers_up_from(index, [get.node])
            .into_iter()
            .any(|it| !locks_held_at(index, it).is_empty());
        let puts_lock = self
            .handles
            .puts
            .0
            .iter()
            .any(|it| !locks_held_at(index, it.at).is_empty());
        // A handle that owns nothing only while the count is a sentinel is covered by this very test.
        let is_about_count = |doubt: &Doubt<'a>| matches!(doubt, Doubt::Conditional(test) if self.sites.iter().any(|it| test.contains(it.node)));
        let may_be_gone = !self.doubts_at(get).iter().all(is_about_count);
        (may_be_gone && !(is_locked && puts_lock)).then_some(read.node)
    }

    /// Whether a reference is held at `at`, to the count that `steps` lead to from `value`.
    pub fn ask(
        &self,
        value: Node<'a>,
        steps: &[Step<'a>],
        at: Node<'a>,
        purpose: Purpose,
    ) -> Answer<'a> {
        let (index, mut calls) = (self.index, FxHashSet::default());
        let Answer {
            mut doubts,
            mut new_objects,
        } = Answer::default();
        let (is_new_handle, trusts_unsafe) = (purpose.is_for_handle(), purpose == Purpose::Handle);
        let mut pending = vec![Question {
            value,
            steps: steps.to_vec(),
            at,
            known: Vec::new(),
            is_certain: true,
        }];
        while let Some(question) = pending.pop() {
            let at = question.at;

            let is_certain = question.is_certain && always_runs(at);
            for place in Place::sources_of(index, question.value, &question.steps) {
                // A handle that is still to be raised cannot count on a get that another has used.
                if is_new_handle
                    && self.follows_get(at, &place)
                    && (trusts_unsafe || !self.may_drop_new_handle(at))
                {
                    continue;
                }
                let known = [question.known.clone(), state_tests(&place, at)].concat();
                let Err(doubt) = self.shown_here(&place, at, &known, purpose) else {
                    // A handle inside another is counted where it is built.
                    if place
                        .through
                        .iter()
                        .filter(|&&it| self.builds_handle(it))
                        .nth(1)
                        .is_none()
                    {
                        new_objects.push((at, place));
                    }
                    continue;
                };
                let is_final = matches!(doubt, Some(Doubt::Spent { .. } | Doubt::Deferred(_)));
                let Some((function, position)) = place.parameter().filter(|_| !is_final) else {
                    doubts.push(doubt.unwrap_or(Doubt::Unknown(place.root)));
                    continue;
                };
                // A caller's handle lasts only until the call returns.
                let outlasts_call = deferred(at, place.root, false);
                doubts.extend(
                    outlasts_call
                        .filter(|_| !trusts_unsafe)
                        .map(Doubt::Deferred),
                );
                let is_lazy = function.has(ASYNC_KW) && !is_reference(place.root) && !trusts_unsafe;
                if index.has_unseen_callers(function) && !(trusts_unsafe && function.has(UNSAFE_KW))
                {
                    doubts
                        .push(doubt.unwrap_or_else(|| self.at_entry(&place, function, is_certain)));
                }
                for call in index.callers(function) {
                    let Some(value) = call
                        .argument(position)
                        .filter(|_| calls.insert((call.node, at)))
                    else {
                        continue;
                    };
                    if calls.len() > MOST_CALLS {
                        doubts.push(Doubt::Unknown(call.node));
                        return Answer {
                            doubts,
                            new_objects,
                        };
                    }
                    if is_lazy && call.node.parent_of_kind(AWAIT_EXPR).is_none() {
                        doubts.push(Doubt::Deferred(call.node));
                        continue;
                    }
                    let (steps, is_certain) = (place.steps.clone(), is_certain && call.is_sure);
                    pending.push(Question {
                        value,
                        steps,
                        at: call.node,
                        known: known.clone(),
                        is_certain,
                    });
                }
            }
        }
        Answer {
            doubts,
            new_objects,
        }
    }

    /// Whether a reference to the same object may have been taken just before `node`, or in its operands.
    fn follows_get(&self, node: Node<'a>, place: &Place<'a>) -> bool {
        let gets = &self.handles.gets;
        let inside = gets
            .0
            .iter()
            .filter(|get| node.contains(get.at) && get.at != node);
        let (here, all) = (conditions_for(node), &self.handles.all);
        // A handle that always puts needs a get that no test skips, unless a result tells of that.
        let is_skippable = |get: &Route<'_, 'a>| {
            let plain = [get.at, get.site.node].into_iter().flat_map(conditions_for);
            let mut tests =
                (plain.filter(|it| it.pattern.is_none())).chain(get.conditions.iter().copied());
            get.site.does(Operation::Get)
                && all.iter().all(|it| it.conditions.is_empty())
                && (get.at == get.site.node || is_discarded(get.at.padded()))
                && tests.any(|it| here.iter().all(|own| own.test != it.test))
        };
        gets.before(node).chain(inside).any(|get| {
            let if_failed = get.site.branches.code_if(false);
            let may_have_failed = if_failed.iter().any(|it| it.contains(node))
                || get.is_unheeded && get.site.does(Operation::TryGet)
                || is_skippable(get);
            !may_have_failed
                && match get.place.root == place.root {
                    true => (get.place.steps.iter().map(Step::name))
                        .eq(place.steps.iter().map(Step::name)),
                    false => place.through.contains(&get.place.root),
                }
        })
    }

    fn builds_handle(&self, node: Node<'a>) -> bool {
        let shape = || {
            self.index
                .resolve(node.callee().unwrap_or(node))
                .items()
                .next()
        };
        matches!(node.kind(), RECORD_EXPR | CALL_EXPR)
            && shape().is_some_and(|it| self.handles.is_handle(it))
    }

    pub fn creation_in(&self, place: &Place<'a>) -> Option<&Site<'h, 'a>> {
        let mut creations = self.sites.iter().filter(|site| site.counter.is_none());
        creations.find(|site| {
            place.through.contains(&site.node) || is_written_to(self.index, site.node, place)
        })
    }

    /// Where the handle that `place` was reached through may have gone by the time of `node`.
    fn handle_dropped_before(&self, node: Node<'a>, place: &Place<'a>) -> Option<Node<'a>> {
        let steps = place.steps.iter().chain(&place.opened);
        let mut into_handles =
            steps.filter(|it| it.owner.is_some_and(|it| self.handles.is_handle(it)));
        into_handles.find_map(|step| dropped_before(self.index, place, step, node))
    }

    /// Whether a handle that is built before `node` may be gone by then, with a get's reference.
    fn may_drop_new_handle(&self, node: Node<'a>) -> bool {
        let is_kept = |built: Node<'a>| {
            let item = self.index.type_of(built).item();
            item.is_some_and(|it| self.handles.is_handle(it)) && is_kept_until(built, node)
        };
        let mut earlier = code_before(node).into_iter().flat_map(Node::descendants);
        earlier.any(|it| self.builders.contains(&it) && !is_kept(it))
    }

    /// The error is `None` where only the function's callers can tell.
    fn shown_here(
        &self,
        place: &Place<'a>,
        at: Node<'a>,
        known: &[Condition<'a>],
        purpose: Purpose,
    ) -> Result<(), Option<Doubt<'a>>> {
        let (handles, is_new_handle) = (&self.handles, purpose.is_for_handle());
        let takes = |it: &Site| it.does(Operation::Get) || it.does(Operation::Set);
        if purpose != Purpose::PlainPut
            && handles.has_spare(self.index, at, place, takes)
            && !self.may_drop_new_handle(at)
        {
            return Ok(());
        }
        let dropped = self.handle_dropped_before(at, place);
        let is_backed_handle =
            |&node: &Node<'a>| self.builds_handle(node) && self.follows_get(node, place);
        if dropped.is_none() && place.through.iter().any(is_backed_handle) {
            return Ok(());
        }
        let spent = handles
            .spent
            .iter()
            .filter(|it| it.place == *place && it.code.iter().any(|code| code.contains(at)));
        if let Some(spent) = spent.max_by_key(|it| it.is_last) {
            return Err(Some(Doubt::Spent {
                put: spent.put,
                is_last: spent.is_last,
            }));
        }
        if let Some(put) = dropped {
            return Err(Some(Doubt::Spent {
                put,
                is_last: false,
            }));
        }
        if let Some(result) = self.through_handle(place, at, known) {
            let keeps_reference =
                is_reference(place.root) || handles.is_put_in_place(self.index, place);
            if purpose == Purpose::Handle && keeps_reference && !place.is_moved_out() {
                return result.map_err(Some).and(Err(None));
            }
            return result.map_err(Some);
        }
        if self.is_new_object(place) {
            let drops = (!is_new_handle).then(|| lost_before(self.index, handles, at, place));
            let later = place
                .through
                .iter()
                .find_map(|&it| deferred(at, it, is_new_handle));
            return later
                .map(Doubt::Deferred)
                .or(drops.flatten().map(Doubt::Unknown))
                .map_or(Ok(()), |it| Err(Some(it)));
        }
        let is_table_lock = |&lock: &Lock<'a>| {
            self.table.is_some_and(|it| it.has(place, lock))
                && deferred(at, lock.call, false).is_none()
        };
        if locks_held_at(self.index, at).iter().any(is_table_lock) {
            return Ok(());
        }
        let element = place
            .steps
            .iter()
            .find(|step| step.is_element() && !handles.is_owned_element(place))
            .map(|step| step.at);
        let upgrade = place
            .through
            .iter()
            .copied()
            .find(|it| it.called_name() == Some("upgrade"));
        let in_static = place
            .through
            .last()
            .copied()
            .filter(|_| place.root.is(STATIC));
        Err(element.or(upgrade).or(in_static).map(Doubt::Lookup))
    }

    /// `None` if the way to the count does not lead through a handle.
    fn through_handle(
        &self,
        place: &Place<'a>,
        at: Node<'a>,
        known: &[Condition<'a>],
    ) -> Option<Result<(), Doubt<'a>>> {
        let fitting = self.handles.all.iter().filter_map(|handle| {
            let start = place.steps.strip_suffix(&handle.steps[..])?.len();
            Some((handle, &place.steps[start])).filter(|(_, step)| step.owner == Some(handle.item))
        });
        let results = fitting.map(|(handle, step)| {
            let mut outwards = place.outside(step).iter().copied();
            let last_seen = outwards
                .find(|it| it.enclosing(FN) == at.enclosing(FN))
                .unwrap_or(at);
            let is_met = |needed: &&Condition| {
                !needed.compares_parameters()
                    && known.iter().any(|it| it.meaning() == needed.meaning())
            };
            if let Some(closure) = deferred(at, last_seen, false) {
                Err(Doubt::Deferred(closure))
            } else {
                handle
                    .conditions
                    .iter()
                    .find(|it| !is_met(it))
                    .map_or(Ok(()), |it| Err(Doubt::Conditional(it.test)))
            }
        });
        results.min_by_key(Result::is_err)
    }

    /// A root that is a literal, such as a null address, is no object at all.
    fn is_new_object(&self, place: &Place<'a>) -> bool {
        self.creation_in(place).is_some()
            || place.root.is(LITERAL)
            || place
                .root
                .called_name()
                .is_some_and(|name| Library::Allocates.has(name))
                && self.index.callees(place.root).is_empty()
    }

    /// For a parameter of a function that anyone may call.
    fn at_entry(&self, place: &Place<'a>, function: Node<'a>, is_certain: bool) -> Doubt<'a> {
        let (index, handles) = (self.index, &self.handles);
        let item = place.steps.first().and_then(|step| step.owner);
        let holds_handle = |item: Node<'a>| {
            let mut held = item
                .fields()
                .filter_map(|(_, field)| index.written_type(field.declared_type(), &[]).item());
            handles.is_handle(item) || held.any(|inner| handles.is_handle(inner))
        };
        match item {
            _ if item == self.declaration.owner && function.name() == Some("drop") => {
                Doubt::Spent {
                    put: function.child(NAME).unwrap_or(function),
                    is_last: true,
                }
            }
            Some(item)
                if Some(item) != self.declaration.owner
                    && !handles.all.is_empty()
                    && !holds_handle(item) =>
            {
                Doubt::Stranger {
                    parameter: place.root,
                    item,
                    // A type with a lifetime may be borrowed from a handle.
                    is_certain: is_certain
                        && !function.has(UNSAFE_KW)
                        && !item
                            .child(GENERIC_PARAM_LIST)
                            .is_some_and(|it| it.has(LIFETIME_PARAM)),
                }
            }
            _ => Doubt::Unknown(place.root),
        }
    }
}

/// The closure or `async` block that has `node` but not `source`, unless it runs on the spot.
/// With `repeats`, also any closure or loop.
fn deferred<'a>(node: Node<'a>, source: Node<'a>, repeats: bool) -> Option<Node<'a>> {
    let runs_at_once = |closure: Node| {
        let name = closure.argument_of().and_then(Node::called_name);
        let is_given_input = closure
            .parameters()
            .next()
            .and_then(closure_input)
            .is_some();
        // An iterator that owns its closure can be returned or stored.
        name.is_some_and(|name| {
            (is_given_input || Library::RunsClosure.has(name))
                && !(closure.has(MOVE_KW) && Library::Adapts.has(name))
        })
    };
    let mut outer = node
        .ancestors()
        .take_while(|it| !it.contains(source) && source.enclosing(FN) == node.enclosing(FN));
    outer.find(|&it| match it.kind() {
        CLOSURE_EXPR => repeats || !runs_at_once(it),
        LOOP_EXPR | WHILE_EXPR | FOR_EXPR => repeats,
        kind => kind == BLOCK_EXPR && it.has(ASYNC_KW),
    })
}
