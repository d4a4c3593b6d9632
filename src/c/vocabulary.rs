//! What the kernel's names mean: its atomic API, and the conventions that pick a rule for a use.

use crate::model::{Ordering, Role};

/// The type that a counter is declared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Atomic,
    Wide,
    Refcount,
}

pub const TYPES: [(&str, Family); 6] = [
    ("atomic_t", Family::Atomic),
    ("atomic_long_t", Family::Wide),
    ("atomic64_t", Family::Wide),
    ("local_t", Family::Wide),
    ("local64_t", Family::Wide),
    ("refcount_t", Family::Refcount),
];

pub const INITIALIZERS: [&str; 5] = [
    "ATOMIC_INIT",
    "ATOMIC_LONG_INIT",
    "ATOMIC64_INIT",
    "LOCAL_INIT",
    "LOCAL64_INIT",
];
pub const TYPESAFE_FLAGS: [&str; 2] = ["SLAB_TYPESAFE_BY_RCU", "SLAB_DESTROY_BY_RCU"];

const PREFIXES: [(&str, Family); 7] = [
    ("atomic_long_", Family::Wide),
    ("atomic64_", Family::Wide),
    ("atomic_", Family::Atomic),
    ("raw_atomic_", Family::Atomic),
    ("arch_atomic_", Family::Atomic),
    ("local64_", Family::Wide),
    ("local_", Family::Wide),
];

const SUFFIXES: [(&str, Ordering); 3] = [
    ("_relaxed", Ordering::Unordered),
    ("_acquire", Ordering::Acquire),
    ("_release", Ordering::Release),
];

/// Each operation, its role, and whether it is rare outside reference counts.
const OPERATIONS: [(&str, Role, bool); 43] = [
    ("set", Role::Create, false),
    ("read", Role::Read, false),
    ("cond_read", Role::Read, false),
    ("inc", Role::Get, false),
    ("add", Role::Get, false),
    ("inc_return", Role::Get, false),
    ("fetch_inc", Role::Get, false),
    ("inc_and_test", Role::Get, false),
    ("inc_unless_negative", Role::Get, false),
    ("add_return", Role::Get, true),
    ("fetch_add", Role::Get, true),
    ("inc_not_zero", Role::Get, true),
    ("inc_not_zero_hint", Role::Get, true),
    ("add_unless", Role::Get, true),
    ("fetch_add_unless", Role::Get, true),
    ("add_negative", Role::Get, true),
    ("dec", Role::Put, false),
    ("sub", Role::Put, false),
    ("dec_unless_positive", Role::Put, false),
    ("dec_return", Role::Put, true),
    ("sub_return", Role::Put, true),
    ("fetch_dec", Role::Put, true),
    ("fetch_sub", Role::Put, true),
    ("dec_and_test", Role::Put, true),
    ("sub_and_test", Role::Put, true),
    ("dec_if_positive", Role::Put, true),
    ("dec_and_lock", Role::Put, true),
    ("dec_and_lock_irqsave", Role::Put, true),
    ("dec_and_raw_lock", Role::Put, true),
    ("dec_and_raw_lock_irqsave", Role::Put, true),
    ("dec_and_mutex_lock", Role::Put, true),
    ("cmpxchg", Role::Other, true),
    ("try_cmpxchg", Role::Other, true),
    ("xchg", Role::Other, false),
    ("and", Role::Other, false),
    ("andnot", Role::Other, false),
    ("or", Role::Other, false),
    ("xor", Role::Other, false),
    ("fetch_and", Role::Other, false),
    ("fetch_andnot", Role::Other, false),
    ("fetch_or", Role::Other, false),
    ("fetch_xor", Role::Other, false),
    ("scrub", Role::Other, false),
];

/// A function of the atomic API.
#[derive(Clone, Copy)]
pub struct AtomicCall<'n> {
    pub family: Family,
    /// The name after the type's prefix, such as `dec_return_relaxed`.
    pub operation: &'n str,
    pub role: Role,
    pub is_telling: bool,
}

impl<'n> AtomicCall<'n> {
    pub fn parse(name: &'n str) -> Option<Self> {
        let (operation, family) = PREFIXES
            .iter()
            .find_map(|&(prefix, family)| Some((name.strip_prefix(prefix)?, family)))?;
        let stem = without_ordering(operation).map_or(operation, |(stem, _)| stem);
        let &(_, role, is_telling) = OPERATIONS.iter().find(|(known, ..)| *known == stem)?;
        Some(Self {
            family,
            operation,
            role,
            is_telling,
        })
    }

    pub fn all_names() -> impl Iterator<Item = String> {
        let suffixes = || std::iter::once("").chain(SUFFIXES.iter().map(|&(suffix, _)| suffix));
        let operations = move || {
            OPERATIONS
                .iter()
                .flat_map(move |(stem, ..)| suffixes().map(move |suffix| format!("{stem}{suffix}")))
        };
        PREFIXES.iter().flat_map(move |(prefix, _)| {
            operations().map(move |operation| format!("{prefix}{operation}"))
        })
    }
}

pub fn without_ordering(name: &str) -> Option<(&str, Ordering)> {
    SUFFIXES
        .iter()
        .find_map(|&(suffix, ordering)| Some((name.strip_suffix(suffix)?, ordering)))
}

pub fn family_of(type_name: &str) -> Option<Family> {
    TYPES
        .iter()
        .find(|(name, _)| *name == type_name)
        .map(|&(_, family)| family)
}

fn has_word(name: &str, test: impl Fn(&str) -> bool) -> bool {
    crate::judge::words(name).iter().any(|word| test(word))
}

/// Calls that give back the truth of their first argument.
pub fn keeps_truth(name: &str) -> bool {
    matches!(name, "likely" | "unlikely") || is_warning(name)
}

pub fn is_warning(name: &str) -> bool {
    matches!(name, "WARN" | "WARN_ONCE")
        || name.ends_with("WARN_ON")
        || name.ends_with("WARN_ON_ONCE")
}

pub fn is_assertion(name: &str) -> bool {
    name.contains("dereference_check")
        || name.contains("dereference_protected")
        || has_word(name, |word| {
            word == "bug" || word == "warn" || word == "expect" || word.contains("assert")
        })
}

/// Calls that only report their arguments.
pub fn is_logging(name: &str) -> bool {
    const FIRST: [&str; 4] = ["trace_", "pr_", "dev_info", "dev_err"];
    FIRST.iter().any(|prefix| name.starts_with(prefix))
        || has_word(name, |word| {
            ["print", "debug", "dbg", "trace"]
                .iter()
                .any(|part| word.contains(part))
                || word == "log"
        })
}

/// Calls that use only the address in their first argument, not what is there.
pub fn takes_only_address(name: &str) -> bool {
    name.contains("wait_var_event")
        || matches!(
            name,
            "wake_up_var" | "__var_waitqueue" | "prefetch" | "prefetchw"
        )
}
