//! Byte-level scanning, 64 bytes at a time where it pays.

use memchr::{memchr, memchr2, memchr3};
use wide::u8x16;

pub const BLOCK: usize = 64;

#[inline(always)]
pub const fn is_word_byte(byte: u8) -> bool {
    const TABLE: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0;
        while byte < 128 {
            table[byte] = (byte as u8).is_ascii_alphanumeric() || byte as u8 == b'_';
            byte += 1;
        }
        table
    };
    TABLE[byte as usize]
}

/// One bit for each of the 64 bytes from `at` that passes `test`. Past the end, bytes are 0.
#[inline(always)]
fn mask(text: &[u8], at: usize, test: impl Fn(u8x16) -> u8x16) -> u64 {
    let of_block = |block: &[u8; BLOCK]| {
        let (lanes, _) = block.as_chunks::<16>();
        let lane = |index: usize| {
            u64::from(test(u8x16::from_array(lanes[index])).to_bitmask()) << (16 * index)
        };
        lane(0) | lane(1) | lane(2) | lane(3)
    };
    let rest = &text[at..];
    match rest.first_chunk() {
        Some(block) => of_block(block),
        None => {
            let mut padded = [0; BLOCK];
            padded[..rest.len()].copy_from_slice(rest);
            of_block(&padded)
        }
    }
}

#[inline(always)]
fn equals(bytes: u8x16, wanted: u8) -> u8x16 {
    bytes.simd_eq(u8x16::splat(wanted))
}

#[inline(always)]
fn within(bytes: u8x16, low: u8, high: u8) -> u8x16 {
    let shifted = bytes - u8x16::splat(low);
    shifted.min(u8x16::splat(high - low)).simd_eq(shifted)
}

#[inline(always)]
pub fn word_mask(text: &[u8], at: usize) -> u64 {
    mask(text, at, in_word)
}

#[inline(always)]
fn in_word(bytes: u8x16) -> u8x16 {
    within(bytes | u8x16::splat(0x20), b'a', b'z') | within(bytes, b'0', b'9') | equals(bytes, b'_')
}

#[inline(always)]
pub fn digit_mask(text: &[u8], at: usize) -> u64 {
    mask(text, at, |bytes| within(bytes, b'0', b'9'))
}

/// The bytes that matter to matching braces: the braces, and what may hide one.
#[inline(always)]
pub fn structure_mask(text: &[u8], at: usize) -> u64 {
    mask(text, at, |bytes| {
        equals(bytes, b'{')
            | equals(bytes, b'}')
            | within(bytes, b'"', b'#')
            | equals(bytes, b'\'')
            | equals(bytes, b'/')
    })
}

#[inline]
pub fn word_end(text: &[u8], at: usize) -> usize {
    run_end(text, at, in_word)
}

/// Where the bytes from `at` on stop passing `test`, which a 0 must not pass.
#[inline(always)]
fn run_end(text: &[u8], mut at: usize, test: impl Fn(u8x16) -> u8x16) -> usize {
    const STEP: usize = 32;
    while let Some(bytes) = text.get(at..).and_then(<[u8]>::first_chunk::<STEP>) {
        let (lanes, _) = bytes.as_chunks::<16>();
        let lane =
            |index: usize| test(u8x16::from_array(lanes[index])).to_bitmask() << (16 * index);
        let length = (lane(0) | lane(1)).trailing_ones() as usize;
        at += length;
        if length < STEP {
            return at;
        }
    }
    at + mask(text, at.min(text.len()), test).trailing_ones() as usize
}

#[inline]
pub fn skip_blanks(text: &[u8], mut at: usize) -> usize {
    while matches!(text.get(at), Some(b' ' | b'\t')) {
        at += 1;
    }
    at
}

/// As [`skip_blanks`], for runs that may be long.
#[inline]
pub fn blanks_end(text: &[u8], at: usize) -> usize {
    run_end(text, at, |bytes| equals(bytes, b' ') | equals(bytes, b'\t'))
}

