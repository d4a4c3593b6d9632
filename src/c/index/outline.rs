//! Cuts a file into top-level items and guesses the names that each defines, without parsing.
//!
//! A guess too many costs only time: the parser confirms a name when it is looked up.

use super::bytes::{
    BLOCK, comment_end, directive_end, directive_or_prose_end, is_word_byte, literal_end,
    opens_struct, skip_blanks, structure_mask, word_end,
};
use super::macro_bodies::{end_of_number_line, sole_word};
use super::words::WordHash;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Namespace {
    /// After `struct` or `union`.
    Tag,
    Typedef,
    /// Variables and function prototypes.
    Declared,
    Function,
    Macro,
    /// The first argument of one of [`CLASS_MACROS`].
    Class,
    /// The word that is the whole body of a macro with no parameters.
    Renamed,
}

/// They define what `guard()`, `CLASS()` and `__free()` run.
pub const CLASS_MACROS: [&str; 4] = [
    "DEFINE_CLASS",
    "DEFINE_FREE",
    "DEFINE_GUARD",
    "DEFINE_LOCK_GUARD_1",
];

impl Namespace {
    pub fn key(self, name: WordHash) -> u32 {
        self.key_of_short(name.short())
    }

    pub fn key_of_short(self, name: u32) -> u32 {
        name & !7 | self as u32
    }

    pub fn has(self, key: u32) -> bool {
        key == self.key_of_short(key)
    }

    /// Whether a key is that of something which a macro defines, and not an item.
    pub fn is_of_macro(key: u32) -> bool {
        Self::Macro.has(key) || Self::Renamed.has(key)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Reused from file to file.
#[derive(Default)]
pub struct Outline {
    /// Functions and declarations, in order.
    pub items: Vec<Span>,
    /// `#define`s other than plain numbers, in order. One may lie inside an item.
    pub macros: Vec<Span>,
    /// A [`Namespace::key`], and the index of what defines it: in `macros` for a macro, else in `items`.
    pub names: Vec<(u32, u32)>,
    /// What stands between the quotes or angle brackets.
    pub includes: Vec<Range<usize>>,
    /// Items and macros, merged where they nearly touch.
    pub code: Vec<Range<usize>>,
}

impl Outline {
    pub fn scan(&mut self, text: &[u8]) {
        self.items.clear();
        self.macros.clear();
        self.names.clear();
        self.includes.clear();
        self.code.clear();
        Scanner {
            text,
            outline: self,
            item: Item::default(),
            named: Vec::new(),
            unbalanced: false,
        }
        .run();
    }

    /// For the item or macro that is about to be added.
    fn add_name(&mut self, namespace: Namespace, name: WordHash) {
        let key = namespace.key(name);
        let index = match Namespace::is_of_macro(key) {
            true => self.macros.len(),
            false => self.items.len(),
        };
        self.names.push((key, index as u32));
    }

    fn add_code(&mut self, range: Range<usize>) {
        while self.code.pop_if(|last| last.start >= range.start).is_some() {}
        match self.code.last_mut() {
            Some(last) if range.start <= last.end + 4 => last.end = range.end,
            _ => self.code.push(range),
        }
    }
}

/// What has been seen of the current item.
#[derive(Default)]
struct Item {
    start: Option<usize>,
    parens: usize,
    word: Range<usize>,
    previous_word: Range<usize>,
    /// The last token was `word`.
    after_word: bool,
    has_parameters: bool,
    in_initializer: bool,
    is_typedef: bool,
    is_per_cpu: bool,
    /// Just after a `)`: where that ends, if the item so far is one call of a macro in capitals.
    call_end: Option<usize>,
    /// 1 just after `struct`, `union` or `enum`; 2 just after the tag.
    tag_state: u8,
}

enum Conditional {
    Open,
    Alternative,
    Close,
}

struct Scanner<'a> {
    text: &'a [u8],
    outline: &'a mut Outline,
    item: Item,
    named: Vec<Range<usize>>,
    /// A body ran to the end of the file; from here on, a brace in the first column closes one.
    unbalanced: bool,
}

impl Scanner<'_> {
    fn run(&mut self) {
        let text = self.text;
        let mut at = if text.starts_with(b"\xef\xbb\xbf") {
            3
        } else {
            0
        };
        while let Some(&byte) = text.get(at) {
            if byte <= b' ' {
                at += 1;
            } else if byte == b'#' {
                at = self.directive(at).0;
            } else if byte == b'/'
                && let Some(end) = comment_end(text, at)
            {
                at = end;
            } else {
                self.item.start.get_or_insert(at);
                at = if is_word_byte(byte) {
                    self.word(at)
                } else {
                    self.punctuation(at)
                };
            }
        }
        self.finish(text.len(), Namespace::Declared);
    }

