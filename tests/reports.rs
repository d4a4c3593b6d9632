//! Output for CI systems, terminals and pipes.

mod common;

use common::samples::{blocked, doubtful, mixed, plain};
use common::{BINARY, Run, Sandbox, items, text};
use std::fs::File;
use std::io::Read;

#[test]
fn sarif_has_a_rule_a_place_and_related_places_for_each_result() {
    let log = mixed()
        .run(&["check", "--review", "--format", "sarif"])
        .exits(1)
        .json();
    assert_eq!(log["version"], "2.1.0");
    let (rules, results) = (
        &log["runs"][0]["tool"]["driver"]["rules"],
        items(&log["runs"][0]["results"]),
    );
    let ids: Vec<&str> = results
        .iter()
        .map(|result| text(&result["ruleId"]))
        .collect();
    assert_eq!(ids, ["convert", "review", "needs-full-barrier"]);
    for result in results {
        assert_eq!(
            rules[result["ruleIndex"].as_u64().unwrap() as usize]["id"],
            result["ruleId"]
        );
    }
    let place = &results[0]["locations"][0]["physicalLocation"];
    assert!(place["artifactLocation"]["uri"] == "a.c" && place["region"]["startLine"] == 4);
    let lines = items(&results[0]["relatedLocations"])
        .iter()
        .map(|it| &it["physicalLocation"]["region"]["startLine"]);
    assert_eq!(lines.collect::<Vec<_>>(), [14, 20, 26]);
}

#[test]
fn github_annotations_are_errors_only_for_check() {
    let tree = mixed();
    let check = tree.run(&["check", "--format", "github"]).exits(1);
    assert!(
        check
            .stdout
            .starts_with("::error file=a.c,line=4,endLine=4,title=refshift%3A convert::")
    );
    assert_eq!(check.stdout.lines().count(), 1);
    tree.ok(&["list", "--format", "github"])
        .prints("::warning file=a.c,")
        .prints("::notice file=c.c,line=31,");
}

#[test]
fn source_text_and_file_names_stay_text() {
    let name = "a,b: 100%\n::error::\u{1b}[2J\u{202e}.c";
    let source = blocked("job").replace(
        "watch(&p->refs)",
        "watch(&p->refs, \"\u{1b}]0;x\u{7}\u{9b}[a](b)\")",
    );
    let tree = Sandbox::new([(name, source + &doubtful("task"))]);
    let list = |format| vec!["list", "--format", format];
    let formats = ["human", "short", "json", "sarif", "github"].map(list);
    for command in formats
        .into_iter()
        .chain([vec!["explain", "job.refs"], vec!["diff", "--review"]])
    {
        let run = tree.ok(&command);
        let mut lines = run
            .stdout
            .lines()
            .chain(run.stderr.lines())
            .filter(|line| command[0] != "diff" || line.starts_with('#'));
        let is_active = |line: &str| {
            line.contains(['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}']) || line.starts_with("::error")
        };
        assert_eq!(lines.find(|line| is_active(line)), None, "{command:?}");
    }
    assert_eq!(tree.ok(&list("json")).json()["counters"][0]["file"], name);
    tree.ok(&list("github"))
        .prints("file=a%2Cb%3A 100%25%0A%3A%3Aerror");
    tree.ok(&list("sarif"))
        .prints("\"a%2Cb%3A%20100%25%0A%3A%3Aerror%3A%3A%1B%5B2J%E2%80%AE.c\"");
    tree.convert(&["--review"]).prints("+\trefcount_t refs;");
}

/// What a terminal shows of a dry run.
fn on_terminal(tree: &Sandbox, environment: &[(&str, &str)]) -> String {
    use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let name = ptsname(&master, Vec::new()).unwrap();
    let screen = || {
        File::options()
            .write(true)
            .open(name.to_str().unwrap())
            .unwrap()
    };
    let mut child = (tree
        .command(BINARY)
        .env("TERM", "xterm")
        .envs(environment.iter().copied()))
    .stdout(screen())
    .stderr(screen())
    .spawn()
    .unwrap();
    let mut shown = Vec::new();
    // Once the other side has closed, the end of the output reads as an error.
    _ = File::from(master).read_to_end(&mut shown);
    assert!(child.wait().unwrap().success());
    String::from_utf8(shown).unwrap()
}

#[test]
fn a_large_tree_gets_a_progress_bar_on_a_terminal_only() {
    let tree = Sandbox::new((0..5000).map(|number| (format!("{number}.c"), "")));
    assert!(on_terminal(&tree, &[]).contains("/5000 files"));
    assert!(!tree.ok(&[]).stderr.contains("/5000 files"));
}

