//! The loads, stores and barriers around a step, whatever object they are on.

use super::body::{At, BodyId, Callee, Name, Op, Operand, Place, Root, Step};
use super::code::{Code, Position};
use super::signs::Signs;
use crate::rules::Effect;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::collections::VecDeque;

pub const MOST_STEPS: usize = 20_000;

impl Op {
    pub fn effect(&self) -> Option<Effect> {
        self.known().map(|(known, _)| known.effect)
    }

    pub fn is_full_barrier(&self) -> bool {
        matches!(
            self.effect(),
            Some(
                Effect::Orders | Effect::PreparesWait | Effect::ModifiesOrdered | Effect::Exchanges
            )
        )
    }

    /// The members and globals that it reads.
    pub fn loads(&self) -> SmallVec<[Name; 2]> {
        self.loaded_places().filter_map(shared_name).collect()
    }

    pub fn loaded_places(&self) -> impl Iterator<Item = &Place> {
        let called = match self {
            Self::Call {
                callee: Callee::Value(pointer, _),
                ..
            } => Some(pointer),
            _ => None,
        };
        let reads_through = self.effect() == Some(Effect::Reads);
        (self.operands().iter().chain(called)).filter_map(move |operand| match operand {
            Operand::Copy(place) => Some(place),
            // An element is read through its address.
            Operand::Address(place) => {
                let is_element = matches!(
                    (self, place.steps.last()),
                    (Self::Assign(..), Some(Step::Index(_) | Step::Slot(_)))
                );
                (reads_through || is_element).then_some(place)
            }
            _ => None,
        })
    }

    /// The places whose address it gives to a function.
    pub fn lent_places(&self) -> impl Iterator<Item = &Place> {
        let is_call = matches!(self, Self::Call { .. });
        let operands = self.operands().iter();
        let addresses = operands.filter(move |it| is_call && matches!(it, Operand::Address(_)));
        addresses.filter_map(Operand::place)
    }

    /// The member or global that it writes.
    pub fn store(&self) -> Option<Name> {
        shared_name(self.stored_place()?)
    }

    /// Whether it writes to a member, to a global, or through a pointer to what has no name.
    pub fn writes_memory(&self) -> bool {
        self.stored_place().is_some_and(Place::is_memory) || self.effect() == Some(Effect::Modifies)
    }

    pub fn stored_place(&self) -> Option<&Place> {
        match (self, self.effect()) {
            (Self::Assign(place, _), _) => Some(place),
            (_, Some(Effect::Links | Effect::Publishes)) => {
                self.operands().get(self.known()?.0.other?)?.place()
            }
            (_, Some(Effect::Unlinks)) => self.operands().get(self.known()?.0.argument)?.place(),
            (_, Some(Effect::Modifies | Effect::ModifiesOrdered | Effect::Replaces)) => {
                // In `set_bit(flag, &word)`, the first is only read.
                let all = self.operands().iter();
                let addresses = all.clone().filter(|it| matches!(it, Operand::Address(_)));
                let mut places = addresses.chain(all.rev()).filter_map(Operand::place);
                places.find(|place| shared_name(place).is_some())
            }
            _ => None,
        }
    }
}

fn shared_name(place: &Place) -> Option<Name> {
    place
        .last_name()
        .filter(|_| place.is_memory())
        .map(|(name, _)| name)
}

pub enum Next {
    Go,
    /// Nothing after this step matters.
    Stop,
    Found,
}

/// A step that was sought.
#[derive(Clone, Copy)]
pub struct Found {
    pub position: Position,
    /// The step itself, or the call that leads to it from the function that the walk was in.
    pub through: Position,
    /// Where the walk came into that function: at its start, or back from this call.
    pub from: Position,
}

pub enum Search {
    Found(Found),
    Nothing,
    /// The walk came to a limit, or to a function whose callers are not all known.
    Stopped,
}

impl Search {
    pub fn found(self) -> Option<Found> {
        if let Self::Found(found) = self {
            Some(found)
        } else {
            None
        }
    }
}

/// One value that follows from the outcome of the use, with the index of its place in the walk's list.
type Value = (usize, Signs);

#[derive(Clone, Copy)]
struct Walker {
    position: Position,
    known: Option<Value>,
    /// In a callee: the call in the outermost function.
    through: Option<Position>,
    from: Position,
}

/// The walkers to go on with. Below one outermost call, a function is walked only once.
#[derive(Default)]
struct Walk {
    pending: VecDeque<Walker>,
    callees: FxHashMap<(BodyId, Position), Visits>,
    places: Vec<Place>,
    numbers: FxHashMap<Place, usize>,
}

/// The walkers that have come to a call of one function, and the results that it has returned.
#[derive(Default)]
struct Visits {
    calls: Vec<Walker>,
    results: Vec<Option<Signs>>,
}

impl Walk {
    fn value(&mut self, place: &Place, signs: Signs) -> Value {
        let known = self.numbers.get(place).copied();
        let index = known.unwrap_or_else(|| {
            self.numbers.insert(place.clone(), self.places.len());
            self.places.push(place.clone());
            self.places.len() - 1
        });
        (index, signs)
    }

    /// What a walker knows of a place.
    fn signs(&self, walker: Walker, place: &Place) -> Option<Signs> {
        let (index, signs) = walker.known?;
        (self.places[index] == *place).then_some(signs)
    }

