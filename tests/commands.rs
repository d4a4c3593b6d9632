//! What each command picks, prints and returns.

mod common;

use common::samples::{self, mixed, plain, spread};
use common::{Sandbox, items, text};

#[test]
fn list_leaves_out_other_counters_unless_asked() {
    let tree = mixed();
    let counts = [
        "alpha.refs convert",
        "beta.refs review",
        "gamma.refs manual",
    ];
    assert_eq!(tree.verdicts(&[]), counts);
    assert_eq!(
        tree.verdicts(&["--all"]),
        [&counts[..], &["misses other"]].concat()
    );
    tree.ok(&["list", "--format", "short"])
        .prints("c.c:4: manual: gamma.refs (escapes)\n");
}

#[test]
fn a_hazard_shows_its_line_why_it_matters_and_what_to_do() {
    (mixed().ok(&["list", "c.c"]))
        .prints("manual[escapes]: ")
        .prints("--> c.c:31:")
        .prints("watch(&p->refs);")
        .prints("^^^")
        .prints("= note: Code that reaches the count")
        .prints("= help: ");
}

#[test]
fn json_has_null_for_a_site_that_does_not_map() {
    let report = mixed().ok(&["list", "--format", "json", "c.c"]).json();
    assert_eq!(report["schema"], 1);
    let sites = items(&report["counters"][0]["sites"]);
    let at = |line: u32| sites.iter().find(|site| site["line"] == line).unwrap();
    assert_eq!(text(&at(20)["after"]), "refcount_dec_and_test(&p->refs)");
    assert_eq!(text(&at(20)["ordering"]["change"]), "weaker");
    assert!(
        ["rule", "after", "ordering"]
            .iter()
            .all(|key| at(31).get(key).unwrap().is_null())
    );
}

#[test]
fn no_command_means_diff() {
    let tree = mixed();
    let diff = tree
        .ok(&["diff", "--review", "b.c"])
        .prints("+++ b/b.c")
        .stdout;
    assert_eq!(tree.ok(&["--review", "b.c"]).stdout, diff);
    assert_eq!(tree.ok(&["--review", "diff", "b.c"]).stdout, diff);
}

#[test]
fn review_counters_are_converted_only_on_request() {
    let converted = |arguments: &[&str]| {
        let tree = mixed();
        tree.convert(arguments);
        ["a.c", "b.c", "c.c"].map(|file| tree.read(file).contains("refcount_t"))
    };
    assert_eq!(converted(&[]), [true, false, false]);
    assert_eq!(converted(&["--review"]), [true, true, false]);
    assert_eq!(converted(&["--counter", "beta.refs"]), [false, true, false]);
}

#[test]
fn naming_a_counter_that_cannot_be_converted_is_an_error() {
    let tree = mixed();
    let before = tree.snapshot();
    let both = [
        "apply",
        "--counter",
        "alpha.refs",
        "--counter",
        "gamma.refs",
    ];
    tree.run(&both)
        .exits(2)
        .says("cannot convert gamma.refs")
        .says("watch(&p->refs);");
    tree.run(&["apply", "--counter", "alpha.ref"])
        .exits(2)
        .says("did you mean a.c:alpha.refs?");
    assert!(tree.snapshot() == before);
}

#[test]
fn a_name_declared_twice_needs_its_file() {
    let tree = Sandbox::new([("a.c", plain("job")), ("b.c", plain("job"))]);
    tree.run(&["apply", "--counter", "job.refs"])
        .exits(2)
        .says("a.c:job.refs\n  b.c:job.refs");
    tree.convert(&["--counter", "b.c:job.refs"]);
    assert_eq!(
        tree.verdicts(&["--counter", "a.c:4:job.refs"]),
        ["job.refs convert"]
    );
    assert!(tree.read("b.c").contains("refcount_t"));
}

#[test]
fn notes_come_once_and_put_weakened_ordering_first() {
    let diff = spread().ok(&["diff"]).stdout;
    assert!(
        diff.starts_with(
            "# peer.refs (peer.h:4): convert, 3 uses in 3 files\n#   weaker  peer.c:15 "
        ),
        "{diff}"
    );
    assert!(
        diff.contains(
            "#   same    2 uses of atomic_set and atomic_inc: unordered before and after\n"
        )
    );
    assert_eq!(diff.matches("# peer.refs").count(), 1);
}

#[test]
fn what_sites_share_is_said_once() {
    let second_put =
        "void drop(struct job *p)\n{\n\tif (atomic_dec_and_test(&p->refs))\n\t\tkvfree(p);\n}\n";
    let tree = Sandbox::new([("deep/down/job.c", plain("job") + second_put)]);
    let diff = tree
        .ok(&["diff"])
        .prints("weaker  deep/down/job.c:20, 30 ")
        .stdout;
    assert_eq!(diff.matches("Safe:").count(), 1, "{diff}");
}

