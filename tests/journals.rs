//! Journals that `apply` did not write here and now: old ones, foreign ones and broken ones.

mod common;

use common::Sandbox;
use common::samples::spread;
use serde_json::json;

const SWAPPING: &str = ".refshift-journal-swapping";

fn fingerprint(text: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    text.bytes().fold(0xcbf2_9ce4_8422_2325, step)
}

/// Leaves what release 0.1.0 did when it was killed after swapping one file in.
fn interrupt(tree: &Sandbox) {
    let converted = spread();
    converted.ok(&["apply"]);
    let mut files = Vec::new();
    for (index, (folder, path)) in [("", "peer.c"), ("", "peer.h"), ("port/", "port/port.c")]
        .into_iter()
        .enumerate()
    {
        let (old, new) = (tree.read(path), converted.read(path));
        files.push(json!({"path": path, "before": fingerprint(&old), "after": fingerprint(&new)}));
        tree.write(format!("{folder}.refshift-{index}.old"), old);
        match index {
            0 => tree.write(path, new),
            _ => tree.write(format!("{folder}.refshift-{index}.new"), new),
        }
    }
    tree.write(SWAPPING, json!({"format": 1, "files": files}).to_string());
}

#[test]
fn a_released_journal_stops_dry_runs_and_is_recovered_by_apply() {
    let tree = spread().committed();
    let original = tree.snapshot();
    interrupt(&tree);
    let left = tree.snapshot();
    for command in [
        "diff",
        "list",
        "check",
        "check --staged",
        "explain peer.refs",
        "patches -o out",
    ] {
        tree.shell(&format!("refshift {command}"))
            .exits(2)
            .says("run: refshift apply --recover");
        assert!(tree.snapshot() == left, "{command} wrote to the tree");
    }
    tree.ok(&["apply", "--recover"]).says("restored");
    assert!(tree.snapshot() == original);
    tree.ok(&["apply", "--recover"])
        .says("No `apply` is unfinished");
}

#[test]
fn a_released_journal_keeps_an_edit_to_either_version() {
    for (restore, is_converted) in [("true", true), ("git checkout -q .", false)] {
        let tree = spread().committed();
        interrupt(&tree);
        tree.shell(&format!("{restore} && echo '/* mine */' >> peer.c"))
            .exits(0);
        tree.ok(&["apply", "--recover"]);
        assert!(tree.read("peer.c").ends_with("/* mine */\n"));
        let files = tree
            .snapshot()
            .into_values()
            .map(|it| String::from_utf8(it).unwrap());
        let converted: Vec<bool> = files.map(|text| text.contains("refcount_")).collect();
        assert_eq!(converted, [is_converted; 3]);
    }
}

#[test]
fn a_committed_journal_is_never_acted_on() {
    let tree = spread();
    interrupt(&tree);
    let tree = tree.committed();
    let left = tree.snapshot();
    for command in ["diff", "apply"] {
        tree.run(&[command])
            .exits(2)
            .says("git tracks it")
            .says("undo it in peer.c");
    }
    assert!(tree.snapshot() == left);

    tree.write("peer.c", tree.read(".refshift-0.old"));
    let advice = tree.ok(&["diff"]).prints("+++ b/peer.c").stderr;
    let command = advice.split_once("starting with: ").unwrap().1;
    tree.shell(command.lines().next().unwrap()).exits(0);
    assert!(!tree.ok(&["diff"]).stderr.contains("warning"));
}

#[test]
fn a_journal_reaches_neither_into_git_nor_out_of_the_root() {
    for path in [".git/HEAD", "../x.c"] {
        let tree = spread().committed();
        tree.write("../x.c", "not ours");
        let content = tree.read(path);
        let files = json!([
            {"path": path, "before": null, "after": fingerprint(&content)},
            {"path": "peer.c", "before": fingerprint(&tree.read("peer.c")), "after": 2},
        ]);
        tree.write(SWAPPING, json!({"format": 1, "files": files}).to_string());
        tree.run(&["apply"])
            .exits(2)
            .says("in .git, or outside the root");
        assert_eq!(tree.read(path), content);
    }
}

#[test]
fn a_half_applied_root_above_or_below_stops_a_run() {
    let tree = spread().committed();
    interrupt(&tree);
    tree.run(&["apply", "--root", "port"])
        .exits(2)
        .says("did not finish");
    let advice = tree.shell("refshift apply --root ..").exits(2).stderr;
    tree.shell(advice.split_once("run: ").unwrap().1).exits(0);
    tree.ok(&["apply", "--root", "port"]);
}
