//! A module's other names for functions that have a row.
//!
//! ```c
//! #define os_unlock mutex_unlock
//! ```

use super::index::bytes::{comment_end, word_end};
use super::index::{FileId, Namespace};
use super::program::Program;
use crate::rules::Vocabulary;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// A name gets the row of what it stands for, if all its definitions agree.
pub fn add_aliases<'p>(vocabulary: &mut Vocabulary, program: &'p Program<'p>) {
    let index = &program.index;
    let files = (0..index.files.len() as FileId).into_par_iter();
    let own = files.filter(|&it| !program.is_read_only(it) && !index.file(it).macros.is_empty());
    let found: Vec<(String, String)> = own.flat_map_iter(|it| renamings(program, it)).collect();
    let mut targets = BTreeMap::<&str, Vec<&str>>::new();
    for (name, target) in &found {
        targets.entry(name).or_default().push(target);
    }
    let definitions = |name| {
        let spaces = [Namespace::Function, Namespace::Macro].into_iter();
        spaces.flat_map(move |space| index.definitions(space, name))
    };
    targets.retain(|name, all| {
        vocabulary.get(name).is_none()
            && definitions(name).count() == all.len()
            && !definitions(name).any(|(file, _)| program.has_unseen_twin(name, file))
    });
    // An alias may stand for another.
    loop {
        let row = |target| {
            let is_own = definitions(target).any(|(file, _)| !program.is_read_only(file));
            (vocabulary.get(target)).filter(|_| !is_own || vocabulary.is_users(target))
        };
        let agreed = targets.iter().filter_map(|(&name, all)| {
            let first = row(all[0])?;
            all.iter()
                .all(|it| row(it) == Some(first))
                .then_some((name, first))
        });
        let agreed: Vec<_> = agreed.collect();
        if agreed.is_empty() {
            return;
        }
        for (name, known) in agreed {
            vocabulary.add_users(name, known);
            targets.remove(name);
        }
    }
}

/// A file's macros that are one word, with that word.
fn renamings(program: &Program, file: FileId) -> Vec<(String, String)> {
    let mut text = Vec::new();
    if program.tree.read_into(file as usize, &mut text).is_err() {
        return Vec::new();
    }
    let spans = program.index.file(file).macros.iter();
    spans
        .filter_map(|span| renaming(text.get(span.range())?))
        .collect()
}

fn renaming(directive: &[u8]) -> Option<(String, String)> {
    let mut at = memchr::memchr(b'#', directive)? + 1;
    let [_, name, target] = [(); 3].map(|()| {
        let start = next_code(directive, at);
        at = word_end(directive, start);
        &directive[start..at]
    });
    let is_name = target.first().is_some_and(|it| !it.is_ascii_digit());
    let text = |word| String::from_utf8_lossy(word).into_owned();
    (is_name && next_code(directive, at) == directive.len()).then(|| (text(name), text(target)))
}

fn next_code(directive: &[u8], mut at: usize) -> usize {
    loop {
        at = match directive.get(at) {
            Some(byte) if byte.is_ascii_whitespace() || *byte == b'\\' => at + 1,
            Some(_) if let Some(end) = comment_end(directive, at) => end,
            _ => return at,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::renaming;

    #[test]
    fn only_a_macro_of_one_word_is_a_renaming() {
        for text in [
            "#define a b",
            "# define a \\\r\n\tb /* c */",
            "#define a b // c",
        ] {
            assert_eq!(
                renaming(text.as_bytes()),
                Some(("a".into(), "b".into())),
                "{text}"
            );
        }
        for text in [
            "#define a(b) b",
            "#define a b()",
            "#define a 1",
            "#define a",
            "#",
        ] {
            assert_eq!(renaming(text.as_bytes()), None, "{text}");
        }
    }
}
