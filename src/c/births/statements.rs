//! Tells from its text whether a statement may make or overwrite an object. It may only say too much.

use crate::c::functions::{Functions, creates};
use crate::c::index::FileId;
use crate::c::index::bytes::{
    called_words, find_word, is_word_byte, last_word, touches_comment, word_end, word_starts, words,
};
use crate::rules::Effect;
use memchr::{memchr, memchr_iter, memchr3, memrchr3};
use std::ops::Range;

/// A statement or call is looked at this far from a name.
const LONGEST: usize = 400;

/// The statements of one file.
#[derive(Clone, Copy)]
pub struct Statements<'f, 'p> {
    pub functions: &'f Functions<'p>,
    pub file: FileId,
    /// Called functions are read too. A kernel has too many to do that in every file.
    pub with_helpers: bool,
}

impl Statements<'_, '_> {
    /// Whether a word in the text takes a size or a type, allocates or overwrites.
    fn has_creating_word(self, text: &[u8]) -> bool {
        let (functions, file) = (self.functions, self.file);
        let wipes = |name| self.with_helpers && !functions.wiped_arguments(name, file).is_empty();
        // A row's name may be in brackets, or given to a macro that calls it.
        let may_create = |(word, after): (_, &[u8])| match functions.vocabulary.effect(word) {
            _ if word == "offsetof" => true,
            Some(effect) => creates(effect),
            None => {
                after.starts_with(b"(")
                    && (functions.macro_effects(word, file).creates_from_arguments || wipes(word))
            }
        };
        let is_operator = |at: usize| {
            let (before, rest) = text.split_at(at);
            before.ends_with(b"sizeo")
                || (before.ends_with(b"typeo")
                    && (rest[1..].trim_ascii_start().strip_prefix(b"("))
                        .is_some_and(|it| it.trim_ascii_start().starts_with(b"*"))
                    && !self.only_converts(text, at))
        };
        memchr_iter(b'f', text).any(is_operator) || words(text).any(may_create)
    }

    /// The row of the call whose arguments are open at `offset`, and whether that is in the first.
    fn row_around(self, text: &[u8], offset: usize) -> Option<(Effect, bool)> {
        let (name, is_first) = call_around(text, offset)?;
        Some((self.functions.vocabulary.effect(name)?, is_first))
    }

    /// Whether a word of an item may be a struct's tag, and not a variable of the same name: it
    /// follows `struct` or an attribute, or is given to a macro.
    pub fn may_be_tag(self, item: &[u8], word: Range<usize>) -> bool {
        let (before, functions) = (item[..word.start].trim_ascii_end(), self.functions);
        let is_pointer = || {
            let name = str::from_utf8(&item[word.clone()]).unwrap_or_default();
            let declarations = &item[..item.len().min(10 * LONGEST)];
            find_word(declarations, name).any(|at| item[..at].ends_with(b" *"))
        };
        let may_take_tag = |name| match functions.vocabulary.effect(name) {
            Some(effect) => creates(effect),
            None => {
                functions
                    .macro_effects(name, self.file)
                    .creates_from_arguments
                    || !is_pointer()
            }
        };
        match before.last() {
            _ if touches_comment(item, word.clone()) => true,
            Some(b'(' | b',') => {
                matches!(item[word.end..].trim_ascii_start(), [b',' | b')', ..])
                    && call_around(item, word.start).is_none_or(|(name, _)| may_take_tag(name))
            }
            last => last.is_some_and(|&it| is_word_byte(it) || it == b')'),
        }
    }

    /// Whether the type at `offset` is that of a `container_of()` or the like, which makes nothing.
    pub fn only_converts(self, text: &[u8], offset: usize) -> bool {
        self.row_around(text, offset) == Some((Effect::Returns, false))
    }

