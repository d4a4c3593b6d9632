//! Programs whose objects are not allocated and freed one by one, or never leave the program.

use super::uses;
use super::writer::{Rows, Writer};
use crate::program::Role;

/// `$send` hands a reference to a work item, which puts it.
#[rustfmt::skip]
const JOBS: Rows = Rows {
    sound: &[
        ("countdown", "$T *o; if (arg < 1) return -EINVAL; $allocate $set_arg while (arg--) $send"),
    ],
    faulty: &[
        ("countdown-from-zero", "$T *o; if (arg < 0) return -EINVAL; $allocate $set_arg if (!arg && $last_arg) kfree(o); while (arg--) $send"),
        ("two-of-three", "$T job, *o = &job; $init $set_two $send $send $send $wait flush_scheduled_work();"),
    ],
    twins: &[
        ("heap", "$T *o; $allocate $first while (arg-- > 0) { $get $send } $put"),
        ("stack", "$T job = { .mode = arg }, *o = &job; $init $first while (arg-- > 0) { $get $send } $put $wait"),
        ("array", "$T *o, *jobs = kcalloc(3, sizeof(*jobs), GFP_KERNEL); int i; if (!jobs) return -ENOMEM; for (i = 0; i < 3; i++) { o = &jobs[i]; $init $first $get $send $put $wait } kfree(jobs);"),
    ],
};

#[rustfmt::skip]
const SLOTS: Rows = Rows {
    sound: &[],
    faulty: &[("first-user", "$lock if (!$read) o->busy = true; $get $unlock")],
    twins: &[("claim", "$lock if (o->busy) { $unlock return NULL; } o->busy = true; $unlock $first")],
};

/// A request that is split into parts, each with a reference.
pub fn write_job(writer: &mut Writer, faulty: bool) {
    let put = uses::declare(writer);
    let job = writer.pick_twin("job", faulty, &JOBS);
    let release = if job.contains("$wait") {
        "complete(&o->done);"
    } else {
        "kfree(o);"
    };
    let release = writer.reach(release);
    writer.bind("release", release);
    let body = uses::put(writer);
    writer.named_entry(Role::Put, &put, &body);

    writer.item("struct @part {\n\tstruct work_struct work;\n\t$T *whole;\n};");
    let finish = "struct @part *part = container_of(item, struct @part, work); $T *o = part->whole; kfree(part); $put";
    let finish = writer.function("void ", "struct work_struct *item", finish);
    let send = writer.helper(&format!(
        "struct @part *part = kzalloc(sizeof(*part), GFP_KERNEL | __GFP_NOFAIL); \
         part->whole = o; INIT_WORK(&part->work, {finish}); schedule_work(&part->work);"
    ));
    writer.bind("send", send);
    writer.bind(
        "allocate",
        "o = kzalloc(sizeof(*o), GFP_KERNEL); if (!o) return -ENOMEM;",
    );
    writer.bind("init", "init_completion(&o->done);");
    writer.bind("wait", "wait_for_completion(&o->done);");
    writer.entry(Role::Submit, &format!("{job} return 0;"));
}

/// A static array, whose last put marks a slot as unused.
pub fn write_slots(writer: &mut Writer, faulty: bool) {
    let put = uses::declare(writer);
    writer.bind("lock", "spin_lock(&@lock);");
    writer.bind("unlock", "spin_unlock(&@lock);");
    let release = writer.reach("$lock o->busy = false; $unlock");
    writer.bind("release", release);
    let body = uses::put(writer);
    writer.named_entry(Role::Put, &put, &body);
    let claim = writer.pick_twin("slots", faulty, &SLOTS);
    writer.entry(
        Role::Create,
        &format!("$T *o = &@slots[arg & 3]; {claim} return o;"),
    );
    uses::write_uses(writer);
}
