//! Takes a path into a function and out again.

use super::body::{At, Body, BodyId, Local, Op, Operand, Place, Root, Step};
use super::code::{Position, Target};
use super::path::{Facts, Note, Path, Trail, Value};
use super::signs::Signs;
use super::solver::{End, Frame, Run, Solver};
use super::state::{Alias, Count, Mark, Routes, State, Withdrawal};
use crate::rules::Effect;

#[derive(Clone, Copy)]
pub struct Call<'b> {
    pub frame: Frame<'b>,
    pub at: At,
    pub arguments: &'b [Operand],
    pub result: Option<Local>,
}

impl Path {
    pub(super) fn with_result(mut self, call: Call, signs: Signs) -> Self {
        self.set_result(call, signs);
        self
    }

    fn set_result(&mut self, call: Call, signs: Signs) {
        if let Some(result) = call.result.map(Place::local) {
            self.assign(call.frame, call.at, &result, &[], Value::Number(signs));
        }
    }

    pub(super) fn gives_callback(&self, call: Call) -> bool {
        (call.arguments.iter()).any(|it| matches!(self.value(it), Value::Function(_)))
    }

    /// Whether a call is given what it takes to call back and find a stored object: a function, a
    /// static such as a table of them, or something that holds the object.
    fn may_register(&self, call: Call) -> bool {
        let is_static = |argument: &Operand| {
            matches!(argument, Operand::Address(it) if matches!(it.root, Root::Global(_)))
                && !self.state.is_pointer(argument)
        };
        !self.state.stores.is_empty()
            && (self.gives_callback(call)
                || self.gives_holder(call)
                || call.arguments.iter().any(is_static))
    }

    /// Whether a call is given something that points to the object, or a part of that.
    pub(super) fn gives_holder(&self, call: Call) -> bool {
        (call.arguments.iter()).any(|it| self.state.held_by(it).is_some())
    }

    /// Moves past a call that is not given the object and cannot find it.
    pub(super) fn skips(&mut self, call: Call) -> bool {
        let state = &self.state;
        let is_given = (call.arguments.iter()).any(|argument| !state.routes(argument).is_empty());
        let is_global = |alias: &Alias| matches!(alias.place.root, Root::Global(_));
        let is_findable = (state.count != Count::Unborn && state.aliases.iter().any(is_global))
            || (state.count == Count::Unset
                && (state.link.is_some() || !(state.stores.is_empty() || state.is_found)));
        // A waiter's helper may empty the slot that others find it in.
        let may_withdraw = state.seeks_late_gets && call.frame.body.has(Effect::Waits);
        let is_skipped = !is_given && !is_findable && !may_withdraw;
        if is_skipped {
            self.pass(call);
        }
        is_skipped
    }

    /// A call may change memory, and a variable whose address has been stored.
    pub(super) fn forget_shared(&mut self, call: Call) {
        self.facts.forget_memory();
        for (_, variable) in &call.frame.body.pointers {
            self.facts.overwrite(variable);
        }
    }

    /// A variable that is known to be 0 may be given to a macro to be filled in, though no row says so.
    pub(super) fn forget_outputs(&mut self, call: Call) {
        let is_given = |place: &Place| call.arguments.iter().any(|it| it.place() == Some(place));
        self.facts
            .values
            .retain(|(place, value)| *value != Value::Number(Signs::ZERO) || !is_given(place));
    }

    /// Moves past a call that was not followed.
    fn pass(&mut self, call: Call) {
        self.state.has_lock_gap |= self.state.is_public;
        self.forget_shared(call);
        self.forget_outputs(call);
        for argument in call.arguments {
            if let Operand::Address(place) = argument {
                self.facts.overwrite(place);
                // It may put another pointer there.
                if self
                    .state
                    .has(&place.clone().then(&[Step::Deref]), Mark::Object)
                {
                    self.state.hand_on();
                    self.state.overwrite(place);
                }
            }
        }
        // What it says of the object may be how the code tells that the count is 0.
        let is_just_dead = self.state.count == Count::Dead && !self.state.is_found;
        self.facts.is_guess |=
            !is_just_dead && call.arguments.iter().any(|it| self.state.is_pointer(it));
        self.set_result(call, Signs::ANY);
    }
}

