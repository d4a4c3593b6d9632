//! What follows the last put. Each `bind_` function binds `$release`, and returns the entry points
//! that go with it, to be written once `$setup` is complete.

use super::memory::Memory;
use super::writer::{Rows, Writer};
use crate::program::Role;

pub type Entries = Vec<(Role, String)>;

pub fn bind_free(writer: &mut Writer, memory: Memory) -> Entries {
    let release = match writer.rng.u32(..10) {
        0 if memory == Memory::Kmalloc => {
            writer.note("free", "kfree_rcu");
            "kfree_rcu(o, rcu);".to_owned()
        }
        1 | 2 => {
            writer.note("free", "ops");
            let later = writer.now_or_later("$free");
            writer.by_ops(&["$free", &later])
        }
        3 => {
            writer.note("free", "twins");
            let later = writer.now_or_later("$free");
            writer.twins("$free", &later)
        }
        _ => writer.now_or_later("$free"),
    };
    writer.bind("release", release);
    Vec::new()
}

/// The release takes the object back into use for a moment.
pub fn bind_revival(writer: &mut Writer, faulty: bool) -> Entries {
    #[rustfmt::skip]
    const REVIVALS: Rows = Rows {
        sound: &[],
        faulty: &[("guard", "$get $touch $undo $free")],
        twins: &[("flush", "if (o->mode & 1) { o->mode = 0; $first $touch $put } else { $free }")],
    };
    let body = writer.pick_twin("revival", faulty, &REVIVALS);
    let release = writer.now_or_later(&body);
    writer.bind("release", release);
    Vec::new()
}

/// The release keeps some objects for reuse.
pub fn bind_pool(writer: &mut Writer, memory: Memory, faulty: bool) -> Entries {
    #[rustfmt::skip]
    const REUSES: Rows = Rows {
        sound: &[],
        faulty: &[],
        twins: &[
            ("take", "$setup $first"),
            ("take", "$first $setup"),
            ("one-branch", "$setup if (arg & 1) { $first } else { $set }"),
        ],
    };
    let free_unless_null = match memory {
        Memory::Kmalloc | Memory::Kvmalloc => "$free_here",
        Memory::Slab | Memory::Embedded => "if (o) $free_here",
    };
    let ways = [
        "always",
        "by-mode",
        "logged-path",
        "nulled",
        "xchg",
        "only-op",
        "one-op",
        "one-twin",
    ];
    let way = writer.any(&ways);
    writer.note("park", way);
    if way != "xchg" {
        bind_pool_store(writer, faulty);
    }
    let release = match way {
        "always" => writer.now_or_later("$park"),
        "by-mode" => writer.now_or_later("if (o->mode & 2) { $park } else { $free }"),
        "logged-path" => {
            writer.helper("if (WARN_ON(o->mode > 3)) { pr_err(\"busy\\n\"); $park return; } $free")
        }
        "nulled" => writer.helper(&format!(
            "if (o->mode & 2) {{ $park o = NULL; }} {free_unless_null}"
        )),
        "xchg" => {
            writer.bind("unpark", "o = xchg(&@spare, NULL);");
            writer.helper(&format!("o = xchg(&@spare, o); {free_unless_null}"))
        }
        "only-op" => writer.by_ops(&["$park"]),
        "one-op" => writer.by_ops(&["$free", "$park"]),
        _ if writer.chance(50) => writer.twins("$park", "$free"),
        _ => writer.twins("$free", "$park"),
    };
    writer.bind("release", release);
    let reuse = writer.pick_twin("reuse", faulty, &REUSES);
    vec![
        (
            Role::Create,
            format!("$T *o; $unpark if (!o) return NULL; {reuse} $publish return o;"),
        ),
        (
            Role::Sweep,
            "$T *o; if (arg) return 0; $unpark if (o) { $free } return 0;".to_owned(),
        ),
    ]
}

