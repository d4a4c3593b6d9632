//! Judges a counter once. Converting it and auditing it are two readings of the result.

use super::evidence::Evidence;
use super::faults;
use super::hazards::{self, Loss};
use super::lifetime::Holders;
use super::syntax::Node;
use crate::judge::{Proof, Trace};
use crate::model::{Hazard, HazardCode};
use rustc_hash::FxHashMap;

/// A report shows no more hazards of one kind than this.
const MOST_OF_A_KIND: usize = 64;

/// Following references takes time that grows with the square of the number of sites.
const MOST_SITES: usize = 1000;

#[derive(Default)]
pub struct Judgement<'a> {
    /// Where the code is not shown to count as a saturating count must.
    obligations: Vec<Hazard>,
    /// What keeps a patch from being written, or from being a plain rename.
    obstacles: Vec<Hazard>,
    faults: Vec<Hazard>,
    /// For each site that loses ordering to no harm, why.
    pub harmless_losses: FxHashMap<Node<'a>, &'static str>,
}

/// What a report shows of a judgement.
pub struct Concerns {
    pub hazards: Vec<Hazard>,
    pub faults: Vec<Hazard>,
}

impl<'a> Judgement<'a> {
    pub fn of(counter: &Evidence<'_, 'a>) -> Self {
        let mut judgement = Self {
            obligations: hazards::of_values(counter),
            obstacles: hazards::of_rewriting(counter),
            ..Self::default()
        };
        let mut proofs = Vec::new();
        if counter.sites.len() > MOST_SITES {
            let message =
                format!("it has more than {MOST_SITES} uses, so its references were not followed");
            let at = counter.declaration.node.location();
            proofs.push(Proof::Unknown(Trace::new(HazardCode::Revived, at, message)));
        } else {
            let holders = &Holders::of(
                counter.index,
                counter.declaration,
                counter.sites,
                &counter.release,
            );
            proofs = hazards::of_references(counter, holders);
            for (site, loss) in hazards::lost_ordering(counter, &holders.handles) {
                match loss {
                    Loss::Harmless(why) => drop(judgement.harmless_losses.insert(site, why)),
                    Loss::Paired(trace) => proofs.push(Proof::Unknown(*trace)),
                }
            }
            let faults = faults::find(counter, holders).into_iter();
            judgement.faults = faults
                .filter_map(|trace| Proof::Fails(trace).hazard())
                .collect();
        }
        judgement
            .obligations
            .extend(proofs.into_iter().filter_map(Proof::hazard));
        judgement
    }

    pub fn for_converting(&self) -> Concerns {
        Concerns {
            hazards: in_order([&self.obligations, &self.obstacles]),
            faults: in_order([&self.faults]),
        }
    }

    pub fn unmet_obligations(&self) -> Vec<Hazard> {
        in_order([&self.obligations])
    }

    /// For a counter that has the type already, a broken obligation is a fault like any other.
    pub fn for_auditing(&self) -> Concerns {
        Concerns {
            hazards: in_order([&self.obligations, &self.faults]),
            faults: Vec::new(),
        }
    }
}

/// Worst first, then by place.
fn in_order<const N: usize>(lists: [&Vec<Hazard>; N]) -> Vec<Hazard> {
    let mut all: Vec<_> = lists.into_iter().flatten().cloned().collect();
    all.sort_by(|a, b| (a.severity, &a.location, a).cmp(&(b.severity, &b.location, b)));
    all.dedup();
    let mut seen: FxHashMap<HazardCode, usize> = FxHashMap::default();
    all.retain(|hazard| {
        let count = seen.entry(hazard.code).or_default();
        *count += 1;
        *count <= MOST_OF_A_KIND
    });
    all
}
