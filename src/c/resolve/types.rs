//! The type of an expression.
//!
//! Macros are not expanded. A macro's body is evaluated with the calls that led to it, so that its
//! parameters and free names mean what they mean at those calls.

use super::declared::{Few, RecordRef, Target, VarRef};
use crate::c::index::FileId;
use crate::c::parse::{CallableKind, Expr, Kind, Node, Place, Storage, TokenId, Type, Unit, VarId};
use crate::c::program::Program;
use smallvec::{SmallVec, smallvec};
use std::borrow::Cow;
use std::cell::Cell;

#[derive(Clone)]
pub enum Ty<'p> {
    Unknown,
    Scalar(Type),
    /// A named type that the tree does not define.
    Foreign,
    /// More than one where `#if` arms or architectures differ.
    Records(Few<RecordRef<'p>>),
}

/// The macro calls that led to the code being evaluated, innermost first.
pub(super) type Calls<'c, 'p> = &'c [Node<'p>];

/// Steps for one question, so that cycles of typedefs or macros end.
const FUEL: u32 = 1000;

pub struct Resolver<'p> {
    pub(super) program: &'p Program<'p>,
    fuel: Cell<u32>,
}

/// Calls that give back their first argument, or what it points to.
pub(super) fn passes_first_argument(name: &str) -> bool {
    const PREFIXES: [&str; 5] = [
        "rcu_dereference",
        "srcu_dereference",
        "rcu_access_pointer",
        "cmpxchg",
        "xchg",
    ];
    PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || matches!(
            name,
            "READ_ONCE"
                | "smp_load_acquire"
                | "rtnl_dereference"
                | "rcu_replace_pointer"
                | "unrcu_pointer"
                | "data_race"
                | "per_cpu"
                | "per_cpu_ptr"
                | "this_cpu_ptr"
                | "raw_cpu_ptr"
                | "get_cpu_ptr"
                | "get_cpu_var"
                | "__get_cpu_var"
                | "this_cpu_read"
                | "__this_cpu_read"
                | "no_free_ptr"
                | "list_next_entry"
                | "list_prev_entry"
        )
}

/// `kzalloc_obj(*p)` and its kin, which take an object or a type and give a pointer to one.
fn allocates_first_argument(name: &str) -> bool {
    name.split_once('_').is_some_and(|(allocator, shape)| {
        matches!(allocator, "kmalloc" | "kzalloc" | "kvmalloc" | "kvzalloc")
            && matches!(shape, "obj" | "objs" | "flex")
    })
}

/// Macros of the shape `name(pointer, type, member)`.
pub fn is_container_of(name: &str) -> bool {
    name.starts_with("container_of")
        || name.ends_with("_entry")
        || name.ends_with("_entry_safe")
        || name.ends_with("_entry_or_null")
        || name.ends_with("_entry_rcu")
}

impl<'p> Ty<'p> {
    pub fn records(&self) -> &[RecordRef<'p>] {
        if let Self::Records(records) = self {
            records
        } else {
            &[]
        }
    }

    /// The type of something that has one of these, by `#if` arm. A stub's scalar does not count.
    fn one_of(types: impl IntoIterator<Item = Self>) -> Self {
        let mut result = Self::Unknown;
        for ty in types {
            match (&mut result, ty) {
                (Self::Records(known), Self::Records(more)) => {
                    let new: Few<_> = more
                        .into_iter()
                        .filter(|record| !known.contains(record))
                        .collect();
                    known.extend(new);
                }
                (Self::Records(_), _) | (_, Self::Unknown) => {}
                (_, ty) => result = ty,
            }
        }
        result
    }
}

impl<'p> Program<'p> {
    pub fn resolver(&'p self) -> Resolver<'p> {
        Resolver {
            program: self,
            fuel: Cell::new(FUEL),
        }
    }

    pub fn type_of(&'p self, node: Node<'p>) -> Ty<'p> {
        self.resolver().type_of(node, &[])
    }

