//! Plain gets that can find an object where its last put has left it, as in a table.

use super::body::{Place, SiteId, Step};
use super::death::Death;
use super::openings::Exposure;
use super::path::{Note, Path};
use super::solver::{End, Solver};
use super::zero::{Fault, Problem};

impl Death {
    fn exposures(&self) -> Vec<(Exposure, &Path)> {
        let outcome = &self.outcome;
        let is_left = |it: &&Fault| (it.problem, it.ending.end) == (Problem::Ending, End::Left);
        if let Some(Fault { ending, .. }) = outcome.faults.iter().find(is_left) {
            let is_listed = !ending.path.state.is_unlinked
                && (ending.path.trail.has(Note::Read)
                    || (!outcome.is_freed() && !outcome.is_handed_on));
            return match is_listed {
                true => vec![(Exposure::Listed, &ending.path)],
                false => vec![(Exposure::Static, &ending.path)],
            };
        }
        let rested = (outcome.rested.as_ref()).map(|it| (Exposure::Resting, &it.path));
        let lockless = (outcome.deferred_frees())
            .find(|it| it.state.is_unlinked)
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
}
