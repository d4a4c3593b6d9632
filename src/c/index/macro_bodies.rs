//! The two kinds of macro body that the index tells from the rest: a number, and a name.

use super::bytes::{blanks_end, comment_end, is_word_byte, skip_blanks, word_end};
use std::ops::Range;

/// Where a line ends that holds, from `at` on, one number and perhaps a comment.
#[inline]
pub fn end_of_number_line(text: &[u8], at: usize) -> Option<usize> {
    let value = blanks_end(text, at);
    let digits = value + usize::from(value > at && text.get(value) == Some(&b'('));
    text.get(digits).filter(|byte| byte.is_ascii_digit())?;
    let mut end = skip_blanks(text, word_end(text, digits) + digits - value).min(text.len());
    if text.get(end) == Some(&b'/') {
        end = skip_blanks(text, comment_end(text, end)?);
    }
    matches!(text.get(end), None | Some(b'\n' | b'\r')).then_some(end)
}

/// The name that is all of a macro's body, which is the text from `at` on, brackets aside.
pub fn sole_word(text: &[u8], at: usize) -> Option<Range<usize>> {
    let next_code = |mut at: usize, bracket: u8| loop {
        at = blanks_end(text, at);
        at = match text.get(at) {
            Some(&byte) if matches!(byte, b'\\' | b'\r' | b'\n') || byte == bracket => at + 1,
            Some(b'/') if let Some(end) = comment_end(text, at) => end,
            _ => return at,
        };
    };
    let start = (text[at] != b'(').then(|| next_code(at, b'('))?;
    (text.get(start)).filter(|&&byte| is_word_byte(byte) && !byte.is_ascii_digit())?;
    let end = word_end(text, start);
    (next_code(end, b')') == text.len()).then_some(start..end)
}

#[cfg(test)]
mod tests {
    use super::sole_word;

    #[test]
    fn only_a_body_of_one_name_is_a_word() {
        let word = |body: &'static str| sole_word(body.as_bytes(), 0).map(|it| &body[it]);
        for body in [" b", " \\\r\n\tb /* c */", " b // c", " (b)"] {
            assert_eq!(word(body), Some("b"), "{body}");
        }
        for body in ["(b) b", " b()", " 1", " ", " b + 1", " /* b"] {
            assert_eq!(word(body), None, "{body}");
        }
    }
}
