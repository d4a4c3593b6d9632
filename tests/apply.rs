//! `apply` loses nothing, whatever goes wrong and whenever.

mod common;

use common::samples::{self, spread};
use common::{BINARY, Run, Sandbox};
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Stdio;

#[test]
fn modes_and_links_are_kept() {
    let tree = spread();
    tree.set_mode("peer.c", 0o751);
    tree.set_mode("peer.h", 0o600);
    symlink("peer.h", tree.root.join("alias.h")).unwrap();
    tree.convert(&[]);
    let mode = |path: &str| tree.root.join(path).metadata().unwrap().mode() & 0o7777;
    assert_eq!((mode("peer.c"), mode("peer.h")), (0o751, 0o600));
    assert!(tree.root.join("alias.h").is_symlink());
    assert!(tree.read("alias.h").contains("refcount_t refs;"));
}

#[test]
fn a_hard_link_outside_the_root_keeps_its_content() {
    let tree = spread();
    let twin = tree.outside.path().join("twin.h");
    std::fs::hard_link(tree.root.join("peer.h"), &twin).unwrap();
    tree.ok(&["apply"]).says("Converted 1 counter in 3 files");
    assert_eq!(
        std::fs::read_to_string(twin).unwrap(),
        samples::header("peer")
    );
}

#[test]
fn one_unwritable_file_or_folder_stops_every_change() {
    for (path, mode) in [("port/port.c", 0o444), ("port", 0o555)] {
        let tree = spread();
        let run = tree.unprivileged();
        let before = tree.snapshot();
        tree.set_mode(path, mode);
        run(&["apply"])
            .exits(2)
            .says("port/port.c: permission denied; no file was changed");
        assert!(tree.snapshot() == before);
        tree.set_mode(path, 0o755);
    }
}

#[test]
fn a_file_size_limit_is_an_error_and_changes_nothing() {
    let tree = spread();
    tree.write(
        "peer.c",
        tree.read("peer.c") + &"/* padding */\n".repeat(1000),
    );
    let before = tree.snapshot();
    tree.shell("ulimit -f 4; refshift apply")
        .exits(2)
        .says("peer.c: file too large");
    assert!(tree.snapshot() == before);
}

#[test]
fn parallel_runs_on_one_file_lose_no_conversion() {
    let names = ["a", "b", "c", "d", "e", "f"];
    let files = [("all.c", names.map(samples::plain).concat())];
    let (tree, serial) = (Sandbox::new(files.clone()), Sandbox::new(files));
    let start = |name| {
        let mut command = tree.command(BINARY);
        command.args(["apply", "--counter", &format!("{name}.refs")]);
        command.stderr(Stdio::piped()).spawn().unwrap()
    };
    for child in names.map(start) {
        Run::from(child.wait_with_output().unwrap()).exits(0);
    }
    serial.ok(&["apply"]).says("Converted 6 counters");
    assert_eq!(tree.read("all.c"), serial.read("all.c"));
}

#[test]
fn a_journal_cannot_reach_outside_the_root() {
    let tree = spread();
    let neighbour = tree.outside.path().join(".refshift-0.old");
    std::fs::write(&neighbour, "not ours").unwrap();
    let journal = r#"{"format": 1, "files": [{"path": "../x.c", "before": 1, "after": 2}]}"#;
    tree.write(".refshift-journal", journal);
    tree.run(&["apply"]).exits(2).says("outside the root");
    assert!(neighbour.exists());
}

#[test]
fn a_half_applied_root_above_or_below_stops_a_run() {
    let tree = spread().committed();
    tree.write(
        "port/.refshift-journal-swapping",
        r#"{"format": 1, "files": []}"#,
    );
    let advice = tree.run(&["apply"]).exits(2).says("did not finish").stderr;
    tree.shell(advice.split_once("run: ").unwrap().1).exits(0);
    tree.ok(&["apply"]);
    tree.write(".refshift-journal-swapping", "");
    tree.run(&["apply", "--root", "port"])
        .exits(2)
        .says("did not finish");
}

