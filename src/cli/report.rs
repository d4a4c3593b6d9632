//! The commands that report: `list` and `check`.

use super::Outcome;
use super::args::{Format, List, Options};
use super::search::search_to_read;
use crate::error::Result;
use crate::model::Counter;
use crate::output::terminal::{self, Look};
use crate::output::{human, json, summary};
use crate::pipeline::Query;

pub fn list(list: &List, options: &Options) -> Result<Outcome> {
    let project = options.project(&list.report.paths)?;
    let query = Query {
        all: list.all,
        audit: list.report.audit,
        ..options.query()
    };
    let findings = search_to_read(&project, &query)?;
    let counters: Vec<&Counter> = findings.counters.iter().collect();
    terminal::print(match list.report.format {
        Format::Human => human::list(&counters, Look::of_stdout()),
        Format::Short => human::short(&counters),
        Format::Json => json::render(&counters, &findings.skipped),
    })?;
    terminal::say(summary::tally(&findings, &project.place.root));
    Ok(Outcome::Done)
}
