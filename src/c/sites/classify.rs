//! Says what kind of use a mention makes of a counter.

use super::context::{is_tested, is_unused};
use super::matched::Wrapper;
use super::matching::Candidate;
use super::patterns::Patterns;
use super::uses::{Use, UseKind};
use super::wrappers::Unwrapped;
use crate::c::declarations::{Declarations, Declared};
use crate::c::index::Namespace;
use crate::c::parse::{Expr, Node, Place, Type};
use crate::c::program::Program;
use crate::c::resolve::{Ty, VarRef};
use crate::c::vocabulary::{AtomicCall, Family, takes_only_address, without_ordering};

/// The `refcount_t` inside a `struct kref`.
pub const KREF_MEMBER: &str = "refcount";

/// What a counter's name leads up to: its element, its address.
#[derive(Clone, Copy)]
pub struct Operand<'p> {
    pub node: Node<'p>,
    pub is_address: bool,
}

impl<'p> Operand<'p> {
    pub fn around(mut node: Node<'p>, mut is_address: bool) -> Self {
        while let Some(parent) = node.parent() {
            match *parent.kind() {
                Expr::Paren(_) => {}
                Expr::Index { base, .. } if base == node.id => is_address = false,
                Expr::Unary([b'&', 0, 0], _) => is_address = true,
                Expr::Unary([b'*', 0, 0], _) => is_address = false,
                _ => break,
            }
            node = parent;
        }
        Self { node, is_address }
    }

    /// For a `struct kref`, the `refcount_t` in it stands for the whole.
    fn inside(self, declared: &Declared) -> Self {
        let is_count = |it: &Node| it.member().is_some_and(|(_, name)| name == KREF_MEMBER);
        match self.node.parent().filter(is_count) {
            Some(count) if declared.is_kref() => Self::around(count, false),
            _ => self,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Classifier<'p> {
    pub program: &'p Program<'p>,
    pub patterns: &'p Patterns<'p>,
    pub declarations: &'p Declarations<'p>,
}

impl<'p> Classifier<'p> {
    /// `None` for a use that a conversion leaves as it is.
    pub fn classify(
        self,
        place: Node<'p>,
        is_address: bool,
        declared: &Declared,
    ) -> Option<Use<'p>> {
        let family = declared.family;
        if let Expr::Designated { value, .. } = *place.kind() {
            return Some(self.initializer(place.at(value), family));
        }
        let operand = Operand::around(place, is_address).inside(declared);
        let escapes =
            |shown, how: &str| Some(Use::new(place, shown, UseKind::Escapes(how.to_owned())));
        let Some(parent) = operand.node.parent() else {
            return escapes(
                operand.node,
                if operand.is_address {
                    "its address is handed on"
                } else {
                    "it is used as a value"
                },
            );
        };
        if place
            .ancestors()
            .any(|node| matches!(node.kind(), Expr::Unevaluated(_)))
            && parent.callee().is_none()
        {
            let is_sizeof = place
                .ancestors()
                .any(|node| node.text().starts_with("sizeof"));
            return if is_sizeof {
                None
            } else {
                escapes(parent, "its type is taken with typeof")
            };
        }
        if let Some((call, index)) = operand.node.passed_to() {
            return self.argument(place, operand, call, index, family);
        }
        match (parent.member(), parent.assignment()) {
            (Some((_, inner)), _) => {
                escapes(parent, &format!("its inner `.{inner}` is used directly"))
            }
            (_, Some((to, value)))
                if to == operand.node && value.without_casts().called().is_some() =>
            {
                Some(Use {
                    place,
                    ..self.initializer(value, family)
                })
            }
            _ if operand.is_address && is_only_a_key(parent) => None,
            _ if operand.is_address => escapes(parent, "its address is kept or handed on"),
            _ => escapes(parent, "it is copied or used as a value"),
        }
    }

    pub fn argument(
        self,
        place: Node<'p>,
        operand: Operand<'p>,
        call: Node<'p>,
        index: usize,
        family: Family,
    ) -> Option<Use<'p>> {
        let name = call.called().unwrap_or("a function pointer");
        if index == 0 && takes_only_address(name) || name == "ARRAY_SIZE" {
            return None;
        }
        let candidate = Candidate {
            program: self.program,
            call,
            counter: Some(operand.node),
            family,
        };
        let is_api = AtomicCall::parse(name).is_some();
        let matched = self
            .patterns
            .find(candidate, None)
            .filter(|matched| match matched.wrapper {
                Some(wrapper) => operand.is_address == (wrapper == Wrapper::OfPointer),
                None => operand.is_address || !is_api,
            });
        let is_operand = |callee: &Unwrapped| {
            let mut arguments = callee.arguments.iter();
            arguments.any(|it| it.node == operand.node && it.takes_address != operand.is_address)
        };
        let kind = match matched {
            Some(matched) => UseKind::Mapped(Box::new(matched)),
            None if let Some(callee) =
                self.patterns.unwrap(self.program, call).filter(is_operand) =>
            {
                UseKind::Unmapped(self.why_unmapped(call, callee.name))
            }
            None if operand.is_address => {
                UseKind::Escapes(format!("its address is passed to {name}()"))
            }
            None => UseKind::Escapes(format!("it is passed to {name}()")),
        };
        Some(Use::new(place, call, kind))
    }

