//! Which words a file holds: a Bloom filter, and the places of the words that start an analysis.

use super::bytes::{BLOCK, word_end, word_mask};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Bytes of code for each 64-bit cell of a filter. Linux gets about one false hit in a thousand.
const BYTES_PER_CELL: usize = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WordHash(pub u64);

#[inline(always)]
fn load(text: &[u8], at: usize) -> u64 {
    match text[at..].first_chunk() {
        Some(bytes) => u64::from_le_bytes(*bytes),
        None => text[at..]
            .iter()
            .rev()
            .fold(0, |value, &byte| value << 8 | u64::from(byte)),
    }
}

/// The first and the last eight bytes of a word that is not empty.
#[inline(always)]
fn ends(text: &[u8], start: usize, length: usize) -> (u64, u64) {
    let kept = length.min(8);
    let mask = u64::MAX >> (64 - 8 * kept);
    (
        load(text, start) & mask,
        load(text, start + length - kept) & mask,
    )
}

impl WordHash {
    pub fn of(word: &str) -> Self {
        Self::at(word.as_bytes(), 0..word.len())
    }

    #[inline(always)]
    pub fn at(text: &[u8], word: Range<usize>) -> Self {
        if word.is_empty() {
            return Self(0);
        }
        Self::mix(ends(text, word.start, word.len()), word.len())
    }

    #[inline(always)]
    fn mix((head, tail): (u64, u64), length: usize) -> Self {
        let product = u128::from(head ^ 0x9e37_79b9_7f4a_7c15)
            * u128::from(tail.rotate_left(8).wrapping_add(length as u64) ^ 0xd1b5_4a32_d192_ed03);
        Self(product as u64 ^ (product >> 64) as u64)
    }

    #[inline(always)]
    fn cell_and_bits(self, cells: usize) -> (usize, u64) {
        const TWO_BITS: [u64; 1024] = {
            let mut table = [0; 1024];
            let mut index = 0;
            while index < table.len() {
                table[index] = 1 << (index % 32) | 1 << (index / 32);
                index += 1;
            }
            table
        };
        let low = self.0 as usize;
        let bits = TWO_BITS[low % 1024] | TWO_BITS[(low >> 10) % 1024] << 32;
        ((((self.0 >> 32) * cells as u64) >> 32) as usize, bits)
    }
}

/// The words whose every place is recorded, each with a tag.
pub struct Watchlist<Tag> {
    tags: FxHashMap<Box<[u8]>, Tag>,
    /// Turns away nearly every other word with one load.
    sieve: Box<[bool; 1 << 16]>,
}

impl<Tag: Copy> Watchlist<Tag> {
    pub fn new(words: impl IntoIterator<Item = (String, Tag)>) -> Self {
        let mut list = Self {
            tags: FxHashMap::default(),
            sieve: Box::new([false; 1 << 16]),
        };
        for (word, tag) in words {
            list.sieve[WordHash::of(&word).0 as u16 as usize] = true;
            list.tags.insert(word.into_bytes().into(), tag);
        }
        list
    }

    pub fn tag(&self, word: &[u8]) -> Option<Tag> {
        self.tags.get(word).copied()
    }
}

#[derive(Default)]
pub struct WordFilter {
    cells: Box<[u64]>,
}

impl WordFilter {
    /// Reads the words in `code`, and adds the places of watched ones to `marks`.
    pub fn new<Tag: Copy>(
        text: &[u8],
        code: &[Range<usize>],
        watched: &Watchlist<Tag>,
        marks: &mut Vec<(u32, Tag)>,
    ) -> Self {
        let size: usize = code.iter().map(Range::len).sum();
        let mut cells = vec![0; size / BYTES_PER_CELL + 8].into_boxed_slice();
        for range in code {
            each_word(text, range.clone(), |start, length| {
                let hash = WordHash::mix(ends(text, start, length), length);
                let (cell, bits) = hash.cell_and_bits(cells.len());
                cells[cell] |= bits;
                if watched.sieve[hash.0 as u16 as usize]
                    && let Some(tag) = watched.tag(&text[start..start + length])
                {
                    marks.push((start as u32, tag));
                }
            });
        }
        Self { cells }
    }

    #[inline]
    pub fn may_hold(&self, word: WordHash) -> bool {
        let (cell, bits) = word.cell_and_bits(self.cells.len());
        self.cells
            .get(cell)
            .is_some_and(|&cell| cell & bits == bits)
    }
}

/// Each word's hash and offset, sorted.
pub fn sorted_words(text: &[u8]) -> Vec<(WordHash, u32)> {
    let mut words = Vec::new();
    each_word(text, 0..text.len(), |start, length| {
        words.push((WordHash::at(text, start..start + length), start as u32))
    });
    words.sort_unstable();
    words
}

/// Visits the start and length of each word that starts in `range`.
#[inline(always)]
fn each_word(text: &[u8], range: Range<usize>, mut visit: impl FnMut(usize, usize)) {
    let mut at = range.start;
    while at < range.end {
        let in_word = word_mask(text, at);
        // A word that reaches the end of the block opens the next one.
        let unfinished = in_word.leading_ones() as usize;
        if unfinished == BLOCK {
            let end = word_end(text, at);
            visit(at, end - at);
            at = end;
            continue;
        }
        let whole = (BLOCK - unfinished).min(range.end - at);
        let mut starts = in_word & !(in_word << 1) & (u64::MAX >> (BLOCK - whole));
        let mut stops = !in_word & (in_word << 1);
        while starts != 0 {
            let (start, stop) = (starts.trailing_zeros(), stops.trailing_zeros());
            visit(at + start as usize, (stop - start) as usize);
            starts &= starts - 1;
            stops &= stops.wrapping_sub(1);
        }
        at += BLOCK - unfinished;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_whole_at_every_block_offset() {
        for length in [1, 7, 8, 9, 63, 64, 65, 200] {
            for padding in 0..130 {
                let text = format!("{}{}->x", " ".repeat(padding), "w".repeat(length));
                let mut found = Vec::new();
                each_word(text.as_bytes(), 0..text.len(), |start, length| {
                    found.push((start, length))
                });
                assert_eq!(found, [(padding, length), (padding + length + 2, 1)]);
            }
        }
    }
}
