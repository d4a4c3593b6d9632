//! Hazards that show in the values that a counter is given and moved by.

use super::{Proof, Trace};
use crate::model::{Hazard, HazardCode, Location, Operation};

/// No object has this many owners from the start: such a value is a bias or a sentinel.
const SMALLEST_BIAS: i64 = 1 << 15;

/// What is known of the value that a site sets, adds or subtracts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amount {
    Exactly(i64),
    Positive,
    NotNegative,
    Unknown,
    /// Some path or caller gives a negative value.
    SometimesNegative,
}

impl Amount {
    pub fn is_positive(self) -> bool {
        matches!(self, Self::Positive | Self::Exactly(1..))
    }

    pub fn is_zero(self) -> bool {
        self == Self::Exactly(0)
    }

    /// What holds for a value that is one or the other.
    pub fn or(self, other: Self) -> Self {
        let either = |test: fn(Self) -> bool| test(self) || test(other);
        if self == other {
            self
        } else if either(|amount| matches!(amount, Self::Exactly(..0) | Self::SometimesNegative)) {
            Self::SometimesNegative
        } else if let Some(bias) = [self, other].into_iter().find(|amount| amount.is_bias()) {
            bias
        } else if either(|amount| amount == Self::Unknown) {
            Self::Unknown
        } else if self.is_positive() && other.is_positive() {
            Self::Positive
        } else {
            Self::NotNegative
        }
    }

    pub fn is_bias(self) -> bool {
        matches!(self, Self::Exactly(SMALLEST_BIAS..))
    }
}

/// One site, reduced to what it does to the count.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub operation: Operation,
    pub amount: Amount,
    pub location: &'a Location,
}

/// Negative values, sentinels and biases.
pub fn biased(steps: &[Step]) -> Vec<Hazard> {
    let hazard = |step: &Step| {
        let verb = if step.operation == Operation::Set {
            "set to"
        } else {
            "moved by"
        };
        let message = match step.amount {
            Amount::Exactly(value @ ..0) => {
                format!("the count is {verb} {value}, a negative value")
            }
            Amount::Exactly(value @ SMALLEST_BIAS..) => {
                format!("the count is {verb} {value}, a bias or a sentinel")
            }
            Amount::SometimesNegative => {
                format!("the count is {verb} a value that may be negative")
            }
            _ => return None,
        };
        Some(Hazard::manual(
            HazardCode::Biased,
            step.location.clone(),
            message,
        ))
    };
    steps.iter().filter_map(hazard).collect()
}

/// A count that is raised, and that nothing ever sets above 0.
pub fn never_positive(steps: &[Step]) -> Option<Hazard> {
    let mut sets = steps.iter().filter(|step| step.operation == Operation::Set);
    if sets.clone().any(|set| !set.amount.is_zero()) {
        return None;
    }
    let get = steps
        .iter()
        .find(|step| matches!(step.operation, Operation::Get | Operation::TryGet))?;
    let hazard =
        |at: &Step, message| Hazard::manual(HazardCode::StartsAtZero, at.location.clone(), message);
    Some(match sets.next() {
        Some(set) => hazard(set, "the count starts at 0, and nothing sets it higher")
            .related(get.location.clone(), "so the first increment finds 0"),
        None => hazard(
            get,
            "nothing sets the count, so the first increment finds 0",
        ),
    })
}

/// A count that is lowered, and whose puts never ask whether they were the last.
pub fn never_tested(steps: &[Step]) -> Option<Hazard> {
    if steps.iter().any(|step| step.operation.detects_last()) {
        return None;
    }
    let put = steps.iter().find(|step| step.operation == Operation::Put)?;
    let message = "no put tests for the last reference, so a plain decrement may reach 0";
    Proof::Fails(Trace::new(
        HazardCode::DecToZero,
        put.location.clone(),
        message,
    ))
    .hazard()
}