fn is_continued(text: &[u8], newline: usize) -> bool {
    matches!(text[..newline], [.., b'\\'] | [.., b'\\', b'\r'])
}

/// The end of the comment that starts at `at`, if one does.
#[inline]
pub fn comment_end(text: &[u8], at: usize) -> Option<usize> {
    let mut from = at + 2;
    match text.get(at..from)? {
        b"/*" => loop {
            let Some(slash) = text.get(from + 1..).and_then(|rest| memchr(b'/', rest)) else {
                return Some(text.len());
            };
            from += slash + 1;
            if text[from - 1] == b'*' {
                return Some(from + 1);
            }
        },
        b"//" => loop {
            match memchr(b'\n', &text[from..]) {
                Some(found) if is_continued(text, from + found) => from += found + 1,
                Some(found) => return Some(from + found),
                None => return Some(text.len()),
            }
        },
        _ => None,
    }
}

/// The end of the string or character literal at `at`. An unclosed one ends with its line.
pub fn literal_end(text: &[u8], at: usize) -> usize {
    let mut from = at + 1;
    while let Some(found) = text
        .get(from..)
        .and_then(|rest| memchr3(text[at], b'\\', b'\n', rest))
    {
        from += found;
        match text[from] {
            b'\\' if text[from + 1..].starts_with(b"\r\n") => from += 3,
            b'\\' => from += 2,
            b'\n' => return from,
            _ => return from + 1,
        }
    }
    text.len()
}

/// The newline that ends the directive around `at`, past continuations and comments.
#[inline]
pub fn directive_end(text: &[u8], mut at: usize) -> usize {
    let mut unquoted_from = at;
    while let Some(found) = memchr2(b'\n', b'/', &text[at..]) {
        at += found;
        if text[at] == b'\n' {
            if !is_continued(text, at) {
                return at;
            }
            at += 1;
        } else if let Some(quote) = memchr(b'"', &text[unquoted_from..at]) {
            unquoted_from = literal_end(text, unquoted_from + quote);
            at = at.max(unquoted_from);
        } else {
            at = comment_end(text, at).unwrap_or(at + 1);
            unquoted_from = at;
        }
    }
    text.len()
}

/// Where `word` stands in `text` as a whole word.
pub fn find_word<'a>(text: &'a [u8], word: &'a str) -> impl Iterator<Item = usize> + 'a {
    memchr::memmem::find_iter(text, word.as_bytes()).filter(move |&at| {
        let before = at.checked_sub(1).map(|index| text[index]);
        !before.is_some_and(is_word_byte)
            && !text.get(at + word.len()).copied().is_some_and(is_word_byte)
    })
}

/// Where each word starts.
pub fn word_starts(text: &[u8]) -> impl Iterator<Item = usize> {
    let (mut block, mut starts, mut continues) = (0, 0_u64, 0);
    std::iter::from_fn(move || {
        while starts == 0 {
            let in_word = (block < text.len()).then(|| word_mask(text, block))?;
            (starts, continues) = (
                in_word & !(in_word << 1 | continues),
                in_word >> (BLOCK - 1),
            );
            block += BLOCK;
        }
        let start = block - BLOCK + starts.trailing_zeros() as usize;
        starts &= starts - 1;
        Some(start)
    })
}

/// Each word, with the text that follows its white space.
pub fn words(text: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    word_starts(text).map(|start| {
        let length = text[start..]
            .iter()
            .take_while(|&&it| is_word_byte(it))
            .count();
        let (word, after) = text[start..].split_at(length);
        (
            str::from_utf8(word).unwrap_or_default(),
            after.trim_ascii_start(),
        )
    })
}

/// Where the word is that a text ends in, white space aside. Empty if it ends in something else.
#[inline]
pub fn last_word(text: &[u8]) -> std::ops::Range<usize> {
    let text = text.trim_ascii_end();
    let before = text.iter().rposition(|&byte| !is_word_byte(byte));
    before.map_or(0, |at| at + 1)..text.len()
}