#[test]
fn colour_is_for_terminals_and_source_cannot_drive_one() {
    let tree = Sandbox::new([(
        "a.c",
        plain("job").replace("int id;", "int id; /* \u{1b}[2J */"),
    )]);
    let coloured = on_terminal(&tree, &[]);
    assert!(coloured.contains("\u{1b}[32m+\trefcount_t refs;") && !coloured.contains("\u{1b}[2J"));
    let plain = on_terminal(&tree, &[("NO_COLOR", "1")]);
    assert!(plain.contains("+\trefcount_t refs;") && !plain.contains('\u{1b}'));
    assert_eq!(tree.ok(&["diff"]).stdout.matches('\u{1b}').count(), 1);
    tree.ok(&["diff", "--color", "always"])
        .prints("\u{1b}[32m+");
}

#[test]
fn a_closed_pipe_ends_quietly_and_keeps_the_status() {
    let tree = mixed();
    for (arguments, status) in [
        ("diff", 0),
        ("list", 0),
        ("check", 1),
        ("explain", 0),
        ("completions bash", 0),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = Run::of(
            tree.command(BINARY)
                .args(arguments.split(' '))
                .stdout(writer),
        );
        assert!(!run.exits(status).stderr.contains("pipe"));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_on_standard_output_is_an_error() {
    mixed()
        .shell("refshift diff > /dev/full")
        .exits(2)
        .says("standard output: no space left");
}

#[test]
fn output_is_the_same_for_any_number_of_threads() {
    let file = |n: usize| {
        (
            format!("d{}/f{n}.c", n % 7),
            [plain, doubtful, blocked][n % 3](&format!("s{n}")),
        )
    };
    let tree = Sandbox::new((0..60).map(file));
    for command in [
        &["diff", "--review"][..],
        &["list", "--all", "--format", "json"],
    ] {
        let with = |jobs| {
            tree.ok(&[command, &["--jobs", jobs]].concat())
                .prints("s58.refs")
                .stdout
        };
        assert!(with("1") == with("2") && with("1") == with("9"));
    }
}

#[test]
fn sarif_has_what_code_scanning_needs() {
    let tree = Sandbox::new([(
        "a.c",
        plain("job").replace("\tatomic_t", "\t/* \u{e9} */ atomic_t"),
    )]);
    let sarif = || tree.ok(&["list", "--format", "sarif"]).json()["runs"][0].take();
    let run = sarif();
    let has_texts = |rule: &serde_json::Value| {
        ["shortDescription", "fullDescription", "help"]
            .iter()
            .all(|key| !text(&rule[key]["text"]).is_empty())
    };
    assert!(items(&run["tool"]["driver"]["rules"]).iter().all(has_texts));
    let result = &run["results"][0];
    let region = &result["locations"][0]["physicalLocation"]["region"];
    let column = |key: &str| region[key].as_u64().unwrap() as usize - 1;
    let line: Vec<char> = tree.read("a.c").lines().nth(3).unwrap().chars().collect();
    assert!(String::from_iter(&line[column("startColumn")..column("endColumn")]).ends_with("refs"));
    assert!(text(&result["message"]["text"]).contains("[a.c:26](3): atomic_inc"));
    assert_eq!(result["relatedLocations"][2]["id"], 3);

    tree.write("a.c", format!("\n\n{}", tree.read("a.c")));
    assert!(result["partialFingerprints"].is_object());
    assert_eq!(
        sarif()["results"][0]["partialFingerprints"],
        result["partialFingerprints"]
    );
}

#[test]
fn every_message_on_a_change_sits_on_a_changed_line() {
    let tree = Sandbox::new([(
        "a.c",
        doubtful("job").replace("refs, 1);", "refs,\n\t\t   1);"),
    )])
    .committed();
    tree.edit("a.c", "   1);", "   2);");
    let check = |format| {
        tree.run(&["check", "--review", "--since", "HEAD", "--format", format])
            .exits(1)
    };
    let annotations = check("github").prints("%0Aa.c:4: declared here").stdout;
    assert!(
        annotations
            .lines()
            .all(|it| it.starts_with("::error file=a.c,line=15,endLine=15,")),
        "{annotations}"
    );
    let log = check("sarif").json();
    let is_on_it = |it: &serde_json::Value| {
        it["locations"][0]["physicalLocation"]["region"]["startLine"] == 15
    };
    assert!(items(&log["runs"][0]["results"]).iter().all(is_on_it));
}
