//! The names that a file gives to plain numbers, which the index leaves out.
//!
//! ```c
//! #define STATUS_OK 0
//! enum fate { KEPT, GONE };
//! ```

use super::index::bytes::{directive_end, find_word};
use super::parse::{Kind, Mode, Token, lex, parse_integer};
use super::source::Source;
use rustc_hash::FxHashMap;

/// `None` for a name that may have several values, or one that is no plain number.
pub type Numbers = FxHashMap<Box<str>, Option<i64>>;

pub fn scan(source: &Source) -> Numbers {
    let (text, mut numbers) = (&source.text, Numbers::default());
    // Elsewhere a macro may have another value, unless its `#if` is around the rest of a `.c` file.
    let end = text.rfind('}').filter(|_| source.path.ends_with(".c"));
    let is_certain = |at: usize| {
        !source.is_conditional(at)
            || end.is_some_and(|end| source.arms_at(end).starts_with(source.arms_at(at)))
    };
    let macros = defines(source)
        .map(|(name, value)| (name, value.filter(|_| is_certain(name.start as usize))));
    // Another arm may have a variable by an enumerator's name.
    let is_alone = |name: Token| {
        let at = name.start as usize;
        !source.is_disabled(at) && !source.is_in_other_arm(&text[name.range()], at)
    };
    let enums = (find_word(text.as_bytes(), "enum").flat_map(|at| enumerators(text, at)))
        .map(|(name, value)| (name, value.filter(|_| is_alone(name))));
    for (name, value) in macros.chain(enums) {
        let known = numbers.entry(text[name.range()].into()).or_insert(value);
        *known = known.filter(|&it| Some(it) == value);
    }
    numbers
}

fn value(text: &str, tokens: &[Token]) -> Option<i64> {
    match tokens {
        [open, inner @ .., close] if open.is("(") && close.is(")") && inner.len() <= 4 => {
            value(text, inner)
        }
        [minus, number] if minus.is("-") => {
            let is_int = |it: &i64| *it <= i32::MAX.into();
            value(text, &[*number]).filter(is_int)?.checked_neg()
        }
        // No cast changes a small one.
        [open, ty, close, number] if open.is("(") && ty.is_word() && close.is(")") => {
            value(text, &[*number]).filter(|&it| it <= i8::MAX.into())
        }
        // The low half of a longer one may be 0.
        [number] if number.kind == Kind::Number => {
            parse_integer(&text[number.range()]).filter(|&it| it <= u32::MAX.into())
        }
        _ => None,
    }
}

fn defines(source: &Source) -> impl Iterator<Item = (Token, Option<i64>)> {
    let (text, bytes) = (&source.text, source.text.as_bytes());
    let is_directive = move |&at: &usize| {
        let before = bytes[..at].trim_ascii_end().strip_suffix(b"#");
        before.is_some_and(|before| source.starts_line(before.len()))
    };
    find_word(bytes, "define")
        .filter(is_directive)
        .filter_map(move |at| {
            let (tokens, _) = lex(text, at..directive_end(bytes, at), Mode::MacroBody);
            Some((
                *tokens.get(1).filter(|it| it.is_word())?,
                value(text, &tokens[2..]),
            ))
        })
}

/// Those of the `enum` at this offset, if its body follows.
fn enumerators(text: &str, at: usize) -> Vec<(Token, Option<i64>)> {
    let bytes = text.as_bytes();
    let open = memchr::memchr3(b'{', b';', b'(', &bytes[at..])
        .map(|it| at + it)
        .filter(|&it| bytes[it] == b'{');
    let Some((open, length)) =
        open.and_then(|open| Some((open, memchr::memchr(b'}', &bytes[open..])?)))
    else {
        return Vec::new();
    };
    if !lex(text, at..open, Mode::Code)
        .0
        .iter()
        .all(|it| it.is_word())
    {
        return Vec::new();
    }
    let (tokens, _) = lex(text, open + 1..open + length, Mode::Code);
    // An `#if`, an `#include` or a macro may add enumerators, and so hides the values that follow.
    let mut next = Some(0).filter(|_| !bytes[open..open + length].contains(&b'#'));
    let mut found = Vec::new();
    for item in tokens.split(|it| it.is(",")) {
        let own = match item {
            [_] => next,
            [_, equals, rest @ ..] if equals.is("=") => value(text, rest),
            _ => None,
        };
        found.extend(item.iter().find(|it| it.is_word()).map(|&name| (name, own)));
        next = own
            .and_then(|it| it.checked_add(1))
            .filter(|_| next.is_some());
    }
    found
}

#[cfg(test)]
mod tests {
    use super::{Source, scan};

    #[test]
    fn only_certain_values_are_known() {
        let text = "#define A (-2)\n#define B 1\n#define B 2\n#define C (A + 1)\n// #define N 1\n#define O 0x100000000\n\
             #define P ((status_t)2)\n#define Q ((u8)256)\n#define R ((A) - 1)\n\
             enum one { D, E, F = 7, G, H = F, I };\n\
             enum { J,\n#ifdef X\nK,\n#endif\nL, M = 3 };\n\
             enum one pick(void) { N, O; }";
        let numbers = scan(&Source::new("", text.into()));
        let known = |name: &str| numbers.get(name).copied().flatten();
        assert_eq!(
            ["A", "D", "E", "F", "G", "M", "P"].map(known),
            [-2, 0, 1, 7, 8, 3, 2].map(Some)
        );
        assert_eq!(
            ["B", "C", "H", "I", "K", "L", "N", "O", "Q", "R"].map(known),
            [None; 10]
        );
    }
}
