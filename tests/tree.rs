//! Which files are read: the root, ignore rules, links, and files that cannot be.

mod common;

use common::samples::{self, far_use, plain, spread};
use common::{Sandbox, utf16};
use std::os::unix::fs::symlink;

const CONVERT: [&str; 1] = ["peer.refs convert"];
const HELD_BACK: [&str; 1] = ["peer.refs manual"];

#[test]
fn a_path_picks_counters_and_the_root_holds_their_uses() {
    let kernel = spread();
    ["Kbuild", "Kconfig", "include/linux/list.h"]
        .iter()
        .for_each(|path| kernel.write(path, ""));
    for tree in [kernel, spread().committed()] {
        tree.write("other.c", plain("other"));
        let diff = tree
            .shell("cd port && refshift diff")
            .exits(0)
            .prints("+++ b/peer.h");
        assert!(!diff.stdout.contains("other.c"));
        assert_eq!(tree.ok(&["diff", "port/port.c"]).stdout, diff.stdout);
    }
}

#[test]
fn with_no_marker_the_path_is_the_root_unless_one_is_given() {
    let tree = spread();
    assert!(tree.verdicts(&["port"]).is_empty());
    assert_eq!(tree.verdicts(&["port", "--root", "."]), CONVERT);
    assert_eq!(tree.verdicts(&["port/port.c", "peer.c"]), CONVERT);
    tree.shell("cd .. && refshift diff tree/peer.c")
        .prints("+++ b/port/port.c");
}

#[test]
fn a_member_crate_has_its_workspace_as_the_root() {
    let tree = Sandbox::new([
        ("job/Cargo.toml", samples::MANIFEST),
        ("job/src/lib.rs", samples::RUST),
        ("job/target/debug/build/out.rs", "not Rust"),
    ]);
    let alone = tree.ok(&["diff", "job/src"]).prints("+++ b/src/lib.rs");
    assert!(!alone.stderr.contains("out.rs"));
    tree.write("Cargo.toml", "[workspace]\nmembers = [\"job\"]\n");
    tree.ok(&["diff", "job/src"]).prints("+++ b/job/src/lib.rs");
}

#[test]
fn fragments_and_folders_named_target_are_source() {
    let tree = spread();
    tree.write("target/a.c", far_use("a"));
    tree.write("port/b.inc", far_use("b"));
    tree.write("port/c.c_shipped", far_use("c"));
    tree.convert(&[]).says("in 6 files");
}

#[test]
fn an_ignore_rule_hides_only_untracked_files_of_a_checkout() {
    let tree = spread();
    tree.write(".gitignore", "/*\n");
    assert_eq!(tree.verdicts(&[]), CONVERT);

    tree.write(".gitignore", "");
    let tree = tree.committed();
    tree.write(".gitignore", "port/\nbuild/\n");
    tree.write("build/copy.c", plain("copy"));
    tree.write("new/new.c", far_use("hold"));
    assert_eq!(tree.verdicts(&[]), CONVERT);
    tree.ok(&["diff"])
        .prints("+++ b/port/port.c")
        .prints("+++ b/new/new.c");
    assert_eq!(tree.verdicts(&["build"]), ["copy.refs convert"]);

    tree.write(".gitignore", "/*\n");
    tree.ok(&["diff"]).prints("+++ b/new/new.c");
}

#[test]
fn a_file_reached_by_links_is_converted_once() {
    let tree = spread();
    symlink("port", tree.root.join("again")).unwrap();
    symlink("..", tree.root.join("port/up")).unwrap();
    symlink("peer.c", tree.root.join("twin.c")).unwrap();
    symlink("nowhere.c", tree.root.join("dangling.c")).unwrap();
    symlink("loop.c", tree.root.join("loop.c")).unwrap();
    tree.shell("mkfifo pipe.c").exits(0);
    assert_eq!(tree.verdicts(&["twin.c"]), CONVERT);
    tree.convert(&[]).prints("3 uses in 3 files");
}

#[test]
fn a_use_behind_a_link_out_of_the_root_holds_its_counter_back() {
    for (target, link) in [("../../far/use.c", "port/use.c"), ("../far", "far")] {
        let tree = spread();
        tree.write("../far/use.c", far_use("hold"));
        tree.write("../far/own.c", plain("own"));
        symlink(target, tree.root.join(link)).unwrap();
        let before = common::snapshot(tree.outside.path());
        assert_eq!(tree.verdicts(&[]), HELD_BACK);
        tree.ok(&["list"])
            .prints("links to a file outside the root");
        tree.ok(&["apply", "--review"]);
        assert!(common::snapshot(tree.outside.path()) == before);
    }
}

#[test]
fn utf16_is_skipped_and_holds_back_only_what_it_mentions() {
    let tree = spread();
    tree.write("port/wide.c", utf16("int unrelated;\n"));
    assert_eq!(tree.verdicts(&[]), CONVERT);
    for content in [
        utf16(&far_use("hold")),
        utf16(&far_use("hold")).split_off(2),
    ] {
        tree.write("port/wide.c", content);
        let run = tree
            .ok(&["list", "--format", "json"])
            .says("port/wide.c: it is encoded as UTF-16");
        assert_eq!(run.verdicts(), HELD_BACK);
        assert_eq!(run.json()["skipped"][0]["file"], "port/wide.c");
    }
}

#[test]
fn bare_cr_line_ends_are_skipped_and_hold_counters_back() {
    let tree = spread();
    tree.write("port/mac.c", far_use("hold").replace('\n', "\r"));
    let run = tree
        .ok(&["list", "--format", "json"])
        .says("port/mac.c: its lines end in a bare CR");
    assert_eq!(run.verdicts(), HELD_BACK);
}

#[test]
fn an_unreadable_file_or_folder_holds_counters_back() {
    for path in ["port/port.c", "port"] {
        let tree = spread();
        let run = tree.unprivileged();
        tree.set_mode(path, 0);
        let report = run(&["list", "--format", "json"]);
        tree.set_mode(path, 0o755);
        assert_eq!(
            report.exits(0).says("permission denied").verdicts(),
            HELD_BACK
        );
    }
}

#[test]
fn a_file_over_the_size_limit_is_refused_and_holds_counters_back() {
    for mebibytes in [65, 4096] {
        let tree = spread();
        let file = std::fs::File::options()
            .write(true)
            .open(tree.root.join("port/port.c"));
        file.unwrap().set_len(mebibytes << 20).unwrap();
        let run = tree
            .ok(&["list", "--format", "json"])
            .says("over the limit of 64 MiB");
        assert_eq!(run.verdicts(), HELD_BACK);
    }
}

#[test]
fn deep_nesting_is_refused_without_a_crash() {
    let nested =
        |open: &str, close: &str| format!("{}x{}", open.repeat(200_000), close.repeat(200_000));
    for nest in [nested("(", ")"), nested("{", ";}"), nested("!", "")] {
        let c = plain("job").replace(
            "atomic_inc(&p->refs);",
            &format!("{nest};atomic_inc(&p->refs);"),
        );
        let rust = samples::RUST.replace("Handle(self.0)", &format!("{nest};Handle(self.0)"));
        let tree = Sandbox::new([
            ("job.c", c.as_str()),
            ("src/lib.rs", &rust),
            ("Cargo.toml", samples::MANIFEST),
        ]);
        tree.ok(&["diff", "--review"]).says("nest");
    }
}
