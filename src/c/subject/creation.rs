//! Every place that brings an object with the counter into being.

use super::{Subject, unit_key};
use crate::c::flow::Object;
use crate::c::index::FileId;
use crate::c::index::bytes::{is_word_byte, touches_comment};
use crate::c::parse::{CallableKind, Expr, Node, Place, Stmt, Storage, Type, Unit};
use crate::c::program::Program;
use crate::c::resolve::{RecordRef, Target, Ty, VarRef};
use crate::c::vocabulary::is_allocator;
use rustc_hash::FxHashSet;
use std::cell::Cell;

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
    type_names: Vec<TypeName<'p>>,
    /// An audit reports only a creation that is followed by a use, so it looks only where those are.
    only_in: Option<Vec<FileId>>,
}

impl<'p> Holders<'p> {
    fn holds(&self, ty: &Ty<'p>) -> bool {
        ty.records()
            .iter()
            .any(|record| self.records.contains(record))
    }

    fn is_type_of(&self, program: &'p Program<'p>, var: VarRef<'p>) -> bool {
        let declared = var.var();
        let is_likely = match declared.ty {
            Type::Tag(name) | Type::Typedef(name) => self
                .type_names
                .iter()
                .any(|known| known.word == var.unit.token_text(name)),
            ty => matches!(ty, Type::Record(_)),
        };
        is_likely
            && matches!(declared.place, Place::File | Place::Member(_))
            && !declared.is_function
            && self.holds(&program.type_of_var(var))
    }

    fn add(&mut self, unit: &'p Unit) {
        self.units
            .extend(self.seen_units.insert(unit_key(unit)).then_some(unit));
    }

    /// Adds the items that name a type and look as if they declare or allocate something.
    /// Returns the declarations among them.
    fn search_type(&mut self, program: &'p Program<'p>, name: TypeName<'p>) -> Vec<&'p Unit> {
        if self
            .type_names
            .iter()
            .any(|known| (known.word, known.file) == (name.word, name.file))
        {
            return Vec::new();
        }
        self.type_names.push(name);
        let mut declarations = Vec::new();
        for file in program
            .readers(name.file)
            .filter(|file| {
                self.only_in
                    .as_ref()
                    .is_none_or(|files| files.binary_search(file).is_ok())
            })
            .collect::<Vec<_>>()
        {
            let (indexed, last) = (program.index.file(file), Cell::new(None));
            let matters = |text: &[u8], offset: usize| {
                if touches_comment(text, offset..offset + name.word.len()) {
                    return true;
                }
                let is_tagged = || {
                    [&b"struct"[..], b"union"]
                        .iter()
                        .any(|keyword| text[..offset].trim_ascii_end().ends_with(keyword))
                };
                let Some((index, span)) = indexed
                    .item_at(offset)
                    .filter(|_| !name.is_tag || is_tagged())
                else {
                    return false;
                };
                let item = &text[span.range()];
                let is_by_value = text[offset + name.word.len()..]
                    .trim_ascii_start()
                    .first()
                    .is_some_and(|&next| is_word_byte(next));
                is_by_value
                    || (last.replace(Some(index)) != Some(index)
                        && (is_declaration(item) || allocates(item)))
            };
            for (file, offset) in program.occurrences_where(name.word, [file], matters) {
                if let Some(unit) = program.unit_at(file, offset) {
                    self.add(unit);
                    declarations.extend(unit.callable.is_none().then_some(unit));
                }
            }
        }
        declarations.dedup_by_key(|unit| unit_key(unit));
        declarations
    }

    /// Adds the items that allocate into a pointer, and so need not name its type.
    fn search_pointer(
        &mut self,
        program: &'p Program<'p>,
        pointer: VarRef<'p>,
        own_files: &[FileId],
    ) {
        const WIDELY_READ: usize = 300;
        let (word, home) = (pointer.name(), pointer.unit.file);
        let mut files: Vec<FileId> = program.readers(home).collect();
        if files.len() > WIDELY_READ {
            files.retain(|file| own_files.binary_search(file).is_ok());
        }
        let is_allocated_into = |text: &[u8], offset: usize| {
            let rest = &text[offset + word.len()..];
            let statement = rest[..rest.len().min(200)]
                .split(|&byte| byte == b';')
                .next()
                .unwrap_or(rest);
            let is_stored_to = matches!(statement.trim_ascii_start(), [b'=' | b'[' | b'/', ..]);
            is_stored_to && (allocates(statement) || statement.contains(&b'/'))
        };
        let places = program.occurrences_where(word, files, is_allocated_into);
        places
            .into_iter()
            .filter_map(|(file, offset)| program.unit_at(file, offset))
            .for_each(|unit| self.add(unit));
    }
}

#[derive(Clone, Copy)]
struct TypeName<'p> {
    word: &'p str,
    /// Where it is defined.
    file: FileId,
    is_tag: bool,
}

/// Neither a function, a prototype nor a macro.
fn is_declaration(item: &[u8]) -> bool {
    item.ends_with(b";") && !item.ends_with(b");") && !item.starts_with(b"#")
}

fn allocates(code: &[u8]) -> bool {
    let has = |part: &str| memchr::memmem::find(code, part.as_bytes()).is_some();
    !code.ends_with(b");")
        && ["alloc", "memset", "get_zeroed_page", "get_free_page"]
            .into_iter()
            .any(has)
}

impl<'p> Subject<'p> {
    fn holders(&self) -> Holders<'p> {
        let (program, own_files) = (self.program, self.files());
        let mut holders = Holders {
            only_in: self.is_audited().then(|| own_files.clone()),
            ..Holders::default()
        };
        let own = self.declared.vars.iter().filter_map(|var| var.record());
        let mut layer: Vec<RecordRef> = own.flat_map(RecordRef::and_outer).collect();
        for _ in 0..=DEEPEST_EMBEDDING {
            holders.records.extend(layer.iter().copied());
            let tag = |record: &RecordRef<'p>| {
                Some(TypeName {
                    word: record.tag()?,
                    file: record.unit.file,
                    is_tag: true,
                })
            };
            let mut names: Vec<TypeName> = layer.iter().filter_map(tag).collect();
            let mut units: Vec<&Unit> = layer.drain(..).map(|record| record.unit).collect();
            units.iter().for_each(|unit| holders.add(unit));
            while !names.is_empty() || !units.is_empty() {
                units.extend(
                    names
                        .drain(..)
                        .flat_map(|name| holders.search_type(program, name)),
                );
                for var in units.drain(..).flat_map(VarRef::all) {
                    match (var.var().storage, var.var().stars, var.record()) {
                        _ if !holders.is_type_of(program, var) => {}
                        (Storage::Typedef, ..) => names.push(TypeName {
                            word: var.name(),
                            file: var.unit.file,
                            is_tag: false,
                        }),
                        (_, 0, Some(outer)) => {
                            let new: Vec<_> = outer
                                .and_outer()
                                .filter(|outer| {
                                    !holders.records.contains(outer) && !layer.contains(outer)
                                })
                                .collect();
                            layer.extend(new);
                        }
                        (_, 1.., _) => holders.search_pointer(program, var, &own_files),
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
            Expr::TypeName(_) => place.one_line().matches('*').count() as i32,
            _ => match self.program.resolver().target(place, &[]) {
                Target::Declared(vars) => {
                    i32::from(vars[0].var().stars) + i32::from(vars[0].var().is_array)
                }
                _ => 1,
            },
        }
    }
}
