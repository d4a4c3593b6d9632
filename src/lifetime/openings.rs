//! The ways in which other code can still find an object at 0.

use super::body::{At, Name};
use super::code::{Code, Position};
use super::path::{Note, Path};
use super::state::Withdrawal;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Exposure {
    /// The put takes it out of no table.
    Listed,
    /// Only if it is a static variable that the put spares by name.
    Static,
    /// It is taken out only by what frees it, at some later time.
    Resting,
    /// It is taken out at once, but a reader with no lock may have it until the grace period ends.
    Lockless,
    /// The same, for a reader under RCU of this slot, or else of some table.
    Emptied(Option<Name>),
    /// The same, where that reader can take its get back.
    Lingering,
    /// A reader with no lock takes its get back before it lets the release go on.
    Pinned,
    /// It stays in a table, where a flag marks it as free.
    Claimed,
    /// It is kept for its next use, and a lookup takes its get back.
    Pooled,
    /// A lookup relies on a lock that not every put holds, and takes its get back.
    Borrowed,
    /// It is closed to others only after its last put.
    Withdrawn(Withdrawal),
    /// The same, while this put's locks are still held, which the lookup may not take.
    Nested(Withdrawal, Position),
    /// It is closed by the work or timer that frees it, where nothing takes a get back.
    Queued(Withdrawal),
}

impl Exposure {
    /// Whether the proof rests on finding no such get. The others only add detail: their death is
    /// unknown already, or their get would be a use after free with an atomic too.
    pub fn decides_proof(self) -> bool {
        !matches!(
            self,
            Self::Listed | Self::Static | Self::Lockless | Self::Emptied(_) | Self::Queued(_)
        )
    }
}

/// An exposure, with all else that the search for its gets goes by. Most last puts share one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Opening {
    pub exposure: Exposure,
    /// Tells apart members of one name.
    member: Option<At>,
    /// The variables that the put spares: `if (o != &fallback) kfree(o);`
    pub spared: Vec<String>,
}

impl Opening {
    pub fn new(code: &dyn Code, exposure: Exposure, put: &Path) -> Self {
        let member = match exposure {
            Exposure::Withdrawn(how) | Exposure::Nested(how, _) | Exposure::Queued(how) => {
                match how {
                    Withdrawal::Entry(name)
                    | Withdrawal::Lock(name)
                    | Withdrawal::AwaitedLock(name) => name,
                    Withdrawal::Store(name) | Withdrawal::Flag(name) => Some(name),
                    Withdrawal::Callbacks
                    | Withdrawal::OtherCall
                    | Withdrawal::AwaitedCallbacks => None,
                }
            }
            Exposure::Emptied(slot) => slot,
            _ => None,
        };
        let tests = (put.trail.steps.iter()).filter(|it| matches!(it.1, Note::Branch(_)));
        let compared = |step: &(At, Note)| {
            let test = code.describe(step.0);
            let (_, last) = test.rsplit_once('&')?;
            (last.chars().all(|it| it.is_alphanumeric() || it == '_')).then(|| last.to_owned())
        };
        Self {
            exposure,
            member: member.map(|it| code.identity(it)),
            spared: tests.filter_map(compared).collect(),
        }
    }
}
