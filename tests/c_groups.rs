//! Counters that must change together, also where only one of them is asked for.

mod common;

use common::{Sandbox, samples};

/// `job.refs` and `task.holders` share a helper, with `others` more counters around them.
fn sharing_a_helper(others: usize) -> Sandbox {
    let user = |name: &str| {
        let get = format!("void {name}_keep(struct {name} *p) {{ keep(&p->refs); }}\n");
        format!("void keep(atomic_t *count);\n{}{get}", samples::plain(name))
    };
    let helper = "void keep(atomic_t *count) { pr_debug(\"kept\"); atomic_inc(count); }\n";
    let tree = Sandbox::new([
        ("keep.c", helper.to_owned()),
        ("job.c", user("job")),
        ("task.c", user("task").replace("refs", "holders")),
    ]);
    let other = |index| samples::plain(&format!("o{index}")).replace("refs", &format!("n{index}"));
    tree.write("others.c", (0..others).map(other).collect::<String>());
    tree
}

fn is_converted(tree: &Sandbox) -> bool {
    let mut texts = ["keep.c", "job.c", "task.c"]
        .map(|file| tree.read(file))
        .into_iter();
    texts.all(|text| !text.contains("atomic_"))
}

#[test]
fn asking_for_one_converts_the_group() {
    for arguments in [
        &["--counter", "job.refs"][..],
        &["--review", "--root", ".", "job.c"],
    ] {
        let tree = sharing_a_helper(0);
        tree.ok(&[&["apply"], arguments].concat());
        assert!(is_converted(&tree), "{arguments:?}");
    }
}

#[test]
fn a_group_holds_in_a_tree_that_is_judged_in_batches() {
    let tree = sharing_a_helper(220);
    assert_eq!(tree.verdicts(&[]).len(), 222);
    tree.ok(&["apply", "--review"]);
    assert!(is_converted(&tree));
}

#[test]
fn one_that_cannot_be_converted_holds_back_the_other() {
    let tree = sharing_a_helper(0);
    tree.edit(
        "task.c",
        "atomic_inc(&p->holders)",
        "atomic_xchg(&p->holders, 5)",
    );
    assert_eq!(
        tree.verdicts(&[]),
        ["job.refs manual", "task.holders manual"]
    );
}