    pub fn type_of_var(&'p self, var: VarRef<'p>) -> Ty<'p> {
        self.resolver().var_type(var, var.unit.file, &[])
    }
}

pub(super) fn viewpoint(unit: &Unit, calls: Calls) -> FileId {
    calls.last().map_or(unit.file, |call| call.unit.file)
}

pub(super) fn macro_argument<'p>(
    unit: &Unit,
    var: VarId,
    calls: Calls<'_, 'p>,
) -> Option<Node<'p>> {
    calls.first()?.argument(
        unit.parameters()
            .iter()
            .position(|&parameter| parameter == var)?,
    )
}

/// What the innermost call of a macro gives to its parameter of this name.
pub fn argument_named<'p>(unit: &Unit, name: &str, calls: Calls<'_, 'p>) -> Option<Node<'p>> {
    calls.first()?.argument(
        unit.parameters()
            .iter()
            .position(|&parameter| unit.token_is(unit.var(parameter).name, name))?,
    )
}

/// A word as it reads once macro parameters are replaced and pasted.
pub fn spelling<'p>(unit: &'p Unit, token: TokenId, calls: Calls<'_, 'p>) -> Cow<'p, str> {
    let replaced = |word: &'p str| match argument_named(unit, word, calls) {
        Some(argument) if argument.name().is_some() => {
            spelling(argument.unit, argument.data().tokens.start, &calls[1..])
        }
        Some(argument) => argument.text().into(),
        None => word.into(),
    };
    let text = unit.token_text(token);
    match unit.tokens[token as usize].kind {
        Kind::Pasted => text
            .split("##")
            .map(|part| replaced(part.trim()))
            .collect::<String>()
            .into(),
        _ => replaced(text),
    }
}

impl<'p> Resolver<'p> {
    pub(super) fn spend(&self) -> bool {
        self.fuel.set(self.fuel.get().saturating_sub(1));
        self.fuel.get() > 0
    }

    pub fn type_of(&self, node: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        if !self.spend() {
            return Ty::Unknown;
        }
        let of = |id| self.type_of(node.at(id), calls);
        let from = viewpoint(node.unit, calls);
        match *node.kind() {
            Expr::Name(Some(var)) if node.unit.var(var).place == Place::MacroParameter => {
                macro_argument(node.unit, var, calls)
                    .map_or(Ty::Unknown, |argument| self.type_of(argument, &calls[1..]))
            }
            Expr::Name(Some(id)) => self.var_type(
                VarRef {
                    unit: node.unit,
                    id,
                },
                from,
                calls,
            ),
            Expr::Name(None) => self.name_type(node, calls),
            Expr::Member { .. } | Expr::Designated { .. } => {
                self.target_type(self.target(node, calls), from)
            }
            Expr::Unary([b'!' | b'-' | b'~', 0, 0], _) | Expr::Number | Expr::Literal => {
                Ty::Scalar(Type::Int)
            }
            Expr::Unevaluated(_) => Ty::Scalar(Type::Unsigned),
            Expr::Index { base: inner, .. }
            | Expr::Unary(_, inner)
            | Expr::Postfix(inner)
            | Expr::Paren(inner)
            | Expr::Assign(_, inner, _)
            | Expr::Binary([b',', ..], _, inner) => of(inner),
            Expr::Binary([b'+' | b'-', ..], left, right) => Ty::one_of([of(right), of(left)]),
            Expr::Binary(..) => Ty::Scalar(Type::Int),
            Expr::Conditional {
                condition,
                then,
                otherwise,
            } => Ty::one_of([of(then.unwrap_or(condition)), of(otherwise)]),
            Expr::Cast(ty, _) | Expr::TypeName(ty) => self.written_type(node.unit, ty, from, calls),
            Expr::Block(block) => node
                .unit
                .block_value(block)
                .map_or(Ty::Unknown, |value| of(value.id)),
            Expr::Call { callee, .. } => self.call_type(node, node.at(callee), calls),
            Expr::Initialize { var, .. } => self.var_type(
                VarRef {
                    unit: node.unit,
                    id: var,
                },
                from,
                calls,
            ),
            Expr::List(_) | Expr::Junk(_) => Ty::Unknown,
        }
    }

