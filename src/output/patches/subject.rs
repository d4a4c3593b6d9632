//! The subject of a patch, with the prefix that its subsystem uses.

use crate::model::Counter;
use crate::text::group_by;

/// Folders that say nothing about whose code is in them.
const GENERIC_FOLDERS: [&str; 17] = [
    "arch", "asm", "client", "common", "core", "drivers", "fs", "inc", "include", "kernel", "lib",
    "linux", "mgmt", "misc", "server", "src", "uapi",
];

/// Conventional Commits prefixes, which give the kind of change and not its place.
const KINDS_OF_CHANGE: [&str; 6] = ["chore", "docs", "feat", "fix", "perf", "refactor"];

/// `history` gives the subjects of a file's last commits, newest first.
pub fn subject(counter: &Counter, history: impl Fn(&str) -> Vec<String>) -> String {
    let (declared_in, used_in) = (&counter.declaration.file, busiest_file(counter));
    let prefix = usual_prefix(&history(declared_in))
        .or_else(|| usual_prefix(&history(Some(used_in).filter(|file| file != declared_in)?)))
        .unwrap_or_else(|| prefix_from_path(used_in));
    let (name, old, new) = (&counter.name, &counter.old_type, &counter.new_type);
    format!("{prefix}: convert {name} from {old} to {new}")
}

/// The file with most uses, which for a counter in a shared header shows who owns it.
fn busiest_file(counter: &Counter) -> &str {
    let files = group_by(
        counter.sites.iter().map(|site| &site.location.file),
        |&file| file,
    );
    let busiest = files
        .iter()
        .rev()
        .max_by_key(|uses| (!uses[0].ends_with(".h"), uses.len()));
    busiest.map_or(&counter.declaration.file, |uses| uses[0])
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

fn prefix_from_path(path: &str) -> String {
    let mut parts = path.rsplit('/');
    let stem = parts.next().and_then(|file| file.split('.').next());
    let name = parts
        .find(|folder| !GENERIC_FOLDERS.contains(folder))
        .or(stem);
    // `git am` would drop a part in brackets, and a control character could end the header.
    let name = name
        .unwrap_or_default()
        .replace(|c: char| !c.is_alphanumeric() && c != '_', "-");
    match name.trim_matches('-') {
        "" | "lib" | "main" | "mod" => "refcount".to_owned(),
        name => name.to_owned(),
    }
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

    #[test]
    fn without_history_the_path_names_the_subsystem() {
        assert_eq!(prefix_from_path("drivers/usb/core/hub.c"), "usb");
        assert_eq!(prefix_from_path("kernel/fork.c"), "fork");
        assert_eq!(prefix_from_path("[x]\n/a.c"), "x");
    }
}
