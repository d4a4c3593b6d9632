//! Plain put: a decrement that does not test its result runs only while the same code holds another
//! reference. That shows in a get before it, or in a put after it.
//!
//! ```c
//! atomic_dec(&o->refs);
//! wait_event(o->idle, !atomic_read(&o->refs));
//! ```

use super::accesses::{Next, Range, Search, search_after};
use super::body::{At, BodyId, Callee, Op, Operand, Place, Point, Root, SiteId};
use super::calls::Call;
use super::code::{Code, Position, Site, Target};
use super::contexts::Stop;
use super::death::Death;
use super::follow::Climb;
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::{Count, State};
use super::zero::Fault;
use crate::judge::Proof;
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;

impl Solver<'_> {
    /// A proof for each plain put. `deaths` says whether a waiter for 0 waits for the tested ones.
    pub fn plain_puts(&mut self, deaths: &[Death]) -> Vec<(SiteId, Proof)> {
        let waits = self.zero_waits.first().copied();
        let wait = waits
            .filter(|_| !deaths.iter().any(Death::wakes))
            .and_then(|read| Some(self.counters_at(read).pop()?.0));
        let mut proofs = Vec::new();
        for put in self.sites_where(|operation| operation == Operation::Put) {
            let proof = self.plain_put(put, waits.is_some(), wait);
            if proof != Proof::Holds {
                self.hurry();
            }
            proofs.push((put, proof));
        }
        self.is_hurried = false;
        proofs
    }

    /// `wait` is a wait for 0 that only a plain put can end.
    fn plain_put(&mut self, site: SiteId, is_awaited: bool, wait: Option<Position>) -> Proof {
        let blank = State {
            watched_put: Some(site),
            ..State::counting()
        };
        let check = &mut |solver: &mut Self, position: Position, paths: Vec<Path>| {
            // Only the paths on which the step leaves the put in doubt need go on.
            let Some(next) = solver.after(position) else {
                return Vec::new();
            };
            let entered = paths.first().cloned();
            let mut step = solver.run_until(position, paths, next.point);
            let has_returned = !step.arrivals.is_empty();
            // A call that was not followed as far as the put shows nothing about it.
            let ended = step.endings.iter().map(|ending| &ending.path);
            let was_reached =
                (step.arrivals.iter().chain(ended)).any(|path| path.state.has_passed_put);
            if !was_reached && !has_returned {
                step.arrivals.extend(entered);
            }
            for path in step.arrivals.iter_mut().filter(|_| !was_reached) {
                (path.state.count, path.facts.is_guess) = (Count::Lowered, true);
            }
            solver.note_undoer(next, &step.arrivals);
            step.arrivals
                .retain(|path| path.state.count == Count::Lowered);
            let mut run = solver.run(next, step.arrivals.clone());
            // A thread that never returns, and comes to no other put, shows no reference.
            let puts_again = |it: &Ending| it.end == End::Lowered(site);
            let in_callee = step
                .endings
                .iter()
                .find(|it| puts_again(it) && !has_returned);
            let first = step.arrivals.first().or(in_callee.map(|it| &it.path));
            if run.exits.is_empty() && run.endings.iter().all(puts_again) {
                (run.exits).extend(first.map(|path| (solver.code.at(position), path.clone())));
            }
            run.endings.extend(step.endings);
            let left = run.exits.into_iter().map(|(at, path)| Ending {
                end: End::Left,
                at,
                path,
            });
            let mut faults: Vec<Ending> = run
                .endings
                .into_iter()
                .chain(left)
                .filter(is_open)
                .collect();
            faults.sort_by_key(|ending| !shows_zero(ending));
            faults
        };
        for (position, counter) in self.counters_at(site) {
            self.begin(2);
            self.distrusts_outside = is_awaited;
            let open = self.in_contexts(position, &counter, &blank, check, Stop::AtFirstFault);
            self.distrusts_outside = false;
            let Some(mut ending) = open else {
                continue;
            };
            if let (End::Left, Some(read)) = (ending.end, wait) {
                (ending.end, ending.at) = (End::Tested(site), self.code.at(read));
            }
            let at = self.code.at(position);
            let ending = match ending.end {
                End::Left => self
                    .zero_expected_by_callers(position, &counter)
                    .unwrap_or(ending),
                _ => ending,
            };
            let (code, mut trail) = (HazardCode::DecToZero, ending.path.trail.clone());
            let message = match ending.end {
                End::Limit | End::Unreadable => {
                    let fault = Fault::doubt(ending);
                    return self.stopped(code, &fault, "around a plain decrement");
                }
                End::Tested(read) if self.sites[read].is_vague() => {
                    trail.push(ending.at, Note::Read);
                    "other code may expect 0 after this plain decrement, which may then be the last"
                }
                End::Tested(_) => {
                    trail.push(ending.at, Note::Tested);
                    "other code expects 0 after this plain decrement, so it may be the last"
                }
                End::Freed if shows_zero(&ending) => {
                    trail.push(ending.at, Note::Freed);
                    "the object is freed after this plain decrement, so it is the last"
                }
                _ if shows_zero(&ending) => "this plain decrement drops the only reference",
                _ => {
                    "this plain decrement may be the last: the code is not seen to hold another reference"
                }
            };
            let trace = self.trace(code, at, message.to_owned(), &trail);
            let is_vague = matches!(ending.end, End::Tested(it) if self.sites[it].is_vague());
            return match shows_zero(&ending) && !is_vague {
                true => {
                    Proof::Fails(trace.advice("use refcount_dec_and_test(), and act on its result"))
                }
                false => {
                    Proof::Unknown(trace.advice("check that another reference is always held here"))
                }
            };
        }
        Proof::Holds
    }

    /// Records the function if the put leaves it only the reference that a get assumed, and it does
    /// not put that one too. Such a get from 0 does no harm with an atomic.
    fn note_undoer(&mut self, next: Position, after_put: &[Path]) {
        let is_undone = |path: &&Path| {
            // An unlock in a callee may have ended the assumption since.
            path.state.has_passed_put
                && matches!(path.state.count, Count::Held(held) if held.references == u8::from(held.is_assumed))
        };
        let undone = after_put.iter().filter(is_undone);
        let paths: Vec<Path> = undone
            .map(|it| it.clone().with_count(Count::Lowered))
            .collect();
        let is_known = |it: &Path| it.trail.left.is_empty() && self.undoers.contains(&next.body);
        if paths.iter().all(is_known) {
            return;
        }
        // With no get here, it may be in a lookup that has returned the object.
        let is_get = |it: &Point| matches!(it.op, Op::Count { site, .. } if self.sites[site].operation == Some(Operation::Get));
        let mut lookups: Vec<BodyId> = paths.iter().flat_map(|it| it.trail.left.clone()).collect();
        lookups.retain(|_| !self.code.body(next.body).points.iter().any(is_get));
        let run = self.run(next, paths);
        let puts_again = |it: &Ending| matches!(it.end, End::Lowered(_));
        if !run.exits.is_empty() || run.endings.is_empty() || !run.endings.iter().all(puts_again) {
            self.undoers.extend(lookups.into_iter().chain([next.body]));
        }
    }

    /// A call that is not given the object may still end what keeps a found one alive: it may release
    /// the owner, put the owner's reference, or, if its result is not used, drop the owner's lock.
    pub(super) fn unpin_at_call(&self, call: Call, function: At, path: &mut Path) {
        let is_pinned =
            matches!(path.state.count, Count::Held(held) if held.is_assumed && held.is_found);
        if !is_pinned
            || path.state.watched_put.is_none()
            || call.arguments.iter().any(|it| path.state.is_pointer(it))
        {
            return;
        }
        let may_end_owner = match path.gives_holder(call) {
            // `kref_put(&owner->kref, release)`
            true => path.gives_callback(call),
            false => (self.code.near_callees(function, call.frame.id).into_iter())
                .any(|body| may_put(self.code, self.sites, Position { body, point: 0 })),
        };
        if may_end_owner {
            return path.unpin(call.at);
        }
        let points = &call.frame.body.points;
        // `bus_enter(b); ... bus_leave(b);`
        let is_opening = |it: &Point| match &it.op {
            Op::Call {
                callee: Callee::Value(..),
                arguments,
                result,
            } => {
                (arguments.iter().map(Operand::place)).eq(call.arguments.iter().map(Operand::place))
                    && !call.frame.body.names(Root::Local(*result))
            }
            _ => false,
        };
        let mut earlier = points.iter().take_while(|it| it.at != call.at);
        if !call.is_result_used()
            && self.may_only_unlock(function, earlier.any(is_opening), &mut Vec::new())
        {
            path.unlock(call.at);
        }
    }

    /// Whether a call may drop a lock, and is not seen to take one. Code with no body may
    /// if the call `is_paired` with an earlier one.
    fn may_only_unlock(&self, function: At, is_paired: bool, seen: &mut Vec<BodyId>) -> bool {
        const MOST_FUNCTIONS: usize = 16;
        let drops = |effect| matches!(effect, Effect::Unlocks | Effect::Unpins);
        let targets = self.code.targets(function, self.effort());
        targets.iter().any(|target| match *target {
            Target::Known(known) => drops(known.effect),
            Target::Body(body) if seen.contains(&body) => false,
            Target::Body(body) if seen.len() < MOST_FUNCTIONS => {
                seen.push(body);
                let body = self.code.body(body);
                let mut ops = body.points.iter().map(|it| &it.op);
                let takes =
                    |op: &Op| matches!(op.effect(), Some(Effect::Locks | Effect::LocksShared));
                !ops.clone().any(takes)
                    && ops.any(|op| match *op {
                        Op::Call {
                            callee: Callee::Value(_, inner),
                            ..
                        } => self.may_only_unlock(inner, is_paired, seen),
                        _ => op.effect().is_some_and(drops),
                    })
            }
            Target::Body(_) => true,
            Target::Unseen(_) | Target::Unresolved => is_paired,
        })
    }

    /// One caller that expects 0 is enough, whatever the others leave open.
    fn zero_expected_by_callers(&mut self, position: Position, counter: &Place) -> Option<Ending> {
        self.begin(10);
        let mut path = Path::on(counter, Count::Lowered);
        self.widen(position, &mut path.state);
        let endings = self.follow(self.after(position)?, vec![path], Climb::Always);
        endings
            .into_iter()
            .find(|ending| matches!(ending.end, End::Tested(_)) && shows_zero(ending))
    }
}

