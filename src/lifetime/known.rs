//! What a call that the vocabulary describes does to a path.

use super::body::{At, Operand, Place, Step, Steps};
use super::calls::Call;
use super::code::Target;
use super::path::{Note, Path, Value};
use super::signs::Signs;
use super::solver::{End, Run, Solver};
use super::state::{Count, Link, Mark, Route, Withdrawal};
use crate::rules::{Effect, Known};

impl Solver<'_> {
    pub(super) fn known_call(
        &mut self,
        call: Call,
        known: Known,
        mut path: Path,
        run: &mut Run,
    ) -> Vec<Path> {
        let argument = |index: Option<usize>| index.and_then(|it| call.arguments.get(it));
        let subject = argument(Some(known.argument)).unwrap_or(&Operand::UNKNOWN);
        let other = argument(known.other).unwrap_or(&Operand::UNKNOWN);
        let data = argument(known.data()).unwrap_or(&Operand::UNKNOWN);
        let is_ours = path.state.is_pointer(subject);
        let size =
            (call.arguments.iter().flat_map(|it| path.state.routes(it))).find(Route::is_size);
        let member = subject
            .place()
            .and_then(Place::last_name)
            .map(|(name, _)| name);
        let runs_later = known.effect.queues() || known.effect == Effect::CallsBack;
        let links = matches!(known.effect, Effect::Links | Effect::Publishes);
        if runs_later || (links && path.state.routes(other).is_empty()) {
            path.state.hand_out(subject);
        }
        if runs_later || known.effect.lets_others_run() {
            path.let_others_in(call.at, Note::Started);
        }
        // `memcpy(&copy, &pointer, size)`
        let holds_pointer = |route: Route| {
            route.mark == Mark::Object
                && route.steps.iter().filter(|&&it| it == Step::Deref).count() == 2
        };
        let sources = call.arguments.iter().skip(known.argument + 1);
        if known.effect == Effect::Overwrites
            && (sources.flat_map(|it| path.state.routes(it))).any(holds_pointer)
        {
            run.obscure(call.at, &path);
        }
        let mut late = None;
        match known.effect {
            Effect::Allocates | Effect::Reallocates if let Some(size) = size => {
                // The code may know that the old memory had a count.
                path.facts.is_guess |=
                    known.effect == Effect::Reallocates && path.signs(subject) != Signs::ZERO;
                let is_one = known.other.is_none() || path.signs(other) == Signs::ONE;
                return self.allocate(call, size.mark == Mark::Sizes || !is_one, path);
            }
            Effect::MakesCache if let (Some(size), Some(result)) = (&size, call.result) => {
                let routes = &[Route {
                    steps: Steps::new(),
                    mark: size.mark,
                }];
                path.assign(
                    call.frame,
                    call.at,
                    &Place::local(result),
                    routes,
                    Value::Number(Signs::ANY),
                );
                return vec![path];
            }
            Effect::Overwrites if let (Some(_), Some(place)) = (size, subject.pointee()) => {
                let mut reset = path
                    .clone()
                    .born(&place, false)
                    .noting(call.at, Note::Reset);
                reset.state.hand_on();
                return vec![path, reset];
            }
            Effect::Frees | Effect::FreesLater if is_ours => {
                if known.effect == Effect::FreesLater {
                    path.trail.push(call.at, Note::Deferred);
                }
                run.end(End::Freed, call.at, path);
                self.note_free();
                return Vec::new();
            }
            // As the data of another object's timer, it may go to the handler at any time.
            Effect::Binds if !is_ours && path.state.is_pointer(data) => {
                return self.call_each(call, &[Target::Unseen(call.at)], &path, run);
            }
            Effect::Binds if let Some(item) = subject.pointee() => {
                let handler = path.value(other);
                path.facts.overwrite(&item);
                if data.place().is_none() || path.state.is_pointer(data) {
                    path.facts.set(item, handler);
                }
            }
            Effect::CallsBack if is_ours => {
                let targets = match (path.value(other), other.place().and_then(Place::last_name)) {
                    (Value::Function(name), _) => self.code.targets(name, self.effort()),
                    (_, Some((name, _))) => self.code.targets(name.at, self.effort()),
                    _ => [Target::Unresolved].into(),
                };
                return self.run_later(call, known, &targets, path, run);
            }
            _ if runs_later && is_ours => {
                let bound = subject.pointee().and_then(|it| path.facts.handler_in(&it));
                let targets = match (bound, member) {
                    (Some(name), _) => self.code.targets(name, self.effort()),
                    (_, Some(member)) => self.code.handlers(member, self.effort()),
                    _ => [Target::Unresolved].into(),
                };
                path.state.link = member.filter(|_| path.state.is_zero());
                // The code may know which of them the item has by now.
                path.facts.is_guess |= targets.iter().any(|it| *it != targets[0]);
                return self.run_later(call, known, &targets, path, run);
            }
            _ if runs_later && path.state.count == Count::Dead => {
                path.state.has_queued = !path.state.stores.is_empty();
                // It may be a collector, which finds the object in a table.
                path.state.hand_on();
            }
            Effect::Links | Effect::Publishes if is_ours => {
                // A node leaves the list that it was on. With no container, this is a key's owner.
                if known.argument == 0 {
                    late = path.withdrawing(call.at, Withdrawal::Entry(member));
                }
                late.iter_mut()
                    .chain([&mut path])
                    .for_each(|it| it.add_to(call, known, other));
            }
            Effect::Links | Effect::Publishes if path.signs(subject) == Signs::ZERO => {
                late = path.withdrawing(call.at, Withdrawal::Entry(None));
            }
            Effect::Stores | Effect::Releases | Effect::ReleasesThrough | Effect::Exchanges
                if is_ours =>
            {
                path.state.is_public |= path.state.count == Count::Unset
            }
            Effect::Splices
                if let (Some(from), Some(to)) = (subject.pointee(), other.pointee())
                    && path.state.has(
                        &from.clone().then(&[Step::Entry, Step::Deref]),
                        Mark::Object,
                    ) =>
            {
                path.state.unlink_by(path.state.link);
                path.link(call, &to.then(&[Step::Entry]));
            }
            Effect::Unlinks if is_ours => {
                // A table that is given the node has its own locks, and shows nothing of its readers'.
                path.state.is_unlinked |= path.state.count == Count::Dead && known.argument == 0;
                if path.state.is_found && path.state.is_unlinked && path.state.link != member {
                    path.trail.push(call.at, Note::Unlisted);
                }
                path.state.unlink_by(member);
                late = path.withdrawing(call.at, Withdrawal::Entry(member));
            }
            Effect::Wakes | Effect::ChecksWaiters if path.state.count == Count::Dead => {
                path.state.has_woken = true;
                path.state.woke = member.filter(|_| is_ours).or(path.state.woke);
                path.trail.push(call.at, Note::Woke);
            }
            Effect::Locks | Effect::LocksShared => {
                path.facts.forget_memory();
                path.state.has_lock_gap |= path.state.is_public;
                let may_need_lock = matches!(path.state.count, Count::Held(held) if held.is_found || held.is_assumed || held.references == 0);
                if may_need_lock || path.state.seeks_late_gets || !path.state.stores.is_empty() {
                    path.state.locks = (path.state.locks + 1).min(3);
                }
                late = path.withdrawing(call.at, Withdrawal::Lock(member));
            }
            Effect::Unlocks => {
                // The function has held the lock since before the put, so no lookup came between.
                if path.state.locks == 0 && call.frame.body.has(Effect::Locks) {
                    (path.state.withdrawn).take_if(|it| it.is_covered_by_lock());
                }
                path.unlock(call.at)
            }
            Effect::Stops => return Vec::new(),
            Effect::Replaces => {
                if path.state.is_pointer(other) {
                    path.state.hand_on();
                    path.state.is_public |= path.state.count == Count::Unset;
                }
                return self.pass(call, path);
            }
            Effect::Unpins => {
                // `cond_resched_lock()` drops its lock for a moment.
                path.state.has_lock_gap |= path.state.is_public;
                path.unpin(call.at);
                // The section is a caller's, and may be all that kept the object alive there.
                if let Count::Held(held) = &mut path.state.count
                    && !call.frame.body.has(Effect::Pins)
                {
                    held.drop_assumed();
                }
            }
            Effect::Drains => {
                path.trail.mark(Note::Drained);
                late = path.withdrawing(call.at, Withdrawal::Callbacks);
            }
            Effect::Waits => {
                // `wait_event_lock_irq()` drops its lock while it sleeps.
                path.state.has_lock_gap |= path.state.is_public;
                path.trail.mark(Note::Drained);
                path.begin_wait();
                path.unpin(call.at);
                // What it waits for may be the put of a reference that it has given away.
                if let Count::Held(held) = &mut path.state.count
                    && is_ours
                    && !held.is_exact
                {
                    held.references = held.references.saturating_sub(1);
                }
                path.forget_shared(call);
            }
            Effect::Modifies | Effect::ModifiesOrdered | Effect::Overwrites => {
                if path.state.count == Count::Dead && known.effect != Effect::Overwrites {
                    let word = call.arguments.iter().find(|it| path.state.is_pointer(it));
                    let flag = word.and_then(|it| Some((it.place()?.last_name()?.0, Signs::ANY)));
                    path.state.flag = path.state.flag.or(flag);
                }
                path.forget_shared(call)
            }
            Effect::Nothing | Effect::Pins => path.forget_outputs(call),
            _ => {}
        }
        for argument in call.arguments {
            if let (Operand::Address(place), false) = (argument, known.effect == Effect::Binds) {
                path.facts.overwrite(place);
            }
        }
        let paths = [path].into_iter().chain(late);
        paths.map(|it| it.with_result(call, Signs::ANY)).collect()
    }

    /// The size is still good for another allocation, so that path goes on too.
    pub(super) fn allocate(&mut self, call: Call, is_array: bool, path: Path) -> Vec<Path> {
        let path = path.with_result(call, Signs::ANY);
        let place = call
            .result
            .map(|result| Place::local(result).then(&[Step::Deref]));
        let born = place.map(|place| {
            path.clone()
                .born(&place, is_array)
                .noting(call.at, Note::Created)
        });
        born.into_iter().chain([path]).collect()
    }

    /// Code that runs later is followed at once: what it does to the object is the same.
    fn run_later(
        &mut self,
        call: Call,
        known: Known,
        targets: &[Target],
        mut path: Path,
        run: &mut Run,
    ) -> Vec<Path> {
        let is_held = matches!(path.state.count, Count::Held(_));
        // A thread may fail to start. After a last put that is only a leak, unless the code asks.
        let may_fail = is_held
            || known.effect == Effect::Submits
            || (known.effect == Effect::CallsBack && call.is_result_used());
        let [if_run, if_refused] = match known.effect {
            Effect::Defers => [Signs::NOT_ZERO, Signs::ZERO],
            Effect::Submits => [Signs::ZERO, Signs::NEGATIVE],
            _ if !may_fail => [Signs::ANY; 2],
            Effect::Postpones => [Signs::ZERO, Signs::ONE],
            _ => [Signs::ZERO.or(Signs::POSITIVE), Signs::NEGATIVE],
        };
        // An item that is already queued runs once for both.
        let refused = may_fail.then(|| path.clone().with_result(call, if_refused));
        path.state.is_public |= path.state.count == Count::Unset;
        // The handler has none of the locks that the put has.
        path.state.has_lock_gap |= path.state.seeks_late_gets;
        path.trail.push(call.at, Note::Deferred);
        let handler = Call {
            arguments: &call.arguments[known.argument..=known.argument],
            result: None,
            ..call
        };
        let mut own = Run::default();
        let mut paths = self.call_each(handler, targets, &path, &mut own);
        // A thread that never ends, or work that always queues itself again, holds nothing up.
        if paths.is_empty() && (own.endings.is_empty() || path.state.count != Count::Dead) {
            paths.push(path);
        }
        (own.endings.into_iter()).for_each(|it| run.end(it.end, it.at, it.path));
        let paths = paths.into_iter().map(|path| path.with_result(call, if_run));
        paths.chain(refused).collect()
    }
}