    fn why_unmapped(self, call: Node<'p>, name: &str) -> String {
        let stem = without_ordering(name).map_or(name, |(stem, _)| stem);
        let must_check = stem.ends_with("_not_zero") || stem.contains("_and_");
        if self.patterns.old_calls(stem).is_empty() || stem == "atomic_read" {
            format!("{name}() has no refcount_t counterpart")
        } else if stem.ends_with("_unless") || stem.ends_with("cmpxchg") {
            format!("{name}() maps only with certain values, and with its result tested")
        } else if must_check || is_unused(self.program, call) {
            format!(
                "the result of {name}() is dropped, and its refcount_t counterpart is __must_check"
            )
        } else {
            format!(
                "the value that {name}() returns is used, and refcount_t gives only whether a put was the last"
            )
        }
    }

    /// The value that a counter's initializer gives it.
    pub fn initializer(self, value: Node<'p>, family: Family) -> Use<'p> {
        let mut call = value.without_casts();
        // `{ .refcount = REFCOUNT_INIT(1) }`, for a `struct kref`.
        if let (Family::Refcount, Expr::List(items)) = (family, call.kind())
            && let [only] = items[..]
        {
            call = match *call.at(only).kind() {
                Expr::Designated { value, .. } => call.at(value),
                _ => call.at(only),
            };
        }
        let candidate = Candidate {
            program: self.program,
            call,
            counter: None,
            family,
        };
        let kind = match self.patterns.find(candidate, None) {
            Some(matched) => UseKind::Mapped(Box::new(matched)),
            None => UseKind::Escapes("it is initialized without ATOMIC_INIT()".to_owned()),
        };
        Use::new(value, call, kind)
    }

    /// Whether a mention whose struct is unknown is used the way this counter could be.
    pub fn could_be(self, place: Node<'p>, declared: &Declared) -> bool {
        let whole = Operand::around(place, false);
        let operand = whole.inside(declared);
        let works_on_it = |name: &str| {
            self.patterns.family_of_call(name) == Some(declared.family)
                && name.to_ascii_lowercase().starts_with("kref_")
                    == (declared.is_kref() && operand.node == whole.node)
        };
        if let Expr::Designated { value, .. } = *place.kind() {
            return place
                .at(value)
                .without_casts()
                .called()
                .is_some_and(works_on_it);
        }
        let Some((call, index)) = operand.node.passed_to() else {
            let inner = operand
                .node
                .parent()
                .and_then(Node::member)
                .map(|(_, inner)| inner);
            return inner.map_or(operand.is_address, |inner| inner == "counter");
        };
        let Some(name) = call.called() else {
            return operand.is_address;
        };
        if let Some(callee) = self.patterns.unwrap(self.program, call) {
            return works_on_it(callee.name);
        }
        let macros = self.program.macros(name, call.unit.file);
        if !macros.is_empty() || !operand.is_address {
            return macros
                .iter()
                .any(|unit| unit.source.text[unit.range.clone()].contains("atomic"));
        }
        !takes_only_address(name)
            && (declared.is_kref() || !name.starts_with("kref_"))
            && !self.takes_other_type(name, call, index)
    }

    /// Whether a function is known to take a pointer to something that is no counter.
    fn takes_other_type(self, name: &str, call: Node<'p>, index: usize) -> bool {
        let is_defined = self
            .program
            .index
            .definitions(Namespace::Function, name)
            .next()
            .is_some();
        let bodies = if is_defined {
            self.program.callees(call)
        } else {
            Default::default()
        };
        bodies.iter().any(|&unit| {
            unit.parameters().get(index).is_some_and(|&id| {
                let parameter = VarRef { unit, id };
                let is_void = matches!(self.program.type_of_var(parameter), Ty::Scalar(Type::Void));
                !is_void && self.program.family_of(parameter).is_none()
            })
        })
    }
}

/// Whether `store` puts an address in a local `void *` that serves only to wait on or wake.
fn is_only_a_key(store: Node) -> bool {
    let is_harmless = |mention: Node| match mention.passed_to() {
        Some((call, index)) => index == 0 && call.called().is_some_and(takes_only_address),
        None => {
            let assigned = mention.parent().and_then(Node::assignment);
            is_tested(mention) || assigned.is_some_and(|(to, _)| to == mention)
        }
    };
    store.store().is_some_and(|(var, _)| {
        let (unit, declared) = (store.unit, store.unit.var(var));
        declared.ty == Type::Void
            && declared.place == Place::Block
            && !unit.has_hidden_arms
            && unit.mentions(var).all(is_harmless)
    })
}
