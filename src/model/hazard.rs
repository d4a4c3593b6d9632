//! A reason why a conversion may be wrong or cannot be made, or a fault in the code as it is.

use super::Location;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum HazardCode {
    StartsAtZero,
    UsageCount,
    Revived,
    Biased,
    SignedRead,
    TypesafeSlab,
    NeedsFullBarrier,
    DecToZero,
    Wide,
    UnmappedOp,
    Escapes,
    Unresolved,
    HandChecked,
    /// The mapping is more than a rename: a put whose result is dropped, a traced value.
    InexactMapping,
    /// The target tree lacks the type or a call that the patch needs.
    MissingApi,
    /// A Rust site loses ordering that the code around it may rely on.
    WeakenedOrdering,
    /// A use lies in a path that the configuration excludes.
    Excluded,
    // Faults: what is wrong with a Rust count today.
    UncheckedOverflow,
    RacyFree,
    RacyUniqueness,
    RacyUpgrade,
}

impl HazardCode {
    pub const ALL: [Self; 21] = [
        Self::StartsAtZero,
        Self::UsageCount,
        Self::Revived,
        Self::Biased,
        Self::SignedRead,
        Self::TypesafeSlab,
        Self::NeedsFullBarrier,
        Self::DecToZero,
        Self::Wide,
        Self::UnmappedOp,
        Self::Escapes,
        Self::Unresolved,
        Self::HandChecked,
        Self::InexactMapping,
        Self::MissingApi,
        Self::WeakenedOrdering,
        Self::Excluded,
        Self::UncheckedOverflow,
        Self::RacyFree,
        Self::RacyUniqueness,
        Self::RacyUpgrade,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::StartsAtZero => "starts-at-zero",
            Self::UsageCount => "usage-count",
            Self::Revived => "revived",
            Self::Biased => "biased",
            Self::SignedRead => "signed-read",
            Self::TypesafeSlab => "typesafe-slab",
            Self::NeedsFullBarrier => "needs-full-barrier",
            Self::DecToZero => "dec-to-zero",
            Self::Wide => "wide",
            Self::UnmappedOp => "unmapped-op",
            Self::Escapes => "escapes",
            Self::Unresolved => "unresolved",
            Self::HandChecked => "hand-checked",
            Self::InexactMapping => "inexact-mapping",
            Self::MissingApi => "missing-api",
            Self::WeakenedOrdering => "weakened-ordering",
            Self::Excluded => "excluded",
            Self::UncheckedOverflow => "unchecked-overflow",
            Self::RacyFree => "racy-free",
            Self::RacyUniqueness => "racy-uniqueness",
            Self::RacyUpgrade => "racy-upgrade",
        }
    }
}

/// The best verdict that a counter with this hazard can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Manual,
    Review,
}

/// Another line that is part of the evidence.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Related {
    pub location: Location,
    pub message: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hazard {
    pub severity: Severity,
    pub code: HazardCode,
    pub location: Location,
    /// What was seen here: lower case, no full stop.
    pub message: String,
    pub related: Vec<Related>,
    /// What to do at this place, where that is more than the code's general advice.
    pub advice: Option<String>,
}

impl Hazard {
    pub fn new(
        severity: Severity,
        code: HazardCode,
        location: Location,
        message: impl Into<String>,
    ) -> Self {
        Self {
            severity,
            code,
            location,
            message: message.into(),
            related: Vec::new(),
            advice: None,
        }
    }

    pub fn manual(code: HazardCode, location: Location, message: impl Into<String>) -> Self {
        Self::new(Severity::Manual, code, location, message)
    }

    pub fn review(code: HazardCode, location: Location, message: impl Into<String>) -> Self {
        Self::new(Severity::Review, code, location, message)
    }

    pub fn related(mut self, location: Location, message: impl Into<String>) -> Self {
        self.related.push(Related {
            location,
            message: message.into(),
        });
        self
    }

    /// Its own line, then the other lines of its evidence.
    pub fn places(&self) -> impl Iterator<Item = &Location> {
        std::iter::once(&self.location).chain(self.related.iter().map(|it| &it.location))
    }

    pub fn advice(mut self, advice: impl Into<String>) -> Self {
        self.advice = Some(advice.into());
        self
    }
}
