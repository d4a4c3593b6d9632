//! Rust: from source files to counters with verdicts, and to the edits that convert them.
//!
//! ```text
//! declarations -> uses -> reading -> sites -> lifetime -> hazards, faults -> judgement -> report
//!                                         \-> placement -> rewrite
//! (all over syntax, package, resolve and flow)
//! ```

mod declarations;
mod evidence;
mod expansion;
mod faults;
mod flow;
mod hazards;
mod hidden;
mod judgement;
mod lifetime;
mod notes;
mod package;
mod patch;
mod patterns;
mod placement;
mod reading;
mod report;
mod resolve;
mod rewrite;
mod sites;
mod syntax;
mod target;
mod template;
mod uses;

use crate::error::Result;
use crate::model::{Analysis, Counter, Location, Plan, Verdict};
use crate::request::Request;
use crate::rules::Table;
use evidence::Evidence;
use package::Package;
use patterns::Patterns;
use placement::{Placement, Placer};
use rayon::prelude::*;
use resolve::Index;
use rewrite::{Conversion, Plans, Rewriter, Rustfmt};
use sites::Site;
use target::Target;

/// Fails on the first row of this language that it cannot compile.
pub fn check_rules(table: &Table) -> Result<()> {
    Patterns::compile(table).map(drop)
}

/// Whether a change to a file with this content could concern a counter.
pub fn may_concern_counters(text: &[u8], table: &Table) -> bool {
    let names = |word: &str| memchr::memmem::find(text, word.as_bytes()).is_some();
    names("Atomic")
        || names("atomic")
        || names("Refcount")
        || patterns::calls_operation(text, table)
}

pub fn analyse(request: &Request) -> Result<Analysis> {
    let patterns = Patterns::compile(request.rules)?;
    let in_scope = |file: &usize| {
        request
            .scope
            .is_none_or(|scope| scope.binary_search(file).is_ok())
    };
    let groups = package::group(request.tree);
    let analysed: Vec<_> = groups
        .par_iter()
        .filter(|(_, files)| files.iter().any(in_scope))
        .map(|(folder, files)| {
            let package = Package::read(request.tree, folder, files);
            let mut found = analyse_package(request, &patterns, &package);
            hidden::add_hazards(&mut found.counters, &package, &patterns, request);
            files.iter().for_each(|_| (request.progress)());
            (package, found)
        })
        .collect();
    let (mut counters, mut skipped, mut files_read) = (Vec::new(), Vec::new(), 0);
    let mut rewriter = Rewriter::default();
    for (package, found) in analysed {
        skipped.extend(package.skipped());
        files_read += package.files.len();
        let first_key = match found.conversions.is_empty() {
            true => 0,
            false => rewriter.add(Plans {
                rustfmt: Rustfmt {
                    root: request.tree.root().to_owned(),
                    edition: package.manifest.as_ref().map(|_| package.edition()),
                },
                package,
                placements: found.placements,
                conversions: found.conversions,
            }),
        };
        for mut counter in found.counters {
            counter
                .plan
                .iter_mut()
                .for_each(|plan| plan.key += first_key);
            let is_wanted = |place: &Location| {
                request
                    .tree
                    .find(&place.file)
                    .as_ref()
                    .is_some_and(in_scope)
            };
            if is_wanted(&counter.declaration)
                || counter.sites.iter().any(|site| is_wanted(&site.location))
            {
                counters.push(counter);
            }
        }
    }
    Ok(Analysis {
        counters,
        skipped,
        files_read,
        rewriter: Box::new(rewriter),
    })
}

#[derive(Default)]
struct PackageCounters {
    /// Each plan's key is an index into `conversions`.
    counters: Vec<Counter>,
    placements: Vec<Placement>,
    conversions: Vec<Conversion>,
}

fn analyse_package(request: &Request, patterns: &Patterns, package: &Package) -> PackageCounters {
    let may_declare =
        |file| declarations::mentions_atomic(file) || (request.audit && file.contains("Refcount"));
    if !package.files.iter().any(may_declare) {
        return PackageCounters::default();
    }
    let index = &Index::new(package);
    let target = &Target::of(request, package);
    let mut placements = Placer {
        index,
        tree: request.tree,
        target,
        all: Vec::new(),
    };
    let (mut counters, mut conversions) = (Vec::new(), Vec::new());
    Evidence::for_each(index, target, patterns, request.audit, |evidence| {
        let (declaration, sites, uses) = (evidence.declaration, evidence.sites, evidence.uses);
        let (reason, is_named) = (
            evidence.classify(),
            request.named.contains(&declaration.name),
        );
        if reason.is_err() && !request.all && !is_named {
            return;
        }
        let mut counter = report::counter(evidence, reason, is_named);
        let wants_patch = match counter.verdict {
            Verdict::Convert | Verdict::Review => true,
            Verdict::Other => is_named && report::can_be_rewritten(evidence, &counter.hazards),
            Verdict::Manual => false,
        };
        match (wants_patch && !counter.audited).then(|| placements.assign(declaration, sites, uses))
        {
            Some(Ok((placement, needs))) => {
                let existing = placements.all[placement].existing.iter();
                counter.remarks.extend(
                    existing
                        .flat_map(|it| it.retrying(index, &needs))
                        .map(notes::of_retrying),
                );
                let written = uses
                    .iter()
                    .filter_map(uses::Use::written_type)
                    .chain([declaration.atomic]);
                let patches = sites
                    .iter()
                    .flat_map(Site::patches)
                    .cloned()
                    .chain(written.map(rewrite::retype));
                for fault in &mut counter.faults {
                    fault.advice = Some(faults::repair(fault.code).to_owned());
                }
                counter.plan = Some(Plan {
                    key: conversions.len(),
                    files: Vec::new(),
                });
                conversions.push(Conversion {
                    patches: patches.collect(),
                    needs,
                    placement,
                });
            }
            Some(Err(hazard)) => {
                counter.verdict = counter.verdict.max(Verdict::Manual);
                counter.hazards.insert(0, *hazard);
                counter.remarks.clear();
            }
            None => {}
        }
        counters.push(counter);
    });
    let files = rewrite::files_of(index, &placements.all, &conversions);
    let plans = counters
        .iter_mut()
        .filter_map(|counter| counter.plan.as_mut());
    plans
        .zip(files)
        .for_each(|(plan, files)| plan.files = files);
    PackageCounters {
        counters,
        placements: placements.all,
        conversions,
    }
}
