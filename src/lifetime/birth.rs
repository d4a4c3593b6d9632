//! Birth: the count is positive before a plain get or a put can reach the object, and before other
//! code can find it.
//!
//! ```c
//! o = kzalloc(sizeof(*o), GFP_KERNEL);
//! atomic_inc(&o->refs);
//! ```

use super::body::{At, Layout, Name, Op, Origin, Place, Root, SiteId, Step, Steps};
use super::code::Position;
use super::follow::Climb;
use super::locks::share_lock;
use super::path::{Note, Path};
use super::solver::{End, Ending, Solver};
use super::state::{Count, Held, Mark, State};
use super::zero::{Fault, Outcome, Problem};
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};

/// A way in which an object comes to have a count of 0.
#[derive(Clone, Debug)]
pub enum Birth {
    /// At an `Op::Create`.
    Step(Position),
    /// A static variable whose initializer does not set the count.
    Static(Name, Layout),
    /// A member that a static initializer gives the object's size.
    StaticSize(Name, Layout),
    /// An allocation with no type. It is an object only if a caller takes it as one, or a get or put
    /// is seen to reach it.
    Untyped(Position),
    /// A set of the count to 0.
    ZeroSet(SiteId),
    /// The object's size or type is handed to code that cannot be followed.
    Hidden(At, &'static str),
    /// Stands for the places that were not read, at the counter's declaration.
    TooWide(At),
}

/// An increment that a new object can reach, which a repair may turn into a set.
pub struct EarlyGet {
    pub site: SiteId,
    pub at: At,
    /// The call of the function that it is in.
    pub call: Option<At>,
}

#[derive(Default)]
pub struct Births {
    pub proofs: Vec<Proof>,
    pub early_gets: Vec<EarlyGet>,
    /// The sets that run when others can already find the object.
    pub late_sets: Vec<SiteId>,
    /// Some path was not followed to its set.
    pub is_cut: bool,
}

impl Solver<'_> {
    /// With no plain get, a count of 0 does no harm: a try-get fails as it did, and puts match gets.
    pub fn births(&mut self, births: &[Birth], has_get: bool) -> Births {
        let mut found = Births::default();
        for birth in births {
            for (at, mut outcome) in self.outcomes(birth, &mut found.proofs, has_get) {
                let faults = outcome.faults.iter();
                found
                    .early_gets
                    .extend(faults.filter_map(|fault| early_get(&fault.ending)));
                found
                    .late_sets
                    .extend(
                        outcome
                            .faults
                            .iter()
                            .filter_map(|fault| match fault.ending.end {
                                End::Set(site) => site,
                                _ => None,
                            }),
                    );
                found.is_cut |= (outcome.faults.iter()).any(|it| {
                    it.ending.end == End::Limit || matches!(it.problem, Problem::Readers(_))
                });
                // A set on an object that was found where it had been stored.
                found
                    .late_sets
                    .extend(outcome.sets.iter().filter(|_| outcome.is_pooled));
                outcome.faults.retain(|it| !self.is_set_under_lock(it));
                let worst =
                    (outcome.worst().filter(|fault| has_get || fault.is_certain)).or(outcome
                        .faults
                        .iter()
                        .find(|it| it.problem == Problem::Forced));
                self.is_hurried |= worst.is_some() || (!has_get && !self.has(Operation::TryGet));
                found
                    .proofs
                    .extend(worst.map(|fault| self.birth_proof(at, fault)));
            }
        }
        self.is_hurried = false;
        found
    }

    /// Whether a late set comes under a lock that has been held since others could find the
    /// object, and that each get and put takes.
    fn is_set_under_lock(&self, fault: &Fault) -> bool {
        let (Problem::SetLate, End::Set(Some(set))) = (fault.problem, fault.ending.end) else {
            return false;
        };
        let steps = |sites: Vec<SiteId>| sites.into_iter().flat_map(|it| self.counters_at(it));
        let changes = self.sites_where(|it| !matches!(it, Operation::Set | Operation::Read));
        !fault.ending.path.state.has_lock_gap
            && steps(vec![set]).all(|(set, _)| {
                steps(changes.clone()).all(|(change, _)| share_lock(self.code, set, change))
            })
    }

