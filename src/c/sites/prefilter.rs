//! Turns away, without a parse, the occurrences of a member's name that cannot be a counter.
//!
//! A counter is a struct, so C allows little to be done with it. Names such as `count` occur
//! tens of thousands of times in Linux, nearly always as numbers.

use crate::c::index::bytes::{is_word_byte, last_word, touches_comment};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub enum Strictness {
    /// Also copies, and arguments of macros.
    AnyStructUse,
    /// For a distant file that does not name the struct.
    AddressOnly,
}

pub fn may_be_counter_member(
    text: &[u8],
    word: Range<usize>,
    strictness: Strictness,
    in_macro: bool,
) -> bool {
    let (before, after) = (
        text[..word.start].trim_ascii_end(),
        text[word.end..].trim_ascii_start(),
    );
    let is_whole_body = || {
        in_macro
            && matches!(
                text[word.end..]
                    .iter()
                    .find(|byte| !matches!(byte, b' ' | b'\t' | b')')),
                None | Some(b'\n' | b'\r' | b'/')
            )
    };
    match (before, after) {
        _ if touches_comment(text, word.clone()) => true,
        _ if is_whole_body() => true,
        (
            _,
            [
                b'+' | b'*' | b'/' | b'%' | b'|' | b'^' | b'<' | b'>' | b'(',
                ..,
            ]
            | [b'-', b'-' | b'=' | b' ', ..],
        ) => false,
        ([object @ .., b'.'] | [object @ .., b'-', b'>'], _) => {
            is_struct_use(object, after, strictness)
        }
        // `offsetof(type, member)`, and the old designator `member: value`.
        ([arguments @ .., b','], [b')' | b',', ..]) => names_type_last(arguments),
        ([.., b'{' | b','], [b':', ..]) => true,
        _ => false,
    }
}

/// The name before the bracket, and the index, of a word that is a whole argument or begins a path.
pub fn macro_given(text: &[u8], word: Range<usize>) -> Option<(&str, usize)> {
    let before = text[..word.start].trim_ascii_end();
    let is_whole = matches!(before, [.., b'(' | b','])
        && matches!(
            text[word.end..].trim_ascii_start(),
            [b')' | b',' | b'.', ..]
        );
    let (mut depth, mut commas) = (0, 0);
    for (at, byte) in before
        .iter()
        .enumerate()
        .rev()
        .take(if is_whole { 400 } else { 0 })
    {
        match byte {
            b'(' if depth == 0 => {
                let head = before[..at].trim_ascii_end();
                let callee = str::from_utf8(&head[last_word(head)]).ok()?;
                return (!callee.is_empty()).then_some((callee, commas));
            }
            b'(' => depth -= 1,
            b')' => depth += 1,
            b',' if depth == 0 => commas += 1,
            b';' | b'{' | b'}' => break,
            _ => {}
        }
    }
    None
}

fn is_struct_use(object: &[u8], after: &[u8], strictness: Strictness) -> bool {
    let is_thorough = strictness == Strictness::AnyStructUse;
    match after {
        [b'.', inner @ ..] => {
            is_thorough || inner.starts_with(b"counter") || inner.starts_with(b"refcount")
        }
        [b'=', next, ..] if *next != b'=' => {
            let value = after[1..].trim_ascii_start();
            is_thorough && !value.first().is_some_and(u8::is_ascii_digit)
                || value.starts_with(b"ATOMIC")
                || value.starts_with(b"(atomic")
        }
        _ => {
            is_address_taken(object)
                || (is_thorough && matches!(after, [b')' | b',' | b';' | b'[' | b'}', ..]))
        }
    }
}

/// Whether `&` stands before the chain of accesses that `object` ends in. In doubt, yes.
fn is_address_taken(object: &[u8]) -> bool {
    let mut depth = 0;
    for (index, &byte) in object.iter().enumerate().rev().take(400) {
        match byte {
            b')' | b']' => depth += 1,
            b'(' | b'[' if depth > 0 => depth -= 1,
            b'"' | b'/' | b'\\' => return true,
            b'&' if depth == 0 => return !object[..index].ends_with(b"&"),
            b'(' => {
                return object[..index].trim_ascii_end().ends_with(b"&")
                    || object[..index].ends_with(b"(");
            }
            b'-' if object.get(index + 1) == Some(&b'>') => {}
            b'>' if object[..index].ends_with(b"-") => {}
            _ if depth > 0 || is_word_byte(byte) || byte == b'.' || byte.is_ascii_whitespace() => {}
            _ => return false,
        }
    }
    true
}

/// Whether the call whose arguments so far end in `before` could take a member's name next.
pub fn names_type_last(before: &[u8]) -> bool {
    let statement = before
        .rsplit(|&byte| matches!(byte, b';' | b'{' | b'}'))
        .next()
        .unwrap_or(before);
    let recent = &statement[statement.len().saturating_sub(200)..];
    let mut words = recent.split(|&byte| !is_word_byte(byte));
    words.any(|word| {
        matches!(word, b"struct" | b"union" | b"typeof" | b"OFFSET")
            || word.starts_with(b"offset")
            || word.starts_with(b"container_of")
            || word.ends_with(b"_t")
    })
}
