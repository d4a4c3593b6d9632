//! A file's text for the tests that look at the bytes around a word, which a comment inside a
//! statement would mislead.

use super::index::FileIndex;
use super::index::bytes::{comment_end, literal_end};
use std::borrow::Cow;

/// Each search reads the items that have its word, so a longer one is left as it is.
const LONGEST_ITEM: usize = 32 << 10;

pub struct Uncommented<'t> {
    text: Cow<'t, [u8]>,
    index: &'t FileIndex,
    last_item: Option<usize>,
}

impl<'t> Uncommented<'t> {
    pub fn new(text: &'t [u8], index: &'t FileIndex) -> Self {
        Self {
            text: text.into(),
            index,
            last_item: None,
        }
    }

    /// The whole text, with blanks for the comments inside the statements of the item at `offset`.
    pub fn around(&mut self, offset: usize) -> &[u8] {
        if let Some((item, span)) = self.index.item_at(offset)
            && self.last_item.replace(item) != Some(item)
            && span.range().len() <= LONGEST_ITEM
        {
            self.blank(span.range().start, span.range().end);
        }
        &self.text
    }

    fn blank(&mut self, mut at: usize, end: usize) {
        let next = |rest: &[u8]| memchr::memchr3(b'/', b'"', b'\'', rest);
        while let Some(start) = self.text.get(at..end).and_then(next).map(|it| at + it) {
            let comment = comment_end(&self.text, start);
            at = match self.text[start] {
                b'/' => comment.unwrap_or(start + 1),
                _ => literal_end(&self.text, start),
            };
            let before = self.text[..start].trim_ascii_end();
            let is_between = matches!(before, [.., b';' | b'{' | b'}'] | [.., b'*', b'/']);
            if comment.is_some() && !is_between {
                self.text.to_mut()[start..at].fill(b' ');
            }
        }
    }
}
