//! Whether the code after a last put ends the object's life.

use super::{Climb, DEEPEST_CALL, Follower, Start, Subject, only_reports, unit_key};
use crate::c::flow::{Event, Next, Object, Walk};
use crate::c::index::Namespace;
use crate::c::parse::{Expr, Node, Place, Stmt, Type, Unit};
use crate::c::vocabulary::{
    freed_argument, is_assertion, is_complaint, is_lock, is_logging, is_named_destructor,
    is_named_free, is_named_parking, is_named_teardown, is_plumbing, is_signal, is_unlock, is_wait,
    is_warning, keeps_truth,
};
use crate::judge::suggests_references;
use crate::model::Operation;

#[derive(Clone, Copy, Default)]
pub struct Fate<'p> {
    /// A call that frees the object, or hands it to code that does.
    pub ends: Option<Node<'p>>,
    /// That code is a waiter, which the put only wakes.
    pub is_through_waiter: bool,
    /// Some path calls other code, or returns a value: it may free the object out of sight.
    pub hands_on: bool,
    /// Some path does not free it.
    pub may_survive: bool,
    /// A call that by its name lays the object to rest, for use again later.
    pub parks: Option<Node<'p>>,
}

impl<'p> Fate<'p> {
    fn ended_by(call: Node<'p>) -> Self {
        Self {
            ends: Some(call),
            ..Self::default()
        }
    }

    pub fn is_certain(self) -> bool {
        self.ends.is_some() && !self.may_survive
    }

    /// Of several bodies for one name, the rest are stubs for when a feature is off.
    fn best(fates: impl IntoIterator<Item = Self>) -> Self {
        fates
            .into_iter()
            .max_by_key(|fate| (fate.is_certain(), fate.ends.is_some()))
            .unwrap_or_default()
    }
}

impl<'p> Subject<'p> {
    /// For each put that can be the last, by its index in the uses. A path that an earlier put shares counts only for that one.
    pub fn fates_after_last_puts(&self) -> Vec<(usize, Fate<'p>)> {
        let mut follower = Follower::new(self.program, Climb::WithOutcome);
        // A count that neither starts at 1 nor is named as one is a gauge, unless a free is close by.
        let depth = if self.starts_owned() || suggests_references(self.declared.word()) {
            DEEPEST_CALL + 1
        } else {
            2
        };
        let fate_after = |(found, matched): (_, &crate::c::sites::Match<'p>)| {
            let mut fate = Fate::default();
            match self.object_of(found) {
                // `WARN_ON(atomic_dec_and_test(...))` says that this put is never the last.
                _ if only_reports(matched.call) => {}
                Some(object) => {
                    let start = Start {
                        node: matched.call,
                        truths: matched.truths(true),
                        object,
                    };
                    follower.run::<()>(start, |event, object| {
                        self.track(&mut fate, event, object, depth)
                    });
                }
                None => fate.may_survive = true,
            }
            (self.by_call[&found.shown.position()], fate)
        };
        let mut fates: Vec<(usize, Fate)> = self.last_puts().map(fate_after).collect();
        if fates
            .iter()
            .all(|(_, fate)| fate.ends.is_none() && !fate.may_survive)
        {
            fates
                .iter_mut()
                .take(1)
                .for_each(|(_, fate)| fate.may_survive = true);
        }
        fates
    }

    pub fn is_ended_by(&self, call: Node<'p>, object: &Object) -> bool {
        self.fate_in_call(call, object, DEEPEST_CALL).is_certain()
    }

