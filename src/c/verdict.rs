//! Turns a counter with its uses into the model's verdict, sites and patch.

use super::hazards::{self, Findings, TypesafeCaches};
use super::notes;
use super::rewrite::{Api, Patch, rewritten};
use super::sites::Use;
use super::subject::{Nature, Subject};
use crate::model::{Counter, Hazard, HazardCode, Language, Mapping, Site, Verdict};

/// `is_requested`: the user named it, so it gets a patch even if it is no reference count.
pub fn judge<'p>(
    mut subject: Subject<'p>,
    caches: &TypesafeCaches<'p>,
    is_requested: bool,
) -> (Counter, Option<Patch>) {
    let fates = subject.fates_after_last_puts();
    let (is_reference_count, reason) = match subject.nature(&fates) {
        Nature::ReferenceCount(reason) => (true, reason),
        Nature::Other(_) if subject.is_audited() => {
            (true, "it is declared as refcount_t".to_owned())
        }
        Nature::Other(reason) => (false, reason.to_owned()),
    };
    let mut found = Findings::default();
    let mut patch = None;
    if is_reference_count || is_requested {
        let api = Api::for_file(subject.program, subject.declared.main().unit.file);
        found.hazards = hazards::obstacles(&subject);
        hazards::repair(&mut subject, caches, &api, &mut found);
        if !subject.is_audited() {
            found.hazards.extend(api.missing(&subject));
        }
        let every_use_maps = !found.is_blocked();
        hazards::examine(&subject, &fates, &mut found);
        if !subject.is_audited() && (!found.is_blocked() || (every_use_maps && !is_reference_count))
        {
            found.remarks.extend(
                api.needed_release(&subject)
                    .into_iter()
                    .chain(public_header(&subject)),
            );
            patch = whole_patch(&subject, &mut found);
        }
    }
    found
        .hazards
        .sort_by(|a, b| (a.severity, &a.location, a.code).cmp(&(b.severity, &b.location, b.code)));
    found
        .hazards
        .dedup_by(|a, b| (a.code, &a.location) == (b.code, &b.location));
    let main = subject.declared.main();
    let counter = Counter {
        name: subject.declared.name.clone(),
        language: Language::C,
        declaration: main.location(),
        old_type: main.type_name().unwrap_or_default().to_owned(),
        new_type: "refcount_t".to_owned(),
        verdict: if is_reference_count {
            Verdict::of_reference_count(&found.hazards)
        } else {
            Verdict::Other
        },
        reason,
        hazards: found.hazards,
        sites: subject
            .uses
            .iter()
            .map(|found| site(&subject, found, is_reference_count || is_requested))
            .collect(),
        remarks: found.remarks,
        plan: None,
        audited: subject.is_audited(),
    };
    (counter, patch)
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
            let calls = matched
                .rule
                .replacement
                .split('(')
                .filter(|call| !call.contains('$'));
            let call = calls.last().unwrap_or_default().trim().to_owned();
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