/// The words that stand before a `(`.
pub fn called_words(text: &[u8]) -> impl Iterator<Item = &str> {
    memchr::memchr_iter(b'(', text).filter_map(|open| {
        let word = &text[last_word(&text[..open])];
        str::from_utf8(word).ok().filter(|it| !it.is_empty())
    })
}

/// Whether a comment may stand next to a word, so that the bytes around it say nothing.
pub fn touches_comment(text: &[u8], word: std::ops::Range<usize>) -> bool {
    let before = text[..word.start].trim_ascii_end();
    let follows_line_comment = || {
        let recent = &before[before.len().saturating_sub(400)..];
        let line = recent
            .rsplit(|&byte| byte == b'\n')
            .next()
            .unwrap_or(recent);
        text[before.len()..word.start].contains(&b'\n')
            && memchr::memmem::find(line, b"//").is_some()
    };
    matches!(
        text[word.end..].trim_ascii_start(),
        [b'/', b'*' | b'/', ..] | [b'\\', ..]
    ) || before.ends_with(b"*/")
        || before.ends_with(b"\\")
        || follows_line_comment()
}

/// Whether a directive, from its `#` on, is `#if 0`.
fn is_if_zero(line: &[u8]) -> bool {
    let argument = line[1..].trim_ascii_start().strip_prefix(b"if");
    let rest = argument.and_then(|argument| argument.trim_ascii_start().strip_prefix(b"0"));
    rest.is_some_and(|rest| matches!(rest.trim_ascii(), [] | [b'/', b'*' | b'/', ..]))
}

/// The end of the directive at `hash`. People keep prose and scraps under `#if 0`: an arm that is
/// not C counts as part of its directive, and so is never read.
#[inline]
pub fn directive_or_prose_end(text: &[u8], hash: usize) -> usize {
    let end = directive_end(text, hash);
    match is_if_zero(&text[hash..end]) {
        true => prose_end(text, end).unwrap_or(end),
        false => end,
    }
}

/// Where the arm from `at` on ends, unless its brackets and quotes pair up and it ends as C does.
fn prose_end(text: &[u8], mut at: usize) -> Option<usize> {
    const DEEPEST: usize = 64;
    let (mut brackets, mut conditionals, mut last, mut is_c) = (0, 0, b';', true);
    loop {
        let byte = *text.get(at)?;
        let mut next = at + 1;
        match byte {
            ..=b' ' => {}
            b'/' if let Some(end) = comment_end(text, at) => next = end,
            b'#' if text[text[..at].trim_ascii_end().len()..at].contains(&b'\n') => {
                match &text[skip_blanks(text, next)..] {
                    [b'i', b'f', ..] if conditionals == DEEPEST => return None,
                    [b'i', b'f', ..] => conditionals += 1,
                    [b'e', b'l' | b'n', ..] if conditionals == 0 => break,
                    [b'e', b'n', ..] => conditionals -= 1,
                    _ => {}
                }
                next = directive_end(text, at);
            }
            _ => {
                match byte {
                    b'(' | b'[' | b'{' => brackets += 1,
                    b')' | b']' | b'}' => brackets -= 1,
                    b'"' | b'\'' => {
                        next = literal_end(text, at);
                        is_c &= next > at + 1 && text[next - 1] == byte;
                    }
                    _ => {}
                }
                last = byte;
            }
        }
        at = next;
    }
    // Where there is an `#else`, each arm may open the same statement: `if (old) {`.
    let has_else = text[skip_blanks(text, at + 1)..].starts_with(b"el");
    let ends_as_c = matches!(last, b';' | b'}' | b',') || (has_else && matches!(last, b'{' | b')'));
    is_c &= ends_as_c && (brackets == 0 || (has_else && last == b'{'));
    (!is_c).then(|| memchr::memrchr(b'\n', &text[..at]))?
}

/// Whether `MACRO(name)` stands for `struct name` before a `{` or a `*`, as `RC_STRUCT` does.
pub fn opens_struct(name: &[u8]) -> bool {
    name.split(|&byte| byte == b'_')
        .any(|word| word == b"STRUCT")
        || name.ends_with(b"_struct")
}