    fn outcomes(
        &mut self,
        birth: &Birth,
        proofs: &mut Vec<Proof>,
        has_get: bool,
    ) -> Vec<(At, Outcome)> {
        let code = self.code;
        let mut unknown = |at, message: &str| {
            let trace = Trace::new(HazardCode::StartsAtZero, code.locate(at), message);
            proofs.extend(has_get.then_some(Proof::Unknown(trace)));
            Vec::new()
        };
        const TOO_MANY: &str = "this holds too many counts of this kind to follow each";
        match birth {
            Birth::Hidden(at, why) => unknown(*at, why),
            Birth::TooWide(at) => unknown(
                *at,
                "its type is so widely used that not every place which makes one could be read",
            ),
            Birth::Untyped(position) => Vec::from_iter(self.after_untyped(*position)),
            Birth::ZeroSet(site) => {
                let starts = self.counters_at(*site).into_iter();
                starts
                    .filter_map(|(position, counter)| {
                        self.after_zero_set(*site, position, &counter)
                    })
                    .collect()
            }
            Birth::Static(name, layout) | Birth::StaticSize(name, layout) => {
                let Some(states) = blank_states(layout) else {
                    return unknown(name.at, TOO_MANY);
                };
                let place = Place::from(Root::Global(*name));
                let outcome = |state| {
                    let mut path = Path {
                        state,
                        ..Path::new(Count::Unborn)
                    };
                    if matches!(birth, Birth::Static(..)) {
                        path = path.born(&place, false).noting(name.at, Note::Created);
                    }
                    path.state.store(&place);
                    let ending = Ending {
                        end: End::Left,
                        at: name.at,
                        path,
                    };
                    (
                        name.at,
                        self.while_zero(&|_, is_thorough| {
                            let mut ending = ending.clone();
                            ending.path.state.is_thorough = is_thorough;
                            vec![ending]
                        }),
                    )
                };
                states.into_iter().map(outcome).collect()
            }
            Birth::Step(position) => {
                let body = code.body(position.body);
                let point = body.point(position.point);
                let (Op::Create(origin, place, layout), Some(start)) =
                    (&point.op, self.after(*position))
                else {
                    return Vec::new();
                };
                let Some(states) = blank_states(layout) else {
                    return unknown(point.at, TOO_MANY);
                };
                let outcome = |state| {
                    let mut path = Path {
                        state,
                        ..Path::new(Count::Unborn)
                    };
                    match origin {
                        Origin::Size => drop(path.state.add(place.clone(), Mark::Size)),
                        Origin::Fresh => {
                            path = path.born(place, false).noting(point.at, Note::Created)
                        }
                        Origin::Overwritten => {
                            path = path.born(place, false).noting(point.at, Note::Reset);
                            self.share_unless_private(*position, place, &mut path);
                        }
                    }
                    let mut outcome = self.outcome_from(start, path);
                    if matches!(origin, Origin::Size) {
                        outcome.expect_set_or_free();
                    }
                    (point.at, outcome)
                };
                states.into_iter().map(outcome).collect()
            }
        }
    }

    fn after_untyped(&mut self, position: Position) -> Option<(At, Outcome)> {
        let body = self.code.body(position.body);
        let point = body.point(position.point);
        let memory = point.op.written()?.then(&[Step::Deref]);
        let mut path = Path::on(&memory, Count::Unset).noting(point.at, Note::Created);
        // Only a row says that the memory is new.
        (path.state.stays_near, path.facts.is_guess) = (true, point.op.effect().is_none());
        let mut outcome = self.outcome_from(self.after(position)?, path);
        outcome.faults.retain(|fault| {
            let state = &fault.ending.path.state;
            match fault.ending.end {
                End::Raised(_) | End::Lowered(_) => true,
                End::Limit => state.is_private(),
                end => end == End::Left && state.is_typed,
            }
        });
        Some((point.at, outcome))
    }

    fn after_zero_set(
        &mut self,
        site: SiteId,
        position: Position,
        counter: &Place,
    ) -> Option<(At, Outcome)> {
        let at = self.code.at(position);
        let mut path = Path::on(counter, Count::Unset).noting(at, Note::Reset);
        path.facts.is_guess = !self.sites[site].amount.is_zero();
        self.share_unless_private(position, counter, &mut path);
        let is_forced = path.state.is_handed_on && {
            self.begin(4);
            self.exception(position, counter, has_no_holder).is_some()
        };
        let mut outcome = self.outcome_from(self.after(position)?, path);
        // Other holders have time to put, unless a set or a free comes at once.
        let is_late =
            |it: &&Ending| it.path.trail.has(Note::Deferred) || it.path.trail.has(Note::Drained);
        let lasting = outcome
            .faults
            .iter()
            .map(|it| &it.ending)
            .find(|it| it.end == End::Left);
        if let Some(ending) = lasting.or(outcome.frees.iter().find(is_late)).cloned()
            && is_forced
        {
            outcome.add(Problem::Forced, ending);
        }
        Some((at, outcome))
    }

