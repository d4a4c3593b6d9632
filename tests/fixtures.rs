//! Runs the binary on each folder of `fixtures/`.
//!
//! A fixture has a tree, `input/`; the output of `diff --review`, `expected.diff`; a line for each
//! counter, `expected.list`; and optionally more arguments for both commands, `args`.
//! `BLESS=1` rewrites the expected files, and `FIXTURE=prefix` runs only some fixtures.

mod common;

use common::{Sandbox, expect_file, items, project_path, snapshot, text};
use rayon::prelude::*;
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn list_line(counter: &Value) -> String {
    let codes: BTreeSet<&str> = items(&counter["hazards"])
        .iter()
        .map(|it| text(&it["code"]))
        .collect();
    let mut words = vec![text(&counter["name"]), text(&counter["verdict"])];
    words.extend(codes);
    let faults: BTreeSet<&str> = items(&counter["faults"])
        .iter()
        .map(|it| text(&it["code"]))
        .collect();
    words.extend((!faults.is_empty()).then_some("faults:"));
    words.extend(faults);
    words.extend((counter["audited"] == true).then_some("(audited)"));
    words.join(" ") + "\n"
}

fn check(fixture: &Path) {
    let sandbox = Sandbox::new(snapshot(&fixture.join("input")));
    let extra = fs::read_to_string(fixture.join("args")).unwrap_or_default();
    let mut arguments: Vec<&str> = extra.split_whitespace().collect();

    let list = [
        &["list", "--all", "--audit", "--format", "json"],
        &arguments[..],
    ]
    .concat();
    let report = sandbox.ok(&list).json();
    let lines: String = items(&report["counters"]).iter().map(list_line).collect();
    expect_file(&fixture.join("expected.list"), lines.as_bytes());

    if !arguments.contains(&"--review") {
        arguments.push("--review");
    }
    expect_file(
        &fixture.join("expected.diff"),
        &sandbox.convert(&arguments).bytes,
    );
}

#[test]
fn fixtures_give_their_expected_output() {
    let prefix = std::env::var("FIXTURE").unwrap_or_default();
    let fixtures: Vec<PathBuf> = (fs::read_dir(project_path("fixtures")).unwrap())
        .map(|entry| entry.unwrap())
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix))
        .map(|entry| entry.path())
        .filter(|fixture| fixture.join("input").is_dir())
        .collect();
    assert!(!fixtures.is_empty(), "no fixture starts with {prefix:?}");
    let failed: Vec<&PathBuf> = (fixtures.par_iter())
        .filter(|fixture| std::panic::catch_unwind(|| check(fixture)).is_err())
        .collect();
    assert!(failed.is_empty(), "failed: {failed:#?}");
}