    fn word(&mut self, at: usize) -> usize {
        let end = word_end(self.text, at);
        // `DEFINE_FREE(..)` and its like need no `;`, and are no part of what follows.
        if let Some(close) = self.item.call_end.take()
            && &self.text[at..end] == b"static"
        {
            self.finish(close, Namespace::Declared);
            self.item.start = Some(at);
        }
        let item = &mut self.item;
        if item.parens == 0 {
            item.tag_state = match &self.text[at..end] {
                b"struct" | b"union" | b"enum" => 1,
                b"typedef" => {
                    item.is_typedef = true;
                    0
                }
                // Attributes may stand on either side of the tag.
                [b'_', b'_', ..] if item.tag_state != 0 => item.tag_state,
                _ if item.tag_state == 1 => 2,
                _ => 0,
            };
        } else if item.parens == 1 && matches!(self.text[..at], [.., b'(', b'*']) {
            self.named.push(at..end);
        }
        item.previous_word = std::mem::replace(&mut item.word, at..end);
        item.after_word = true;
        end
    }

    fn punctuation(&mut self, at: usize) -> usize {
        let after_word = std::mem::take(&mut self.item.after_word);
        let outermost = self.item.parens == 0;
        self.item.call_end = None;
        let ends_declarator = outermost && after_word && !self.item.in_initializer;
        match self.text[at] {
            b'"' | b'\'' => return literal_end(self.text, at),
            b'{' => return self.braces(at),
            b'(' => {
                if ends_declarator {
                    self.parameters(at);
                }
                self.item.parens += 1;
            }
            b')' => {
                self.item.parens = self.item.parens.saturating_sub(1);
                if self.item.parens == 0 && std::mem::take(&mut self.item.is_per_cpu) {
                    self.named.push(self.item.word.clone());
                }
                let is_call = |start: usize| {
                    self.text[start].is_ascii_uppercase()
                        && self.text[word_end(self.text, start)] == b'('
                };
                let is_whole = self.item.parens == 0 && self.item.start.is_some_and(is_call);
                self.item.call_end = is_whole.then_some(at + 1);
            }
            b'*' if outermost => self.item.tag_state = 0,
            byte @ (b'=' | b'[' | b',' | b';') if outermost => {
                if ends_declarator && self.item.tag_state != 2 {
                    self.name_last_word();
                }
                match byte {
                    b'=' => self.item.in_initializer = true,
                    b',' => self.item.in_initializer = false,
                    b';' => self.finish(at + 1, Namespace::Declared),
                    _ => {}
                }
            }
            b'}' if outermost => self.finish(at + 1, Namespace::Declared),
            _ => {}
        }
        at + 1
    }

    fn parameters(&mut self, open: usize) {
        let word = &self.text[self.item.word.clone()];
        self.item.is_per_cpu = word
            .get(6..)
            .is_some_and(|rest| rest.starts_with(b"_PER_CPU") || rest.starts_with(b"E_PER_CPU"));
        if word.starts_with(b"DEFINE_") && CLASS_MACROS.iter().any(|it| it.as_bytes() == word) {
            let past_space = |at: usize| self.text.len() - self.text[at..].trim_ascii_start().len();
            let mut start = past_space(open + 1);
            while let Some(end) = comment_end(self.text, start) {
                start = past_space(end);
            }
            let name = WordHash::at(self.text, start..word_end(self.text, start));
            self.outline.add_name(Namespace::Class, name);
        }
        // `struct __aligned(8) {` defines a type, and `struct pair __make(int key) {` a function.
        let may_be_attribute = self.item.tag_state != 0 && word.starts_with(b"__");
        if !may_be_attribute || starts_parameter_list(&self.text[open + 1..]) {
            self.item.has_parameters = true;
            self.item.tag_state = 0;
        }
        // With no type before it, this is a macro call such as EXPORT_SYMBOL().
        if !self.item.previous_word.is_empty() {
            self.name_last_word();
        }
    }

