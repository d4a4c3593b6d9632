//! Tells whether two expressions point into the same allocation, within a function and across calls.
//!
//! An object is named by its access path. A pointer, the address of one of its members and the
//! result of `container_of` on it all name the same one.

use crate::c::parse::{Expr, Node, Place, Stmt, Unit};
use crate::c::program::Program;
use crate::c::resolve::is_container_of;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Members followed from a variable, joined by dots. Meaningful in one unit.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Object(String);

/// Paths that a function assigns to one another anywhere, each mapped towards the one that stands for all.
#[derive(Default)]
pub struct Aliases(FxHashMap<String, String>);

impl Object {
    pub fn root(&self) -> &str {
        self.0.split('.').next().unwrap_or_default()
    }

    /// What is left of this path after `prefix`.
    fn after(&self, prefix: &Self) -> Option<&str> {
        self.0
            .strip_prefix(&prefix.0)
            .filter(|rest| rest.is_empty() || rest.starts_with('.'))
    }
}

impl Aliases {
    fn new<'p>(program: &'p Program<'p>, unit: &'p Unit) -> Self {
        let mut aliases = Self::default();
        for node in unit.nodes() {
            let paths = Paths {
                program,
                aliases: &aliases,
            };
            let (to, value) = match (node.assignment(), node.store()) {
                (Some((to, value)), _) => (paths.stored(to), value),
                (_, Some((var, value))) if unit.var(var).stars > 0 || unit.is_macro() => {
                    (Some(aliases.named(unit.var_name(var))), value)
                }
                _ => continue,
            };
            if let Some((to, value)) = to.zip(
                paths
                    .pointee(value)
                    .filter(|value| !value.root().starts_with('(')),
            ) {
                aliases.join(unit, to, value);
            }
        }
        aliases
    }

    fn join(&mut self, unit: &Unit, a: Object, b: Object) {
        // `p = p->next` moves on to another object.
        if a.after(&b).is_some() || b.after(&a).is_some() {
            return;
        }
        // A path from a parameter stands for the rest, so that callers can be asked about it.
        let rank = |object: &Object| {
            (
                parameter_index(unit, object).is_none(),
                object.0.matches('.').count(),
            )
        };
        let (kept, merged) = if rank(&a) < rank(&b) { (a, b) } else { (b, a) };
        self.0.insert(merged.0, kept.0);
    }

    fn named(&self, path: &str) -> Object {
        const LONGEST_CHAIN: usize = 16;
        let chain = std::iter::successors(Some(path), |path| self.0.get(*path).map(String::as_str));
        Object(chain.take(LONGEST_CHAIN).last().unwrap_or(path).to_owned())
    }

    fn extended(&self, object: Object, rest: &str) -> Object {
        rest.split('.')
            .filter(|step| !step.is_empty())
            .fold(object, |object, step| {
                self.named(&format!("{}.{step}", object.0))
            })
    }
}

fn parameter_index(unit: &Unit, object: &Object) -> Option<usize> {
    unit.parameters()
        .iter()
        .position(|&parameter| unit.var_name(parameter) == object.root())
}

struct Paths<'a, 'p> {
    program: &'p Program<'p>,
    aliases: &'a Aliases,
}

impl<'p> Paths<'_, 'p> {
    /// The object that a pointer expression points into.
    fn pointee(&self, pointer: Node<'p>) -> Option<Object> {
        let pointer = pointer.without_casts();
        match *pointer.kind() {
            _ if pointer.literal_truth().is_some() => None,
            Expr::Unary([b'&', 0, 0], place) => self.owner(pointer.at(place)),
            Expr::Assign([b'=', 0, 0], to, _) => self.stored(pointer.at(to)),
            Expr::Binary([b'+', 0, 0], base, _) => self.pointee(pointer.at(base)),
            Expr::Call { .. } if self.converts_pointer(pointer, 2) => {
                self.pointee(pointer.argument(0)?)
            }
            Expr::Call { .. } => Some(Object(format!(
                "({})",
                pointer
                    .one_line()
                    .replace(|c: char| c == '.' || c.is_whitespace(), "")
            ))),
            _ => self.stored(pointer),
        }
    }

    /// The object that the pointer kept in an lvalue points to.
    fn stored(&self, place: Node<'p>) -> Option<Object> {
        let place = place.without_parens();
        match *place.kind() {
            Expr::Name(_) => Some(self.aliases.named(place.text())),
            Expr::Member { .. } => {
                Some(self.aliases.extended(self.owner(place)?, place.member()?.1))
            }
            Expr::Index { base, .. } | Expr::Unary([b'*', 0, 0], base) => {
                Some(self.aliases.extended(self.pointee(place.at(base))?, "*"))
            }
            _ => None,
        }
    }

    /// The object that an lvalue is part of.
    fn owner(&self, place: Node<'p>) -> Option<Object> {
        let place = place.without_parens();
        match *place.kind() {
            Expr::Member { base, .. } if !place.is_arrow() => self.owner(place.at(base)),
            Expr::Index { base, .. } if self.is_array(place.at(base)) => self.owner(place.at(base)),
            Expr::Member { base, .. }
            | Expr::Index { base, .. }
            | Expr::Unary([b'*', 0, 0], base) => self.pointee(place.at(base)),
            Expr::Name(_) => Some(self.aliases.named(place.text())),
            // A macro that stands for a member of its argument.
            Expr::Call { .. } => self.pointee(place.argument(0)?),
            _ => None,
        }
    }

    fn is_array(&self, node: Node<'p>) -> bool {
        let target = node
            .member()
            .map(|_| self.program.resolver().target(node, &[]));
        matches!(target, Some(crate::c::resolve::Target::Declared(vars)) if vars.iter().any(|var| var.var().is_array))
    }

    /// Whether a call gives back its first argument under another type, as `to_device(p)` does.
    fn converts_pointer(&self, call: Node<'p>, depth: u8) -> bool {
        let Some(name) = call.called() else {
            return false;
        };
        if matches!(name, "READ_ONCE" | "no_free_ptr") || name.starts_with("rcu_dereference") {
            return true;
        }
        if call.arguments().len() != 1 || depth == 0 {
            return call.arguments().len() == 3
                && is_container_of(name)
                && !name.contains("first")
                && !name.contains("last");
        }
        self.program.callees(call).iter().any(|&unit| {
            let mut returned = unit.stmts.iter().filter_map(|stmt| {
                if let Stmt::Return(value) = stmt.kind {
                    value
                } else {
                    None
                }
            });
            let value = unit
                .macro_value()
                .or_else(|| returned.next_back().map(|value| unit.node(value)));
            value.is_some_and(|value| self.is_converted_parameter(value, depth))
        })
    }

    fn is_converted_parameter(&self, value: Node<'p>, depth: u8) -> bool {
        let value = value.without_casts();
        if let Some(var) = value.var() {
            return matches!(
                value.unit.var(var).place,
                Place::Parameter | Place::MacroParameter
            );
        }
        let inner = match (value.unary("&").map(Node::without_parens), value.kind()) {
            (Some(member), _) => std::iter::successors(Some(member), |node| {
                node.member()
                    .filter(|_| !node.is_arrow())
                    .map(|(base, _)| base)
            })
            .last()
            .and_then(Node::member)
            .map(|(base, _)| base),
            (
                _,
                Expr::Conditional {
                    then: Some(then), ..
                },
            ) => Some(value.at(*then)),
            _ => value
                .argument(0)
                .filter(|_| self.converts_pointer(value, depth - 1)),
        };
        inner.is_some_and(|inner| self.is_converted_parameter(inner, depth))
    }
}

