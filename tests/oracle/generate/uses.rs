//! Gets, puts and reads of a live object.

use super::writer::{Row, Rows, Writer};
use crate::program::Role;

#[rustfmt::skip]
const PUTS: &[Row] = &[
    ("if", "if ($last) { $release }"),
    ("if", "if ($last) { $release }"),
    ("early-return", "if ($not_last) return; $release"),
    ("null-check", "if (o && $last) { $release }"),
    ("flag", "bool gone = $last; if (gone) { $release }"),
    ("predicate", "if ($predicate) { $release }"),
];

#[rustfmt::skip]
const LOCKED_PUTS: &[Row] = &[
    ("dec_and_lock", "if ($last_locked) { $unlink $unlock $release }"),
    ("dec_and_lock-return", "if (!$last_locked) return; $unlink $unlock $release"),
    ("under-lock", "$lock if ($not_last) { $unlock return; } $unlink $unlock $release"),
    ("fast-path", "if ($dec_not_one) return; $lock if ($last) { $unlink $unlock $release return; } $unlock"),
];

#[rustfmt::skip]
const PLAIN_PUTS: Rows = Rows {
    sound: &[],
    faulty: &[
        ("dec-then-read", "$dec if ($read == 0) { $release }"),
        ("dec-then-return", "$dec if ($read > 0) return; $release"),
        ("far-dec-then-read", "$undo if (!$read) { $release }"),
        ("balanced-then-dec", "$borrow $dec if (!$read) { $release }"),
        ("get-on-one-path", "bool pin = o->mode & 1; if (pin) { $get } $undo if (pin) { $put return; } if (!$read) { $release }"),
    ],
    twins: &[],
};

#[rustfmt::skip]
const USES: &[(&str, (Role, &str))] = &[
    ("borrow", (Role::Use, "$get $touch $put return 0;")),
    ("undo", (Role::Use, "$get $touch $undo return 0;")),
    ("undo-on-error", (Role::Use, "$get if (arg < 0) { $undo return -EINVAL; } $touch $put return 0;")),
    ("try-borrow", (Role::Use, "if (!$tryget) return -EBUSY; $touch $put return 0;")),
    ("loop", (Role::Use, "int i; for (i = 0; i < arg; i++) { $get $touch $put } return 0;")),
    ("tryget", (Role::TryGet, "return $tryget;")),
    ("add", (Role::GetTwo, "$add_two")),
    ("shared-test", (Role::Use, "return $read > 1;")),
];

/// Each changes its value unless the patch casts the read.
#[rustfmt::skip]
const SIGNED_READS: &[Row] = &[
    ("compare", "return $signed_read > o->mode;"),
    ("divide", "return (arg - 6) / $signed_read;"),
    ("in-log", "pr_info(\"%d\\n\", (arg - 6) / $signed_read); return 0;"),
];

#[rustfmt::skip]
const STATICS: Rows = Rows {
    sound: &[("pinned", "= { .$path = $one }")],
    faulty: &[("zeroed", "= { .mode = 2 }"), ("dropped", "= { .mode = 1, .$path = $one }")],
    twins: &[],
};

#[rustfmt::skip]
const ON_STACK: Rows = Rows {
    sound: &[],
    faulty: &[],
    twins: &[
        ("initializer", "$T probe = { .mode = arg }, *o = &probe; $first"),
        ("memset", "$T probe, *o = &probe; memset(&probe, 0, sizeof(probe)); $first"),
    ],
};

/// Declares the put, which the release may call in turn, and defines the get.
pub fn declare(writer: &mut Writer) -> String {
    let put = writer.function_name();
    writer.item(&format!("void {put}($T *o);"));
    writer.bind("call_put", format!("{put}(o);"));
    let get = writer.entry(Role::Get, "$get");
    writer.bind("call_get", format!("{get}(o);"));
    put
}

pub fn put(writer: &mut Writer) -> String {
    let put = writer.pick("put", PUTS);
    writer.put_or_kref(put, "kref_put(&o->$path, CALLBACK);", "$release")
}

pub fn locked_put(writer: &mut Writer) -> String {
    let put = writer.pick("put", LOCKED_PUTS);
    writer.put_or_kref(put, "$kref_put_locked", "$unlink $unlock $release")
}

/// The release runs with the lock held, and the object stays listed.
pub fn cache_put(writer: &mut Writer) -> String {
    let put = "if ($last_locked) { $release $unlock }";
    writer.put_or_kref(put, "$kref_put_locked", "$release $unlock")
}

/// A put whose plain decrement may be the last.
pub fn plain_put(writer: &mut Writer, tested_put_too: bool) -> String {
    let put = writer.pick_twin("plain-put", true, &PLAIN_PUTS);
    if tested_put_too {
        return put;
    }
    // The only put must not call itself.
    put.replace("$borrow", "$get $undo")
        .replace("$put return;", "$dec")
}

pub fn write_uses(writer: &mut Writer) {
    for _ in 0..writer.rng.u32(..=2) {
        let (role, body) = writer.pick("use", USES);
        writer.entry(role, body);
    }
    if writer.chance(6) {
        let body = writer.pick("signed-read", SIGNED_READS);
        writer.entry(Role::Use, body);
    }
}

/// A work item that holds a reference while it is queued.
pub fn write_work(writer: &mut Writer) {
    let bodies = [
        ("puts", "$touch $put"),
        ("gets-too", "$get $touch $put $put"),
    ];
    let body = writer.pick("work", &bodies);
    let worker = writer.worker("work", body);
    writer.append("setup", &format!("INIT_WORK(&o->work, {worker});"));
    let undo = writer.any(&["$put", "$undo"]);
    let queue = format!("$get if (!schedule_work(&o->work)) {{ {undo} }} return 0;");
    writer.entry(Role::Use, &queue);
}

/// A built-in object, which the release must skip if its count can reach 0.
pub fn write_static(writer: &mut Writer, faulty: bool) {
    let initializer = writer.pick_twin("static", faulty, &STATICS);
    writer.item(&format!("static $T @builtin {initializer};"));
    writer.entry(Role::Find, "$T *o = &@builtin; $get return o;");
    if initializer.contains(".mode = 1") {
        writer.entry(
            Role::Submit,
            "$T *o = &@builtin; if (xchg(&o->mode, 0)) { $put } return 0;",
        );
    }
}

/// An object on the stack, which is handed on but never released.
pub fn write_on_stack(writer: &mut Writer, faulty: bool) {
    let start = writer.pick_twin("stack", faulty, &ON_STACK);
    writer.entry(
        Role::Submit,
        &format!("{start} o->mode = arg; $borrow return o->hits;"),
    );
}
