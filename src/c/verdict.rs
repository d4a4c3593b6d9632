//! Turns a counter with its uses into the model's verdict, sites and patch.

use super::hazards::{self, Findings, TypesafeCaches};
use super::notes;
use super::rewrite::{Api, Patch, rewritten};
use super::selection::Selection;
use super::sites::{Patterns, Use, Uses};
use super::subject::{Nature, Subject};
use crate::model::{Counter, Hazard, HazardCode, Language, Mapping, Severity, Site, Verdict};
use rayon::iter::Either;
use rayon::prelude::*;

pub type Judged = (Counter, Option<Patch>);

pub struct Judge<'a, 'p> {
    selection: &'a Selection<'a, 'p>,
    patterns: &'p Patterns<'p>,
    caches: TypesafeCaches<'p>,
}

impl<'a, 'p> Judge<'a, 'p> {
    pub fn new(selection: &'a Selection<'a, 'p>, patterns: &'p Patterns<'p>) -> Self {
        Self {
            selection,
            patterns,
            caches: TypesafeCaches::default(),
        }
    }

    /// The API calls settle most counters. The rest have every use sought, and are judged again.
    pub fn all(&self) -> Vec<Judged> {
        let from_calls = self.selection.counters().into_par_iter().with_max_len(4);
        let (mut judged, open): (Vec<Judged>, Vec<(usize, Vec<Use>)>) =
            from_calls.partition_map(|(counter, uses)| {
                let subject = self.subject(counter, uses);
                match self.settle(&subject) {
                    Some(judged) => Either::Left(judged),
                    None if self.selection.request.only_convert => {
                        self.doubt(subject).map_right(|uses| (counter, uses))
                    }
                    None => Either::Right((counter, subject.uses)),
                }
            });
        let open = self.selection.search.all_uses(open);
        judged.par_extend(
            open.into_par_iter()
                .with_max_len(1)
                .map(|(counter, uses)| self.judge(self.subject(counter, uses))),
        );
        judged
    }

