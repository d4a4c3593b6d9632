//! Tokens. Comments are set aside, and of the directives only the conditionals are kept.

use crate::c::index::bytes::{
    comment_end, directive_or_prose_end, literal_end, skip_blanks, word_end,
};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    /// Words joined by `##`.
    Pasted,
    Number,
    Literal,
    Punctuation,
    If,
    Else,
    EndIf,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub start: u32,
    pub end: u32,
    pub kind: Kind,
    /// The bytes of punctuation, for matching without a look at the text; zeros for the rest.
    pub symbol: Symbol,
}

pub type Symbol = [u8; 3];

pub const fn symbol(text: &str) -> Symbol {
    match *text.as_bytes() {
        [a] => [a, 0, 0],
        [a, b] => [a, b, 0],
        [a, b, c] => [a, b, c],
        _ => [0; 3],
    }
}

impl Token {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    #[inline(always)]
    pub fn is(self, punctuation: &str) -> bool {
        self.symbol == symbol(punctuation)
    }

    pub fn is_word(self) -> bool {
        matches!(self.kind, Kind::Word | Kind::Pasted)
    }

    /// 1 for an opening bracket of any kind, -1 for a closing one.
    pub fn nesting(self) -> i32 {
        match self.symbol {
            [b'(' | b'[' | b'{', ..] => 1,
            [b')' | b']' | b'}', ..] => -1,
            _ => 0,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Code,
    /// `#` is an operator here.
    MacroBody,
}

pub fn lex(text: &str, range: Range<usize>, mode: Mode) -> (Vec<Token>, Vec<Range<usize>>) {
    let (mut tokens, mut comments) = Default::default();
    lex_into(text, range, mode, &mut tokens, &mut comments);
    (tokens, comments)
}

pub fn lex_into(
    text: &str,
    range: Range<usize>,
    mode: Mode,
    tokens: &mut Vec<Token>,
    comments: &mut Vec<Range<usize>>,
) {
    let bytes = &text.as_bytes()[..range.end];
    let mut at = range.start;
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        let mut symbol = [0; 3];
        let kind = match byte {
            ..=b' ' | b'\\' | 128.. => {
                at += 1;
                continue;
            }
            b'a'..=b'z' | b'A'..=b'Z' | b'_' | b'$' => {
                at = word_end(text.as_bytes(), at + 1).min(range.end);
                Kind::Word
            }
            b'0'..=b'9' => {
                at = word_end(text.as_bytes(), at + 1).min(range.end);
                Kind::Number
            }
            b'(' | b')' | b',' | b';' | b'{' | b'}' | b'[' | b']' => {
                (symbol[0], at) = (byte, at + 1);
                Kind::Punctuation
            }
            b'/' if let Some(end) = comment_end(bytes, at) => {
                comments.push(at..end);
                at = end;
                continue;
            }
            b'"' | b'\'' => {
                at = literal_end(bytes, at);
                Kind::Literal
            }
            b'#' if mode == Mode::Code => {
                at = directive_or_prose_end(bytes, at);
                match &bytes[skip_blanks(bytes, start + 1)..] {
                    [b'i', b'f', ..] => Kind::If,
                    [b'e', b'l', ..] => Kind::Else,
                    [b'e', b'n', ..] => Kind::EndIf,
                    _ => continue,
                }
            }
            _ => {
                at += punctuation_length(&bytes[at..]);
                symbol = std::array::from_fn(|index| {
                    if start + index < at {
                        bytes[start + index]
                    } else {
                        0
                    }
                });
                Kind::Punctuation
            }
        };
        match &mut tokens[..] {
            [.., left, paste]
                if paste.is("##")
                    && left.is_word()
                    && matches!(kind, Kind::Word | Kind::Number) =>
            {
                (left.end, left.kind) = (at as u32, Kind::Pasted);
                tokens.pop();
            }
            _ => tokens.push(Token {
                start: start as u32,
                end: at as u32,
                kind,
                symbol,
            }),
        }
    }
}

fn punctuation_length(rest: &[u8]) -> usize {
    match rest {
        [b'<', b'<', b'=', ..] | [b'>', b'>', b'=', ..] | [b'.', b'.', b'.', ..] => 3,
        [b'-', b'>', ..] => 2,
        [a @ (b'+' | b'-' | b'&' | b'|' | b'<' | b'>' | b'#'), b, ..] if a == b => 2,
        [
            b'+' | b'-' | b'*' | b'/' | b'%' | b'&' | b'|' | b'^' | b'<' | b'>' | b'=' | b'!',
            b'=',
            ..,
        ] => 2,
        _ => 1,
    }
}