impl Solver<'_> {
    pub(super) fn call(
        &mut self,
        call: Call,
        function: &Operand,
        name: At,
        path: Path,
        run: &mut Run,
    ) -> Vec<Path> {
        let name = match path.value(function) {
            Value::Function(known) => known,
            Value::Number(_) => name,
        };
        let (targets, mut path) = (self.code.targets(name, self.effort()), path);
        // Each target of a pointer may be for other objects than this new one.
        path.facts.is_guess |= targets.len() > 1
            && path.state.count == Count::Unset
            && !matches!(path.value(function), Value::Function(_));
        self.call_each(call, &targets, &path, run)
    }

    pub(super) fn call_each(
        &mut self,
        call: Call,
        targets: &[Target],
        path: &Path,
        run: &mut Run,
    ) -> Vec<Path> {
        let mut paths = Vec::new();
        for &target in targets {
            let path = path.clone();
            paths.extend(match target {
                Target::Body(body) => self.enter(call, body, path, run),
                Target::Known(known) => self.known_call(call, known, path, run),
                Target::Unseen(name) => {
                    let index = call
                        .arguments
                        .iter()
                        .position(|it| path.state.is_pointer(it));
                    self.unseen(
                        call,
                        End::Unseen(name),
                        Note::Unseen(name, index.unwrap_or(0)),
                        path,
                        run,
                    )
                }
                Target::Unresolved => {
                    self.unseen(call, End::Unresolved, Note::Unresolved, path, run)
                }
            });
        }
        paths
    }

    fn unseen(
        &mut self,
        call: Call,
        end: End,
        note: Note,
        mut path: Path,
        run: &mut Run,
    ) -> Vec<Path> {
        // The address of a number or a string in a new object is no way to its count.
        let is_data = |argument: &&Operand| {
            let member = argument.place().and_then(Place::last_name);
            path.state.count == Count::Unset
                && !path.gives_callback(call)
                && matches!(argument, Operand::Address(_))
                && path.state.is_pointer(argument)
                && member
                    .is_some_and(|(name, rest)| rest.is_empty() && self.code.is_plain_data(name))
        };
        let routes: Routes = (call.arguments.iter().filter(|it| !is_data(it)))
            .flat_map(|it| path.state.routes(it))
            .collect();
        if routes.iter().any(|route| route.is_size()) {
            if self.code.gives_object(call.at) {
                return self.allocate(call, false, path);
            }
            run.end(end, call.at, path.clone());
        }
        let is_pointer = routes.iter().any(|route| route.is_pointer());
        // Code outside the tree may call back, and so find an object that is on a list.
        let state = &path.state;
        let is_listed = state.link.is_some() && self.code.calls_outside();
        let is_pooled = state.is_found && !state.is_handed_on;
        let is_unset = state.count == Count::Unset && (is_pointer || (is_listed && !is_pooled));
        // One that has waited on a list for a while is followed from each reader of its lists.
        if state.count == Count::Unset && is_listed && !is_unset && !state.stores.is_empty() {
            run.end(End::Left, call.at, path.clone());
        }
        // An iterator, or a function that is given a callback, visits what a container has.
        let is_visited =
            path.gives_container(call) && (end == End::Unresolved || path.gives_callback(call));
        if is_unset || is_visited {
            run.end(end, call.at, path.clone());
        }
        call.arguments.iter().for_each(|it| path.state.hand_out(it));
        if path.may_register(call) {
            path.let_others_in(call.at, Note::Started);
        }
        if is_pointer {
            self.call_back(call, &path, run);
            path.state.hand_on();
            path.trail.push(call.at, note);
        }
        self.pass_unread(call, path)
    }

    /// Unread code may be what unregisters the object's callbacks.
    fn pass_unread(&self, call: Call, path: Path) -> Vec<Path> {
        let is_given = |it: &Operand| path.state.seeks_late_gets && path.state.is_pointer(it);
        let how = match call.arguments.iter().any(is_given) {
            true => Some(Withdrawal::Callbacks),
            false => (call.frame.body.has(Effect::Waits)).then_some(Withdrawal::OtherCall),
        };
        let late = how.and_then(|how| path.withdrawing(call.at, how));
        let mut paths = self.pass(call, path);
        paths.extend(late.into_iter().flat_map(|it| self.pass(call, it)));
        paths
    }

    /// Unread code may call a function that it is given, with the object in any parameter.
    /// It may as well not, so only a get there counts.
    fn call_back(&mut self, call: Call, path: &Path, run: &mut Run) {
        let object = call.arguments.iter().find(|it| path.state.is_pointer(it));
        let Some(object) = object.filter(|_| path.state.count == Count::Dead) else {
            return;
        };
        let mut guessed = path.clone();
        guessed.facts.is_guess = true;
        for argument in call.arguments {
            let Value::Function(name) = path.value(argument) else {
                continue;
            };
            for &target in self.code.targets(name, self.effort()).iter() {
                let Target::Body(body) = target else { continue };
                let arguments = &vec![object.clone(); self.code.body(body).parameters as usize];
                let mut own = Run::default();
                self.enter(
                    Call {
                        arguments,
                        result: None,
                        ..call
                    },
                    body,
                    guessed.clone(),
                    &mut own,
                );
                let is_open = |end| matches!(end, End::Raised(_) | End::Limit);
                (own.endings.into_iter().filter(|it| is_open(it.end)))
                    .for_each(|it| run.end(it.end, it.at, it.path));
            }
        }
    }

    /// The paths after a call that was not followed. It may return what a container has, or the
    /// neighbour of an object on a list.
    pub(super) fn pass(&self, call: Call, mut path: Path) -> Vec<Path> {
        let is_given = |it: &Operand| path.state.is_pointer(it);
        let leads_to_entry = path.gives_container(call)
            || (path.state.found_link().is_some() && call.arguments.iter().any(is_given));
        let result = (call.result).filter(|_| leads_to_entry && self.code.gives_object(call.at));
        path.pass(call);
        let taken = result.map(|result| {
            let mut taken = path.clone().noting(call.at, Note::Taken);
            taken
                .state
                .add(Place::local(result).then(&[Step::Deref]), Mark::Object);
            taken
        });
        [path].into_iter().chain(taken).collect()
    }

    /// Generic code can reach the count only through a callback. If the count is then set, or the
    /// object freed, a reference that was taken there is lost with an atomic too. So it is read
    /// only when the rest of the path leaves the proof open.
    fn is_worth_reading(&self, call: Call, body: BodyId, path: &Path) -> bool {
        // The handler or helper that closes an object may be in any of the driver's files.
        let is_near = || {
            self.code.is_near(body, call.frame.id)
                || (path.state.seeks_late_gets
                    && (path.trail.has(Note::Deferred)
                        || call.arguments.iter().any(|it| path.state.is_pointer(it)))
                    && self.code.is_in_driver(body))
        };
        if path.state.stays_near && !is_near() && !self.code.calls_outside() {
            return false;
        }
        let mut is_given = false;
        for (index, argument) in call.arguments.iter().enumerate() {
            let routes = path.state.routes(argument);
            is_given |= !routes.is_empty();
            let is_sized = routes.iter().any(|route| route.is_size());
            if !routes.is_empty()
                && (is_sized || path.state.is_thorough || !self.code.is_generic(body, index))
            {
                return true;
            }
        }
        (is_given && path.gives_callback(call)) || is_near()
    }

    fn enter(&mut self, call: Call, body: BodyId, mut path: Path, run: &mut Run) -> Vec<Path> {
        // An iterator over a table is no easier to follow for having a body.
        if path.gives_container(call)
            && path.gives_callback(call)
            && !self.code.is_near(body, call.frame.id)
        {
            return self.unseen(call, End::Unresolved, Note::Unresolved, path, run);
        }
        if !self.is_worth_reading(call, body, &path) {
            if call.arguments.iter().any(|it| path.state.is_pointer(it)) {
                path.state.hand_on();
                path.trail.push(call.at, Note::Generic);
            }
            if path.may_register(call) && !self.code.is_leaf(body) {
                path.let_others_in(call.at, Note::Started);
            }
            return self.pass_unread(call, path);
        }
        let parameters = self.code.body(body).parameters as usize;
        let mut entry = Path {
            state: path.state.clone(),
            facts: Facts::default(),
            trail: Trail::default(),
        };
        entry
            .state
            .aliases
            .retain(|alias| matches!(alias.place.root, Root::Global(_)));
        let configuration = path
            .facts
            .values
            .iter()
            .filter(|(place, _)| matches!(place.root, Root::Config(_)));
        entry.facts.values.extend(configuration.cloned());
        for (index, argument) in call.arguments.iter().enumerate() {
            let (parameter, routes) = (Place::local(index as Local), path.state.routes(argument));
            if index >= parameters {
                // The rest of a variadic call.
                if routes.iter().any(|route| route.is_pointer()) {
                    entry.state.hand_on();
                    if self.code.body(body).uses_rest {
                        run.obscure(call.at, &path);
                    }
                }
                continue;
            }
            if routes.is_empty() {
                entry.facts.set(parameter.clone(), path.value(argument));
            }
            for route in routes {
                entry
                    .state
                    .add(parameter.clone().then(&route.steps), route.mark);
            }
        }
        entry.state.renumber(|local| {
            let is_it =
                |it: &Operand| matches!(it, Operand::Copy(it) if *it == Place::local(local));
            let position = call.arguments.iter().take(parameters).position(is_it);
            position.map(|it| it as Local)
        });
        let given = entry.state.clone();
        let summary = self.summary(body, entry);
        self.spend(summary.endings.len());
        for ending in &summary.endings {
            let mut whole = ending.path.clone();
            whole.trail = path.trail.clone();
            whole.trail.push(call.at, Note::Called);
            whole.trail.extend(&ending.path.trail);
            whole.facts.is_guess |= path.facts.is_guess;
            run.end(ending.end, ending.at, whole);
        }
        let back = |(_, exit): &(At, Path)| path.clone().returned(call, &given, exit);
        let mut paths: Vec<Path> = summary.exits.iter().filter_map(back).collect();
        paths.extend(path.replaced_by_callee(&paths));
        paths
    }
}

