//! The closing lines on standard error: what was looked at, and what was left and why.

use crate::model::{Counter, Verdict};
use crate::pipeline::{Inventory, Soundness};
use crate::text::{and_list, count};
use std::path::Path;

fn with_verdict(inventory: &Inventory, verdict: Verdict) -> usize {
    let has_it = |counter: &&Counter| !counter.audited && counter.verdict == verdict;
    inventory.counters.iter().filter(has_it).count()
}

/// "Searched 3 C files in /src/x: 1 convert, 2 review."
pub fn tally(inventory: &Inventory, root: &Path) -> String {
    let (c, rust) = inventory.searched;
    let files: Vec<String> = [(c, "C file"), (rust, "Rust file")]
        .into_iter()
        .filter(|&(number, _)| number > 0)
        .map(|(number, noun)| count(number, noun))
        .collect();
    let audits = audits(inventory);
    if inventory.change.is_some() && inventory.counters.is_empty() && audits.is_empty() {
        return "The change adds or edits no line of a reference count.".to_owned();
    }
    if files.is_empty() && inventory.skipped.is_empty() {
        return format!(
            "No C or Rust file to search at the given paths in {}.",
            root.display()
        );
    }
    let faulty = inventory
        .counters
        .iter()
        .filter(|it| !it.faults.is_empty())
        .count();
    let mut verdicts = [
        Verdict::Convert,
        Verdict::Review,
        Verdict::Manual,
        Verdict::Other,
    ]
    .map(|verdict| (with_verdict(inventory, verdict), verdict.name()));
    if inventory.only_convert {
        verdicts[1] = (
            verdicts[1].0 + std::mem::take(&mut verdicts[2].0),
            "review or manual",
        );
    }
    let found: Vec<String> = verdicts
        .into_iter()
        .chain([
            (inventory.ignored, "ignored"),
            (inventory.excluded, "excluded"),
            (faulty, "with a fault"),
        ])
        .filter(|&(number, _)| number > 0)
        .map(|(number, what)| format!("{number} {what}"))
        .collect();
    let found = match found.as_slice() {
        [] if !inventory.skipped.is_empty() => {
            "no reference count outside the skipped files".to_owned()
        }
        [] if !audits.is_empty() => "nothing to convert".to_owned(),
        [] => "no atomic is used as a reference count (`refshift list --all` shows any others)"
            .to_owned(),
        _ => found.join(", "),
    };
    let files = if files.is_empty() {
        "no file".to_owned()
    } else {
        and_list(&files)
    };
    let within = if inventory.change.is_some() {
        " in the change"
    } else {
        ""
    };
    format!(
        "Searched {files} in {}: {found}{within}.{audits}",
        root.display()
    )
}

/// "Audited 9 converted counters: 6 proved, 1 faulty, 2 unknown." on a new line, or nothing.
fn audits(inventory: &Inventory) -> String {
    let (proved, faulty, unknown) = (
        inventory.audits.proved,
        inventory.audits.faulty,
        inventory.audits.unknown,
    );
    if proved + faulty + unknown == 0 {
        return String::new();
    }
    let audited = count(proved + faulty + unknown, "converted counter");
    let mut line =
        format!("\nAudited {audited}: {proved} proved, {faulty} faulty, {unknown} unknown.");
    let shown = |wanted| {
        inventory
            .counters
            .iter()
            .filter(|it| Soundness::of(it) == Some(wanted))
            .count()
    };
    if shown(Soundness::Faulty) < faulty {
        line += " Faults that the change does not touch are left out.";
    } else if shown(Soundness::Unknown) < unknown {
        line += " `refshift list --audit --all` shows what is unknown.";
    }
    line
}

/// What became of the counters. `done` is a verb such as "Converted".
pub fn conversion(inventory: &Inventory, chosen: &[&Counter], files: usize, done: &str) -> String {
    let mut summary = match chosen.len() {
        0 => "Nothing to convert.".to_owned(),
        number => format!(
            "{done} {} in {}.",
            count(number, "counter"),
            count(files, "file")
        ),
    };
    let reviewed = chosen
        .iter()
        .filter(|it| it.verdict == Verdict::Review)
        .count();
    let left = with_verdict(inventory, Verdict::Review).saturating_sub(reviewed);
    if left > 0 {
        summary += &format!(" --review adds {left} with a hazard to look at.");
    }
    if with_verdict(inventory, Verdict::Manual) > 0 {
        summary += " `refshift list` shows what blocks each manual one.";
    }
    summary
}
