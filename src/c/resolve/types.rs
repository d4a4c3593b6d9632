//! The type of an expression, and the declaration that it refers to.
//!
//! Macros are not expanded. A macro's body is evaluated with the calls that led to it, so that its
//! parameters and free names mean what they mean at those calls.

use super::lookup::Few;
use super::{RecordRef, VarRef};
use crate::c::index::FileId;
use crate::c::parse::{CallableKind, Expr, Kind, Member, Node, Place, TokenId, Type, Unit, VarId};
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

#[derive(Clone)]
pub enum Target<'p> {
    Declared(Few<VarRef<'p>>),
    /// A member of a type that the tree does not define.
    Foreign,
    Unknown,
}

/// The macro calls that led to the code being evaluated, innermost first.
type Calls<'c, 'p> = &'c [Node<'p>];

/// Steps for one question, so that cycles of typedefs or macros end.
const FUEL: u32 = 1000;

pub struct Resolver<'p> {
    program: &'p Program<'p>,
    fuel: Cell<u32>,
}

/// Calls that give back their first argument, or what it points to.
fn passes_first_argument(name: &str) -> bool {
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
                | "this_cpu_read"
                | "__this_cpu_read"
                | "no_free_ptr"
                | "list_next_entry"
                | "list_prev_entry"
        )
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

fn viewpoint(unit: &Unit, calls: Calls) -> FileId {
    calls.last().map_or(unit.file, |call| call.unit.file)
}

fn macro_argument<'p>(unit: &Unit, var: VarId, calls: Calls<'_, 'p>) -> Option<Node<'p>> {
    calls.first()?.argument(
        unit.parameters()
            .iter()
            .position(|&parameter| parameter == var)?,
    )
}

fn argument_named<'p>(unit: &Unit, name: &str, calls: Calls<'_, 'p>) -> Option<Node<'p>> {
    calls.first()?.argument(
        unit.parameters()
            .iter()
            .position(|&parameter| unit.var_name(parameter) == name)?,
    )
}

