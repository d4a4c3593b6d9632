//! A parsed file: the parser's tree copied into one array, with macro arguments parsed too.
//!
//! The copy can be shared between threads, steps to any neighbour in constant time, and is
//! dropped without recursion. It holds no white space or comments; those stay in the text.

mod accessors;
mod attributes;
mod edition_2015;
mod expressions;
mod limits;
mod locals;
mod parse;

pub use expressions::{Comparison, Invocation};
pub use ra_ap_syntax::SyntaxKind;

use crate::model::{LineIndex, Location};
use SyntaxKind::*;
use rustc_hash::FxHashMap;
use std::ops::Range;

const NONE: u32 = u32::MAX;

struct Entry {
    kind: SyntaxKind,
    start: u32,
    end: u32,
    parent: u32,
    previous: u32,
    /// The first entry that is not a descendant.
    after: u32,
}

pub struct Source {
    /// The file's index in its package.
    pub file: usize,
    pub path: String,
    pub text: String,
    lines: LineIndex,
    entries: Vec<Entry>,
    /// The file and each inline module, in source order.
    pub modules: Vec<u32>,
    /// Identifiers and tuple indices, to their tokens.
    words: FxHashMap<Box<str>, Vec<u32>>,
    locals: locals::Locals,
}

impl Source {
    /// The error is the reason why the file cannot be analysed.
    pub fn parse(file: usize, path: &str, text: &str) -> Result<Self, String> {
        let lines = LineIndex::new(text.as_bytes());
        let entries = parse::parse_file(text, &lines)?;
        let mut source = Self {
            file,
            path: path.to_owned(),
            text: text.to_owned(),
            lines,
            entries,
            modules: Vec::new(),
            words: FxHashMap::default(),
            locals: locals::Locals::default(),
        };
        let mut words: FxHashMap<Box<str>, Vec<u32>> = FxHashMap::default();
        for token in source.root().descendants().filter(|node| node.is_word()) {
            match words.get_mut(token.text()) {
                Some(tokens) => tokens.push(token.id),
                None => drop(words.insert(token.text().into(), vec![token.id])),
            }
        }
        source.words = words;
        source.modules = source
            .root()
            .descendants()
            .filter(|node| node.is_module())
            .map(|node| node.id)
            .collect();
        source.locals = locals::Locals::of(source.root());
        Ok(source)
    }

    pub fn root(&self) -> Node<'_> {
        self.node(0)
    }

    pub fn node(&self, id: u32) -> Node<'_> {
        Node { source: self, id }
    }

    pub fn mentions(&self, word: &str) -> impl Iterator<Item = Node<'_>> + use<'_> {
        let tokens = self.words.get(word).map_or(&[][..], Vec::as_slice);
        tokens.iter().map(|&id| self.node(id))
    }

    /// The nodes and tokens that start in `range`.
    pub fn within(&self, range: Range<usize>) -> impl Iterator<Item = Node<'_>> {
        let first_at = |offset| {
            self.entries
                .partition_point(|entry| (entry.start as usize) < offset) as u32
        };
        (first_at(range.start)..first_at(range.end)).map(|id| self.node(id))
    }

    pub fn locate(&self, range: Range<usize>) -> Location {
        self.lines.locate(&self.path, self.text.as_bytes(), range)
    }
}

/// Names a node without borrowing its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    pub file: usize,
    pub id: u32,
}

/// A node or a token.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub source: &'a Source,
    id: u32,
}

impl PartialEq for Node<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Node<'_> {}

