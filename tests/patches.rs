//! `patches`: a series that `git am` takes, and that ends where `apply` does.

mod common;

use common::samples::{self, doubtful, plain, spread};
use common::{Sandbox, resaved};

/// Sends the series through `git am`, checks that it equals `apply`, and returns the log.
#[track_caller]
fn commit_series(tree: &Sandbox, arguments: &[&str]) -> String {
    let applied = Sandbox::new(tree.snapshot());
    applied.ok(&["apply", "--review"]);
    tree.ok(&[&["patches", "--review", "-o", "../out"], arguments].concat());
    assert_eq!(tree.git(&["status", "--porcelain"]).stdout, "");
    tree.shell("git tag base && git am ../out/*.patch").exits(0);
    assert!(
        tree.snapshot() == applied.snapshot(),
        "the series and `apply` differ"
    );
    tree.git(&["log", "--reverse", "--format=%an <%ae>%n%B", "base.."])
        .stdout
}

#[test]
fn patches_that_share_files_apply_in_order() {
    let tree = spread();
    tree.write(
        "peer.c",
        tree.read("peer.c") + &plain("link") + &doubtful("route"),
    );
    let log = commit_series(&tree.committed(), &[]);
    assert_eq!(log.matches("Test Author <author@example.org>\n").count(), 3);
    assert!(!log.contains("Signed-off-by") && log.contains("To review (needs-full-barrier):"));
}

#[test]
fn the_module_of_a_crate_comes_with_its_first_patch() {
    let second = samples::RUST.replace("Job", "Task");
    let tree = Sandbox::new([
        ("job/Cargo.toml", samples::MANIFEST),
        (
            "job/src/lib.rs",
            &format!("pub mod task;\n\n{}", samples::RUST),
        ),
        ("job/src/task.rs", &second),
    ]);
    let tree = tree.committed();
    commit_series(&tree, &["job"]);
    let added = tree.git(&[
        "show",
        "--name-only",
        "--diff-filter=A",
        "--format=",
        "HEAD~",
    ]);
    added.prints("job/src/refcount.rs");
}

#[test]
fn the_message_has_the_subsystems_prefix_and_each_weakened_function() {
    let tree = spread().committed();
    tree.write("peer.h", tree.read("peer.h") + "\n");
    tree.commit("net: peer: add a line");
    let log = commit_series(&tree, &["--signoff"]);
    assert!(
        log.contains("\nnet: peer: convert peer.refs from atomic_t to refcount_t\n\n"),
        "{log}"
    );
    assert!(
        log.replace('\n', " ")
            .contains("on success) in peer_put()."),
        "{log}"
    );
    assert!(
        log.trim_end()
            .ends_with("\n\nSigned-off-by: Test Author <author@example.org>")
    );
    assert!(log.lines().all(|line| line.len() <= 75), "{log}");
}

#[test]
fn line_ends_encodings_and_odd_names_survive_the_mail() {
    let saved = resaved(&spread().snapshot(), |text| {
        let crlf = String::from_utf8_lossy(text)
            .trim_end()
            .replace('\n', "\r\n");
        [b"/* caf\xe9 = */ \n", crlf.as_bytes()].concat()
    });
    let tree = Sandbox::new(saved);
    tree.write(
        "r\u{e9}seau [x]/a b.c",
        [b"/* \xe9 */\n", plain("spaced").as_bytes()].concat(),
    );
    tree.write(
        "x\nFrom: Other <other@example.org>\n---\n/a.c",
        plain("odd"),
    );
    let tree = tree.committed();
    let name = "T\u{eb}st Q. Author, Jr";
    tree.git(&["config", "user.name", name]);
    let log = commit_series(&tree, &["--signoff"]);
    assert_eq!(
        log.lines().filter(|line| line.starts_with(name)).count(),
        3,
        "{log}"
    );
    assert!(
        log.contains("\nr\u{e9}seau--x: convert spaced.refs"),
        "{log}"
    );
}

#[test]
fn the_date_is_gits() {
    let tree = spread().committed();
    tree.shell(
        "GIT_AUTHOR_DATE='1000000000 -0330' refshift patches -o ../out && cat ../out/0001-*",
    )
    .prints("\nDate: Sat, 8 Sep 2001 22:16:40 -0330\nSubject: [PATCH] peer: ");
}

#[test]
fn no_author_is_invented() {
    let tree = spread();
    tree.run(&["patches", "-o", "out"])
        .exits(2)
        .says("set user.name and user.email");
    assert!(!tree.root.join("out").exists());
}

