//! Which words a file holds, as a Bloom filter.

use super::bytes::{BLOCK, digit_mask, word_end, word_mask};
use super::includes::FileId;
use std::ops::Range;
use std::sync::Arc;

/// A word sets the bits of one of these, rotated, in one cell of a filter.
static PATTERNS: [u64; 1024] = {
    const BITS_PER_WORD: u32 = 6;
    let (mut patterns, mut index, mut random) = ([0_u64; 1024], 0, 1_u64);
    while index < patterns.len() {
        random = random.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        patterns[index] |= 1 << (random >> 58);
        index += (patterns[index].count_ones() == BITS_PER_WORD) as usize;
    }
    patterns
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WordHash(pub u64);

/// A block, with the eight bytes before and after it, so that loads at its edges need no checks.
type Window = [u8; BLOCK + 16];

#[inline(always)]
fn load(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(bytes) => u64::from_le_bytes(*bytes),
        None => bytes
            .iter()
            .rev()
            .fold(0, |value, &byte| value << 8 | u64::from(byte)),
    }
}

impl WordHash {
    pub fn of(word: &str) -> Self {
        Self::at(word.as_bytes(), 0..word.len())
    }

    #[inline(always)]
    pub fn at(text: &[u8], word: Range<usize>) -> Self {
        Self::mix(
            load(&text[word.start..]),
            load(&text[word.end.saturating_sub(8)..]),
            word.len(),
        )
    }

    pub fn short(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// From the eight bytes at a word's start and the eight before its end.
    #[inline(always)]
    fn mix(head: u64, tail: u64, length: usize) -> Self {
        const MASKS: [(u64, u64); BLOCK] = {
            let mut masks = [(u64::MAX, u64::MAX); BLOCK];
            let mut length = 0;
            while length < 8 {
                masks[length] = ((1 << (8 * length)) - 1, 0);
                length += 1;
            }
            masks
        };
        let (head_mask, tail_mask) = MASKS[length.min(BLOCK - 1)];
        let (head, tail) = (
            head & head_mask,
            (tail & tail_mask).wrapping_add(length as u64),
        );
        let product =
            u128::from(head ^ 0x9e37_79b9_7f4a_7c15) * u128::from(tail ^ 0xd1b5_4a32_d192_ed03);
        Self(product as u64 ^ (product >> 64) as u64)
    }

    #[inline(always)]
    fn cell_and_bits(self, cells: usize) -> (usize, u64) {
        let bits = PATTERNS[(self.0 >> 6) as usize % PATTERNS.len()].rotate_left(self.0 as u32);
        ((((self.0 >> 32) * cells as u64) >> 32) as usize, bits)
    }
}

/// One file's filter. Its cells may lie between those of its neighbours.
pub struct WordFilter {
    cells: Arc<[u64]>,
    first: u32,
    stride: u32,
    count: u32,
}

impl WordFilter {
    pub fn new(text: &[u8], code: &[Range<usize>]) -> Self {
        let size: usize = code.iter().map(Range::len).sum();
        // A longer text has fewer new words in each line. This gives a cell about three.
        let wanted = size / 300 + size.isqrt() + 4;
        // Few sizes, so that many filters share one.
        let step = 1 << (wanted.ilog2() - 2);
        let count = (wanted + step / 2) / step * step;
        let mut shared: Arc<[u64]> = std::iter::repeat_n(0, count).collect();
        let cells = Arc::make_mut(&mut shared);
        for range in code {
            each_word(
                text,
                range.clone(),
                #[inline(always)]
                |_, hash| {
                    let (cell, bits) = hash.cell_and_bits(count);
                    cells[cell] |= bits;
                },
            );
        }
        Self {
            cells: shared,
            first: 0,
            stride: 1,
            count: count as u32,
        }
    }

    #[inline]
    pub fn may_hold(&self, word: WordHash) -> bool {
        let (cell, bits) = word.cell_and_bits(self.count as usize);
        self.cells[self.first as usize + cell * self.stride as usize] & bits == bits
    }
}

/// Filters of one size, stored cell by cell. A search asks each file about the same word, and so
/// reads a few cache lines instead of one for each.
pub struct FilterBlock {
    cells: Arc<[u64]>,
    files: Vec<FileId>,
}

impl FilterBlock {
    /// Moves the filters' cells into blocks.
    pub fn interleave(mut filters: Vec<(FileId, &mut WordFilter)>) -> Vec<Self> {
        filters.sort_by_key(|(_, filter)| filter.count);
        filters
            .chunk_by_mut(|a, b| a.1.count == b.1.count)
            .map(Self::new)
            .collect()
    }

