//! `install-hook`, with real commits.

mod common;

use common::samples::{self, doubtful, far_use, spread};
use common::{Run, Sandbox};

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

fn script(tree: &Sandbox, path: &str, text: &str) {
    tree.write(path, text);
    tree.set_mode(path, 0o755);
}

#[test]
fn an_earlier_hook_keeps_its_name_its_neighbours_and_its_link() {
    let by_name = "#!/bin/sh\ncase $0 in */pre-commit) echo vetoed; exit 1 ;; esac\n";
    let setups: [&dyn Fn(&Sandbox); 4] = [
        &|tree| {
            let source = "#include <stdio.h>\n#include <string.h>\nint main(int n, char **v) { return !strcmp(strrchr(*v, '/'), \"/pre-commit\") && puts(\"vetoed\") >= 0; }\n";
            tree.write("../hook.c", source);
            tree.shell("mkdir -p .git/hooks && cc -o .git/hooks/pre-commit ../hook.c")
                .exits(0);
        },
        &|tree| {
            script(tree, ".git/hooks/dispatch", by_name);
            tree.shell("ln -s dispatch .git/hooks/pre-commit").exits(0);
        },
        &|tree| {
            script(tree, "tools/veto", "#!/bin/sh\necho vetoed; exit 1\n");
            script(
                tree,
                "tools/hook",
                "#!/bin/sh\nexec \"$(dirname \"$(readlink -f \"$0\")\")/veto\"\n",
            );
            tree.shell("mkdir -p .git/hooks && ln -s ../../tools/hook .git/hooks/pre-commit")
                .exits(0);
        },
        &|tree| {
            script(
                tree,
                ".git/hooks/pre-commit",
                "#!/bin/sh\n\"$0.d/pre-commit\"\n",
            );
            script(tree, ".git/hooks/pre-commit.d/pre-commit", by_name);
        },
    ];
    for setup in setups {
        let tree = spread().committed();
        setup(&tree);
        let try_commit = || {
            tree.shell("git commit --allow-empty -m Try")
                .exits(1)
                .says("vetoed")
        };
        try_commit();
        tree.ok(&["install-hook"]);
        try_commit();
    }
}

#[test]
fn what_an_earlier_hook_writes_beside_itself_stays_in_the_hooks_folder() {
    let tree = spread().committed();
    script(
        &tree,
        ".git/hooks/pre-commit",
        "#!/bin/sh\necho ran >> \"$(dirname \"$0\")/log\"\n",
    );
    tree.ok(&["install-hook"]);
    tree.commit("One");
    tree.commit("Two");
    assert_eq!(tree.read(".git/hooks/log"), "ran\nran\n");
}

#[test]
fn a_hook_that_cannot_move_is_left_as_it_is() {
    for (setup, reason) in [
        (
            "cp -r .git/hooks ours && git add ours && git config core.hooksPath ours",
            "git tracks this hook",
        ),
        (
            "mv .git/hooks ours && ln -s ../ours .git/hooks",
            "its folder is a link",
        ),
        (
            "ln -s pre-commit .git/hooks/pre-push",
            "another hook is a link to it",
        ),
        (
            "echo 'find \"$0.d\" -type f' >> .git/hooks/pre-commit",
            "with `find`",
        ),
    ] {
        let tree = spread().committed();
        script(&tree, ".git/hooks/pre-commit", "#!/bin/sh\n");
        tree.shell(setup).exits(0);
        let everything = || tree.shell("find . -ls | sort").stdout;
        let before = everything();
        tree.run(&["install-hook"])
            .exits(2)
            .says(reason)
            .says("check --staged --quiet");
        assert_eq!(everything(), before);
    }
}

#[test]
fn installing_again_gives_a_hook_that_was_renamed_its_name_back() {
    let tree = spread().committed();
    let released = "#!/bin/sh\nif [ -x \"$0.before-refshift\" ]; then\n\t\"$0.before-refshift\" \"$@\" || exit\nfi\nrefshift check --staged --quiet # refshift install-hook\n";
    script(&tree, ".git/hooks/pre-commit", released);
    script(
        &tree,
        ".git/hooks/pre-commit.before-refshift",
        "#!/bin/sh\necho \"ran ${0##*/}.\"\n",
    );
    let try_commit = || tree.shell("git commit --allow-empty -m Try").exits(0);
    try_commit().says("ran pre-commit.before-refshift.");
    tree.ok(&["install-hook"]);
    try_commit().says("ran pre-commit.\n");
}

#[test]
fn the_fix_works_from_the_folder_where_the_commit_was_typed() {
    let tree = spread();
    tree.write("job/Cargo.toml", samples::MANIFEST);
    tree.write("job/src/lib.rs", "");
    tree.write("our rules.toml", "format = 1");
    let tree = tree.committed();
    tree.ok(&["install-hook", "--rules", "our rules.toml"]);
    tree.write("job/src/lib.rs", samples::RUST);
    let message = tree
        .shell("cd job/src && git commit -q -a -m Add")
        .exits(1)
        .stderr;
    let command = message
        .lines()
        .find_map(|it| it.split_once("run: "))
        .unwrap()
        .1;
    tree.shell(&format!(
        "cd job/src && {command} && git add . && git commit -q -m Add"
    ))
    .exits(0);
}
