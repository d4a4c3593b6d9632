//! What the kernel's names mean: its atomic API, and the conventions of its other functions.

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
const OPERATIONS: [(&str, Role, bool); 42] = [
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

pub fn never_returns(name: &str) -> bool {
    matches!(name, "BUG" | "panic" | "unreachable")
}

pub fn is_allocator(name: &str) -> bool {
    (name.contains("alloc") && !name.contains("realloc"))
        || name.contains("get_zeroed_page")
        || name.contains("get_free_page")
}

pub fn is_named_free(name: &str) -> bool {
    has_word(name, |word| {
        word.ends_with("free") && word.len() <= "kvfree".len()
    })
}

pub fn is_named_destructor(name: &str) -> bool {
    const PARTS: [&str; 8] = [
        "free", "release", "destroy", "destruct", "dtor", "dealloc", "delete", "cleanup",
    ];
    has_word(name, |word| {
        PARTS.iter().any(|part| word.contains(part)) && word != "freeze"
    })
}

pub fn is_unlock(name: &str) -> bool {
    name.contains("unlock") || matches!(name, "up_read" | "up_write")
}

pub fn is_lock(name: &str) -> bool {
    !is_unlock(name)
        && !name.contains("init")
        && (has_word(name, |word| word == "lock")
            || matches!(name, "down_read" | "down_write" | "guard" | "scoped_guard"))
}

/// Calls that look for waiters without taking their lock, and so need a full barrier first.
pub const LOCKLESS_WAKES: [&str; 5] = [
    "wake_up_var",
    "wake_up_bit",
    "__wake_up_bit",
    "waitqueue_active",
    "swait_active",
];

pub fn is_lockless_wake(name: &str) -> bool {
    LOCKLESS_WAKES.contains(&name)
}

pub fn is_full_barrier(name: &str) -> bool {
    matches!(
        name,
        "smp_mb"
            | "mb"
            | "smp_mb__after_atomic"
            | "smp_store_mb"
            | "wq_has_sleeper"
            | "swq_has_sleeper"
            | "clear_and_wake_up_bit"
    )
}

/// Calls that use only the address in their first argument, not what is there.
pub fn takes_only_address(name: &str) -> bool {
    name.contains("wait_var_event")
        || matches!(
            name,
            "wake_up_var" | "__var_waitqueue" | "prefetch" | "prefetchw"
        )
}

pub fn is_wait(name: &str) -> bool {
    [
        "wait_event",
        "wait_var_event",
        "wait_for_completion",
        "poll_timeout",
    ]
    .iter()
    .any(|part| name.contains(part))
}

pub fn is_signal(name: &str) -> bool {
    name.starts_with("wake_up")
        || name.starts_with("swake_up")
        || matches!(name, "complete" | "complete_all")
}

/// Which argument a deallocator of the kernel frees.
pub fn freed_argument(name: &str) -> Option<usize> {
    match name {
        "kmem_cache_free" | "devm_kfree" | "dma_pool_free" => Some(1),
        "free" | "vfree" | "free_page" | "free_pages" | "free_pages_exact" | "free_percpu"
        | "mempool_free" | "kzfree" => Some(0),
        _ => (name.starts_with("kvfree") || (name.starts_with("kfree") && !name.contains("skb")))
            .then_some(0),
    }
}

/// Calls that neither free an object nor touch its count, and so are not worth following.
pub fn is_plumbing(name: &str) -> bool {
    const PREFIXES: [&str; 22] = [
        "list_",
        "hlist_",
        "rb_",
        "spin_",
        "raw_spin_",
        "mutex_",
        "read_lock",
        "write_lock",
        "rcu_",
        "atomic",
        "refcount_",
        "lockdep_",
        "INIT_",
        "mem",
        "str",
        "pr_",
        "trace_",
        "WARN",
        "BUG",
        "xa_",
        "idr_",
        "wake_up",
    ];
    (PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        && !name.starts_with("mem_")
        && !name.starts_with("memcg"))
        || matches!(
            name,
            "likely"
                | "unlikely"
                | "container_of"
                | "READ_ONCE"
                | "WRITE_ONCE"
                | "IS_ERR"
                | "test_bit"
                | "set_bit"
                | "clear_bit"
                | "complete"
        )
}

/// Calls that report something that should not happen.
pub fn is_complaint(name: &str) -> bool {
    let is_grave = |word: &str| ["err", "error", "warn", "crit", "alert", "emerg"].contains(&word);
    (name.starts_with("pr_") || name.starts_with("dev_") || name.starts_with("netdev_"))
        && has_word(name, is_grave)
}

/// Functions that take something apart for good.
pub fn is_named_teardown(name: &str) -> bool {
    is_named_destructor(name)
        || has_word(name, |word| {
            matches!(word, "remove" | "exit" | "unregister" | "fini")
        })
}

/// Functions that put something to rest until it is next needed.
pub fn is_named_parking(name: &str) -> bool {
    const WORDS: [&str; 14] = [
        "stop",
        "deactivate",
        "off",
        "poweroff",
        "powerdown",
        "power",
        "disable",
        "enable",
        "suspend",
        "sleep",
        "idle",
        "park",
        "lru",
        "unused",
    ];
    has_word(name, |word| WORDS.contains(&word))
}

pub fn is_named_constructor(name: &str) -> bool {
    has_word(name, |word| {
        ["init", "alloc", "create", "new", "ctor", "setup", "probe"].contains(&word)
    })
}
