//! A pointer to a counter changes type with it, so the patch must reach all that uses the pointer.

mod common;

use common::Sandbox;

const COUNTER: &str = "struct obj { atomic_t refs, hits; };
struct holder { atomic_t *count; };
struct obj *make(void) { struct obj *o = kzalloc(sizeof(*o), 0); atomic_set(&o->refs, 1); return o; }
void put(struct obj *o) { if (atomic_dec_and_test(&o->refs)) kfree(o); }
void hold_plain(atomic_t *count) { note(); if (count) atomic_inc(count); }
void get(struct obj *o, struct holder *h) { h->count = &o->refs; hold_plain(h->count); }
";

fn gets_a_patch(addition: &str) -> bool {
    let tree = Sandbox::new([("obj.c", format!("{COUNTER}{addition}\n"))]);
    let diff = tree.ok(&["diff", "--review"]).stdout;
    diff.contains("+void hold_plain(refcount_t *count)")
}

#[test]
fn what_the_patch_can_reach_changes_too() {
    assert!(gets_a_patch(
        "void hold_plain(atomic_t *);\nvoid idle(void) { hold_plain(NULL); }"
    ));
}

#[test]
fn what_would_keep_the_old_type_holds_the_counter_back() {
    for addition in [
        "typedef void hold_fn(atomic_t *);\nhold_fn hold_plain;",
        "void again(struct obj *o) { extern void hold_plain(atomic_t *); }",
        "void idle(void) { hold_plain((atomic_t *)0); }",
        "#define HOLD(kind, x) hold_##kind(x)\nvoid hit(struct obj *o) { HOLD(plain, &o->hits); }",
        "static atomic_t total;\nstruct holder all = { &total };",
        "#define BUMP() atomic_inc(own)\nvoid more(struct holder *h) { atomic_t *own = h->count; BUMP(); }",
    ] {
        assert!(!gets_a_patch(addition), "{addition}");
    }
}
