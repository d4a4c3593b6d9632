//! The commands that report: `list` and `check`.

use super::Outcome;
use super::args::{Check, Format, List, Options};
use super::search::search;
use crate::error::Result;
use crate::files::name;
use crate::git::Baseline;
use crate::model::{Counter, Verdict};
use crate::output::finding::Finding;
use crate::output::terminal::{self, Look};
use crate::output::{github, human, json, sarif, summary};
use crate::pipeline::{Inventory, Project, Query, with_their_groups};
use crate::text::{count, printable, shell_word};
use crate::tree::root_of;
use std::path::{Path, PathBuf};

pub fn list(list: &List, options: &Options) -> Result<Outcome> {
    let project = options.project(&list.report.paths)?;
    let query = Query {
        all: list.all || list.verdict.contains(&Verdict::Other),
        every_obstacle: true,
        audit: list.report.audit,
        unknowns: list.all || !options.counter.is_empty(),
        ..options.query()
    };
    let inventory = search(&project, &query, None)?;
    let is_shown = |counter: &&Counter| {
        let mut codes = counter
            .hazards
            .iter()
            .chain(&counter.faults)
            .map(|it| it.code);
        (list.verdict.is_empty() || !counter.audited && list.verdict.contains(&counter.verdict))
            && (list.hazard.is_empty() || codes.any(|code| list.hazard.contains(&code)))
    };
    let fix = fix_command(&project, &inventory, options);
    let findings: Vec<Finding> = (inventory.counters.iter().filter(is_shown))
        .map(|counter| Finding {
            counter,
            fix: fix(counter),
            only_faults: false,
        })
        .collect();
    let report = Report {
        project: &project,
        inventory: &inventory,
        findings: &findings,
        is_check: false,
    };
    report.print(list.report.format, || {
        human::list(&report.counters(), &list.hazard, Look::of_stdout())
    })?;
    if !list.verdict.is_empty() || !list.hazard.is_empty() {
        terminal::say(format!("Showing {}.", count(findings.len(), "counter")));
    }
    Ok(Outcome::Done)
}

pub fn check(check: &Check, options: &Options) -> Result<Outcome> {
    let baseline =
        (check.staged.then_some(Baseline::Staged)).or_else(|| check.narrowing.baseline());
    let is_staged = matches!(baseline, Some(Baseline::Staged));
    let project = options.open(&check.report.paths, is_staged)?;
    let (audit, worst) = (check.report.audit, options.worst_verdict());
    let query = Query {
        audit,
        unknowns: false,
        only_convert: worst == Verdict::Convert && !audit && options.counter.is_empty(),
        ..options.query()
    };
    let inventory = search(&project, &query, baseline.as_ref())?;
    let is_touched = with_their_groups(&inventory.counters, |counter| {
        inventory
            .change
            .as_ref()
            .is_none_or(|change| change.touches(counter))
    });
    let fix = fix_command(&project, &inventory, options);
    let mut findings = Vec::new();
    for counter in &inventory.counters {
        let is_due = !counter.audited && counter.verdict <= worst && is_touched(counter);
        let is_faulty =
            !counter.faults.is_empty() || counter.audited && !counter.hazards.is_empty();
        if is_due || audit && is_faulty {
            findings.push(Finding {
                counter,
                fix: fix(counter).filter(|_| is_due),
                only_faults: !is_due,
            });
        }
    }
    let report = Report {
        project: &project,
        inventory: &inventory,
        findings: &findings,
        is_check: true,
    };
    report.print(check.report.format, || {
        human::check(&findings, is_staged, Look::of_stdout())
    })?;
    Ok(if findings.is_empty() {
        Outcome::Done
    } else {
        Outcome::Found
    })
}

struct Report<'a> {
    project: &'a Project,
    inventory: &'a Inventory,
    findings: &'a [Finding<'a>],
    is_check: bool,
}

impl Report<'_> {
    fn counters(&self) -> Vec<&Counter> {
        self.findings.iter().map(|it| it.counter).collect()
    }

    /// Prints the report, then the summary.
    fn print(&self, format: Format, human: impl Fn() -> String) -> Result<()> {
        let (skipped, change) = (&self.inventory.skipped, self.inventory.change.as_ref());
        let messages = || -> Vec<_> {
            (self.findings.iter())
                .flat_map(|it| it.messages(self.is_check, change))
                .collect()
        };
        let prefix = || {
            let checkout = self.project.tracking_checkout();
            checkout.map(|it| it.path_from_top("")).unwrap_or_default()
        };
        match format {
            Format::Human => terminal::print_text(&human()),
            Format::Short => {
                terminal::print_text(&human::short(&self.counters(), change.is_some()))
            }
            Format::Json => terminal::print(json::render(&self.counters(), skipped)),
            Format::Sarif => terminal::print(sarif::render(&messages(), skipped, &prefix())),
            Format::Github => terminal::print(github::render(&messages(), skipped, &prefix())),
        }?;
        terminal::say(summary::tally(self.inventory, &self.project.place.root));
        Ok(())
    }
}

/// Gives the command that converts a counter, if it has a patch.
fn fix_command<'a>(
    project: &Project,
    inventory: &'a Inventory,
    options: &Options,
) -> impl Fn(&Counter) -> Option<String> + use<'a> {
    let apply = apply_command(project, options);
    move |counter| {
        let has_patch = counter.plan.is_some() && counter.verdict <= Verdict::Review;
        let name = shell_word(&printable(&inventory.unique_name(counter)));
        let separator = if name.trim_start_matches('\'').starts_with('-') {
            '='
        } else {
            ' '
        };
        has_patch.then(|| format!("{apply} --counter{separator}{name}"))
    }
}

/// An `apply` that, run in the user's folder, sees the same root and rules as this run.
fn apply_command(project: &Project, options: &Options) -> String {
    let root = &project.place.root;
    let here = Path::new(".").canonicalize().unwrap_or_default();
    // Git runs a hook at the top, and says where its own command was typed.
    let typed_in = (project
        .checkout
        .as_ref()
        .zip(std::env::var_os("GIT_PREFIX")))
    .map_or_else(
        || here.clone(),
        |(checkout, prefix)| checkout.top.join(prefix),
    );
    let mut words = vec!["refshift apply".to_owned()];
    if root_of(&typed_in) != *root || root_of(&here) != *root {
        let below = name::relative(root, &here).filter(|_| typed_in == here);
        let path = below.map_or_else(|| name::from_path(root), |path| format!("./{path}"));
        words.push(format!("--root {}", shell_word(&path)));
    }
    let start = if typed_in == here {
        PathBuf::new()
    } else {
        here
    };
    words.extend(options.rule_arguments(|path| start.join(path)));
    words.join(" ")
}
