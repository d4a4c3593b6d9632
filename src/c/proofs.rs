//! Puts each obligation to the lifetime analysis. docs/c.md lists them.

use super::births::Reach;
use super::code::CounterCode;

use crate::judge::{Proof, Step, Trace};
use crate::lifetime::{Birth, Code, Death, EarlyGet, Goal, Site, Solver};
use crate::model::{HazardCode, Location, Operation};

/// What is known of one counter's life.
pub struct Life<'c, 's, 'p> {
    pub code: &'c CounterCode<'s, 'p>,
    pub sites: &'c [Site],
    pub solver: Solver<'c>,
    /// That no set or initializer ever makes the count positive.
    pub never_positive: Option<Proof>,
    pub deaths: Vec<Death>,
    pub early_gets: Vec<EarlyGet>,
    /// The sets that run when others can already find a new object.
    pub late_sets: Vec<usize>,
    /// No search from a birth stopped early.
    pub has_all_late_sets: bool,
    /// Not every place that makes an object was read.
    pub is_too_wide: bool,
    /// The plain puts that may be the last.
    pub failed_puts: Vec<usize>,
}

impl<'c, 's, 'p> Life<'c, 's, 'p> {
    pub fn new(code: &'c CounterCode<'s, 'p>, sites: &'c [Site], goal: Goal) -> Self {
        let mut solver = Solver::new(code, sites, goal);
        let deaths = solver.deaths();
        let mut life = Self {
            code,
            sites,
            solver,
            never_positive: None,
            deaths,
            early_gets: Vec::new(),
            late_sets: Vec::new(),
            has_all_late_sets: false,
            is_too_wide: false,
            failed_puts: Vec::new(),
        };
        life.never_positive = life
            .with_steps(crate::judge::never_positive)
            .map(Proof::from);
        life
    }

    /// Each use as what it does to the count, with its place.
    pub fn with_steps<T>(&self, work: impl FnOnce(&[Step]) -> T) -> T {
        let locations: Vec<Location> = self.code.calls.iter().map(|call| call.location()).collect();
        let step = |(site, location): (&Site, _)| {
            Some(Step {
                operation: site.operation?,
                amount: site.amount,
                location,
            })
        };
        work(
            &self
                .sites
                .iter()
                .zip(&locations)
                .filter_map(step)
                .collect::<Vec<_>>(),
        )
    }

    /// The obligations that show near the uses.
    pub fn prove_uses(&mut self) -> Vec<Proof> {
        let plain_puts = self.solver.plain_puts(&self.deaths);
        let mut proofs = self.solver.death_proofs(&self.deaths);
        for (put, proof) in plain_puts {
            self.failed_puts
                .extend(matches!(proof, Proof::Fails(_)).then_some(put));
            proofs.push(proof);
        }
        let is_cut = |&site: &usize| !self.code.positions(site).is_complete;
        if let Some(site) = self
            .solver
            .sites_where(|operation| operation != Operation::Read)
            .into_iter()
            .find(is_cut)
        {
            let message = "the macros or #if arms around this use could not all be read, so it was not followed";
            proofs.push(Proof::Unknown(Trace::new(
                HazardCode::UsageCount,
                self.code.calls[site].location(),
                message,
            )));
        }
        proofs
    }

    /// The obligation for which the whole type must be searched.
    pub fn prove_births(&mut self, reach: Reach, needs_set: bool) -> Vec<Proof> {
        // A try-get needs to know of each late set.
        self.solver.is_hurried =
            reach.is_local && (needs_set || !self.solver.has(Operation::TryGet));
        let mut births = self.code.births(reach);
        self.is_too_wide = births.iter().any(|it| matches!(it, Birth::TooWide(_)));
        let zero_sets = (0..self.sites.len()).filter(|&site| self.sites[site].may_set_zero());
        births.extend(zero_sets.map(Birth::ZeroSet));
        let found = self.solver.births(&births, needs_set);
        (self.early_gets, self.late_sets) = (found.early_gets, found.late_sets);
        self.has_all_late_sets = !found.is_cut;
        let mut proofs = found.proofs;
        if !proofs.iter().any(|proof| matches!(proof, Proof::Fails(_))) {
            proofs.extend(self.never_positive.clone().map(|proof| match proof {
                // Nothing in the tree makes such an object.
                Proof::Fails(trace) if births.is_empty() => Proof::Fails(Trace {
                    is_supposed: true,
                    ..trace
                }),
                other => other,
            }));
        }
        proofs
    }
}
