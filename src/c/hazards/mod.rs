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
mod zero_fold;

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
    found.add(zero_fold::fold(subject));
    found.add(signed_read::repair(subject));
}

fn with_steps<T>(subject: &Subject, work: impl FnOnce(&[Step]) -> T) -> T {
    let locations: Vec<Location> = subject.mapped().map(|(site, _)| site.location()).collect();
    let steps = subject
        .mapped()
        .zip(&locations)
        .map(|((_, matched), location)| Step {
            operation: matched.rule.operation,
            amount: subject.amount(matched),
            location,
        });
    work(&steps.collect::<Vec<_>>())
}

/// The hazards that need no look at control flow.
pub fn plain_refusals(subject: &Subject) -> Vec<Hazard> {
    let mut found = obstacles(subject);
    with_steps(subject, |steps| {
        found.extend(biased::check(subject, steps));
        // A set of 0 may yet be folded into the increment after it.
        found.extend(crate::judge::never_positive(steps).filter(|_| !zero_fold::can_fold(subject)));
    });
    found
}

/// The hazards that show near the sites themselves.
pub fn first_doubts<'p>(
    subject: &Subject<'p>,
    fates: &[(usize, super::subject::Fate<'p>)],
) -> Vec<Hazard> {
    let mut found = usage_count::check(subject, fates);
    found.extend(signed_read::check(subject).map(|(_, hazard)| hazard));
    found.extend(
        hand_checked::check(subject)
            .into_iter()
            .chain(inexact_mapping::check(subject)),
    );
    found
}

/// The hazards in how the count behaves. Unless `is_shown`, a refusal ends the search.
pub fn examine<'p>(
    subject: &Subject<'p>,
    fates: &[(usize, super::subject::Fate<'p>)],
    is_shown: bool,
    found: &mut Findings<'p>,
) {
    with_steps(subject, |steps| {
        found.add(biased::check(subject, steps));
        found.add(dec_to_zero::check(subject, steps));
        found.add(starts_at_zero::check_sets(subject, steps));
    });
    found.add(usage_count::check(subject, fates));
    if !subject.is_audited() {
        found.add(inexact_mapping::check(subject));
        found.add(hand_checked::check(subject));
    }
    if is_shown || !found.is_blocked() {
        found.add(revived::check(subject));
        needs_full_barrier::check(subject, found);
    }
    // The search for allocations is the dearest, and cannot make a refusal any firmer.
    if !found.is_blocked() {
        found.add(starts_at_zero::check_creations(subject));
    }
}

/// The hazards of a counter that is already converted.
pub fn audit<'p>(subject: &Subject<'p>, caches: &TypesafeCaches<'p>, found: &mut Findings<'p>) {
    found.add(typesafe_slab::audit(subject, caches));
    examine(subject, &[], true, found);
}
