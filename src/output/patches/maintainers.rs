//! The sections of a MAINTAINERS file, and which of them a counter belongs to.

use super::subject::owning_file;
use crate::error::{Error, Result};
use crate::files::{self, encoding};
use crate::model::Counter;
use crate::text::group_by;
use globset::GlobBuilder;
use std::path::{Path, PathBuf};

const FILE_NAME: &str = "MAINTAINERS";

/// For a counter that no section covers. Linux has a section of this name for the same purpose.
const NO_SECTION: &str = "THE REST";

pub struct Maintainers {
    pub root: PathBuf,
    sections: Vec<Section>,
}

pub struct Section {
    title: String,
    /// Lines such as `F: fs/nfs/`, split at the colon.
    entries: Vec<(char, String)>,
}

impl Maintainers {
    pub fn read(root: &Path) -> Result<Self> {
        let path = root.join(FILE_NAME);
        let bytes = files::read(&path).map_err(|cause| {
            Error::io(format!("--by-subsystem needs {}", path.display()), &cause)
        })?;
        let mut sections: Vec<Section> = Vec::new();
        for line in encoding::decode(&bytes).lines() {
            match (line.as_bytes(), sections.last_mut()) {
                ([kind @ b'A'..=b'Z', b':', ..], Some(section)) => {
                    section
                        .entries
                        .push((char::from(*kind), line[2..].trim().to_owned()));
                }
                ([] | [b' ' | b'\t' | b'#', ..], _) => {}
                _ => sections.push(Section {
                    title: line.trim().to_owned(),
                    entries: Vec::new(),
                }),
            }
        }
        Ok(Self {
            root: root.to_owned(),
            sections,
        })
    }

    /// The sections that cover `path`, each with how closely: by its pattern's depth, then by the
    /// length before any wildcard.
    pub fn covering<'a>(
        &'a self,
        path: &str,
    ) -> impl Iterator<Item = (&'a Section, (usize, usize))> {
        self.sections.iter().filter_map(move |section| {
            let patterns = section.values('F').filter(|it| covers(it, path));
            let closeness = patterns.map(|it| match literal_start(it).len() {
                0 => (0, 0),
                length => (it.trim_end_matches('/').split('/').count(), length),
            });
            // `N:` takes a regular expression, which is nearly always one word.
            let by_name = section
                .values('N')
                .find(|word| path.contains(word))
                .map(|_| (0, 1));
            let closeness = closeness.chain(by_name).max()?;
            (!section.values('X').any(|it| covers(it, path))).then_some((section, closeness))
        })
    }

    /// Sorts the groups into series, each with the title of its section.
    pub fn split<'a>(&self, groups: Vec<Vec<&'a Counter>>) -> Vec<(String, Vec<Vec<&'a Counter>>)> {
        let titled = groups
            .into_iter()
            .map(|group| (self.title_for(group[0]), group));
        (group_by(titled, |&(title, _)| title).into_iter())
            .map(|same| {
                (
                    same[0].0.to_owned(),
                    same.into_iter().map(|(_, it)| it).collect(),
                )
            })
            .collect()
    }

    /// The closest section to the declaration; for one in a header that only the catch-all
    /// section covers, the closest to the code that owns the counter.
    fn title_for(&self, counter: &Counter) -> &str {
        let closest = |path| {
            self.covering(path)
                .min_by_key(|&(_, it)| std::cmp::Reverse(it))
        };
        let declared = closest(&counter.declaration.file);
        let own = declared.filter(|&(_, closeness)| closeness > (0, 0));
        (own.or_else(|| closest(owning_file(counter))).or(declared))
            .map_or(NO_SECTION, |(section, _)| &section.title)
    }
}

impl Section {
    pub fn values(&self, kind: char) -> impl Iterator<Item = &str> {
        (self.entries.iter())
            .filter(move |it| it.0 == kind && !it.1.is_empty())
            .map(|it| it.1.as_str())
    }
}

fn literal_start(pattern: &str) -> &str {
    pattern.split(['*', '?', '[']).next().unwrap_or(pattern)
}

/// A folder covers all that lies below it, and a wildcard only the files at its own depth.
fn covers(pattern: &str, path: &str) -> bool {
    let start = literal_start(pattern);
    if start == pattern {
        return files::name::below(path, pattern.trim_end_matches('/')).is_some();
    }
    let glob = || {
        let below = if pattern.ends_with('/') { "**" } else { "" };
        GlobBuilder::new(&format!("{pattern}{below}"))
            .literal_separator(true)
            .build()
    };
    path.starts_with(start) && glob().is_ok_and(|it| it.compile_matcher().is_match(path))
}