    fn new(alike: &mut [(FileId, &mut WordFilter)]) -> Self {
        let (stride, count) = (alike.len(), alike[0].1.count as usize);
        let mut cells: Arc<[u64]> = std::iter::repeat_n(0, stride * count).collect();
        let rows = Arc::make_mut(&mut cells);
        for (first, (_, filter)) in alike.iter().enumerate() {
            let column = rows[first..].iter_mut().step_by(stride);
            column
                .zip(&*filter.cells)
                .for_each(|(to, from)| *to = *from);
        }
        for (first, (_, filter)) in (0..).zip(&mut *alike) {
            (filter.cells, filter.first, filter.stride) =
                (Arc::clone(&cells), first, stride as u32);
        }
        Self {
            cells,
            files: alike.iter().map(|&(file, _)| file).collect(),
        }
    }

    pub fn add_holding(&self, word: WordHash, found: &mut Vec<FileId>) {
        let stride = self.files.len();
        let (cell, bits) = word.cell_and_bits(self.cells.len() / stride);
        let row = &self.cells[cell * stride..][..stride];
        let holds = |cell: &u64| cell & bits == bits;
        // Few files have a word, and a test of several at once has no branch.
        for (cells, files) in row.chunks(16).zip(self.files.chunks(16)) {
            if cells.iter().fold(false, |any, cell| any | holds(cell)) {
                let holders = cells.iter().zip(files).filter(|(cell, _)| holds(cell));
                found.extend(holders.map(|(_, &file)| file));
            }
        }
    }
}

/// Each word's hash and offset, sorted.
pub fn sorted_words(text: &[u8]) -> Vec<(WordHash, u32)> {
    let mut words = Vec::new();
    each_word(text, 0..text.len(), |start, hash| {
        words.push((hash, start as u32))
    });
    words.sort_unstable();
    words
}

fn padded_window(text: &[u8], at: usize) -> Window {
    std::array::from_fn(|index| {
        (at + index)
            .checked_sub(8)
            .and_then(|at| text.get(at).copied())
            .unwrap_or(0)
    })
}

/// Visits each word that starts in `range`, numbers aside.
#[inline(always)]
fn each_word(text: &[u8], range: Range<usize>, mut visit: impl FnMut(usize, WordHash)) {
    let mut at = range.start;
    while at < range.end {
        let padded;
        let window: &Window = match at
            .checked_sub(8)
            .and_then(|start| text[start..].first_chunk())
        {
            Some(window) => window,
            None => {
                padded = padded_window(text, at);
                &padded
            }
        };
        let in_word = word_mask(window, 8);
        // A word that reaches the end of the block opens the next one.
        let unfinished = in_word.leading_ones() as usize;
        if unfinished == BLOCK {
            let end = word_end(text, at);
            visit(at, WordHash::at(text, at..end));
            at = end;
            continue;
        }
        let whole = (BLOCK - unfinished).min(range.end - at);
        let mut starts =
            in_word & !(in_word << 1) & !digit_mask(window, 8) & (u64::MAX >> (BLOCK - whole));
        // The carry runs to the end of each word that has a start.
        let mut stops = in_word.wrapping_add(starts) & !in_word;
        while starts != 0 {
            let (start, stop) = (
                starts.trailing_zeros() as usize % BLOCK,
                stops.trailing_zeros() as usize % BLOCK,
            );
            visit(
                at + start,
                WordHash::mix(
                    load(&window[start + 8..]),
                    load(&window[stop..]),
                    stop.wrapping_sub(start) % BLOCK,
                ),
            );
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
    fn interleaved_filters_keep_their_own_words() {
        let texts: Vec<String> = (0..40)
            .map(|file| format!("word{file} ").repeat(file * 20 + 1))
            .collect();
        let mut filters: Vec<WordFilter> = (texts.iter())
            .map(|text| WordFilter::new(text.as_bytes(), std::slice::from_ref(&(0..text.len()))))
            .collect();
        let blocks = FilterBlock::interleave((0..).zip(&mut filters).collect());
        for (file, filter) in filters.iter().enumerate() {
            let held = (0..40).filter(|word| filter.may_hold(WordHash::of(&format!("word{word}"))));
            assert_eq!(held.collect::<Vec<_>>(), [file]);
            let (word, mut holders) = (WordHash::of(&format!("word{file}")), Vec::new());
            blocks
                .iter()
                .for_each(|block| block.add_holding(word, &mut holders));
            assert_eq!(holders, [file as FileId]);
        }
    }

    #[test]
    fn words_are_whole_at_every_block_offset() {
        for length in [1, 7, 8, 9, 63, 64, 65, 200] {
            for padding in 0..130 {
                let word = "w".repeat(length - 1) + "z";
                let text = format!("{}{word}->x[0x10]", " ".repeat(padding));
                let mut found = Vec::new();
                each_word(text.as_bytes(), 0..text.len(), |start, hash| {
                    found.push((start, hash))
                });
                assert_eq!(
                    found,
                    [
                        (padding, WordHash::of(&word)),
                        (padding + length + 2, WordHash::of("x"))
                    ]
                );
            }
        }
    }
}