    /// Goes on from a call that has given this result.
    fn resume(&mut self, code: &dyn Code, call: Walker, result: Option<Signs>) {
        let body = code.body(call.position.body);
        let written = body.point(call.position.point).op.written();
        let known = written
            .zip(result)
            .map(|(place, signs)| self.value(&place, signs));
        self.pending.push_back(Walker { known, ..call });
    }

    fn enter(&mut self, code: &dyn Code, call: Walker, body: BodyId) {
        let through = call.through.unwrap_or(call.position);
        let visits = self.callees.entry((body, through)).or_default();
        if visits.calls.is_empty() {
            self.pending.push_back(Walker {
                position: Position { body, point: 0 },
                known: None,
                through: Some(through),
                from: call.from,
            });
        }
        visits.calls.push(call);
        for result in visits.results.clone() {
            self.resume(code, call, result);
        }
    }

    fn leave(&mut self, code: &dyn Code, callee: (BodyId, Position), result: Option<Signs>) {
        let visits = self.callees.entry(callee).or_default();
        if !visits.results.contains(&result) {
            visits.results.push(result);
            for call in visits.calls.clone() {
                self.resume(code, call, result);
            }
        }
    }
}

/// How far a walk goes from the function that it starts in.
#[derive(Clone, Copy)]
pub struct Range<'r> {
    /// `None` if they are too many to follow.
    pub callers: &'r dyn Fn(BodyId) -> Option<Vec<Position>>,
    /// What the call at a step runs, if that is to be followed.
    pub callees: &'r dyn Fn(At, BodyId) -> Vec<BodyId>,
    /// The walk ends before these steps, as at a barrier.
    pub fenced: &'r [Position],
}

impl Range<'_> {
    pub const OWN_FUNCTION: Self = Range {
        callers: &|_| Some(Vec::new()),
        callees: &|_, _| Vec::new(),
        fenced: &[],
    };

    /// The functions that the walk goes into at a step.
    pub fn callees_at(&self, op: &Op, step: Position) -> Vec<BodyId> {
        match op {
            Op::Call {
                callee: Callee::Value(_, name),
                ..
            } => (self.callees)(*name, step.body),
            _ => Vec::new(),
        }
    }
}

/// The first step after `start` that `visit` finds, on the paths where `start` had `outcome`.
pub fn search_after(
    code: &dyn Code,
    start: Position,
    outcome: Signs,
    range: Range,
    visit: &dyn Fn(&Op, Found) -> Next,
) -> Search {
    let mut walk = Walk::default();
    let known = match code.body(start.body).point(start.point).op {
        Op::Count { site, .. } => Some(walk.value(&Root::Outcome(site).into(), outcome)),
        _ => None,
    };
    let first = Walker {
        position: start,
        known,
        through: None,
        from: start,
    };
    walk.pending.push_back(first);
    if let Op::Count {
        release: Some(release),
        ..
    } = &code.body(start.body).point(start.point).op
    {
        for body in (range.callees)(release.1, start.body) {
            walk.enter(code, first, body);
        }
    }
    let (mut seen, mut result) = (FxHashSet::default(), Search::Nothing);
    while let Some(walker) = walk.pending.pop_front() {
        let body = code.body(walker.position.body);
        let point = body.point(walker.position.point);
        if walker.position.point == body.exit() {
            let returned = (walker.known).and_then(|(index, signs)| {
                (walk.places[index].root == Root::Result).then_some(signs)
            });
            if let Some(through) = walker.through {
                walk.leave(code, (walker.position.body, through), returned);
                continue;
            }
            let callers = (range.callers)(walker.position.body);
            if callers.is_none() {
                result = Search::Stopped;
            }
            for position in callers.into_iter().flatten() {
                let call = Walker {
                    position,
                    from: position,
                    ..walker
                };
                walk.resume(code, call, returned);
            }
            continue;
        }
        for (edge, &next) in point.next.iter().enumerate() {
            if let Op::Branch {
                value: Operand::Copy(tested),
                if_true,
                if_false,
                ..
            } = &point.op
                && let Some(signs) = walk.signs(walker, tested)
                && !signs.may_be(*[if_true, if_false][edge.min(1)])
            {
                continue;
            }
            let position = Position {
                point: next,
                ..walker.position
            };
            let op = &body.point(next).op;
            let known = match op {
                Op::Assign(to, Operand::Number(signs))
                    if walker.known.is_some()
                        && (to.root == Root::Result || body.is_temporary(to.root)) =>
                {
                    Some(walk.value(to, *signs))
                }
                Op::Assign(to, Operand::Copy(from))
                    if let Some(signs) = walk.signs(walker, from) =>
                {
                    Some(walk.value(to, signs))
                }
                _ => walker.known,
            };
            if range.fenced.contains(&position) || !seen.insert((position, known, walker.through)) {
                continue;
            }
            if seen.len() > MOST_STEPS {
                return Search::Stopped;
            }
            let step = Found {
                position,
                through: walker.through.unwrap_or(position),
                from: walker.from,
            };
            match visit(op, step) {
                Next::Go => {}
                Next::Stop => continue,
                Next::Found => return Search::Found(step),
            }
            let moved = Walker {
                position,
                known,
                ..walker
            };
            let callees = range.callees_at(op, position);
            callees
                .iter()
                .for_each(|&body| walk.enter(code, moved, body));
            walk.pending.extend(callees.is_empty().then_some(moved));
        }
    }
    result
}