    fn track<T>(
        &self,
        fate: &mut Fate<'p>,
        event: Event<'p>,
        object: &Object,
        depth: u8,
    ) -> Next<T> {
        match event {
            Event::Evaluated(call) if is_leak_on_error(call) || self.sets_again(call, object) => {
                fate.hands_on = true;
                Next::Prune
            }
            Event::Evaluated(call) => {
                let inner = self.fate_in_call(call, object, depth);
                fate.hands_on |= call.callee().is_some()
                    && !call.called().is_some_and(|name| {
                        is_lock(name) || is_unlock(name) || is_logging(name) || keeps_truth(name)
                    });
                if fate.ends.is_none() && inner.ends.is_some() {
                    (fate.ends, fate.is_through_waiter) = (Some(call), inner.is_through_waiter);
                }
                fate.parks =
                    fate.parks
                        .or(inner.parks)
                        .or(Some(call)
                            .filter(|&call| inner.ends.is_none() && self.parks(call, object)));
                if inner.is_certain() {
                    Next::Prune
                } else {
                    Next::Go
                }
            }
            Event::Branch(condition, truth)
                if self.is_not_a_real_path(condition, truth, object) =>
            {
                Next::Prune
            }
            Event::Branch(..) | Event::Arm(..) => Next::Go,
            Event::Exit(value) => {
                fate.hands_on |= value.is_some();
                fate.may_survive = true;
                Next::Prune
            }
        }
    }

    fn sets_again(&self, call: Node<'p>, object: &Object) -> bool {
        let set = self.use_at(call).filter(|site| {
            site.is(Operation::Set) && self.object_of(site).as_ref() == Some(object)
        });
        set.and_then(|site| site.matched())
            .is_some_and(|set| self.amount(set).is_positive())
    }

    fn parks(&self, call: Node<'p>, object: &Object) -> bool {
        let Some(name) = call.called().filter(|name| {
            !is_lock(name)
                && !is_unlock(name)
                && !name.starts_with("local_")
                && !name.starts_with("preempt")
                && !name.starts_with("migrate")
                && !name.contains("might_sleep")
        }) else {
            return false;
        };
        let joins_idle_list = || {
            name.contains("list_")
                && self.program.is_given(call, object)
                && (name.contains("_add") || name.contains("_move"))
                && call
                    .argument(1)
                    .is_some_and(|list| is_named_parking(&list.one_line()))
        };
        (is_named_parking(name) && !name.contains("_del") && !is_assertion(name))
            || joins_idle_list()
    }

    /// A branch for no object, for a failed assertion, for the one static object, or for no destructor.
    fn is_not_a_real_path(&self, condition: Node<'p>, truth: bool, object: &Object) -> bool {
        let is_object =
            |node: Node<'p>| node.unary("&").is_none() && self.program.points_to(node, object);
        if let Some((operator @ ("==" | "!="), left, right)) = condition.binary() {
            let is_fixed = |node: Node| {
                node.unary("&").is_some_and(|place| place.name().is_some())
                    || node.literal_truth() == Some(false)
            };
            return truth == (operator == "==")
                && (is_object(left) && is_fixed(right) || is_object(right) && is_fixed(left));
        }
        match (condition.called(), condition.member()) {
            (Some(name), _) => {
                truth
                    && (is_warning(name)
                        || (name.starts_with("IS_ERR") && self.program.is_given(condition, object)))
            }
            (_, Some((_, name))) if !truth && is_named_destructor(name) => {
                condition.unit.nodes().any(|call| {
                    call.callee()
                        .is_some_and(|callee| callee.text() == condition.text())
                })
            }
            _ => !truth && is_object(condition),
        }
    }

