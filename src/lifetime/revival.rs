//! Plain gets that can come to an object after its last put, by a pointer that the put's own path
//! does not have: from a table, or from inside the release.

use super::accesses::{Found, Next, Range, Search, search_after};
use super::body::{Op, Place, Root, Signs, SiteId, Step};
use super::code::Position;
use super::death::Death;
use super::history::Stop;
use super::locks::locks_at;
use super::path::{Note, Path};
use super::solver::{End, Ending, Solver};
use super::state::{Alias, Count, State};
use super::zero::{Fault, Problem};
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;

/// How an object can still be found at 0.
#[derive(Clone, Copy, PartialEq)]
enum Exposure {
    /// The put takes it out of no table.
    Listed,
    /// It is taken out only by what frees it, at some later time.
    Resting,
    /// It is taken out at once, but a reader with no lock may have it until the grace period ends.
    Lockless,
    /// Only if it is a static variable that the put spares by name.
    Static,
}

impl Death {
    fn exposure(&self) -> Option<(Exposure, &Ending)> {
        let outcome = &self.outcome;
        let is_left = |it: &&Fault| (it.problem, it.ending.end) == (Problem::Ending, End::Left);
        if let Some(Fault { ending, .. }) = outcome.faults.iter().find(is_left) {
            let is_listed = !ending.path.state.is_unlinked
                && (ending.path.trail.has(Note::Read)
                    || (outcome.freed.is_none() && !outcome.is_handed_on));
            return Some((
                if is_listed {
                    Exposure::Listed
                } else {
                    Exposure::Static
                },
                ending,
            ));
        }
        let is_deferred =
            |it: &&Ending| it.path.state.is_unlinked && it.path.trail.has(Note::Deferred);
        let rested = outcome.rested.as_ref().map(|it| (Exposure::Resting, it));
        rested.or(outcome
            .freed
            .as_ref()
            .filter(is_deferred)
            .map(|it| (Exposure::Lockless, it)))
    }
}

impl Solver<'_> {
    /// A plain get that finds an object where its last put has left it.
    pub(super) fn revival(&mut self, death: &Death) -> Option<Fault> {
        let (code, (exposure, ending)) = (self.code, death.exposure()?);
        let trail = &ending.path.trail;
        let is_spared = |alias: &Alias| match alias.place.root {
            Root::Global(name) if alias.is_variable() => {
                let address = format!("&{}", code.describe(name.at));
                let mut tests = trail
                    .steps
                    .iter()
                    .filter(|it| matches!(it.1, Note::Branch(_)));
                tests.any(|step| code.describe(step.0).ends_with(&address))
            }
            _ => false,
        };
        let finds_it = |path: &Path| {
            let is_found = matches!(path.state.count, Count::Held(held) if held.is_found);
            (exposure != Exposure::Static && path.trail.has(Note::Taken))
                || (exposure == Exposure::Resting && is_found)
                || path.state.aliases.iter().any(is_spared)
        };
        let is_open = |step| exposure != Exposure::Lockless || locks_at(code, step).is_empty();
        let mut gets = self
            .sites_where(|operation| operation == Operation::Get)
            .into_iter();
        let mut found = gets.find_map(|get| {
            self.unheld_get(get, &|step, path| {
                (exposure == Exposure::Resting || !path.facts.is_guess)
                    && finds_it(path)
                    && is_open(step)
            })
            // With any other exposure, the death is unknown already, or the get is a bug today.
            .filter(|found| found.end != End::Limit || exposure == Exposure::Resting)
        })?;
        let is_certain = matches!(exposure, Exposure::Listed | Exposure::Static)
            && !self.sites[death.site].is_reported
            && matches!(found.end, End::Raised(get) if self.may_share_holder(death, get));
        let later = std::mem::replace(&mut found.path.trail, trail.clone());
        found.path.trail.extend(&later);
        Some(Fault {
            problem: Problem::Ending,
            ending: found,
            is_certain,
        })
    }

    /// `unit->file.refs` and `channel->file.refs` are counts of different objects.
    fn may_share_holder(&self, death: &Death, get: SiteId) -> bool {
        let members = |counter: Place| {
            let steps = counter.steps.into_iter().rev();
            steps.map_while(|step| match step {
                Step::Member(name) => Some(name),
                _ => None,
            })
        };
        let puts = self.counters_at(death.site).into_iter();
        puts.filter(|it| it.0 == death.position).any(|(_, put)| {
            self.counters_at(get).into_iter().any(|(_, get)| {
                members(put.clone())
                    .zip(members(get))
                    .all(|(a, b)| self.code.is_same_member(a, b))
            })
        })
    }

    /// A path that `is_wanted` accepts, on which a get has no reference and has not read the count.
    /// Or else where the search stopped early.
    pub(super) fn unheld_get(
        &mut self,
        get: SiteId,
        is_wanted: &dyn Fn(Position, &Path) -> bool,
    ) -> Option<Ending> {
        let (mut found, mut limit) = (None, None);
        for (position, counter) in self.counters_at(get) {
            let at = self.code.at(position);
            let check = &mut |_: &mut Self, step: Position, mut paths: Vec<Path>| {
                paths.retain(|path| {
                    matches!(path.state.count, Count::Held(held) if held.references == 0)
                        && !path.trail.has(Note::Read)
                });
                let end = |path| Ending {
                    end: End::Raised(get),
                    at,
                    path,
                };
                found = found.take().or_else(|| {
                    paths
                        .iter()
                        .find(|it| is_wanted(step, it))
                        .cloned()
                        .map(end)
                });
                // Only a path whose object comes from a caller has more to show.
                paths.retain(|path| found.is_none() && path.reaches_caller());
                paths.into_iter().map(end).collect()
            };
            self.begin(10);
            let stopped =
                self.in_contexts(position, &counter, &State::counting(), check, Stop::AtLimit);
            limit = limit.or(stopped.filter(|it| it.end == End::Limit));
        }
        found.or(limit)
    }

    /// A release that comes to a plain get may have come back to its own object, by way of a back
    /// pointer or a lookup.
    pub(super) fn get_in_release(&mut self, death: &Death) -> Option<Proof> {
        let (code, sites) = (self.code, self.sites);
        let freed = death.outcome.freed.as_ref()?.at;
        let callees = |name, caller| code.near_callees(name, caller);
        let visit = |op: &Op, Found { position: step, .. }| match op {
            Op::Count { site, .. } if sites[*site].operation == Some(Operation::Get) => Next::Found,
            // Another object's release has begun, or this one has been set again.
            Op::Count { site, .. }
                if sites[*site]
                    .operation
                    .is_some_and(|it| it.detects_last() || it == Operation::Set) =>
            {
                Next::Stop
            }
            _ if op.effect() == Some(Effect::Frees) && code.at(step) == freed => Next::Stop,
            _ if step.body == death.position.body && step.point < death.position.point => {
                Next::Stop
            }
            _ => Next::Go,
        };
        let range = Range {
            callees: &callees,
            ..Range::OWN_FUNCTION
        };
        let (at, message) = match search_after(code, death.position, Signs::ONE, range, &visit) {
            Search::Nothing => return None,
            Search::Stopped => (
                death.at,
                "the release that follows this put is too long to follow, and may come to an increment",
            ),
            Search::Found(Found { position, .. }) => (
                code.at(position),
                "the release of an object comes to this increment, which is not shown to be on another object",
            ),
        };
        let trace = Trace::new(HazardCode::Revived, code.locate(at), message);
        Some(Proof::Unknown(
            trace.step(code.locate(death.at), "the last put"),
        ))
    }
}
