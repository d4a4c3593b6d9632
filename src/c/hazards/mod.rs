//! Conversions that compile and are wrong, or that cannot be made. One file a hazard.

mod biased;
mod dec_to_zero;
mod escapes;
mod first_set;
mod hand_checked;
mod inexact_mapping;
mod needs_full_barrier;
mod revived;
mod signed_read;
mod starts_at_zero;
mod typesafe_slab;
mod unmapped_op;
mod unresolved;
mod usage_count;
mod wide;

pub use typesafe_slab::TypesafeCaches;

use super::parse::Unit;
use super::rewrite::Api;
use super::subject::Subject;
use crate::judge::Step;
use crate::model::{Edit, Hazard, Location, Severity};

#[derive(Default)]
pub struct Findings<'p> {
    pub hazards: Vec<Hazard>,
    pub remarks: Vec<String>,
    /// Barriers and the like, which go into the patch beside the sites' own edits.
    pub additions: Vec<(&'p Unit, Edit)>,
}

impl Findings<'_> {
    fn add(&mut self, hazards: impl IntoIterator<Item = Hazard>) {
        self.hazards.extend(hazards);
    }

    pub fn is_blocked(&self) -> bool {
        self.hazards
            .iter()
            .any(|hazard| hazard.severity == Severity::Manual)
    }
}

/// The hazards that keep a patch from compiling or being complete.
pub fn obstacles(subject: &Subject) -> Vec<Hazard> {
    if subject.is_audited() {
        return Vec::new();
    }
    let mut found = Findings::default();
    found.add(wide::check(subject));
    found.add(unmapped_op::check(subject));
    found.add(escapes::check(subject));
    found.add(unresolved::check(subject));
    found.hazards
}

/// The hazards that have a known repair. Each may change how a site is rewritten.
pub fn repair<'p>(
    subject: &mut Subject<'p>,
    caches: &TypesafeCaches<'p>,
    api: &Api,
    found: &mut Findings<'p>,
) {
    typesafe_slab::repair(subject, caches, api, found);
    if !subject.is_audited() {
        found.add(starts_at_zero::fold(subject));
        found.add(signed_read::repair(subject));
    }
}

/// The hazards in how the count behaves.
pub fn examine<'p>(
    subject: &Subject<'p>,
    fates: &[(usize, super::subject::Fate<'p>)],
    found: &mut Findings<'p>,
) {
    let locations: Vec<Location> = subject.mapped().map(|(site, _)| site.location()).collect();
    let steps: Vec<Step> = (subject.mapped().zip(&locations))
        .map(|((_, matched), location)| Step {
            operation: matched.rule.operation,
            amount: subject.amount(matched),
            location,
        })
        .collect();
    found.add(biased::check(subject, &steps));
    found.add(dec_to_zero::check(subject, &steps));
    found.add(revived::check(subject));
    found.add(usage_count::check(subject, fates));
    needs_full_barrier::check(subject, found);
    if !subject.is_audited() {
        found.add(inexact_mapping::check(subject));
        found.add(hand_checked::check(subject));
    }
    found.add(starts_at_zero::check_sets(subject, &steps));
    // The search for allocations is the dearest, and cannot make a refusal any firmer.
    if !found.is_blocked() {
        found.add(starts_at_zero::check_creations(subject));
    }
}