impl<'p> Program<'p> {
    fn paths(&'p self, unit: &'p Unit) -> Paths<'p, 'p> {
        Paths {
            program: self,
            aliases: unit.cached(|| Aliases::new(self, unit)),
        }
    }

    pub fn pointee(&'p self, pointer: Node<'p>) -> Option<Object> {
        self.paths(pointer.unit).pointee(pointer)
    }

    pub fn owner(&'p self, place: Node<'p>) -> Option<Object> {
        self.paths(place.unit).owner(place)
    }

    pub fn object_named(&'p self, unit: &'p Unit, variable: &str) -> Object {
        self.paths(unit).aliases.named(variable)
    }

    /// The object that the result of a call is kept as.
    pub fn result_of(&'p self, call: Node<'p>) -> Option<Object> {
        let holder = call.with_casts().parent();
        match (
            holder.and_then(Node::assignment),
            holder.and_then(Node::store),
        ) {
            (Some((to, _)), _) => self.pointee(to),
            (_, Some((var, _))) => Some(self.object_named(call.unit, call.unit.var_name(var))),
            _ => self.pointee(call),
        }
    }

    pub fn points_to(&'p self, pointer: Node<'p>, object: &Object) -> bool {
        self.pointee(pointer).as_ref() == Some(object)
    }

    pub fn is_given(&'p self, call: Node<'p>, object: &Object) -> bool {
        call.arguments()
            .any(|argument| self.points_to(argument, object))
    }

    /// The bodies that a call may run, where it hands them a way to `object`; with their name for it.
    pub fn follow_into(
        &'p self,
        call: Node<'p>,
        object: &Object,
    ) -> SmallVec<[(&'p Unit, Object); 2]> {
        let handed = call
            .arguments()
            .enumerate()
            .filter_map(|(index, argument)| Some((index, object.after(&self.pointee(argument)?)?)));
        let Some((index, rest)) = handed.min_by_key(|(_, rest)| rest.len()) else {
            return SmallVec::new();
        };
        let inside = |unit: &'p Unit| {
            let parameter = self.object_named(unit, unit.var_name(*unit.parameters().get(index)?));
            Some((unit, self.paths(unit).aliases.extended(parameter, rest)))
        };
        self.callees(call).into_iter().filter_map(inside).collect()
    }

    /// The name that the caller of `callee` has for one of its objects.
    pub fn follow_out(
        &'p self,
        callee: &'p Unit,
        object: &Object,
        call: Node<'p>,
    ) -> Option<Object> {
        let rest = &object.0[object.root().len()..];
        let root = match parameter_index(callee, object) {
            Some(index) => {
                let argument = call.argument(index)?.without_casts();
                // `*out = object`, with `&variable` given for `out`.
                if let (Some(variable), Some(rest)) = (argument.unary("&"), rest.strip_prefix(".*"))
                {
                    return Some(
                        self.paths(call.unit)
                            .aliases
                            .extended(self.pointee(variable)?, rest),
                    );
                }
                self.pointee(argument)?
            }
            None if callee
                .vars
                .iter()
                .any(|var| callee.token_text(var.name) == object.root()) =>
            {
                return None;
            }
            None => self.object_named(call.unit, object.root()),
        };
        Some(self.paths(call.unit).aliases.extended(root, rest))
    }

    pub fn comes_from_caller(&self, unit: &Unit, object: &Object) -> bool {
        unit.is_macro() || parameter_index(unit, object).is_some()
    }
}
