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
