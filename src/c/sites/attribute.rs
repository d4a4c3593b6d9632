//! Says which counter a mention is, and what kind of use it makes of it.

use super::matching::Candidate;
use super::{Patterns, Use, UseKind};
use crate::c::declarations::Declarations;
use crate::c::index::Namespace;
use crate::c::parse::{Expr, Node, Unit};
use crate::c::program::Program;
use crate::c::resolve::{Resolver, Target, Ty, VarRef};
use crate::c::vocabulary::{AtomicCall, Family, INITIALIZERS, family_of, takes_only_address};
use smallvec::SmallVec;

/// How many macros deep the callers of a macro are followed.
const DEEPEST: usize = 4;

/// Everything that one mention refers to, over all `#if` arms and all calls of its macro.
#[derive(Default)]
pub struct Referents<'p> {
    pub vars: SmallVec<[VarRef<'p>; 2]>,
    pub has_foreign: bool,
    pub has_unknown: bool,
}

impl<'p> Referents<'p> {
    pub fn of(
        program: &'p Program<'p>,
        unit: &'p Unit,
        resolve: &dyn Fn(Resolver<'p>, &[Node<'p>]) -> Target<'p>,
    ) -> Self {
        let mut found = Self::default();
        found.collect(program, unit, resolve, &mut Vec::new());
        found
    }

    /// For a mention in a macro, at these of its calls.
    pub fn at_calls(
        program: &'p Program<'p>,
        calls: impl Iterator<Item = Node<'p>>,
        resolve: &dyn Fn(Resolver<'p>, &[Node<'p>]) -> Target<'p>,
    ) -> Self {
        let mut found = Self::default();
        calls.for_each(|call| found.collect(program, call.unit, resolve, &mut vec![call]));
        found
    }

    fn collect(
        &mut self,
        program: &'p Program<'p>,
        unit: &'p Unit,
        resolve: &dyn Fn(Resolver<'p>, &[Node<'p>]) -> Target<'p>,
        calls: &mut Vec<Node<'p>>,
    ) {
        match resolve(program.resolver(), calls) {
            Target::Declared(vars) => {
                let new: SmallVec<[_; 2]> = vars
                    .into_iter()
                    .filter(|var| self.vars.iter().all(|known| known.key() != var.key()))
                    .collect();
                self.vars.extend(new);
            }
            Target::Foreign => self.has_foreign = true,
            Target::Unknown if unit.is_macro() && calls.len() < DEEPEST => {
                for call in program.callers(unit) {
                    calls.push(call);
                    self.collect(program, call.unit, resolve, calls);
                    calls.pop();
                }
            }
            Target::Unknown => self.has_unknown = true,
        }
    }

    /// Nothing is known, or the mention is in a macro that nothing calls.
    pub fn is_open(&self) -> bool {
        self.has_unknown || self.is_uncalled()
    }

    pub fn is_uncalled(&self) -> bool {
        self.vars.is_empty() && !self.has_foreign && !self.has_unknown
    }
}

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
}

#[derive(Clone, Copy)]
pub struct Attribution<'p> {
    pub program: &'p Program<'p>,
    pub patterns: &'p Patterns<'p>,
    pub declarations: &'p Declarations<'p>,
}

impl<'p> Attribution<'p> {
    /// The family of counters that a function or macro of the API works on.
    pub fn family_of_call(self, name: &str) -> Option<Family> {
        let is_new = || {
            !self.patterns.new_calls(name).is_empty()
                || name.trim_start_matches('_').starts_with("refcount_")
        };
        match AtomicCall::parse(name) {
            Some(call) => Some(call.family),
            None if INITIALIZERS[1..].contains(&name) => Some(Family::Wide),
            None if !self.patterns.old_calls(name).is_empty() => Some(Family::Atomic),
            None => is_new().then_some(Family::Refcount),
        }
    }

    /// `None` for a use that a conversion leaves as it is.
    pub fn classify(self, place: Node<'p>, is_address: bool, family: Family) -> Option<Use<'p>> {
        if let Expr::Designated { value, .. } = *place.kind() {
            return Some(self.initializer(place.at(value), family));
        }
        let operand = Operand::around(place, is_address);
        let escapes = |shown, how: &str| {
            Some(Use {
                place,
                shown,
                kind: UseKind::Escapes(how.to_owned()),
            })
        };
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
            _ if operand.is_address => escapes(parent, "its address is kept or handed on"),
            _ => escapes(parent, "it is copied or used as a value"),
        }
    }

    fn argument(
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
        let kind = match self
            .patterns
            .find(candidate, None)
            .filter(|_| operand.is_address || !is_api)
        {
            Some(matched) => UseKind::Mapped(Box::new(matched)),
            None if self.family_of_call(name).is_some() && operand.is_address => {
                UseKind::Unmapped(self.why_unmapped(call, name))
            }
            None if operand.is_address => {
                UseKind::Escapes(format!("its address is passed to {name}()"))
            }
            None => UseKind::Escapes(format!("it is passed to {name}()")),
        };
        Some(Use {
            place,
            shown: call,
            kind,
        })
    }

    fn why_unmapped(self, call: Node<'p>, name: &str) -> String {
        let stem = crate::c::vocabulary::without_ordering(name).map_or(name, |(stem, _)| stem);
        let must_check = stem.ends_with("_not_zero") || stem.contains("_and_");
        if self.patterns.old_calls(stem).is_empty() || stem == "atomic_read" {
            format!("{name}() has no refcount_t counterpart")
        } else if stem.ends_with("_unless") || stem.ends_with("cmpxchg") {
            format!("{name}() maps only with certain values, and with its result tested")
        } else if must_check || super::is_unused(self.program, call) {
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
        let call = value.without_casts();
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
        Use {
            place: value,
            shown: call,
            kind,
        }
    }

    /// Whether a mention whose struct is unknown is used the way a counter of `family` could be.
    pub fn could_be(self, place: Node<'p>, family: Family) -> bool {
        if let Expr::Designated { value, .. } = *place.kind() {
            return place
                .at(value)
                .without_casts()
                .called()
                .and_then(|name| self.family_of_call(name))
                == Some(family);
        }
        let operand = Operand::around(place, false);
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
        if let Some(wanted) = self.family_of_call(name) {
            return wanted == family;
        }
        let macros = self.program.macros(name, call.unit.file);
        if !macros.is_empty() || !operand.is_address {
            return macros
                .iter()
                .any(|unit| unit.source.text[unit.range.clone()].contains("atomic"));
        }
        !takes_only_address(name)
            && !name.starts_with("kref_")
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
                let is_void = matches!(
                    self.program.type_of_var(parameter),
                    Ty::Scalar(crate::c::parse::Type::Void)
                );
                !is_void && parameter.type_name().and_then(family_of).is_none()
            })
        })
    }
}
