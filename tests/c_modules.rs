//! Out-of-tree modules: `--kernel`, `min-kernel`, and calls that a conversion left behind.

mod common;

use common::{Sandbox, items, samples, text};
use serde_json::Value;

/// Writes a kernel's headers beside the tree, and returns their folder.
fn kernel(tree: &Sandbox, (major, minor): (u32, u32), calls: &[&str]) -> &'static str {
    let prototypes: String = (calls.iter())
        .map(|call| format!("bool refcount_{call}(refcount_t *r);\n"))
        .collect();
    let header = format!("typedef struct {{ atomic_t refs; }} refcount_t;\n{prototypes}");
    tree.write("../linux/include/linux/refcount.h", header);
    tree.write(
        "../linux/include/net/route.h",
        "#include <linux/refcount.h>\nstruct route { refcount_t users; };\n",
    );
    let makefile = format!("VERSION = {major}\nPATCHLEVEL = {minor}\n");
    tree.write("../linux/Makefile", makefile);
    "../linux"
}

fn counters(tree: &Sandbox, arguments: &[&str]) -> Value {
    let command = [&["list", "--format", "json"], arguments].concat();
    tree.ok(&command).json()["counters"].take()
}

fn last_put_ordering(tree: &Sandbox, arguments: &[&str]) -> String {
    let counters = counters(tree, arguments);
    let mut sites = items(&counters[0]["sites"]).iter();
    let put = sites.find(|site| site["rule"] == "dec-and-test").unwrap();
    text(&put["ordering"]["to"]).to_owned()
}

const CALLS: [&str; 3] = ["set", "inc", "dec_and_test"];

#[test]
fn a_patch_keeps_to_the_calls_of_the_given_kernel() {
    let tree = Sandbox::new([("job.c", samples::plain("job"))]);
    let folder = kernel(&tree, (6, 1), &CALLS);
    assert_eq!(tree.verdicts(&["--kernel", folder]), ["job.refs convert"]);
    kernel(&tree, (6, 1), &CALLS[..2]);
    tree.ok(&["list", "--kernel", folder])
        .prints("this needs refcount_dec_and_test()");
}

#[test]
fn a_patch_keeps_to_the_calls_of_the_oldest_kernel() {
    let tree = Sandbox::new([("job.c", samples::plain("job"))]);
    tree.write("refshift.toml", "min-kernel = \"4.9\"\n");
    assert_eq!(tree.verdicts(&[]), ["job.refs manual"]);
    tree.write("refshift.toml", "min-kernel = \"5.10\"\n");
    assert_eq!(tree.verdicts(&[]), ["job.refs convert"]);
}

#[test]
fn a_last_put_is_no_acquire_before_5_1() {
    let tree = Sandbox::new([("job.c", samples::plain("job"))]);
    for (release, acquires) in [((5, 0), false), ((5, 1), true)] {
        let folder = kernel(&tree, release, &CALLS);
        let ordering = last_put_ordering(&tree, &["--kernel", folder]);
        assert_eq!(ordering.contains("ACQUIRE"), acquires, "{release:?}");
    }
    tree.write("refshift.toml", "min-kernel = \"4.19\"\n");
    assert!(!last_put_ordering(&tree, &[]).contains("ACQUIRE"));
}

#[test]
fn an_atomic_call_on_a_kernels_refcount_is_a_fault_with_the_call_to_use() {
    let code = "#include <net/route.h>
void hold(struct route *r) { atomic_inc(&r->users); }

void hold_anywhere(struct route *r)
{
#ifdef HAVE_ROUTE_REFCOUNT
	refcount_inc(&r->users);
#else
	atomic_inc(&r->users);
#endif
}

#if LINUX_VERSION_CODE < KERNEL_VERSION(5, 4, 0)
int users(struct route *r) { return atomic_read(&r->users); }
#endif
";
    let tree = Sandbox::new([("hook.c", code)]);
    let arguments = ["--audit", "--kernel", kernel(&tree, (6, 1), &CALLS)];
    let counters = counters(&tree, &arguments);
    let hazards = items(&counters[0]["hazards"]).iter();
    let faults = hazards.filter(|hazard| hazard["code"] == "unmapped-op");
    let lines: Vec<&Value> = faults.map(|fault| &fault["line"]).collect();
    assert_eq!(lines, [2]);
    tree.ok(&[&["list"], &arguments[..]].concat())
        .prints("Use refcount_inc(&r->users)");
}