    /// For an item that names the type: a declaration, or code in which one statement both may make
    /// an object, and names the type or something that is declared with it.
    pub fn may_create(self, item: &[u8], type_name: &str) -> bool {
        if item.ends_with(b";") && !item.starts_with(b"#") {
            return !item.ends_with(b");") || item.contains(&b'{') || item.contains(&b'=');
        }
        let Some(names) = pointer_names(item, type_name) else {
            return true;
        };
        let bit = |byte: u8| 1_u64 << (byte % 64);
        let initials = (names.iter().filter_map(|it| it.first())).fold(0, |all, &it| all | bit(it));
        let named = word_starts(item)
            .filter(|&at| initials & bit(item[at]) != 0)
            .filter_map(|at| {
                let end = word_end(item, at);
                names.binary_search(&&item[at..end]).is_ok().then_some(end)
            });
        let (mut named, mut start, mut ends) = (named.peekable(), 0, Vec::new());
        while let Some(&first) = named.peek() {
            start += memrchr3(b';', b'{', b'}', &item[start..first]).map_or(0, |at| at + 1);
            let end = memchr3(b';', b'{', b'}', &item[first..]).map_or(item.len(), |at| first + at);
            ends.clear();
            ends.extend(std::iter::from_fn(|| named.next_if(|&it| it <= end)).map(|it| it - start));
            // A function's heading calls nothing.
            let mut statements = self;
            statements.with_helpers &= start > 0;
            if statements.may_create_through(&item[start..end], &mut ends) {
                return true;
            }
            start = end;
        }
        false
    }

    /// `names` says where the type or a pointer to it is named, by the end of each word.
    fn may_create_through(self, statement: &[u8], names: &mut Vec<usize>) -> bool {
        let overwrites = |word| match self.functions.vocabulary.effect(word) {
            Some(effect) => matches!(effect, Effect::Overwrites | Effect::Swaps),
            None => self.functions.macro_effects(word, self.file).overwrites,
        };
        let is_only_read =
            |&end: &usize| self.row_around(statement, end) == Some((Effect::Overwrites, false));
        if called_words(statement).any(overwrites) && !names.iter().all(is_only_read) {
            return true;
        }
        names.retain(|&end| {
            let after = statement[end..].trim_ascii_start();
            !after.starts_with(b"->") && !after.starts_with(b")->")
        });
        !names.is_empty()
            && (may_copy(statement, names)
                || names.iter().any(|&end| is_cast_to_bytes(statement, end))
                || is_torn(statement)
                || self.has_creating_word(statement))
    }

    /// Whether the statement around a member, a global or an accessor may make or copy an object
    /// there. With `is_object`, the word is the object itself and no pointer.
    pub fn is_made_through(self, text: &[u8], word: Range<usize>, is_object: bool) -> bool {
        let before = &text[word.start.saturating_sub(LONGEST)..word.start];
        let after = &text[word.end..text.len().min(word.end + LONGEST)];
        let back =
            memrchr3(b';', b'{', b'}', before).map_or(before.len(), |at| before.len() - at - 1);
        let on = memchr3(b';', b'{', b'}', after);
        let statement = &text[word.start - back..word.end + on.unwrap_or(after.len())];
        let next = after.trim_ascii_start();
        let is_whole = !next.starts_with(b"->") && !next.starts_with(b".");
        let is_assigned = (next.starts_with(b"=") && !next.starts_with(b"=="))
            || (next.starts_with(b"[") && statement.contains(&b'='));
        let is_object =
            is_object || next.starts_with(b"[") || statement.trim_ascii_start().starts_with(b"*");
        let is_unread = is_assigned && (on.is_none() || is_torn(statement));
        let is_copied = next.starts_with(b"(") && may_copy(statement, &[back + word.len()]);
        is_whole
            && ((is_assigned && is_object)
                || is_unread
                || is_copied
                || self.has_creating_word(statement))
    }
}

/// The name of the call whose arguments are open at `offset`, and whether that is in the first.
fn call_around(text: &[u8], offset: usize) -> Option<(&str, bool)> {
    let (mut depth, mut is_first) = (0, true);
    for at in (offset.saturating_sub(LONGEST)..offset).rev() {
        match text[at] {
            b';' | b'{' | b'}' | b'"' => break,
            b',' if depth == 0 => is_first = false,
            b')' => depth += 1,
            b'(' if depth > 0 => depth -= 1,
            b'(' => {
                let name = &text[last_word(&text[..at])];
                return Some((str::from_utf8(name).ok()?, is_first));
            }
            _ => {}
        }
    }
    None
}

