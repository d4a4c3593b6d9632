//! Rust files as people save them, files that cannot be analysed, and where the module goes.

mod common;

use common::{Run, Sandbox, Snapshot, items, project_path, snapshot, text};
use std::process::Command;

const COUNTER: &str = "use std::sync::atomic::{AtomicUsize, Ordering};

pub(crate) struct Object {
    pub(crate) count: AtomicUsize,
}

fn make() -> *mut Object {
    let count = AtomicUsize::new(1);
    Box::into_raw(Box::new(Object { count }))
}

unsafe fn put(object: *mut Object) {
    if (*object).count.fetch_sub(1, Ordering::Release) == 1 {
        drop(Box::from_raw(object));
    }
}

pub fn main() {
    unsafe { put(make()) }
}
";

fn manifest(edition: u32) -> String {
    format!("[package]\nname = \"sample\"\nedition = \"{edition}\"\n")
}

fn compiles(tree: &Sandbox, root: &str, edition: u32) {
    let mut rustc = Command::new("rustc");
    rustc
        .current_dir(&tree.root)
        .arg(format!("--edition={edition}"));
    rustc.args([
        "-Dwarnings",
        "--crate-type=lib",
        "--emit=metadata",
        root,
        "--out-dir",
    ]);
    Run::of(rustc.arg(tree.outside.path())).exits(0);
}

fn converted(files: Snapshot) -> Snapshot {
    let tree = Sandbox::new(files);
    tree.convert(&["--review"]);
    tree.snapshot()
}

fn respelled(files: &Snapshot, change: fn(&str) -> String) -> Snapshot {
    let respell = |bytes| change(std::str::from_utf8(bytes).unwrap()).into_bytes();
    files
        .iter()
        .map(|(path, bytes)| (path.clone(), respell(bytes)))
        .collect()
}

#[test]
fn line_ends_and_marks_change_nothing_else() {
    let plain = snapshot(&project_path("fixtures/rust-spellings/input"));
    let expected = converted(plain.clone());
    let changes: [fn(&str) -> String; 3] = [
        |text| text.replace('\n', "\r\n"),
        |text| format!("\u{feff}{text}"),
        |text| {
            if text.contains("#[test]") {
                text.trim_end().to_owned()
            } else {
                text.to_owned()
            }
        },
    ];
    for change in changes {
        let (found, wanted) = (
            converted(respelled(&plain, change)),
            respelled(&expected, change),
        );
        for path in plain.keys() {
            assert_eq!(
                String::from_utf8_lossy(&found[path]),
                String::from_utf8_lossy(&wanted[path])
            );
        }
    }
}

#[test]
fn a_new_line_ends_as_its_neighbours_do() {
    let (head, rest) = COUNTER.split_at(COUNTER.find("fn make").unwrap());
    let tree = Sandbox::new([("src/lib.rs", head.replace('\n', "\r\n") + rest)]);
    tree.convert(&[]);
    let code = tree.read("src/lib.rs");
    let (head, rest) = code.split_at(code.find("fn make").unwrap());
    assert!(head.contains("mod refcount;\r\n") && !head.replace("\r\n", "").contains('\n'));
    assert!(!rest.contains('\r'));
}

#[test]
fn a_file_that_cannot_be_analysed_holds_back_only_what_it_names() {
    let deep = |open: &str, close: &str| {
        format!(
            "fn f() {{ {}1{} }}",
            open.repeat(20_000),
            close.repeat(20_000)
        )
    };
    let unusable = [
        (b"fn f( {".to_vec(), "does not parse"),
        (b"// caf\xe9\n".to_vec(), "not UTF-8"),
        (deep("(", ")").into_bytes(), "limit"),
        (deep("!", "").into_bytes(), "limit"),
        (deep("1 + ", "").into_bytes(), "limit"),
        (deep("m!(", ")").into_bytes(), "limit"),
        (deep("|a, b| ", "").into_bytes(), "limit"),
        (deep("f::<A, B<", "").into_bytes(), "limit"),
        (deep("if a {} else ", "").into_bytes(), "limit"),
    ];
    for (code, reason) in unusable {
        let tree = Sandbox::new([("src/lib.rs", format!("mod odd;\n{COUNTER}"))]);
        tree.write("src/odd.rs", &code);
        assert_eq!(tree.verdicts(&[]), ["Object.count convert"]);
        tree.write(
            "src/odd.rs",
            [&code[..], b"\nfn g(o: &Object) { o.count; }\n"].concat(),
        );
        let run = tree.ok(&["list", "--format", "json"]);
        assert_eq!(run.verdicts(), ["Object.count manual"]);
        let report = run.json();
        assert!(
            text(&items(&report["skipped"])[0]["reason"]).contains(reason),
            "{report}"
        );
    }
}