    /// An object that is reset may be one that others already point to.
    fn share_unless_private(&mut self, position: Position, place: &Place, path: &mut Path) {
        self.begin(10);
        self.widen(position, &mut path.state);
        path.state.is_handed_on = self.older_object(position, place, is_new).is_some();
    }

    fn outcome_from(&mut self, start: Position, mut path: Path) -> Outcome {
        // An error code that was set before may decide whether the object is freed again.
        self.begin(10);
        path.facts.values = self.early_values_at(start);
        self.while_zero(&|solver, is_thorough| {
            let mut path = path.clone();
            path.state.is_thorough = is_thorough;
            solver.follow(start, vec![path], Climb::Always)
        })
    }

    fn birth_proof(&self, birth: At, fault: &Fault) -> Proof {
        let (ending, code) = (&fault.ending, HazardCode::StartsAtZero);
        let is = if fault.is_certain { "is" } else { "may be" };
        let (at, message) = match (fault.problem, ending.end) {
            (Problem::Forced, _) => {
                let message = "this may set the count to 0 where other code still has a reference, whose put would then find 0";
                let trace = self.trace(
                    HazardCode::Revived,
                    birth,
                    message.to_owned(),
                    &ending.path.trail,
                );
                return Proof::Unknown(trace);
            }
            (Problem::SetLate, _) => (
                ending.at,
                "other code can find the object before its count is set here".to_owned(),
            ),
            (Problem::NeverSet, _) => (
                birth,
                "other code can find this object for a while, and its count is not set".to_owned(),
            ),
            (Problem::Ending, End::Raised(_)) => (
                ending.at,
                format!("the count {is} still 0 at this increment"),
            ),
            (Problem::Ending, End::Lowered(_)) => {
                (ending.at, format!("the count {is} still 0 at this put"))
            }
            (Problem::Ending, End::Left) if ending.path.state.count == Count::Unborn => (
                birth,
                "this size is kept where it cannot be followed, and an object may be made from it"
                    .to_owned(),
            ),
            (Problem::Ending, End::Left) => (
                birth,
                "on some path, no set of the count follows before other code has the object"
                    .to_owned(),
            ),
            _ => return self.stopped(code, fault, "before the count is set"),
        };
        let trace = self.trace(code, at, message, &ending.path.trail);
        if fault.is_certain {
            Proof::Fails(trace)
        } else {
            Proof::Unknown(trace)
        }
    }

    /// Whether the object at a step is always new, with a count of 0 that no other code can reach.
    pub fn is_always_new(&mut self, position: Position, object: &Place) -> bool {
        self.begin(4);
        self.distrusts_outside = true;
        let exception = self.older_object(position, object, is_new);
        self.distrusts_outside = false;
        exception.is_none()
    }

    /// Whether the object that a use is on has always just been made, and not published.
    pub fn always_finds_fresh(&mut self, site: SiteId) -> bool {
        self.begin(2);
        let is_fresh = |state: &State| state.count == Count::Unset && !state.is_public;
        (self.counters_at(site).iter())
            .all(|(position, counter)| self.older_object(*position, counter, is_fresh).is_none())
    }

    /// The same, and no other code can reach it.
    pub fn always_finds_new(&mut self, site: SiteId) -> bool {
        let starts = self.counters_at(site);
        !starts.is_empty()
            && starts
                .iter()
                .all(|(position, counter)| self.is_always_new(*position, counter))
    }
}

fn has_no_holder(state: &State) -> bool {
    matches!(
        state.count,
        Count::Unset | Count::Held(Held { has_put: true, .. })
    )
}

fn is_new(state: &State) -> bool {
    state.count == Count::Unset && state.is_private()
}

/// One state for each count that the new object holds.
fn blank_states(layout: &Layout) -> Option<Vec<State>> {
    let counters = layout.counters.as_ref()?;
    let state = |part: &Steps| {
        let is_alone = counters.len() == 1 && !part.contains(&Step::Element);
        let mut state = State::new(Count::Unborn);
        state.part = (!is_alone).then(|| part.clone());
        state.array = layout.length.map(|length| (length, false));
        state
    };
    Some(counters.iter().map(state).collect())
}

fn early_get(ending: &Ending) -> Option<EarlyGet> {
    let End::Raised(site) = ending.end else {
        return None;
    };
    let call = ending
        .path
        .trail
        .steps
        .iter()
        .rfind(|step| step.1 == Note::Called);
    Some(EarlyGet {
        site,
        at: ending.at,
        call: call.map(|step| step.0),
    })
}
