//! Turns what has been decided of a counter into the model's value.

use super::classify::Class;
use super::index::bytes::words;
use super::rewrite::rewritten;
use super::sites::Use;
use super::tracked::TrackedCounter;
use super::vocabulary::Family;
use crate::model::{Counter, Hazard, HazardCode, Language, Mapping, Severity, Site, Verdict};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Judgement {
    pub class: Class,
    pub hazards: Vec<Hazard>,
    pub remarks: Vec<String>,
    /// By the index of the use.
    pub notes: FxHashMap<usize, String>,
}

impl Judgement {
    pub fn new(class: Class) -> Self {
        Self {
            class,
            hazards: Vec::new(),
            remarks: Vec::new(),
            notes: FxHashMap::default(),
        }
    }

    pub fn report(mut self, tracked: &TrackedCounter) -> Counter {
        let hazards = &mut self.hazards;
        hazards.sort_by(|a, b| {
            (a.severity, &a.location, a.code).cmp(&(b.severity, &b.location, b.code))
        });
        let line = |hazard: &Hazard| (hazard.location.file.clone(), hazard.location.line);
        let mut seen = FxHashSet::default();
        hazards.retain(|hazard| seen.insert((hazard.code, line(hazard))));
        // That an operation does not map goes without saying where another hazard explains why.
        let explains = |hazard: &&Hazard| {
            hazard.severity == Severity::Manual && hazard.code != HazardCode::UnmappedOp
        };
        let explained: FxHashSet<_> = hazards.iter().filter(explains).map(line).collect();
        hazards.retain(|hazard| {
            hazard.code != HazardCode::UnmappedOp || !explained.contains(&line(hazard))
        });
        let (verdict, reason) = match self.class {
            Class::ReferenceCount(reason) => (Verdict::of_reference_count(hazards), reason),
            Class::Other(reason) => (Verdict::Other, reason.to_owned()),
        };
        let site = |(index, found)| site(tracked, found, self.notes.remove(&index));
        Counter {
            name: tracked.declared.name.clone(),
            language: Language::C,
            declaration: tracked.declared.main().location(),
            old_type: tracked.declared.type_name().to_owned(),
            new_type: "refcount_t".to_owned(),
            verdict,
            reason,
            sites: tracked.uses.iter().enumerate().map(site).collect(),
            hazards: self.hazards,
            faults: Vec::new(),
            remarks: self.remarks,
            plan: None,
            audited: tracked.is_audited(),
        }
    }
}

fn site(tracked: &TrackedCounter, found: &Use, note: Option<String>) -> Site {
    let mut before = found.shown.one_line();
    let matched = found
        .matched()
        .filter(|_| tracked.declared.family != Family::Wide);
    let mapping = matched.map(|matched| {
        let after;
        (before, after) = rewritten(matched);
        let head = matched
            .rule
            .replacement
            .split('$')
            .next()
            .unwrap_or_default();
        let calls = words(head.as_bytes()).filter(|(_, after)| after.starts_with(b"("));
        Mapping {
            rule: matched.rule.id.clone(),
            after,
            call: calls.last().map_or("", |(name, _)| name).to_owned(),
            ordering: matched.ordering,
        }
    });
    Site {
        location: found.location(),
        function: found.shown.unit.name().map(str::to_owned),
        role: found.role(),
        call: found
            .shown
            .called()
            .map_or_else(|| before.clone(), str::to_owned),
        before,
        note,
        mapping,
    }
}
