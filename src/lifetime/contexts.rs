//! Puts a question about a step to its function, and what that leaves open to each caller.

use super::body::{Place, Root};
use super::calls::Call;
use super::code::Position;
use super::history::Depth;
use super::path::{Note, Path};
use super::solver::{End, Ending, Solver};
use super::state::{Count, Mark, State};
use crate::model::Operation;
use rustc_hash::FxHashSet;

const MOST_CALLERS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    AtFirstFault,
    /// For a check that keeps its own findings, and is to see every caller. Too many are a limit.
    AtLimit,
}

/// What is wrong at one step, given the paths that come to it.
pub type Check<'a, 'c> = &'a mut dyn FnMut(&mut Solver<'c>, Position, Vec<Path>) -> Vec<Ending>;

impl<'c> Solver<'c> {
    /// Runs `check` where the object is `place`. What its own function leaves open is put to each
    /// caller, if the object comes from there. Returns the first thing that stays wrong.
    pub(super) fn in_contexts(
        &mut self,
        goal: Position,
        place: &Place,
        blank: &State,
        check: Check<'_, 'c>,
        stop: Stop,
    ) -> Option<Ending> {
        let mut pending = vec![(goal, place.clone(), None::<Ending>, 0)];
        let (mut seen, mut limit) = (FxHashSet::default(), None);

        while let Some((goal, place, inner, height)) = pending.pop() {
            // What the last few steps settle is not worth the rest of a long function. They do not
            // show that this code made the object or took it by a try-get, which a plain put turns on.
            let body = self.code.body(goal.body);
            let is_variable =
                matches!(place.root, Root::Local(_)) && !body.is_parameter(place.root);
            let needs_origin = blank.watched_put.is_some()
                && is_variable
                && (self.has(Operation::TryGet) || !body.is_only_loaded(place.root));
            let (mut faults, mut given) = (Vec::new(), Vec::new());
            for depth in [Depth::NEAR, Depth::WHOLE]
                .into_iter()
                .skip(needs_origin.into())
            {
                let mut paths = match self.arrivals(goal, &place, blank, depth) {
                    Ok(paths) => paths,
                    Err(ending) => return Some(*ending),
                };
                // What a callee finds under its own lock is no more held for having a caller.
                let is_unowned =
                    (inner.as_ref()).is_some_and(|it| it.path.trail.has(Note::Unpinned));
                for path in paths.iter_mut().filter(|_| is_unowned) {
                    if let Count::Held(held) = &mut path.state.count {
                        held.is_unowned = true;
                    }
                }
                given = (paths.iter().flat_map(|path| &path.state.aliases))
                    .cloned()
                    .collect();
                faults = check(self, goal, paths);
                if faults.is_empty() {
                    break;
                }
            }
            // Where the function itself has put the object, its callers have some other one.
            given.sort();
            given.dedup();
            given.retain(|alias| {
                !faults.is_empty()
                    && alias.mark == Mark::Object
                    && body.is_parameter(alias.place.root)
                    && (alias.place.steps.len() == 1
                        || self.definitions(goal, &alias.place, Depth::WHOLE) == [0])
            });
            for fault in faults {
                let from_caller = (fault.path.state.aliases.iter()).find(|it| given.contains(it));
                // Code that itself expects 0, or lets the object out, is not excused by its callers.
                let is_own = matches!(fault.end, End::Tested(_) | End::Freed)
                    || fault.path.trail.has(Note::Supposed);
                let callers = from_caller
                    .filter(|_| !is_own)
                    .map(|_| self.code.callers(goal.body, self.effort()));
                let is_high = height == MOST_CALLERS;
                let is_whole = callers.as_ref().is_some_and(|it| {
                    let has_unseen = is_high || (it.is_public && self.distrusts_outside);
                    it.are_all() && !has_unseen
                });
                if stop == Stop::AtFirstFault && !is_whole {
                    return Some(if fault.end == End::Left {
                        inner.unwrap_or(fault)
                    } else {
                        fault
                    });
                }
                let Some((alias, callers)) = from_caller.zip(callers) else {
                    continue;
                };
                if is_high || callers.is_cut {
                    limit = limit.or(Some(Ending {
                        end: End::Limit,
                        ..fault
                    }));
                    continue;
                }
                for &position in &callers.calls {
                    let caller = self.code.body(position.body);
                    let call = Call::at(position, &caller);
                    let (call, place) =
                        match call.zip(call.and_then(|it| it.in_caller(&alias.place))) {
                            Some(known) => known,
                            None if stop == Stop::AtLimit => continue,
                            None => return Some(fault),
                        };
                    if seen.insert((position, place.clone())) {
                        let mut inner = inner.clone().unwrap_or_else(|| fault.clone());
                        inner.path.trail.push(call.at, Note::Returned);
                        if fault.path.trail.has(Note::Unpinned) {
                            inner.path.trail.mark(Note::Unpinned);
                        }
                        pending.push((position, place, Some(inner), height + 1));
                    }
                }
            }
        }
        limit
    }

    /// A path that comes to `goal`, from any caller, in a state that `is_expected` rejects.
    pub(super) fn exception(
        &mut self,
        goal: Position,
        place: &Place,
        is_expected: fn(&State) -> bool,
    ) -> Option<Ending> {
        self.rejected_path(goal, place, &State::counting(), is_expected)
    }

    /// The same for a state that only a new object has. A function that is given the object is
    /// also read as if that were new, so what it does before `goal` counts too.
    pub(super) fn older_object(
        &mut self,
        goal: Position,
        place: &Place,
        is_new: fn(&State) -> bool,
    ) -> Option<Ending> {
        let blank = State {
            supposes_new: true,
            ..State::counting()
        };
        self.rejected_path(goal, place, &blank, is_new)
    }

    fn rejected_path(
        &mut self,
        goal: Position,
        place: &Place,
        blank: &State,
        is_expected: fn(&State) -> bool,
    ) -> Option<Ending> {
        let check = &mut |solver: &mut Self, position, paths: Vec<Path>| {
            let at = solver.code.at(position);
            let fault = |path: Path| {
                let end = End::Left;
                (!is_expected(&path.state)).then_some(Ending { end, at, path })
            };
            paths.into_iter().filter_map(fault).collect()
        };
        self.in_contexts(goal, place, blank, check, Stop::AtFirstFault)
    }
}
