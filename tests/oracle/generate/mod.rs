//! Makes a small kernel-style program from a seed. Each is correct with `atomic_t`. About half have
//! one planted fault, which makes them unsafe to convert; most faults have a sound near miss.

mod birth;
mod count;
mod death;
mod layout;
mod memory;
mod reach;
mod registry;
mod scoped;
mod uses;
mod writer;

use crate::program::{Dialect, Program, Role};
use fastrand::Rng;
use registry::Registry;
use writer::Writer;

/// The part of a program that holds its fault, or in a sound one the near miss.
#[derive(Clone, Copy, PartialEq)]
enum Focus {
    Birth,
    Listing,
    Reset,
    Static,
    Stack,
    PlainPut,
    Pool,
    Revival,
    Waiter,
    Cache,
    Job,
    Slots,
}

/// How often each is the focus of a sound program, and of a faulty one.
const WEIGHTS: [(Focus, usize, usize); 12] = [
    (Focus::Birth, 36, 24),
    (Focus::Listing, 8, 10),
    (Focus::Reset, 8, 8),
    (Focus::Static, 3, 3),
    (Focus::Stack, 2, 2),
    (Focus::PlainPut, 0, 7),
    (Focus::Pool, 12, 18),
    (Focus::Revival, 2, 5),
    (Focus::Waiter, 10, 9),
    (Focus::Cache, 2, 6),
    (Focus::Job, 5, 6),
    (Focus::Slots, 2, 2),
];

/// Program `index` of the run `seed`. `naming` changes the names of functions and nothing else.
/// `None` if the dialect lacks an operation that the program needs.
pub fn generate(seed: u64, index: usize, dialect: Dialect, naming: u64) -> Option<Program> {
    let program_seed = Rng::with_seed(seed).u64(..) ^ index as u64;
    let rng = Rng::with_seed(program_seed).fork();
    let names = Rng::with_seed(!program_seed ^ (naming << 32));
    let mut writer = Writer::new(format!("m{index}"), dialect, rng, names);
    let faulty = writer.chance(45);
    let weighted = |&(focus, sound, unsound)| vec![focus; if faulty { unsound } else { sound }];
    let focuses: Vec<Focus> = WEIGHTS.iter().flat_map(weighted).collect();
    match writer.any(&focuses) {
        Focus::Job => scoped::write_job(&mut writer, faulty),
        Focus::Slots => scoped::write_slots(&mut writer, faulty),
        focus => write_shared_object(&mut writer, focus, faulty),
    }
    writer.finish()
}

/// An allocated object that callers share.
fn write_shared_object(writer: &mut Writer, focus: Focus, faulty: bool) {
    let registry = writer.any(match focus {
        Focus::Birth | Focus::Pool => &[
            Registry::None,
            Registry::None,
            Registry::Locked,
            Registry::Weak,
            Registry::Counted,
        ],
        Focus::Listing | Focus::Cache => &[Registry::Locked],
        Focus::Waiter => &[Registry::None, Registry::Owned],
        _ => &[Registry::None],
    });
    let memory = memory::choose(writer);
    writer.bind("setup", "o->key = arg & 3; o->mode = arg;");
    let put = uses::declare(writer);
    registry::bind(writer, registry, focus == Focus::Cache);
    if focus == Focus::Static {
        uses::write_static(writer, faulty);
    }

    let entries = match focus {
        Focus::Pool => death::bind_pool(writer, memory, faulty),
        Focus::Revival => death::bind_revival(writer, faulty),
        Focus::Waiter => death::bind_waiter(writer, faulty),
        Focus::Cache => death::bind_cache(writer, faulty),
        _ => death::bind_free(writer, memory),
    };
    if focus == Focus::Static && faulty {
        writer.wrap("release", "if (o != &@builtin) {", "}");
    } else if registry == Registry::Weak {
        writer.wrap("release", "$withdraw", "");
    }
    write_puts(writer, &put, focus, registry);

    // The built-in object is not set up, so it has no work item.
    if focus != Focus::Static && writer.chance(20) {
        uses::write_work(writer);
    }
    // A fault in one of two constructors is harder to see.
    let second_constructor = writer.chance(if focus == Focus::Birth { 40 } else { 10 });
    if second_constructor {
        birth::write_constructor(writer, memory, false);
    }
    if focus == Focus::Listing {
        birth::write_listed_constructor(writer, memory, faulty);
    } else {
        birth::write_constructor(writer, memory, faulty && focus == Focus::Birth);
    }
    match focus {
        Focus::Reset => birth::write_reset(writer, memory, faulty),
        Focus::Stack => uses::write_on_stack(writer, faulty),
        _ => {}
    }
    if focus != Focus::Cache {
        registry::write_lookups(writer, registry);
    }
    for (role, body) in entries {
        writer.entry(role, &body);
    }
    uses::write_uses(writer);
}

fn write_puts(writer: &mut Writer, name: &str, focus: Focus, registry: Registry) {
    let only_plain = focus == Focus::PlainPut && writer.chance(50);
    let body = match registry {
        _ if only_plain => uses::plain_put(writer, false),
        _ if focus == Focus::Cache => uses::cache_put(writer),
        Registry::Locked => uses::locked_put(writer),
        _ => uses::put(writer),
    };
    writer.named_entry(Role::Put, name, &body);
    if focus == Focus::PlainPut && !only_plain {
        let body = uses::plain_put(writer, true);
        writer.entry(Role::Put, &body);
    }
    if registry != Registry::Locked && writer.chance(10) {
        writer.note("put", "two");
        writer.entry(Role::PutTwo, "if ($last_two) { $release }");
    }
}
