//! The commands that convert: `diff`, `apply` and `patches`.

use super::Outcome;
use super::args::{Apply, Options, Patches, Paths};
use super::search::{lock, search, search_change};
use crate::error::{Error, Result};
use crate::files::name;
use crate::git::Identity;
use crate::model::{Counter, Verdict};
use crate::output::apply::Access;
use crate::output::diagnostic::Diagnostics;
use crate::output::patches::{self, Sender};
use crate::output::terminal::{self, Look};
use crate::output::{apply, diff, human, summary};
use crate::pipeline::{Findings, Project};
use crate::text::printable;
use std::collections::BTreeSet;

pub fn diff(paths: &Paths, options: &Options) -> Result<Outcome> {
    let project = options.project(paths)?;
    let findings = search(&project, &options.query())?;
    let chosen = choose(&findings, options)?;
    let changes = findings.changes(&chosen)?;
    terminal::print(diff::render(&chosen, &changes, Look::of_stdout()))?;
    conclude(
        &project,
        &findings,
        &chosen,
        changes.len(),
        "The diff converts",
    )
}

pub fn apply(arguments: &Apply, options: &Options) -> Result<Outcome> {
    let project = options.project(&arguments.paths)?;
    let lock = lock(&project, Access::Write)?;
    let baseline = arguments.narrowing.baseline();
    let findings = search_change(&project, &options.query(), baseline.as_ref(), || {
        project.working_tree()
    })?;
    let chosen = choose(&findings, options)?;
    let changes = findings.changes(&chosen)?;
    apply::write(&project.place.root, &changes)?;
    drop(lock);
    human::short(&chosen).lines().for_each(terminal::say);
    conclude(&project, &findings, &chosen, changes.len(), "Converted")
}

pub fn patches(arguments: &Patches, options: &Options) -> Result<Outcome> {
    let project = options.project(&arguments.paths)?;
    let folder = project
        .checkout
        .as_ref()
        .map_or(&project.place.root, |it| &it.top);
    let sender = Sender {
        author: Identity::author(folder)?,
        signoff: arguments
            .signoff
            .then(|| Identity::committer(folder))
            .transpose()?,
        checkout: project.tracking_checkout(),
    };
    let findings = search(&project, &options.query())?;
    let chosen = choose(&findings, options)?;
    let series = findings.series(&chosen)?;
    let files: BTreeSet<&String> = series.iter().flatten().map(|change| &change.path).collect();
    let files = files.len();
    let written = patches::write(
        &arguments.output,
        &patches::compose(&chosen, series, &sender),
    )?;
    let lines = written
        .iter()
        .map(|path| format!("{}\n", printable(&name::from_path(path))));
    terminal::print(lines.collect::<String>())?;
    if patches::count_in(&arguments.output) > written.len() {
        let folder = arguments.output.display();
        terminal::warn(format!(
            "{folder} also holds patches that are not of this series"
        ));
    }
    conclude(&project, &findings, &chosen, files, "The series converts")
}

/// The counters to convert. A counter that the user named and cannot have is an error.
fn choose<'a>(findings: &'a Findings, options: &Options) -> Result<Vec<&'a Counter>> {
    let mut chosen: Vec<&Counter> = findings.counters.iter().collect();
    if options.counter.is_empty() {
        let worst = options.worst_verdict();
        chosen.retain(|counter| counter.verdict <= worst && counter.plan.is_some());
        return Ok(chosen);
    }
    for selector in &options.counter {
        let mut matches = chosen.clone();
        matches.retain(|counter| selector.matches(counter));
        if matches.len() > 1 {
            let names: Vec<String> = matches.iter().map(|it| findings.unique_name(it)).collect();
            let names = names.join("\n  ");
            return Err(Error::new(format!(
                "`{selector}` is declared more than once; give --counter one of:\n  {names}"
            )));
        }
    }
    match chosen
        .iter()
        .find(|it| it.plan.is_none() || it.verdict == Verdict::Manual)
    {
        Some(refused) => Err(refusal(refused)),
        None => Ok(chosen),
    }
}

fn refusal(counter: &Counter) -> Error {
    let hazards = Diagnostics::new(Look::PLAIN, usize::MAX).hazards_of(counter);
    let heading = human::heading(counter, Look::PLAIN);
    Error::new(format!("cannot convert {heading}\n{hazards}").trim_end())
}

fn conclude(
    project: &Project,
    findings: &Findings,
    chosen: &[&Counter],
    files: usize,
    done: &str,
) -> Result<Outcome> {
    terminal::say(summary::tally(findings, &project.place.root));
    terminal::say(summary::conversion(findings, chosen, files, done));
    Ok(Outcome::Done)
}
