//! Runs each file of `fixtures/rust-cases/GROUP/`: a few items, and comments that say what follows.
//!
//! | Comment | Meaning |
//! |---|---|
//! | `// with: A B` | The crate is `parts/A.rs`, `parts/B.rs` and this file |
//! | `// expect: VERDICT CODE.. faults: CODE..` | What `list` says of the one counter that is not `other` |
//! | `// has: CODE`, `// lacks: CODE` | The crate after `apply --review`, apart from white space |
//! | `// says: TEXT` | The notes of the diff |
//!
//! The result must compile without a warning, of clippy too where that is installed.
//! `CASE=text` runs only the cases with that text in their path.

mod common;

use common::{Run, Sandbox, items, project_path, snapshot, text};
use rayon::prelude::*;
use serde_json::Value;
use std::collections::BTreeSet;
use std::process::Command;

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

fn summary(counter: &Value) -> String {
    let codes = |key: &str| -> BTreeSet<_> {
        items(&counter[key])
            .iter()
            .map(|it| text(&it["code"]))
            .collect()
    };
    let mut words = vec![text(&counter["verdict"])];
    words.extend(codes("hazards"));
    words.extend((!codes("faults").is_empty()).then_some("faults:"));
    words.extend(codes("faults"));
    words.join(" ")
}

fn check(case: &str, compiler: &str) {
    let directives = |name: &'static str| {
        case.lines().filter_map(move |line| {
            line.strip_prefix("// ")?
                .strip_prefix(name)?
                .strip_prefix(": ")
        })
    };
    let part = |name| {
        std::fs::read_to_string(project_path(&format!(
            "fixtures/rust-cases/parts/{name}.rs"
        )))
        .unwrap()
    };
    let mut code: String = directives("with")
        .flat_map(str::split_whitespace)
        .map(|name| part(name) + "\n")
        .collect();
    code.extend(
        case.split_inclusive('\n')
            .skip_while(|line| line.starts_with("// ") || line.trim().is_empty()),
    );
    let tree = Sandbox::new([("src/lib.rs", code)]);

    let report = tree.ok(&["list", "--format", "json"]).json();
    let found: Vec<_> = items(&report["counters"]).iter().map(summary).collect();
    assert_eq!(
        found,
        directives("expect").collect::<Vec<_>>(),
        "{}",
        tree.ok(&["list"]).stdout
    );

    let diff = tree.ok(&["diff", "--review"]);
    tree.git_apply(&diff.bytes);
    let notes: String = diff
        .stdout
        .lines()
        .filter_map(|line| line.strip_prefix('#'))
        .collect();
    for sentence in directives("says") {
        assert!(
            squeezed(&notes).contains(&squeezed(sentence)),
            "no {sentence:?} in:\n{notes}"
        );
    }
    let result = tree.read("src/lib.rs");
    for (name, is_wanted) in [("has", true), ("lacks", false)] {
        for code in directives(name) {
            assert_eq!(
                squeezed(&result).contains(&squeezed(code)),
                is_wanted,
                "{name}: {code}\n{result}"
            );
        }
    }
    let mut command = Command::new(compiler);
    command.current_dir(&tree.root).args([
        "--edition=2021",
        "-Dwarnings",
        "--crate-type=lib",
        "--emit=metadata",
        "src/lib.rs",
    ]);
    Run::of(command.arg("--out-dir").arg(tree.outside.path())).exits(0);
}

#[test]
fn each_case_gets_what_it_expects() {
    let has_clippy = Command::new("clippy-driver")
        .arg("-V")
        .output()
        .is_ok_and(|it| it.status.success());
    let compiler = if has_clippy { "clippy-driver" } else { "rustc" };
    let wanted = std::env::var("CASE").unwrap_or_default();
    let mut cases = snapshot(&project_path("fixtures/rust-cases"));
    cases.retain(|path, _| !path.starts_with("parts") && path.to_string_lossy().contains(&wanted));
    assert!(!cases.is_empty(), "no case has {wanted:?} in its path");
    let fails = |(path, case): &(&std::path::PathBuf, &Vec<u8>)| {
        let thread = std::thread::Builder::new().name(path.display().to_string());
        let case = String::from_utf8_lossy(case).into_owned();
        thread
            .spawn(move || check(&case, compiler))
            .unwrap()
            .join()
            .is_err()
    };
    let failed: Vec<_> = cases
        .par_iter()
        .filter(fails)
        .map(|(path, _)| path)
        .collect();
    assert!(failed.is_empty(), "failed: {failed:#?}");
}
