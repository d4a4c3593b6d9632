//! A file's preprocessor lines, and the `#if` arms that hold at each place.

use super::index::bytes::{comment_end, directive_end, literal_end};
use super::source::Source;
use smallvec::SmallVec;
use std::ops::Range;

/// Arms nest this deep at most; deeper ones are taken as part of the one around them.
const DEEPEST: usize = 64;

pub struct Directive {
    pub start: usize,
    pub end: usize,
    keyword: Range<usize>,
    /// The starts of the `#if`, `#elif` and `#else` lines whose arms are open after this line.
    pub arms: SmallVec<[usize; 4]>,
}

impl Directive {
    pub fn keyword<'s>(&self, source: &'s Source) -> &'s str {
        &source.text[self.keyword.clone()]
    }

    pub fn argument<'s>(&self, source: &'s Source) -> &'s str {
        source.text[self.keyword.end..self.end].trim()
    }
}

/// The conditionals and includes, and the `#define` or `#pragma` that may make a guard.
fn scan(source: &Source) -> Vec<Directive> {
    let text = source.text.as_bytes();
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
        let (word, end) = (
            super::index::bytes::skip_blanks(text, at + 1),
            directive_end(text, at),
        );
        let keyword = word..word
            + text[word..end]
                .iter()
                .take_while(|byte| byte.is_ascii_alphabetic())
                .count();
        match &text[keyword.clone()] {
            [b'i', b'f', ..] => arms.push(at),
            [b'e', b'l', ..] => arms.last_mut().into_iter().for_each(|arm| *arm = at),
            b"endif" => drop(arms.pop()),
            _ => {}
        }
        let follows_ifndef = found
            .last()
            .is_some_and(|last| last.keyword(source) == "ifndef");
        if &text[keyword.clone()] != b"define" || follows_ifndef {
            found.push(Directive {
                start: at,
                end,
                keyword,
                arms: arms.iter().copied().take(DEEPEST).collect(),
            });
        }
        at = end;
    }
    found
}

impl Source {
    pub fn directives_before(&self, offset: usize) -> &[Directive] {
        let all = self.directives.get_or_init(|| scan(self));
        &all[..all.partition_point(|directive| directive.start < offset)]
    }

    pub fn arms_at(&self, offset: usize) -> &[usize] {
        self.directives_before(offset)
            .last()
            .map_or(&[], |directive| &directive.arms)
    }
}
