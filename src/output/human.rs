//! `list` and `check` for a person.

use super::diagnostic::{Diagnostics, at_declaration};
use super::finding::{Finding, headline};
use super::notes::extent;
use super::terminal::{BOLD, GREEN, Look, RED, WIDTH, YELLOW};
use crate::model::{Counter, Hazard, HazardCode, Verdict};
use crate::pipeline::Soundness;
use crate::text::{group_by, printable, sentence, wrap};
use anstyle::Style;

/// How many hazards of one kind a list shows for a counter; `explain` shows them all.
const MOST_OF_A_KIND: usize = 2;

/// A counter that has the refcount type already has nothing to convert.
fn status(counter: &Counter) -> String {
    match Soundness::of(counter) {
        Some(soundness) => format!("audited, {}", soundness.name()),
        None => counter.verdict.name().to_owned(),
    }
}

pub fn heading(counter: &Counter, look: Look) -> String {
    let style = match counter.verdict {
        Verdict::Convert => GREEN.bold(),
        Verdict::Review => YELLOW.bold(),
        Verdict::Manual => RED.bold(),
        Verdict::Other => Style::new(),
    };
    let (name, status) = (
        look.paint(BOLD, &counter.name),
        look.paint(style, &status(counter)),
    );
    let place = counter.declaration.to_string();
    let reason = wrap(&sentence(&counter.reason), WIDTH, "  ", "  ");
    format!(
        "{name} ({}): {status}, {}\n{reason}",
        printable(&place),
        extent(counter)
    )
}

/// Best verdict first. The hazards of an `other` counter are left to `explain`, unless they
/// are `wanted`.
pub fn list(counters: &[&Counter], wanted: &[HazardCode], look: Look) -> String {
    let mut counters = counters.to_vec();
    counters.sort_by_key(|counter| (counter.audited, Soundness::of(counter), counter.verdict));
    let mut diagnostics = Diagnostics::new(look, MOST_OF_A_KIND);
    let mut output = String::new();
    for counter in counters {
        output += &heading(counter, look);
        output.push('\n');
        output += &diagnostics.faults_of(counter);
        match counter.verdict {
            Verdict::Other if wanted.is_empty() => {}
            Verdict::Manual if !counter.audited => {
                output += &diagnostics.blockers_of(counter, wanted)
            }
            _ => output += &diagnostics.hazards_of(counter),
        }
    }
    output
}

/// Each finding of `check`, with the command that fixes it if there is one.
pub fn check(findings: &[Finding], is_staged: bool, look: Look) -> String {
    let mut diagnostics = Diagnostics::new(look, MOST_OF_A_KIND);
    let mut output = String::new();
    for Finding {
        counter,
        fix,
        only_faults,
    } in findings
    {
        output += &match fix {
            Some(fix) => {
                let help = format!("to convert it, run: {fix}");
                at_declaration(counter, &headline(counter), Some(&help), look)
            }
            None => heading(counter, look) + "\n",
        };
        output += &diagnostics.faults_of(counter);
        if counter.audited || !only_faults {
            output += &diagnostics.hazards_of(counter);
        }
    }
    if !findings.is_empty() {
        output += if is_staged {
            "Stage the files again after a fix. "
        } else {
            ""
        };
        output += "To keep a counter as it is, put a comment\n`refshift: ignore REASON` at its declaration.\n";
    }
    output
}

/// One line a counter, in the form that editors and `grep` follow. A line ends with the path to
/// the counter's first fault, and with `at_fault` it starts at that fault.
pub fn short(counters: &[&Counter], at_fault: bool) -> String {
    let codes = |hazards: &[Hazard]| {
        let kinds = group_by(hazards, |hazard| hazard.code);
        kinds
            .iter()
            .map(|kind| kind[0].code.name())
            .collect::<Vec<_>>()
            .join(", ")
    };
    let line = |counter: &&Counter| {
        let is_faulty = Soundness::of(counter) == Some(Soundness::Faulty);
        let fault = counter
            .faults
            .first()
            .or(counter.hazards.first().filter(|_| is_faulty));
        let place = fault
            .filter(|_| at_fault)
            .map_or(&counter.declaration, |it| &it.location);
        let mut line = format!("{place}: {}: {}", status(counter), counter.name);
        match counter.verdict {
            Verdict::Other => line += &format!(" ({})", counter.reason),
            _ if counter.hazards.is_empty() => {}
            _ => line += &format!(" ({})", codes(&counter.hazards)),
        }
        if !counter.faults.is_empty() {
            line += &format!(", faulty ({})", codes(&counter.faults));
        }
        if let Some(fault) = fault {
            let steps: Vec<String> = fault
                .related
                .iter()
                .map(|it| it.location.to_string())
                .collect();
            let by = if steps.is_empty() { "" } else { ", by " };
            line += &format!(" at {}{by}{}", fault.location, steps.join(" -> "));
        }
        format!("{}\n", printable(&line))
    };
    counters.iter().map(line).collect()
}
