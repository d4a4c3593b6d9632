//! Every place that brings an object with the counter into being.

use super::{Subject, unit_key};
use crate::c::flow::Object;
use crate::c::index::FileId;
use crate::c::parse::{CallableKind, Expr, Node, Place, Stmt, Storage, Type, Unit};
use crate::c::program::Program;
use crate::c::resolve::{RecordRef, Target, Ty, VarRef};
use crate::c::vocabulary::is_allocator;
use rustc_hash::FxHashSet;

pub struct Creation<'p> {
    pub origin: Origin<'p>,
    pub object: Object,
}

#[derive(Clone, Copy)]
pub enum Origin<'p> {
    /// A call that gives or makes memory with no count in it.
    Call(Node<'p>),
    Static(VarRef<'p>),
    Stack(VarRef<'p>),
}

/// How many structs deep an embedded counter is followed.
const DEEPEST_EMBEDDING: usize = 3;

/// `record`, and the records that it holds by value.
pub fn embedded_records<'p>(program: &'p Program<'p>, record: RecordRef<'p>) -> Vec<RecordRef<'p>> {
    let mut all = vec![record];
    let mut next = 0;
    while let Some(&outer) = all.get(next) {
        next += 1;
        for member in &outer.record().members {
            let ty = match *member {
                crate::c::parse::Member::Named(id) if outer.unit.var(id).stars == 0 => program
                    .type_of_var(VarRef {
                        unit: outer.unit,
                        id,
                    }),
                crate::c::parse::Member::Named(_) => continue,
                crate::c::parse::Member::Anonymous(ty) => {
                    program
                        .resolver()
                        .written_type(outer.unit, ty, outer.unit.file, &[])
                }
            };
            let new: Vec<_> = ty
                .records()
                .iter()
                .filter(|inner| !all.contains(inner))
                .copied()
                .collect();
            all.extend(new);
        }
    }
    all
}

/// The types that hold the counter, and the items that may create one.
#[derive(Default)]
struct Holders<'p> {
    records: Vec<RecordRef<'p>>,
    units: Vec<&'p Unit>,
    seen_units: FxHashSet<super::UnitKey>,
    seen_words: FxHashSet<(&'p str, FileId)>,
}

impl<'p> Holders<'p> {
    fn holds(&self, ty: &Ty<'p>) -> bool {
        ty.records()
            .iter()
            .any(|record| self.records.contains(record))
    }

    /// Adds the items that name `word` and look as if they declare or allocate something.
    fn search(
        &mut self,
        program: &'p Program<'p>,
        word: &'p str,
        file: FileId,
        is_type: bool,
    ) -> Vec<&'p Unit> {
        if !self.seen_words.insert((word, file)) {
            return Vec::new();
        }
        let mut found = Vec::new();
        let mut judged = None;
        for (file, offset) in program.occurrences(word, program.readers(file)) {
            let item = program.item_text(file, offset);
            let after = program
                .source(file)
                .map_or("", |source| source.text[offset + word.len()..].trim_start());
            if judged.is_none_or(|(start, _)| start != item.as_ptr()) {
                let is_function = item.ends_with('}');
                let allocates = (is_function || item.starts_with('#'))
                    && ["alloc", "memset", "get_zeroed_page", "get_free_page"]
                        .iter()
                        .any(|part| item.contains(part));
                judged = Some((
                    item.as_ptr(),
                    (allocates, !is_function && !item.ends_with(");")),
                ));
            }
            let Some((_, (allocates, is_declaration))) = judged else {
                continue;
            };
            let matters = if is_type {
                let by_value =
                    after.starts_with(|next: char| next.is_ascii_alphabetic() || next == '_');
                allocates
                    || is_declaration
                    || (by_value
                        && program.source(file).is_some_and(|source| {
                            word.ends_with("_t") || is_declared_with(&source.text[..offset])
                        }))
            } else {
                allocates && after.starts_with(['=', '[']) && !after.starts_with("==")
            };
            if matters
                && let Some(unit) = program.unit_at(file, offset)
                && self.seen_units.insert(unit_key(unit))
            {
                self.units.push(unit);
            }
            found.extend(
                matters
                    .then(|| program.unit_at(file, offset))
                    .flatten()
                    .filter(|_| is_declaration),
            );
        }
        found.dedup_by_key(|unit| unit_key(unit));
        found
    }
}

