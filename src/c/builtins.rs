//! The atomic additions and subtractions of C11 and of the compiler.

const ADDITIONS: [&str; 6] = [
    "__atomic_add_fetch",
    "__atomic_fetch_add",
    "__sync_add_and_fetch",
    "__sync_fetch_and_add",
    "atomic_fetch_add",
    "atomic_fetch_add_explicit",
];

const SUBTRACTIONS: [&str; 6] = [
    "__atomic_sub_fetch",
    "__atomic_fetch_sub",
    "__sync_sub_and_fetch",
    "__sync_fetch_and_sub",
    "atomic_fetch_sub",
    "atomic_fetch_sub_explicit",
];

pub fn names() -> impl Iterator<Item = &'static str> {
    ADDITIONS.into_iter().chain(SUBTRACTIONS)
}

/// Whether a builtin adds its second argument, or subtracts it.
pub fn adds(name: &str) -> Option<bool> {
    names()
        .any(|it| it == name)
        .then(|| ADDITIONS.contains(&name))
}