    fn name_last_word(&mut self) {
        let (last, previous) = (self.item.word.clone(), self.item.previous_word.clone());
        let may_be_attribute = self.text[last.clone()].starts_with(b"__");
        // A lookup of one of these would parse thousands of functions.
        let is_name = |word: &Range<usize>| {
            !matches!(&self.text[word.clone()], b"" | b"void" | b"int" | b"bool")
        };
        let words = std::iter::once(last).chain(may_be_attribute.then_some(previous));
        self.named.extend(words.filter(is_name));
    }

    fn braces(&mut self, at: usize) -> usize {
        let item = &self.item;
        if &self.text[item.word.clone()] == b"extern" {
            self.item = Item::default();
            return at + 1;
        }
        if item.has_parameters && opens_struct(&self.text[item.previous_word.clone()]) {
            let tag = WordHash::at(self.text, item.word.clone());
            self.outline.add_name(Namespace::Tag, tag);
        }
        let is_function =
            item.parens == 0 && item.has_parameters && !item.in_initializer && item.tag_state == 0;
        let defines_types = !is_function && !item.in_initializer;
        let end = self.body_end(at, defines_types);
        self.item.tag_state = 0;
        if is_function {
            self.finish(end, Namespace::Function);
        }
        end
    }

    fn body_end(&mut self, open: usize, defines_types: bool) -> usize {
        let counts = (
            self.outline.macros.len(),
            self.outline.names.len(),
            self.outline.includes.len(),
        );
        if let Some(end) = self.match_braces(open, defines_types) {
            return end;
        }
        if std::mem::replace(&mut self.unbalanced, true) {
            return self.text.len();
        }
        self.outline.macros.truncate(counts.0);
        self.outline.names.truncate(counts.1);
        self.outline.includes.truncate(counts.2);
        self.body_end(open, defines_types)
    }

    fn match_braces(&mut self, open: usize, defines_types: bool) -> Option<usize> {
        let text = self.text;
        let mut depth = 0_usize;
        // The depth at each open `#if`: every arm starts from it.
        let mut arms: Vec<usize> = Vec::new();
        let mut block = open;
        while block < text.len() {
            let mut pending = structure_mask(text, block);
            let mut resume = block + BLOCK;
            while pending != 0 {
                let at = block + pending.trailing_zeros() as usize;
                let mut next = at + 1;
                match text[at] {
                    b'{' => {
                        depth += 1;
                        if defines_types {
                            self.name_tag_before(at);
                        }
                    }
                    b'}' if depth <= 1 || (self.unbalanced && text[at - 1] == b'\n') => {
                        return Some(next);
                    }
                    b'}' => depth -= 1,
                    b'/' => next = comment_end(text, at).unwrap_or(next),
                    b'#' => {
                        let conditional;
                        (next, conditional) = self.directive(at);
                        match conditional {
                            Some(Conditional::Open) => arms.push(depth),
                            Some(Conditional::Alternative) => {
                                depth = arms.last().copied().unwrap_or(0)
                            }
                            Some(Conditional::Close) => drop(arms.pop()),
                            None => {}
                        }
                    }
                    _ => next = literal_end(text, at),
                }
                if next >= block + BLOCK {
                    resume = next;
                    break;
                }
                pending &= u64::MAX << (next - block);
            }
            block = resume;
        }
        None
    }

    /// Names the tag of `struct tag {`, looking back past attributes and comments.
    fn name_tag_before(&mut self, brace: usize) {
        let from = brace.saturating_sub(512).max(self.item.start.unwrap_or(0));
        let (mut end, mut words) = (brace, smallvec::SmallVec::<[Range<usize>; 8]>::new());
        while end > from
            && words.len() < 8
            && !matches!(self.text[end - 1], b';' | b'{' | b'}' | b'=')
        {
            let before = &self.text[from..end];
            if before.ends_with(b"*/") {
                end = memchr::memmem::rfind(before, b"/*").map_or(from, |found| from + found);
                continue;
            }
            let length = before
                .iter()
                .rev()
                .take_while(|&&byte| is_word_byte(byte))
                .count();
            if matches!(&self.text[end - length..end], b"struct" | b"union") {
                for word in words {
                    (self.outline).add_name(Namespace::Tag, WordHash::at(self.text, word));
                }
                return;
            }
            if length > 0 {
                words.push(end - length..end);
            }
            end -= length.max(1);
        }
    }

