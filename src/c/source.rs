//! The text of one C file.

use super::directives::{self, Directive};
use super::index::bytes::{comment_end, find_word, skip_blanks};
use crate::model::{LineIndex, Location};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

#[derive(Default)]
pub struct Source {
    pub path: String,
    /// The file's bytes, with `?` for each one that is not UTF-8, so that offsets agree.
    pub text: String,
    /// Only where they differ from `text`.
    raw: Option<Vec<u8>>,
    lines: OnceLock<LineIndex>,
    directives: OnceLock<Vec<Directive>>,
    pastes: OnceLock<Vec<usize>>,
    aliased: OnceLock<Vec<String>>,
    changed_macros: Mutex<FxHashMap<String, bool>>,
}

impl Source {
    pub fn new(path: &str, bytes: Vec<u8>) -> Self {
        let (text, raw) = match String::from_utf8(bytes) {
            Ok(text) => (text, None),
            Err(error) => {
                let raw = error.into_bytes();
                let mut text = String::with_capacity(raw.len());
                for chunk in raw.utf8_chunks() {
                    text.push_str(chunk.valid());
                    text.extend(chunk.invalid().iter().map(|_| '?'));
                }
                (text, Some(raw))
            }
        };
        Self {
            path: path.to_owned(),
            text,
            raw,
            ..Self::default()
        }
    }

    pub fn bytes(&self) -> &[u8] {
        self.raw.as_deref().unwrap_or(self.text.as_bytes())
    }

    /// Whether the file defines or undefines a macro, so that two tests of it may differ.
    pub fn changes_macro(&self, name: &str) -> bool {
        let is_changed = |at: usize| {
            let before = self.bytes()[..at].trim_ascii_end();
            before.ends_with(b"define") || before.ends_with(b"undef")
        };
        let mut known = self
            .changed_macros
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        *known
            .entry(name.to_owned())
            .or_insert_with(|| find_word(self.bytes(), name).any(is_changed))
    }

    /// Whether the file gives a function a second name, with `alias("f")` or `__alias(f)`.
    pub fn has_alias_of(&self, function: &str) -> bool {
        let target = |end: usize| {
            let argument = self.text.get(end..)?.trim_start().strip_prefix('(')?;
            let mut words = argument
                .trim_start_matches([' ', '"'])
                .split(|it: char| !it.is_alphanumeric() && it != '_');
            words.next().map(str::to_owned)
        };
        let aliased = self.aliased.get_or_init(|| {
            let ends =
                |word: &'static str| find_word(self.bytes(), word).map(move |at| at + word.len());
            let all = ["alias", "__alias", "__alias__"].into_iter().flat_map(ends);
            all.filter_map(target).collect()
        });
        aliased.iter().any(|it| it == function)
    }

    pub fn locate(&self, span: Range<usize>) -> Location {
        self.lines
            .get_or_init(|| LineIndex::new(self.bytes()))
            .locate(&self.path, self.bytes(), span)
    }

    /// Where the text has `##`.
    pub fn pastes(&self) -> &[usize] {
        (self.pastes).get_or_init(|| memchr::memmem::find_iter(self.bytes(), b"##").collect())
    }

    pub fn directives(&self) -> &[Directive] {
        self.directives.get_or_init(|| directives::scan(&self.text))
    }

    pub fn directives_before(&self, offset: usize) -> &[Directive] {
        let all = self.directives();
        &all[..all.partition_point(|directive| directive.start < offset)]
    }

    /// The starts of the `#if`, `#elif` and `#else` lines whose arms hold `offset`, outermost first.
    pub fn arms_at(&self, offset: usize) -> &[usize] {
        self.directives_before(offset)
            .last()
            .map_or(&[], |directive| &directive.arms)
    }

    /// The same, without an include guard: an `#ifndef` whose next line defines its name.
    pub fn unguarded_arms_at(&self, offset: usize) -> &[usize] {
        let arms = self.arms_at(offset);
        let is_guard = |&arm: &usize| {
            let all = self.directives();
            let first = all.partition_point(|directive| directive.start < arm);
            let name = |it: &Directive| it.argument(&self.text).split_whitespace().next();
            matches!(&all[first..], [test, define, ..]
                if define.keyword(&self.text) == "define" && name(test) == name(define))
        };
        &arms[usize::from(arms.first().is_some_and(is_guard))..]
    }

