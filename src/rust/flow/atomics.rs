//! An operation on any atomic, or a fence, told by its ordering argument.

use super::places::Place;
use crate::model::Ordering::{self, *};
use crate::rust::reading::{is_discarded, ordering_of};
use crate::rust::resolve::{Index, Type};
use crate::rust::syntax::{Node, SyntaxKind::*};

#[derive(Clone, Copy)]
pub struct Atomic<'a> {
    pub call: Node<'a>,
    pub name: &'a str,
    /// The first that is written, which is that of success. `None` if it is not a constant.
    pub ordering: Option<Ordering>,
}

/// Whether an ordering is among the values that an expression may have.
fn computes_ordering<'a>(index: &Index<'a>, value: Node<'a>) -> bool {
    let sources = Place::of(index, value, &[]);
    let mut passed = sources.iter().flat_map(|it| &it.through);
    passed.any(|&it| ordering_of(index, it).is_some())
}

impl<'a> Atomic<'a> {
    pub const NAMES: [&'static str; 20] = [
        "load",
        "store",
        "swap",
        "xchg",
        "cmpxchg",
        "compare_and_swap",
        "compare_exchange",
        "compare_exchange_weak",
        "fetch_add",
        "fetch_sub",
        "fetch_and",
        "fetch_or",
        "fetch_xor",
        "fetch_nand",
        "fetch_max",
        "fetch_min",
        "fetch_update",
        "try_update",
        "update",
        "fence",
    ];

    pub fn of(index: &Index<'a>, call: Node<'a>) -> Option<Self> {
        let name = match call.callee() {
            Some(path) => index.original_name(path)?,
            None => call.only(METHOD_CALL_EXPR)?.name()?,
        };
        let arguments = Self::NAMES.contains(&name).then(|| call.arguments())?;
        let mut arguments = arguments.map(|it| (it, ordering_of(index, it)));
        let is_ordering =
            |it: Node<'a>| index.type_of(it).is_named("Ordering") || computes_ordering(index, it);
        let is_atomic =
            |it| matches!(index.type_of(it), Type::Foreign(name) if name.starts_with("Atomic"));
        let ordering = match arguments.find(|&(it, ordering)| ordering.is_some() || is_ordering(it))
        {
            Some((_, ordering)) => ordering,
            None if name == "fence" && call.is(CALL_EXPR) && call.arguments().count() == 1 => None,
            None if call.receiver().is_some_and(is_atomic) && call.arguments().next().is_some() => {
                None
            }
            None => return None,
        };
        Some(Self {
            call,
            name,
            ordering,
        })
    }

    pub fn is_fence(self) -> bool {
        self.name == "fence"
    }

    pub fn writes(self) -> bool {
        !self.is_fence() && self.name != "load"
    }

    /// Whether it reads a value that the code then uses.
    pub fn reads(self) -> bool {
        !self.is_fence() && self.name != "store" && !is_discarded(self.call.padded())
    }

    pub fn may_acquire(self) -> bool {
        !matches!(self.ordering, Some(RustRelaxed | RustRelease))
    }

    pub fn may_release(self) -> bool {
        !matches!(self.ordering, Some(RustRelaxed | RustAcquire))
    }

    /// A read that a later fence or acquiring operation may be meant to order.
    pub fn is_weak_read(self) -> bool {
        self.reads() && matches!(self.ordering, None | Some(RustRelaxed | RustRelease))
    }
}
