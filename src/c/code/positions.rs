//! Finds the steps at which a use of the counter runs.

use super::CounterCode;
use crate::c::sites::{Match, Use};
use crate::lifetime::{BodyId, Callers, Code, Op, Position, SiteId};
use crate::model::Operation;
use rustc_hash::FxHashMap;

impl CounterCode<'_, '_> {
    /// They are incomplete if code that changes the count may have no step, since nothing would then
    /// be asked of it.
    pub(super) fn steps_of(&self, site: SiteId) -> Callers {
        let call = self.calls[site];
        let mut found = Callers {
            is_complete: true,
            ..Callers::default()
        };
        if call.unit.source.is_disabled(call.span().start) {
            return found;
        }
        let needs_step = self
            .context
            .tracked
            .uses
            .get(site)
            .is_some_and(changes_count);
        // A macro that nothing or too much calls is read as one.
        let hosts = self.hosts(call.unit).filter(|hosts| !hosts.is_empty());
        for unit in hosts.unwrap_or_else(|| vec![call.unit]) {
            if unit.callable.is_none() {
                found.is_complete &= !needs_step;
                continue;
            }
            let body = self.id(unit);
            found.calls.extend(self.steps_in(body, site));
            found.is_complete &= !self.is_cut(body);
        }
        found.is_complete &= !(needs_step && found.calls.is_empty());
        found
    }

    fn steps_in(&self, body: BodyId, site: SiteId) -> Vec<Position> {
        let (steps, entry) = (self.body(body), self.entry(body));
        let counts = entry.counts.get_or_init(|| {
            let mut counts = FxHashMap::<_, Vec<_>>::default();
            for (point, step) in (0..).zip(&steps.points) {
                if let Op::Count { site, .. } = step.op {
                    counts.entry(site).or_default().push(point);
                }
            }
            counts
        });
        let points = counts.get(&site).into_iter().flatten();
        points.map(|&point| Position { body, point }).collect()
    }
}

fn changes_count(found: &Use) -> bool {
    // An initializer is no call.
    (found.atomic_call().is_some() || found.operation().is_some_and(|it| it != Operation::Set))
        && !found.is(Operation::Read)
        && !found.matched().is_some_and(Match::is_folded_away)
}
