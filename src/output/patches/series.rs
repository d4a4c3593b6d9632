//! The mails of a series: their numbers, their order and the cover letter.

use super::git_diff::Differ;
use super::mail::{self, Header};
use super::maintainers::Maintainers;
use super::recipients::Recipients;
use super::subject::Subject;
use super::{body, head};
use crate::error::Result;
use crate::git::{Base, Checkout, Identity};
use crate::model::{Counter, FileChange};
use crate::output::terminal;
use crate::text::printable;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

const LONGEST_SLUG: usize = 52;

pub struct Settings<'a> {
    pub root: &'a Path,
    /// The checkout that tracks the root.
    pub checkout: Option<&'a Checkout>,
    pub author: Identity,
    pub signoff: Option<Identity>,
    pub base: Option<Base>,
    pub version: Option<&'a str>,
    pub cover_letter: bool,
    /// With these, each series has its own folder and its recipients.
    pub maintainers: Option<Maintainers>,
}

pub struct Series<'a> {
    /// The title of its section in MAINTAINERS, if it has one.
    pub section: String,
    /// The counters of each patch, and its changes.
    pub groups: Vec<Vec<&'a Counter>>,
    pub changes: Vec<Vec<FileChange>>,
}

pub struct Mail {
    /// From the output folder.
    pub path: PathBuf,
    pub content: Vec<u8>,
}

/// A mail that has no number yet.
struct Draft {
    subject: Subject,
    recipients: Recipients,
    text: Vec<u8>,
}

pub fn compose(mut all: Vec<Series>, settings: &Settings) -> Result<Vec<Mail>> {
    let counters: Vec<&Counter> = all.iter().flat_map(|it| it.groups.concat()).collect();
    if counters.is_empty() {
        return Ok(Vec::new());
    }
    let changes = all
        .iter_mut()
        .flat_map(|it| it.changes.iter_mut().flatten());
    let modes =
        (settings.checkout).map(|it| head::fit(changes.collect(), &counters, settings.root, it));
    let changes = all.iter().flat_map(|it| it.changes.iter().flatten());
    let differ = Differ::new(
        changes,
        settings.root,
        settings.checkout,
        modes.transpose()?.unwrap_or_default(),
    )?;

    let mut taken = BTreeSet::new();
    let folders: Vec<String> = all
        .iter()
        .map(|it| folder_name(&it.section, &mut taken))
        .collect();
    let mails: Vec<Result<Vec<Mail>>> = (all.par_iter().zip(&folders))
        .map(|(series, folder)| series.mails(Path::new(folder), &differ, settings))
        .collect();
    Ok(mails
        .into_iter()
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect())
}