fn bind_pool_store(writer: &mut Writer, faulty: bool) {
    // Nothing could prove a program with an unseen pool sound.
    if faulty && writer.chance(20) {
        writer.note("pool", "unseen");
        let (park, unpark) = (writer.function_name(), writer.function_name());
        writer.item(&format!("void {park}($T *o);\n$T *{unpark}(void);"));
        writer.program.unseen = format!(
            "static void *@kept[STEPS]; static int @kept_count;
             void {park}(struct @object *o) {{ @kept[@kept_count++] = o; }}
             struct @object *{unpark}(void) {{ return @kept_count ? @kept[--@kept_count] : NULL; }}"
        );
        writer.bind("park", format!("{park}(o);"));
        writer.bind("unpark", format!("o = {unpark}();"));
        return;
    }
    let list = [
        "list_add(&o->node, &@pool);",
        "o = list_first_entry_or_null(&@pool, $T, node); if (o) list_del(&o->node);",
    ];
    let chain = [
        "o->next = @spare; @spare = o;",
        "o = @spare; if (o) @spare = o->next;",
    ];
    let steps = writer.pick("pool", &[("list", list), ("chain", chain)]);
    for (word, step) in ["park", "unpark"].into_iter().zip(steps) {
        writer.bind(
            word,
            format!("spin_lock(&@pool_lock); {step} spin_unlock(&@pool_lock);"),
        );
    }
}

/// The last put wakes the owner, which frees the object.
pub fn bind_waiter(writer: &mut Writer, faulty: bool) -> Entries {
    #[rustfmt::skip]
    const WAITERS: Rows = Rows {
        sound: &[
            ("completion", "$put $wait"),
            ("completion", "$put $wait"),
            ("wait-queue", "$put wait_event(@idle, !$read);"),
            ("lockless-with-barrier", "$put wait_var_event(&o->$path, !$read);"),
            ("timeout-again", "$put while (!$timed_wait) pr_warn(\"still busy\\n\");"),
            ("timeout-tryget", "$put if (!$timed_wait) { if ($tryget) return -EBUSY; $wait }"),
        ],
        faulty: &[
            ("timeout-get", "$put if (!$timed_wait) { $get reinit_completion(&o->done); return -EBUSY; }"),
            ("lockless", "$put wait_var_event(&o->$path, !$read);"),
            ("dec-then-wait", "$dec wait_event(@idle, $read == 0);"),
            ("dec-then-poll", "$undo while ($read) msleep(1);"),
            ("balanced-then-dec", "$borrow $dec wait_event(@idle, !$read);"),
        ],
        twins: &[
            ("restart", "$put $wait if (o->mode & 1) { o->mode = 0; reinit_completion(&o->done); $first return -EAGAIN; }"),
        ],
    };
    let body = writer.pick_twin("waiter", faulty, &WAITERS);
    writer.bind("wait", "wait_for_completion(&o->done);");
    writer.bind("timed_wait", "wait_for_completion_timeout(&o->done, HZ)");
    let lockless = body.contains("wait_var_event");
    let wake = if lockless && faulty {
        "wake_up_var(&o->$path);"
    } else if lockless {
        "smp_mb(); wake_up_var(&o->$path);"
    } else if body.contains("$read") {
        "wake_up(&@idle);"
    } else {
        writer.append("setup", "init_completion(&o->done);");
        "complete(&o->done);"
    };
    let release = writer.reach(wake);
    writer.bind("release", release);
    vec![(Role::Destroy, format!("$withdraw {body} $free return 0;"))]
}

/// Objects stay listed with a count of 0, until they are found again or freed. The put holds the lock.
pub fn bind_cache(writer: &mut Writer, faulty: bool) -> Entries {
    #[rustfmt::skip]
    const LOOKUPS: Rows = Rows {
        sound: &[("tryget-or-set", "if (!$tryget) { $set }")],
        faulty: &[
            ("get", "$get"),
            ("get", "$get"),
            ("zero-test-then-get", "if (!$read) @resting--; $get"),
            ("zero-test-far-from-get", "if ($read) { $get } else { $long_way $get }"),
        ],
        twins: &[("zero-test", "if ($read == 0) { $first } else { $get }")],
    };
    let take = writer.pick_twin("cache", faulty, &LOOKUPS);
    if take.contains("$long_way") {
        let step = writer.helper("$touch");
        let calls = writer.any(&[5, 50, 500]);
        writer.bind("long_way", step.repeat(calls));
    }
    let mut entries = vec![(
        Role::Find,
        format!("$T *o; $lock $find if (o) {{ {take} }} $unlock return o;"),
    )];
    let release = if writer.chance(50) {
        writer.note("evict", "work");
        writer.by_work("$lock if ($read) { $unlock return; } $unlink $unlock $free")
    } else {
        writer.note("evict", "shrinker");
        let shrink = "$T *o; $lock $find if (o && !$read) { $unlink $free } $unlock return 0;";
        entries.push((Role::Sweep, shrink.to_owned()));
        "@resting++;".to_owned()
    };
    writer.bind("release", release);
    entries
}
