//! A read that tests for 0, or a try-get that fails, says that the count may be 0 there.
//!
//! ```c
//! if (atomic_read(&o->refs))
//!         atomic_inc(&o->refs);
//! ```

use super::body::SiteId;
use super::follow::Climb;
use super::path::{Note, Path};
use super::signs::Signs;
use super::solver::{End, Ending, Solver};
use super::state::Count;
use super::zero::Fault;
use crate::judge::{Proof, Trace};
use crate::model::{HazardCode, Operation};

pub(super) const USE_TRY_GET: &str = "take references to an object that may be dying with refcount_inc_not_zero(), and treat failure as not found";

impl Solver<'_> {
    /// What a test for 0 shows of the plain gets. With `may_rest`, some last put is not seen to
    /// end the object, and some get not to hold a reference.
    pub(super) fn zero_test(&mut self, site: SiteId, may_rest: bool) -> Option<Proof> {
        let read = self.sites[site];
        let is_try_get = read.operation == Some(Operation::TryGet);
        if !(read.tests_zero || read.is_returned || is_try_get) || read.is_reported {
            return None;
        }
        for (position, counter) in self.counters_at(site) {
            let at = self.code.at(position);
            let mut path = Path::on(&counter, Count::Tested).noting(at, Note::Tested);
            self.begin(4);
            self.widen(position, &mut path.state);
            let body = self.code.body(position.body);
            // Code that is given the object, or its owner, may be part of its release.
            let is_given = (path.state.aliases.iter()).any(|it| body.is_parameter(it.place.root));
            let start = self.after(position)?;
            let [if_zero, mut if_one] = [Signs::ZERO, Signs::ONE].map(|value| {
                self.follow(
                    start,
                    vec![path.clone().with_outcome(site, value)],
                    Climb::IfTold,
                )
            });
            // A try-get that succeeds has a reference, so it guards no get.
            if is_try_get {
                if_one.retain(|it| if_zero.iter().any(|other| other.end == it.end));
            }
            let reaped = only_in(&if_zero, &if_one, |end| end == End::Freed).filter(|_| {
                may_rest && !is_given && !read.is_awaited && !self.follows_put(position, &counter)
            });
            let proof = reaped.map(|ending| self.reaper(ending));
            if let Some(proof) = proof
                .or_else(|| self.get_after_test(read.tests_zero || is_try_get, &if_zero, &if_one))
            {
                return Some(proof);
            }
        }
        None
    }

    fn reaper(&self, free: &Ending) -> Proof {
        let message = "this frees an object that it finds at 0, so objects rest at 0, where a plain increment can find them";
        let trace = self.trace(
            HazardCode::UsageCount,
            free.at,
            message.to_owned(),
            &free.path.trail,
        );
        Proof::Fails(Trace {
            is_supposed: true,
            ..trace
        })
    }

    fn get_after_test(
        &self,
        tests_zero: bool,
        if_zero: &[Ending],
        if_one: &[Ending],
    ) -> Option<Proof> {
        let is_get = |end| matches!(end, End::Raised(_));
        if let Some(limit) = if_zero
            .iter()
            .chain(if_one)
            .find(|it| matches!(it.end, End::Limit | End::Unreadable))
        {
            let fault = Fault::doubt(limit.clone());
            return Some(self.stopped(HazardCode::Revived, &fault, "after a test for 0"));
        }
        let from_zero = only_in(if_zero, if_one, is_get)
            .or(if_zero.iter().find(|it| tests_zero && is_get(it.end)));
        let (message, ending) = match from_zero {
            Some(ending) => (
                "this increment runs when the test has found the count to be 0",
                ending,
            ),
            None => (
                "a test for 0 guards this increment, and the count can reach 0 between the two",
                only_in(if_one, if_zero, is_get)?,
            ),
        };
        let trace = self.trace(
            HazardCode::Revived,
            ending.at,
            message.to_owned(),
            &ending.path.trail,
        );
        Some(match from_zero.is_some() && !ending.path.facts.is_guess {
            true => Proof::Fails(trace.advice(USE_TRY_GET)),
            false => Proof::Unknown(trace.advice(USE_TRY_GET)),
        })
    }
}

fn only_in<'e>(
    these: &'e [Ending],
    those: &[Ending],
    is_wanted: fn(End) -> bool,
) -> Option<&'e Ending> {
    (these.iter()).find(|it| is_wanted(it.end) && those.iter().all(|other| other.end != it.end))
}
