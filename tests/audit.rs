//! What `--audit` reports, of a whole tree and of a change.

mod common;

use common::samples::{converted, from_zero};
use common::{Sandbox, items, text};

fn sample() -> Sandbox {
    Sandbox::new([("good.c", converted("good")), ("zero.c", from_zero("zero"))])
}

fn audits(tree: &Sandbox, arguments: &[&str]) -> Vec<String> {
    let report = tree
        .run(&[arguments, &["--audit", "--format", "json"]].concat())
        .json();
    let line = |it: &serde_json::Value| format!("{} {}", text(&it["name"]), text(&it["audit"]));
    items(&report["counters"]).iter().map(line).collect()
}

#[test]
fn converted_counters_appear_only_in_an_audit() {
    let tree = sample();
    assert!(tree.verdicts(&["--all"]).is_empty());
    tree.ok(&["check"]);
    tree.ok(&["check", "--audit", "good.c"]);
    tree.run(&["check", "--audit"])
        .exits(1)
        .prints("fault[starts-at-zero]");
}

#[test]
fn only_faults_are_reported_unless_all_is_asked_for() {
    let tree = sample();
    assert_eq!(audits(&tree, &["list"]), ["zero.refs faulty"]);
    assert_eq!(
        audits(&tree, &["list", "--all"]),
        ["good.refs proved", "zero.refs faulty"]
    );
    tree.ok(&["list", "--audit"])
        .says("Audited 2 converted counters: 1 proved, 1 faulty, 0 unknown.");
}

#[test]
fn an_ignored_counter_is_not_audited() {
    let tree = sample();
    tree.write("refshift.toml", "ignore = [\"zero.refs\"]");
    tree.ok(&["check", "--audit"])
        .says("Audited 1 converted counter: 1 proved");
    assert!(!tree.ok(&["check"]).stderr.contains("warning"));
}

#[test]
fn a_change_is_blamed_for_a_fault_only_on_the_lines_of_its_path() {
    let tree = sample().committed();
    let report = tree.ok(&["list", "--audit", "--format", "json"]).json();
    let fault = &report["counters"][0]["hazards"][0];
    let path: Vec<u64> = (items(&fault["related"]).iter().chain([fault]))
        .map(|it| it["line"].as_u64().unwrap())
        .collect();
    assert!(path.len() > 1);
    let original = from_zero("zero");
    for (line, code) in (1..)
        .zip(original.lines())
        .filter(|(_, code)| code.starts_with('\t'))
    {
        let mut lines: Vec<String> = original.lines().map(|it| format!("{it}\n")).collect();
        lines[line as usize - 1] = format!("{code} /* edited */\n");
        tree.write("zero.c", lines.concat());
        tree.git(&["add", "-A"]);
        for narrowing in ["--staged", "--since=HEAD"] {
            let run = tree.run(&["check", "--audit", "--format", "json", narrowing]);
            let run = run.exits(i32::from(path.contains(&line)));
            if path.contains(&line) {
                assert_eq!(run.json()["counters"][0]["hazards"][0]["line"], line);
            }
        }
    }
}

#[test]
fn the_hook_audits_on_request() {
    let tree = Sandbox::new([("good.c", converted("good"))]).committed();
    tree.write("zero.c", from_zero("zero"));
    tree.ok(&["install-hook", "--audit"]);
    tree.shell("git add -A && git commit -m Add")
        .exits(1)
        .says("starts-at-zero");
    tree.shell("refshift install-hook && git commit -m Add")
        .exits(0);
}

#[test]
fn every_format_shows_the_path_to_a_fault() {
    let tree = sample();
    let report = |format| tree.ok(&["list", "--audit", "--format", format]);
    let json = report("json").json();
    let steps = items(&json["counters"][0]["hazards"][0]["related"]);
    assert!(!steps.is_empty());
    for format in ["human", "short", "github", "sarif"] {
        for step in steps {
            report(format).prints(&format!("zero.c:{}", step["line"]));
        }
    }
    let flow = &report("sarif").json()["runs"][0]["results"][0]["codeFlows"][0]["threadFlows"][0];
    assert_eq!(items(&flow["locations"]).len(), steps.len());
    assert!(!report("human").stdout.contains("::: "));
}

#[test]
fn a_free_that_the_path_rules_out_is_no_fault() {
    let cases = [
        "bool last = false; struct obj *o = *slot; refcount_dec(&o->refs); \
         if (o->next) last = refcount_dec_and_test(&o->refs); if (last) kfree(o);",
        "struct obj *o, *next, *dead = NULL; for (o = *slot; o; o = next) { next = o->next; \
         if (refcount_dec_and_test(&o->refs)) { o->next = dead; dead = o; } } \
         while (dead) { next = dead->next; kfree(dead); dead = next; }",
    ];
    for body in cases {
        let source = format!(
            "struct obj {{ refcount_t refs; struct obj *next; }};\n\
             void init(struct obj *o) {{ refcount_set(&o->refs, 1); }}\n\
             void get(struct obj *o) {{ refcount_inc(&o->refs); }}\n\
             void drop(struct obj **slot) {{ {body} }}\n"
        );
        let tree = Sandbox::new([("obj.c", source)]);
        assert_eq!(
            audits(&tree, &["list", "--all"]),
            ["obj.refs unknown"],
            "{body}"
        );
    }
}

#[test]
fn the_release_function_of_a_kref_is_searched_for_late_gets() {
    let audit = |release: &str| {
        let code = format!(
            "struct obj {{ struct kref refs; struct obj *peer; struct list_head node; struct work_struct work; }};
static LIST_HEAD(all);
static void unlist(struct work_struct *w) {{ struct obj *o = container_of(w, struct obj, work); list_del(&o->node); kfree(o); }}
struct obj *make(void) {{ struct obj *o = kzalloc(sizeof(*o), 0); kref_init(&o->refs); INIT_WORK(&o->work, unlist); return o; }}
struct obj *first(void) {{ struct obj *o = list_first_entry(&all, struct obj, node); kref_get(&o->refs); return o; }}
static void release(struct kref *k) {{ struct obj *o = container_of(k, struct obj, refs); {release} }}
void put(struct obj *o) {{ kref_put(&o->refs, release); }}
"
        );
        audits(&Sandbox::new([("obj.c", code)]), &["list", "--all"])
    };
    assert_eq!(audit("kfree(o);"), ["obj.refs proved"]);
    assert_eq!(audit("schedule_work(&o->work);"), ["obj.refs unknown"]);
    assert_eq!(
        audit("kref_get(&o->peer->refs); kfree(o);"),
        ["obj.refs unknown"]
    );
}