/// These preload `common/faults.c`, which takes the GNU dynamic linker.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod injected {
    use super::*;
    use common::{Snapshot, project_path};
    use std::process::Command;

    /// Edited files in two folders, and a new one: the module that a crate gets.
    fn sample() -> Sandbox {
        let tree = spread();
        tree.write("Cargo.toml", samples::MANIFEST);
        tree.write("src/lib.rs", samples::RUST);
        tree
    }

    struct Versions {
        old: Snapshot,
        new: Snapshot,
    }

    /// Runs `apply` on a fresh tree for each step that it takes, with `fault` at that step.
    fn at_every_step(fault: &str, mut check: impl FnMut(&Sandbox, Run, &Versions)) {
        let reference = sample();
        let old = reference.snapshot();
        reference
            .ok(&["apply"])
            .says("Converted 2 counters in 5 files");
        let versions = Versions {
            old,
            new: reference.snapshot(),
        };
        let library = reference.outside.path().join("faults.so");
        let mut compile = Command::new("cc");
        compile.args(["-shared", "-fPIC", "-o"]).arg(&library);
        Run::of(
            compile
                .arg(project_path("tests/common/faults.c"))
                .arg("-ldl"),
        )
        .exits(0);
        for step in 1.. {
            let tree = sample();
            let mut apply = tree.command(BINARY);
            apply
                .args(["apply", "--jobs", "1"])
                .env("LD_PRELOAD", &library);
            apply.env("FAULT", fault).env("FAULT_AT", step.to_string());
            let run = Run::of(apply.env("FAULT_FILE", "port/port.c"));
            if !run.stderr.contains("fault injected") {
                return assert!(step > 20, "only {step} steps were intercepted");
            }
            check(&tree, run, &versions);
        }
    }

    fn sources(tree: &Sandbox) -> Snapshot {
        let mut files = tree.snapshot();
        files.retain(|path, _| !path.to_string_lossy().contains(".refshift-"));
        files
    }

    fn is_half_done(tree: &Sandbox, versions: &Versions) -> bool {
        ![&versions.old, &versions.new].contains(&&sources(tree))
    }

    #[test]
    fn after_an_error_a_full_disk_or_ctrl_c_all_files_agree() {
        for fault in ["error", "full", "signal"] {
            let mut undone = 0;
            at_every_step(fault, |tree, run, versions| {
                if run.stderr.contains("no file was changed") {
                    undone += 1;
                    assert!(
                        run.status == Some(2) && tree.snapshot() == versions.old,
                        "{}",
                        run.stderr
                    );
                } else {
                    assert!(sources(tree) == versions.new, "{}", run.stderr);
                }
            });
            assert!(undone > 10, "{fault} stopped only {undone} runs");
        }
    }

    #[test]
    fn after_a_kill_or_a_dead_disk_the_next_run_puts_the_tree_right() {
        for fault in ["kill", "broken"] {
            let mut half_done = 0;
            at_every_step(fault, |tree, _, versions| {
                for (path, content) in sources(tree) {
                    assert!(versions.new[&path] == content || versions.old[&path] == content);
                }
                if is_half_done(tree, versions) {
                    half_done += 1;
                    tree.ok(&["list"]).says("restored");
                    assert!(tree.snapshot() == versions.old);
                }
                tree.ok(&["apply"]);
                assert!(tree.snapshot() == versions.new);
            });
            assert!(half_done > 0, "{fault} never came between two files");
        }
    }

    #[test]
    fn an_edit_made_after_a_kill_is_kept() {
        let mut completed = 0;
        at_every_step("kill", |tree, _, versions| {
            if is_half_done(tree, versions) {
                tree.write("peer.c", tree.read("peer.c") + "/* edited */\n");
                tree.ok(&["apply"]).says("completed it");
                tree.edit("peer.c", "/* edited */\n", "");
                assert!(tree.snapshot() == versions.new);
                completed += 1;
            }
        });
        assert!(completed > 0);
    }

    #[test]
    fn a_file_that_changes_after_it_was_read_is_refused() {
        let (mut refused, mut lost) = (0, 0);
        at_every_step("edit", |tree, run, versions| {
            if run.status == Some(2) {
                run.says("port/port.c: it changed after it was read; no file was changed");
                tree.edit("port/port.c", "/* edited */\n", "");
                assert!(tree.snapshot() == versions.old);
                refused += 1;
            } else if !tree.read("port/port.c").contains("edited") {
                lost += 1;
            }
        });
        assert!(refused > 10);
        // An edit between the last look at a file and its rename cannot be seen.
        assert!(lost <= 1);
    }
}