    /// Returns the directive's end.
    fn directive(&mut self, hash: usize) -> (usize, Option<Conditional>) {
        let text = self.text;
        let start = skip_blanks(text, hash + 1);
        let conditional = match &text[start..] {
            [b'd', b'e', b'f', b'i', b'n', b'e', ..] => {
                return (self.define(hash, start + 6), None);
            }
            [b'i', b'n', b'c', b'l', b'u', b'd', b'e', ..] => {
                self.include(word_end(text, start));
                None
            }
            [b'i', b'f', ..] => {
                return (directive_or_prose_end(text, hash), Some(Conditional::Open));
            }
            [b'e', b'l', ..] => Some(Conditional::Alternative),
            [b'e', b'n', ..] => Some(Conditional::Close),
            _ => None,
        };
        (directive_end(text, start), conditional)
    }

    fn include(&mut self, after_keyword: usize) {
        let text = self.text;
        let mut open = skip_blanks(text, after_keyword);
        while let Some(end) = comment_end(text, open) {
            open = skip_blanks(text, end);
        }
        if matches!(text.get(open), Some(b'"' | b'<'))
            && let Some(length) = memchr::memchr3(b'"', b'>', b'\n', &text[open + 1..])
        {
            self.outline.includes.push(open + 1..open + 1 + length);
        }
    }

    fn define(&mut self, hash: usize, after_keyword: usize) -> usize {
        let text = self.text;
        let name_start = skip_blanks(text, after_keyword);
        let name = name_start..word_end(text, name_start);
        // Register headers hold millions of `#define NAME 0x12`, so these are kept out of the index.
        if let Some(end) = end_of_number_line(text, name.end) {
            return end;
        }
        let end = directive_end(text, name.end);
        // An item's range must cover the macros that were met while it was open.
        self.item.call_end = self.item.call_end.and(Some(end));
        if name.end < end {
            if let Some(word) = sole_word(&text[..end], name.end) {
                (self.outline).add_name(Namespace::Renamed, WordHash::at(text, word));
            }
            (self.outline).add_name(Namespace::Macro, WordHash::at(text, name));
            self.outline.macros.push(Span {
                start: hash as u32,
                end: end as u32,
            });
            self.outline.add_code(hash..end);
        }
        end
    }

    fn finish(&mut self, end: usize, namespace: Namespace) {
        let item = std::mem::take(&mut self.item);
        let Some(start) = item.start else { return };
        let namespace = if item.is_typedef {
            Namespace::Typedef
        } else {
            namespace
        };
        for word in self.named.drain(..) {
            (self.outline).add_name(namespace, WordHash::at(self.text, word));
        }
        self.outline.items.push(Span {
            start: start as u32,
            end: end as u32,
        });
        self.outline.add_code(start..end);
    }
}

/// Whether the text after a `(` opens with a declaration, or is `)` or `void)`.
fn starts_parameter_list(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let (word, rest) = text.split_at(word_end(text, 0));
    match (word, rest.trim_ascii_start()) {
        (b"" | b"void", [b')', ..]) => true,
        ([first, ..], &[next, ..]) => {
            !first.is_ascii_digit() && (is_word_byte(next) || next == b'*')
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::Outline;

    #[test]
    fn a_macro_between_an_unended_call_and_a_function_is_searched() {
        let text =
            "DEFINE_FREE(drop, void *, put(_T))\n#define GET(o) get(o)\nstatic void f(void) {}\n";
        let mut outline = Outline::default();
        outline.scan(text.as_bytes());
        let in_macro = text.find("get(o)").unwrap();
        assert!(outline.code.iter().any(|it| it.contains(&in_macro)));
        assert_eq!(outline.items.len(), 2);
    }
}
