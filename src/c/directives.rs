//! A file's preprocessor lines, and the `#if` arms that are open after each.

use super::condition::Condition;
use super::index::bytes::{
    comment_end, directive_end, directive_or_prose_end, literal_end, skip_blanks,
};
use smallvec::SmallVec;
use std::ops::Range;
use std::sync::OnceLock;

/// Arms nest this deep at most; deeper ones are taken as part of the one around them.
const DEEPEST: usize = 64;

pub struct Directive {
    pub start: usize,
    pub end: usize,
    keyword: Range<usize>,
    /// The starts of the `#if`, `#elif` and `#else` lines whose arms are open after this line.
    pub arms: SmallVec<[usize; 4]>,
    /// For `#elif`, `#else` and `#endif`: the start of the line whose arm this one ends.
    pub previous_arm: Option<usize>,
    /// What this line asks, and when the code after it is compiled.
    pub test: OnceLock<Condition>,
    pub condition: OnceLock<Condition>,
}

impl Directive {
    pub fn keyword<'t>(&self, text: &'t str) -> &'t str {
        &text[self.keyword.clone()]
    }

    pub fn argument<'t>(&self, text: &'t str) -> &'t str {
        text[self.keyword.end..self.end].trim()
    }
}

/// The conditionals and includes, and the `#define` or `#pragma` that may make a guard.
pub fn scan(source: &str) -> Vec<Directive> {
    let text = source.as_bytes();
    let (mut found, mut arms, mut at) = (Vec::<Directive>::new(), Vec::new(), 0);
    while let Some(next) = text
        .get(at..)
        .and_then(|rest| memchr::memchr3(b'#', b'/', b'"', rest))
    {
        at += next;
        if text[at] != b'#' {
            at = if text[at] == b'"' {
                literal_end(text, at)
            } else {
                comment_end(text, at).unwrap_or(at + 1)
            };
            continue;
        }
        let (word, end) = (skip_blanks(text, at + 1), directive_end(text, at));
        let letters = text[word..end]
            .iter()
            .take_while(|byte| byte.is_ascii_alphabetic());
        let keyword = word..word + letters.count();
        let previous_arm = match &text[keyword.clone()] {
            [b'i', b'f', ..] => {
                arms.push(at);
                None
            }
            [b'e', b'l', ..] => arms.last_mut().map(|arm| std::mem::replace(arm, at)),
            b"endif" => arms.pop(),
            _ => None,
        };
        let follows_ifndef = found
            .last()
            .is_some_and(|last| last.keyword(source) == "ifndef");
        if &text[keyword.clone()] != b"define" || follows_ifndef {
            found.push(Directive {
                start: at,
                end,
                keyword,
                arms: arms.iter().copied().take(DEEPEST).collect(),
                previous_arm,
                test: OnceLock::new(),
                condition: OnceLock::new(),
            });
        }
        at = directive_or_prose_end(text, at);
    }
    found
}
