//! A counter: one declaration with every use of it.

use super::{Hazard, Location, OrderingShift, Severity};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Language {
    C,
    Rust,
}

impl Language {
    pub fn name(self) -> &'static str {
        match self {
            Self::C => "c",
            Self::Rust => "rust",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Convert,
    Review,
    Manual,
    Other,
}

impl Verdict {
    /// The verdict of a reference count: its worst hazard decides.
    pub fn of_reference_count(hazards: &[Hazard]) -> Self {
        match hazards.iter().map(|hazard| hazard.severity).min() {
            None => Self::Convert,
            Some(Severity::Review) => Self::Review,
            Some(Severity::Manual) => Self::Manual,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Convert => "convert",
            Self::Review => "review",
            Self::Manual => "manual",
            Self::Other => "other",
        }
    }
}

/// What a mapped site does to the count. The names in a rule file are these, in kebab case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Operation {
    Set,
    Read,
    Get,
    /// Adds unless the count is 0; true if it did.
    TryGet,
    /// Subtracts without looking at the result.
    Put,
    /// Subtracts; true if the count reached 0.
    PutAndTest,
    /// As `PutAndTest`, but reaches 0 only with a lock held.
    PutAndLock,
    /// Takes the count from 1 to 0; true if it did.
    PutIfLast,
    /// Subtracts 1 unless the count is 1; true if it did.
    PutUnlessLast,
}

impl Operation {
    pub fn role(self) -> Role {
        match self {
            Self::Set => Role::Create,
            Self::Read => Role::Read,
            Self::Get | Self::TryGet => Role::Get,
            _ => Role::Put,
        }
    }

    /// Whether a true result says that the last reference is gone.
    pub fn detects_last(self) -> bool {
        matches!(self, Self::PutAndTest | Self::PutAndLock | Self::PutIfLast)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Create,
    Get,
    Put,
    Read,
    Other,
}

/// How a site is rewritten.
#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    /// The `id` of a row in the rule table.
    pub rule: String,
    /// The new code, on one line.
    pub after: String,
    /// The new operation's name, such as `refcount_inc`.
    pub call: String,
    pub ordering: OrderingShift,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub location: Location,
    /// The enclosing function or macro.
    pub function: Option<String>,
    pub role: Role,
    /// The old code, on one line.
    pub before: String,
    /// The old operation's name, such as `atomic_inc`.
    pub call: String,
    pub mapping: Option<Mapping>,
    /// Whole sentences on this code: what ordering is lost, and why that is enough or where to look.
    pub note: Option<String>,
}

/// Says that a counter has a patch. Its language's [`super::Rewriter`] holds the edits.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// Names the patch to the rewriter. Counters of one language that share a key must change together.
    pub key: usize,
    /// Every file that converting this counter may change or create, sorted.
    pub files: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Counter {
    pub name: String,
    pub language: Language,
    pub declaration: Location,
    /// Such as `atomic_t` or `AtomicUsize`.
    pub old_type: String,
    /// Such as `refcount_t` or `Refcount`.
    pub new_type: String,
    pub verdict: Verdict,
    /// Why this is, or is not, a reference count: a clause in lower case, no full stop.
    pub reason: String,
    /// Worst first, then by place.
    pub hazards: Vec<Hazard>,
    /// What is wrong with an unconverted counter today. These do not affect the verdict.
    pub faults: Vec<Hazard>,
    /// By place.
    pub sites: Vec<Site>,
    /// Whole sentences that a reviewer should read, and that do not affect the verdict.
    pub remarks: Vec<String>,
    /// Present for `convert` and `review`, and for a requested `other` whose uses all map.
    pub plan: Option<Plan>,
    /// Already has the refcount type: it is only audited, and has no plan.
    pub audited: bool,
}

impl Counter {
    /// The declaration and every use.
    pub fn places(&self) -> impl Iterator<Item = &Location> {
        let sites = self.sites.iter().map(|site| &site.location);
        std::iter::once(&self.declaration).chain(sites)
    }

    /// The files of its plan, if it has one.
    pub fn planned_files(&self) -> &[String] {
        self.plan.as_ref().map_or(&[], |plan| &plan.files)
    }
}
