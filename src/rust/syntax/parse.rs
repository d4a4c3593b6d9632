//! Runs the parser, on a file and again on each macro's arguments, and copies its trees.
//!
//! Parsed arguments become children of the macro's `TOKEN_TREE`, at their true offsets.
//! Tokens that parse in no way stay there as they are.

use super::{Entry, NONE, edition_2015, limits};
use crate::model::LineIndex;
use SyntaxKind::*;
use ra_ap_syntax::{Edition, NodeOrToken, SourceFile, SyntaxElement, SyntaxKind, SyntaxNode};
use std::ops::Range;

/// Macro arguments are parsed again at each level, so deeper ones stay tokens.
const DEEPEST_MACRO: usize = 10;

/// The parser frees its trees recursively, on a thread of its own with a small stack.
const DEEPEST_FREED: usize = 400;

const AS_STATEMENTS: (&str, &str) = ("fn f(){", "\n}");
const AS_ARGUMENTS: (&str, &str) = ("const _:_=f(", "\n);");

pub fn parse_file(text: &str, lines: &LineIndex) -> Result<Vec<Entry>, String> {
    // Same length, so offsets hold. The compiler makes these two changes before it lexes.
    let mut plain = text.replace("\r\n", "\n ");
    if plain.starts_with('\u{feff}') {
        plain.replace_range(..3, "   ");
    }
    limits::check(&plain, lines)?;
    let mut first_error = None;
    for edition in [Edition::Edition2021, Edition::Edition2015] {
        if edition == Edition::Edition2015 {
            plain = edition_2015::respelled(&plain);
        }
        match parse(&plain, edition) {
            Ok(root) => {
                let mut builder = Builder {
                    text: &plain,
                    edition,
                    entries: Vec::new(),
                    open: Vec::new(),
                    end: 0,
                    macro_depth: 0,
                    in_definition: false,
                };
                builder.copy(root.into(), 0);
                return Ok(builder.entries);
            }
            Err(error) => drop(first_error.get_or_insert(error)),
        }
    }
    let (offset, message) = first_error.unwrap_or_default();
    let line = lines.line(offset);
    Err(format!("line {line}: does not parse as Rust: {message}"))
}

fn parse(text: &str, edition: Edition) -> Result<SyntaxNode, (usize, String)> {
    let parsed = SourceFile::parse(text, edition);
    let root = parsed.syntax_node();
    if text.len() > DEEPEST_FREED && is_deep(&root) {
        std::mem::forget(root.clone());
    }
    match parsed.errors().first() {
        None => Ok(root),
        Some(error) => Err((error.range().start().into(), error.to_string())),
    }
}

fn is_deep(root: &SyntaxNode) -> bool {
    let green = root.green();
    let mut open = vec![green.children()];
    while let Some(children) = open.last_mut() {
        match children.next() {
            Some(NodeOrToken::Node(node)) => open.push(node.children()),
            Some(NodeOrToken::Token(_)) => {}
            None => drop(open.pop()),
        }
        if open.len() > DEEPEST_FREED {
            return true;
        }
    }
    false
}

struct Builder<'a> {
    text: &'a str,
    edition: Edition,
    entries: Vec<Entry>,
    /// Each unfinished node, with its last child.
    open: Vec<(u32, u32)>,
    /// Where the last token ended.
    end: u32,
    macro_depth: usize,
    in_definition: bool,
}

fn span(element: &SyntaxElement, shift: isize) -> Range<usize> {
    let at = |size| usize::from(size).wrapping_add_signed(shift);
    at(element.text_range().start())..at(element.text_range().end())
}

fn significant(node: &SyntaxNode) -> impl Iterator<Item = SyntaxElement> + use<> {
    node.children_with_tokens()
        .filter(|child| !child.kind().is_trivia())
}

