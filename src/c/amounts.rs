//! What is known of the value that a site sets, adds or subtracts.

use crate::c::functions::{is_export, is_only_recursive};
use crate::c::parse::{Expr, Node, Place, Type, Unit, VarId};
use crate::c::resolve::Ty;
use crate::c::sites::{Match, Repair};
use crate::c::tracked::TrackedCounter;
use crate::judge::Amount;
use crate::model::Operation;
use std::cell::Cell;

/// How many variables and callers back a value is traced.
const DEEPEST: u8 = 8;
/// A value with more sources than this is judged by its type.
const MOST_SOURCES: usize = 32;

impl<'p> TrackedCounter<'p> {
    pub fn amount(&self, matched: &Match<'p>) -> Amount {
        match (matched.repair, matched.bound("$n")) {
            (Some(Repair::SetTo(value)), _) => Amount::Exactly(value),
            (_, Some(value)) => self.amount_of(value, DEEPEST, &Cell::new(200)),
            _ => Amount::Exactly(1),
        }
    }

    fn amount_of(&self, value: Node<'p>, depth: u8, fuel: &Cell<u32>) -> Amount {
        if let Some(constant) = self.program.constant(value) {
            return Amount::Exactly(constant);
        }
        let value = value.without_casts();
        let of = |id| self.amount_of(value.at(id), depth, fuel);
        let is_negative =
            |amount| matches!(amount, Amount::Exactly(..0) | Amount::SometimesNegative);
        let found = match *value.kind() {
            Expr::Unary([b'-', 0, 0], _) => Amount::SometimesNegative,
            Expr::Unary([b'!', 0, 0], _) | Expr::Binary([b'=' | b'!', b'=', 0], ..) => {
                Amount::NotNegative
            }
            Expr::Conditional {
                condition,
                then,
                otherwise,
            } => of(then.unwrap_or(condition)).or(of(otherwise)),
            Expr::Binary([b'+', 0, 0], left, right) => match (of(left), of(right)) {
                (left, right) if is_negative(left) || is_negative(right) => return Amount::Unknown,
                (bias, _) | (_, bias) if bias.is_bias() => bias,
                (Amount::Unknown, _) | (_, Amount::Unknown) => Amount::Unknown,
                (left, right) if left.is_positive() || right.is_positive() => Amount::Positive,
                (left, right) => left.or(right),
            },
            Expr::Unevaluated(_) => Amount::Positive,
            Expr::Call { .. }
                if self
                    .sites(Operation::Read)
                    .any(|(read, _)| read.shown == value) =>
            {
                Amount::NotNegative
            }
            Expr::Binary([b'-', 0, 0], ..) => return Amount::Unknown,
            Expr::Name(Some(var))
                if depth > 0 && fuel.replace(fuel.get().saturating_sub(1)) > 0 =>
            {
                self.amount_in(value, var, depth - 1, fuel)
            }
            _ => Amount::Unknown,
        };
        match (found, self.program.type_of(value)) {
            (Amount::Unknown, Ty::Scalar(Type::Unsigned | Type::UnsignedLong | Type::Bool)) => {
                Amount::NotNegative
            }
            _ => found,
        }
    }

    /// All that a parameter is given. `None` if the function may be called with something else.
    fn arguments_for(&self, function: &'p Unit, index: usize) -> Option<Vec<Node<'p>>> {
        // The callers of a central header's function are too many to read.
        const MOST_INCLUDERS: usize = 1000;
        let program = self.program;
        if (program.index.includes).has_more_includers(function.file, MOST_INCLUDERS) {
            return None;
        }
        let names = |unit| program.references(unit, |_| true).take(MOST_SOURCES + 1);
        let arguments: Vec<Node> = names(function)
            .filter(|&name| !(program.index.is_kernel && is_export(name)))
            .map(|name| name.call_of()?.argument(index))
            .collect::<Option<_>>()?;
        let callers = |(file, start)| {
            let compiled = (program.unit_at(file, start).into_iter())
                .filter(|it| it.callable.is_some())
                .flat_map(names)
                .filter(|name| !name.is_disabled());
            compiled.map(|it| it.unit.position()).collect()
        };
        let is_called_outside = || {
            !function.is_static()
                && !program.index.is_kernel
                && is_only_recursive(function.position(), callers)
        };
        let is_called = |it: &Node| !std::ptr::eq(it.unit, function) && !it.is_disabled();
        (arguments.iter().any(is_called)
            && !is_called_outside()
            && !program.may_be_pasted(function))
        .then_some(arguments)
    }

    fn amount_in(&self, name: Node<'p>, var: VarId, depth: u8, fuel: &Cell<u32>) -> Amount {
        let unit = name.unit;
        let mut sources: Vec<Node> = unit.values_of(var).take(MOST_SOURCES + 1).collect();
        if let Some(index) = unit
            .parameters()
            .iter()
            .position(|&parameter| parameter == var)
        {
            match self.arguments_for(unit, index) {
                Some(arguments) => sources.extend(arguments),
                None => return Amount::Unknown,
            }
        } else if unit.var(var).place != Place::Block {
            return Amount::Unknown;
        }
        let writes = self.patterns.writes(self.program);
        let mut only_grows = None;
        for mention in unit.mentions(var).filter(|&it| writes.is_changed(it)) {
            let change = mention.parent().unwrap_or(mention);
            match change.kind() {
                Expr::Assign([b'=', 0, 0], ..) => {}
                Expr::Postfix(_) | Expr::Unary([b'+', b'+', 0], _)
                    if change.text().contains("++") =>
                {
                    only_grows = Some(Amount::Positive)
                }
                _ => return Amount::Unknown,
            }
        }
        if sources.len() > MOST_SOURCES || writes.is_changed_by_name(unit, var) {
            return Amount::Unknown;
        }
        sources
            .into_iter()
            .map(|source| self.amount_of(source, depth, fuel))
            .chain(only_grows)
            .reduce(Amount::or)
            .unwrap_or(Amount::Unknown)
    }
}
