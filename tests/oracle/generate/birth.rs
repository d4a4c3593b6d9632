//! Entry points that give an object its first reference.

use super::memory::{self, Memory, WIPES};
use super::writer::{Rows, Writer};
use crate::program::Role;

/// `$made` is `$zeroed $setup` in a function of its own, and `$made_zero` also sets the count to 0.
#[rustfmt::skip]
const CONSTRUCTORS: Rows = Rows {
    sound: &[
        ("set", "$new $setup $set"),
        ("set", "$new $set $setup"),
        ("set", "$new $setup $set"),
        ("initializer", "$new *o = ($T){ .$path = $one }; $setup"),
        ("copy-of-model", "$new *o = @model; $setup"),
        ("error-before-set", "$new $setup if (arg == 5) { $free return NULL; } $set"),
        ("set-two", "$new $setup $set_two $touch $put"),
        ("checked-amount", "if (arg < 0) return NULL; $new $setup $set_arg_and_one while (arg-- > 0) { $put }"),
    ],
    faulty: &[
        ("signed-amount", "$new $setup $set_arg_and_one if (arg < 0) { $get } while (arg-- > 0) { $put }"),
        ("dec-then-free", "$new $setup $set if (arg == 5) { $dec $free_here return NULL; }"),
        ("get", "$zeroed $setup $inc"),
    ],
    twins: &[
        ("zeroed", "$zeroed $setup $first"),
        ("set-to-zero", "$new $set_zero $setup $first"),
        ("in-caller", "$made $first"),
        ("zero-in-callee", "$made_zero $first"),
        ("one-branch", "$zeroed $setup if (arg & 1) { $set } else { $first }"),
        ("two-tests", "$zeroed if (arg > 2) { $set } $setup if (arg <= 2) { $first }"),
        ("warn-path", "$zeroed $setup if (WARN_ON(arg == 5)) { $first } else { $set }"),
        ("logged-path", "$zeroed $setup if (arg < 0) { pr_err(\"no mode\\n\"); $first $publish return o; } $set"),
        ("one-config", "$zeroed $setup #ifdef $CONFIG\n $set #else\n $first #endif\n"),
        ("one-twin", "$zeroed $setup $set_or_first"),
        ("wiped-after-set", "$new $set $wipe $setup $first"),
    ],
};

/// For a registry whose lookups use a plain get under the lock.
#[rustfmt::skip]
const LISTED_CONSTRUCTORS: Rows = Rows {
    sound: &[],
    faulty: &[
        ("listed-then-fails", "$lock $find if (o) { $unlock return NULL; } $zeroed $setup $link if (arg > 3) { $unlock return NULL; } $set $unlock"),
        ("one-get-for-both", "$lock $find if (!o) { $zeroed $setup $link } $get $unlock"),
        ("zero-and-one-get", "$lock $find if (!o) { $new $set_zero $setup $link } $inc $unlock"),
        ("spare-and-one-get", "$T *spare; $zeroed(spare) $setup(spare) $lock $find if (!o) { o = spare; spare = NULL; $link } $get $unlock if (spare) { $free(spare) }"),
    ],
    twins: &[
        ("after-listing", "$zeroed $setup $lock $link $first $unlock"),
        ("find-or-create", "$lock $find if (o) { $get } else { $zeroed $setup $first $link } $unlock"),
        ("spare", "$T *spare; $zeroed(spare) $setup(spare) $lock $find if (o) { $get } else { swap(o, spare); $first $link } $unlock if (spare) { $free(spare) }"),
    ],
};

/// For an object that is in no registry. `$sole` returns unless the caller has the only reference.
#[rustfmt::skip]
const RESETS: Rows = Rows {
    sound: &[],
    faulty: &[
        ("negative", "$sole $set_negative $touch $add_two"),
        ("signed-add", "$add_arg $touch arg = -arg; $add_arg"),
    ],
    twins: &[
        ("wipe", "$sole $wipe $setup $first"),
        ("zero-in-place", "$sole $set_zero $touch $first"),
        ("reassigned", "$T *old = o, *fresh; $zeroed(fresh) $setup(fresh) o = fresh; $first $put(old)"),
        ("swapped", "$T *other; $zeroed(other) $setup(other) swap(o, other); $first $put(other)"),
        ("snapshot", "$T saved = { .mode = o->mode }, *fresh; $new(fresh) *fresh = saved; $put o = fresh; $setup $first"),
    ],
};

#[rustfmt::skip]
const KMALLOC_RESETS: Rows = Rows {
    sound: &[
        ("krealloc", "$T *moved; $sole moved = krealloc(o, sizeof(*o) + 16, $gfp); if (!moved) return o; o = moved; $setup"),
        ("kmemdup", "$T *copy = kmemdup(o, sizeof(*o), $gfp); if (!copy) return o; $setup(copy) $set(copy) $put o = copy;"),
    ],
    faulty: &[],
    twins: &[
        ("kmemdup-snapshot", "$T saved = { .mode = o->mode }, *copy = kmemdup(&saved, sizeof(saved), $gfp); $put o = copy; if (!o) return NULL; $setup $first"),
    ],
};

pub fn write_constructor(writer: &mut Writer, memory: Memory, faulty: bool) {
    let mut body = writer.pick_twin("birth", faulty, &CONSTRUCTORS);
    if body.contains("$set_or_first") {
        let twins = writer.twins(if faulty { "$get" } else { "$set" }, "$set");
        body = body.replace("$set_or_first", &twins);
    }
    writer.bind("fail", "return NULL;");
    for (word, making) in [("$made_zero", "$new $set_zero"), ("$made", "$zeroed")] {
        if body.contains(word) {
            memory::bind_allocation(writer, memory, making);
            let maker = format!("$T *o; {making} $setup return o;");
            let maker = writer.function("$T *", "int arg", &maker);
            body = body.replace(word, &format!("o = {maker}(arg); if (!o) return NULL;"));
        }
    }
    write(
        writer,
        memory,
        Role::Create,
        &format!("$T *o; {body} $publish"),
    );
}

pub fn write_listed_constructor(writer: &mut Writer, memory: Memory, faulty: bool) {
    let body = writer.pick_twin("listing", faulty, &LISTED_CONSTRUCTORS);
    let unlock = if body.starts_with("$lock") {
        "$unlock"
    } else {
        ""
    };
    writer.bind("fail", format!("{unlock} return NULL;"));
    write(writer, memory, Role::Create, &format!("$T *o; {body}"));
    if body.contains("if (arg > 3)") {
        let sweep = "$T *o; $lock $find if (o && !$read) { $unlink $free } $unlock return 0;";
        writer.entry(Role::Sweep, sweep);
    }
}

pub fn write_reset(writer: &mut Writer, memory: Memory, faulty: bool) {
    let moves = memory == Memory::Kmalloc && writer.chance(40);
    let body = writer.pick_twin(
        "reset",
        faulty,
        if moves { &KMALLOC_RESETS } else { &RESETS },
    );
    writer.bind("sole", "if ($read != 1) return o;");
    // `$zeroed(fresh)` would rename an `o` in here.
    writer.bind("fail", "return held;");
    write(
        writer,
        memory,
        Role::Replace,
        &format!("$T *held = o; {body}"),
    );
}

fn write(writer: &mut Writer, memory: Memory, role: Role, body: &str) {
    memory::bind_allocation(writer, memory, body);
    if body.contains("$wipe") {
        let wipe = writer.pick("wipe", WIPES);
        writer.bind("wipe", wipe);
    }
    writer.entry(role, &format!("{body} return o;"));
}
