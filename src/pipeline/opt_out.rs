//! What the user has put out of bounds: ignored counters and excluded paths.

use super::groups::{group_of, share_verdicts};
use super::inventory::{Inventory, calls_for_action};
use crate::config::Config;
use crate::files::CONFIG;
use crate::lines;
use crate::model::{Counter, Hazard, HazardCode, Location, Verdict};
use crate::tree::{ReadOnly, Tree};
use rayon::prelude::*;

/// Why a file may not be edited, and what to do where the hazard's own advice does not fit.
type Obstacle = (String, Option<&'static str>);

/// With `drop_excluded`, the counters that lie wholly out of bounds go. With `show_ignored`, the
/// ignored ones will be listed, and so are not counted.
pub fn apply(
    inventory: &mut Inventory,
    tree: &Tree,
    configs: &[&Config],
    drop_excluded: bool,
    show_ignored: bool,
) {
    let off_limits = |path: &str| obstacle(path, tree, configs);
    let is_dropped = |counter: &Counter| {
        drop_excluded && counter.places().all(|at| off_limits(&at.file).is_some())
    };
    let groups: Vec<_> = inventory.counters.iter().map(group_of).collect();
    let comments: Vec<Option<String>> = (inventory.counters)
        .par_chunk_by(|a, b| a.declaration.file == b.declaration.file)
        .flat_map_iter(|counters| ignore_comments(tree, counters))
        .collect();
    for (counter, comment) in inventory.counters.iter_mut().zip(comments) {
        let reason = match comment {
            _ if is_dropped(counter) => None,
            Some(reason) if reason.is_empty() => {
                inventory.warnings.push(format!(
                    "{}: `refshift: ignore` gives no reason; add one after it",
                    counter.declaration
                ));
                Some("ignored by a comment".to_owned())
            }
            Some(reason) => Some(format!("ignored by a comment: {reason}")),
            None => (configs.iter().any(|it| it.ignores(counter)))
                .then(|| format!("ignored in {CONFIG}")),
        };
        let Some(reason) = reason else {
            hold_back(counter, &off_limits);
            continue;
        };
        inventory.ignored += usize::from(calls_for_action(counter) && !show_ignored);
        counter.verdict = Verdict::Other;
        counter.reason = reason;
        counter.hazards.clear();
        counter.faults.clear();
        counter.plan = None;
    }
    share_verdicts(&mut inventory.counters, &groups);
    if drop_excluded {
        inventory
            .counters
            .retain_mut(|counter| concerns_the_module(counter, tree));
        let dropped = inventory.counters.extract_if(.., |it| is_dropped(it));
        inventory.excluded = dropped.filter(calls_for_action).count();
    }
}

fn obstacle(path: &str, tree: &Tree, configs: &[&Config]) -> Option<Obstacle> {
    if configs.iter().any(|config| config.excludes(path)) {
        return Some((format!("{path} is excluded in {CONFIG}"), None));
    }
    Some(match tree.read_only(path)? {
        ReadOnly::Outside => (format!("{path} links to a file outside the root"), None),
        ReadOnly::Kernel => (
            format!("{path} belongs to the kernel of --kernel"),
            Some("convert it in the kernel's own tree"),
        ),
        ReadOnly::Absent => (
            format!("git tracks {path}, but it is not on disk"),
            Some(
                "check it out, in a sparse checkout with `git sparse-checkout add`; or if it is gone for good, stage that with `git rm`",
            ),
        ),
    })
}

/// A module cannot convert the kernel's counters, but it can misuse them. Of one that is audited,
/// this keeps the hazards whose path leads through the module.
fn concerns_the_module(counter: &mut Counter, tree: &Tree) -> bool {
    if !tree.is_in_kernel(&counter.declaration.file) {
        return true;
    }
    (counter.hazards).retain(|it| it.places().any(|at| !tree.is_in_kernel(&at.file)));
    counter.audited
}

/// Withdraws the patch of a counter that has a use, or needs an edit, where none may be made.
fn hold_back(counter: &mut Counter, off_limits: &dyn Fn(&str) -> Option<Obstacle>) {
    let Some(plan) = &counter.plan else { return };
    let mut first_in_file: Vec<&Location> = counter.places().collect();
    first_in_file.sort_by_key(|at| &at.file);
    first_in_file.dedup_by_key(|at| &at.file);
    let hazard = |at: &Location, (why, advice): Obstacle| Hazard {
        advice: advice.map(str::to_owned),
        ..Hazard::manual(HazardCode::Excluded, at.clone(), why)
    };
    let mut hazards: Vec<Hazard> = (first_in_file.into_iter())
        .filter_map(|at| Some(hazard(at, off_limits(&at.file)?)))
        .collect();
    if hazards.is_empty()
        && let Some((why, advice)) = plan.files.iter().find_map(|file| off_limits(file))
    {
        let why = format!("the patch must edit another file, but {why}");
        hazards.push(hazard(&counter.declaration, (why, advice)));
    }
    if !hazards.is_empty() {
        counter.hazards.extend(hazards);
        counter.hazards.sort();
        counter.verdict = counter.verdict.max(Verdict::Manual);
        counter.plan = None;
    }
}

/// For each counter of one file, the reason in its `refshift: ignore` comment.
fn ignore_comments(tree: &Tree, counters: &[Counter]) -> Vec<Option<String>> {
    let text = (tree.find(&counters[0].declaration.file))
        .and_then(|file| tree.read(file).ok())
        .filter(|text| memchr::memmem::find(text, b"refshift").is_some())
        .unwrap_or_default();
    let lines = lines::split(&text);
    let reason = |counter: &Counter| {
        let comments = comments_at(&lines, &counter.declaration)?;
        comments.iter().find_map(|comment| ignore_reason(comment))
    };
    counters.iter().map(reason).collect()
}

/// The comments on a declaration's lines, and those that stand alone right above it.
fn comments_at(lines: &[&[u8]], declaration: &Location) -> Option<Vec<String>> {
    let first = (declaration.line as usize).checked_sub(1)?;
    let text = |line: &&[u8]| {
        let line = String::from_utf8_lossy(line);
        line.trim_start_matches('\u{FEFF}').trim().to_owned()
    };
    let own = lines.get(first..declaration.last_line.max(declaration.line) as usize)?;
    let mut comments: Vec<String> = (own.iter().map(text))
        .filter_map(|line| Some(line[comment_start(&line)?..].to_owned()))
        .collect();
    let mut above = lines[..first].iter().rev().map(text);
    while let Some(mut line) = above.next() {
        if line.ends_with("*/") && !line.starts_with("//") {
            while !line.contains("/*") {
                let Some(earlier) = above.next() else { break };
                line = format!("{earlier}\n{line}");
            }
        }
        match comment_start(&line) {
            Some(0) if !line.contains("*/") || line.ends_with("*/") => comments.push(line),
            start if line.starts_with("#[") => comments.extend(start.map(|at| line.split_off(at))),
            // A comment after code is about that code.
            _ => break,
        }
    }
    Some(comments)
}

fn comment_start(line: &str) -> Option<usize> {
    let mut in_string = false;
    line.as_bytes().windows(2).position(|pair| {
        in_string ^= pair[0] == b'"';
        !in_string && matches!(pair, b"//" | b"/*")
    })
}

fn ignore_reason(comment: &str) -> Option<String> {
    let reason = (comment.split("refshift:").skip(1))
        .filter_map(|rest| rest.trim_start().strip_prefix("ignore"))
        .find(|rest| !rest.starts_with(char::is_alphanumeric))?;
    let words = reason.split("*/").next()?.split_whitespace();
    let reason = words
        .filter(|&word| word != "*")
        .collect::<Vec<_>>()
        .join(" ");
    Some(
        reason
            .trim_start_matches([' ', ':', ',', '-', '–', '—'])
            .to_owned(),
    )
}
