//! The closing lines on standard error: what was looked at, and what was left and why.

use crate::model::{Counter, Verdict};
use crate::pipeline::Findings;
use crate::text::{and_list, count};
use std::path::Path;

fn with_verdict(findings: &Findings, verdict: Verdict) -> usize {
    let has_it = |counter: &&Counter| !counter.audited && counter.verdict == verdict;
    findings.counters.iter().filter(has_it).count()
}

/// "Searched 3 C files in /src/x: 1 convert, 2 review."
pub fn tally(findings: &Findings, root: &Path) -> String {
    let (c, rust) = findings.searched;
    let files: Vec<String> = [(c, "C file"), (rust, "Rust file")]
        .into_iter()
        .filter(|&(number, _)| number > 0)
        .map(|(number, noun)| count(number, noun))
        .collect();
    if findings.narrowed && findings.counters.is_empty() {
        return "The change adds or edits no line of a reference count.".to_owned();
    }
    if files.is_empty() && findings.skipped.is_empty() {
        return format!(
            "No C or Rust file to search at the given paths in {}.",
            root.display()
        );
    }
    let audited = findings.counters.iter().filter(|counter| counter.audited);
    let suspect = audited
        .filter(|counter| !counter.hazards.is_empty())
        .count();
    let mut verdicts = [
        Verdict::Convert,
        Verdict::Review,
        Verdict::Manual,
        Verdict::Other,
    ]
    .map(|verdict| (with_verdict(findings, verdict), verdict.name()));
    if findings.only_convert {
        verdicts[1] = (
            verdicts[1].0 + std::mem::take(&mut verdicts[2].0),
            "review or manual",
        );
    }
    let found: Vec<String> = verdicts
        .into_iter()
        .chain([
            (findings.ignored, "ignored"),
            (findings.excluded, "excluded"),
            (suspect, "audited and suspect"),
        ])
        .filter(|&(number, _)| number > 0)
        .map(|(number, what)| format!("{number} {what}"))
        .collect();
    let found = match found.as_slice() {
        [] if !findings.skipped.is_empty() => {
            "no reference count outside the skipped files".to_owned()
        }
        [] => "no atomic is used as a reference count (`refshift list --all` shows any others)"
            .to_owned(),
        _ => found.join(", "),
    };
    let files = if files.is_empty() {
        "no file".to_owned()
    } else {
        and_list(&files)
    };
    let within = if findings.narrowed {
        " in the change"
    } else {
        ""
    };
    format!("Searched {files} in {}: {found}{within}.", root.display())
}

/// What became of the counters. `done` is a verb such as "Converted".
pub fn conversion(findings: &Findings, chosen: &[&Counter], files: usize, done: &str) -> String {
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
    let left = with_verdict(findings, Verdict::Review) - reviewed;
    if left > 0 {
        summary += &format!(" --review adds {left} with a hazard to look at.");
    }
    if with_verdict(findings, Verdict::Manual) > 0 {
        summary += " `refshift list` shows what blocks each manual one.";
    }
    summary
}