/// Whether a tested put, of whichever object, may follow a step in its function or in a callee.
pub(super) fn may_put(code: &dyn Code, sites: &[Site], step: Position) -> bool {
    let range = Range {
        callees: &|name, caller| code.near_callees(name, caller),
        ..Range::OWN_FUNCTION
    };
    let visit = |op: &Op, _| match *op {
        Op::Count { site, .. } if sites[site].operation.is_some_and(Operation::detects_last) => {
            Next::Found
        }
        _ => Next::Go,
    };
    !matches!(
        search_after(code, step, Signs::ANY, range, &visit),
        Search::Nothing
    )
}

/// A further put shows that a reference was left. So does a path that never came to the decrement.
fn is_open(ending: &Ending) -> bool {
    match ending.end {
        End::Limit | End::Unreadable => true,
        // The set was by a name that this walk does not know.
        End::Lowered(put) if ending.path.state.count == Count::Unset => {
            ending.path.state.watched_put == Some(put)
        }
        End::Lowered(_) | End::Unseen(_) | End::Unresolved | End::Obscured => false,
        // Code that has a reference left neither waits for 0 nor forgets the object.
        end if let Some(left) = ending.path.state.spare => {
            matches!(end, End::Tested(_))
                || (end == End::Left && !left.is_assumed && !ending.path.reaches_caller())
        }
        _ => ending.path.state.count == Count::Lowered,
    }
}

fn shows_zero(ending: &Ending) -> bool {
    let path = &ending.path;
    let was_only_one = path.trail.has(Note::OnlyReference);
    was_only_one
        || (matches!(ending.end, End::Tested(_)) && path.state.spare.is_none())
        || (ending.end == End::Freed && !path.facts.is_guess)
}
