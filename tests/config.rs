//! Opting out, `refshift.toml`, and rule files.

mod common;

use common::samples::{self, far_use, mixed, plain, spread};
use common::{Sandbox, items, utf16};

fn is_ignored(members: &str) -> bool {
    let tree = Sandbox::new([("job.c", plain("job").replace("\tatomic_t refs;\n", members))]);
    match tree.verdicts(&[]).as_slice() {
        [] => true,
        [only] if only == "job.refs convert" => false,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_comment_at_the_declaration_opts_out() {
    assert!(is_ignored(
        "\tatomic_t refs; /* refshift: ignore hot path */\n"
    ));
    assert!(is_ignored(
        "\t// refshift: ignore hot path\n\tatomic_t refs;\n"
    ));
    assert!(is_ignored(
        "\t/*\n\t * refshift: ignore, since\n\t * it is hot\n\t */\n\tatomic_t refs;\n"
    ));
    assert!(is_ignored(
        "\t/* refshift: ignore hot */\r\n\t/* Users. */\r\n\tatomic_t refs;\r\n"
    ));
}

#[test]
fn a_comment_on_a_neighbour_does_not() {
    assert!(!is_ignored(
        "\tint a; /* refshift: ignore hot */\n\tatomic_t refs;\n"
    ));
    assert!(!is_ignored(
        "\tint a; /* refshift: ignore\n\t\t* hot */\n\tatomic_t refs;\n"
    ));
    assert!(!is_ignored(
        "\t/* refshift: ignore hot */\n\tint a;\n\tatomic_t refs;\n"
    ));
    assert!(!is_ignored(
        "\tatomic_t refs;\n\t/* refshift: ignore hot */\n"
    ));
}

#[test]
fn an_ignored_counter_keeps_its_reason_and_cannot_be_forced() {
    let tree = samples::rust_crate();
    tree.edit(
        "src/lib.rs",
        "    refs:",
        "    // refshift: ignore: layout is ABI\n    #[allow(unused)]\n    refs:",
    );
    tree.ok(&["check"]).says("1 ignored");
    tree.ok(&["list", "--all"])
        .prints("Ignored by a comment: layout is ABI.");
    tree.run(&["apply", "--counter", "Job.refs"])
        .exits(2)
        .says("layout is ABI");
}

#[test]
fn a_comment_without_a_reason_works_and_is_pointed_out() {
    let tree = spread();
    tree.edit("peer.h", "refs;", "refs; // refshift: ignore");
    tree.ok(&["check"])
        .says("peer.h:4: `refshift: ignore` gives no reason");
}

#[test]
fn the_config_ignores_counters_however_it_is_saved() {
    let config = "# café\nignore = [\"alpha.refs\", \"b.c:beta.refs\", \"a.c:gamma.refs\"]\n";
    let latin1 = config.chars().map(|character| character as u8).collect();
    let windows = format!("\u{FEFF}{}", config.trim_end().replace('\n', "\r\n"));
    for saved in [config.into(), windows.into_bytes(), latin1, utf16(config)] {
        let tree = mixed();
        tree.write("refshift.toml", saved);
        assert_eq!(tree.verdicts(&[]), ["gamma.refs manual"]);
    }
}

#[test]
fn a_use_in_an_excluded_path_holds_its_counter_back() {
    for pattern in ["port", "port/", "/port", "./port/**", "port.c", "p*/*.c"] {
        let tree = spread();
        tree.write("refshift.toml", format!("exclude = [{pattern:?}]"));
        assert_eq!(tree.convert(&["--review"]).stdout, "", "{pattern}");
        let report = tree.ok(&["list", "--format", "json"]);
        assert_eq!(report.verdicts(), ["peer.refs manual"]);
        let hazard = &report.json()["counters"][0]["hazards"][0];
        assert!(hazard["code"] == "excluded" && hazard["file"] == "port/port.c");
    }
}

#[test]
fn a_counter_wholly_in_an_excluded_path_is_left_out() {
    let tree = Sandbox::new([("vendor/a.c", plain("a")), ("vendors/b.c", plain("b"))]);
    tree.write("refshift.toml", "exclude = [\"vendor\"]");
    assert_eq!(tree.verdicts(&[]), ["b.refs convert"]);
    tree.ok(&["diff", "vendor", "--root", "."])
        .says(": 1 excluded.");
    tree.run(&["apply", "--counter", "a.refs"])
        .exits(2)
        .says("vendor/a.c is excluded");
}

#[test]
fn a_config_at_the_top_of_a_checkout_covers_a_crate_in_it() {
    let tree = Sandbox::new([
        ("job/Cargo.toml", samples::MANIFEST),
        ("job/src/lib.rs", samples::RUST),
        ("refshift.toml", "ignore = [\"job/src/lib.rs:Job.refs\"]"),
    ]);
    tree.committed().ok(&["check", "job"]).says("1 ignored");
}

#[test]
fn a_config_in_a_subfolder_covers_that_folder() {
    let tree = Sandbox::new([("a/job.c", plain("job")), ("b/job.c", plain("job"))]);
    for config in ["exclude = [\"job.c\"]", "ignore = [\"job.c:job.refs\"]"] {
        tree.write("a/refshift.toml", config);
        tree.ok(&["diff"])
            .prints("+++ b/b/job.c")
            .says("converts 1 counter in 1 file");
    }
    tree.write("a/refshift.toml", "refcount-path = \"crate::Count\"");
    tree.ok(&["diff"]).says("apply only with --root a");
}

#[test]
fn the_rust_target_comes_from_the_config_or_the_command_line() {
    let tree = samples::rust_crate();
    tree.write("refshift.toml", "refcount-path = \"counts::Refcount\"");
    let diff = tree.ok(&["diff"]).prints("counts::Refcount").stdout;
    assert!(!diff.contains("/dev/null"));
    tree.ok(&["diff", "--refcount-path", "other::Refcount"])
        .prints("other::Refcount");
}

#[test]
fn a_bad_config_is_an_error_with_its_line() {
    for (config, message) in [
        ("\nexclued = []", "refshift.toml:2: unknown key `exclued`"),
        ("exclude = \"port\"", "refshift.toml:1: invalid type"),
        ("exclude = [\n\"a[\"]", "refshift.toml:2: `a[` in `exclude`"),
        (
            "format = 2",
            "refshift.toml:1: this release reads format 1, not 2",
        ),
        ("rules = [\"gone.toml\"]", "gone.toml: no such file"),
    ] {
        let tree = spread();
        tree.write("refshift.toml", config);
        tree.run(&["apply"]).exits(2).says(message);
    }
}

const VENDOR_RULE: &str = r#"
[[rule]]
id = "vendor-inc"
operation = "get"
pattern = "os_atomic_inc($x)"
replacement = "refcount_inc($x)"
from = "unordered"
to = "unordered"
"#;

#[test]
fn a_rule_file_teaches_a_new_spelling() {
    let tree = spread();
    tree.write(
        "port/port.c",
        far_use("peer_get").replace("atomic_inc", "os_atomic_inc"),
    );
    assert_eq!(tree.verdicts(&[]), ["peer.refs manual"]);
    tree.write("os rules.toml", utf16(&VENDOR_RULE.replace('\n', "\r\n")));
    let report = tree
        .ok(&["list", "--format", "json", "--rules", "os rules.toml"])
        .json();
    assert!(
        items(&report["counters"][0]["sites"])
            .iter()
            .any(|site| site["rule"] == "vendor-inc")
    );
    tree.run(&["check", "--rules", "os rules.toml"])
        .exits(1)
        .prints("apply --rules 'os rules.toml' --counter");

    tree.write("refshift.toml", "rules = [\"os rules.toml\"]");
    tree.convert(&[]).prints("+\trefcount_inc(&p->refs);");
}

#[test]
fn a_bad_rule_is_an_error_with_its_line() {
    let tree = spread();
    tree.write(
        "bad.toml",
        VENDOR_RULE.replace("refcount_inc($x)", "refcount_inc($y)"),
    );
    tree.run(&["diff", "--rules", "bad.toml"])
        .exits(2)
        .says("bad.toml:2: rule `vendor-inc`");
}

#[test]
fn an_ignore_entry_that_matches_nothing_is_pointed_out() {
    let tree = mixed();
    tree.write(
        "refshift.toml",
        "ignore = [\"beta.refs\", \"misses\",\n\"alpha.ref\", \"gone.users\"]",
    );
    let whole = tree
        .ok(&["list", "--quiet"])
        .says("refshift.toml:2: `gone.users` in `ignore` matches no counter");
    assert_eq!(whole.stderr.lines().count(), 2, "{}", whole.stderr);
    let part = tree
        .ok(&["list", "--quiet", "a.c"])
        .says("did you mean a.c:alpha.refs?");
    assert_eq!(part.stderr.lines().count(), 1, "{}", part.stderr);
}
