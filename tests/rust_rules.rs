//! The Rust rule table drives the rewriting: each row's example, and rows that a user adds.

mod common;

use common::{Sandbox, items, project_path, snapshot};
use serde_json::Value;

/// An ordinary counter with one more statement.
fn counter_with(statement: &str) -> String {
    format!(
        "use core::sync::atomic::{{AtomicUsize, Ordering::*}};
struct Object {{ count: AtomicUsize }}
fn make() -> Object {{ Object {{ count: AtomicUsize::new(1) }} }}
unsafe fn put(x: *mut Object) {{
    if (*x).count.fetch_sub(1, Release) == 1 {{ drop(Box::from_raw(x)); }}
}}
unsafe fn example(x: &Object) {{
    {statement};
}}
"
    )
}

fn sites(tree: &Sandbox, arguments: &[&str]) -> Vec<Value> {
    let report = tree
        .ok(&[&["list", "--format", "json"], arguments].concat())
        .json();
    items(&report["counters"][0]["sites"]).to_vec()
}

#[test]
fn every_row_turns_its_example_into_its_result() {
    let table = std::fs::read_to_string(project_path("rules/rust.toml")).unwrap();
    let table: toml::Table = toml::from_str(&table).unwrap();
    for row in table["rule"].as_array().unwrap() {
        let field = |value: &toml::Value| value.as_str().unwrap().to_owned();
        let (id, example) = (field(&row["id"]), &row["example"]);
        let (before, after) = (field(&example["before"]), field(&example["after"]));
        let statement = match (id.as_str(), row.get("result")) {
            ("new", _) => format!("Object {{ count: {before} }}"),
            (_, None) => format!("let _seen = {before}"),
            _ => before,
        };
        let (mut code, mut file) = (counter_with(&statement), "src/lib.rs");
        let mut files = Default::default();
        if id.starts_with("kernel") {
            files = snapshot(&project_path("fixtures/rust-kernel/input"));
            files.retain(|path, _| !path.starts_with("drivers"));
            code = code.replace(
                "core::sync::atomic::{AtomicUsize, Ordering::*}",
                "kernel::sync::atomic::*",
            );
            code = code
                .replace("AtomicUsize::", "Atomic::")
                .replace("AtomicUsize", "Atomic<i32>");
            file = "drivers/example.rs";
        }
        let tree = Sandbox::new(files);
        tree.write(file, code);
        assert_eq!(sites(&tree, &[]).last().unwrap()["rule"], id.as_str());
        tree.ok(&["apply", "--review"]);
        let last_function = tree
            .read(file)
            .split_off(tree.read(file).find("fn example").unwrap());
        assert!(last_function.contains(&after), "{id}: {last_function}");
    }
}

const VENDOR_ROWS: &str = r#"
language = "rust"

[[rule]]
id = "vendor-hold"
operation = "get"
pattern = ["$x.hold()", "vendor::hold(&$x)"]
result = "unused"
replacement = "$x.inc()"
from = "rust-relaxed"
to = "rust-relaxed"
"#;

#[test]
fn a_users_row_maps_a_vendors_wrapper() {
    let tree = Sandbox::new([
        (
            "src/lib.rs",
            counter_with("x.count.hold();\n    vendor::hold(&x.count)"),
        ),
        ("vendor.toml", VENDOR_ROWS.to_owned()),
    ]);
    assert_eq!(tree.verdicts(&[]), ["Object.count manual"]);
    assert_eq!(
        tree.verdicts(&["--rules", "vendor.toml"]),
        ["Object.count convert"]
    );
    tree.convert(&["--rules", "vendor.toml"]);
    assert!(
        tree.read("src/lib.rs")
            .ends_with("{\n    x.count.inc();\n    x.count.inc();\n}\n")
    );
}

#[test]
fn a_bad_row_is_an_error_with_its_line() {
    for (good, bad, cause) in [
        ("$x.hold()", "$x.hold(", "is not a Rust expression"),
        ("$x.hold()", "$x + 1", "is not a call"),
        ("$x.inc()", "$x", "is not a Rust call"),
        ("from = \"rust-relaxed\"", "", "needs `from`"),
    ] {
        let tree = Sandbox::new([
            ("src/lib.rs", counter_with("")),
            ("bad.toml", VENDOR_ROWS.replace(good, bad)),
        ]);
        tree.run(&["list", "--rules", "bad.toml"])
            .exits(2)
            .says("bad.toml:4")
            .says(cause);
    }
}

#[test]
fn a_named_type_takes_the_place_of_the_module() {
    let tree = Sandbox::new([("src/lib.rs", counter_with("x.count.fetch_add(1, Relaxed)"))]);
    tree.convert(&["--refcount-path", "counts::Shared"]);
    assert_eq!(tree.snapshot().len(), 1);
    let code = tree.read("src/lib.rs");
    assert!(
        code.starts_with("use counts::Shared;\n") && code.contains("count: Shared::new(1)"),
        "{code}"
    );
}

#[test]
fn a_named_type_of_the_crate_limits_the_operations() {
    let own =
        "pub struct Count;\nimpl Count { pub fn new(_: usize) {} pub fn dec_and_test(&self) {} }\n";
    let tree = Sandbox::new([(
        "src/lib.rs",
        counter_with("x.count.fetch_add(1, Relaxed)") + own,
    )]);
    tree.ok(&["list", "--refcount-path", "crate::Count"])
        .prints("has no `inc`");
}
