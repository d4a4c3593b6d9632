//! Whom a patch goes to. The tree's own script decides, since it also knows keywords and .mailmap.

use super::maintainers::Maintainers;
use crate::error::{Error, Result};
use crate::files::encoding;
use crate::model::FileChange;
use crate::output::diff;
use crate::output::terminal::Look;
use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

const SCRIPT: &str = "scripts/get_maintainer.pl";

/// The script's words for the people on a section's `M:` lines.
const MAINTAINER_ROLES: [&str; 6] = [
    "maintainer",
    "supporter",
    "odd fixer",
    "orphan minder",
    "obsolete minder",
    "unknown",
];

#[derive(Clone)]
pub struct Address {
    pub name: String,
    pub email: String,
}

/// Maintainers are in `to`; reviewers and lists are in `cc`, unless there is no maintainer.
#[derive(Default)]
pub struct Recipients {
    pub to: Vec<Address>,
    pub cc: Vec<Address>,
}

impl Recipients {
    pub fn of(message: &str, changes: &[FileChange], maintainers: &Maintainers) -> Result<Self> {
        let found = match maintainers.root.join(SCRIPT).is_file() {
            true => Self::from_script(&ask_script(message, changes, &maintainers.root)?),
            false => Self::from_sections(changes, maintainers),
        };
        Ok(Self::all_of([&found].into_iter()))
    }

    /// Everyone once, and in `to` if any of `parts` has them there.
    pub fn all_of<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let mut seen = BTreeSet::new();
        let mut unseen = |field: fn(&Self) -> &Vec<Address>| -> Vec<Address> {
            let addresses = parts.clone().flat_map(field);
            addresses
                .filter(|it| seen.insert(it.email.to_lowercase()))
                .cloned()
                .collect()
        };
        match (unseen(|it| &it.to), unseen(|it| &it.cc)) {
            (to, cc) if to.is_empty() => Self { to: cc, cc: to },
            (to, cc) => Self { to, cc },
        }
    }

    /// From lines such as `A Name <name@example.org> (maintainer:SECTION)`.
    fn from_script(answer: &str) -> Self {
        let mut all = Self::default();
        for (address, rest) in answer.lines().filter_map(parse_address) {
            let mut roles = rest
                .split(['(', ','])
                .filter_map(|it| it.split([':', ')']).next());
            let is_maintainer = roles.any(|role| MAINTAINER_ROLES.contains(&role));
            let is_person_without_role = rest.is_empty() && !address.name.is_empty();
            if is_maintainer || is_person_without_role {
                &mut all.to
            } else {
                &mut all.cc
            }
            .push(address);
        }
        all
    }

    fn from_sections(changes: &[FileChange], maintainers: &Maintainers) -> Self {
        let sections = || changes.iter().flat_map(|it| maintainers.covering(&it.path));
        let addresses = |kind| {
            let values = sections().flat_map(move |(section, _)| section.values(kind));
            values.filter_map(parse_address).map(|(address, _)| address)
        };
        Self {
            to: addresses('M').collect(),
            cc: addresses('R').chain(addresses('L')).collect(),
        }
    }
}

/// The address that starts a line, and the rest of the line.
fn parse_address(line: &str) -> Option<(Address, &str)> {
    let (first, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
    let (name, email, rest) = if first.contains('@') && !first.starts_with(['"', '<']) {
        ("", first, rest)
    } else {
        let (name, rest) = line.split_once('<')?;
        let (email, rest) = rest.split_once('>')?;
        (name, email, rest)
    };
    let name = name.trim().trim_matches('"').replace("\\\"", "\"");
    Some((
        Address {
            name,
            email: email.to_owned(),
        },
        rest.trim(),
    ))
}

fn ask_script(message: &str, changes: &[FileChange], root: &Path) -> Result<String> {
    let mut patch = message.as_bytes().to_vec();
    for change in changes {
        let (old, new) = (
            diff::quoted("a/", &change.path),
            diff::quoted("b/", &change.path),
        );
        patch.extend(format!("diff --git {old} {new}\n").bytes());
        patch.extend(diff::of_file(change, Look::PLAIN).text);
    }
    let file = tempfile::NamedTempFile::new().and_then(|mut it| it.write_all(&patch).map(|()| it));
    let file = file.map_err(|cause| Error::io(std::env::temp_dir().display(), &cause))?;
    let run = |options: &[&str]| {
        (Command::new("perl")
            .args([SCRIPT, "--nogit", "--roles"])
            .args(options)
            .arg(file.path()))
        .current_dir(root)
        .stdin(Stdio::null())
        .output()
        .map_err(|cause| Error::io(format!("cannot run perl for {SCRIPT}"), &cause))
    };
    let first = run(&[])?;
    if first.status.success() {
        return Ok(encoding::decode(&first.stdout));
    }
    // It refuses a tree that lacks some of the kernel's folders, such as a sparse checkout.
    match run(&["--no-tree"])? {
        second if second.status.success() => Ok(encoding::decode(&second.stdout)),
        _ => Err(Error::at(
            SCRIPT,
            format!("it failed: {}", encoding::decode(&first.stderr).trim()),
        )),
    }
}