#[test]
fn patches_of_an_earlier_series_are_kept_and_pointed_out() {
    let tree = spread().committed();
    tree.write("out/0001-earlier.patch", "mine");
    tree.ok(&["patches", "-o", "out"])
        .says("not of this series");
    assert_eq!(tree.read("out/0001-earlier.patch"), "mine");
}

#[test]
fn a_series_applies_where_git_converts_line_ends() {
    for setup in [
        "git config core.autocrlf true",
        "echo '* text eol=crlf' > .gitattributes",
    ] {
        let tree = spread();
        tree.write("Cargo.toml", samples::MANIFEST);
        tree.write("src/lib.rs", samples::RUST);
        let tree = tree.committed();
        tree.shell(setup).exits(0);
        tree.commit("Convert line ends");
        tree.shell("git rm -q -r . && git reset -q --hard").exits(0);
        assert!(tree.read("peer.c").contains("\r\n"));
        assert_eq!(tree.ok(&["patches", "--quiet", "-o", "../out"]).stderr, "");
        tree.shell("git am ../out/*").exits(0);
        assert!(tree.verdicts(&[]).is_empty());
        tree.shell("git ls-files --eol | grep -v '^i/lf'").exits(1);
    }
}

#[test]
fn what_sets_the_tree_apart_from_head_is_named() {
    for (setup, warning) in [
        (
            "echo >> peer.c",
            "peer.c: changed since HEAD, by uncommitted edits",
        ),
        ("echo >> peer.c && git add -A", "peer.c: changed since HEAD"),
        ("cp port/port.c port/new.c", "port/new.c: not committed yet"),
        (
            "git rm -q port/port.c",
            "may miss a use that HEAD has: port/port.c",
        ),
        ("git init -q port", "port/port.c: in the submodule port"),
        ("git update-ref -d HEAD", "no commit yet"),
    ] {
        let tree = spread().committed();
        tree.shell(setup).exits(0);
        tree.ok(&["patches", "--quiet", "-o", "../out"])
            .says(warning);
    }
}

#[test]
fn a_file_size_limit_leaves_no_file() {
    let tree = spread().committed();
    tree.shell("ulimit -f 1; refshift patches -o ../out")
        .exits(2)
        .says("file too large");
    assert_eq!(tree.shell("ls -A ../out").stdout, "");
}

#[test]
fn index_lines_versions_and_the_base_are_as_git_writes_them() {
    let tree = spread();
    tree.set_mode("peer.c", 0o755);
    let tree = tree.committed();
    tree.write("NEWS", "A prerequisite\n");
    tree.commit("Add news");
    tree.ok(&[
        "patches",
        "-o",
        "../out",
        "-v",
        "2",
        "--cover-letter",
        "--base",
        "HEAD~",
    ]);
    tree.shell("git am ../out/v2-0001-*").exits(0);
    tree.shell("git -c core.abbrev=12 format-patch -1 -o ../git -v 2 --cover-letter --base HEAD~2")
        .exits(0);
    let outline = |folder: &str| {
        let lines =
            "^(index |base-commit: |prerequisite-patch-id: )[^ ]*( [0-9]+)?|^Subject: [^]]*]";
        tree.shell(&format!(
            "cat ../{folder}/v2-0000-cover-letter.patch ../{folder}/v2-0001-* | grep -oE '{lines}'"
        ))
        .prints("prerequisite")
        .stdout
    };
    assert_eq!(outline("out"), outline("git"));
    tree.shell("git switch -q -c side HEAD~2 && refshift patches -o ../out --base main")
        .exits(2)
        .says("an ancestor");
}

const MAINTAINERS: &str = "\
Whom to write to

	F: files, in a description that is no section

NETWORK
M:	Nat Work <nat@example.org>
L:	net@example.org (moderated for non-subscribers)
F:	net/
X:	net/odd.c

NETWORK: RINGS
M:	\"Ring, Jr.\" <ring@example.org>
R:	Rev Iewer <rev@example.org>
F:	net/ring*.[ch]

THE REST
L:	all@example.org
F:	*
F:	*/
";

/// Counters of three sections, two of which share a file.
fn subsystems() -> Sandbox {
    let shared = format!(
        "#include \"link.h\"\n#include \"ring.h\"\n{}{}",
        samples::lifetime("link"),
        samples::lifetime("ring")
    );
    Sandbox::new([
        ("MAINTAINERS", MAINTAINERS.to_owned()),
        ("net/link.h", samples::header("link")),
        ("net/ring.h", samples::header("ring")),
        (
            "net/both.c",
            shared + &samples::get("link") + &samples::get("ring"),
        ),
        ("net/route.c", plain("route")),
        ("net/odd.c", plain("odd")),
    ])
}

