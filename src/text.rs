//! Making text from the tree safe to show, and fitting it to a width.

use crate::files::name;
use std::borrow::Cow;
use std::fmt::Write;

/// Whether a character could act on a terminal, end a line, or reorder the text around it.
fn is_active(character: char) -> bool {
    let is_layout = matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    is_layout || character.is_control() && character != '\t' || name::raw_byte(character).is_some()
}

/// `text` on one line, with every active character spelled out.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_active) {
        return text.into();
    }
    let mut shown = String::new();
    for character in text.chars() {
        match name::raw_byte(character) {
            Some(byte) => _ = write!(shown, "\\x{byte:02x}"),
            None if is_active(character) => shown.extend(character.escape_default()),
            None => shown.push(character),
        }
    }
    shown.into()
}

/// As [`printable`], keeping line breaks.
pub fn printable_lines(text: &str) -> String {
    text.split('\n')
        .map(printable)
        .collect::<Vec<_>>()
        .join("\n")
}

/// The words of `text`. A short span of code in backticks is one word, so that it can be copied.
fn words(text: &str) -> Vec<String> {
    const LONGEST_SPAN: usize = 60;
    let pieces: Vec<&str> = text.split_whitespace().collect();
    let toggles = |piece: &str| piece.matches('`').count() % 2 == 1;
    let (mut words, mut rest) = (Vec::new(), pieces.as_slice());
    while let [first, others @ ..] = rest {
        let closing = toggles(first)
            .then(|| others.iter().position(|it| toggles(it)))
            .flatten();
        let span = closing.map(|at| &rest[..at + 2]);
        let word = span
            .filter(|it| it.join(" ").len() <= LONGEST_SPAN)
            .unwrap_or(&rest[..1]);
        words.push(word.join(" "));
        rest = &rest[word.len()..];
    }
    words
}

/// Prose on the first line, as a wrapped sentence; any further lines as they are, to be copied.
pub fn wrap_advice(text: &str, width: usize, indent: &str) -> String {
    let mut lines = text.lines();
    let prose = wrap(
        &sentence(lines.next().unwrap_or_default()),
        width,
        indent,
        indent,
    );
    let code = lines.map(|line| {
        format!("{indent}  {}", printable(line))
            .trim_end()
            .to_owned()
            + "\n"
    });
    prose + &code.collect::<String>()
}

/// Fills lines of at most `width` columns, the first starting with `first` and the others with
/// `rest`. A word that is too long gets a line of its own.
pub fn wrap(text: &str, width: usize, first: &str, rest: &str) -> String {
    let mut wrapped = first.to_owned();
    let mut column = first.chars().count();
    for (index, word) in words(&printable(text)).iter().enumerate() {
        let length = word.chars().count();
        if index > 0 && column + 1 + length > width {
            wrapped.extend(["\n", rest]);
            column = rest.chars().count();
        } else if index > 0 {
            wrapped.push(' ');
            column += 1;
        }
        wrapped.push_str(word);
        column += length;
    }
    wrapped + "\n"
}

/// "1 use", "2 uses".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// "a, b and c".
pub fn and_list(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.as_slice() {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}

/// A clause as a sentence. A first word that may be a name from the code keeps its case.
pub fn sentence(clause: &str) -> String {
    let stop = if clause.ends_with(':') { "" } else { "." };
    let mut sentence = format!("{}{stop}", clause.trim_end_matches('.'));
    let first_word = clause.split([' ', ',']).next().unwrap_or_default();
    if !first_word.is_empty() && first_word.bytes().all(|byte| byte.is_ascii_lowercase()) {
        sentence[..1].make_ascii_uppercase();
    }
    sentence
}

/// One word for a POSIX shell.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./:=+,@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Groups `items` by key, keeping the order in which keys and items first appear.
pub fn group_by<T, K: Ord>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<Vec<T>> {
    let mut positions = std::collections::BTreeMap::new();
    let mut groups: Vec<Vec<T>> = Vec::new();
    for item in items {
        let position = *positions.entry(key(&item)).or_insert(groups.len());
        match groups.get_mut(position) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

/// Puts a backslash before a line's text if a CI runner would obey it as a command.
pub fn without_commands(text: &str) -> String {
    let defuse = |line: &str| {
        let start = line.trim_start();
        match ["::", "##[", "##vso["]
            .iter()
            .any(|it| start.starts_with(it))
        {
            true => format!("{}\\{start}", &line[..line.len() - start.len()]),
            false => line.to_owned(),
        }
    };
    text.split_inclusive('\n').map(defuse).collect()
}

/// The candidates that `word` is most likely a slip for; none if all are far from it.
pub fn nearest<T: AsRef<str>>(word: &str, candidates: impl IntoIterator<Item = T>) -> Vec<T> {
    let word = word.to_lowercase();
    let distance = |it: &T| strsim::osa_distance(&word, &it.as_ref().to_lowercase());
    let mut near: Vec<(usize, T)> = (candidates.into_iter().map(|it| (distance(&it), it)))
        .filter(|&(distance, _)| distance <= (word.len() / 3).clamp(1, 3))
        .collect();
    let least = near.iter().map(|&(distance, _)| distance).min();
    near.retain(|&(distance, _)| Some(distance) == least);
    near.into_iter().map(|(_, it)| it).collect()
}

/// FNV-1a, which unlike the standard hasher is the same in every release.
pub fn fingerprint(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}

/// As [`and_list`], with a count in place of all but the first few.
pub fn some_of(items: &[impl AsRef<str>]) -> String {
    const NAMED: usize = 5;
    if items.len() <= NAMED + 1 {
        return and_list(items);
    }
    let named: Vec<&str> = items[..NAMED].iter().map(AsRef::as_ref).collect();
    format!("{} and {} others", named.join(", "), items.len() - NAMED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_in_advice_can_be_copied() {
        let advice = "if `put = \"a b\"` is right, add:\n[[function]]\nname  = \"put\"";
        assert_eq!(
            wrap_advice(advice, 14, "# "),
            "# If\n# `put = \"a b\"`\n# is right,\n# add:\n#   [[function]]\n#   name  = \"put\"\n"
        );
    }
}
