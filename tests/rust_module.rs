//! The module that a crate gets: only what it uses, extended by later runs, and in its style.

mod common;

use common::{Run, Sandbox, project_path};
use std::fs::read_to_string;
use std::process::Command;

fn parts(names: &[&str]) -> String {
    let part = |name| {
        read_to_string(project_path(&format!(
            "fixtures/rust-cases/parts/{name}.rs"
        )))
    };
    let parts: Vec<_> = names.iter().map(|name| part(name).unwrap()).collect();
    parts.join("\n")
}

fn handle() -> Sandbox {
    Sandbox::new([("src/lib.rs", parts(&["boxed", "boxed-clone", "boxed-drop"]))])
}

/// Adds a second counter, which calls a method that the first does not.
fn add_channel(tree: &Sandbox) {
    let getter = "\npub fn senders(it: &Receiver) -> usize {\n    it.0.senders.load(Acquire)\n}\n";
    tree.write(
        "src/channel.rs",
        parts(&["channel", "channel-clone", "channel-drop"]) + getter,
    );
    tree.write(
        "src/lib.rs",
        format!("pub mod channel;\n{}", tree.read("src/lib.rs")),
    );
}

fn compiles(tree: &Sandbox, flags: &[&str]) {
    let mut rustc = Command::new("rustc");
    rustc.current_dir(&tree.root).args(flags);
    rustc.args([
        "--edition=2021",
        "-Dwarnings",
        "--crate-type=lib",
        "--emit=metadata",
        "src/lib.rs",
        "--out-dir",
    ]);
    Run::of(rustc.arg(tree.outside.path())).exits(0);
}

fn has_lines_of(new: &str, old: &str) -> bool {
    let mut lines = new.lines();
    old.lines().all(|line| lines.any(|it| it == line))
}

#[test]
fn an_ordinary_handle_gets_a_short_module() {
    let tree = handle();
    tree.convert(&[]);
    let module = tree.read("src/refcount.rs");
    assert!(
        module.lines().count() <= 100 && !module.contains("dead_code"),
        "{module}"
    );
    compiles(&tree, &[]);
}

#[test]
fn the_manifest_of_a_workspace_shapes_the_module_and_its_notes() {
    let tree = handle();
    tree.write(
        "Cargo.toml",
        "[package]\nname = \"sample\"\nedition = \"2018\"\nrust-version.workspace = true\n\
        [lints]\nworkspace = true\n[workspace.package]\nrust-version = \"1.40\"\n\
        [workspace.lints.clippy]\nnursery = { level = \"warn\" }\n",
    );
    let diff = tree.ok(&["diff"]).stdout;
    assert!(diff.contains("for Rust 1.57 or later"), "{diff}");
    assert!(
        diff.contains("+#[allow(clippy::redundant_pub_crate)]"),
        "{diff}"
    );
}

#[test]
fn a_later_run_adds_to_it_and_keeps_an_edit() {
    let tree = handle();
    tree.convert(&[]);
    tree.edit(
        "src/refcount.rs",
        "debug_assert_eq!",
        "// Ours are always loud.\n        assert_eq!",
    );
    let edited = tree.read("src/refcount.rs");
    add_channel(&tree);
    tree.convert(&[]);
    let module = tree.read("src/refcount.rs");
    assert!(
        has_lines_of(&module, &edited) && module.contains("fn read_acquire"),
        "{module}"
    );
    compiles(&tree, &[]);
}

#[test]
fn a_module_of_the_first_release_is_used_and_extended() {
    let tree = handle();
    tree.convert(&[]);
    let released = read_to_string(project_path("fixtures/rust-released-module.rs")).unwrap();
    tree.write("src/refcount.rs", &released);
    add_channel(&tree);
    tree.edit(
        "src/channel.rs",
        "struct Shared",
        "#[derive(Default)]\nstruct Shared",
    );
    tree.edit("src/channel.rs", "fetch_add(1,", "fetch_add(2,");
    tree.convert(&[]).prints("was wait-free");
    let module = tree.read("src/refcount.rs");
    assert!(
        has_lines_of(&module, &released) && module.contains("impl Default"),
        "{module}"
    );
    compiles(&tree, &[]);
}

#[test]
fn a_module_under_a_cfg_comes_to_serve_other_configurations() {
    let tree = Sandbox::new([(
        "src/lib.rs",
        "#[cfg(feature = \"boxed\")]\npub mod boxed;\n",
    )]);
    let getter = "\npub fn owners(it: &Handle) -> usize {\n    it.inner().count.load(Relaxed)\n}\n";
    tree.write("src/boxed.rs", parts(&["boxed", "boxed-drop"]) + getter);
    tree.convert(&[]);
    compiles(&tree, &[]);
    add_channel(&tree);
    tree.convert(&[]);
    compiles(&tree, &[]);
    compiles(&tree, &["--cfg=feature=\"boxed\""]);
}

/// `apply` with the user's own rustfmt within reach, which a sandbox hides.
fn apply_with_rustfmt(tree: &Sandbox) {
    Run::of(
        Command::new(common::BINARY)
            .current_dir(&tree.root)
            .arg("apply"),
    )
    .exits(0);
}

fn rustfmt(tree: &Sandbox, flags: &[&str]) {
    let mut command = Command::new("rustfmt");
    command.current_dir(&tree.root).args(flags);
    Run::of(command.args(["--edition=2021", "src/lib.rs"])).exits(0);
}

#[test]
fn a_clean_file_stays_clean_under_its_own_settings() {
    let tree = handle();
    tree.write("rustfmt.toml", "hard_tabs = true\nmax_width = 50\n");
    rustfmt(&tree, &[]);
    apply_with_rustfmt(&tree);
    assert!(tree.read("src/refcount.rs").contains("\n\t#[inline]"));
    rustfmt(&tree, &["--check"]);
}

#[test]
fn a_file_that_was_not_clean_keeps_its_layout() {
    let tree = handle();
    tree.edit("src/lib.rs", "pub struct Handle", "pub  struct  Handle");
    apply_with_rustfmt(&tree);
    let code = tree.read("src/lib.rs");
    assert!(code.contains("pub  struct  Handle") && code.contains("dec_and_test"));
}
