//! Plain gets that can come to an object after its last put, by a pointer that the put's own path
//! does not have: from a table, or from inside the release.

use super::accesses::{Found, Next, Range, Search, search_after};
use super::body::{Op, Place, Signs, SiteId, Step};
use super::death::Death;
use super::openings::Exposure;
use super::path::{Note, Path};
use super::solver::{End, Solver};
use super::zero::{Fault, Problem};
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};
use crate::rules::Effect;

impl Death {
    fn exposures(&self) -> Vec<(Exposure, &Path)> {
        let outcome = &self.outcome;
        let is_left = |it: &&Fault| (it.problem, it.ending.end) == (Problem::Ending, End::Left);
        if let Some(Fault { ending, .. }) = outcome.faults.iter().find(is_left) {
            let is_listed = !ending.path.state.is_unlinked
                && (ending.path.trail.has(Note::Read)
                    || (outcome.freed.is_none() && !outcome.is_handed_on));
            return match is_listed {
                true => vec![(Exposure::Listed, &ending.path)],
                false => vec![(Exposure::Static, &ending.path)],
            };
        }
        let rested = (outcome.rested.as_ref()).map(|it| (Exposure::Resting, &it.path));
        let lockless = (outcome.deferred_free())
            .filter(|it| it.state.is_unlinked)
            .map(|it| (Exposure::Lockless, it));
        Vec::from_iter(rested.or(lockless))
    }
}

impl Solver<'_> {
    /// A plain get that finds an object where its last put has left it.
    pub(super) fn revival(&mut self, death: &Death) -> Option<Fault> {
        let (exposure, ending) = self.exposed_get(&death.exposures())?;
        let is_certain = matches!(exposure, Exposure::Listed | Exposure::Static)
            && !self.sites[death.site].is_reported
            && matches!(ending.end, End::Raised(get) if self.may_share_holder(death, get));
        Some(Fault {
            is_certain,
            ..Fault::doubt(ending)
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
