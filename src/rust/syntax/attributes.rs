//! What attributes and enclosing macros say about a node.

use super::{Node, SyntaxKind::*};

impl<'a> Node<'a> {
    /// Outer attributes, or the inner ones of a file or block.
    pub fn attributes(self) -> impl Iterator<Item = Node<'a>> {
        self.children()
            .take_while(|child| matches!(child.kind(), ATTR | L_CURLY | SHEBANG))
            .filter(|child| child.is(ATTR))
    }

    /// For the attribute `#[name(a, b)]`, the text `a, b`.
    pub fn attribute_arguments(self, name: &str) -> Option<String> {
        let text = self.first_part()?.one_line();
        let inside = text.strip_prefix(name)?.trim_start().strip_prefix('(')?;
        Some(inside.strip_suffix(')')?.to_owned())
    }

    /// The names listed in `#[name(..)]`, also under `cfg_attr`: the derives, or the `repr`s.
    pub fn listed_in(self, name: &str) -> Vec<&'a str> {
        let lists = self.attributes().flat_map(Self::descendants);
        lists
            .filter(|node| node.is(TOKEN_TREE_META) && node.last_name() == Some(name))
            .filter_map(|meta| meta.child(TOKEN_TREE))
            .flat_map(Self::children)
            .filter(|token| token.is(IDENT) && !token.next().is_some_and(|next| next.is(COLON)))
            .map(Self::text)
            .collect()
    }

    /// The value of `#[path = "..."]`, also under `cfg_attr`.
    pub fn path_attributes(self) -> impl Iterator<Item = &'a str> {
        let metas = self.attributes().flat_map(Self::descendants);
        metas
            .filter(|node| node.is(KEY_VALUE_META) && node.last_name() == Some("path"))
            .filter_map(|meta| Some(meta.after(EQ)?.text().trim_matches('"')))
    }

    /// The `cfg` predicates under which this node is compiled, as far as its own file says.
    pub fn gates(self) -> Vec<String> {
        let mut gates = Vec::new();
        for node in self.ancestors() {
            for attribute in node.attributes() {
                gates.extend(attribute.attribute_arguments("cfg"));
                if attribute.first_part().and_then(Self::last_name) == Some("test") {
                    gates.push("test".to_owned());
                }
            }
            if node.is(TOKEN_TREE) && node.is_cfg_if_arm() {
                node.push_cfg_if_gates(&mut gates);
            }
        }
        gates
    }

    fn is_cfg_if_arm(self) -> bool {
        let call = self
            .parent()
            .and_then(|list| list.parent_of_kind(MACRO_CALL));
        call.and_then(Self::last_name) == Some("cfg_if")
    }

    /// An arm applies under its own `#[cfg]`, and when no earlier arm does.
    fn push_cfg_if_gates(self, gates: &mut Vec<String>) {
        for earlier in std::iter::successors(self.previous(), |node| node.previous()) {
            let text = earlier.one_line();
            if let Some(gate) = text
                .strip_prefix("[cfg(")
                .and_then(|rest| rest.strip_suffix(")]"))
            {
                gates.push(match earlier.next() == Some(self) {
                    true => gate.to_owned(),
                    false => format!("not({gate})"),
                });
            }
        }
    }

    /// Whether a macro whose effect is unknown decides if this item is compiled.
    pub fn has_hidden_gate(self) -> bool {
        let macros = self.ancestors().filter(|node| node.is(MACRO_CALL));
        macros
            .filter(|call| call.parent_of_kind(MACRO_EXPR).is_none())
            .any(|call| call.last_name() != Some("cfg_if"))
    }

    pub fn in_macro_definition(self) -> bool {
        self.enclosing(MACRO_RULES).is_some()
    }

    /// In a macro that gives statements to a function, whose other code is not seen from here.
    pub fn in_macro_statements(self) -> bool {
        let outer = self.enclosing_definition();
        outer.is_some_and(|it| it.is(MACRO_RULES))
    }

    /// Plain `pub`, with no restriction.
    pub fn is_pub(self) -> bool {
        self.child(VISIBILITY)
            .is_some_and(|node| node.text() == "pub")
    }
}
