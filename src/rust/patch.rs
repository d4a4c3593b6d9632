//! A change to a file's text. Patches nest: one that keeps a range keeps the patches inside it.

use super::package::Package;
use super::syntax::{Node, SyntaxKind::STMT_LIST};
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    /// New text. Its `\n` becomes the line end of the lines around it.
    Text(String),
    /// Part of the replaced range, with up to `dedent` blanks cut from each line after the first.
    Keep { range: Range<usize>, dedent: usize },
    /// The refcount type, by whatever name it has here.
    TypeName,
    /// Ends a new call or a changed import, so that the code around it is laid out again.
    Reflow,
}

impl Piece {
    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(text.into())
    }

    pub fn keep(node: Node) -> Self {
        Self::keep_range(node.range())
    }

    pub fn keep_range(range: Range<usize>) -> Self {
        Self::Keep { range, dedent: 0 }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Replace(Vec<Piece>),
    /// Removes a statement or item with its lines and the comment above it.
    Remove,
    /// The same, but leaves the comment.
    RemoveCode,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    /// The file's index in its package.
    pub file: usize,
    pub range: Range<usize>,
    pub action: Action,
}

impl Patch {
    pub fn replace(node: Node, pieces: Vec<Piece>) -> Self {
        Self::replace_between(node, node, pieces)
    }

    pub fn replace_between(first: Node, last: Node, pieces: Vec<Piece>) -> Self {
        Self {
            file: first.source.file,
            range: first.start()..last.end(),
            action: Action::Replace(pieces),
        }
    }

    pub fn remove(node: Node) -> Self {
        Self {
            file: node.source.file,
            range: node.range(),
            action: Action::Remove,
        }
    }

    /// Whether it only turns one call into another.
    pub fn is_call(&self) -> bool {
        matches!(&self.action, Action::Replace(pieces) if pieces.last() == Some(&Piece::Reflow))
    }

    /// The parts of its range that it does not keep.
    fn dropped(&self) -> Vec<Range<usize>> {
        let pieces = match &self.action {
            Action::Replace(pieces) => pieces.as_slice(),
            Action::Remove | Action::RemoveCode => &[],
        };
        let mut kept: Vec<_> = pieces
            .iter()
            .filter_map(|piece| match piece {
                Piece::Keep { range, .. } => Some(range.clone()),
                _ => None,
            })
            .collect();
        kept.sort_by_key(|range| range.start);
        kept.push(self.range.end..self.range.end);
        let mut start = self.range.start;
        let gaps = kept
            .into_iter()
            .map(|kept| std::mem::replace(&mut start, kept.end)..kept.start);
        gaps.filter(|gap| !gap.is_empty()).collect()
    }
}

/// The code that a set of patches leaves out.
#[derive(Default)]
pub struct Dropped {
    /// From a file and a start to an end. No two overlap.
    ranges: BTreeMap<(usize, usize), usize>,
}

impl Dropped {
    pub fn by<'p>(patches: impl IntoIterator<Item = &'p Patch>) -> Self {
        let mut dropped = Self::default();
        for patch in patches {
            patch
                .dropped()
                .into_iter()
                .for_each(|range| dropped.add(patch.file, range));
        }
        dropped
    }

    pub fn add(&mut self, file: usize, Range { mut start, mut end }: Range<usize>) {
        while let Some((&key, &other_end)) = self.ranges.range((file, 0)..=(file, end)).next_back()
            && other_end >= start
        {
            self.ranges.remove(&key);
            (start, end) = (start.min(key.1), end.max(other_end));
        }
        self.ranges.insert((file, start), end);
    }

    /// Whether the node's first token is left out.
    pub fn has(&self, node: Node) -> bool {
        let mut earlier = self
            .ranges
            .range((node.source.file, 0)..=(node.source.file, node.start()));
        earlier
            .next_back()
            .is_some_and(|(_, &end)| node.start() < end)
    }

    /// The nodes and tokens that start in what is left out.
    pub fn nodes<'a>(&self, package: &'a Package) -> impl Iterator<Item = Node<'a>> {
        let ranges = self.ranges.iter();
        ranges
            .filter_map(|(&(file, start), &end)| Some(package.source(file)?.within(start..end)))
            .flatten()
    }
}

/// The comments before the statement that has `node`, without the white space around them.
pub fn comment_above(node: Node) -> Range<usize> {
    let mut outer = node.ancestors();
    let statement = outer
        .find(|it| it.parent_of_kind(STMT_LIST).is_some())
        .unwrap_or(node);
    let text = &node.source.text;
    let start = statement
        .previous()
        .map_or(line_start(text, statement.start()), Node::end);
    let gap = text[start..statement.start()].trim_start();
    let start = statement.start() - gap.len();
    start..start + gap.trim_end().len()
}

/// The blanks at the start of the line that has this offset.
pub fn indent_at(text: &str, offset: usize) -> &str {
    let line = &text[line_start(text, offset)..];
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}

/// A line longer than this is taken to start where the search gives up, to keep the work linear.
const LONGEST_LINE: usize = 1000;

pub fn line_start(text: &str, offset: usize) -> usize {
    let from = text.floor_char_boundary(offset.saturating_sub(LONGEST_LINE));
    match text[from..offset].rfind('\n') {
        Some(newline) => from + newline + 1,
        None if from == 0 && text.starts_with('\u{feff}') => offset.min(3),
        None => from,
    }
}

/// The offset after the line end.
pub fn line_end(text: &str, offset: usize) -> usize {
    let to = text.floor_char_boundary(offset + LONGEST_LINE);
    text[offset..to]
        .find('\n')
        .map_or(to, |newline| offset + newline + 1)
}

/// The line end of the line that has this offset, or else of the one before.
pub fn newline_at(text: &str, offset: usize) -> &'static str {
    let ends = [line_end(text, offset), line_start(text, offset)];
    let line = ends
        .iter()
        .map(|&end| &text[..end])
        .find(|line| line.ends_with('\n'));
    if line.is_some_and(|line| line.ends_with("\r\n")) {
        "\r\n"
    } else {
        "\n"
    }
}

/// One level of indentation, in the style of `indent`.
pub fn indent_unit(indent: &str) -> &'static str {
    match indent {
        _ if indent.starts_with('\t') => "\t",
        _ if indent.len() % 4 == 2 => "  ",
        _ => "    ",
    }
}
