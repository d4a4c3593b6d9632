//! `check --staged` and `--since`, with real commits.

mod common;

use common::samples::{self, TALLY, doubtful, far_use, plain, spread};
use common::{Sandbox, utf16};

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

#[test]
fn the_staged_configuration_counts() {
    for (config, entry) in [
        ("refshift.toml", "peer.refs"),
        ("sub/refshift.toml", "job.refs"),
    ] {
        let tree = spread().committed();
        match entry {
            "peer.refs" => stage_a_use(&tree),
            _ => tree.write("sub/job.c", plain("job")),
        }
        tree.git(&["add", "-A"]);
        tree.write(config, format!("ignore = [\"{entry}\"]"));
        assert_eq!(staged(&tree), [format!("{entry} convert")]);
        tree.git(&["add", config]);
        tree.write(config, "not = TOML");
        assert!(staged(&tree).is_empty());
        tree.shell(&format!("rm {config}")).exits(0);
        assert!(staged(&tree).is_empty());
    }
}

#[test]
fn so_do_the_staged_rules() {
    let tree = spread();
    tree.write("refshift.toml", "rules = [\"os.toml\"]");
    tree.write("os.toml", "format = 1");
    let tree = tree.committed();
    stage_a_use(&tree);
    tree.write("os.toml", "format = 7");
    assert_eq!(staged(&tree), FOUND);
}

#[test]
fn since_says_what_it_cannot_see() {
    let tree = spread().committed();
    tree.write("new.c", plain("new"));
    tree.write("idle.c", "int idle;\n");
    tree.ok(&["check", "--quiet", "--since", "HEAD"])
        .says("untracked files, here new.c;");

    tree.git(&["branch", "old"]);
    tree.commit("Add a counter");
    tree.shell("git clone -q --depth 1 --no-single-branch \"file://$PWD\" ../shallow")
        .exits(0);
    tree.run(&["check", "--quiet", "--since", "origin/old", "../shallow"])
        .exits(1)
        .says("shallow clone lacks the history");
}

#[test]
fn the_pre_commit_hooks_take_every_kind_of_source() {
    let hooks = std::fs::read_to_string(common::project_path(".pre-commit-hooks.yaml")).unwrap();
    let patterns: Vec<&str> = hooks
        .lines()
        .filter_map(|it| it.strip_prefix("  files: "))
        .collect();
    assert_eq!(patterns.len(), 2);
    let sources = "a.c\na.h\na.inc\na.inl\na.def\na.c_shipped\na.h_shipped\na.c.in\na.h.in\na.rs\nb/Cargo.toml\n";
    let tree = Sandbox::new([("names", format!("{sources}a.in\na.cc\nREADME\n"))]);
    for pattern in patterns {
        assert_eq!(
            tree.shell(&format!("grep -E '{pattern}' names")).stdout,
            sources
        );
    }
}
