//! The commands that convert: `diff` and `apply`.

use super::Outcome;
use super::args::{Apply, Options, Paths};
use super::search::{lock, search, search_locked};
use crate::error::{Error, Result};
use crate::model::{Counter, Verdict};
use crate::output::apply::Access;
use crate::output::diagnostic::Diagnostics;
use crate::output::terminal::{self, Look};
use crate::output::{apply, diff, human, summary};
use crate::pipeline::{Inventory, Project, with_their_groups};

pub fn diff(paths: &Paths, options: &Options) -> Result<Outcome> {
    let project = options.project(paths)?;
    let inventory = search(&project, &options.query(), None)?;
    let chosen = choose(&inventory, options)?;
    let changes = inventory.changes(&chosen)?;
    terminal::print(diff::render(&chosen, &changes, Look::of_stdout()))?;
    conclude(
        &project,
        &inventory,
        &chosen,
        changes.len(),
        "The diff converts",
    )
}

pub fn apply(arguments: &Apply, options: &Options) -> Result<Outcome> {
    let project = options.project(&arguments.paths)?;
    let lock = lock(&project, Access::Write)?;
    let has_recovered = apply::recover(&project.place.root)?;
    if arguments.recover {
        if !has_recovered {
            terminal::say(format!(
                "No `apply` is unfinished in {}.",
                project.place.root.display()
            ));
        }
        return Ok(Outcome::Done);
    }
    let baseline = arguments.narrowing.baseline();
    let inventory = search_locked(&project, &options.query(), baseline.as_ref())?;
    let chosen = choose(&inventory, options)?;
    let changes = inventory.changes(&chosen)?;
    apply::write(&project.place.root, &changes)?;
    drop(lock);
    human::short(&chosen, false).lines().for_each(terminal::say);
    conclude(&project, &inventory, &chosen, changes.len(), "Converted")
}

/// The counters to convert. A counter that the user named and cannot have is an error.
pub fn choose<'a>(inventory: &'a Inventory, options: &Options) -> Result<Vec<&'a Counter>> {
    let mut chosen: Vec<&Counter> = inventory.counters.iter().collect();
    if options.counter.is_empty() {
        let worst = options.worst_verdict();
        let is_chosen = with_their_groups(&inventory.counters, |it| {
            it.verdict <= worst && it.plan.is_some()
        });
        chosen.retain(|counter| is_chosen(counter));
        return Ok(chosen);
    }
    for selector in &options.counter {
        let mut matches = chosen.clone();
        matches.retain(|counter| selector.matches(counter));
        if matches.len() > 1 {
            let names: Vec<String> = matches.iter().map(|it| inventory.unique_name(it)).collect();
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

pub fn conclude(
    project: &Project,
    inventory: &Inventory,
    chosen: &[&Counter],
    files: usize,
    done: &str,
) -> Result<Outcome> {
    terminal::say(summary::tally(inventory, &project.place.root));
    terminal::say(summary::conversion(inventory, chosen, files, done));
    Ok(Outcome::Done)
}
