//! A tree that is large enough to be judged in batches gives each counter what a small one does.

mod common;

use common::{Sandbox, items, samples, text};
use serde_json::Value;

/// Calls whose counter only a parse can name. The flag that `FLAG()` reaches is no counter.
const INDIRECT_USES: &str = "
#define JOB_REFS(p) (&(p)->refs)
#define holders refs
#define FLAG(p) (&(p)->flag)
#define TAKE(p, member) atomic_inc(&(p)->member)
struct gate { atomic_t flag; };
void by_macro(struct job *p) { atomic_inc(JOB_REFS(p)); }
void by_alias(struct job *p) { atomic_inc(&p->holders); }
void by_argument(struct job *p) { TAKE(p, refs); }
void open_gate(struct gate *g) { atomic_set(FLAG(g), 1); }
";

fn listed_among(others: usize) -> Vec<Value> {
    let tree = Sandbox::new([("job.c", samples::plain("job") + INDIRECT_USES)]);
    let other = |index| samples::plain(&format!("o{index}")).replace("refs", &format!("n{index}"));
    tree.write("others.c", (0..others).map(other).collect::<String>());
    let listing = tree.ok(&["list", "--all", "--format", "json"]).json();
    let own = items(&listing["counters"]).iter();
    own.filter(|it| text(&it["file"]) == "job.c")
        .cloned()
        .collect()
}

#[test]
fn calls_through_macros_are_found_in_any_batch() {
    let alone = listed_among(0);
    let uses = |counter: &Value| items(&counter["sites"]).len();
    assert_eq!(alone.iter().map(uses).collect::<Vec<_>>(), [6, 1]);
    assert_eq!(listed_among(300), alone);
}