/// A word as it reads once macro parameters are replaced and pasted.
fn spelling<'p>(unit: &'p Unit, token: TokenId, calls: Calls<'_, 'p>) -> Cow<'p, str> {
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
    fn spend(&self) -> bool {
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

    fn target_type(&self, target: Target<'p>, from: FileId) -> Ty<'p> {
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
            // A typedef name that is given to a macro.
            Ty::Unknown => {
                self.target_type(Target::Declared(self.program.typedefs(&name, from)), from)
            }
            ty => ty,
        }
    }

    fn macro_values(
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
        if passes_first_argument(name) {
            return argument(0);
        }
        if name == "container_of" {
            return argument(1);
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
                if let Some(id) = unit.lookup(name, token) {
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
            return Ty::Foreign;
        }
        Ty::one_of(macros.iter().map(|unit| match unit.tokens.len() {
            6.. if unit.token_text(3) == "struct" => self.tagged(unit.token_text(4), from),
            _ => Ty::Unknown,
        }))
    }

    /// The declaration that an lvalue or a designator refers to.
    pub fn target(&self, node: Node<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        if !self.spend() {
            return Target::Unknown;
        }
        let from = viewpoint(node.unit, calls);
        match node.kind() {
            Expr::Paren(inner)
            | Expr::Index { base: inner, .. }
            | Expr::Unary([b'&' | b'*', 0, 0], inner) => self.target(node.at(*inner), calls),
            Expr::Member { base, name } => self.member(
                self.type_of(node.at(*base), calls),
                &spelling(node.unit, *name, calls),
                from,
            ),
            Expr::Designated { path, .. } => self.designated(node, path.len(), calls),
            Expr::Name(Some(var)) => self.variable(
                VarRef {
                    unit: node.unit,
                    id: *var,
                },
                calls,
            ),
            Expr::Name(None) => {
                let name = spelling(node.unit, node.data().tokens.start, calls);
                if let Some((var, outer)) = local_at_calls(&name, calls) {
                    return self.variable(var, outer);
                }
                let globals = self.program.globals(&name, from);
                if globals.is_empty() {
                    self.macro_target(&name, node, calls)
                } else {
                    Target::Declared(globals)
                }
            }
            Expr::Call { .. } => match (node.called(), node.argument(0)) {
                (Some(name), Some(first)) if passes_first_argument(name) => {
                    self.target(first, calls)
                }
                (Some(name), _) => self.macro_target(name, node, calls),
                _ => Target::Unknown,
            },
            _ => Target::Unknown,
        }
    }

    fn variable(&self, var: VarRef<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        if var.var().place != Place::MacroParameter {
            return Target::Declared(smallvec![var]);
        }
        macro_argument(var.unit, var.id, calls).map_or(Target::Unknown, |argument| {
            self.target(argument, &calls[1..])
        })
    }

    fn macro_target(&self, name: &str, call: Node<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        let inner = entered(call, calls);
        let targets = self
            .macro_values(name, call, calls)
            .map(|value| self.target(value, &inner));
        targets.reduce(Target::or).unwrap_or(Target::Unknown)
    }

    /// The member that the first `length` names of a designator reach.
    pub fn designated(&self, node: Node<'p>, length: usize, calls: Calls<'_, 'p>) -> Target<'p> {
        let Expr::Designated { path, .. } = node.kind() else {
            return Target::Unknown;
        };
        let names: Vec<_> = path[..length]
            .iter()
            .map(|&name| spelling(node.unit, name, calls))
            .collect();
        self.member(
            self.list_type_around(node, calls),
            &names.join("."),
            viewpoint(node.unit, calls),
        )
    }

    /// The type of the initializer list that holds `item`.
    pub fn list_type_around(&self, item: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let is_separator =
            |node: &Node| matches!(node.kind(), Expr::Binary([b',', ..], ..) | Expr::Junk(_));
        match (
            item.ancestors().find(|node| !is_separator(node)),
            calls.first(),
        ) {
            (Some(list), _) if matches!(list.kind(), Expr::List(_)) => {
                self.initialized_type(list, calls)
            }
            (None, Some(&call)) => self.list_type_around(call, &calls[1..]),
            _ => Ty::Unknown,
        }
    }

    fn initialized_type(&self, value: Node<'p>, calls: Calls<'_, 'p>) -> Ty<'p> {
        let Some(parent) = value.parent().filter(|_| self.spend()) else {
            return calls.first().map_or(Ty::Unknown, |&call| {
                self.initialized_type(call, &calls[1..])
            });
        };
        match parent.kind() {
            Expr::Designated { path, .. } if path.is_empty() => {
                self.list_type_around(parent, calls)
            }
            Expr::Designated { .. } | Expr::Initialize { .. } | Expr::Cast(..) => {
                self.type_of(parent, calls)
            }
            Expr::List(_) if self.initializes_array(parent, calls) => {
                self.initialized_type(parent, calls)
            }
            Expr::List(_) => {
                self.target_type(self.positional(value, calls), viewpoint(value.unit, calls))
            }
            _ => Ty::Unknown,
        }
    }

    fn initializes_array(&self, list: Node<'p>, calls: Calls<'_, 'p>) -> bool {
        match list.parent().map(|parent| (parent, parent.kind())) {
            Some((_, Expr::Initialize { var, .. })) => list.unit.var(*var).is_array,
            Some((parent, Expr::Designated { path, .. })) if !path.is_empty() => {
                matches!(self.target(parent, calls), Target::Declared(vars) if vars.iter().any(|var| var.var().is_array))
            }
            _ => false,
        }
    }

    /// The member that an item of a list initializes by its position.
    pub fn positional(&self, item: Node<'p>, calls: Calls<'_, 'p>) -> Target<'p> {
        let Some((list, Expr::List(items))) = item.parent().map(|list| (list, list.kind())) else {
            return Target::Unknown;
        };
        if self.initializes_array(list, calls) {
            return Target::Unknown;
        }
        let earlier = &items[..items.partition_point(|&id| id < item.id)];
        let designated =
            earlier
                .iter()
                .rev()
                .enumerate()
                .find_map(|(between, &id)| match item.at(id).kind() {
                    Expr::Designated { path, .. } => {
                        Some((between, item.unit.token_text(*path.first()?)))
                    }
                    _ => None,
                });
        let member = |record: &RecordRef<'p>| {
            let members = &record.record().members;
            let is_named = |member: &Member, name| matches!(*member, Member::Named(id) if record.unit.var_name(id) == name);
            let index = match designated {
                Some((between, name)) => {
                    members.iter().position(|member| is_named(member, name))? + between + 1
                }
                None => earlier.len(),
            };
            match *members.get(index)? {
                Member::Named(id) => Some(VarRef {
                    unit: record.unit,
                    id,
                }),
                Member::Anonymous(_) => None,
            }
        };
        let found: Few<_> = self
            .initialized_type(list, calls)
            .records()
            .iter()
            .filter_map(member)
            .collect();
        if found.is_empty() {
            Target::Unknown
        } else {
            Target::Declared(found)
        }
    }

    /// Follows a path such as `a.b[1].c` from a type.
    pub fn member(&self, mut ty: Ty<'p>, path: &str, from: FileId) -> Target<'p> {
        let mut target = None;
        for step in path.split(['.', '>']) {
            if let Some(previous) = target.take() {
                ty = self.target_type(previous, from);
            }
            let name = step.split(['[', '-']).next().unwrap_or(step).trim();
            target = Some(self.own_member(&ty, name, from));
        }
        target.unwrap_or(Target::Unknown)
    }

    fn own_member(&self, ty: &Ty<'p>, name: &str, from: FileId) -> Target<'p> {
        if matches!(ty, Ty::Foreign) {
            return Target::Foreign;
        }
        let mut found = Few::new();
        ty.records()
            .iter()
            .for_each(|&record| self.find_members(record, name, from, &mut found));
        if !found.is_empty() {
            return Target::Declared(found);
        }
        // `#define sk_refcnt common.refcnt`
        let aliases = self
            .program
            .macros(name, from)
            .into_iter()
            .filter_map(Unit::macro_value);
        let paths = aliases.filter(|path| path.text() != name && self.spend());
        paths
            .map(|path| self.member(ty.clone(), &path.one_line(), from))
            .reduce(Target::or)
            .unwrap_or(Target::Unknown)
    }

    fn find_members(
        &self,
        record: RecordRef<'p>,
        name: &str,
        from: FileId,
        found: &mut Few<VarRef<'p>>,
    ) {
        for member in &record.record().members {
            match *member {
                Member::Named(id) if record.unit.var_name(id) == name => found.push(VarRef {
                    unit: record.unit,
                    id,
                }),
                Member::Anonymous(Type::Record(id)) => {
                    self.find_members(RecordRef { id, ..record }, name, from, found)
                }
                Member::Anonymous(ty @ Type::Tag(_)) => {
                    let embedded = self.written_type(record.unit, ty, from, &[]);
                    embedded
                        .records()
                        .iter()
                        .for_each(|&inner| self.find_members(inner, name, from, found));
                }
                _ => {}
            }
        }
    }
}

impl Target<'_> {
    /// The target of something that is one or the other, by `#if` arm.
    fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Declared(mut all), Self::Declared(more)) => {
                all.extend(more);
                Self::Declared(all)
            }
            (declared @ Self::Declared(_), _) | (_, declared) => declared,
        }
    }
}

fn entered<'p>(call: Node<'p>, calls: Calls<'_, 'p>) -> SmallVec<[Node<'p>; 4]> {
    std::iter::once(call).chain(calls.iter().copied()).collect()
}

/// A variable that a macro's free name captures, with the calls that led to its unit.
fn local_at_calls<'c, 'p>(name: &str, calls: Calls<'c, 'p>) -> Option<(VarRef<'p>, Calls<'c, 'p>)> {
    calls.iter().enumerate().find_map(|(index, call)| {
        let var = VarRef {
            unit: call.unit,
            id: call.unit.lookup(name, call.data().tokens.start)?,
        };
        (var.var().place != Place::MacroParameter).then_some((var, &calls[index + 1..]))
    })
}
