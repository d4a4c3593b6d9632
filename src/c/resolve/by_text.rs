//! Tells from the text alone which member a plain access is to. That spares parsing, and keeping,
//! the thousands of files that have a `count` or a `work` of their own.

use super::declared::{Few, Target, VarRef};
use crate::c::index::FileId;
use crate::c::index::bytes::{find_word, is_word_byte};
use crate::c::program::Program;

impl<'p> Program<'p> {
    /// The declarations of the member `word` at `offset` in `text`, which is the file's.
    pub fn member_by_text(
        &'p self,
        file: FileId,
        text: &[u8],
        offset: usize,
        word: &str,
    ) -> Option<Few<VarRef<'p>>> {
        let (indexed, resolver) = (self.index.file(file), self.resolver());
        let (_, span) = indexed
            .item_at(offset)
            .filter(|_| !indexed.is_in_macro(offset))?;
        let tag = pointer_tag(&text[span.range()], offset - span.start as usize)?;
        match resolver.member(resolver.tagged(tag, file), word, file) {
            Target::Declared(vars) => Some(vars),
            _ => None,
        }
    }
}

/// For `v->member` in a function: `tag`, if `struct tag *v` is the only way that `v` is declared.
fn pointer_tag(function: &[u8], member: usize) -> Option<&str> {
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
