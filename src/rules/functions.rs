//! The vocabulary: what a function does to an object, by its exact name.

use rustc_hash::FxHashMap;
use serde::Deserialize;

/// The names in a rule file are these, in kebab case. "It" is the row's `argument`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    /// Returns new memory; an array, if the row has a `count`.
    Allocates,
    /// The same, with what it held, unless it is NULL.
    Reallocates,
    /// Makes something from which objects of the given size are allocated.
    MakesCache,
    /// Returns the size of what it points to.
    Measures,
    /// Zeroes it, or copies over it.
    Overwrites,
    Frees,
    /// Frees it after a grace period.
    FreesLater,
    /// Runs `callback` on it, later.
    CallsBack,
    /// Makes `callback` the handler of a work item or timer.
    Binds,
    /// Has its handler run, later, and returns false if it was to run already.
    Defers,
    /// The same, but returns true if it was.
    Postpones,
    /// The same, unless it returns an error.
    Submits,
    /// Returns once the handlers, threads or readers that are running have ended.
    Drains,
    /// Adds it to `container`, whose readers take a lock.
    Links,
    /// Adds it to `container`, where it can be found at once.
    Publishes,
    /// Moves all that it holds to `container`.
    Splices,
    /// Takes it out of its container, or off its queue.
    Unlinks,
    /// Returns something that it holds.
    Takes,
    /// The same, and no longer holds that.
    Removes,
    /// Loops with it over `container`.
    Iterates,
    /// Loops with it over a chain whose first node is `container`.
    IteratesFrom,
    Wakes,
    /// Looks for waiters without taking their lock.
    ChecksWaiters,
    Waits,
    Locks,
    /// Takes it for reading, as others may at the same time.
    LocksShared,
    /// Takes a lock until the end of a block: its own, or the one that it governs.
    Guards,
    /// Asserts that it is locked.
    HoldsLock,
    Unlocks,
    /// Starts a section that keeps what it finds from being freed, as RCU's does.
    Pins,
    /// Ends such a section.
    Unpins,
    /// Is a full barrier.
    Orders,
    /// Is a full barrier, before a loop that sleeps on it tests its condition.
    PreparesWait,
    OrdersReads,
    OrdersWrites,
    /// Reads a number that it is given the address of.
    Reads,
    /// Changes a number that it is given the address of.
    Modifies,
    /// The same, as a full barrier.
    ModifiesOrdered,
    /// Stores `value` through it if it holds what is expected, and is then a full barrier.
    Replaces,
    /// Gives it back, perhaps moved within its object.
    Returns,
    /// Returns what it points to.
    Loads,
    /// Assigns `value` to it, where no other code is looking.
    Assigns,
    /// The same, where a reader with no lock may be.
    Stores,
    /// The same, after all that came before, and returns the old value.
    Releases,
    /// As `Releases`, through a pointer.
    ReleasesThrough,
    /// The same, as a full barrier.
    Exchanges,
    /// Assigns `value` to it, before a full barrier.
    StoresOrdered,
    Swaps,
    /// A macro that assigns to it a value which is not known.
    Fills,
    /// Returns it, and sets it to NULL.
    Moves,
    /// A macro that declares an empty list by this name.
    Declares,
    TestsError,
    TestsErrorOrNull,
    /// Reports it if it is not as expected, and returns its truth.
    Asserts,
    StopsIf,
    Stops,
    Logs,
    /// Does arithmetic on its arguments.
    Computes,
    Nothing,
}

impl Effect {
    pub fn allocates(self) -> bool {
        matches!(self, Self::Allocates | Self::Reallocates)
    }

    /// Whether it is a message or an assertion.
    pub fn reports(self) -> bool {
        matches!(
            self,
            Self::Logs | Self::Asserts | Self::StopsIf | Self::Stops
        )
    }

    /// Whether other code may act, from here on, on what has been stored so far.
    pub fn lets_others_run(self) -> bool {
        use Effect::*;
        matches!(self, Wakes | Waits | Unpins | Publishes)
            || matches!(self, Releases | ReleasesThrough | Exchanges | Replaces)
            || matches!(self, Orders | OrdersWrites | StoresOrdered)
    }