#[test]
fn nesting_just_under_the_limit_is_converted() {
    for (open, close, levels) in [
        ("(", ")", 250),
        ("!", "", 3900),
        ("{", "}", 250),
        ("1 + ", "", 1900),
    ] {
        let deep = format!(
            "fn f() {{ {}1{} }}\n",
            open.repeat(levels),
            close.repeat(levels)
        );
        let tree = Sandbox::new([("src/lib.rs", format!("{COUNTER}{deep}"))]);
        tree.ok(&["apply"]);
        assert!(tree.read("src/lib.rs").contains("dec_and_test"), "{open}");
    }
}

#[test]
fn a_long_chain_of_aliases_is_an_escape() {
    let chain = "let count = &count;\n".repeat(100);
    let code = format!("{COUNTER}fn f(o: &Object) {{ let count = &o.count;\n{chain} }}\n");
    Sandbox::new([("src/lib.rs", code)])
        .ok(&["list"])
        .prints("too many names");
}

#[test]
fn a_file_with_long_chains_keeps_them() {
    let function = |load: &str| {
        format!(
            "fn f(o: Option<&Object>) -> bool {{\n    o.as_ref().map_or(true, |object| object.count.{load} == 1)\n}}\n"
        )
    };
    let tree = Sandbox::new([(
        "src/lib.rs",
        COUNTER.to_owned() + &function("load(Ordering::Acquire)"),
    )]);
    tree.ok(&["apply"]);
    assert!(
        tree.read("src/lib.rs")
            .ends_with(&function("read_acquire()"))
    );
}

#[test]
fn each_edition_gets_a_module_that_compiles() {
    for edition in [2015, 2018, 2024] {
        let code = format!("#![allow(unsafe_op_in_unsafe_fn)]\n\n{COUNTER}");
        let tree = Sandbox::new([("Cargo.toml", manifest(edition)), ("src/lib.rs", code)]);
        tree.convert(&[]).prints("+++ b/src/refcount.rs");
        compiles(&tree, "src/lib.rs", edition);
    }
}

#[test]
fn each_crate_of_a_workspace_gets_its_own_module() {
    let tree = Sandbox::new([
        ("Cargo.toml", "[workspace]\n".to_owned()),
        (
            "flat/Cargo.toml",
            manifest(2021) + "[lib]\npath = \"root.rs\"\n",
        ),
        ("flat/root.rs", COUNTER.to_owned()),
        ("flat/examples/demo.rs", COUNTER.to_owned()),
        ("both/Cargo.toml", manifest(2021)),
        ("both/src/lib.rs", "pub mod object;\n".to_owned()),
        ("both/src/main.rs", "pub mod object;\n".to_owned()),
        ("both/src/object/mod.rs", COUNTER.to_owned()),
    ]);
    let before = tree.snapshot();
    tree.convert(&[]);
    let added: Vec<_> = tree
        .snapshot()
        .into_keys()
        .filter(|path| !before.contains_key(path))
        .collect();
    assert_eq!(
        added,
        ["both/src/refcount.rs", "flat/refcount.rs"].map(std::path::PathBuf::from)
    );
    for root in [
        "flat/root.rs",
        "flat/examples/demo.rs",
        "both/src/lib.rs",
        "both/src/main.rs",
    ] {
        compiles(&tree, root, 2021);
    }
}

#[test]
fn a_file_that_no_mod_item_loads_is_refused() {
    let tree = Sandbox::new([
        ("Cargo.toml", manifest(2021)),
        ("src/lib.rs", "include!(\"part.rs\");\n".to_owned()),
        ("src/part.rs", COUNTER.to_owned()),
    ]);
    assert_eq!(tree.verdicts(&[]), ["Object.count manual"]);
}

#[test]
fn the_2015_edition_has_its_own_paths_and_syntax() {
    let root = "#![allow(anonymous_parameters, ellipsis_inclusive_range_patterns)]
pub mod object;
pub trait Sink { fn put(&self, Vec<u8>, &str); }
pub fn is_small(n: u8) -> bool { match n { 0...9 => true, _ => false } }
const LIMIT: usize = ::std::isize::MAX as usize;
";
    let get = "pub unsafe fn get(object: *mut u8) {
    assert!((*(object as *mut ::object::Object)).count.fetch_add(1, Ordering::Relaxed) < ::LIMIT);
}
";
    let tree = Sandbox::new([
        ("Cargo.toml", "[package]\nname = \"sample\"\n".to_owned()),
        ("src/lib.rs", root.to_owned()),
        ("src/object.rs", format!("{COUNTER}{get}")),
    ]);
    tree.convert(&[]).prints("count.inc()");
    compiles(&tree, "src/lib.rs", 2015);
}
