//! Judges a counter: one examination, read either for a conversion or for an audit.

use super::api::Api;
use super::births::Reach;
use super::classify::Class;
use super::events::describe;
use super::functions::{Functions, MacroSummaries};
use super::ordering::{self, Order, TypesafeCaches};
use super::proofs::Life;
use super::report::Judgement;
use super::rewrite::{Judged, Patch};
use super::selection::Selection;
use super::sites::{Patterns, Use, UseKind, Uses};
use super::tracked::TrackedCounter;
use super::{hazards, repairs};
use crate::judge::Proof;
use crate::lifetime::{Effort, Goal};
use crate::model::{Hazard, HazardCode, Operation, Severity};
use rayon::iter::Either;
use rayon::prelude::*;

/// How much may be read to find where a counter's objects are made.
const REACH: Reach = Reach {
    files: 4000,
    items: 400,
    is_local: false,
};
/// The same, once nothing else holds the counter back.
const LAST_REACH: Reach = Reach {
    files: 40_000,
    items: 4000,
    is_local: false,
};
/// The same for an audit of a whole tree, which has many more counters to get through.
const SURVEY_REACH: Reach = Reach {
    files: 120,
    items: 60,
    is_local: false,
};

pub struct Judge<'a, 'p> {
    selection: &'a Selection<'a, 'p>,
    patterns: &'p Patterns<'p>,
    functions: Functions<'p>,
    caches: &'p TypesafeCaches,
}

/// What one batch finds out for the next.
#[derive(Default)]
pub struct Lasting {
    macros: MacroSummaries,
    caches: TypesafeCaches,
}

/// Which of a counter's uses are known.
#[derive(Clone, Copy, PartialEq)]
enum Known {
    /// Its calls of the API. They can refuse it, and never accept it.
    Calls,
    All,
}

/// What the analysis found, before it is read for a purpose.
#[derive(Default)]
struct Evidence<'p> {
    unknown_uses: Vec<Hazard>,
    objections: Vec<Hazard>,
    proofs: Vec<Proof>,
    order: Order<'p>,
}

impl Evidence<'_> {
    fn for_conversion(&self) -> Vec<Hazard> {
        let proofs = self.proofs.iter().cloned().filter_map(Proof::hazard);
        // Lost ordering can always be put back.
        let pairs = self
            .order
            .proofs
            .iter()
            .cloned()
            .filter_map(Proof::hazard)
            .map(for_review);
        (self.unknown_uses.iter().chain(&self.objections).cloned())
            .chain(proofs)
            .chain(pairs)
            .collect()
    }

    fn for_audit(&self) -> Vec<Hazard> {
        // A use that was not understood may be the very set or test that seems to be missing.
        let is_whole = self.unknown_uses.is_empty();
        let proofs = self
            .proofs
            .iter()
            .cloned()
            .filter_map(|proof| proof.for_audit().hazard())
            .map(|it| if is_whole { it } else { for_review(it) });
        let pairs = self.order.proofs.iter().cloned().filter_map(Proof::hazard);
        (self.unknown_uses.iter().cloned().map(for_review))
            .chain(proofs)
            .chain(pairs)
            .collect()
    }
}

fn for_review(hazard: Hazard) -> Hazard {
    Hazard {
        severity: Severity::Review,
        ..hazard
    }
}

fn is_refusal(hazards: &[Hazard]) -> bool {
    hazards
        .iter()
        .any(|hazard| hazard.severity == Severity::Manual)
}

impl<'a, 'p> Judge<'a, 'p> {
    pub fn new(
        selection: &'a Selection<'a, 'p>,
        patterns: &'p Patterns<'p>,
        lasting: &'p Lasting,
    ) -> Self {
        Self {
            selection,
            patterns,
            functions: Functions::new(selection.program, &patterns.vocabulary, &lasting.macros),
            caches: &lasting.caches,
        }
    }

    /// The API calls decide most counters. The rest have every use sought, and are judged again.
    pub fn all(&self) -> Vec<Judged> {
        let from_calls = self.selection.counters().into_par_iter().with_max_len(1);
        let (mut judged, open): (Vec<Judged>, Vec<(usize, Vec<Use>)>) =
            from_calls.partition_map(|(counter, uses)| {
                let tracked = self.tracked(counter, uses);
                match self.judge(&tracked, Known::Calls) {
                    Some(judged) => Either::Left(judged),
                    None => Either::Right((counter, tracked.uses)),
                }
            });
        let open = self
            .selection
            .search
            .all_uses(open)
            .into_par_iter()
            .with_max_len(1);
        judged.par_extend(
            open.filter_map(|(counter, uses)| self.judge(&self.tracked(counter, uses), Known::All)),
        );
        judged
    }