impl Path {
    /// Whether the object is at 0 in a list or table that a call is given.
    fn gives_container(&self, call: Call) -> bool {
        let mut routes = call.arguments.iter().flat_map(|it| self.state.routes(it));
        self.state.is_zero() && self.state.is_found && routes.any(|route| route.is_container())
    }

    /// The caller's path once the callee, entered in the state `given`, has left by `exit`. `None`
    /// if the exit is for other arguments than this call has.
    pub(super) fn returned(self, call: Call, given: &State, exit: &Self) -> Option<Self> {
        let mut is_guess = self.facts.is_guess || exit.facts.is_guess;
        for (place, value) in &exit.facts.values {
            if let (Root::Local(index), Value::Number(signs)) = (place.root, *value)
                && let Some(argument) = call.arguments.get(index as usize)
            {
                match place.steps[..] {
                    [] if !self.signs(argument).may_be(signs) => return None,
                    [] | [Step::Deref] => {}
                    _ => is_guess |= !matches!(argument, Operand::Copy(_)),
                }
            }
        }
        // The callee has made the object, or come to another that the caller has no name for yet.
        let is_new = (given.count == Count::Unborn && exit.state.count != Count::Unborn)
            || (given.is_counting && exit.state.is_found && !given.is_found);
        let mut path = Self {
            state: State {
                aliases: self.state.aliases,
                ..exit.state.clone()
            },
            ..self
        };
        // The callee's exit says what became of each pointer that it could change.
        let pointees: Vec<Place> = call.arguments.iter().filter_map(Operand::pointee).collect();
        let could_change = |alias: &Alias| {
            let beyond = |pointee| {
                alias
                    .place
                    .below(pointee)
                    .is_some_and(|rest| rest.contains(&Step::Deref))
            };
            matches!(alias.place.root, Root::Global(_)) || pointees.iter().any(beyond)
        };
        path.state
            .aliases
            .retain(|alias| !is_new && !could_change(alias));
        path.forget_shared(call);
        pointees
            .iter()
            .for_each(|pointee| path.facts.overwrite(pointee));
        for (place, value) in exit
            .facts
            .told()
            .filter(|(place, _)| place.root != Root::Result)
        {
            if let Some(place) = call.in_caller(place) {
                path.facts.set(place, *value);
            }
        }
        path.facts.is_guess = is_guess;
        path.trail.extend(&exit.trail);
        let result = exit.facts.get(&Root::Result.into());
        if let Some(local) = call.result.map(Place::local) {
            path.assign(
                call.frame,
                call.at,
                &local,
                &[],
                result.unwrap_or(Value::Number(Signs::ANY)),
            );
        }
        for alias in &exit.state.aliases {
            let Some(place) = call.in_caller(&alias.place) else {
                continue;
            };
            let is_out = matches!(alias.place.root, Root::Local(_))
                && alias.place.last_name().is_none()
                && alias.place.steps.len() > 1
                && alias.mark == Mark::Object
                && !given.aliases.contains(alias);
            if let Some(mut added) = path.state.add(place, alias.mark).filter(|_| is_out) {
                added.steps.pop();
                path.stored(call.frame, call.at, &added, &[Step::Deref]);
            }
        }
        Some(path)
    }
}

impl<'b> Call<'b> {
    /// The call that a step makes. `body` is that of `position`.
    pub fn at(position: Position, body: &'b Body) -> Option<Self> {
        let point = body.point(position.point);
        let Op::Call {
            arguments, result, ..
        } = &point.op
        else {
            return None;
        };
        Some(Self {
            frame: Frame {
                id: position.body,
                body,
            },
            at: point.at,
            arguments,
            result: Some(*result),
        })
    }

    pub fn is_result_used(self) -> bool {
        (self.result).is_some_and(|result| self.frame.body.names(Root::Local(result)))
    }

    /// How the caller names a place of the callee.
    pub fn in_caller(self, place: &Place) -> Option<Place> {
        match (place.root, &place.steps[..]) {
            (Root::Result, steps) => Some(Place::local(self.result?).then(steps)),
            (Root::Local(index), [Step::Deref, rest @ ..]) => {
                Some(self.arguments.get(index as usize)?.pointee()?.then(rest))
            }
            (Root::Global(_), _) => Some(place.clone()),
            _ => None,
        }
    }
}
