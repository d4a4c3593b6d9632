//! Counters that share a macro or a pointer change together: they get one patch.

use super::patch::{Partner, Patch, Tie};
use crate::c::resolve::DeclarationKey;
use crate::model::{Counter, Hazard, HazardCode, Plan, Verdict};
use rustc_hash::FxHashMap;

/// A counter's report, with its patch unless it is refused.
pub type Judged = (Counter, Option<Patch>);

/// The counters that a patch is tied to, and that are not among `judged`.
pub fn unjudged_partners(judged: &[Judged]) -> Vec<&Partner> {
    let patched = by_declaration(judged);
    let is_judged = |partner: &Partner| {
        patched.contains_key(&partner.key)
            || (judged.iter()).any(|(counter, _)| counter.declaration == partner.declaration)
    };
    let ties = (judged.iter()).flat_map(|(_, patch)| patch.iter().flat_map(|it| &it.ties));
    (ties.flat_map(|tie| &tie.counters))
        .filter(|it| !is_judged(it))
        .collect()
}

fn by_declaration(judged: &[Judged]) -> FxHashMap<DeclarationKey, usize> {
    let mut found = FxHashMap::default();
    for (index, (_, patch)) in judged.iter().enumerate() {
        let keys = patch.iter().flat_map(|patch| &patch.declarations);
        found.extend(keys.map(|&key| (key, index)));
    }
    found
}

/// Gives each counter that keeps its patch a plan, whose key is an index into the patches.
pub fn join_groups(mut judged: Vec<Judged>) -> (Vec<Counter>, Vec<Patch>) {
    withdraw_incomplete(&mut judged);
    let patched = by_declaration(&judged);
    let mut group_of: Vec<usize> = (0..judged.len()).collect();
    for (index, (counter, patch)) in judged.iter_mut().enumerate() {
        let Some(patch) = patch else { continue };
        for tie in std::mem::take(&mut patch.ties) {
            let members: Option<Vec<usize>> = (tie.counters.iter())
                .map(|partner| patched.get(&partner.key).copied())
                .collect();
            let changes = tie.alone.as_ref().filter(|_| members.is_none());
            patch.changes.merge(changes.unwrap_or(&tie.together));
            for member in members.into_iter().flatten() {
                let (old, new) = (group_of[member], group_of[index]);
                (group_of.iter_mut().filter(|it| **it == old)).for_each(|it| *it = new);
            }
            if tie.hides_object {
                add_hazard(counter, hidden_object(&tie));
            }
        }
    }

    let mut groups: Vec<Vec<Judged>> = judged.iter().map(|_| Vec::new()).collect();
    (judged.into_iter().zip(group_of)).for_each(|(it, group)| groups[group].push(it));
    let (mut counters, mut patches) = (Vec::new(), Vec::new());
    for group in groups {
        let (mut members, own): (Vec<Counter>, Vec<Option<Patch>>) = group.into_iter().unzip();
        let patch = own.into_iter().flatten().reduce(|mut all, patch| {
            all.changes.merge(&patch.changes);
            all
        });
        if let Some(patch) = patch {
            plan_together(&mut members, patch, &mut patches);
        }
        counters.extend(members);
    }
    (counters, patches)
}

/// Takes the patch from each counter whose shared code cannot change, and from those tied to it.
fn withdraw_incomplete(judged: &mut [Judged]) {
    loop {
        let (patched, mut is_stable) = (by_declaration(judged), true);
        for (counter, patch) in judged.iter_mut() {
            let ties = patch.iter().flat_map(|patch| &patch.ties);
            let blocked = ties.filter(|tie| tie.alone.is_none()).find_map(|tie| {
                let name = &tie
                    .counters
                    .iter()
                    .find(|it| !patched.contains_key(&it.key))?
                    .name;
                let message = format!("this code also serves {name}, which cannot be converted");
                let advice = "give each of them its own copy of this code";
                Some(
                    Hazard::manual(HazardCode::Escapes, tie.location.clone(), message)
                        .advice(advice),
                )
            });
            if let Some(hazard) = blocked {
                add_hazard(counter, hazard);
                (*patch, is_stable) = (None, false);
            }
        }
        if is_stable {
            return;
        }
    }
}

fn hidden_object(tie: &Tie) -> Hazard {
    let message = "this reaches the count through a pointer, so which object it is on is not known";
    Hazard::review(HazardCode::Escapes, tie.location.clone(), message).advice(
        "the patch changes the pointer's type too; check that the count is positive wherever it is used",
    )
}

fn add_hazard(counter: &mut Counter, hazard: Hazard) {
    counter.hazards.push(hazard);
    counter.hazards.sort();
    counter.verdict = (counter.verdict).max(Verdict::of_reference_count(&counter.hazards));
}

fn plan_together(members: &mut [Counter], patch: Patch, patches: &mut Vec<Patch>) {
    if let Some(path) = patch.clash() {
        for counter in members {
            let message = format!("in {path}, shared code would have to change in two ways");
            let at = counter.declaration.clone();
            add_hazard(counter, Hazard::manual(HazardCode::UnmappedOp, at, message));
        }
        return;
    }
    let names: Vec<String> = members.iter().map(|it| it.name.clone()).collect();
    for (index, counter) in members.iter_mut().enumerate() {
        let others = [&names[..index], &names[index + 1..]].concat();
        if !others.is_empty() {
            let others = others.join(", ");
            (counter.remarks).push(format!(
                "It shares code with {others}, so one patch converts them all."
            ));
        }
        counter.plan = Some(Plan {
            key: patches.len(),
            files: patch.files(),
        });
    }
    patches.push(patch);
}
