//! Why no reference is shown to be held.

use crate::rust::syntax::Node;

#[derive(Clone, Copy)]
pub enum Doubt<'a> {
    /// The object comes from here, and could not be followed further.
    Unknown(Node<'a>),
    /// This closure or loop can run after the owner has gone, or more often than it has references.
    Deferred(Node<'a>),
    /// The handle owns a reference only under this condition.
    Conditional(Node<'a>),
    /// The object is found here: in a table, a pool or a static, or by a weak pointer.
    Lookup(Node<'a>),
    /// Anyone may call the function with this parameter, whose type owns no reference.
    Stranger {
        parameter: Node<'a>,
        item: Node<'a>,
        is_certain: bool,
    },
    /// The reference has been put here, or its handle dropped.
    Spent { put: Node<'a>, is_last: bool },
}

impl<'a> Doubt<'a> {
    pub fn node(self) -> Node<'a> {
        match self {
            Self::Unknown(node)
            | Self::Deferred(node)
            | Self::Conditional(node)
            | Self::Lookup(node) => node,
            Self::Stranger { parameter, .. } => parameter,
            Self::Spent { put, .. } => put,
        }
    }
}