    /// Whether it has the handler of a work item or timer run.
    pub fn queues(self) -> bool {
        matches!(self, Self::Defers | Self::Postpones | Self::Submits)
    }
}

/// One row, for one name. Arguments are counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Known {
    pub effect: Effect,
    pub argument: usize,
    /// The callback, container, value, condition or count.
    pub other: Option<usize>,
    /// A macro that may not evaluate its arguments, as in a build without debugging.
    pub is_optional: bool,
}

impl Known {
    /// What a handler that is bound may be given in place of its item, as by `setup_timer()`.
    pub fn data(self) -> Option<usize> {
        (self.effect == Effect::Binds).then_some(self.other? + 1)
    }
}

impl From<Effect> for Known {
    /// A call that acts on its first argument.
    fn from(effect: Effect) -> Self {
        Self {
            effect,
            argument: 0,
            other: None,
            is_optional: false,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FunctionRow {
    #[serde(deserialize_with = "super::one_or_many")]
    name: Vec<String>,
    does: Effect,
    argument: Option<usize>,
    callback: Option<usize>,
    container: Option<usize>,
    value: Option<usize>,
    condition: Option<usize>,
    count: Option<usize>,
    #[serde(default)]
    optional: bool,
}

impl FunctionRow {
    fn known(&self) -> Result<Known, String> {
        use Effect::*;
        let (wanted, is_required) = match self.does {
            CallsBack | Binds => ("callback", true),
            Links | Splices | Iterates | IteratesFrom => ("container", true),
            Publishes => ("container", false),
            Assigns | Stores | StoresOrdered | Releases | ReleasesThrough | Exchanges
            | Replaces | Swaps => ("value", true),
            Waits => ("condition", false),
            Allocates | Reallocates => ("count", false),
            _ => ("", false),
        };
        let given = [
            ("callback", self.callback),
            ("container", self.container),
            ("value", self.value),
            ("condition", self.condition),
            ("count", self.count),
        ];
        let mut other = None;
        for (key, number) in given {
            match number {
                Some(_) if key != wanted => {
                    return Err(format!("`{key}` does not go with this value of `does`"));
                }
                None if key == wanted && is_required => {
                    return Err(format!("this value of `does` needs `{key}`"));
                }
                _ => other = other.or(number),
            }
        }
        let index = |number: usize| number.checked_sub(1).ok_or("arguments are counted from 1");
        Ok(Known {
            effect: self.does,
            argument: index(self.argument.unwrap_or(1))?,
            other: other.map(index).transpose()?,
            is_optional: self.optional,
        })
    }
}

#[derive(Clone, Debug, Default)]
pub struct Vocabulary {
    /// With whether the row is the user's.
    by_name: FxHashMap<String, (Known, bool)>,
}

impl Vocabulary {
    /// A later row for a name takes the place of an earlier one.
    pub fn add(&mut self, row: &FunctionRow, is_users: bool) -> Result<(), String> {
        let known = row.known()?;
        let rows = row
            .name
            .iter()
            .map(|name| (name.clone(), (known, is_users)));
        self.by_name.extend(rows);
        Ok(())
    }

    pub fn add_users(&mut self, name: &str, known: Known) {
        self.by_name.insert(name.to_owned(), (known, true));
    }

    pub fn extend(&mut self, later: &Self) {
        self.by_name.extend(later.by_name.clone());
    }

    pub fn get(&self, name: &str) -> Option<Known> {
        self.by_name.get(name).map(|&(known, _)| known)
    }

    pub fn effect(&self, name: &str) -> Option<Effect> {
        self.get(name).map(|known| known.effect)
    }

    pub fn all_names(&self) -> impl Iterator<Item = &str> {
        self.by_name.keys().map(String::as_str)
    }

    pub fn names(&self, effect: Effect) -> impl Iterator<Item = &str> {
        let rows = self
            .by_name
            .iter()
            .filter(move |(_, (known, _))| known.effect == effect);
        rows.map(|(name, _)| name.as_str())
    }

    pub fn is_users(&self, name: &str) -> bool {
        self.by_name
            .get(name)
            .is_some_and(|&(_, is_users)| is_users)
    }
}