    pub(super) fn target_type(&self, target: Target<'p>, from: FileId) -> Ty<'p> {
        match target {
            Target::Declared(vars) => {
                Ty::one_of(vars.into_iter().map(|var| self.var_type(var, from, &[])))
            }
            _ => Ty::Unknown,
        }
    }

    fn name_type(&self, node: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let (name, from) = (
            spelling(node.unit, node.data().tokens.start, calls),
            viewpoint(node.unit, calls),
        );
        if let Some((var, outer)) = local_at_calls(&name, calls) {
            return match macro_argument(var.unit, var.id, outer) {
                Some(argument) => self.type_of(argument, &outer[1..]),
                None => self.var_type(var, from, outer),
            };
        }
        let globals = self.program.globals(&name, from);
        if !globals.is_empty() {
            return self.target_type(Target::Declared(globals), from);
        }
        match self.macro_type(&name, node, calls) {
            Ty::Unknown if name == "current" => self.tagged("task_struct", from),
            Ty::Unknown if let Some(ty) = self.hidden_variable_type(node, calls) => ty,
            // A typedef name that is given to a macro.
            Ty::Unknown => {
                self.target_type(Target::Declared(self.program.typedefs(&name, from)), from)
            }
            ty => ty,
        }
    }

    pub(super) fn macro_values(
        &self,
        name: &str,
        call: Node<'p>,
        calls: Calls<'_, 'p>,
    ) -> impl Iterator<Item = Node<'p>> + use<'p> {
        let mut macros = self.program.macros(name, viewpoint(call.unit, calls));
        let wanted = if call.callee().is_some() {
            CallableKind::FunctionMacro
        } else {
            CallableKind::ObjectMacro
        };
        // A macro does not expand inside itself.
        let is_open = |unit: &Unit| {
            std::iter::once(&call)
                .chain(calls)
                .any(|open| std::ptr::eq(open.unit, unit))
        };
        macros.retain(|unit| {
            unit.callable
                .as_ref()
                .is_some_and(|callable| callable.kind == wanted)
                && !is_open(unit)
        });
        macros.into_iter().filter_map(Unit::macro_value)
    }

    fn macro_type(&self, name: &str, call: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let inner = entered(call, calls);
        Ty::one_of(
            self.macro_values(name, call, calls)
                .map(|value| self.type_of(value, &inner)),
        )
    }

    fn call_type(&self, call: Node<'p>, callee: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let Some(name) = callee.name().filter(|_| callee.var().is_none()) else {
            // `(name)(operand)` is a cast if the name is a type, and its type is the same either way.
            return self.type_of(callee, calls);
        };
        let argument = |index| {
            call.argument(index)
                .map_or(Ty::Unknown, |argument| self.type_of(argument, calls))
        };
        if passes_first_argument(name) || allocates_first_argument(name) {
            return argument(0);
        }
        if name == "container_of" {
            return argument(1);
        }
        if let Some(all) = call.alternatives() {
            return Ty::one_of(all.map(|it| self.type_of(it, calls)));
        }
        let by_macro = self.macro_type(name, call, calls);
        if matches!(by_macro, Ty::Records(_)) {
            return by_macro;
        }
        match Ty::one_of([by_macro, self.type_of(callee, calls)]) {
            Ty::Unknown if is_container_of(name) && call.arguments().len() == 3 => argument(1),
            ty => ty,
        }
    }

