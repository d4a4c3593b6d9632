//! What is known of the value that a site sets, adds or subtracts.

use crate::c::parse::{Expr, Node, Place, Type, VarId};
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

    fn amount_in(&self, name: Node<'p>, var: VarId, depth: u8, fuel: &Cell<u32>) -> Amount {
        let unit = name.unit;
        let mut sources: Vec<Node> = unit.values_of(var).take(MOST_SOURCES + 1).collect();
        if let Some(index) = unit
            .parameters()
            .iter()
            .position(|&parameter| parameter == var)
        {
            // The callers of a central header's function are too many to read.
            const MOST_INCLUDERS: usize = 1000;
            if self
                .program
                .index
                .includes
                .has_more_includers(unit.file, MOST_INCLUDERS)
            {
                return Amount::Unknown;
            }
            let mut is_called = false;
            for name in self
                .program
                .references(unit, |_| true)
                .take(MOST_SOURCES + 1)
            {
                let is_export = name.unit.callable.is_none() && name.passed_to().is_some();
                match name.call_of() {
                    Some(call) => {
                        let argument = call.argument(index);
                        is_called |= argument.is_some() && !std::ptr::eq(call.unit, unit);
                        sources.extend(argument);
                    }
                    None if is_export && self.program.index.is_kernel => {}
                    // It may be called through a pointer or by another module, with anything.
                    None => return Amount::Unknown,
                }
            }
            if !is_called || self.program.may_be_pasted(unit) {
                return Amount::Unknown;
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