impl Path {
    /// The same path, once `place` has become a new object.
    pub(super) fn born(mut self, place: &Place, is_array: bool) -> Self {
        let state = &mut self.state;
        (state.aliases, state.stores, state.count) = (Default::default(), Vec::new(), Count::Unset);
        state.is_handed_on = false;
        if is_array {
            state.part.get_or_insert_default().insert(0, Step::Element);
        }
        state.add(place.clone(), Mark::Object);
        if let Some(part) = state.part.clone() {
            state.add(place.clone().then(&part), Mark::Part);
        }
        self
    }

    /// The object is the argument of a row that links or publishes.
    fn add_to(&mut self, call: Call, known: Known, container: &Operand) {
        if self.state.is_pointer(container) {
            return;
        }
        self.state.is_public |=
            known.effect == Effect::Publishes && self.state.count == Count::Unset;
        let Some(container) = container.pointee() else {
            return self.state.hand_on();
        };
        let subject = &call.arguments[known.argument];
        let member = subject.place().and_then(Place::last_name).map(|it| it.0);
        let link = match (subject, member) {
            (Operand::Address(_), Some(member)) => Link::Member(member),
            // A list is given its node first, and a table itself.
            _ if known.argument == 0 => Link::SomeMember,
            _ => Link::Pointer,
        };
        // One node is on one list at a time.
        if link != Link::Pointer {
            self.state.unlink_by(member);
        }
        self.link(call, &container.clone().then(&[Step::Entry]));
        self.state.note_link(&container, link);
        if self.state.is_zero() && matches!(subject, Operand::Address(_)) {
            self.state.link = member;
        }
    }

