//! The C rule table drives the rewriting: each row's example, and rows that a user adds.

mod common;

use common::{Sandbox, items, project_path};

/// An ordinary counter, and a function with `statements`.
fn counter_with(statements: &str) -> Sandbox {
    let code = format!(
        "struct obj {{
	atomic_t refs;
}};

void obj_init(struct obj *p)
{{
	atomic_set(&p->refs, 1);
}}

bool obj_try(struct obj *p)
{{
	return atomic_inc_not_zero(&p->refs);
}}

void obj_put(struct obj *p)
{{
	if (atomic_dec_and_test(&p->refs))
		kfree(p);
}}

int example(struct obj *o)
{{
	{statements}
}}
"
    );
    Sandbox::new([("obj.c", code)])
}

fn converted_example(tree: &Sandbox, arguments: &[&str]) -> String {
    tree.ok(&[&["apply", "--review"], arguments].concat());
    let code = tree.read("obj.c");
    let body = code
        .split_once("*o)\n{")
        .unwrap()
        .1
        .trim_end()
        .strip_suffix('}')
        .unwrap();
    body.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn every_row_turns_its_example_into_its_result() {
    let table = std::fs::read_to_string(project_path("rules/c.toml")).unwrap();
    let table: toml::Table = toml::from_str(&table).unwrap();
    let mut cases = std::collections::BTreeSet::new();
    for row in table["rule"].as_array().unwrap() {
        let id = row["id"].as_str().unwrap();
        let tree = counter_with(row["example"]["before"].as_str().unwrap());
        if row.get("repairs").is_some() {
            tree.write("cache.c", "#include \"obj.c\"\nvoid boot(void) { cache = KMEM_CACHE(obj, SLAB_TYPESAFE_BY_RCU); }\n");
        }
        let report = tree.ok(&["list", "--format", "json"]).json();
        assert_eq!(
            items(&report["counters"][0]["sites"]).last().unwrap()["rule"],
            id
        );
        assert_eq!(
            converted_example(&tree, &[]),
            row["example"]["after"].as_str().unwrap(),
            "{id}"
        );
        cases.insert(row["case"].as_integer().unwrap());
    }
    assert_eq!(Vec::from_iter(cases), Vec::from_iter(1..=9));
}

#[test]
fn a_suffix_gives_the_ordering_before() {
    for (suffix, from, change) in [
        ("", "fully ordered", "weaker"),
        ("_relaxed", "unordered", "stronger"),
        ("_release", "RELEASE", "stronger"),
        ("_acquire", "ACQUIRE", "mixed"),
    ] {
        let tree = counter_with(&format!(
            "if (!atomic_dec_return{suffix}(&o->refs)) kfree(o);"
        ));
        let report = tree.ok(&["list", "--format", "json"]).json();
        let ordering = &items(&report["counters"][0]["sites"]).last().unwrap()["ordering"];
        assert_eq!(
            (&ordering["from"], &ordering["change"]),
            (&from.into(), &change.into())
        );
    }
}

const VENDOR_ROW: &str = r#"
[[rule]]
id = "vendor-put"
operation = "put-and-test"
pattern = "os_release($n, $x) == 0"
replacement = "refcount_sub_and_test($n, $x)"
from = "full"
to = "release-and-acquire-on-success"
"#;

#[test]
fn a_users_row_maps_a_wrapper() {
    let tree = counter_with("if (os_release(2, &o->refs)) return 0; kfree(o);");
    assert_eq!(tree.verdicts(&[]), ["obj.refs manual"]);
    tree.write("vendor.toml", VENDOR_ROW);
    let converted = converted_example(&tree, &["--rules", "vendor.toml"]);
    assert_eq!(
        converted,
        "if (!refcount_sub_and_test(2, &o->refs)) return 0; kfree(o);"
    );
}

#[test]
fn a_users_row_replaces_the_one_with_its_id() {
    let tree = counter_with("atomic_inc(&o->refs);");
    let row = "[[rule]]\nid = 'inc'\noperation = 'get'\npattern = 'atomic_inc($x)'\n\
               replacement = 'refcount_add(1, $x)'\nfrom = 'unordered'\nto = 'unordered'\n";
    tree.write("own.toml", row);
    assert_eq!(
        converted_example(&tree, &["--rules", "own.toml"]),
        "refcount_add(1, &o->refs);"
    );
}

#[test]
fn a_bad_row_is_an_error_with_its_line() {
    for (good, bad, message) in [
        (
            "os_release($n, $x) == 0",
            "os_release($n, $x",
            "bad.toml:2: rule `vendor-put`: `os_release($n, $x` is not a C expression",
        ),
        ("os_release($n, $x) == 0", "$x + $n", "must be a call"),
        ("test($n, $x)", "test($m, $x)", "uses $m"),
        ("test($n, $x)", "test($n)", "must use the counter"),
        ("from = \"full\"", "from = \"fool\"", "bad.toml:7"),
        ("from = \"full\"", "", "needs `from`"),
    ] {
        let tree = counter_with("");
        tree.write("bad.toml", VENDOR_ROW.replace(good, bad));
        tree.run(&["diff", "--rules", "bad.toml"])
            .exits(2)
            .says(message);
    }
}
