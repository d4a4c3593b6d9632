//! Checkouts and machines in odd states: nothing is half converted, written by a dry run, or hung on.

mod common;

use common::Sandbox;
use common::samples::{self, plain, spread};

const HELD_BACK: [&str; 1] = ["peer.refs manual"];

#[test]
fn a_use_in_a_tracked_file_that_is_not_on_disk_holds_its_counter_back() {
    for removal in [
        "git sparse-checkout set other",
        "git sparse-checkout set --sparse-index other",
        "rm -r port",
    ] {
        let tree = spread();
        tree.write("other/job.c", plain("job"));
        let tree = tree.committed();
        tree.shell(removal).exits(0);
        tree.ok(&["list"])
            .prints("git tracks port/port.c, but it is not on disk");
        tree.ok(&["apply", "--review"])
            .says("Converted 1 counter in 1 file");
        assert_eq!(tree.verdicts(&[]), HELD_BACK);
        assert!(!tree.root.join("port").exists());
    }
}

#[test]
fn the_same_holds_for_rust() {
    let tree = samples::rust_crate();
    tree.write("src/lib.rs", format!("mod peek;\n{}", samples::RUST));
    let peek = "pub fn peek(job: &crate::Job) -> usize {\n    job.refs.load(std::sync::atomic::Ordering::Relaxed)\n}\n";
    tree.write("src/peek/mod.rs", peek);
    let tree = tree.committed();
    tree.shell("git sparse-checkout set --no-cone '/*' '!/src/peek/'")
        .exits(0);
    assert_eq!(tree.verdicts(&[]), ["Job.refs manual"]);
}

#[test]
fn a_partial_clone_is_not_made_to_fetch() {
    let tree = spread().committed();
    tree.git(&["config", "uploadpack.allowFilter", "true"]);
    tree.shell("git clone -q --sparse --filter=blob:none \"file://$PWD\" ../clone")
        .exits(0);
    let objects = || {
        tree.shell("find ../clone/.git/objects -type f | sort")
            .stdout
    };
    let before = objects();
    let report = tree
        .ok(&["list", "--format", "json", "../clone"])
        .says("skipped port/*.c: this partial clone");
    assert_eq!(report.verdicts(), HELD_BACK);
    assert_eq!(objects(), before);
}

#[test]
fn a_submodule_that_is_not_checked_out_is_pointed_out() {
    let tree = spread().committed();
    tree.shell("git update-index --add --cacheinfo \"160000,$(git rev-parse HEAD),vendor\"")
        .exits(0);
    tree.ok(&["list"])
        .says("the submodule vendor is not checked out");
}

#[test]
fn a_dry_run_leaves_gits_index_alone() {
    let tree = spread().committed();
    tree.shell("touch -d 2001-01-01 peer.c").exits(0);
    let index = tree.read(".git/index");
    for command in [
        "diff",
        "check --staged",
        "check --since HEAD",
        "patches -o ../out",
    ] {
        tree.shell(&format!("refshift {command}")).exits(0);
        assert!(
            tree.read(".git/index") == index,
            "{command} wrote the index"
        );
    }
}

#[test]
fn when_git_refuses_its_reason_is_shown() {
    let tree = spread().committed();
    tree.write(
        ".git/config",
        tree.read(".git/config") + "[core]\nrepositoryformatversion = 99\n",
    );
    for command in [
        "check --staged",
        "check --since HEAD",
        "patches -o out",
        "install-hook",
    ] {
        let run = tree
            .shell(&format!("refshift {command}"))
            .exits(2)
            .says("found 99");
        assert_eq!(run.stderr.lines().count(), 1, "{}", run.stderr);
    }
    tree.ok(&["list"]).says("found 99");
    tree.write("../.gitconfig", "[user]\nname = A\nemail = a@example.org\n");
    tree.ok(&["patches", "-o", "../out"])
        .says("cannot be compared with HEAD");
    tree.write(".git/info/sparse-checkout", "/*\n");
    tree.run(&["apply"])
        .exits(2)
        .says("outside the sparse checkout");
}

#[test]
fn no_pipe_hangs_a_run() {
    let names = [
        "refshift.toml",
        "port/refshift.toml",
        "Cargo.toml",
        ".refshift-journal",
        ".refshift-journal-swapping",
        "MAINTAINERS",
        "Makefile",
        "rules.toml",
        ".git/hooks/pre-commit",
    ];
    let commands = [
        "list",
        "apply --counter none",
        "patches -o ../out",
        "patches --by-subsystem -o ../out",
        "list --rules rules.toml",
        "install-hook",
    ];
    for name in names {
        let tree = spread().committed();
        tree.shell(&format!("mkfifo {name}")).exits(0);
        for command in commands {
            let run = tree.shell(&format!("timeout 60 refshift {command}"));
            assert!(matches!(run.status, Some(0 | 2)), "{command} with {name}");
        }
    }
}

#[test]
fn rules_may_still_come_from_a_pipe() {
    spread()
        .shell("echo 'format = 7' | refshift list --rules /dev/stdin")
        .exits(2)
        .says("not 7");
}

#[test]
#[cfg(target_os = "linux")]
fn a_small_tree_fits_in_little_address_space() {
    for kibibytes in [2_000_000, 600_000] {
        spread()
            .shell(&format!("ulimit -v {kibibytes} && refshift diff --jobs 8"))
            .exits(0)
            .prints("+++ b/peer.c");
    }
}

#[test]
fn no_file_name_starts_a_line_as_a_command_for_ci() {
    for name in ["::error::a.c", " ::error::a.c", "##[error]a.c"] {
        let tree = Sandbox::new([(name, plain("job"))]).committed();
        for command in [
            "list",
            "list --format short",
            "explain job.refs",
            "check",
            "patches -o ::error::",
            "apply",
        ] {
            let output = tree
                .shell(&format!("refshift {command} 2>&1"))
                .prints("error")
                .stdout;
            let is_command = |line: &&str| {
                ["::", "##["]
                    .iter()
                    .any(|it| line.trim_start().starts_with(it))
            };
            assert_eq!(output.lines().find(is_command), None, "{command}");
        }
    }
}
