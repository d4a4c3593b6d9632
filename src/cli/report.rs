//! The commands that report: `list` and `check`.

use super::Outcome;
use super::args::{Check, Format, List, Options};
use super::search::{lock, search, search_change};
use crate::error::Result;
use crate::files::name;
use crate::git::Baseline;
use crate::model::{Counter, Verdict};
use crate::output::apply::Access;
use crate::output::finding::Finding;
use crate::output::terminal::{self, Look};
use crate::output::{github, human, json, sarif, summary};
use crate::pipeline::{Findings, Project, Query};
use crate::text::{printable, shell_word};
use crate::tree::{Tree, root_of};
use std::path::Path;

pub fn list(list: &List, options: &Options) -> Result<Outcome> {
    let project = options.project(&list.report.paths)?;
    let query = Query {
        all: list.all,
        every_obstacle: true,
        audit: list.report.audit,
        ..options.query()
    };
    let findings = search(&project, &query)?;
    let report = Report::new(&project, &findings, options, |_| true);
    terminal::print(report.render(list.report.format, false))?;
    terminal::say(summary::tally(&findings, &project.place.root));
    Ok(Outcome::Done)
}

pub fn check(check: &Check, options: &Options) -> Result<Outcome> {
    let project = options.project(&check.report.paths)?;
    let query = Query {
        audit: check.report.audit,
        only_convert: options.worst_verdict() == Verdict::Convert
            && !check.report.audit
            && options.counter.is_empty(),
        ..options.query()
    };
    let baseline = check
        .staged
        .then_some(Baseline::Staged)
        .or_else(|| check.narrowing.baseline());
    let lock = lock(&project, Access::Read)?;
    let findings = search_change(&project, &query, baseline.as_ref(), || match baseline {
        Some(Baseline::Staged) => Tree::staged(&project.place, project.require_checkout()?),
        _ => project.working_tree(),
    })?;
    drop(lock);
    let report = Report::new(&project, &findings, options, |counter| {
        match counter.verdict {
            _ if counter.audited => !counter.hazards.is_empty(),
            _ if check.report.audit && !counter.faults.is_empty() => true,
            verdict => verdict <= options.worst_verdict(),
        }
    });
    terminal::print(report.render(check.report.format, true))?;
    terminal::say(summary::tally(&findings, &project.place.root));
    if report.entries.is_empty() {
        return Ok(Outcome::Done);
    }
    if check.report.format == Format::Human {
        terminal::print(human::opt_out_hint(matches!(
            baseline,
            Some(Baseline::Staged)
        )))?;
    }
    Ok(Outcome::Found)
}

struct Report<'a> {
    project: &'a Project,
    findings: &'a Findings,
    entries: Vec<Finding<'a>>,
}

impl<'a> Report<'a> {
    fn new(
        project: &'a Project,
        findings: &'a Findings,
        options: &Options,
        is_wanted: impl Fn(&Counter) -> bool,
    ) -> Self {
        let apply = apply_command(project, options);
        let entry = |counter: &'a Counter| {
            let has_patch = counter.plan.is_some() && counter.verdict <= Verdict::Review;
            let name = shell_word(&printable(&findings.unique_name(counter)));
            let separator = if name.trim_start_matches('\'').starts_with('-') {
                '='
            } else {
                ' '
            };
            let fix = has_patch.then(|| format!("{apply} --counter{separator}{name}"));
            Finding { counter, fix }
        };
        Self {
            project,
            findings,
            entries: findings
                .counters
                .iter()
                .filter(|it| is_wanted(it))
                .map(entry)
                .collect(),
        }
    }

    fn render(&self, format: Format, is_check: bool) -> String {
        let counters: Vec<&Counter> = self.entries.iter().map(|entry| entry.counter).collect();
        let skipped = &self.findings.skipped;
        let messages = || -> Vec<_> {
            self.entries
                .iter()
                .flat_map(|it| it.messages(is_check))
                .collect()
        };
        let prefix = || {
            self.project
                .tracking_checkout()
                .map(|it| it.path_from_top(""))
                .unwrap_or_default()
        };
        match format {
            Format::Human if is_check => human::check(&self.entries, Look::of_stdout()),
            Format::Human => human::list(&counters, Look::of_stdout()),
            Format::Short => human::short(&counters),
            Format::Json => json::render(&counters, skipped),
            Format::Sarif => sarif::render(&messages(), skipped, &prefix()),
            Format::Github => github::render(&messages(), skipped, &prefix()),
        }
    }
}

/// An `apply` that, run in the current folder, sees the same root and rules as this run.
fn apply_command(project: &Project, options: &Options) -> String {
    let root = &project.place.root;
    let here = Path::new(".").canonicalize().unwrap_or_default();
    let mut words = vec!["refshift apply".to_owned()];
    if root_of(&here) != *root {
        let from_here = name::relative(root, &here).map(|path| format!("./{path}"));
        words.push(format!(
            "--root {}",
            shell_word(&from_here.unwrap_or_else(|| name::from_path(root)))
        ));
    }
    words.extend(options.rule_arguments(Path::to_owned));
    words.join(" ")
}
