//! The places that start an analysis, each with a guess at the counter that it is about.

use super::bytes::{comment_end, is_word_byte, word_end};
use super::words::WordHash;
use crate::judge::suggests_references;
use aho_corasick::{AhoCorasick, Input, MatchKind};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::ops::Range;

/// Why the places of a word are recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MarkKind {
    /// The type of a counter.
    Type,
    /// Watched as the tag of such a type, and recorded as `Type` where it follows `struct`.
    Tag,
    /// Such a type, where a `typedef` or `#define` gives it another name.
    Alias,
    /// An operation that reference counts have and most tallies lack.
    TellingCall,
    OtherCall,
    Initializer,
    TypesafeFlag,
    /// An atomic operation of the compiler or of C11, which only user space has.
    Builtin,
}

/// The name that a call, an initializer or a declaration is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Word(u32),
    /// A pointer, which names no counter.
    Pointer,
    /// Only a parse can tell.
    Unclear,
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub offset: u32,
    pub kind: MarkKind,
    pub operand: Operand,
    /// It declares a name that suggests a reference count.
    pub is_hinted: bool,
    /// It belongs to the API of `refcount_t` or `struct kref`.
    pub is_converted: bool,
    /// This and the next are known once the mark is in an index.
    pub is_in_macro: bool,
    /// It may be about another name than its operand's, which is unclear or may be a macro.
    pub is_vague: bool,
}

/// The words whose every place is recorded.
pub struct Watchlist {
    kinds: FxHashMap<Box<[u8]>, MarkKind>,
    /// Finds a part that each of them has.
    stems: Option<AhoCorasick>,
}

impl Watchlist {
    pub fn new(words: impl IntoIterator<Item = (String, MarkKind)>) -> Self {
        // So few that the search runs on vectors.
        const SHARED: [&str; 9] = [
            "atomic",
            "ATOMIC",
            "local_",
            "local64_",
            "_BY_RCU",
            "refcount_",
            "LOCAL",
            "kref",
            "__sync_",
        ];
        let words: Vec<(String, MarkKind)> = words.into_iter().collect();
        let stems: BTreeSet<&str> = words
            .iter()
            .map(|(word, _)| {
                SHARED
                    .into_iter()
                    .find(|stem| word.contains(stem))
                    .unwrap_or(word)
            })
            .collect();
        let stems = AhoCorasick::builder()
            .match_kind(MatchKind::LeftmostFirst)
            .build(stems)
            .ok();
        Self {
            stems,
            kinds: words
                .into_iter()
                .map(|(word, kind)| (word.into_bytes().into(), kind))
                .collect(),
        }
    }

    /// The marks in some part of a text.
    pub fn marks<'a>(
        &'a self,
        text: &'a [u8],
        part: Range<usize>,
    ) -> impl Iterator<Item = Mark> + 'a {
        let mut last_end = 0;
        let hits = self
            .stems
            .iter()
            .flat_map(move |stems| stems.find_iter(Input::new(text).span(part.clone())));
        hits.filter_map(move |hit| {
            if hit.start() < last_end {
                return None;
            }
            let start = last_word(&text[..hit.end()]).0.len();
            last_end = word_end(text, hit.end());
            Mark::new(text, start, *self.kinds.get(&text[start..last_end])?)
        })
    }
}

/// A longer list of arguments is left to the parser.
const LONGEST_CALL: usize = 300;

impl Operand {
    pub fn key(word: &str) -> u32 {
        WordHash::of(word).short()
    }

    fn word(word: &[u8]) -> Self {
        Self::Word(WordHash::at(word, 0..word.len()).short())
    }
}

impl MarkKind {
    pub fn is_call(self) -> bool {
        matches!(self, Self::TellingCall | Self::OtherCall)
    }
}

