//! A place in a source file, with enough text to show it.

use std::fmt;
use std::ops::Range;
use wide::u8x16;

/// A longer line is cut, so that many sites on one huge line cost linear memory.
const LONGEST_QUOTE: usize = 400;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location {
    /// Relative to the root, with `/` between its parts.
    pub file: String,
    /// Counted from 1.
    pub line: u32,
    /// The line on which the construct ends.
    pub last_line: u32,
    /// The line's text, without its line end.
    pub source: String,
    /// The bytes of `source` to underline; always on character boundaries.
    pub highlight: (usize, usize),
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Turns byte offsets of one text into lines.
#[derive(Debug)]
pub struct LineIndex {
    starts: Vec<u32>,
}

impl LineIndex {
    pub fn new(text: &[u8]) -> Self {
        // Lines are so short that a search for each end costs more than a mask of them all.
        let mut starts = Vec::with_capacity(text.len() / 24);
        starts.push(0);
        let (blocks, rest) = text.as_chunks::<16>();
        for (index, &block) in blocks.iter().enumerate() {
            let mut ends = u8x16::from_array(block)
                .simd_eq(u8x16::splat(b'\n'))
                .to_bitmask();
            while ends != 0 {
                starts.push(16 * index as u32 + ends.trailing_zeros() + 1);
                ends &= ends - 1;
            }
        }
        let tail = text.len() - rest.len();
        starts.extend(memchr::memchr_iter(b'\n', rest).map(|at| (tail + at) as u32 + 1));
        Self { starts }
    }

    pub fn line(&self, offset: usize) -> u32 {
        self.starts
            .partition_point(|&start| start as usize <= offset) as u32
    }

    pub fn locate(&self, file: &str, text: &[u8], span: Range<usize>) -> Location {
        let line = self.line(span.start);
        let line_start = self.starts[line as usize - 1] as usize;
        let line_end = self
            .starts
            .get(line as usize)
            .map_or(text.len(), |&next| next as usize);
        let start = line_start
            .max(span.start.saturating_sub(LONGEST_QUOTE / 2))
            .min(line_end);
        let end = line_end.min(start + LONGEST_QUOTE);
        let piece = |from: usize, to: usize| {
            String::from_utf8_lossy(&text[from.clamp(start, end)..to.clamp(start, end)])
        };
        let span_end = span.end.max(span.start);
        let (before, marked) = (piece(start, span.start), piece(span.start, span_end));
        let mut source = format!("{before}{marked}{}", piece(span_end, end));
        source.truncate(source.trim_end().len());
        let highlight = (
            before.len().min(source.len()),
            (before.len() + marked.len()).min(source.len()),
        );
        let last_line = self.line(span.end.saturating_sub(1)).max(line);
        Location {
            file: file.to_owned(),
            line,
            last_line,
            source,
            highlight,
        }
    }
}
