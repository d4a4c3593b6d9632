//! Counters that must change together, such as two that one macro takes references on.

use crate::model::{Counter, Hazard, HazardCode, Language, Verdict};
use crate::text::group_by;
use std::collections::{BTreeMap, BTreeSet};

/// What the counters of one group share. A counter with no patch is in none.
pub type Group = (Language, usize);

pub fn group_of(counter: &Counter) -> Option<Group> {
    Some((counter.language, counter.plan.as_ref()?.key))
}

/// The counters of each patch, in the order of their first members. All must have a plan.
pub fn groups<'a>(counters: &[&'a Counter]) -> Vec<Vec<&'a Counter>> {
    group_by(counters.iter().copied(), |counter| group_of(counter))
}

/// Widens a test of `counters`, so that it also picks those that must change with one that it picks.
pub fn with_their_groups<F: Fn(&Counter) -> bool>(
    counters: &[Counter],
    is_picked: F,
) -> impl Fn(&Counter) -> bool + use<F> {
    let picked: BTreeSet<Group> = counters
        .iter()
        .filter(|it| is_picked(it))
        .filter_map(group_of)
        .collect();
    move |counter| group_of(counter).map_or_else(|| is_picked(counter), |it| picked.contains(&it))
}

pub fn retain_groups(counters: &mut Vec<Counter>, is_picked: impl Fn(&Counter) -> bool) {
    let is_kept = with_their_groups(counters, is_picked);
    counters.retain(is_kept);
}

/// Gives the reference counts of each group its worst verdict. `before` has each counter's group
/// from before any patch was withdrawn.
pub fn share_verdicts(counters: &mut [Counter], before: &[Option<Group>]) {
    let mut members: BTreeMap<Group, Vec<usize>> = BTreeMap::new();
    for (index, group) in before.iter().enumerate() {
        group.inspect(|group| members.entry(*group).or_default().push(index));
    }
    let weight = |counter: &Counter| match counter.verdict {
        _ if counter.plan.is_none() => Verdict::Manual,
        // It has a patch only for the sake of the others.
        Verdict::Other => Verdict::Convert,
        verdict => verdict,
    };
    for members in members.into_values().filter(|it| it.len() > 1) {
        let worst = members
            .iter()
            .map(|&it| &counters[it])
            .max_by_key(|it| weight(it));
        let Some(worst) = worst.cloned() else {
            continue;
        };
        for member in members {
            let counter = &mut counters[member];
            if weight(counter) < weight(&worst) {
                follow(counter, &worst, weight(&worst));
            }
        }
    }
}

fn follow(counter: &mut Counter, worst: &Counter, verdict: Verdict) {
    let (at, name) = (counter.declaration.clone(), &worst.name);
    let code = worst
        .hazards
        .first()
        .map_or(HazardCode::Excluded, |it| it.code);
    let hazard = if verdict == Verdict::Manual {
        counter.plan = None;
        Hazard::manual(
            code,
            at,
            format!("it must change together with {name}, which is held back"),
        )
    } else {
        Hazard::review(
            code,
            at,
            format!("it must change together with {name}, which needs a review"),
        )
    };
    let advice = format!("`refshift explain {name}` says why");
    (counter.hazards).push(
        hazard
            .related(worst.declaration.clone(), "declared here")
            .advice(advice),
    );
    counter.hazards.sort();
    counter.verdict = counter.verdict.max(verdict);
}