    fn link(&mut self, call: Call, entry: &Place) {
        if self
            .state
            .add(entry.clone().then(&[Step::Deref]), Mark::Object)
            .is_some()
        {
            self.stored(call.frame, call.at, entry, &[Step::Deref]);
        }
    }

    /// From here on, other threads may read the places that a new object has been stored in.
    pub(super) fn let_others_in(&mut self, at: At, note: Note) {
        let state = &mut self.state;
        if state.count == Count::Unset && !state.stores.is_empty() && !state.is_public {
            state.is_public = true;
            self.trail.push(at, note);
        }
    }

    pub(super) fn unlock(&mut self, at: At) {
        match (self.state.locks.checked_sub(1), &mut self.state.count) {
            (_, Count::Unset) => self.let_others_in(at, Note::Unlocked),
            (Some(locks), _) => self.state.locks = locks,
            (None, Count::Dead) => self.state.has_lock_gap |= self.state.seeks_late_gets,
            // The lock was taken before the object came here, and may be all that kept it alive.
            (None, Count::Held(held)) if held.is_found => self.unpin(at),
            (None, Count::Held(held)) => held.drop_assumed(),
            _ => {}
        }
    }

    /// The owner of an object that this code has only found may now drop its reference.
    pub(super) fn unpin(&mut self, at: At) {
        if let Count::Held(held) = &mut self.state.count
            && held.is_found
            && held.is_assumed
        {
            held.drop_assumed();
            if self.state.watched_put.is_some() {
                self.trail.push(at, Note::Unpinned);
            }
        }
    }
}
