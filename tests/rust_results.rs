//! What a converted Rust fixture must still do: compile without a warning in each configuration
//! and for each counter alone, pass its tests, and stay as rustfmt leaves it.

mod common;

use common::{Run, Sandbox, items, project_path, snapshot, text};
use std::process::Command;

fn fixture(name: &str) -> Sandbox {
    Sandbox::new(snapshot(&project_path(&format!("fixtures/{name}/input"))))
}

fn rustc(tree: &Sandbox, arguments: &[&str]) {
    let mut command = Command::new("rustc");
    command
        .current_dir(&tree.root)
        .args(["--edition=2021", "-Dwarnings", "src/lib.rs", "--out-dir"])
        .arg(tree.outside.path());
    Run::of(command.args(arguments)).exits(0);
}

fn assert_clean(tree: &Sandbox) {
    rustc(tree, &["--crate-type=lib", "--emit=metadata"]);
    rustc(
        tree,
        &[
            "--crate-type=lib",
            "--emit=metadata",
            "--cfg=feature=\"std\"",
        ],
    );
    rustc(tree, &["--test", "--emit=metadata"]);
    let files = tree
        .snapshot()
        .into_keys()
        .filter(|path| path.extension() == Some("rs".as_ref()));
    let mut rustfmt = Command::new("rustfmt");
    rustfmt
        .current_dir(&tree.root)
        .args(["--edition=2021", "--check"])
        .args(files);
    Run::of(&mut rustfmt).exits(0);
}

fn check(name: &str) {
    let whole = fixture(name);
    let report = whole.ok(&["list", "--format", "json"]).json();
    let counters = items(&report["counters"])
        .iter()
        .filter(|it| it["verdict"] != "manual");
    let counters: Vec<_> = counters
        .map(|it| format!("{}:{}", text(&it["file"]), text(&it["name"])))
        .collect();
    assert!(!counters.is_empty());
    whole.ok(&["apply", "--review"]);
    assert_clean(&whole);
    rustc(&whole, &["--test"]);
    Run::of(&mut Command::new(whole.outside.path().join("lib"))).exits(0);
    for counter in counters.iter().filter(|_| counters.len() > 1) {
        let tree = fixture(name);
        tree.ok(&["apply", "--counter", counter]);
        assert_clean(&tree);
        // The rest must find the module that the first run added.
        tree.ok(&["apply", "--review"]);
        assert_clean(&tree);
        assert_eq!(tree.snapshot().len(), whole.snapshot().len());
    }
}

#[test]
fn spellings() {
    check("rust-spellings");
}

#[test]
fn receivers() {
    check("rust-receivers");
}

#[test]
fn orphans() {
    check("rust-orphans");
}

#[test]
fn hazards_leave_a_tree_that_compiles() {
    let tree = fixture("rust-hazards");
    tree.ok(&["apply", "--review"]);
    assert_clean(&tree);
}

#[test]
fn placement() {
    check("rust-placement");
}

#[test]
fn shims() {
    check("rust-shims");
}
