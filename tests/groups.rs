//! Counters that must change together are picked, held back and mailed together.

mod common;

use common::Sandbox;
use common::samples::{header, lifetime, plain};

/// `left.refs` and `right.refs`, which one macro raises, and `lone.refs`.
fn sample() -> Sandbox {
    let tree = Sandbox::new([
        (
            "hold.h",
            "#define hold(p) atomic_inc(&(p)->refs)\n".to_owned(),
        ),
        ("lone.c", plain("lone")),
    ]);
    for name in ["left", "right"] {
        let get = format!("\nvoid {name}_get(struct {name} *p)\n{{\n\thold(p);\n}}\n");
        let text = format!(
            "#include \"../hold.h\"\n{}{}{get}",
            header(name),
            lifetime(name)
        );
        tree.write(format!("{name}/{name}.c"), text);
    }
    tree.committed()
}

#[test]
fn picking_one_picks_all() {
    for picking in [
        "--counter left.refs",
        "--counter left/left.c:left.refs",
        "left",
        "--since HEAD",
    ] {
        let tree = sample();
        tree.edit("left/left.c", "refs, 1);", "refs, 1); /* the first */");
        tree.shell(&format!("refshift apply {picking}"))
            .exits(0)
            .says("Converted 2 counters in 3 files");
        assert_eq!(tree.verdicts(&[]), ["lone.refs convert"]);
    }
}

#[test]
fn ignoring_or_excluding_one_holds_all_back() {
    for config in ["ignore = [\"right.refs\"]", "exclude = [\"right\"]"] {
        let tree = sample();
        tree.write("refshift.toml", config);
        tree.ok(&["list", "left"]).prints("manual[excluded]");
        tree.run(&["apply", "--counter", "left.refs"]).exits(2);
        tree.ok(&["apply", "--review"])
            .says("Converted 1 counter in 1 file");
    }
}

#[test]
fn a_group_gets_one_mail() {
    let tree = sample();
    tree.shell("cat $(refshift patches -o ../out)")
        .prints("[PATCH 1/2] left: convert left.refs and right.refs from atomic_t to refcount_t")
        .prints("right.refs is a reference count");
    tree.shell("git am ../out/0001-*").exits(0);
    assert_eq!(tree.verdicts(&[]), ["lone.refs convert"]);
}
