//! How other code finds an object: binds `$publish`, `$withdraw` and their parts.

use super::writer::Writer;
use crate::program::Role;

/// Why a lookup may take a reference to what it finds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Registry {
    None,
    /// The last put takes the lock, so lookups use a plain get.
    Locked,
    /// Lookups may see a count of 0, so they use a try-get.
    Weak,
    /// The registry has a reference of its own.
    Counted,
    /// The owner withdraws the object before its put.
    Owned,
}

pub fn bind(writer: &mut Writer, registry: Registry, needs_list: bool) {
    writer.note("registry", format!("{registry:?}").to_lowercase());
    if registry == Registry::None {
        writer.bind("publish", "");
        writer.bind("withdraw", "");
        return;
    }
    bind_lock(writer);
    let get = if registry == Registry::Counted {
        "$get"
    } else {
        ""
    };
    if needs_list || writer.chance(50) {
        writer.note("container", "list");
        let search =
            "$T *o; list_for_each_entry(o, &@all, node) if (o->key == key) return o; return NULL;";
        let search = writer.function("$T *", "int key", search);
        writer.bind("find", format!("o = {search}(arg & 3);"));
        writer.bind("link", format!("{get} list_add(&o->node, &@all);"));
        writer.bind("unlink", "list_del_init(&o->node);");
    } else {
        let slot = writer.pick(
            "container",
            &[("array", "@table[KEY]"), ("global", "@active")],
        );
        writer.bind("find", format!("o = {};", slot.replace("KEY", "arg & 3")));
        let slot = slot.replace("KEY", "o->key");
        writer.bind("link", format!("if (!{slot}) {{ {get} {slot} = o; }}"));
        writer.bind("unlink", format!("if ({slot} == o) {slot} = NULL;"));
    }
    writer.bind("publish", "$lock $link $unlock");
    writer.bind("withdraw", "$lock $unlink $unlock");
}

fn bind_lock(writer: &mut Writer) {
    let words = ["lock", "unlock", "last_locked", "kref_put_locked"];
    let spin = [
        "spin_lock(&@lock);",
        "spin_unlock(&@lock);",
        "$last_spin",
        "kref_put_lock(&o->$path, CALLBACK, &@lock);",
    ];
    let mutex = [
        "mutex_lock(&@mutex);",
        "mutex_unlock(&@mutex);",
        "$last_mutex",
        "kref_put_mutex(&o->$path, CALLBACK, &@mutex);",
    ];
    let templates = writer.pick("lock", &[("spin", spin), ("mutex", mutex)]);
    for (word, template) in words.into_iter().zip(templates) {
        writer.bind(word, template);
    }
}

pub fn write_lookups(writer: &mut Writer, registry: Registry) {
    let take = match registry {
        Registry::None => return,
        Registry::Weak => "if (o && !$tryget) o = NULL;",
        _ => "if (o) { $get }",
    };
    let lookup = format!("$T *o; $lock $find {take} $unlock return o;");
    let lookup = writer.entry(Role::Find, &lookup);
    if writer.chance(15) {
        writer.note("lookup", "from-work");
        let poll = format!("$T *o = {lookup}(1); if (o) {{ $touch $put }}");
        let poll = writer.function("void ", "struct work_struct *item", &poll);
        writer.item(&format!("static DECLARE_WORK(@poll, {poll});"));
        writer.entry(Role::Submit, "return schedule_work(&@poll);");
    }
    if registry == Registry::Counted {
        let remove = "$T *o; $lock $find if (o) { $unlink } $unlock if (o) { $put } return 0;";
        writer.entry(Role::Sweep, remove);
    }
}