impl std::hash::Hash for Node<'_> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl<'a> Node<'a> {
    fn entry(self) -> &'a Entry {
        &self.source.entries[self.id as usize]
    }

    fn at(self, id: u32) -> Option<Self> {
        (id != NONE).then(|| self.source.node(id))
    }

    pub fn key(self) -> NodeId {
        NodeId {
            file: self.source.file,
            id: self.id,
        }
    }

    pub fn kind(self) -> SyntaxKind {
        self.entry().kind
    }

    pub fn is(self, kind: SyntaxKind) -> bool {
        self.kind() == kind
    }

    /// This node, if it is of this kind.
    pub fn only(self, kind: SyntaxKind) -> Option<Self> {
        self.is(kind).then_some(self)
    }

    pub fn start(self) -> usize {
        self.entry().start as usize
    }

    pub fn end(self) -> usize {
        self.entry().end as usize
    }

    pub fn range(self) -> Range<usize> {
        self.start()..self.end()
    }

    pub fn text(self) -> &'a str {
        &self.source.text[self.range()]
    }

    pub fn location(self) -> Location {
        self.source.locate(self.range())
    }

    pub fn contains(self, other: Self) -> bool {
        self.source.file == other.source.file && (self.id..self.entry().after).contains(&other.id)
    }

    pub fn is_token(self) -> bool {
        self.entry().after == self.id + 1
    }

    pub fn is_word(self) -> bool {
        self.is(IDENT) || (self.is(INT_NUMBER) && self.parent_of_kind(LITERAL).is_none())
    }

    pub fn parent(self) -> Option<Self> {
        self.at(self.entry().parent)
    }

    pub fn parent_of_kind(self, kind: SyntaxKind) -> Option<Self> {
        self.parent()?.only(kind)
    }

    /// Starting with the node itself.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |node| node.parent())
    }

    pub fn enclosing(self, kind: SyntaxKind) -> Option<Self> {
        self.ancestors().find(|node| node.is(kind))
    }

    /// The nearest function or macro definition around it.
    pub fn enclosing_definition(self) -> Option<Self> {
        self.ancestors()
            .find(|it| it.is(SyntaxKind::FN) || it.is(SyntaxKind::MACRO_RULES))
    }

    pub fn previous(self) -> Option<Self> {
        self.at(self.entry().previous)
    }

    pub fn next(self) -> Option<Self> {
        let after = self.entry().after;
        (after < self.parent()?.entry().after).then(|| self.source.node(after))
    }

    /// The siblings after this one.
    pub fn following(self) -> impl Iterator<Item = Self> {
        std::iter::successors(self.next(), |node| node.next())
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let first = (!self.is_token()).then(|| self.source.node(self.id + 1));
        std::iter::successors(first, |node| node.next())
    }

    /// The children that are neither tokens nor attributes.
    pub fn parts(self) -> impl Iterator<Item = Self> {
        self.children()
            .filter(|child| !child.is_token() && !child.is(ATTR))
    }

    fn first_part(self) -> Option<Self> {
        self.parts().next()
    }

    pub fn child(self, kind: SyntaxKind) -> Option<Self> {
        self.children().find(|child| child.is(kind))
    }

    pub fn has(self, kind: SyntaxKind) -> bool {
        self.child(kind).is_some()
    }

    /// The node that follows a token such as `=` or `:`.
    pub fn after(self, token: SyntaxKind) -> Option<Self> {
        self.child(token)?.next()
    }

    /// In source order, starting with the node itself.
    pub fn descendants(self) -> impl DoubleEndedIterator<Item = Self> {
        (self.id..self.entry().after).map(move |id| self.source.node(id))
    }

    /// The name that an item declares, or that a field access, method call or segment uses.
    pub fn name(self) -> Option<&'a str> {
        self.children()
            .find(|child| matches!(child.kind(), NAME | NAME_REF))
            .map(Self::text)
    }

    /// The names of a path, or of the path that this node holds, without generic arguments.
    pub fn segments(self) -> Vec<&'a str> {
        let path = self.only(PATH).or_else(|| self.child(PATH));
        let mut names: Vec<_> = std::iter::successors(path, |path| path.child(PATH))
            .map(|path| path.child(PATH_SEGMENT).and_then(Self::name).unwrap_or("_"))
            .collect();
        names.reverse();
        names
    }

    pub fn last_segment(self) -> Option<Self> {
        let path = self.only(PATH).or_else(|| self.child(PATH))?;
        path.child(PATH_SEGMENT)
    }

    /// The last name of a path, or of the path that this node holds.
    pub fn last_name(self) -> Option<&'a str> {
        self.last_segment()?.name()
    }

    /// The types between the angle brackets of a path segment or method call.
    pub fn type_arguments(self) -> impl Iterator<Item = Self> {
        let list = self.child(GENERIC_ARG_LIST).into_iter();
        list.flat_map(Self::parts)
            .filter_map(|argument| argument.only(TYPE_ARG)?.first_part())
    }

    /// The text without comments, as it would stand on one line.
    pub fn one_line(self) -> String {
        let mut line = String::new();
        let mut last: Option<Self> = None;
        for token in self.descendants().filter(|node| node.is_token()) {
            if let Some(last) = last {
                let gap = &self.source.text[last.end()..token.start()];
                let closes = matches!(token.kind(), R_PAREN | R_BRACK | R_CURLY);
                if closes && last.is(COMMA) && gap.contains('\n') {
                    line.pop();
                }
                let joined = matches!(token.kind(), DOT | R_PAREN | R_BRACK | QUESTION)
                    || matches!(last.kind(), L_PAREN | L_BRACK);
                if !gap.is_empty() && !joined {
                    line.push(' ');
                }
            }
            line.push_str(token.text());
            last = Some(token);
        }
        line
    }

    /// Whether it has a literal that spans lines, and so cannot be indented anew.
    pub fn has_long_string(self) -> bool {
        self.descendants()
            .any(|node| node.is_token() && node.text().contains('\n'))
    }

    /// Whether a comment stands between any two of its tokens.
    pub fn has_comment(self) -> bool {
        let mut end = self.start();
        self.descendants()
            .filter(|node| node.is_token())
            .any(|token| {
                let gap = &self.source.text[end..token.start()];
                end = token.end();
                gap.contains('/')
            })
    }
}
