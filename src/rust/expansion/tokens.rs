//! Token trees, as `macro_rules!` matches them.

use crate::rust::syntax::Node;

#[derive(Clone, Debug)]
pub enum Tree<'a> {
    /// A word, a literal or one character of an operator, and whether the next one touches it.
    Token(&'a str, bool),
    /// With its opening bracket.
    Group(&'a str, Vec<Tree<'a>>),
}

impl<'a> Tree<'a> {
    /// What stands between the brackets of a node. The parser has bounded how deeply they nest.
    pub fn inside(brackets: Node<'a>) -> Vec<Self> {
        let mut open = vec![("", Vec::new())];
        for token in brackets.descendants().filter(|it| it.is_token()) {
            let is_joint = !token.source.text[token.end()..].starts_with(char::is_whitespace);
            let mut rest = token.text();
            while !rest.is_empty() {
                let is_symbol = rest.starts_with(|it: char| it.is_ascii_punctuation())
                    && !rest.starts_with(['_', '"', '\'']);
                let text;
                (text, rest) = rest.split_at(if is_symbol { 1 } else { rest.len() });
                let tree = match text {
                    "(" | "[" | "{" => {
                        open.push((text, Vec::new()));
                        continue;
                    }
                    ")" | "]" | "}" => open.pop().map(|(open, all)| Self::Group(open, all)),
                    _ => Some(Self::Token(text, is_joint || !rest.is_empty())),
                };
                if let Some((_, siblings)) = open.last_mut() {
                    siblings.extend(tree);
                }
            }
        }
        match open.pop().and_then(|(_, mut all)| all.pop()) {
            Some(Self::Group(_, inner)) => inner,
            _ => Vec::new(),
        }
    }

    /// A token's text, or a group's opening bracket.
    pub fn text(&self) -> &'a str {
        match self {
            Self::Token(text, _) | Self::Group(text, _) => text,
        }
    }

    pub fn is_word(&self) -> bool {
        (self.text()).starts_with(|it: char| it.is_alphabetic() || it == '_')
    }
}

/// On one line.
pub fn write(trees: &[Tree], out: &mut String) {
    for (index, tree) in trees.iter().enumerate() {
        match tree {
            Tree::Token(text, is_joint) => {
                out.push_str(&text.replace(['\n', '\r'], " "));
                // Two words may have come together from different places.
                let is_operator = |it: &Tree| it.text().len() == 1 && !it.is_word();
                if !(*is_joint && is_operator(tree) && trees.get(index + 1).is_some()) {
                    out.push(' ');
                }
            }
            Tree::Group(open, inner) => {
                out.push_str(open);
                write(inner, out);
                out.push(match *open {
                    "(" => ')',
                    "[" => ']',
                    _ => '}',
                });
            }
        }
    }
}
