//! `[[function]]` rows: what users tell the analysis of functions that it cannot read.

mod common;

use common::{Sandbox, items, samples, text};

const ROW: &str = "[[function]]\nname = \"vendor_drop\"\ndoes = \"frees\"\n";

fn with_unseen_free() -> Sandbox {
    Sandbox::new([(
        "job.c",
        samples::plain("job").replace("kfree", "vendor_drop"),
    )])
}

#[test]
fn the_row_that_a_message_shows_proves_the_counter() {
    let tree = with_unseen_free();
    let report = tree.ok(&["list", "--format", "json"]).json();
    let counter = &items(&report["counters"])[0];
    assert_eq!(counter["verdict"], "review");
    let advice = text(&items(&counter["hazards"])[0]["advice"]);
    let row = advice.split_once('\n').unwrap().1;
    assert_eq!(row, ROW.trim_end());
    tree.write("refshift.toml", row);
    assert_eq!(tree.verdicts(&[]), ["job.refs convert"]);
}

#[test]
fn a_rule_file_holds_rows_too() {
    let tree = with_unseen_free();
    tree.write("vendor.toml", ROW);
    assert_eq!(
        tree.verdicts(&["--rules", "vendor.toml"]),
        ["job.refs convert"]
    );
    tree.write("vendor.toml", format!("{ROW}argument = 2\n"));
    assert_eq!(
        tree.verdicts(&["--rules", "vendor.toml"]),
        ["job.refs manual"]
    );
}

#[test]
fn a_bad_row_is_an_error_with_its_line() {
    let tree = with_unseen_free();
    for (row, cause) in [
        (format!("{ROW}argument = 0\n"), "counted from 1"),
        (
            format!("{ROW}callback = 2\n"),
            "`callback` does not go with",
        ),
        (ROW.replace("frees", "links"), "needs `container`"),
        (ROW.replace("frees", "melts"), "melts"),
    ] {
        tree.write("refshift.toml", row);
        tree.run(&["list"])
            .exits(2)
            .says("refshift.toml:")
            .says(cause);
    }
}

#[test]
fn explain_shows_the_shape_that_a_weakening_rule_breaks() {
    let tree = with_unseen_free();
    tree.ok(&["explain", "dec-and-test"])
        .prints("CPU 1")
        .prints("Repair: ");
}
