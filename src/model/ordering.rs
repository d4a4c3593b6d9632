//! Memory orderings, compared by the guarantees that each gives.

use serde::Deserialize;
use std::fmt;

/// The names in a rule file are these, in kebab case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ordering {
    // The kernel's memory model.
    Unordered,
    Acquire,
    Release,
    Full,
    FullOnSuccess,
    ControlOnSuccess,
    AcquireOnSuccess,
    ReleaseOnSuccess,
    ReleaseAndAcquireOnSuccess,
    ReleaseAndControl,
    ReleaseControlAndLock,
    // Rust's.
    RustRelaxed,
    RustAcquire,
    RustRelease,
    RustAcqRel,
    RustSeqCst,
    RustAcquireOnSuccess,
    RustReleaseAndAcquireOnSuccess,
}

const EARLIER_ACCESSES: u8 = 1;
const LATER_STORES_ON_SUCCESS: u8 = 2;
const LATER_LOADS_ON_SUCCESS: u8 = 4;
const LATER_ACCESSES_ON_FAILURE: u8 = 8;
const STORE_THEN_LOAD: u8 = 16;
const LATER_ON_SUCCESS: u8 = LATER_STORES_ON_SUCCESS | LATER_LOADS_ON_SUCCESS;
const LATER_ALWAYS: u8 = LATER_ON_SUCCESS | LATER_ACCESSES_ON_FAILURE;

impl Ordering {
    fn guarantees(self) -> u8 {
        match self {
            Self::Unordered | Self::RustRelaxed => 0,
            Self::Acquire | Self::RustAcquire => LATER_ALWAYS,
            Self::Release | Self::ReleaseOnSuccess | Self::RustRelease => EARLIER_ACCESSES,
            Self::RustAcqRel => EARLIER_ACCESSES | LATER_ALWAYS,
            Self::Full | Self::RustSeqCst => EARLIER_ACCESSES | LATER_ALWAYS | STORE_THEN_LOAD,
            Self::FullOnSuccess => EARLIER_ACCESSES | LATER_ON_SUCCESS | STORE_THEN_LOAD,
            Self::ControlOnSuccess => LATER_STORES_ON_SUCCESS,
            Self::AcquireOnSuccess | Self::RustAcquireOnSuccess => LATER_ON_SUCCESS,
            Self::ReleaseAndAcquireOnSuccess | Self::RustReleaseAndAcquireOnSuccess => {
                EARLIER_ACCESSES | LATER_ON_SUCCESS
            }
            Self::ReleaseAndControl | Self::ReleaseControlAndLock => {
                EARLIER_ACCESSES | LATER_STORES_ON_SUCCESS
            }
        }
    }
}

impl fmt::Display for Ordering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unordered => "unordered",
            Self::Acquire => "ACQUIRE",
            Self::Release => "RELEASE",
            Self::Full => "fully ordered",
            Self::FullOnSuccess => "fully ordered on success",
            Self::ControlOnSuccess => "control dependency on success, for stores",
            Self::AcquireOnSuccess => "ACQUIRE on success",
            Self::ReleaseOnSuccess => "RELEASE on success",
            Self::ReleaseAndAcquireOnSuccess => "RELEASE, and ACQUIRE on success",
            Self::ReleaseAndControl => "RELEASE and a control dependency",
            Self::ReleaseControlAndLock => {
                "RELEASE, a control dependency, and the lock held on success"
            }
            Self::RustRelaxed => "Relaxed",
            Self::RustAcquire => "Acquire",
            Self::RustRelease => "Release",
            Self::RustAcqRel => "AcqRel",
            Self::RustSeqCst => "SeqCst",
            Self::RustAcquireOnSuccess => "Acquire on success",
            Self::RustReleaseAndAcquireOnSuccess => "Release, and Acquire on success",
        })
    }
}

/// In the order that notes list them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Weaker,
    Mixed,
    Stronger,
    Same,
}

impl Change {
    pub fn name(self) -> &'static str {
        match self {
            Self::Weaker => "weaker",
            Self::Mixed => "mixed",
            Self::Stronger => "stronger",
            Self::Same => "same",
        }
    }

    pub fn loses_ordering(self) -> bool {
        matches!(self, Self::Weaker | Self::Mixed)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OrderingShift {
    pub from: Ordering,
    pub to: Ordering,
}

impl OrderingShift {
    pub fn change(self) -> Change {
        let (from, to) = (self.from.guarantees(), self.to.guarantees());
        match (from & !to != 0, to & !from != 0) {
            (false, false) => Change::Same,
            (true, false) => Change::Weaker,
            (false, true) => Change::Stronger,
            (true, true) => Change::Mixed,
        }
    }
}