    fn subject(&self, counter: usize, uses: Uses<'p>) -> Subject<'p> {
        Subject::new(
            self.selection.program,
            self.patterns,
            &self.selection.declarations.counters[counter],
            uses,
        )
    }

    fn is_requested(&self, subject: &Subject) -> bool {
        self.selection
            .request
            .named
            .contains(&subject.declared.name)
    }

    /// A verdict that no further use could change.
    fn settle(&self, subject: &Subject<'p>) -> Option<Judged> {
        if self.is_requested(subject) {
            return None;
        }
        let mut found = Findings::default();
        if subject.is_audited() {
            // A use that is not yet known can only explain a hazard away.
            hazards::audit(subject, &self.caches, &mut found);
            return found
                .hazards
                .is_empty()
                .then(|| (report(subject, subject.nature(&[]), found, false), None));
        }
        // The fate of the object is dear to work out, and can only turn `Other` into a reference count.
        let nature = match subject.nature(&[]) {
            Nature::Other(_) => subject.nature(&subject.fates_after_last_puts()),
            reference_count => reference_count,
        };
        match nature {
            Nature::Other(_) if subject.looks_owned() => return None,
            Nature::Other(_) => {}
            Nature::ReferenceCount(_) => {
                found.hazards = hazards::plain_refusals(subject);
                if self.selection.request.every_obstacle || !found.is_blocked() {
                    return None;
                }
            }
        }
        Some((report(subject, nature, found, false), None))
    }

    /// Settles a counter as `review` on the first hazard that its calls show, which spares the
    /// search of a widely used type. It gets no patch, and more hazards may make it `manual`.
    fn doubt(&self, subject: Subject<'p>) -> Either<Judged, Vec<Use<'p>>> {
        let fates = subject.fates_after_last_puts();
        let found = Findings {
            hazards: hazards::first_doubts(&subject, &fates),
            ..Findings::default()
        };
        match subject.nature(&fates) {
            nature @ Nature::ReferenceCount(_) if !found.hazards.is_empty() => {
                Either::Left((report(&subject, nature, found, false), None))
            }
            _ => Either::Right(subject.uses),
        }
    }

    /// A counter that the user has named gets a patch even if it is no reference count.
    fn judge(&self, mut subject: Subject<'p>) -> Judged {
        let fates = subject.fates_after_last_puts();
        let nature = subject.nature(&fates);
        let is_reference_count = matches!(nature, Nature::ReferenceCount(_));
        let mut found = Findings::default();
        if !is_reference_count && !self.is_requested(&subject) {
            return (report(&subject, nature, found, false), None);
        }
        if subject.is_audited() {
            hazards::audit(&subject, &self.caches, &mut found);
            return (report(&subject, nature, found, false), None);
        }
        let api = Api::for_file(subject.program, subject.declared.main().unit.file);
        found.hazards = hazards::obstacles(&subject);
        hazards::repair(&mut subject, &self.caches, &api, &mut found);
        found.hazards.extend(api.missing(&subject));
        let every_use_maps = !found.is_blocked();
        let is_shown = self.selection.request.every_obstacle || self.is_requested(&subject);
        if every_use_maps || is_shown {
            hazards::examine(&subject, &fates, is_shown, &mut found);
        }
        let mut patch = None;
        if !found.is_blocked() || (every_use_maps && !is_reference_count) {
            found.remarks.extend(
                api.needed_release(&subject)
                    .into_iter()
                    .chain(public_header(&subject)),
            );
            patch = whole_patch(&subject, &mut found);
        }
        (
            report(&subject, nature, found, is_shown || patch.is_some()),
            patch,
        )
    }
}

fn report(subject: &Subject, nature: Nature, mut found: Findings, with_notes: bool) -> Counter {
    found
        .hazards
        .sort_by(|a, b| (a.severity, &a.location, a.code).cmp(&(b.severity, &b.location, b.code)));
    found
        .hazards
        .dedup_by(|a, b| (a.code, &a.location) == (b.code, &b.location));
    // That an operation does not map goes without saying where another hazard explains why.
    let explained: Vec<_> = found
        .hazards
        .iter()
        .filter(|hazard| {
            hazard.severity == Severity::Manual && hazard.code != HazardCode::UnmappedOp
        })
        .map(|hazard| (hazard.location.file.clone(), hazard.location.line))
        .collect();
    found.hazards.retain(|hazard| {
        hazard.code != HazardCode::UnmappedOp
            || explained
                .binary_search_by(|(file, line)| {
                    (file, *line).cmp(&(&hazard.location.file, hazard.location.line))
                })
                .is_err()
    });
    let (verdict, reason) = match nature {
        Nature::ReferenceCount(reason) => (Verdict::of_reference_count(&found.hazards), reason),
        Nature::Other(reason) => (Verdict::Other, reason.to_owned()),
    };
    let main = subject.declared.main();
    Counter {
        name: subject.declared.name.clone(),
        language: Language::C,
        declaration: main.location(),
        old_type: subject.declared.type_name().to_owned(),
        new_type: "refcount_t".to_owned(),
        verdict,
        reason,
        hazards: found.hazards,
        faults: Vec::new(),
        sites: subject
            .uses
            .iter()
            .map(|found| site(subject, found, with_notes))
            .collect(),
        remarks: found.remarks,
        plan: None,
        audited: subject.is_audited(),
    }
}

fn whole_patch<'p>(subject: &Subject<'p>, found: &mut Findings<'p>) -> Option<Patch> {
    let patch = Patch::new(
        subject,
        std::mem::take(&mut found.additions),
        &mut found.remarks,
    );
    if let Some(path) = patch.clash() {
        let message = format!(
            "in {path}, one of its operations stands inside another that must be reordered"
        );
        found.hazards.push(Hazard::manual(
            HazardCode::UnmappedOp,
            subject.declared.main().location(),
            message,
        ));
        return None;
    }
    Some(patch)
}

fn public_header(subject: &Subject) -> Option<String> {
    let is_public = |path: &&str| {
        path.starts_with("include/") || (path.starts_with("arch/") && path.contains("/include/"))
    };
    let path = subject
        .declared
        .files()
        .map(|file| subject.program.path(file))
        .find(is_public)?;
    Some(format!(
        "It is declared in {path}, so out-of-tree code that uses it will break."
    ))
}

fn site<'p>(subject: &Subject<'p>, found: &Use<'p>, with_note: bool) -> Site {
    let mut before = found.shown.one_line();
    let mapping = found
        .matched()
        .filter(|_| subject.declared.family != super::vocabulary::Family::Wide)
        .map(|matched| {
            let after;
            (before, after) = rewritten(matched);
            let mut calls = matched
                .rule
                .replacement
                .split('(')
                .filter(|call| !call.contains('$'));
            let call = calls.next_back().unwrap_or_default().trim().to_owned();
            Mapping {
                rule: matched.rule.id.clone(),
                after,
                call,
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
        note: (with_note && mapping.is_some())
            .then(|| notes::note(subject, found))
            .flatten(),
        mapping,
    }
}
