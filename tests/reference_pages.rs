//! The hazard examples raise their hazards, and the reference pages say what the binary does.

mod common;

use common::{Sandbox, expect_file, items, project_path};
use toml::{Table, Value};

fn table(path: &str) -> Table {
    std::fs::read_to_string(project_path(path))
        .unwrap()
        .parse()
        .unwrap()
}

fn string<'a>(row: &'a Value, key: &str) -> &'a str {
    row.get(key).and_then(Value::as_str).unwrap_or_default()
}

/// Replaces what follows the marker in a page; the text above it is written by hand.
fn expect_generated(page: &str, generated: &str) {
    const MARKER: &str =
        "<!-- Generated from here on: BLESS=1 cargo test --test reference_pages -->\n";
    let path = project_path(page);
    let text = std::fs::read_to_string(&path).unwrap();
    let (introduction, _) = text.split_once(MARKER).unwrap();
    expect_file(
        &path,
        format!("{introduction}{MARKER}{generated}").as_bytes(),
    );
}

fn row(cells: &[&str]) -> String {
    let cells: Vec<String> = cells.iter().map(|cell| cell.replace('|', "\\|")).collect();
    format!("| {} |\n", cells.join(" | "))
}

#[test]
fn each_hazards_example_raises_it() {
    let mut silent = Vec::new();
    for (code, entry) in table("rules/hazards.toml") {
        let files = entry["example"].as_table().unwrap().iter();
        let tree = Sandbox::new(files.map(|(path, text)| (path, text.as_str().unwrap())));
        let report = tree.ok(&["list", "--all", "--format", "json"]).json();
        let mut hazards = items(&report["counters"])
            .iter()
            .flat_map(|it| items(&it["hazards"]).iter().chain(items(&it["faults"])));
        if !hazards.any(|hazard| hazard["code"] == code) {
            silent.push(code);
        }
    }
    assert!(
        silent.is_empty(),
        "not raised by their examples: {silent:?}"
    );
}

#[test]
fn the_hazards_page_matches_the_catalogue() {
    let mut page =
        "\n| Hazard | Evidence | Why it matters | What to do |\n|---|---|---|---|\n".to_owned();
    for (code, entry) in table("rules/hazards.toml") {
        let [summary, why, fix] = ["summary", "why", "fix"].map(|key| string(&entry, key));
        page += &row(&[&format!("`{code}`"), summary, why, fix]);
    }
    expect_generated("docs/hazards.md", &page);
}

/// The ordering as `explain` words it.
fn ordering(tree: &Sandbox, language: &str, id: &str) -> String {
    let pages = tree.ok(&["explain", id]).stdout;
    let page = &pages[pages.find(&format!("{id} ({language} rule")).unwrap()..];
    let mut lines = page.split_once("\n  ordering").unwrap().1.lines();
    let first = lines.next().unwrap().trim();
    let rest = lines
        .take_while(|line| line.starts_with("   "))
        .map(str::trim);
    std::iter::once(first)
        .chain(rest)
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn the_rules_page_matches_the_tables() {
    let tree = Sandbox::new([("empty.c", "")]);
    let code = |text: &str| {
        format!(
            "`{}`",
            text.split_whitespace().collect::<Vec<_>>().join(" ")
        )
    };
    let mut page = String::new();
    for (language, file) in [("C", "rules/c.toml"), ("Rust", "rules/rust.toml")] {
        page += &format!(
            "\n## {language}\n\n| Rule | Case | First spelling | Becomes | Ordering |\n|---|---|---|---|---|\n"
        );
        for rule in table(file)["rule"].as_array().unwrap() {
            let id = string(rule, "id");
            let case = rule.get("case").map(Value::to_string).unwrap_or_default();
            let pattern = rule["pattern"]
                .get(0)
                .unwrap_or(&rule["pattern"])
                .as_str()
                .unwrap();
            let (old, new) = (code(pattern), code(string(rule, "replacement")));
            page += &row(&[&code(id), &case, &old, &new, &ordering(&tree, language, id)]);
        }
    }
    expect_generated("docs/rules.md", &page);
}
