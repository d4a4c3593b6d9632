//! The `Refcount` module of `rules/refcount.rs`, as parts from which a crate gets those it uses.

use super::patch::line_start;
use super::syntax::{Node, Source, SyntaxKind::*};
use std::collections::BTreeSet;
use std::sync::LazyLock;

const TEXT: &str = include_str!("../../rules/refcount.rs");

/// Where a part stands in the module.
#[derive(Clone, Copy, PartialEq)]
pub enum Section {
    /// Between the imports and the `impl`.
    Head,
    Methods,
    Tail,
}

pub struct Part {
    /// For an implementation of a trait, the trait's.
    pub name: String,
    pub section: Section,
    pub is_public: bool,
    /// With its comment and attributes, indented, and without a final line end.
    pub text: String,
    mentions: Vec<String>,
}

/// The comment that the module opens with.
pub fn header() -> &'static str {
    TEXT.split("\n\n").next().unwrap_or_default()
}

/// In the module's order.
pub static PARTS: LazyLock<Vec<Part>> = LazyLock::new(|| {
    let source = Source::parse(0, "", TEXT).expect("the tests compile this file");
    let (mut parts, mut section) = (Vec::new(), Section::Head);
    for item in source.root().parts().filter(|item| !item.is(USE)) {
        match item.child(ASSOC_ITEM_LIST).filter(|_| !item.has(FOR_KW)) {
            Some(methods) => {
                parts.extend(
                    methods
                        .parts()
                        .map(|method| Part::of(method, Section::Methods)),
                );
                section = Section::Tail;
            }
            None => parts.push(Part::of(item, section)),
        }
    }
    parts
});

impl Part {
    fn of(item: Node, section: Section) -> Self {
        let gap = item.previous().map_or(0, Node::end);
        let start = line_start(TEXT, TEXT.len() - TEXT[gap..].trim_start().len());
        let words = item.descendants().filter(|it| it.is(IDENT));
        Self {
            name: item
                .implemented_trait()
                .or(item.name())
                .unwrap_or_default()
                .to_owned(),
            section,
            is_public: section == Section::Methods && item.has(VISIBILITY),
            text: TEXT[start..item.end()].to_owned(),
            mentions: words.map(|it| it.text().to_owned()).collect(),
        }
    }
}

/// The parts with these names and all that they use, but for those that the module has.
pub fn parts_for<'n>(
    names: impl Iterator<Item = &'n str>,
    is_present: &dyn Fn(&Part) -> bool,
) -> Vec<&'static Part> {
    let (mut pending, mut chosen) = (names.collect::<Vec<_>>(), BTreeSet::new());
    while let Some(name) = pending.pop() {
        let missing = PARTS
            .iter()
            .position(|part| part.name == name && !is_present(part));
        if let Some(at) = missing.filter(|&at| chosen.insert(at)) {
            pending.extend(PARTS[at].mentions.iter().map(String::as_str));
        }
    }
    chosen.into_iter().map(|at| &PARTS[at]).collect()
}
