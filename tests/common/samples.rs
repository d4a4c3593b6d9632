//! Small trees for the tests of the command line.

use super::Sandbox;

/// Declares `NAME.refs`.
pub fn header(name: &str) -> String {
    "#include <linux/atomic.h>\n\nstruct NAME {\n\tatomic_t refs;\n\tint id;\n};\n"
        .replace("NAME", name)
}

/// Creates, and frees at the last put.
pub fn lifetime(name: &str) -> String {
    "
struct NAME *NAME_new(void)
{
	struct NAME *p = kzalloc(sizeof(*p), GFP_KERNEL);

	if (!p)
		return NULL;
	atomic_set(&p->refs, 1);
	return p;
}

void NAME_put(struct NAME *p)
{
	if (atomic_dec_and_test(&p->refs))
		kfree(p);
}
"
    .replace("NAME", name)
}

pub fn get(name: &str) -> String {
    "\nvoid NAME_get(struct NAME *p)\n{\n\tatomic_inc(&p->refs);\n}\n".replace("NAME", name)
}

/// One file with the counter `NAME.refs`, whose verdict is `convert`.
pub fn plain(name: &str) -> String {
    header(name) + &lifetime(name) + &get(name)
}

/// The same, with the verdict `review`.
pub fn doubtful(name: &str) -> String {
    plain(name).replace("\t\tkfree(p);", "\t\tkfree(p);\n\twake_up_var(p);")
}

/// The same, with the verdict `manual`.
pub fn blocked(name: &str) -> String {
    format!(
        "{}\nvoid {name}_watch(struct {name} *p)\n{{\n\twatch(&p->refs);\n}}\n",
        plain(name)
    )
}

/// The counter `misses`, whose verdict is `other`.
pub const TALLY: &str =
    "static atomic_t misses;\n\nvoid miss(void)\n{\n\tatomic_inc(&misses);\n}\n";

/// A use of `peer.refs` for a file in a subfolder.
pub fn far_use(function: &str) -> String {
    format!(
        "#include \"../peer.h\"\n{}",
        get("peer").replace("peer_get", function)
    )
}

/// `peer.refs`, whose verdict is `convert`, in three files and two folders.
pub fn spread() -> Sandbox {
    Sandbox::new([
        ("peer.h", header("peer")),
        (
            "peer.c",
            format!("#include \"peer.h\"\n{}", lifetime("peer")),
        ),
        ("port/port.c", far_use("peer_get")),
    ])
}

/// One counter of each verdict.
pub fn mixed() -> Sandbox {
    Sandbox::new([
        ("a.c", plain("alpha")),
        ("b.c", doubtful("beta")),
        ("c.c", blocked("gamma")),
        ("d.c", TALLY.to_owned()),
    ])
}

pub const MANIFEST: &str = "[package]\nname = \"job\"\nversion = \"0.1.0\"\nedition = \"2021\"\n";

/// `Job.refs`, whose verdict is `convert`.
pub const RUST: &str = "\
use std::sync::atomic::{AtomicUsize, Ordering, fence};

struct Job {
    refs: AtomicUsize,
}

pub struct Handle(*mut Job);

impl Handle {
    pub fn create() -> Self {
        Handle(Box::into_raw(Box::new(Job {
            refs: AtomicUsize::new(1),
        })))
    }

    fn job(&self) -> &Job {
        unsafe { &*self.0 }
    }
}

impl Clone for Handle {
    fn clone(&self) -> Self {
        self.job().refs.fetch_add(1, Ordering::Relaxed);
        Handle(self.0)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.job().refs.fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            drop(unsafe { Box::from_raw(self.0) });
        }
    }
}
";

pub fn rust_crate() -> Sandbox {
    Sandbox::new([("Cargo.toml", MANIFEST), ("src/lib.rs", RUST)])
}

/// `NAME.refs` as a `refcount_t`, in one file.
pub fn converted(name: &str) -> String {
    plain(name).replace("atomic_", "refcount_")
}

/// The same with a fault: the count is 0 when it is first raised.
pub fn from_zero(name: &str) -> String {
    converted(name).replace("refs, 1);", "refs, 0);")
}