impl Series<'_> {
    fn mails(&self, folder: &Path, differ: &Differ, settings: &Settings) -> Result<Vec<Mail>> {
        let drafts: Vec<Result<Draft>> = (self.groups.par_iter().zip(&self.changes))
            .map(|(group, changes)| patch(group, changes, differ, settings))
            .collect();
        let mut drafts = drafts.into_iter().collect::<Result<Vec<_>>>()?;
        if settings.maintainers.is_some() && drafts.iter().any(|it| it.recipients.to.is_empty()) {
            terminal::warn(format!(
                "MAINTAINERS names nobody for a patch in {}",
                folder.display()
            ));
        }
        let total = drafts.len();
        if settings.cover_letter {
            drafts.insert(0, self.cover_letter(&drafts, differ, settings));
        }
        if let Some(Base {
            commit,
            prerequisites,
        }) = &settings.base
        {
            let lines = prerequisites
                .iter()
                .map(|id| format!("prerequisite-patch-id: {id}\n"));
            drafts[0]
                .text
                .extend(format!("\nbase-commit: {commit}\n{}", lines.collect::<String>()).bytes());
        }
        let digits = total.to_string().len();
        let version = |after: &str| {
            settings
                .version
                .map(|it| format!("v{it}{after}"))
                .unwrap_or_default()
        };
        let numbered = |(draft, number): (Draft, usize)| {
            let place = match total == 1 && !settings.cover_letter {
                true => String::new(),
                false => format!("{number:0digits$}/{total}"),
            };
            let subject = draft.subject.to_string();
            let header = Header {
                author: &settings.author,
                tag: format!("PATCH {}{place}", version(" "))
                    .trim_end()
                    .to_owned(),
                subject: &subject,
                recipients: &draft.recipients,
            };
            let name = if number == 0 {
                "cover-letter".to_owned()
            } else {
                slug(&subject)
            };
            let signature = format!("-- \nrefshift {}\n\n", env!("CARGO_PKG_VERSION"));
            Mail {
                path: folder.join(format!(
                    "{}{number:0width$}-{name}.patch",
                    version("-"),
                    width = digits.max(4)
                )),
                content: mail::mail(&header, &[&draft.text, signature.as_bytes()].concat()),
            }
        };
        let first = usize::from(!settings.cover_letter);
        Ok(drafts.into_iter().zip(first..).map(numbered).collect())
    }

    fn cover_letter(&self, patches: &[Draft], differ: &Differ, settings: &Settings) -> Draft {
        let mut overall: BTreeMap<&str, FileChange> = BTreeMap::new();
        for change in self.changes.iter().flatten() {
            let file = overall
                .entry(&change.path)
                .or_insert_with(|| change.clone());
            file.after.clone_from(&change.after);
        }
        let subjects: Vec<&Subject> = patches.iter().map(|it| &it.subject).collect();
        let counters = self.groups.concat();
        let shortlog: String = subjects
            .iter()
            .map(|it| format!("  {}\n", printable(&it.to_string())))
            .collect();
        let text = format!(
            "{}\n{} ({}):\n{shortlog}\n{}",
            body::introduction(&counters),
            printable(&settings.author.name),
            patches.len(),
            differ.stat(&overall.into_values().collect::<Vec<_>>()),
        );
        Draft {
            subject: Subject::of_series(&subjects, &counters),
            recipients: Recipients::all_of(patches.iter().map(|it| &it.recipients)),
            text: (text + if settings.base.is_some() { "" } else { "\n" }).into_bytes(),
        }
    }
}

fn patch(
    group: &[&Counter],
    changes: &[FileChange],
    differ: &Differ,
    settings: &Settings,
) -> Result<Draft> {
    let history = |file: &str| {
        settings
            .checkout
            .map(|it| it.subjects(file))
            .unwrap_or_default()
    };
    let subject = Subject::of_patch(group, settings.root, history);
    let mut message = body::body(group);
    if let Some(Identity { name, email, .. }) = &settings.signoff {
        message += &format!(
            "\nSigned-off-by: {} <{}>\n",
            printable(name),
            printable(email)
        );
    }
    let recipients = match &settings.maintainers {
        Some(maintainers) => Recipients::of(
            &format!("Subject: {subject}\n\n{message}"),
            changes,
            maintainers,
        )?,
        None => Recipients::default(),
    };
    let text = [message.as_bytes(), &differ.patch(changes)].concat();
    Ok(Draft {
        subject,
        recipients,
        text,
    })
}

/// A name for a section's folder that is not `taken` yet. With no section, there is no folder.
fn folder_name(section: &str, taken: &mut BTreeSet<String>) -> String {
    if section.is_empty() {
        return String::new();
    }
    let mut name = slug(&section.to_lowercase())
        .trim_start_matches(['.', '-'])
        .to_owned();
    while name.is_empty() || !taken.insert(name.clone()) {
        name.push('_');
    }
    name
}

fn slug(subject: &str) -> String {
    let words = subject.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '.');
    let mut slug = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("-");
    slug.truncate(LONGEST_SLUG);
    slug.trim_end_matches(['-', '.']).to_owned()
}
