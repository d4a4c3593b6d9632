//! Goes on with an object at 0 where other code comes to it: at each read of the place that it is
//! stored in, at each unlink, and after each wait.

use super::body::{Name, Op, Operand, Place};
use super::code::Position;
use super::follow::Climb;
use super::helpers::with_helper_calls;
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::{Count, Mark, State, Store};
use super::zero::{Leg, Problem, Search};
use crate::rules::Effect;

/// Each last put goes on at each wait, so this keeps the work linear.
const MOST_WAITS: usize = 100;

/// What a step does to the link or flag with which a last put has left an object.
#[derive(Clone, Copy, PartialEq)]
enum Taker {
    Unlinks,
    /// It gives the link to a function with no row.
    MayUnlink,
    /// It moves the object to another list, or changes the flag.
    MayReclaim,
}

impl Solver<'_> {
    pub(super) fn resume_readers(&mut self, from: &Ending, store: &Store, search: &mut Search) {
        if !self.spend(0) {
            return search
                .outcome
                .add(Problem::Readers(store.name), from.clone());
        }
        let Some(mentions) = self.code.mentions(store.name, self.effort()) else {
            return search
                .outcome
                .add(Problem::Readers(store.name), from.clone());
        };
        let is_size = from.path.state.count == Count::Unborn;
        for (position, place) in mentions.iter().cloned() {
            let body = self.code.body(position.body);
            let point = body.point(position.point);
            if matches!(&point.op, Op::Assign(to, _) if to.below(&place).is_some_and(|rest| store.route.starts_with(rest)))
                && !store.route.is_empty()
            {
                continue;
            }
            let mut path = resumed(from).noting(point.at, Note::Found);
            // An error may be the end of the owner too, and a cache in a member may be shared.
            path.facts.is_guess |= from.path.result().is_within(Signs::NEGATIVE)
                || (is_size && !place.steps.is_empty());
            let place = place.then(&store.route);
            if let Some(part) = path.state.part.clone().filter(|_| !is_size) {
                path.state.add(place.clone().then(&part), Mark::Part);
            }
            path.state
                .add(place, if is_size { Mark::Size } else { Mark::Object });
            (path.state.stores, path.state.is_found) = (vec![store.clone()], true);
            path.state.link = from.path.state.link;
            let (leg, climb) = if is_size {
                (Leg::First, Climb::Always)
            } else {
                (Leg::Reader, Climb::IfGiven)
            };
            let earlier = search.pending.len();
            let can_go_on = self.resume(leg, position, path, climb, search);
            let serves = |(_, it): &(Leg, Ending)| {
                it.end != End::Left
                    || it
                        .path
                        .state
                        .stores
                        .iter()
                        .any(|other| other.name != store.name)
            };
            if search.pending[earlier..].iter().any(serves) {
                search.served.push(store.name);
            }
            if !can_go_on {
                return;
            }
        }
    }

    /// Code that takes an object off a list or queue may have found it some other way.
    pub(super) fn resume_unlinkers(&mut self, from: &Ending, link: Name, search: &mut Search) {
        let Some(mentions) = self.code.arguments_of(link, Effect::Unlinks, self.effort()) else {
            return search.outcome.add(Problem::Readers(link), from.clone());
        };
        let moves = self.code.arguments_of(link, Effect::Links, self.effort());
        let Some(moves) = moves else {
            return search.outcome.add(Problem::Readers(link), from.clone());
        };
        self.resume_takers(from, mentions.iter(), Taker::Unlinks, search);
        self.resume_takers(
            from,
            self.code.other_calls_on(link).iter(),
            Taker::MayUnlink,
            search,
        );
        self.resume_takers(from, moves.iter(), Taker::MayReclaim, search);
    }

    /// Code that changes the flag with which the put has left an object may be taking it back.
    pub(super) fn resume_reclaimers(&mut self, from: &Ending, search: &mut Search) {
        let Some((flag, value)) = from.path.state.flag else {
            return;
        };
        let Some(mentions) = self.code.mentions(flag, self.effort()) else {
            return search.outcome.add(Problem::Readers(flag), from.clone());
        };
        let code = self.code;
        let changes = mentions.iter().filter(|(step, place)| {
            match &code.body(step.body).point(step.point).op {
                Op::Assign(_, Operand::Number(same))
                    if *same == value && (value.is_exact() || !value.is_within(Signs::MANY)) =>
                {
                    false
                }
                op => op.stored_place() == Some(place),
            }
        });
        self.resume_takers(from, changes, Taker::MayReclaim, search);
    }

    fn resume_takers<'m>(
        &mut self,
        from: &Ending,
        steps: impl Iterator<Item = &'m (Position, Place)>,
        taker: Taker,
        search: &mut Search,
    ) {
        let mut steps: Vec<_> = steps.cloned().collect();
        if taker == Taker::MayReclaim {
            steps = with_helper_calls(self.code, steps, |it| it.is_short);
        }
        for &(position, ref place) in &steps {
            if !self.spend(0) {
                return search.stop_at_limit(from);
            }
            // Inside the release itself, the rest has been followed already.
            let is_excused = match taker {
                Taker::MayReclaim => {
                    |it: &State| it.count == Count::Unset || it.has_put() || is_holder(it)
                }
                _ => State::has_put,
            };
            let Some(open) = self.exception(position, place, is_excused) else {
                continue;
            };
            // The get may as well come just before the step.
            if taker != Taker::MayUnlink && !from.path.state.stores.is_empty() {
                let raised = match has_raised(&open.path.state) {
                    true => Some(open),
                    false => self.exception(position, place, |it| !has_raised(it)),
                };
                if let Some(raised) = raised.filter(|it| has_raised(&it.path.state)) {
                    let path = from.path.clone();
                    search.reclaimed.get_or_insert(Ending { path, ..raised });
                }
            }
            let mut path = resumed(from).noting(self.code.at(position), Note::Found);
            path.facts.is_guess = true;
            path.state.add(place.clone(), Mark::Object);
            self.widen(position, &mut path.state);
            let earlier = search.pending.len();
            let climb = if taker == Taker::MayReclaim {
                Climb::IfGiven
            } else {
                Climb::Always
            };
            let can_go_on = self.resume(Leg::Reader, position, path, climb, search);
            // Other code may not have the dead object at all, so only a get after it counts.
            let is_harmless = |(_, it): &mut (Leg, Ending)| {
                taker != Taker::Unlinks && !matches!(it.end, End::Raised(_) | End::Limit)
            };
            search
                .pending
                .extract_if(earlier.., is_harmless)
                .for_each(drop);
            if !can_go_on {
                return;
            }
        }
    }

    pub(super) fn follows_put(&mut self, position: Position, place: &Place) -> bool {
        self.exception(position, place, State::has_put).is_none()
    }

    /// Whether all paths to a step come from a put, or some path in its own function does.
    fn may_follow_put(&mut self, position: Position, place: &Place) -> bool {
        self.follows_put(position, place)
            || (self.exception(position, place, |it| !it.has_put())).is_some()
    }

    /// Goes on after each wait for the count to be 0, or for `member`. False if there is none.
    pub(super) fn resume_waiters(
        &mut self,
        from: &Ending,
        member: Option<Name>,
        search: &mut Search,
    ) -> bool {
        let on_member =
            member.map(|it| (it, self.code.arguments_of(it, Effect::Waits, self.effort())));
        if let Some((member, None)) = on_member {
            search.outcome.add(Problem::Readers(member), from.clone());
        }
        let on_member = on_member.and_then(|(_, all)| all).unwrap_or_default();
        if self.zero_waits.len().max(on_member.len()) > MOST_WAITS {
            search.stop_at_limit(from);
            return true;
        }
        let mut waits: Vec<_> = (self.zero_waits.iter())
            .flat_map(|&it| self.counters_at(it))
            .collect();
        let has_condition = !waits.is_empty();
        for (position, place) in on_member.iter().cloned() {
            let body = self.code.body(position.body);
            let known = body.point(position.point).op.known();
            let is_other_wait =
                has_condition && known.is_some_and(|(known, _)| known.other.is_some());
            if !is_other_wait || (self.goal.is_proof() && self.may_follow_put(position, &place)) {
                waits.push((position, place));
            }
        }
        // After its own put, code that gives the completion to some function may be waiting too.
        let lent = member.filter(|_| !waits.is_empty() && self.goal.is_proof());
        let lent = (lent.map(|it| self.code.other_calls_on(it))).unwrap_or_default();
        waits.extend((lent.iter().filter(|it| self.may_follow_put(it.0, &it.1))).cloned());
        // Other code may ask whether it is complete, and then get.
        self.resume_takers(from, lent.iter(), Taker::MayUnlink, search);
        for (position, place) in &waits {
            search.outcome.waits.push(*position);
            let at = self.code.at(*position);
            let mut path = resumed(from).noting(at, Note::Waited);
            path.state.add(place.clone(), Mark::Object);
            self.widen(*position, &mut path.state);
            // One that had no reference cannot know that the count stays 0 until it waits.
            if self.goal.is_proof() && !self.follows_put(*position, place) {
                search.outcome.add(
                    Problem::Bystander,
                    Ending {
                        end: End::Left,
                        at,
                        path: path.clone(),
                    },
                );
                path.facts.is_guess = true;
            }
            if let Some(next) = self.after(*position) {
                self.resume(Leg::Waiter, next, path, Climb::Always, search);
            }
        }
        !waits.is_empty()
    }

    /// False once the limit is reached.
    fn resume(
        &mut self,
        leg: Leg,
        start: Position,
        mut path: Path,
        climb: Climb,
        search: &mut Search,
    ) -> bool {
        self.spend(50);
        if self.goal.is_proof() {
            path.facts.values = self.presets_at(start);
        }
        let endings = self.follow(start, vec![path], climb);
        if endings.iter().any(|it| it.end == End::Freed) {
            search.outcome.finishers.push(start);
        }
        search
            .pending
            .extend(endings.into_iter().map(|ending| (leg, ending)));
        self.spend(0)
    }
}

/// It has made a get with no reference to start from, and no put.
fn has_raised(state: &State) -> bool {
    matches!(state.count, Count::Held(held) if held.is_assumed && !held.has_put)
}

fn is_holder(state: &State) -> bool {
    matches!(state.count, Count::Held(held) if held.references > 0 && !held.is_assumed)
}

/// The same object, as other code finds it.
pub(super) fn resumed(from: &Ending) -> Path {
    let old = &from.path.state;
    let mut path = Path::new(old.count);
    (path.state.part, path.state.array) = (
        old.part.clone(),
        old.array.map(|(length, _)| (length, false)),
    );
    (path.state.is_thorough, path.state.stays_near) = (old.is_thorough, old.stays_near);
    path.facts.is_guess = from.path.facts.is_guess;
    path.trail = from.path.trail.clone();
    path.trail.left.clear();
    path
}
