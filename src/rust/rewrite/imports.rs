//! Takes leaves out of a `use` item, and lays out what is left as rustfmt would.

use super::layout::MAX_WIDTH;

use super::sorting::sort_key;
use crate::rust::patch::{Action, Patch, Piece, indent_at, indent_unit, line_end};
use crate::rust::resolve::Import;
use crate::rust::syntax::{Node, SyntaxKind::*};
use std::collections::BTreeMap;

/// What becomes of an item or import that has lost users.
#[derive(Clone, PartialEq)]
pub enum Pruning {
    Removed,
    /// Kept under this predicate.
    Gated(String),
}

struct UseTree {
    /// A leaf, or the path before a list with its final `::`.
    text: String,
    list: Option<Vec<UseTree>>,
}

impl UseTree {
    /// The tree with only the leaves that `keeps` accepts.
    fn of(node: Node, keeps: &dyn Fn(Node) -> bool) -> Option<Self> {
        let Some(list) = node.child(USE_TREE_LIST) else {
            return keeps(node).then(|| Self {
                text: node.one_line(),
                list: None,
            });
        };
        let prefix = node.source.text[node.start()..list.start()].trim();
        let mut inner: Vec<_> = list
            .parts()
            .filter_map(|part| Self::of(part, keeps))
            .collect();
        if inner.len() > 1 {
            return Some(Self {
                text: prefix.to_owned(),
                list: Some(inner),
            });
        }
        let only = inner.pop()?;
        let text = match only
            .text
            .strip_prefix("self")
            .filter(|rest| rest.is_empty() || rest.starts_with(' '))
        {
            Some(rename) => format!("{}{rename}", prefix.trim_end_matches(':')),
            None => format!("{prefix}{}", only.text),
        };
        Some(Self {
            text,
            list: only.list,
        })
    }

    /// `room` is the width left on the first line.
    fn print(&self, indent: &str, room: usize, is_vertical: bool) -> String {
        let Some(list) = &self.list else {
            return self.text.clone();
        };
        let inner = format!("{indent}{}", indent_unit(indent));
        let inner_room = MAX_WIDTH.saturating_sub(inner.len() + 1);
        let parts: Vec<_> = list
            .iter()
            .map(|tree| tree.print(&inner, inner_room, is_vertical))
            .collect();
        let line = format!("{}{{{}}}", self.text, parts.join(", "));
        let is_nested = list.iter().any(|tree| tree.list.is_some());
        if !is_nested && !is_vertical && line.len() < room {
            return line;
        }
        let mut lines: Vec<String> = Vec::new();
        let mut is_open = false;
        for part in parts {
            let stands_alone = is_vertical || (is_nested && part.contains("::"));
            match lines.last_mut().filter(|line| {
                is_open && !stands_alone && line.len() + part.len() + 2 <= inner_room
            }) {
                Some(line) => *line += &format!(" {part},"),
                None => lines.push(format!("{part},")),
            }
            is_open = !stands_alone;
        }
        format!(
            "{}{{\n{inner}{}\n{indent}}}",
            self.text,
            lines.join(&format!("\n{inner}"))
        )
    }
}

/// Whether each leaf has a line of its own although they would fit on one.
fn is_vertical(tree: Node) -> bool {
    let mut lists = tree.descendants().filter(|node| node.is(USE_TREE_LIST));
    lists.any(|list| {
        let is_plain = list.parts().all(|part| !part.text().contains("::"));
        is_plain
            && list.parts().count() > 1
            && list.text().lines().count() == list.parts().count() + 2
    })
}

pub fn prune<'f>(item: Node, pruning: &dyn Fn(Node) -> Option<&'f Pruning>) -> Vec<Patch> {
    let Some(tree) = item.child(USE_TREE) else {
        return Vec::new();
    };
    let text = &item.source.text;
    let indent = indent_at(text, item.start());
    let first_word = item
        .child(VISIBILITY)
        .or(item.child(USE_KW))
        .unwrap_or(item);
    let room = MAX_WIDTH.saturating_sub(indent.len() + tree.start() - first_word.start() + 1);
    let print = |tree_of: &UseTree| Piece::text(tree_of.print(indent, room, is_vertical(tree)));
    let gates: BTreeMap<_, _> = Import::all_of(item)
        .filter_map(|leaf| match pruning(leaf.tree)? {
            Pruning::Gated(gate) => Some((gate, pruning(leaf.tree))),
            Pruning::Removed => None,
        })
        .collect();
    let head = text[item.start()..tree.start()].replace('\r', "");
    let mut items: Vec<(String, UseTree)> = gates
        .into_iter()
        .filter_map(|(gate, wanted)| {
            Some((
                format!("#[cfg({gate})]\n{indent}"),
                UseTree::of(tree, &|leaf| pruning(leaf) == wanted)?,
            ))
        })
        .collect();
    let rest = UseTree::of(tree, &|leaf| pruning(leaf).is_none());
    if tree.has_comment() && rest.is_some() && items.is_empty() {
        return remove_in_place(tree, &|leaf| pruning(leaf).is_none());
    }
    items.extend(rest.map(|rest| (String::new(), rest)));
    items.sort_by_cached_key(|(_, tree)| sort_key(&tree.print("", usize::MAX, false), 2021));
    if items.is_empty() {
        return vec![Patch {
            action: Action::RemoveCode,
            ..Patch::remove(item)
        }];
    }
    let pieces = items.iter().enumerate().flat_map(|(at, (gate, tree))| {
        let separator = if at == 0 {
            String::new()
        } else {
            format!("\n{indent}")
        };
        [
            Piece::text(format!("{separator}{gate}{head}")),
            print(tree),
            Piece::text(";"),
        ]
    });
    vec![Patch::replace(
        item,
        pieces.chain([Piece::Reflow]).collect(),
    )]
}

/// For a list with comments, whose layout is its author's.
fn remove_in_place(tree: Node, keeps: &dyn Fn(Node) -> bool) -> Vec<Patch> {
    if UseTree::of(tree, keeps).is_some() {
        let parts = tree.child(USE_TREE_LIST).into_iter().flat_map(Node::parts);
        return parts
            .flat_map(|part| remove_in_place(part, keeps))
            .collect();
    }
    let text = &tree.source.text;
    let last = tree.next().filter(|next| next.is(COMMA)).unwrap_or(tree);
    let mut patches = vec![Patch {
        file: tree.source.file,
        range: tree.start()..last.end(),
        action: Action::RemoveCode,
    }];
    // An empty comment after the last leaf is what keeps the list vertical.
    let rest_of_line = |node: Node| text[node.end()..line_end(text, node.end())].trim();
    let takes_mark = |comma: &Node| rest_of_line(last) == "//" && rest_of_line(*comma).is_empty();
    let mut earlier = std::iter::successors(tree.previous(), |node| node.previous());
    let new_last = earlier.find(|node| node.is(USE_TREE) && UseTree::of(*node, keeps).is_some());
    if let Some(comma) = new_last.and_then(Node::next).filter(takes_mark) {
        patches.push(Patch::replace(comma, vec![Piece::text(", //")]));
    }
    patches
}