    fn fate_in_call(&self, call: Node<'p>, object: &Object, depth: u8) -> Fate<'p> {
        let program = self.program;
        let Some(callee) = call.callee() else {
            return Fate::default();
        };
        let name = callee
            .without_parens()
            .member()
            .map_or(callee.text(), |(_, name)| name);
        if let Some(index) = freed_argument(name).filter(|_| callee.name().is_some()) {
            let frees_it = call
                .argument(index)
                .is_some_and(|freed| program.points_to(freed, object));
            return if frees_it {
                Fate::ended_by(call)
            } else {
                Fate::default()
            };
        }
        if depth == 0 {
            return Fate::default();
        }
        if is_signal(name) {
            return self.fate_with_waiter(call, depth - 1);
        }
        if program.is_given(call, object)
            && let Some(handlers) = self.deferred_to(call, name)
        {
            return Fate::best(
                handlers
                    .into_iter()
                    .map(|handler| self.fate_in_handler(handler, depth - 1)),
            );
        }
        if is_plumbing(name) {
            return Fate::default();
        }
        let bodies = program.follow_into(call, object);
        // What takes a `void *` and is named for freeing is an allocator's own function.
        let takes_void = |(unit, object): &(&Unit, Object)| {
            unit.parameters()
                .iter()
                .any(|&var| unit.var(var).ty == Type::Void && unit.var_name(var) == object.root())
        };
        if is_named_free(name)
            && !name.contains("irq")
            && bodies.iter().any(takes_void)
            && call.arguments().any(|argument| {
                argument.unary("&").is_none() && program.points_to(argument, object)
            })
        {
            return Fate::ended_by(call);
        }
        if bodies.is_empty() {
            let is_whole = |argument: Node<'p>| {
                argument.without_casts().unary("&").is_none() || callee.name().is_none()
            };
            let destroys = is_named_destructor(name)
                && !name.contains("irq")
                && call
                    .arguments()
                    .any(|argument| is_whole(argument) && program.points_to(argument, object));
            return if destroys {
                Fate::ended_by(call)
            } else {
                Fate::default()
            };
        }
        Fate::best(
            bodies
                .into_iter()
                .map(|(unit, object)| self.fate_in_body(unit, object, depth - 1)),
        )
    }

    fn fate_in_body(&self, unit: &'p Unit, object: Object, depth: u8) -> Fate<'p> {
        let key = (unit_key(unit), object, depth);
        if let Some(&known) = self.fates.borrow().get(&key) {
            return known;
        }
        let mut fate = Fate::default();
        Walk::new(unit).whole::<()>(|event, ()| self.track(&mut fate, event, &key.1, depth));
        self.fates.borrow_mut().insert(key, fate);
        fate
    }

    /// A callback's bodies, each with its name for the object that it is given first.
    fn handler_bodies(&self, handler: Node<'p>) -> Vec<(&'p Unit, Object)> {
        let handler = handler.without_casts();
        let bodies = self.program.bodies(
            handler.unary("&").unwrap_or(handler).text(),
            handler.unit.file,
        );
        let with_object = |unit: &'p Unit| {
            Some((
                unit,
                self.program
                    .object_named(unit, unit.var_name(*unit.parameters().first()?)),
            ))
        };
        bodies.into_iter().filter_map(with_object).collect()
    }

    /// The code that a call has run on the object later.
    pub(super) fn handlers_of(&self, call: Node<'p>, object: &Object) -> Vec<(&'p Unit, Object)> {
        let handlers = call
            .called()
            .filter(|_| self.program.is_given(call, object))
            .and_then(|name| self.deferred_to(call, name));
        handlers
            .into_iter()
            .flatten()
            .flat_map(|handler| self.handler_bodies(handler))
            .collect()
    }

