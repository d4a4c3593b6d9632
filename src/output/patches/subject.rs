//! The subject of a patch, with the prefix that its subsystem uses.

use super::prefix;
use crate::model::{Counter, Role};
use crate::text::{and_list, count, group_by};
use std::fmt;
use std::path::Path;

/// Conventional Commits prefixes, which give the kind of change and not its place.
const KINDS_OF_CHANGE: [&str; 6] = ["chore", "docs", "feat", "fix", "perf", "refactor"];

pub struct Subject {
    prefix: String,
    summary: String,
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.prefix, self.summary)
    }
}

impl Subject {
    /// `history` gives the subjects of a file's last commits, newest first.
    pub fn of_patch(
        group: &[&Counter],
        root: &Path,
        history: impl Fn(&str) -> Vec<String>,
    ) -> Self {
        let counter = group[0];
        let (declared_in, used_in) = (&counter.declaration.file, owning_file(counter));
        let prefix = usual_prefix(&history(declared_in))
            .or_else(|| usual_prefix(&history(Some(used_in).filter(|file| file != declared_in)?)))
            .unwrap_or_else(|| prefix::without_history(counter, used_in, root));
        let names = match group {
            [_] | [_, _] => and_list(&group.iter().map(|it| &it.name).collect::<Vec<_>>()),
            _ => format!(
                "{} and {}",
                counter.name,
                count(group.len() - 1, "other count")
            ),
        };
        let summary = format!(
            "convert {names} from {} to {}",
            counter.old_type, counter.new_type
        );
        Self { prefix, summary }
    }

    /// For a cover letter: the prefix that its patches share, or that most of them have.
    pub fn of_series(patches: &[&Self], counters: &[&Counter]) -> Self {
        let prefixes = group_by(patches.iter().map(|it| it.prefix.as_str()), |&it| it);
        let first_word = |it: &str| {
            it.split(|c: char| !c.is_alphanumeric())
                .next()
                .map(str::to_owned)
        };
        let shared = first_word(prefixes[0][0]).filter(|word| {
            prefixes.len() > 1
                && prefixes
                    .iter()
                    .all(|same| first_word(same[0]).as_ref() == Some(word))
        });
        let usual = prefixes.iter().find(|same| same.len() * 2 >= patches.len());
        let prefix = shared.unwrap_or_else(|| usual.map_or("refcount", |same| same[0]).to_owned());
        let summary = format!(
            "convert {} to {}",
            count(counters.len(), "reference count"),
            new_types(counters)
        );
        Self { prefix, summary }
    }
}

pub fn new_types(counters: &[&Counter]) -> String {
    let types = group_by(counters.iter().map(|it| &it.new_type), |&it| it);
    and_list(&types.iter().map(|same| same[0]).collect::<Vec<_>>())
}

/// The file that shows who owns a counter in a shared header: a source file that sets it, and of
/// those the one with most uses.
pub fn owning_file(counter: &Counter) -> &str {
    let files = group_by(&counter.sites, |site| &site.location.file);
    let owner = files.iter().rev().max_by_key(|uses| {
        let sets_it = uses.iter().any(|site| site.role == Role::Create);
        (!uses[0].location.file.ends_with(".h"), sets_it, uses.len())
    });
    owner.map_or(&counter.declaration.file, |uses| &uses[0].location.file)
}

/// The commonest prefix, and of those the newest.
fn usual_prefix(subjects: &[String]) -> Option<String> {
    let prefixes = group_by(
        subjects.iter().filter_map(|subject| prefix_of(subject)),
        |&it| it,
    );
    let prefix = prefixes.iter().rev().max_by_key(|same| same.len())?[0];
    let kind = prefix.split('(').next()?;
    Some(match KINDS_OF_CHANGE.contains(&kind) {
        true => prefix.replacen(kind, "refactor", 1),
        false => prefix.to_owned(),
    })
}

/// The leading words that end in a colon, as in "net: sched: fix a leak".
fn prefix_of(subject: &str) -> Option<&str> {
    let is_label = |word: &&str| {
        let is_plain = |c: char| c.is_alphanumeric() || "_-/.,+()".contains(c);
        word.strip_suffix(':')
            .is_some_and(|label| !label.is_empty() && label.chars().all(is_plain))
    };
    let length: usize = subject
        .split(' ')
        .take_while(is_label)
        .map(|word| word.len() + 1)
        .sum();
    let prefix = subject.get(..length.checked_sub(2)?)?;
    (!prefix.to_lowercase().starts_with("treewide")).then_some(prefix)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn usual(subjects: &[&str]) -> Option<String> {
        usual_prefix(&subjects.iter().map(|&it| it.to_owned()).collect::<Vec<_>>())
    }

    #[test]
    fn the_commonest_prefix_of_the_history_wins() {
        let history = [
            "treewide: a",
            "treewide: b",
            "mm: c",
            "net: tap: d",
            "net: tap: e: f g",
        ];
        assert_eq!(usual(&history).as_deref(), Some("mm"));
        assert_eq!(
            usual(&["mm: a", "net: tap: b", "net: tap: c"]).as_deref(),
            Some("net: tap")
        );
        assert_eq!(
            usual(&["fix(pool): a leak"]).as_deref(),
            Some("refactor(pool)")
        );
        assert_eq!(usual(&["Revert \"mm: a\"", "Start"]), None);
    }
}