impl Mark {
    /// The mark for a watched word at `offset`, unless what precedes it rules that out.
    pub fn new(text: &[u8], offset: usize, kind: MarkKind) -> Option<Self> {
        let (earlier, previous) = last_word(&text[..offset]);
        let is_on_one_line = !text[earlier.len()..offset].contains(&b'\n');
        let kind = match (kind, previous, last_word(earlier).1) {
            (MarkKind::Tag, b"struct", _) => MarkKind::Type,
            (MarkKind::Tag, ..) => return None,
            (MarkKind::Type, b"typedef", _) | (MarkKind::Type, b"volatile", b"typedef") => {
                MarkKind::Alias
            }
            (MarkKind::Type, _, b"define") if is_on_one_line => MarkKind::Alias,
            _ => kind,
        };
        let after = text[word_end(text, offset)..].trim_ascii_start();
        let operand = match kind {
            MarkKind::TellingCall | MarkKind::OtherCall => {
                argument(&after[..after.len().min(LONGEST_CALL)])
            }
            MarkKind::Initializer => initialized(&text[..offset]),
            MarkKind::Type => declared(after),
            _ => None,
        };
        let is_hinted = kind == MarkKind::Type
            && str::from_utf8(&after[..word_end(after, 0)]).is_ok_and(suggests_references);
        Some(Self {
            is_hinted,
            is_in_macro: false,
            is_vague: true,
            is_converted: [&b"refcount_"[..], b"__refcount_", b"kref_"]
                .iter()
                .any(|it| text[offset..].starts_with(it)),
            offset: offset as u32,
            kind,
            operand: operand.unwrap_or(Operand::Unclear),
        })
    }
}

/// The word that `text` ends in, and what is before it.
fn last_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii_end();
    text.split_at(
        text.len()
            - text
                .iter()
                .rev()
                .take_while(|&&byte| is_word_byte(byte))
                .count(),
    )
}

/// The last name in the one argument of the form `&a->b`.
fn argument(call: &[u8]) -> Option<Operand> {
    let (mut depth, mut start, mut found, mut all_plain) = (0, 1, None, true);
    call.first().filter(|&&byte| byte == b'(')?;
    for (at, &byte) in call.iter().enumerate() {
        match byte {
            b'/' => {
                return argument(
                    &[&call[..at], b" ", call.get(comment_end(call, at)?..)?].concat(),
                );
            }
            b'#' | b'"' | b'\'' | b'\\' => return None,
            b'(' => depth += 1,
            b',' | b')' if depth == 1 => {
                let argument = call[start..at].trim_ascii();
                all_plain &= !argument
                    .iter()
                    .any(|&byte| matches!(byte, b'&' | b'(' | b'>' | b'.' | b'A'..=b'Z'));
                if argument.starts_with(b"&") && found.replace(addressed(argument)?).is_some() {
                    return None;
                }
                if byte == b')' {
                    return found.or(all_plain.then_some(Operand::Pointer));
                }
                start = at + 1;
            }
            b')' => depth -= 1,
            _ => {}
        }
    }
    None
}

fn addressed(mut argument: &[u8]) -> Option<Operand> {
    while let Some(shorter) = argument.strip_suffix(b")") {
        argument = shorter;
    }
    if argument.ends_with(b"]") {
        argument = &argument[..memchr::memrchr(b'[', argument)?];
    }
    let (before, word) = last_word(argument);
    (matches!(before, [.., b'.' | b'>' | b'&']) && !word.is_empty()).then(|| Operand::word(word))
}

fn initialized(before: &[u8]) -> Option<Operand> {
    let (_, word) = last_word(before.trim_ascii_end().strip_suffix(b"=")?);
    (!word.is_empty() && !word.starts_with(b"__")).then(|| Operand::word(word))
}

fn declared(after: &[u8]) -> Option<Operand> {
    let (word, rest) = after.split_at(word_end(after, 0));
    match (word, rest.trim_ascii_start()) {
        ([], [b'*', pointer @ ..]) => {
            let pointer = pointer.trim_ascii_start();
            let (name, after) = pointer.split_at(word_end(pointer, 0));
            // A comma may start another declarator, unless this is a list of parameters.
            let end = after
                .iter()
                .take(LONGEST_CALL)
                .find(|byte| matches!(byte, b';' | b')' | b'(' | b'='));
            (!name.is_empty() && (!after.starts_with(b",") || end == Some(&b')')))
                .then_some(Operand::Pointer)
        }
        ([_, ..], [b';', ..]) => Some(Operand::word(word)),
        ([_, ..], tail)
            if tail
                .iter()
                .take(LONGEST_CALL)
                .find(|byte| matches!(byte, b';' | b',' | b'/'))
                == Some(&b';')
                && !word.starts_with(b"__")
                && word != b"const"
                && word != b"volatile" =>
        {
            Some(Operand::word(word))
        }
        _ => None,
    }
}