    fn fate_in_handler(&self, handler: Node<'p>, depth: u8) -> Fate<'p> {
        let bodies = self.handler_bodies(handler);
        if bodies.is_empty() && is_named_destructor(handler.text()) {
            return Fate::ended_by(handler);
        }
        Fate::best(
            bodies
                .into_iter()
                .map(|(unit, object)| self.fate_in_body(unit, object, depth)),
        )
    }

    /// The callbacks that a call has run later, after a grace period or from a work queue.
    fn deferred_to(&self, call: Node<'p>, name: &str) -> Option<Vec<Node<'p>>> {
        let sets_handler = |name: &str| {
            name.to_ascii_lowercase().contains("init") && name.to_ascii_lowercase().contains("work")
        };
        let names_function = |last: Node| {
            matches!(last.kind(), Expr::Name(None))
                && self
                    .program
                    .index
                    .definitions(Namespace::Function, last.text())
                    .next()
                    .is_some()
        };
        let queues_handler =
            name.contains("work") && call.arguments().last().is_some_and(names_function);
        if queues_handler
            || name.starts_with("call_rcu")
            || name == "call_srcu"
            || sets_handler(name)
        {
            return Some(call.arguments().last().into_iter().collect());
        }
        if !(name.contains("work") && ["queue", "schedule"].iter().any(|verb| name.contains(verb)))
        {
            return None;
        }
        let work = call
            .arguments()
            .filter(|argument| argument.unary("&").is_some())
            .last()?;
        let setups = self
            .calls_on_same_member(work)
            .into_iter()
            .filter(|setup| setup.called().is_some_and(sets_handler));
        Some(setups.filter_map(|setup| setup.argument(1)).collect())
    }

    /// The calls, in the counter's files, that are given the member or variable that `address` is of.
    fn calls_on_same_member(&self, address: Node<'p>) -> Vec<Node<'p>> {
        let place = address.unary("&").unwrap_or(address).without_parens();
        let Some(word) = place.member().map(|(_, name)| name).or(place.name()) else {
            return Vec::new();
        };
        let mut files = self.files();
        files.extend(Some(address.unit.file).filter(|file| !files.contains(file)));
        let mentions = self
            .program
            .occurrences(word, files)
            .into_iter()
            .filter_map(|(file, offset)| self.program.node_at(file, offset));
        let is_same = |node: &Node<'p>| match (
            self.program.resolver().target(*node, &[]),
            self.program.resolver().target(place, &[]),
        ) {
            (crate::c::resolve::Target::Declared(a), crate::c::resolve::Target::Declared(b)) => {
                a[0].key() == b[0].key()
            }
            _ => true,
        };
        mentions
            .filter(is_same)
            .filter_map(|node| {
                node.ancestors()
                    .find(|ancestor| ancestor.callee().is_some())
            })
            .collect()
    }

    /// The last put wakes a waiter: the object ends if every waiter frees it, or is taking it apart.
    fn fate_with_waiter(&self, signal: Node<'p>, depth: u8) -> Fate<'p> {
        let mut waits = signal
            .argument(0)
            .map_or_else(Vec::new, |queue| self.calls_on_same_member(queue));
        waits.retain(|wait| wait.called().is_some_and(is_wait));
        let ends_after = |&wait: &Node<'p>| {
            let polled = wait
                .subtree()
                .find_map(|node| self.object_of(self.use_at(node)?));
            let Some(object) = polled.or_else(|| self.program.pointee(wait.argument(0)?)) else {
                return false;
            };
            let on_stack = wait
                .unit
                .lookup(object.root(), wait.data().tokens.start)
                .map(|var| wait.unit.var(var));
            if on_stack.is_some_and(|var| var.place == Place::Block && var.stars == 0)
                || wait.unit.name().is_some_and(is_named_teardown)
            {
                return true;
            }
            let mut fate = Fate::default();
            let start = Start {
                node: wait,
                truths: Vec::new(),
                object,
            };
            Follower::new(self.program, Climb::Always).run::<()>(start, |event, object| {
                self.track(&mut fate, event, object, depth.min(2))
            });
            fate.ends.is_some()
        };
        if !waits.is_empty() && waits.iter().all(ends_after) {
            Fate {
                is_through_waiter: true,
                ..Fate::ended_by(signal)
            }
        } else {
            Fate::default()
        }
    }
}

/// A destructor that finds the object in a bad state complains, and leaks it.
pub fn is_leak_on_error(call: Node) -> bool {
    let Some(name) = call.called() else {
        return false;
    };
    let always_warns =
        is_warning(name) && call.argument(0).and_then(Node::literal_truth) == Some(true);
    let returns_next = || {
        call.unit
            .next_statement(call.data().stmt)
            .is_some_and(|next| matches!(call.unit.stmts[next as usize].kind, Stmt::Return(None)))
    };
    always_warns || (is_complaint(name) && returns_next())
}
