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

    /// A folder that holds `faults.so`.
    fn fault_library() -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        let mut compile = Command::new("cc");
        compile
            .args(["-shared", "-fPIC", "-o"])
            .arg(folder.path().join("faults.so"));
        Run::of(
            compile
                .arg(project_path("tests/common/faults.c"))
                .arg("-ldl"),
        )
        .exits(0);
        folder
    }

    /// Runs `apply` on a fresh tree for each step that it takes, with `fault` at that step.
    fn at_every_step(fault: &str, check: impl FnMut(&Sandbox, Run, &Versions)) {
        assert!(
            at_steps(fault, &[], check) > 20,
            "too few steps were intercepted"
        );
    }

    /// Kills `apply` between each two files that it swaps in.
    fn half_way(mut check: impl FnMut(&Sandbox, &Versions)) {
        let mut caught = 0;
        at_steps(
            "kill",
            &[("FAULT_ONLY_RENAMES", "1")],
            |tree, _, versions| {
                if is_half_done(tree, versions) {
                    check(tree, versions);
                    caught += 1;
                }
            },
        );
        assert!(caught > 0);
    }

    /// Returns how many steps there were.
    fn at_steps(
        fault: &str,
        environment: &[(&str, &str)],
        mut check: impl FnMut(&Sandbox, Run, &Versions),
    ) -> usize {
        let reference = sample();
        let old = reference.snapshot();
        reference
            .ok(&["apply"])
            .says("Converted 2 counters in 5 files");
        let versions = Versions {
            old,
            new: reference.snapshot(),
        };
        let library = fault_library();
        let mut step = 0;
        loop {
            step += 1;
            let tree = sample();
            let mut apply = tree.command(BINARY);
            apply
                .args(["apply", "--jobs", "1"])
                .env("LD_PRELOAD", library.path().join("faults.so"));
            apply.env("FAULT", fault).env("FAULT_AT", step.to_string());
            apply.envs(environment.iter().copied());
            let run = Run::of(apply.env("FAULT_FILE", "port/port.c"));
            if !run.stderr.contains("fault injected") {
                return step;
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
                } else if run.status.is_none() {
                    // Until the first write to the tree, a signal simply ends the program.
                    assert!(tree.snapshot() == versions.old);
                } else {
                    assert!(sources(tree) == versions.new, "{}", run.stderr);
                }
            });
            assert!(undone > 10, "{fault} stopped only {undone} runs");
        }
    }

    #[test]
    fn after_a_kill_or_a_dead_disk_the_next_apply_puts_the_tree_right() {
        for fault in ["kill", "broken"] {
            let mut half_done = 0;
            at_every_step(fault, |tree, _, versions| {
                for (path, content) in sources(tree) {
                    assert!(versions.new[&path] == content || versions.old[&path] == content);
                }
                if is_half_done(tree, versions) {
                    half_done += 1;
                    let left = tree.snapshot();
                    let advice = tree.run(&["diff"]).exits(2).says("half converted").stderr;
                    assert!(tree.snapshot() == left, "the dry run wrote to the tree");
                    tree.shell(advice.split_once("run: ").unwrap().1)
                        .exits(0)
                        .says("restored");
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
        half_way(|tree, versions| {
            tree.write("peer.c", tree.read("peer.c") + "/* edited */\n");
            tree.ok(&["apply"]).says("completed it");
            tree.edit("peer.c", "/* edited */\n", "");
            assert!(tree.snapshot() == versions.new);
        });
    }

    #[test]
    fn a_tree_that_the_user_restored_and_edited_is_whole() {
        half_way(|tree, versions| {
            tree.shell("rm -f src/refcount.rs").exits(0);
            versions
                .old
                .iter()
                .for_each(|(path, content)| tree.write(path, content));
            tree.edit("peer.c", "return NULL;", "return 0;");
            let mine = sources(tree);
            tree.ok(&["list"]).says("left temporary files");
            tree.ok(&["apply", "--recover"]);
            assert!(tree.snapshot() == mine);
        });
    }

    #[test]
    fn a_journal_is_recovered_after_a_move_and_never_in_a_copy() {
        half_way(|tree, versions| {
            let copy = Sandbox::new(tree.snapshot());
            for command in ["list", "apply"] {
                copy.run(&[command])
                    .exits(2)
                    .says("another copy")
                    .says("undo it in peer.c");
            }
            assert!(copy.snapshot() == tree.snapshot());
            tree.shell("mv ../tree ../moved && refshift apply --recover && mv ../moved ../tree")
                .exits(0);
            assert!(tree.snapshot() == versions.old);
        });
    }

    #[test]
    fn a_full_disk_leaves_no_part_of_a_patch_or_a_hook() {
        let library = fault_library();
        for command in ["patches -o out", "install-hook"] {
            for step in 1.. {
                let tree = sample().committed();
                tree.write(".git/hooks/pre-commit", "#!/bin/sh\n");
                let before = tree.snapshot();
                let mut run = tree.command(BINARY);
                run.args(command.split(' ')).args(["--jobs", "1"]);
                run.env("LD_PRELOAD", library.path().join("faults.so"));
                let run = Run::of(run.env("FAULT", "full").env("FAULT_AT", step.to_string()));
                if !run.stderr.contains("fault injected") {
                    assert!(step > 2 && run.status == Some(0), "{}", run.stderr);
                    break;
                }
                // A rename or a removal needs no space.
                if run.status == Some(0) {
                    continue;
                }
                run.exits(2);
                assert!(tree.snapshot() == before);
                assert_eq!(tree.read(".git/hooks/pre-commit"), "#!/bin/sh\n");
                assert_eq!(tree.shell("find .git -name '*refshift*'").stdout, "");
            }
        }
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
