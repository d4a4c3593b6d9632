//! The commands that convert: `diff`, `apply` and `patches`.

use super::Outcome;
use super::args::{Options, Paths};
use super::search::{lock, search, search_to_read};
use crate::error::{Error, Result};
use crate::model::{Counter, Verdict};
use crate::output::apply::Access;
use crate::output::diagnostic::Diagnostics;
use crate::output::terminal::{self, Look};
use crate::output::{apply, diff, human, summary};
use crate::pipeline::{Findings, Project, unique_names};

pub fn diff(paths: &Paths, options: &Options) -> Result<Outcome> {
    let project = options.project(paths)?;
    let findings = search_to_read(&project, &options.query())?;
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

pub fn apply(paths: &Paths, options: &Options) -> Result<Outcome> {
    let project = options.project(paths)?;
    let lock = lock(&project, Access::Write)?;
    let findings = search(&project, &options.query())?;
    let chosen = choose(&findings, options)?;
    let changes = findings.changes(&chosen)?;
    apply::write(&project.place.root, &changes)?;
    drop(lock);
    human::short(&chosen).lines().for_each(terminal::say);
    conclude(&project, &findings, &chosen, changes.len(), "Converted")
}

/// The counters to convert. A counter that the user named and cannot have is an error.
fn choose<'a>(findings: &'a Findings, options: &Options) -> Result<Vec<&'a Counter>> {
    let mut chosen: Vec<&Counter> = findings.counters.iter().collect();
    if options.counter.is_empty() {
        let worst = if options.review {
            Verdict::Review
        } else {
            Verdict::Convert
        };
        chosen.retain(|counter| counter.verdict <= worst && counter.plan.is_some());
        return Ok(chosen);
    }
    for selector in &options.counter {
        let mut matches = chosen.clone();
        matches.retain(|counter| selector.matches(counter));
        if matches.len() > 1 {
            let names = unique_names(&matches).join("\n  ");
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
