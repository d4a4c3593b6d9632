//! Finds the structs whose memory may be reused under an RCU reader.
//!
//! ```c
//! cache = KMEM_CACHE(obj, SLAB_TYPESAFE_BY_RCU);
//! ```

use crate::c::code::CounterCode;
use crate::c::functions::{Functions, RecordKey};
use crate::c::index::{FileId, MarkKind};
use crate::c::lower::Context;
use crate::c::parse::{Expr, Node, Unit};
use crate::c::program::Program;
use crate::c::resolve::{RecordRef, Ty};
use crate::c::sites::is_tested;
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::sync::OnceLock;

/// Kept by their places, so that they outlive a batch.
#[derive(Default)]
pub struct TypesafeCaches(OnceLock<Vec<Flag>>);

/// A place that makes a cache type-safe.
struct Flag {
    file: FileId,
    offset: usize,
    /// The structs in that cache, as far as they were found.
    records: Vec<RecordKey>,
}

impl TypesafeCaches {
    /// The flag of a cache whose objects hold the counter.
    pub fn flag_for<'p>(&self, context: &Context<'_, 'p>) -> Option<Node<'p>> {
        let program = context.tracked.program;
        let holds = |&(file, offset, id): &RecordKey| {
            context.layouts.may_be_held_in(file)
                && program.unit_at(file, offset).is_some_and(|unit| {
                    let variants = program.variants(unit).into_iter();
                    let records = variants
                        .filter(|it| (id as usize) < it.records.len())
                        .map(|unit| RecordRef { unit, id });
                    context.layouts.holds(&Ty::Records(records.collect()))
                })
        };
        let mut flags = self.all(context.functions).iter();
        let flag = flags.find(|it| it.records.iter().any(holds))?;
        program.node_at(flag.file, flag.offset)
    }

    /// A flag with no struct found, in a file that uses the count, or beside one and naming the object.
    pub fn stray_flag_near<'p>(&self, code: &CounterCode<'_, 'p>) -> Option<Node<'p>> {
        let (tracked, program) = (code.context.tracked, code.context.tracked.program);
        let names_object = |file| {
            let records = tracked.declared.vars.iter().filter_map(|it| it.record());
            let mut names = records.map(|it| it.named().name());
            names.any(|name| !program.occurrences(name, [file]).is_empty())
        };
        let is_near = |file| {
            let is_beside = |own| program.folder_of(own).contains(&file);
            code.is_close(file)
                || (tracked.files().into_iter().any(is_beside) && names_object(file))
        };
        let mut flags = self.all(code.context.functions).iter();
        let flag = flags
            .find(|it| it.records.is_empty() && tracked.declared.is_member() && is_near(it.file))?;
        program.node_at(flag.file, flag.offset)
    }

    fn all(&self, functions: &Functions) -> &[Flag] {
        // Found outside the lock: the search runs on the pool, whose other jobs may ask the same.
        self.0.get().unwrap_or_else(|| {
            let program = functions.program;
            let places = program
                .index
                .marked(|_, mark| mark.kind == MarkKind::TypesafeFlag);
            let with_types = |(file, offset)| {
                let flag = program.node_at(file, offset)?;
                let records = cached_types(functions, flag)?;
                Some(Flag {
                    file,
                    offset,
                    records: records.iter().map(|it| it.key()).collect(),
                })
            };
            let found = places.into_iter().filter_map(with_types).collect();
            self.0.get_or_init(|| found)
        })
    }
}

/// Whether a flag is only looked for among others, or cleared.
fn is_test(flag: Node) -> bool {
    flag.ancestors().any(|node| match node.binary() {
        Some(("&", ..)) => is_tested(node) || node.comparison().is_some(),
        _ => node.unary("~").is_some(),
    })
}

/// The types of the caches that are made with `flag`, through macros, variables and parameters.
/// `None` if it goes only to tests.
fn cached_types<'p>(functions: &Functions<'p>, flag: Node<'p>) -> Option<Vec<RecordRef<'p>>> {
    let (program, mut is_used) = (functions.program, false);
    let (mut pending, mut seen, mut types) = (vec![flag], FxHashSet::default(), Vec::new());
    while let Some(flag) = pending.pop() {
        if !seen.insert(flag.position()) || is_test(flag) {
            continue;
        }
        let unit = flag.unit;
        let is_maker = |node: &Node| matches!(node.kind(), Expr::Call { .. } | Expr::List(_));
        if let Some(maker) = flag.ancestors().find(is_maker) {
            let made = types_made_by(functions, maker);
            let index = maker.arguments().position(|it| it.contains(flag));
            let is_helper = made.is_empty() && functions.effect(maker).is_none();
            for helper in program.callees(maker).into_iter().filter(|_| is_helper) {
                pending.extend(index.iter().flat_map(|&it| helper.parameter_mentions(it)));
            }
            types.extend(made);
            is_used = true;
            continue;
        }
        let stored = flag.ancestors().find_map(|node| match *node.kind() {
            Expr::Assign(_, to, _) => node.at(to).var(),
            _ => node.store().map(|(var, _)| var),
        });
        match stored {
            Some(var) if unit.callable.is_some() => pending.extend(unit.mentions_after(var, flag)),
            Some(var) => pending.extend(mentions(program, unit.var_name(var), unit)),
            None if unit.is_macro() => pending.extend(program.callers(unit)),
            None => is_used = true,
        }
    }
    is_used.then_some(types)
}

fn types_made_by<'p>(functions: &Functions<'p>, maker: Node<'p>) -> Vec<RecordRef<'p>> {
    let (program, unit, mut types) = (functions.program, maker.unit, Vec::new());
    let values = maker
        .subtree()
        .filter_map(Node::var)
        .flat_map(|var| unit.values_of(var));
    for node in values.chain([maker]).flat_map(Node::subtree) {
        if let Expr::Unevaluated(operand) = *node.kind() {
            types.extend(program.type_of(node.at(operand)).records());
        }
    }
    if let Some(tag) = maker.argument(0).and_then(Node::name).filter(|_| {
        maker
            .called()
            .is_some_and(|name| name.starts_with("KMEM_CACHE"))
    }) {
        types.extend(program.records_tagged(tag, unit.file));
    }
    // Whatever is allocated from the cache counts too: its size may be worked out elsewhere.
    if let Some((cache, _)) = maker
        .parent()
        .and_then(Node::assignment)
        .filter(|_| types.is_empty())
    {
        let word = cache.member().map_or(cache.text(), |(_, name)| name);
        let calls = mentions(program, word, unit)
            .into_iter()
            .filter_map(|mention| mention.passed_to())
            .map(|(call, _)| call);
        let holders = calls
            .filter(|call| functions.effect(*call) == Some(Effect::Allocates))
            .filter_map(|call| call.with_casts().parent());
        holders.for_each(|holder| types.extend(program.type_of(holder).records()));
    }
    types
}

fn mentions<'p>(program: &'p Program<'p>, word: &str, unit: &Unit) -> Vec<Node<'p>> {
    let places = program.occurrences(word, program.folder_of(unit.file));
    places
        .into_iter()
        .filter_map(|(file, offset)| program.node_at(file, offset))
        .collect()
}