#[test]
fn each_subsystem_gets_a_series_that_applies_alone() {
    let tree = subsystems().committed();
    tree.ok(&["patches", "--by-subsystem", "-o", "../out"]);
    assert_eq!(
        tree.shell("ls ../out").stdout,
        "network\nnetwork-rings\nthe-rest\n"
    );
    for (folder, left) in [("network", 2), ("network-rings", 3), ("the-rest", 3)] {
        tree.shell(&format!(
            "git switch -q -c {folder} main && git am ../out/{folder}/*"
        ))
        .exits(0);
        assert_eq!(tree.verdicts(&[]).len(), left);
    }
    tree.shell("cat ../out/network-rings/*")
        .prints("\nTo: Nat Work <nat@example.org>,\n    \"Ring, Jr.\" <ring@example.org>\n")
        .prints("\nCc: Rev Iewer <rev@example.org>,\n    net@example.org,\n    all@example.org\n");
    tree.shell("cat ../out/the-rest/*")
        .prints("\nTo: all@example.org\n\n");
    tree.write("MAINTAINERS", "");
    tree.ok(&["patches", "--by-subsystem", "-o", "../none"])
        .says("names nobody for a patch in the-rest");
}

#[test]
fn the_trees_script_names_the_recipients_also_outside_a_checkout() {
    let tree = subsystems();
    tree.write("../.gitconfig", "[user]\nname = A\nemail = a@example.org\n");
    // A shell stands in for perl, which the tests do not need.
    tree.write("../bin/perl", "#!/bin/sh\nexec sh \"$@\"\n");
    tree.set_mode("../bin/perl", 0o755);
    let script = "test $1 = --nogit || exit 1
        for patch; do :; done
        grep -q '^diff --git a/net/route.c' $patch && echo 'R Oute <route@example.org> (odd fixer:ROUTES (V4))'
        echo 'Rev Iewer <rev@example.org> (reviewer:NETWORK)'
        echo 'net@example.org (open list:NETWORK)'";
    tree.write("scripts/get_maintainer.pl", script);
    let command = "PATH=$PWD/../bin:$PATH refshift patches --by-subsystem --cover-letter -o ../out";
    tree.shell(command).exits(0);
    tree.shell("cat ../out/network/0000-*")
        .prints("[PATCH 0/2] net: convert 2 reference counts to refcount_t\nTo: Rev Iewer <rev@example.org>,")
        .prints("R Oute <route@example.org>")
        .prints("A (2):\n  net: convert link.refs")
        .prints(" 3 files changed");
    tree.shell("cat ../out/network/0002-*").prints(
        "\nTo: R Oute <route@example.org>\nCc: Rev Iewer <rev@example.org>,\n    net@example.org\n",
    );

    tree.write("scripts/get_maintainer.pl", "echo broken >&2; exit 1");
    tree.shell(command)
        .exits(2)
        .says("get_maintainer.pl: it failed: broken");
    tree.shell(&format!("rm MAINTAINERS; {command}"))
        .exits(2)
        .says("--by-subsystem needs");
}

#[test]
fn with_no_history_the_prefix_names_the_driver_or_subsystem() {
    for (path, name, makefile, prefix) in [
        ("fs/quiltfs/cluster/beat.c", "beat", "", "quiltfs"),
        (
            "fs/share/server/conn.c",
            "conn",
            "shared-y += x.o\nkshd-$(CONFIG_X) := a.o \\\n\tconn.o\n",
            "kshd",
        ),
        (
            "kernel/events/ring.c",
            "probe_ring",
            "obj-y := ring.o\n",
            "probe",
        ),
        (
            "kernel/sync/tree.c",
            "state",
            "obj-$(CONFIG_TREE) += tree.o\n",
            "sync",
        ),
        (
            "drivers/w9/net.c",
            "w9_block",
            "wires-objs := net.o\n",
            "w9",
        ),
        ("kernel/spawn.c", "task", "", "spawn"),
        ("mm/cache/scan.c", "scan", "", "mm"),
        (
            "drivers/block/spool.c",
            "cmd",
            "obj-$(CONFIG_SPOOL) += spool.o\n",
            "spool",
        ),
        (
            "drivers/net/acme/hw/queue.c",
            "queue",
            "acme_core-objs := queue.o\n",
            "acme",
        ),
        ("drivers/usb/core/hub.c", "hub", "", "usb"),
    ] {
        let folder = path.rsplit_once('/').unwrap().0;
        let tree = Sandbox::new([
            (path.to_owned(), plain(name)),
            (format!("{folder}/Makefile"), makefile.to_owned()),
        ]);
        tree.committed()
            .shell("cat $(refshift patches -o ../out)")
            .prints(&format!("[PATCH] {prefix}: convert"));
    }
}