    pub fn var_type(&self, var: VarRef<'p>, from: FileId, calls: Calls<'_, 'p>) -> Ty<'p> {
        let declared = var.var();
        let ty = match (declared.ty, declared.initializer) {
            (Type::Inferred, Some(value)) => self.type_of(var.unit.node(value), calls),
            (ty, _) => self.written_type(var.unit, ty, from, calls),
        };
        match declared.twin {
            Some(id) if self.spend() => {
                Ty::one_of([ty, self.var_type(VarRef { id, ..var }, from, calls)])
            }
            _ => ty,
        }
    }

    pub fn tagged(&self, tag: &str, from: FileId) -> Ty<'p> {
        let records = self.program.records_tagged(tag, from);
        if records.is_empty() {
            Ty::Foreign
        } else {
            Ty::Records(records)
        }
    }

    /// A type as written in `unit`, completed by what the file `from` sees.
    pub fn written_type(
        &self,
        unit: &'p Unit,
        ty: Type,
        from: FileId,
        calls: Calls<'_, 'p>,
    ) -> Ty<'p> {
        let is_open_parameter = |name: TokenId| {
            calls.is_empty()
                && unit.is_macro()
                && (unit.tokens[name as usize].kind == Kind::Pasted
                    || unit.lookup(unit.token_text(name), name).is_some())
        };
        match ty {
            _ if !self.spend() => Ty::Unknown,
            Type::Record(id) => Ty::Records(smallvec![RecordRef { unit, id }]),
            Type::Tag(name) | Type::Typedef(name) if is_open_parameter(name) => Ty::Unknown,
            Type::Tag(tag) => {
                let tag = spelling(unit, tag, calls);
                let local: Few<_> = unit.records_tagged(&tag).collect();
                if local.is_empty() {
                    self.tagged(&tag, from)
                } else {
                    Ty::Records(local)
                }
            }
            Type::Typedef(token) => {
                let name = unit.token_text(token);
                if let Some(argument) = argument_named(unit, name, calls) {
                    return self.type_of(argument, &calls[1..]);
                }
                let is_type = |&id: &VarId| {
                    let var = unit.var(id);
                    var.storage == Storage::Typedef || var.place == Place::MacroParameter
                };
                if let Some(id) = unit.lookup(name, token).filter(is_type) {
                    return self.var_type(VarRef { unit, id }, from, calls);
                }
                self.typedef_type(&spelling(unit, token, calls), from)
            }
            Type::Of(expr) => self.type_of(unit.node(expr), calls),
            Type::Inferred => Ty::Unknown,
            scalar => Ty::Scalar(scalar),
        }
    }

    fn typedef_type(&self, name: &str, from: FileId) -> Ty<'p> {
        let typedefs = self.program.typedefs(name, from);
        if !typedefs.is_empty() {
            return self.target_type(Target::Declared(typedefs), from);
        }
        // `#define obj_t struct obj`
        let macros = self.program.macros(name, from);
        if macros.is_empty() {
            // The parser takes a variable whose name ends in `_t` for a type.
            let globals = self.program.globals(name, from);
            return match globals.is_empty() {
                true => Ty::Foreign,
                false => self.target_type(Target::Declared(globals), from),
            };
        }
        Ty::one_of(macros.iter().map(|unit| match unit.tokens.len() {
            6.. if unit.token_text(3) == "struct" => self.tagged(unit.token_text(4), from),
            _ => Ty::Unknown,
        }))
    }
}

pub(super) fn entered<'p>(call: Node<'p>, calls: Calls<'_, 'p>) -> SmallVec<[Node<'p>; 4]> {
    std::iter::once(call).chain(calls.iter().copied()).collect()
}

/// A variable that a macro's free name captures, with the calls that led to its unit.
pub(super) fn local_at_calls<'c, 'p>(
    name: &str,
    calls: Calls<'c, 'p>,
) -> Option<(VarRef<'p>, Calls<'c, 'p>)> {
    calls.iter().enumerate().find_map(|(index, call)| {
        let var = VarRef {
            unit: call.unit,
            id: call.unit.lookup(name, call.data().tokens.start)?,
        };
        (var.var().place != Place::MacroParameter).then_some((var, &calls[index + 1..]))
    })
}
