//! What an audit reports: the faults, and on request what is unknown.

use super::change::Change;
use crate::model::{Counter, Hazard, Related, Severity, Verdict};

/// What the audit of a converted counter came to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Soundness {
    Faulty,
    Unknown,
    Proved,
}

impl Soundness {
    /// `None` for a counter that is not converted, or that the user ignores.
    pub fn of(counter: &Counter) -> Option<Self> {
        let soundness = match counter.hazards.iter().map(|it| it.severity).min() {
            Some(Severity::Manual) => Self::Faulty,
            Some(Severity::Review) => Self::Unknown,
            None => Self::Proved,
        };
        (counter.audited && counter.verdict != Verdict::Other).then_some(soundness)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Faulty => "faulty",
            Self::Unknown => "unknown",
            Self::Proved => "proved",
        }
    }
}

/// How many converted counters came to each end.
#[derive(Default)]
pub struct Audits {
    pub proved: usize,
    pub faulty: usize,
    pub unknown: usize,
}

pub fn tally(counters: &[Counter]) -> Audits {
    let count = |wanted| {
        counters
            .iter()
            .filter(|it| Soundness::of(it) == Some(wanted))
            .count()
    };
    Audits {
        proved: count(Soundness::Proved),
        faulty: count(Soundness::Faulty),
        unknown: count(Soundness::Unknown),
    }
}

pub fn is_fault_touched(counter: &Counter, change: &Change) -> bool {
    let audited = counter
        .hazards
        .iter()
        .filter(|it| counter.audited && it.severity == Severity::Manual);
    (counter.faults.iter().chain(audited))
        .any(|fault| change.first_touched(fault.places()).is_some())
}

pub fn keep_reported(counters: &mut [Counter], unknowns: bool, change: Option<&Change>) {
    for counter in counters {
        if counter.audited && !unknowns {
            counter.hazards.retain(|it| it.severity == Severity::Manual);
        }
        if let Some(change) = change {
            let faults = if counter.audited {
                &mut counter.hazards
            } else {
                &mut counter.faults
            };
            faults.retain_mut(|fault| move_to_touched_line(fault, change));
        }
    }
}

/// False if the change touches no line of the fault's path.
fn move_to_touched_line(fault: &mut Hazard, change: &Change) -> bool {
    let Some(touched) = change.first_touched(fault.places()) else {
        return false;
    };
    let location = std::mem::replace(&mut fault.location, touched);
    let is_a_step = fault.related.iter().any(|step| step.location == location);
    if change.touched(&location).is_none() && !is_a_step {
        let message = "the fault is here".to_owned();
        fault.related.push(Related { location, message });
    }
    true
}
