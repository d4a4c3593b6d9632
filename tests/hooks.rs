//! `check --staged`, `--since` and `install-hook`, with real commits.

mod common;

use common::samples::{self, TALLY, doubtful, far_use, plain, spread};
use common::{Run, Sandbox, utf16};

const FOUND: [&str; 1] = ["peer.refs convert"];

fn staged(tree: &Sandbox) -> Vec<String> {
    let run = tree.run(&["check", "--staged", "--format", "json"]);
    let verdicts = run.verdicts();
    run.exits(i32::from(!verdicts.is_empty()));
    verdicts
}

fn stage_a_use(tree: &Sandbox) {
    tree.write("port/hold.c", far_use("hold"));
    tree.git(&["add", "port/hold.c"]);
}

#[test]
fn only_counters_whose_lines_are_staged_count() {
    let tree = spread();
    tree.write("old.c", plain("old"));
    let tree = tree.committed();
    assert!(staged(&tree).is_empty());

    tree.edit("peer.c", "return p;", "return p; /* held */");
    tree.edit("peer.h", "\tint id;\n", "\tint id;\n\tatomic_t hits;\n");
    tree.git(&["mv", "old.c", "moved.c"]);
    tree.git(&["add", "-A"]);
    assert!(staged(&tree).is_empty());

    stage_a_use(&tree);
    assert_eq!(staged(&tree), FOUND);
}

#[test]
fn an_edit_to_the_second_line_of_a_call_counts() {
    let tree = spread();
    tree.edit("peer.c", "refs, 1);", "refs,\n\t\t   1);");
    let tree = tree.committed();
    tree.edit("peer.c", "   1);", "   2);");
    tree.git(&["add", "-A"]);
    assert_eq!(staged(&tree), FOUND);
}

#[test]
fn the_staged_content_is_judged_and_not_the_working_tree() {
    let tree = spread().committed();
    stage_a_use(&tree);
    tree.write(
        "port/untracked.c",
        far_use("escape").replace("atomic_inc", "watch"),
    );
    assert_eq!(staged(&tree), FOUND);

    tree.shell("rm port/untracked.c && refshift apply && rm peer.c")
        .exits(0);
    assert_eq!(staged(&tree), FOUND);
}

#[test]
fn an_audit_of_a_change_sees_converted_counters() {
    let tree = spread();
    tree.ok(&["apply"]);
    tree.edit("peer.c", "\trefcount_set(&p->refs, 1);\n", "");
    let tree = tree.committed();
    tree.edit("port/port.c", "refs);", "refs); /* held */");
    tree.git(&["add", "-A"]);
    tree.ok(&["check", "--staged"]);
    tree.run(&["check", "--staged", "--audit"])
        .exits(1)
        .prints("[starts-at-zero]");
}

#[test]
fn the_first_commit_is_checked_too() {
    let tree = spread();
    tree.shell("git init -q && git add -A").exits(0);
    assert_eq!(staged(&tree), FOUND);
}

#[test]
fn a_change_that_touches_no_atomic_does_not_read_the_tree() {
    // Reading the tree would warn about this file.
    let tree = spread();
    tree.write("wide.c", utf16("int wide;\n"));
    let tree = tree.committed();
    tree.edit("peer.c", "return NULL;", "return ERR_PTR(-ENOMEM);");
    tree.git(&["add", "-A"]);
    assert!(!tree.ok(&["check", "--staged"]).stderr.contains("wide.c"));
    tree.write("tally.c", TALLY);
    tree.git(&["add", "-A"]);
    tree.ok(&["check", "--staged"]).says("wide.c");
}

#[test]
fn the_command_in_the_message_fixes_the_finding() {
    let tree = Sandbox::new([("README", "")]).committed();
    tree.write("it's here/job.c", doubtful("job"));
    tree.write("crate/Cargo.toml", samples::MANIFEST);
    tree.write("crate/src/lib.rs", samples::RUST);
    tree.git(&["add", "-A"]);
    for path in ["crate", "."] {
        let message = tree
            .run(&["check", "--staged", "--review", path])
            .exits(1)
            .stdout;
        let command = message
            .lines()
            .find_map(|line| line.split_once("run: "))
            .unwrap()
            .1;
        tree.shell(&format!("{command} && git add -A")).exits(0);
    }
    tree.ok(&["check", "--staged", "--review"]);
}

#[test]
fn since_and_merges_count_only_this_branchs_lines() {
    let tree = spread().committed();
    tree.git(&["branch", "topic"]);
    tree.edit("port/port.c", "refs);", "refs); /* on main */");
    tree.commit("On main");
    tree.git(&["switch", "-q", "topic"]);
    tree.write("new.c", plain("new"));
    tree.commit("On topic");
    let since = tree
        .run(&["check", "--since", "main", "--format", "json"])
        .exits(1);
    assert_eq!(since.verdicts(), ["new.refs convert"]);
    tree.run(&["check", "--since", "nowhere"])
        .exits(2)
        .says("nowhere: git knows no such commit");

    tree.git(&["merge", "-q", "--no-commit", "main"]);
    assert!(staged(&tree).is_empty());
    tree.commit("Merge");
    tree.ok(&["apply", "--since", "main"])
        .says("Converted 1 counter in 1 file");
}

fn commit(tree: &Sandbox) -> Run {
    tree.shell("git commit -q -m 'Hold a peer'")
}

#[test]
fn the_hook_stops_a_commit_until_it_is_fixed() {
    let tree = spread().committed();
    tree.ok(&["install-hook"]);
    tree.edit("port/port.c", "refs);", "refs); /* held */");
    tree.shell("git commit -q -a -m Edit")
        .exits(1)
        .says("refshift apply --counter peer.h:peer.refs");
    tree.shell("cd port && refshift apply --counter peer.h:peer.refs && git add ..")
        .exits(0);
    assert_eq!(commit(&tree).exits(0).stderr, "");
}

#[test]
fn the_hook_follows_hooks_path_and_works_in_a_worktree() {
    let tree = spread().committed();
    let hooks = tree.outside.path().join("my hooks");
    tree.git(&["config", "core.hooksPath", hooks.to_str().unwrap()]);
    tree.shell("git worktree add -q ../side && cd ../side/port && refshift install-hook")
        .exits(0);
    assert!(hooks.join("pre-commit").exists() && !tree.root.join(".git/hooks/pre-commit").exists());
    tree.write("../side/port/hold.c", far_use("hold"));
    tree.shell("cd ../side/port && git add . && git commit -q -m Hold")
        .exits(1)
        .says("peer.refs");
}

#[test]
fn a_hook_that_was_there_still_runs_and_still_decides() {
    for script in [
        "#!/bin/sh\necho ran pre-commit\n",
        "#!/usr/bin/env sh\necho ran \"${0##*/}\"\n",
    ] {
        let tree = spread().committed();
        tree.write(
            ".git/hooks/pre-commit",
            format!("{script}test ! -e veto; exit\n"),
        );
        tree.set_mode(".git/hooks/pre-commit", 0o755);
        tree.ok(&["install-hook"]).says("runs first");
        tree.ok(&["install-hook", "--review"]);
        tree.write("job.c", doubtful("job"));
        tree.git(&["add", "-A"]);
        let stopped = commit(&tree).exits(1).says("job.refs");
        assert_eq!(stopped.stderr.matches("ran pre-commit\n").count(), 1);

        tree.shell("refshift apply --review job.c && git add -A && touch veto")
            .exits(0);
        commit(&tree).exits(1);
        tree.shell("rm veto").exits(0);
        commit(&tree).exits(0);
    }
}
