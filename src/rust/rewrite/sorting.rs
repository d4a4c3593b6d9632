//! The order in which rustfmt keeps `use` and `mod` items.

use super::removal::comment_start;
use crate::model::Edit;
use crate::rust::patch::line_end;
use crate::rust::syntax::{Node, SyntaxKind, SyntaxKind::*};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// Orders import paths as rustfmt does.
pub fn sort_key(path: &str, edition: u32) -> Vec<(u8, String)> {
    let rank = |name: &str| match name {
        "self" => 0,
        "super" => 1,
        "crate" => 2,
        _ if name.starts_with('*') => 6,
        _ if name.starts_with('{') => 7,
        _ if edition >= 2024 || !name.starts_with(char::is_uppercase) => 3,
        _ if name.contains(char::is_lowercase) => 4,
        _ => 5,
    };
    path.split("::")
        .map(|name| (rank(name), name.to_owned()))
        .collect()
}

pub fn key_of(item: Node) -> String {
    match item.child(USE_TREE) {
        Some(tree) => tree.one_line(),
        None => item.name().unwrap_or_default().to_owned(),
    }
}

/// The runs of `use` items, or of `mod name;` items, that rustfmt sorts as one.
pub fn groups(module: Node, kind: SyntaxKind) -> Vec<Vec<Node>> {
    let is_member = |item: &Node| {
        item.is(kind)
            && item.has(SEMICOLON)
            && !item.attributes().any(|it| it.text().contains("macro_use"))
    };
    let mut groups: Vec<Vec<Node>> = Vec::new();
    for item in module.parts().filter(is_member) {
        let adjoins = |last: &Node| {
            let gap = &module.source.text[last.end()..item.start()];
            last.next() == Some(item)
                && gap
                    .lines()
                    .skip(1)
                    .all(|line| !line.trim().is_empty() || gap.ends_with(line) && !line.is_empty())
        };
        match groups
            .last_mut()
            .filter(|group| group.last().is_some_and(adjoins))
        {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

/// Sorts each group of imports that was in order but for the `changed` ones.
pub fn restore_order(changed: &[Node], edition: u32) -> Vec<Edit> {
    let lists: FxHashSet<_> = changed.iter().filter_map(|item| item.parent()).collect();
    let changed: FxHashSet<_> = changed.iter().collect();
    let key = |item: &Node| sort_key(&key_of(*item), edition);
    let lines = |item: &Node| -> Range<usize> {
        comment_start(item.source, item.start(), true)..line_end(&item.source.text, item.end())
    };
    let mut edits = Vec::new();
    for mut group in lists.into_iter().flat_map(|list| groups(list, USE)) {
        // An item that was split in two marks only its second half.
        let is_changed = |item: &Node| {
            changed.contains(item)
                || item.has(ATTR) && item.next().is_some_and(|next| changed.contains(&next))
        };
        let were_sorted = group
            .iter()
            .filter(|item| !is_changed(item))
            .is_sorted_by_key(key);
        let (text, mut places) = (
            &group[0].source.text,
            group.iter().map(lines).collect::<Vec<_>>(),
        );
        let have_own_lines = places.windows(2).all(|pair| pair[0].end == pair[1].start)
            && places
                .iter()
                .all(|place| text[place.clone()].ends_with('\n'));
        if were_sorted && have_own_lines && !group.is_sorted_by_key(key) {
            group.sort_by_cached_key(key);
            let sorted = group.iter().map(|item| &text[lines(item)]);
            edits.extend(
                places
                    .drain(..)
                    .zip(sorted)
                    .map(|(place, item)| Edit::replace(place, item)),
            );
        }
    }
    edits
}
