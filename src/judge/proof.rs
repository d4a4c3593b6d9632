//! The three answers that an analysis can give, and the one place that turns them into hazards.

use crate::model::{Hazard, HazardCode, Location, Related, Severity};

/// Whether one obligation is met. There is no default: a search that stops early is `Unknown`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proof {
    Holds,
    /// The trace is a path on which the obligation is broken.
    Fails(Trace),
    /// The trace says where the analysis stopped.
    Unknown(Trace),
}

/// What the user reads of an obligation that does not hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    pub code: HazardCode,
    pub location: Location,
    /// Lower case, no full stop.
    pub message: String,
    /// The other lines of the path, in the order that they run.
    pub steps: Vec<Related>,
    /// What would fix the fault, or let the analysis go on.
    pub advice: Option<String>,
    /// The path may not be one that can run. That still rules out a patch, but is no fault.
    pub is_supposed: bool,
}

impl Trace {
    pub fn new(code: HazardCode, location: Location, message: impl Into<String>) -> Self {
        Self {
            code,
            location,
            message: message.into(),
            steps: Vec::new(),
            advice: None,
            is_supposed: false,
        }
    }

    pub fn step(mut self, location: Location, message: impl Into<String>) -> Self {
        self.steps.push(Related {
            location,
            message: message.into(),
        });
        self
    }

    pub fn advice(mut self, advice: impl Into<String>) -> Self {
        self.advice = Some(advice.into());
        self
    }
}

impl Proof {
    /// As an audit reads it, which blames code only for a path that it is sure of.
    pub fn for_audit(self) -> Self {
        match self {
            Self::Fails(trace) if trace.is_supposed => Self::Unknown(trace),
            other => other,
        }
    }

    /// A failure rules a patch out, and an unknown needs a person's look. Of a counter that is
    /// already converted, the same two severities mean "faulty" and "not shown to be sound".
    pub fn hazard(self) -> Option<Hazard> {
        let (severity, trace) = match self {
            Self::Holds => return None,
            Self::Fails(trace) => (Severity::Manual, trace),
            Self::Unknown(trace) => (Severity::Review, trace),
        };
        Some(Hazard {
            severity,
            code: trace.code,
            location: trace.location,
            message: trace.message,
            related: trace.steps,
            advice: trace.advice,
        })
    }
}

impl From<Hazard> for Proof {
    fn from(hazard: Hazard) -> Self {
        let trace = Trace {
            code: hazard.code,
            location: hazard.location,
            message: hazard.message,
            steps: hazard.related,
            advice: hazard.advice,
            is_supposed: false,
        };
        match hazard.severity {
            Severity::Manual => Self::Fails(trace),
            Severity::Review => Self::Unknown(trace),
        }
    }
}
