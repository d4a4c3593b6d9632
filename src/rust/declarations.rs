//! Finds the fields and statics whose type is an atomic integer, or already `Refcount`.

use super::package::{File, words_of};
use super::resolve::{Definition, Index};
use super::syntax::{Node, SyntaxKind::*};
use crate::model::Location;

/// Wrappers that deref to the atomic, so that its uses are spelled the same.
pub const WRAPPERS: [&str; 5] = ["CachePadded", "CacheAligned", "Arc", "Box", "ManuallyDrop"];

/// Each atomic type, with its integer.
pub const ATOMICS: [(&str, &str); 12] = [
    ("AtomicUsize", "usize"),
    ("AtomicIsize", "isize"),
    ("AtomicU8", "u8"),
    ("AtomicU16", "u16"),
    ("AtomicU32", "u32"),
    ("AtomicU64", "u64"),
    ("AtomicU128", "u128"),
    ("AtomicI8", "i8"),
    ("AtomicI16", "i16"),
    ("AtomicI32", "i32"),
    ("AtomicI64", "i64"),
    ("AtomicI128", "i128"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Integer {
    pub atomic: &'static str,
    pub name: &'static str,
}

impl Integer {
    fn find(wanted: impl Fn(&str, &str) -> bool) -> Option<Self> {
        let &(atomic, name) = ATOMICS.iter().find(|(atomic, name)| wanted(atomic, name))?;
        Some(Self { atomic, name })
    }

    pub fn bits(self) -> u32 {
        self.name[1..].parse().unwrap_or(64)
    }

    pub fn is_signed(self) -> bool {
        self.name.starts_with('i')
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Atomic(Integer),
    /// An atomic whose integer depends on the configuration.
    Varying,
    /// `Atomic<T>`, the kernel's or a library's.
    Generic(Integer),
    Refcount,
}

pub struct Declaration<'a> {
    /// `Type.field`, `Type.0`, or a static's name.
    pub name: String,
    /// The field's name or index, or the static's name.
    pub member: String,
    pub node: Node<'a>,
    /// The struct; `None` for a static.
    pub owner: Option<Node<'a>>,
    /// The written type, inside any wrapper.
    pub atomic: Node<'a>,
    pub kind: Kind,
}

impl Declaration<'_> {
    /// From its name to the end of its type.
    pub fn location(&self) -> Location {
        let named = self.node.child(NAME).unwrap_or(self.atomic);
        named.source.locate(named.start()..self.atomic.end())
    }

    pub fn integer(&self) -> Option<Integer> {
        match self.kind {
            Kind::Atomic(integer) | Kind::Generic(integer) => Some(integer),
            Kind::Varying | Kind::Refcount => None,
        }
    }

    pub fn derives(&self, name: &str) -> bool {
        self.owner
            .is_some_and(|owner| owner.listed_in("derive").contains(&name))
    }
}

/// Whether a text names an atomic integer type, or a glob or alias that may supply one.
pub fn names_atomic(text: &[u8]) -> bool {
    memchr::memmem::find_iter(text, b"Atomic").any(|at| {
        matches!(
            text[at + 6..],
            [b'<', ..] | [b'U' | b'I', b's' | b'0'..=b'9', ..]
        )
    })
}

/// What a written type is, if it is a counter's.
pub fn kind_of<'a>(index: &Index<'a>, written: Node<'a>) -> Option<Kind> {
    kind_within(index, written, 4)
}

fn kind_within<'a>(index: &Index<'a>, written: Node<'a>, aliases: usize) -> Option<Kind> {
    let found = index.resolve(written);
    let mut kinds = found.definitions.iter().map(|definition| {
        let name = match definition {
            Definition::Item(alias) if alias.is(TYPE_ALIAS) => {
                let target = alias.after(EQ)?.only(PATH_TYPE)?;
                return kind_within(index, target, aliases.checked_sub(1)?);
            }
            Definition::Item(item) if item.name() == Some("Refcount") => {
                let counts = !index.associated(*item, "dec_and_test").is_empty();
                return (counts || is_refcount_type(index, *item)).then_some(Kind::Refcount);
            }
            Definition::Item(item) => item.name()?,
            Definition::External(path) => path.last()?,
            Definition::Module(_) => return None,
        };
        match name {
            "Refcount" => Some(Kind::Refcount),
            "Atomic" => {
                let argument = written.last_segment()?.type_arguments().next()?.text();
                Integer::find(|_, name| name == argument).map(Kind::Generic)
            }
            _ => Integer::find(|atomic, _| atomic == name).map(Kind::Atomic),
        }
    });
    match kinds.next() {
        // A shim whose contents a macro writes.
        None => Integer::find(|atomic, _| Some(atomic) == written.last_name()).map(Kind::Atomic),
        Some(first) => {
            let others: Vec<_> = kinds.filter(|&kind| kind != first).collect();
            match others.is_empty() {
                true => first,
                false => first.or(others[0]).map(|_| Kind::Varying),
            }
        }
    }
}

