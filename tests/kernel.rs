//! `--kernel` and `min-kernel`: the kernel of an out-of-tree module is read, and never edited.

mod common;

use common::samples::{get, plain};
use common::{Sandbox, snapshot};

/// A module, and beside it two folders as Debian's packages of headers have them.
fn module() -> Sandbox {
    let tree = Sandbox::new([("job.c", plain("job"))]);
    tree.write("../amd64/Makefile", "include /nowhere/common/Makefile\n");
    tree.write(
        "../amd64/include/generated/autoconf.h",
        "#define CONFIG_SMP 1\n",
    );
    tree.write(
        "../common/Makefile",
        "VERSION = 6\nPATCHLEVEL = 1\nSUBLEVEL = 7\n",
    );
    let api = "void refcount_set(), refcount_inc(), refcount_dec_and_test();\n";
    tree.write("../common/include/linux/refcount.h", api);
    tree.write("../common/include/linux/page.h", plain("page"));
    tree
}

#[test]
fn the_kernels_counters_are_searched_and_left_alone() {
    let tree = module();
    tree.write(
        "page.c",
        format!(
            "#include <linux/page.h>\n{}",
            get("page").replace("page_get", "hold")
        ),
    );
    let kernel = snapshot(&tree.root.join("../common"));
    assert_eq!(
        tree.verdicts(&["--kernel", "../amd64"]),
        ["job.refs convert"]
    );
    tree.run(&["apply", "--kernel", "../amd64", "--counter", "page.refs"])
        .exits(2)
        .says("<kernel>/include/linux/page.h");
    tree.run(&["check", "--kernel", "../amd64"])
        .exits(1)
        .prints("refshift apply --kernel ../amd64 --counter");
    tree.ok(&["apply", "--kernel", "../amd64"])
        .says("Converted 1 counter in 1 file");
    assert!(snapshot(&tree.root.join("../common")) == kernel);
}

#[test]
fn a_kernel_inside_the_root_or_linked_from_it_is_still_the_kernel() {
    for setup in ["mv ../common linux", "ln -s ../common linux"] {
        let tree = module();
        tree.shell(setup).exits(0);
        assert_eq!(
            tree.verdicts(&["--all", "--kernel", "linux"]),
            ["job.refs convert"]
        );
    }
}

#[test]
fn a_folder_that_is_no_kernel_is_an_error() {
    let tree = module();
    tree.run(&["list", "--kernel", "../amd64/include"])
        .exits(2)
        .says("no include/linux here");
    tree.run(&["list", "--kernel", "gone"])
        .exits(2)
        .says("--kernel gone: no such file");
}

#[test]
fn min_kernel_is_a_release_in_quotes() {
    let tree = module();
    tree.write("refshift.toml", "min-kernel = 5.10");
    tree.run(&["list"])
        .exits(2)
        .says("refshift.toml:1: `min-kernel` must be a Linux release in quotes");
    tree.write("refshift.toml", "min-kernel = \"6.6\"");
    tree.ok(&["list", "--kernel", "../amd64"])
        .says("--kernel is Linux 6.1.7, but `min-kernel` is 6.6");
}

#[test]
fn a_modules_own_function_hides_the_kernels_of_that_name() {
    let tree = module();
    let start = "void task_start(struct task *t)";
    tree.write(
        "task.h",
        format!("struct task {{ atomic_t refs; }};\n{start};\n"),
    );
    tree.write(
        "start.c",
        format!("#include \"task.h\"\n{start} {{ atomic_set(&t->refs, 1); }}\n"),
    );
    tree.write(
        "task.c",
        "#include \"task.h\"\n\
        void run(void) { struct task *t = kzalloc(sizeof(*t), 0); task_start(t); atomic_inc(&t->refs); }\n\
        void task_put(struct task *t) { if (atomic_dec_and_test(&t->refs)) kfree(t); }\n",
    );
    tree.write("../common/drivers/start.c", format!("{start} {{ }}\n"));
    assert_eq!(
        tree.verdicts(&["--kernel", "../common"]),
        ["job.refs convert", "task.refs convert"]
    );
}
