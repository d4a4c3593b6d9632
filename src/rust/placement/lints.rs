//! The clippy lints that a crate turns on, as far as they shape the added module.

use crate::rust::resolve::Index;
use crate::rust::syntax::Node;

#[derive(Clone, Copy, Default)]
pub struct Lints {
    /// Clippy flags `pub(crate)` in a private module, where rustc may flag `pub`.
    pub flags_pub_crate: bool,
    /// Clippy flags an `allow`, or one with no reason.
    flags_allow: bool,
}

impl Lints {
    /// Those of the crate that `node` is in.
    pub fn of<'a>(index: &Index<'a>, node: Node<'a>) -> Self {
        let in_attribute = |lint: &str| {
            let mut attributes = index.crate_root(node).attributes();
            let has = |it: Node, word: &str| it.descendants().any(|it| it.text() == word);
            attributes.find_map(|it| has(it, lint).then(|| !has(it, "allow")))
        };
        let in_manifest = |lint| {
            let entry = index.package.lints()?.get("clippy")?.get(lint)?;
            Some(entry.get("level").unwrap_or(entry).as_str() != Some("allow"))
        };
        let level = |lint| in_attribute(lint).or_else(|| in_manifest(lint));
        let is_on = |lint, group| level(lint).or_else(|| level(group)) == Some(true);
        Self {
            flags_pub_crate: is_on("redundant_pub_crate", "nursery"),
            flags_allow: is_on("allow_attributes", "restriction")
                || is_on("allow_attributes_without_reason", "restriction"),
        }
    }

    /// An attribute's text that allows `lint`. Compilers before 1.81 take no reason.
    pub fn allow(self, lint: &str, reason: &str) -> String {
        match self.flags_allow {
            true => format!("allow({lint}, clippy::allow_attributes, reason = \"{reason}\")"),
            false => format!("allow({lint})"),
        }
    }
}