fn unwrapped(written: Node) -> Option<Node> {
    let segment = written.only(PATH_TYPE)?.last_segment()?;
    match WRAPPERS.contains(&segment.name()?) {
        true => unwrapped(segment.type_arguments().next()?),
        false => Some(written),
    }
}

/// Whether this struct is the one that a conversion adds, or one like it.
pub fn is_refcount_type<'a>(index: &Index<'a>, item: Node<'a>) -> bool {
    let has = |method| !index.associated(item, method).is_empty();
    let saturates = || has("saturate") || !index.bindings_in(item.module(), "SATURATED").is_empty();
    item.name() == Some("Refcount") && (saturates() || has("dec_and_test") && has("as_atomic"))
}

/// The other names that imports and aliases give to atomic types.
fn other_names<'a>(index: &Index<'a>) -> Vec<&'a str> {
    let sources = index.package.sources_where(mentions_atomic);
    let nodes = sources
        .iter()
        .flat_map(|source| source.root().descendants());
    let mut names: Vec<_> = nodes
        .filter(|node| matches!(node.kind(), RENAME | TYPE_ALIAS))
        .filter(|node| {
            names_atomic(
                node.parent_of_kind(USE_TREE)
                    .unwrap_or(*node)
                    .text()
                    .as_bytes(),
            )
        })
        .filter_map(Node::name)
        .collect();
    names.sort_unstable();
    names.dedup();
    names
}

pub fn mentions_atomic(file: &File) -> bool {
    file.text
        .as_ref()
        .is_none_or(|text| names_atomic(text.as_bytes()))
}

/// In source order.
pub fn find<'a>(index: &Index<'a>, audit: bool) -> Vec<Declaration<'a>> {
    let aliases = other_names(index);
    let may_declare = |file: &File| {
        mentions_atomic(file)
            || (audit && file.contains("Refcount"))
            || (!aliases.is_empty()
                && words_of(file.text.as_deref().unwrap_or_default())
                    .any(|word| aliases.binary_search(&word).is_ok()))
    };
    let sources = index.package.sources_where(may_declare);
    let mut found = Vec::new();
    for item in sources
        .iter()
        .flat_map(|source| source.root().descendants())
    {
        let members = match item.kind() {
            STRUCT => item.fields().collect(),
            STATIC if item.has(EQ) => vec![(item.name().unwrap_or_default().to_owned(), item)],
            _ => continue,
        };
        let declared = members.into_iter().filter_map(|(member, node)| {
            let atomic = unwrapped(node.declared_type()?)?;
            let kind = kind_of(index, atomic).filter(|&kind| audit || kind != Kind::Refcount)?;
            let owner = item.only(STRUCT);
            if owner.is_some_and(|owner| is_refcount_type(index, owner)) {
                return None;
            }
            let name = match owner {
                Some(owner) => format!("{}.{member}", owner.name()?),
                None => member.clone(),
            };
            Some(Declaration {
                name,
                member,
                node,
                owner,
                atomic,
                kind,
            })
        });
        found.extend(declared);
    }
    found
}

/// Every expression that turns a pointer into one to an atomic integer.
pub fn casts_to_atomics<'a>(index: &Index<'a>) -> Vec<Node<'a>> {
    let sources = index.package.sources_where(mentions_atomic);
    let nodes = sources
        .into_iter()
        .flat_map(|source| source.root().descendants());
    nodes
        .filter(|node| {
            let written = node.reinterpreted_as();
            let inner =
                written.and_then(|written| written.descendants().rfind(|it| it.is(PATH_TYPE)));
            inner.is_some_and(|inner| {
                kind_of(index, inner).is_some_and(|kind| kind != Kind::Refcount)
            })
        })
        .collect()
}
