//! Turns away, without a parse, the occurrences of a member's name that cannot be a counter.
//!
//! A counter is a struct, so C allows little to be done with it. Names such as `count` occur
//! tens of thousands of times in Linux, nearly always as numbers.

use crate::c::index::bytes::{find_word, is_word_byte, touches_comment};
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
fn names_type_last(before: &[u8]) -> bool {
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

/// For `v->member` in a function: `tag`, if `struct tag *v` is the only way that `v` is declared.
pub fn pointer_tag(function: &[u8], member: usize) -> Option<&str> {
    const LONGEST: usize = 20_000;
    (function.len() < LONGEST).then_some(())?;
    let (before, variable) = split_last_word(function[..member].strip_suffix(b"->")?);
    if variable.is_empty() || matches!(before.trim_ascii_end(), [.., b'.' | b'>' | b'/' | b'#']) {
        return None;
    }
    let mut tag = None;
    for at in find_word(function, variable) {
        let before = function[..at].trim_ascii_end();
        let is_used = function[at + variable.len()..].starts_with(b"->");
        match before {
            _ if is_used => {}
            [ty @ .., b'*'] => {
                let (rest, name) = split_last_word(ty.trim_ascii_end());
                let is_struct = split_last_word(rest.trim_ascii_end()).1 == "struct";
                let is_new = tag.replace(name).is_some_and(|known| known != name);
                (is_struct && !is_new).then_some(())?;
            }
            [.., b')' | b'/'] => return None,
            _ if !matches!(split_last_word(before).1, "" | "return") => return None,
            _ => {}
        }
    }
    // The declaration must be a parameter's or the outermost block's, or `v` could be a global.
    let first = find_word(function, variable).next()?;
    let is_declared_first = function[..first].trim_ascii_end().ends_with(b"*");
    let blocks = memchr::memchr_iter(b'{', &function[..first]).count();
    tag.filter(|_| is_declared_first && blocks <= 1)
}

fn split_last_word(text: &[u8]) -> (&[u8], &str) {
    let length = text
        .iter()
        .rev()
        .take_while(|&&byte| is_word_byte(byte))
        .count();
    let (before, word) = text.split_at(text.len() - length);
    (before, str::from_utf8(word).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::pointer_tag;

    #[test]
    fn a_tag_is_given_only_where_nothing_else_could_declare_the_pointer() {
        for (function, tag) in [
            ("f(struct a *v) { g(v, &v->count); }", Some("a")),
            ("f() { struct a *v = h(); g(&v->count); }", Some("a")),
            ("f(struct a *v) { g(&v->next->count); }", None),
            ("f(struct a *v) { { struct b *v; g(&v->count); } }", None),
            ("f(struct a *v) { { b_t *v; g(&v->count); } }", None),
            ("f(struct a *v) { { auto v = h(); g(&v->count); } }", None),
            ("f() { struct a *u, *v; g(&v->count); }", None),
            ("f() { { struct a *v; } g(&v->count); }", None),
            ("f() { g(&v->count); }", None),
        ] {
            let member = function.find("count").unwrap();
            assert_eq!(pointer_tag(function.as_bytes(), member), tag, "{function}");
        }
    }
}
