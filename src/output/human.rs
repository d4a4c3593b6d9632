//! `list` and `check` for a person.

use super::diagnostic::{Diagnostics, at_declaration};
use super::finding::Finding;
use super::notes::extent;
use super::terminal::{BOLD, GREEN, Look, RED, WIDTH, YELLOW};
use crate::model::{Counter, Verdict};
use crate::text::{group_by, printable, sentence, wrap};
use anstyle::Style;

/// How many hazards of one kind a list shows for a counter; `explain` shows them all.
const MOST_OF_A_KIND: usize = 2;

/// A counter that has the refcount type already has nothing to convert.
pub fn status(counter: &Counter) -> &'static str {
    match (counter.audited, counter.hazards.is_empty()) {
        (true, true) => "audited, no hazard",
        (true, false) => "audited, suspect",
        (false, _) => counter.verdict.name(),
    }
}

/// What a finding is, in one line.
pub fn headline(counter: &Counter) -> String {
    let (name, old, new) = (&counter.name, &counter.old_type, &counter.new_type);
    match counter.verdict {
        _ if counter.audited => format!("`{name}` is already a {new}"),
        Verdict::Convert => format!("`{name}` is a reference count: use {new}, not {old}"),
        Verdict::Review => format!("`{name}` can go from {old} to {new}, after a review"),
        Verdict::Manual => {
            format!("`{name}` is a reference count that cannot become a {new} as written")
        }
        Verdict::Other => format!("`{name}` stays an {old}"),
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
        look.paint(style, status(counter)),
    );
    let place = counter.declaration.to_string();
    let reason = wrap(&sentence(&counter.reason), WIDTH, "  ", "  ");
    format!(
        "{name} ({}): {status}, {}\n{reason}",
        printable(&place),
        extent(counter)
    )
}

/// Best verdict first. The hazards of an `other` counter are left to `explain`.
pub fn list(counters: &[&Counter], look: Look) -> String {
    let mut counters = counters.to_vec();
    counters.sort_by_key(|counter| (counter.audited, counter.verdict));
    let mut diagnostics = Diagnostics::new(look, MOST_OF_A_KIND);
    let mut output = String::new();
    for counter in counters {
        output += &heading(counter, look);
        output.push('\n');
        output += &diagnostics.faults_of(counter);
        match counter.verdict {
            Verdict::Other => {}
            Verdict::Manual if !counter.audited => output += &diagnostics.blockers_of(counter),
            _ => output += &diagnostics.hazards_of(counter),
        }
    }
    output
}

/// Each finding of `check`, with the command that fixes it if there is one.
pub fn check(findings: &[Finding], look: Look) -> String {
    let mut diagnostics = Diagnostics::new(look, MOST_OF_A_KIND);
    let mut output = String::new();
    for Finding { counter, fix } in findings {
        output += &match fix {
            Some(fix) => {
                let help = format!("to convert it, run: {fix}");
                at_declaration(counter, &headline(counter), Some(&help), look)
            }
            None => heading(counter, look) + "\n",
        };
        output += &diagnostics.faults_of(counter);
        output += &diagnostics.hazards_of(counter);
    }
    output
}

/// What follows the findings of `check`.
pub fn opt_out_hint(staged: bool) -> String {
    let restage = if staged {
        "Stage the files again after a fix. "
    } else {
        ""
    };
    format!(
        "{restage}To keep a counter as it is, put a comment\n`refshift: ignore REASON` at its declaration.\n"
    )
}

/// One line a counter, in the form that editors and `grep` follow.
pub fn short(counters: &[&Counter]) -> String {
    let line = |counter: &&Counter| {
        let kinds = group_by(&counter.hazards, |hazard| hazard.code);
        let codes: Vec<&str> = kinds.iter().map(|kind| kind[0].code.name()).collect();
        let why = match counter.verdict {
            Verdict::Convert => String::new(),
            Verdict::Review | Verdict::Manual => format!(" ({})", codes.join(", ")),
            Verdict::Other => format!(" ({})", counter.reason),
        };
        let faults: String = (group_by(&counter.faults, |fault| fault.code).iter())
            .map(|kind| format!(", fault: {}", kind[0].code.name()))
            .collect();
        let line = format!(
            "{}: {}: {}{why}{faults}",
            counter.declaration,
            status(counter),
            counter.name
        );
        format!("{}\n", printable(&line))
    };
    counters.iter().map(line).collect()
}