#[test]
fn an_empty_result_says_what_was_searched_and_why() {
    let run = mixed().ok(&["diff", "b.c", "c.c"]);
    assert_eq!(run.stdout, "");
    run.says("Searched 4 C files")
        .says("1 review, 1 manual")
        .says("--review adds 1");
    mixed()
        .ok(&["diff", "d.c"])
        .says("no atomic is used as a reference count");
    Sandbox::new([("notes.txt", "")])
        .ok(&[])
        .says("No C or Rust file");
}

#[test]
fn check_fails_on_what_apply_would_convert() {
    let tree = mixed();
    tree.run(&["check"])
        .exits(1)
        .prints("refshift apply --counter a.c:alpha.refs");
    tree.ok(&["check", "b.c", "c.c", "d.c"]);
    let reviewed = tree
        .run(&["check", "--review", "--format", "json"])
        .exits(1);
    assert_eq!(
        reviewed.verdicts(),
        ["alpha.refs convert", "beta.refs review"]
    );
}

#[test]
fn explain_groups_a_counters_sites_by_role() {
    let page = spread().ok(&["explain", "peer.refs"]).stdout;
    let at = |text: &str| {
        page.find(text)
            .unwrap_or_else(|| panic!("no {text:?} in {page}"))
    };
    let order = [
        "\ncreate\n",
        "peer.c:9 in peer_new",
        "\nget\n",
        "port/port.c:5",
        "\nput\n",
        "weaker: ",
    ];
    assert!(order.map(at).is_sorted(), "{page}");
}

#[test]
fn explain_knows_rules_and_hazards() {
    let tree = spread();
    tree.ok(&["explain"])
        .prints("dec-and-test")
        .prints("starts-at-zero");
    tree.ok(&["explain", "dec-and-test"])
        .prints("fully ordered -> RELEASE")
        .prints("Example:");
    tree.ok(&["explain", "revived"])
        .prints("Why it matters")
        .prints("job_try_get");
    tree.run(&["explain", "no-such-thing"])
        .exits(2)
        .says("no rule or hazard");
}

#[test]
fn bad_arguments_are_named() {
    let tree = samples::spread();
    tree.run(&["diff", "missing.c"])
        .exits(2)
        .says("missing.c: no such file");
    tree.run(&["list", "--root", "port", "peer.c"])
        .exits(2)
        .says("not inside the root");
    tree.run(&["list", "--root", "peer.c"])
        .exits(2)
        .says("must be a folder");
    tree.run(&["peer.c", "apply"]).exits(2);
    tree.run(&["check", "--staged"])
        .exits(2)
        .says("not in a git checkout");
}

#[test]
fn every_command_has_examples_and_completions() {
    let tree = spread();
    let scripts = ["bash", "zsh", "fish"].map(|shell| tree.ok(&["completions", shell]).stdout);
    for command in [
        "diff",
        "apply",
        "list",
        "check",
        "patches",
        "explain",
        "install-hook",
    ] {
        tree.ok(&[command, "--help"])
            .prints(&format!("Examples:\n  refshift {command}"));
        assert!(scripts.iter().all(|script| script.contains(command)));
    }
}

#[test]
fn list_narrows_by_verdict_and_by_hazard() {
    let tree = mixed();
    let narrowed = |options: &str| tree.verdicts(&options.split(' ').collect::<Vec<_>>());
    assert_eq!(
        narrowed("--verdict convert --verdict other"),
        ["alpha.refs convert", "misses other"]
    );
    assert_eq!(
        narrowed("--hazard escapes --hazard wide"),
        ["gamma.refs manual"]
    );
    assert!(narrowed("--hazard escapes --verdict convert").is_empty());
}

#[test]
fn a_slip_in_a_name_gets_a_suggestion() {
    let tree = mixed();
    for (command, meant) in [
        ("lsit --all", "`refshift list`"),
        ("--quiet aply", "`refshift apply`"),
        ("list --hazard escaps", "'escapes'"),
        ("list --verdict reveiw", "'review'"),
        ("explain starts-at-zreo", "`starts-at-zero`"),
        ("explain dec_and_test", "`dec-and-test`"),
        ("explain revivd", "`revived`"),
        ("diff --counter alhpa.rfes", "did you mean a.c:alpha.refs?"),
    ] {
        tree.shell(&format!("refshift {command}"))
            .exits(2)
            .says(meant);
    }
    tree.write("lists/job.c", plain("job"));
    tree.ok(&["lists"]).prints("+++ b/job.c");
}

#[test]
fn the_manual_page_has_each_command_and_is_up_to_date() {
    let page = spread()
        .ok(&["manpage"])
        .prints(".SH \"REFSHIFT PATCHES\"")
        .prints("\\-\\-by\\-subsystem");
    common::expect_file(&common::project_path("man/refshift.1"), &page.bytes);
}
