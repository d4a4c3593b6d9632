//! `patches`: one series, or one for each subsystem.

use super::Outcome;
use super::args::{Options, Patches};
use super::convert::{choose, conclude};
use super::search::search;
use crate::error::{Error, Result};
use crate::files::name;
use crate::git::Identity;
use crate::output::patches::{self, Maintainers, Series, Settings};
use crate::output::terminal;
use crate::pipeline::{Project, groups};
use crate::text::printable;
use std::collections::BTreeSet;

pub fn run(arguments: &Patches, options: &Options) -> Result<Outcome> {
    let project = options.project(&arguments.paths)?;
    let settings = settings(arguments, &project)?;
    let inventory = search(&project, &options.query(), None)?;
    let chosen = choose(&inventory, options)?;
    let parts = match &settings.maintainers {
        Some(maintainers) => maintainers.split(groups(&chosen)),
        None => vec![(String::new(), groups(&chosen))],
    };
    let mut series = Vec::new();
    for (section, groups) in parts {
        let changes = inventory.series(&groups)?;
        series.push(Series {
            section,
            groups,
            changes,
        });
    }
    let files = series.iter().flat_map(|it| it.changes.iter().flatten());
    let files = files
        .map(|change| &change.path)
        .collect::<BTreeSet<_>>()
        .len();
    let mails = patches::compose(series, &settings)?;
    let written = patches::write(&arguments.output, &mails)?;
    let lines = (written.iter()).map(|path| format!("{}\n", printable(&name::from_path(path))));
    terminal::print_text(&lines.collect::<String>())?;
    conclude(&project, &inventory, &chosen, files, "The series converts")
}

fn settings<'a>(arguments: &'a Patches, project: &'a Project) -> Result<Settings<'a>> {
    let (root, top) = (&project.place.root, project.top());
    let refusal = project.checkout.as_ref().and_then(|it| it.refusal());
    // Where git refuses to work, it does not read the checkout's own user.name either.
    let with_cause = |error: Error| {
        refusal
            .as_ref()
            .map_or(error, |it| Error::new(it.to_string()))
    };
    let signoff = arguments.signoff.then(|| Identity::committer(top));
    let base = (arguments.base.as_deref()).map(|it| project.require_checkout()?.base(it));
    let author = Identity::author(top).map_err(with_cause)?;
    if let Some(refusal) = &refusal {
        terminal::warn(format!(
            "the series cannot be compared with HEAD: {refusal}"
        ));
    }
    Ok(Settings {
        root,
        checkout: project.tracking_checkout().filter(|_| refusal.is_none()),
        author,
        signoff: signoff.transpose().map_err(with_cause)?,
        base: base.transpose()?,
        version: arguments.reroll_count.as_deref(),
        cover_letter: arguments.cover_letter,
        maintainers: arguments
            .by_subsystem
            .then(|| Maintainers::read(root))
            .transpose()?,
    })
}