/// Whether the word after `before` stands where a type does.
fn is_declared_with(before: &str) -> bool {
    ["struct", "union", "static", ";", "{"]
        .iter()
        .any(|end| before.trim_end().ends_with(end))
}

impl<'p> Subject<'p> {
    fn holders(&self) -> Holders<'p> {
        let program = self.program;
        let mut holders = Holders::default();
        let own = self.declared.vars.iter().filter_map(|var| var.record());
        let mut layer: Vec<RecordRef> = own.flat_map(RecordRef::and_outer).collect();
        for _ in 0..=DEEPEST_EMBEDDING {
            holders.records.extend(layer.iter().copied());
            let mut words: Vec<(&str, FileId)> = layer
                .iter()
                .filter_map(|record| Some((record.tag()?, record.unit.file)))
                .collect();
            let mut units: Vec<&Unit> = layer.iter().map(|record| record.unit).collect();
            holders.units.extend(
                units
                    .iter()
                    .filter(|unit| holders.seen_units.insert(unit_key(unit))),
            );
            layer.clear();
            while !words.is_empty() || !units.is_empty() {
                units.extend(
                    words
                        .drain(..)
                        .flat_map(|(word, file)| holders.search(program, word, file, true)),
                );
                for var in units.drain(..).flat_map(VarRef::all) {
                    let is_of_interest = var.var().storage == Storage::Typedef
                        || matches!(var.var().place, Place::File | Place::Member(_));
                    let names_holder = match var.var().ty {
                        Type::Tag(name) | Type::Typedef(name) => holders
                            .seen_words
                            .iter()
                            .any(|(word, _)| *word == var.unit.token_text(name)),
                        ty => matches!(ty, Type::Record(_)),
                    };
                    if !is_of_interest
                        || !names_holder
                        || var.var().is_function
                        || !holders.holds(&program.type_of_var(var))
                    {
                        continue;
                    }
                    match (var.var().storage, var.var().stars, var.record()) {
                        (Storage::Typedef, ..) => words.push((var.name(), var.unit.file)),
                        (_, 0, Some(outer)) => {
                            let new: Vec<_> = outer
                                .and_outer()
                                .filter(|outer| {
                                    !holders.records.contains(outer) && !layer.contains(outer)
                                })
                                .collect();
                            layer.extend(new);
                        }
                        (_, 1.., _) => {
                            drop(holders.search(program, var.name(), var.unit.file, false))
                        }
                        _ => {}
                    }
                }
            }
        }
        holders
    }

    pub fn creations(&self) -> Vec<Creation<'p>> {
        let program = self.program;
        let holders = self.holders();
        let mut found = Vec::new();
        for &unit in &holders.units {
            for var in
                VarRef::all(unit).filter(|var| var.var().stars == 0 && !var.var().is_function)
            {
                let origin = match (var.var().place, var.var().storage) {
                    (Place::File, Storage::Plain) | (_, Storage::Static) => Origin::Static(var),
                    (Place::Block, Storage::Plain) if !unit.is_macro() => Origin::Stack(var),
                    _ => continue,
                };
                if holders.holds(&program.type_of_var(var)) && !self.is_pointer_typedef(var) {
                    found.push(Creation {
                        origin,
                        object: program.object_named(unit, var.name()),
                    });
                }
            }
            let created = unit
                .nodes()
                .filter_map(|call| Some((call, self.created_by(call, &holders)?)));
            found.extend(created.map(|(call, object)| Creation {
                origin: Origin::Call(call),
                object,
            }));
        }
        found
    }

    fn is_pointer_typedef(&self, var: VarRef<'p>) -> bool {
        let by_typeof = matches!(var.var().ty, Type::Of(_) | Type::Inferred);
        by_typeof
            || var.type_name().is_some_and(|name| {
                self.program
                    .typedefs(name, var.unit.file)
                    .iter()
                    .any(|typedef| typedef.var().stars > 0)
            })
    }

    fn created_by(&self, call: Node<'p>, holders: &Holders<'p>) -> Option<Object> {
        let (program, name) = (self.program, call.called()?);
        if name == "memset" {
            let (cleared, size) = (call.argument(0)?, call.argument(2)?);
            let is_whole = self.is_size_of_holder(size, holders);
            return is_whole.then(|| program.pointee(cleared)).flatten();
        }
        if !is_allocator(name) {
            return None;
        }

        if let Some((ty, depth)) = self.receiver_of(call) {
            let is_sized_for_one = || {
                call.subtree()
                    .any(|size| self.is_size_of_holder(size, holders))
            };
            let is_holder = depth <= 1
                && (holders.holds(&ty)
                    || (matches!(ty, Ty::Scalar(Type::Void)) && is_sized_for_one()));
            if is_holder && self.gives_raw_memory(call, 3) {
                return program.result_of(call);
            }
        }
        // `allocate(size, &pointer)`
        let pointer = call
            .arguments()
            .filter_map(|argument| argument.without_casts().unary("&"))
            .find(|&pointer| {
                holders.holds(&program.type_of(pointer)) && self.pointer_depth(pointer) == 1
            })?;
        let takes_typed = |unit: &&Unit| {
            unit.parameters()
                .iter()
                .any(|&id| unit.var(id).stars == 2 && unit.var(id).ty != Type::Void)
        };
        (!program.callees(call).iter().any(takes_typed))
            .then(|| program.pointee(pointer))
            .flatten()
    }

    /// A function that returns a struct is a constructor, with the allocation inside it. A macro
    /// may only put a cast around an allocator.
    fn gives_raw_memory(&self, call: Node<'p>, depth: u8) -> bool {
        let mut macros = call.called().map_or_else(Default::default, |name| {
            self.program.macros(name, call.unit.file)
        });
        macros.retain(|unit| !unit.parameters().is_empty());
        if macros.is_empty() || depth == 0 {
            return self.program.type_of(call).records().is_empty();
        }
        let inner = macros
            .iter()
            .flat_map(|unit| unit.nodes())
            .chain(call.arguments());
        inner
            .filter(|node| node.called().is_some_and(is_allocator))
            .all(|node| self.gives_raw_memory(node, depth - 1))
    }

    fn is_size_of_holder(&self, size: Node<'p>, holders: &Holders<'p>) -> bool {
        let Expr::Unevaluated(operand) = *size.kind() else {
            return false;
        };
        holders.holds(&self.program.type_of(size.at(operand)))
            && self.pointer_depth(size.at(operand)) == 0
    }

    /// The type and pointer depth of what takes a call's result.
    fn receiver_of(&self, call: Node<'p>) -> Option<(Ty<'p>, i32)> {
        let of_var = |id| {
            (
                self.program.type_of_var(VarRef {
                    unit: call.unit,
                    id,
                }),
                call.unit.var(id).stars.into(),
            )
        };
        let Some(holder) = call.with_casts().parent() else {
            let CallableKind::Function(function) = call.unit.callable.as_ref()?.kind else {
                return None;
            };
            return matches!(call.stmt()?, Stmt::Return(_)).then(|| of_var(function));
        };
        match holder.assignment() {
            Some((to, _)) => Some((self.program.type_of(to), self.pointer_depth(to))),
            None => holder.store().map(|(id, _)| of_var(id)),
        }
    }

    /// How many times an lvalue can be dereferenced before it is a struct.
    fn pointer_depth(&self, place: Node<'p>) -> i32 {
        let place = place.without_parens();
        match *place.kind() {
            Expr::Index { base, .. } | Expr::Unary([b'*', 0, 0], base) => {
                self.pointer_depth(place.at(base)) - 1
            }
            Expr::TypeName(_) => place.text().matches('*').count() as i32,
            _ => match self.program.resolver().target(place, &[]) {
                Target::Declared(vars) => {
                    i32::from(vars[0].var().stars) + i32::from(vars[0].var().is_array)
                }
                _ => 1,
            },
        }
    }
}