impl Builder<'_> {
    /// `shift` turns an offset of the element's tree into one of the file.
    fn copy(&mut self, element: SyntaxElement, shift: isize) {
        let id = self.entries.len() as u32;
        let (parent, previous) = match self.open.last_mut() {
            Some((parent, last)) => (*parent, std::mem::replace(last, id)),
            None => (NONE, NONE),
        };
        self.entries.push(Entry {
            kind: element.kind(),
            start: self.end,
            end: self.end,
            parent,
            previous,
            after: id + 1,
        });
        let start = match &element {
            NodeOrToken::Token(_) => {
                let range = span(&element, shift);
                self.end = range.end as u32;
                range.start as u32
            }
            NodeOrToken::Node(node) => {
                self.open.push((id, NONE));
                self.copy_children(node, shift);
                self.open.pop();
                let first = self.entries.get(id as usize + 1);
                first.map_or(self.end, |first| first.start)
            }
        };
        let after = self.entries.len() as u32;
        let entry = &mut self.entries[id as usize];
        (entry.start, entry.end, entry.after) = (start, self.end, after);
    }

    fn copy_children(&mut self, node: &SyntaxNode, shift: isize) {
        let owner = node.parent().map(|parent| parent.kind());
        let in_macro = matches!(owner, Some(MACRO_CALL | MACRO_RULES | TOKEN_TREE));
        if node.kind() != TOKEN_TREE || !in_macro || self.macro_depth >= DEEPEST_MACRO {
            return significant(node).for_each(|child| self.copy(child, shift));
        }
        let children: Vec<_> = significant(node).collect();
        let [open, inner @ .., close] = children.as_slice() else {
            return;
        };
        let was_in_definition = self.in_definition;
        self.in_definition |= owner == Some(MACRO_RULES);
        self.macro_depth += 1;
        self.copy(open.clone(), shift);
        let shapes = match open.kind() {
            L_CURLY => [AS_STATEMENTS, AS_ARGUMENTS],
            _ => [AS_ARGUMENTS, AS_STATEMENTS],
        };
        if owner == Some(MACRO_RULES) {
            self.copy_all(inner, shift);
        } else if !shapes.iter().any(|&shape| self.graft(inner, shift, shape)) {
            self.graft_pieces(inner, shift);
        }
        self.copy(close.clone(), shift);
        self.macro_depth -= 1;
        self.in_definition = was_in_definition;
    }

    fn copy_all(&mut self, tokens: &[SyntaxElement], shift: isize) {
        for token in tokens {
            self.copy(token.clone(), shift);
        }
    }

    /// For arguments of which only some are Rust, as in `matches!(a.b(), 1 | 2 if c)`.
    fn graft_pieces(&mut self, tokens: &[SyntaxElement], shift: isize) {
        let separates = |token: &SyntaxElement| matches!(token.kind(), COMMA | SEMICOLON);
        for piece in tokens.split_inclusive(separates) {
            let length = piece.len() - usize::from(piece.last().is_some_and(separates));
            let (body, separator) = piece.split_at(length);
            if length == tokens.len() || !self.graft(body, shift, AS_ARGUMENTS) {
                self.copy_all(body, shift);
            }
            self.copy_all(separator, shift);
        }
    }

    /// Copies `tokens` as parsed code, if they parse between `prefix` and `suffix`.
    fn graft(&mut self, tokens: &[SyntaxElement], shift: isize, shape: (&str, &str)) -> bool {
        let (Some(first), Some(last)) = (tokens.first(), tokens.last()) else {
            return true;
        };
        let range = span(first, shift).start..span(last, shift).end;
        let (prefix, suffix) = shape;
        let mut code = self.text[range.clone()].to_owned();
        if self.in_definition {
            code = code.replace('$', "_");
        }
        let attempt = |code: &str| parse(&format!("{prefix}{code}{suffix}"), self.edition).ok();
        let Some(root) = attempt(&code)
            .or_else(|| attempt(&without_pin_init(&code).or_else(|| without_sigils(&code))?))
        else {
            return false;
        };
        let is_list = |node: &SyntaxNode| matches!(node.kind(), STMT_LIST | ARG_LIST);
        let Some(list) = root.descendants().find(is_list) else {
            return false;
        };
        let children: Vec<_> = significant(&list).collect();
        let inner = children.get(1..children.len().saturating_sub(1));
        let shift = range.start as isize - prefix.len() as isize;
        self.copy_all(inner.unwrap_or_default(), shift);
        true
    }
}

/// `name = ?value, %other`, the fields of a `tracing` event, as borrows at the same offsets.
fn without_sigils(code: &str) -> Option<String> {
    let mut previous = ',';
    let plain = code.chars().map(|letter| {
        let is_sigil = matches!(letter, '?' | '%') && matches!(previous, ',' | '=');
        previous = if letter.is_whitespace() {
            previous
        } else {
            letter
        };
        if is_sigil { '&' } else { letter }
    });
    Some(plain.collect()).filter(|plain| plain != code)
}

/// `Foo { a <- b }? Error`, the kernel's initialiser, as a struct literal at the same offsets.
fn without_pin_init(code: &str) -> Option<String> {
    let end = code.rfind('}')? + 1;
    let literal = match code[end..].trim_start().starts_with('?') {
        true => &code[..end],
        false => code,
    };
    Some(literal.replace(" <- ", " :  ")).filter(|plain| plain != code)
}
