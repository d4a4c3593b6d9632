//! An operation on any atomic, or a fence, told by its ordering argument.

use crate::model::Ordering::{self, *};
use crate::rust::reading::{is_discarded, ordering_of};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

#[derive(Clone, Copy)]
pub struct Atomic<'a> {
    pub call: Node<'a>,
    pub name: &'a str,
    /// The first that is written, which is that of success. `None` if it is not a constant.
    pub ordering: Option<Ordering>,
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
        let is_ordering = |it: Node<'a>| index.type_of(it).is_named("Ordering");
        let (_, ordering) =
            arguments.find(|&(it, ordering)| ordering.is_some() || is_ordering(it))?;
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