/// In order: the words that may bring the type into a statement. `None` if an object is declared.
fn pointer_names<'t>(item: &'t [u8], type_name: &'t str) -> Option<Vec<&'t [u8]>> {
    let mut names = vec![type_name.as_bytes(), b"return", b"typeof", b"auto"];
    let after = |word: &'t str| {
        find_word(item, word).map(move |at| {
            let mut parts = item[at + word.len()..].split(|byte| b";){".contains(byte));
            parts.next().unwrap_or_default()
        })
    };
    // An untyped copy of a pointer may be what is overwritten.
    let untyped = after("void").filter(|it| it.contains(&b'=') || is_bare_pointer(it));
    for declarators in after(type_name).chain(untyped) {
        if declarators.trim_ascii_start().starts_with(b",") {
            continue;
        }
        if has_later_value(declarators) {
            return None;
        }
        // A later one that starts with a word is another parameter, with a type of its own.
        let parts = declarators.split(|&byte| byte == b',').enumerate();
        let own = parts.filter(|(index, it)| {
            *index == 0
                || !it
                    .trim_ascii_start()
                    .first()
                    .is_some_and(|&it| is_word_byte(it))
        });
        for (_, declarator) in own {
            // Attributes may stand on either side of the name.
            let head = declarator.split(|byte| b"=[".contains(byte)).next();
            let all = head.into_iter().flat_map(words).map(|(word, _)| word);
            names.extend(all.filter(|&it| it != "const").map(str::as_bytes));
        }
    }
    names.sort_unstable();
    Some(names)
}

/// `*name`, after a type.
fn is_bare_pointer(declarator: &[u8]) -> bool {
    let name = declarator.trim_ascii().strip_prefix(b"*");
    name.is_some_and(|it| !it.is_empty() && it.trim_ascii().iter().all(|&it| is_word_byte(it)))
}

/// Whether the word that ends at `end` is cast to a pointer to no struct, and kept or indexed.
fn is_cast_to_bytes(statement: &[u8], end: usize) -> bool {
    let cast = statement[..last_word(&statement[..end]).start].trim_ascii_end();
    let is_stored = matches!(statement[end..].trim_ascii_start(), [] | [b')', b'[', ..]);
    is_stored
        && cast.strip_suffix(b")").is_some_and(|before| {
            let ty = before
                .rsplit(|&it| it == b'(')
                .next()
                .unwrap_or_default()
                .trim_ascii();
            ty.ends_with(b"*") && !ty.starts_with(b"struct ") && !ty.starts_with(b"const ")
        })
}

/// Whether an assignment was cut at a `;` or brace inside a comment, a string or `({ ... })`.
fn is_torn(statement: &[u8]) -> bool {
    let Some(at) = memchr(b'=', statement) else {
        return false;
    };
    let value = &statement[at..];
    let count = |part: &[u8]| value.windows(part.len()).filter(|&it| it == part).count();
    let is_in_string = |text| memchr_iter(b'"', text).count() % 2 == 1;
    value.trim_ascii_end().ends_with(b"(")
        || (value.contains(&b'/') && (count(b"/*") > count(b"*/") || count(b"//") > 0))
        || (is_in_string(value) && is_in_string(statement))
}

/// `*to = ...`, `to[i] = ...`, `... = *from` or `... = from[i]`, where one of the words that end at
/// `names` is on that side.
fn may_copy(statement: &[u8], names: &[usize]) -> bool {
    let is_assignment = |&at: &usize| {
        at > 0 && !b"=!<>+-|&".contains(&statement[at - 1]) && statement.get(at + 1) != Some(&b'=')
    };
    memchr_iter(b'=', statement)
        .filter(is_assignment)
        .any(|at| {
            let (left, value) = (&statement[..at], statement[at + 1..].trim_ascii_start());
            let to = left
                .rsplit(|byte| b")\n/:".contains(byte))
                .next()
                .unwrap_or(left)
                .trim_ascii();
            let is_place = to.is_empty()
                || to.starts_with(b"*")
                || to.ends_with(b"]")
                || left.windows(2).any(|it| it == b"*(");
            names.iter().any(|&end| match end <= at {
                true => is_place,
                false => {
                    value.starts_with(b"*")
                        || (is_place && statement[end..].trim_ascii_start().starts_with(b"["))
                }
            })
        })
}

/// `*first, second`, after a type.
fn has_later_value(declarators: &[u8]) -> bool {
    let is_value = |it: &[u8]| {
        let name = it
            .split(|byte| b"=[".contains(byte))
            .next()
            .unwrap_or(it)
            .trim_ascii();
        !name.is_empty() && name.iter().all(|&byte| is_word_byte(byte))
    };
    let before_calls = declarators
        .split(|&byte| byte == b'(')
        .next()
        .unwrap_or_default();
    before_calls
        .split(|&byte| byte == b',')
        .skip(1)
        .any(is_value)
}