    /// Whether a definition is under an `#if`, so that a build may have another. Even the first
    /// `#ifndef` of a file may only give a default.
    pub fn is_conditional(&self, offset: usize) -> bool {
        let is_default = self
            .directives_before(offset)
            .last()
            .is_some_and(|it| offset < it.end);
        is_default || !self.unguarded_arms_at(offset).is_empty()
    }

    /// The text of the other arms of each `#if` around `offset`.
    pub fn other_arms(&self, offset: usize) -> Vec<&str> {
        let ranges = self.other_arm_ranges(offset).into_iter();
        ranges.map(|range| &self.text[range]).collect()
    }

    pub fn is_in_other_arm(&self, word: &str, offset: usize) -> bool {
        let has_word = |arm: &&str| find_word(arm.as_bytes(), word).next().is_some();
        self.other_arms(offset).iter().any(has_word)
    }

    /// For each `#if` around `offset`: the arms before its own, and those after.
    pub fn other_arm_ranges(&self, offset: usize) -> Vec<Range<usize>> {
        let from = |arm: usize| {
            &self.directives()[self.directives().partition_point(|it| it.start < arm)..]
        };
        let previous = |arm: usize| from(arm)[0].previous_arm;
        let next = |arm: usize| {
            Some(
                from(arm)
                    .iter()
                    .find(|it| it.previous_arm == Some(arm))?
                    .start,
            )
        };
        let mut found = Vec::new();
        for &arm in self.arms_at(offset) {
            let first = std::iter::successors(Some(arm), |&it| previous(it)).last();
            let later: Vec<usize> = std::iter::successors(next(arm), |&it| next(it)).collect();
            found.push(first.unwrap_or(arm)..arm);
            found.extend(later.first().zip(later.last()).map(|(&a, &b)| a..b));
        }
        found
    }

    pub fn line_start(&self, offset: usize) -> usize {
        memchr::memrchr(b'\n', &self.bytes()[..offset]).map_or(0, |at| at + 1)
    }

    /// Before the line end, be it LF or CRLF.
    pub fn line_end(&self, offset: usize) -> usize {
        let bytes = self.bytes();
        let end = memchr::memchr(b'\n', &bytes[offset..]).map_or(bytes.len(), |at| offset + at);
        if end > offset && bytes[end - 1] == b'\r' {
            end - 1
        } else {
            end
        }
    }

    /// Where a line can be added after `offset`: past the comments there, unless code follows them.
    pub fn end_after_comments(&self, offset: usize) -> Option<usize> {
        let mut at = offset;
        loop {
            let next = skip_blanks(self.bytes(), at);
            if next >= self.line_end(at) {
                return Some(self.line_end(at));
            }
            let end = comment_end(self.bytes(), next)?;
            at = end - usize::from(self.bytes()[end - 1] == b'\r');
        }
    }

    pub fn next_line(&self, offset: usize) -> usize {
        memchr::memchr(b'\n', &self.bytes()[offset..]).map_or(self.text.len(), |at| offset + at + 1)
    }

    /// The line end that a line added next to `offset` should have.
    pub fn newline(&self, offset: usize) -> &'static str {
        let through = &self.bytes()[..self.next_line(offset)];
        let last = memchr::memrchr(b'\n', through).unwrap_or(0);
        if through[..last].ends_with(b"\r") {
            "\r\n"
        } else {
            "\n"
        }
    }

    /// The white space that opens the line around `offset`.
    pub fn indent(&self, offset: usize) -> &str {
        let start = self.line_start(offset);
        &self.text[start..super::index::bytes::skip_blanks(self.bytes(), start)]
    }

    pub fn starts_line(&self, offset: usize) -> bool {
        let before = self.bytes()[..offset]
            .iter()
            .rev()
            .find(|byte| !matches!(byte, b' ' | b'\t'));
        before.is_none_or(|&byte| byte == b'\n')
    }
}
