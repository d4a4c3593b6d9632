//! Where objects live: binds `$new` and `$zeroed`, which leave one in `o` or run `$fail`, and
//! `$free_here`.

use super::writer::{Row, Writer};
use crate::program::Role;

#[derive(Clone, Copy, PartialEq)]
pub enum Memory {
    Kmalloc,
    Kvmalloc,
    Slab,
    /// Inside a larger allocation.
    Embedded,
}

#[rustfmt::skip]
const KMALLOC: &[Row] = &[
    ("kmalloc", "o = kmalloc(sizeof(*o), $gfp);"),
    ("kmalloc-type", "o = kmalloc(sizeof($T), $gfp);"),
    ("kmalloc_array", "o = kmalloc_array(1, sizeof(*o), $gfp);"),
];

#[rustfmt::skip]
const KZALLOC: &[Row] = &[
    ("kzalloc", "o = kzalloc(sizeof(*o), $gfp);"),
    ("kzalloc-type", "o = kzalloc(sizeof($T) + 8, $gfp);"),
    ("kzalloc_obj", "o = kzalloc_obj(*o, $gfp);"),
    ("kcalloc", "o = kcalloc(1, sizeof(*o), $gfp);"),
    ("gfp-zero", "o = kmalloc(sizeof(*o), $gfp | __GFP_ZERO);"),
    ("krealloc", "o = krealloc(NULL, sizeof(*o), $gfp | __GFP_ZERO);"),
    ("kmemdup", "o = kmemdup(&@blank, sizeof(*o), $gfp);"),
    ("macro", "@ALLOC(o, sizeof(*o));"),
    ("type-macro", "o = @NEW($T);"),
    ("wrapper", "o = $allocator (sizeof(*o));"),
];

/// Each leaves the count at 0.
#[rustfmt::skip]
pub const WIPES: &[Row] = &[
    ("memset", "memset(o, 0, sizeof(*o));"),
    ("partial-memset", "memset(o, 0, offsetof($T, mode));"),
    ("literal", "*o = ($T){ .mode = arg };"),
    ("struct-copy", "*o = @blank;"),
    ("memcpy", "memcpy(o, &@blank, sizeof(*o));"),
];

pub fn choose(writer: &mut Writer) -> Memory {
    let memory = writer.pick(
        "memory",
        &[
            ("kmalloc", Memory::Kmalloc),
            ("kmalloc", Memory::Kmalloc),
            ("kmalloc", Memory::Kmalloc),
            ("kmalloc", Memory::Kmalloc),
            ("kvmalloc", Memory::Kvmalloc),
            ("slab", Memory::Slab),
            ("embedded", Memory::Embedded),
        ],
    );
    let free = match memory {
        Memory::Kmalloc => "kfree(o);",
        Memory::Kvmalloc => "kvfree(o);",
        Memory::Slab => {
            let cache = writer.any(&[
                "@cache = KMEM_CACHE(@object, 0);",
                "@cache = kmem_cache_create(\"objects\", sizeof($T), 0, 0, NULL);",
            ]);
            writer.entry(Role::Init, cache);
            "kmem_cache_free(@cache, o);"
        }
        Memory::Embedded => {
            embed(writer);
            "kfree(container_of(o, $Outer, $inner));"
        }
    };
    writer.bind("free_here", free);
    writer.bind("gfp", "GFP_ATOMIC");
    writer.bind("fail", "return NULL;");
    memory
}

fn embed(writer: &mut Writer) {
    let depth = writer.rng.usize(1..=6);
    writer.note("embedded", depth);
    let mut inner = "$T".to_owned();
    for level in 0..depth {
        let outer = format!("struct @outer{level}");
        writer.item(&format!("{outer} {{\n\tlong id;\n\t{inner} in;\n}};"));
        inner = outer;
    }
    writer.bind("Outer", inner);
    writer.bind("inner", vec!["in"; depth].join("."));
}

/// Chooses how the next function allocates, for those of the two words that `template` has.
pub fn bind_allocation(writer: &mut Writer, memory: Memory, template: &str) {
    if template.contains("$new") {
        let zeroed = writer.chance(60);
        let text = allocation(writer, memory, zeroed);
        writer.bind("new", text);
    }
    if template.contains("$zeroed") {
        let text = match writer.chance(70) {
            true => allocation(writer, memory, true),
            false => allocation(writer, memory, false) + writer.pick("wipe", WIPES),
        };
        writer.bind("zeroed", text);
    }
}

fn allocation(writer: &mut Writer, memory: Memory, zeroed: bool) -> String {
    let call = match (memory, zeroed) {
        (Memory::Kmalloc, true) => writer.pick("alloc", KZALLOC),
        (Memory::Kmalloc, false) => writer.pick("alloc", KMALLOC),
        (Memory::Kvmalloc, true) => "o = kvzalloc(sizeof(*o), $gfp);",
        (Memory::Kvmalloc, false) => "o = kvmalloc(sizeof(*o), $gfp);",
        (Memory::Slab, true) => "o = kmem_cache_zalloc(@cache, $gfp);",
        (Memory::Slab, false) => "o = kmem_cache_alloc(@cache, $gfp);",
        (Memory::Embedded, _) => {
            let call = if zeroed { "kzalloc" } else { "kmalloc" };
            let outer = format!("$Outer *outer = {call}(sizeof(*outer), $gfp);");
            return outer + "if (!outer) { $fail } o = &outer->$inner;";
        }
    };
    if call.contains("@ALLOC") {
        writer.item("#define @ALLOC(p, size) do { (p) = kzalloc((size), $gfp); } while (0)");
    } else if call.contains("@NEW") {
        writer.item("#define @NEW(type) ((type *)kzalloc(sizeof(type), $gfp))");
    } else if call.contains("$allocator") {
        let allocator = writer.function("void *", "size_t size", "return kzalloc(size, $gfp);");
        return call.replace("$allocator ", &allocator) + "if (!o) { $fail }";
    }
    format!("{call} if (!o) {{ $fail }}")
}
