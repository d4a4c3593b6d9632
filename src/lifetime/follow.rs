//! Follows a path out of its function, into each caller.

use super::body::{Callee, Op, Operand, Root, Step};
use super::calls::Call;
use super::code::Position;
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::{Alias, Count, Mark};
use crate::rules::Effect;
use rustc_hash::FxHashSet;

/// When a path that returns goes on in the callers.
#[derive(Clone, Copy, PartialEq)]
pub enum Climb {
    /// Whenever they can name the object. A path that stays near goes only to those that are.
    Always,
    /// When they are given the object, or a result that may tell them what happened.
    IfTold,
    /// When they are given the object.
    IfGiven,
}

impl Alias {
    /// The function's result, or what an out-parameter or a list parameter has been given.
    pub fn is_given_back(&self) -> bool {
        match self.place.root {
            Root::Result => self.place.last_name().is_none(),
            Root::Local(_) => {
                let is_size = matches!(self.mark, Mark::Size | Mark::Sizes);
                self.place.last_name().is_none() && self.place.steps.len() > usize::from(!is_size)
            }
            _ => false,
        }
    }
}

impl Path {
    pub fn result(&self) -> Signs {
        self.signs(&Operand::Copy(Root::Result.into()))
    }

    /// Whether a caller has a pointer to the object, other than through a member or global.
    pub fn reaches_caller(&self) -> bool {
        let is_direct = |alias: &Alias| {
            !matches!(alias.place.root, Root::Global(_)) && alias.place.steps[..] == [Step::Deref]
        };
        self.state
            .aliases
            .iter()
            .any(|alias| alias.is_given_back() || is_direct(alias))
    }

    fn climbs(&self, climb: Climb) -> bool {
        let mut aliases = self.state.aliases.iter();
        let is_named = aliases
            .clone()
            .any(|alias| !matches!(alias.place.root, Root::Global(_)));
        match climb {
            _ if aliases.any(Alias::is_given_back) => true,
            _ if self.state.count == Count::Unborn => false,
            Climb::Always => {
                is_named || (self.state.count == Count::Unset && !self.state.aliases.is_empty())
            }
            Climb::IfTold => {
                is_named && self.facts.told().next().is_some() && !self.state.has_woken
            }
            Climb::IfGiven => false,
        }
    }
}

impl Solver<'_> {
    /// The step after one that has a single successor.
    pub(super) fn after(&self, position: Position) -> Option<Position> {
        let point = *self
            .code
            .body(position.body)
            .point(position.point)
            .next
            .first()?;
        Some(Position { point, ..position })
    }

    /// Every way in which `paths`, from `start` on, come to an end.
    pub(super) fn follow(
        &mut self,
        start: Position,
        paths: Vec<Path>,
        climb: Climb,
    ) -> Vec<Ending> {
        let (first, mut pending) = (start.body, vec![(start, paths)]);
        let mut climbed = FxHashSet::default();
        let mut endings = Vec::new();
        while let Some((start, paths)) = pending.pop() {
            // A walk that starts inside a function would pass over what was left out of it.
            let is_cut = matches!(self.code.body(start.body).point(0).op, Op::Unreadable);
            let run = self.run(
                if is_cut {
                    Position { point: 0, ..start }
                } else {
                    start
                },
                paths,
            );
            let has_stopped = run.endings.iter().any(|ending| ending.end == End::Limit);
            endings.extend(run.endings);
            if has_stopped {
                break;
            }
            for (at, exit) in run.exits {
                if !climbed.insert((
                    start.body,
                    exit.state.clone(),
                    Vec::from_iter(exit.facts.told().cloned()),
                )) {
                    continue;
                }
                let callers = exit.climbs(climb).then(|| {
                    match self.code.callers(start.body, self.effort()) {
                        all if !all.is_complete && exit.state.stays_near => {
                            self.code.near_callers(start.body)
                        }
                        all => all,
                    }
                });
                let mut told = exit.clone();
                told.trail.left.push(start.body);
                // A result of 0 may be what the function returns whatever happened.
                told.facts.is_guess |= climb == Climb::IfTold
                    && exit.result().may_be(Signs::ZERO)
                    && !exit.state.aliases.iter().any(Alias::is_given_back);
                // A put's own callers, or a waiter, may close the object from any file.
                let code = self.code;
                let closes = |caller| {
                    exit.state.seeks_late_gets
                        && (start.body == first
                            || (code.body(start.body).is_short && code.is_in_driver(caller))
                            || code.body(caller).has(Effect::Waits))
                };
                for &call in callers.iter().flat_map(|callers| &callers.calls) {
                    if climb == Climb::Always
                        && exit.state.stays_near
                        && !self.code.is_near(call.body, start.body)
                        && !closes(call.body)
                    {
                        continue;
                    }
                    if !self.spend(100) {
                        endings.push(Ending {
                            end: End::Limit,
                            at,
                            path: exit,
                        });
                        return endings;
                    }
                    let path = self.in_caller(call, &told);
                    pending.extend(self.after(call).zip(path.map(|path| vec![path])));
                }
                let end = match callers {
                    // Such a search looks only for a get, and takes no path that just leaves for a fault.
                    Some(all) if all.is_cut && exit.state.stays_near => End::Limit,
                    Some(all) if all.are_all() => continue,
                    _ => End::Left,
                };
                endings.push(Ending {
                    end,
                    at,
                    path: exit,
                });
            }
        }
        endings
    }

    /// A path that has left a function, as it stands after one of that function's calls.
    pub(super) fn in_caller(&mut self, position: Position, exit: &Path) -> Option<Path> {
        let body = self.code.body(position.body);
        let point = body.point(position.point);
        let call = Call::at(position, &body)?;
        let nothing = Path::new(exit.state.count);
        let mut before = nothing.clone();
        before.facts.values = self.values_at(position);
        let mut path = before.returned(call, &nothing.state, exit)?;
        path.state.is_typed |= exit.state.stays_near
            && exit.state.is_pointer(&Operand::Copy(Root::Result.into()))
            && self.code.gives_object(point.at);
        // A call through a pointer may never be of this function.
        path.facts.is_guess |= path.state.count != Count::Dead
            && !matches!(
                point.op,
                Op::Call {
                    callee: Callee::Value(Operand::Function(_), _),
                    ..
                }
            );
        self.widen(position, &mut path.state);
        Some(path.noting(point.at, Note::Returned))
    }
}