    fn tracked(&self, counter: usize, uses: Uses<'p>) -> TrackedCounter<'p> {
        let declared = &self.selection.declarations.counters[counter];
        TrackedCounter::new(self.selection.program, self.patterns, declared, uses)
    }

    /// `None` if the uses that are not known yet could change the answer.
    fn judge(&self, tracked: &TrackedCounter<'p>, known: Known) -> Option<Judged> {
        let request = self.selection.request;
        let is_named = request.named.contains(&tracked.declared.name);
        if (is_named || tracked.is_audited()) && known == Known::Calls {
            return None;
        }
        let is_whole_kernel =
            !is_named && request.scope.is_none() && tracked.program.index.is_kernel;
        let goal = match known {
            Known::All if tracked.is_audited() && is_whole_kernel => Goal::Survey,
            Known::Calls if !request.only_convert => tracked.classifying_goal(),
            _ => Goal::Proof,
        };
        let (code, sites) = describe(tracked, &self.functions, goal);
        let mut life = Life::new(&code, &sites, goal);
        let mut judgement = Judgement::new(tracked.classify(&life));
        let is_count = matches!(judgement.class, Class::ReferenceCount(_));
        if !is_count && !is_named {
            return (known == Known::All || !tracked.looks_owned())
                .then(|| (judgement.report(tracked), None));
        }
        let mut evidence = Evidence {
            unknown_uses: hazards::unknown_uses(tracked),
            ..Evidence::default()
        };
        if tracked.is_audited() {
            self.prove(&mut life, &mut evidence);
            judgement.hazards = evidence.for_audit();
            return Some((judgement.report(tracked), None));
        }
        evidence.objections = hazards::objections(tracked, &self.functions, &life);
        if known == Known::Calls {
            let may_be_repaired = life.deaths.iter().any(|death| death.release().is_some());
            evidence
                .proofs
                .extend(life.never_positive.clone().filter(|_| !may_be_repaired));
            if request.only_convert {
                evidence.proofs.extend(hazards::range(&life));
                evidence.proofs.extend(life.prove_uses());
            }
            judgement.hazards = evidence.for_conversion();
            let is_refused =
                is_refusal(&judgement.hazards) && !repairs::may_help(tracked, &judgement.hazards);
            let is_decided = (is_refused && !request.every_obstacle)
                || (request.only_convert && !judgement.hazards.is_empty());
            return is_decided.then(|| (judgement.report(tracked), None));
        }
        self.prove(&mut life, &mut evidence);
        Some(self.convert(tracked.clone(), &mut life, evidence, judgement))
    }

    fn prove(&self, life: &mut Life<'_, '_, 'p>, evidence: &mut Evidence<'p>) {
        let tracked = life.code.context.tracked;
        evidence.proofs = hazards::range(life);
        evidence.proofs.extend(life.prove_uses());
        let so_far = evidence.for_conversion();
        // The search for births is the dearest, and cannot make a refusal any firmer.
        if !tracked.is_audited() && is_refusal(&so_far) && !repairs::may_help(tracked, &so_far) {
            return evidence.proofs.extend(life.never_positive.clone());
        }
        let is_repaired = tracked
            .mapped()
            .any(|(_, matched)| matched.repair.is_some())
            || !tracked.added_sets.is_empty();
        // Far from the uses, a birth can only leave open what is open already, or what does no harm.
        let needs_set = is_repaired || life.solver.has(Operation::Get);
        let is_open = evidence.proofs.iter().any(|proof| *proof != Proof::Holds)
            || life.never_positive.is_some();
        let is_survey = life.solver.goal == Goal::Survey;
        let reach = Reach {
            is_local: is_open || !(needs_set || may_set_late(life)),
            ..if is_survey { SURVEY_REACH } else { REACH }
        };
        self.prove_rest(life, evidence, reach, needs_set);
        if life.is_too_wide && !is_survey && !reach.is_local && evidence.for_conversion().len() == 1
        {
            evidence.proofs.retain(|proof| *proof == Proof::Holds);
            self.prove_rest(life, evidence, LAST_REACH, needs_set);
        }
    }

    /// Birth, and then order, which needs to know the sets that others can see.
    fn prove_rest(
        &self,
        life: &mut Life<'_, '_, 'p>,
        evidence: &mut Evidence<'p>,
        reach: Reach,
        needs_set: bool,
    ) {
        let (tracked, is_survey) = (life.code.context.tracked, life.solver.goal == Goal::Survey);
        evidence.proofs.extend(life.prove_births(reach, needs_set));
        if !tracked.is_audited() && is_refusal(&evidence.for_conversion()) {
            return;
        }
        let effort = if is_survey {
            Effort::Little
        } else {
            Effort::Full
        };
        let faults_only = is_survey && !evidence.for_audit().is_empty();
        evidence.order = ordering::examine(life, self.caches, effort, faults_only);
    }

    /// A counter that the user has named gets a patch even if it is no reference count.
    fn convert(
        &self,
        mut tracked: TrackedCounter<'p>,
        life: &mut Life<'_, '_, 'p>,
        mut evidence: Evidence<'p>,
        mut judgement: Judgement,
    ) -> Judged {
        let mut additions = Vec::new();
        for repair in repairs::propose(life) {
            let (code, sites) = describe(&repair.tracked, &self.functions, Goal::Proof);
            let mut life = Life::new(&code, &sites, Goal::Proof);
            let mut after = Evidence {
                unknown_uses: hazards::unknown_uses(&repair.tracked),
                ..Evidence::default()
            };
            after.objections = hazards::objections(&repair.tracked, &self.functions, &life);
            self.prove(&mut life, &mut after);
            let holds = after.proofs.iter().all(|proof| *proof == Proof::Holds)
                && !is_refusal(&after.for_conversion());
            if holds && repair.is_equivalent(&mut life) {
                after.objections.extend(repair.hazards.iter().cloned());
                (tracked, additions, evidence) =
                    (repair.tracked.clone(), repair.edits.clone(), after);
                break;
            }
        }
        judgement.hazards = evidence.for_conversion();
        additions.append(&mut evidence.order.barriers);
        for (index, stronger) in evidence.order.stronger {
            tracked.uses[index].kind = UseKind::Mapped(Box::new(stronger));
        }
        let api = Api::for_file(tracked.program, tracked.declared.main().unit.file);
        let missing = api.missing(&tracked);
        let every_use_maps = !is_refusal(&evidence.unknown_uses)
            && !is_refusal(&missing)
            && judgement
                .hazards
                .iter()
                .all(|it| it.code != HazardCode::Wide);
        judgement.hazards.extend(missing);
        judgement
            .hazards
            .extend(hazards::cast_reads(&mut tracked, &self.functions));
        let is_count = matches!(judgement.class, Class::ReferenceCount(_));
        if is_refusal(&judgement.hazards) && (is_count || !every_use_maps) {
            return (judgement.report(&tracked), None);
        }
        judgement.notes = evidence.order.notes;
        judgement.remarks = ordering::existing_barriers(&tracked);
        judgement.remarks.extend(
            api.needed_release(&tracked)
                .into_iter()
                .chain(public_header(&tracked)),
        );
        let patch = Patch::new(&tracked, additions, &mut judgement.remarks);
        if let Some(path) = patch.clash() {
            let message = format!(
                "in {path}, one of its operations stands inside another that must be reordered"
            );
            judgement.hazards.push(Hazard::manual(
                HazardCode::UnmappedOp,
                tracked.declared.main().location(),
                message,
            ));
            return (judgement.report(&tracked), None);
        }
        (judgement.report(&tracked), Some(patch))
    }
}

/// Whether a try-get might see a set, of an object that code anywhere has made and published.
fn may_set_late(life: &mut Life) -> bool {
    let sets = life.solver.sites_where(|it| it == Operation::Set);
    life.solver.has(Operation::TryGet)
        && !sets
            .into_iter()
            .all(|it| life.solver.always_finds_fresh(it))
}

fn public_header(tracked: &TrackedCounter) -> Option<String> {
    let program = tracked.program;
    let mut files = tracked.declared.files();
    let header = files.find(|&file| program.index.areas[file as usize].is_shared_header)?;
    Some(format!(
        "It is declared in {}, so out-of-tree code that uses it will break.",
        program.path(header)
    ))
}
