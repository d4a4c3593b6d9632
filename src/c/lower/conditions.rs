//! Conditions, as branches.

use super::is_upper_case;
use super::{Edges, Event, Lowering, Term};
use crate::c::parse::Type;
use crate::c::resolve::Ty;
use crate::lifetime::{
    Arithmetic, Callee, Local, Op, Operand, Place, Root, Signs, SiteId, Step, Word,
};
use crate::rules::Effect;
use smallvec::smallvec;
use std::mem::{replace, take};

pub const TRUTH: [Signs; 2] = [Signs::NOT_ZERO, Signs::ZERO];
const FALSITY: [Signs; 2] = [Signs::ZERO, Signs::NOT_ZERO];

impl<'p> Lowering<'_, '_, 'p> {
    /// The use whose outcome this expression tests, and its truth on success.
    pub(super) fn outcome_tested_by(&self, term: Term<'p>) -> Option<(SiteId, bool)> {
        self.context
            .events
            .at(term.node)
            .iter()
            .find_map(|event| match *event {
                Event::Test(site, truth) => Some((site, truth)),
                _ => None,
            })
    }

    /// A condition as the number 1 or 0.
    pub(super) fn truth(&mut self, term: Term<'p>) -> Operand {
        let if_false = self.condition(term);
        let (at, result) = (self.spot(term), Place::local(self.temporary()));
        self.emit(at, Op::Assign(result.clone(), Operand::Number(Signs::ONE)));
        let after_true = replace(&mut self.open, if_false);
        self.emit(at, Op::Assign(result.clone(), Operand::Number(Signs::ZERO)));
        self.open.extend(after_true);
        Operand::Copy(result)
    }

    /// Leaves the edges for true open, and returns those for false.
    pub(super) fn condition(&mut self, term: Term<'p>) -> Edges {
        let term = self.substituted(term);
        if let Some((site, truth)) = self.outcome_tested_by(term) {
            let events = &self.context.events;
            let is_use = |event: &Event| matches!(event, Event::Use(..) | Event::UseThrough(..));
            for node in term
                .node
                .subtree()
                .filter(|&node| events.at(node).iter().any(is_use))
            {
                self.call(Term { node, ..term });
            }
            let outcome = Operand::Copy(Root::Outcome(site).into());
            return self.branch(term, outcome, if truth { TRUTH } else { FALSITY }, None);
        }
        if let Some(inner) = self.condition_within(term) {
            return self.condition(inner);
        }
        if let Some(if_false) = self.condition_in_call(term) {
            return if_false;
        }
        match (term.node.unary("!"), term.node.binary()) {
            (Some(operand), _) => {
                let if_false = self.condition(term.at(operand.id));
                replace(&mut self.open, if_false)
            }
            (_, Some(("&&", left, right))) => {
                let mut if_false = self.condition(term.at(left.id));
                if_false.extend(self.condition(term.at(right.id)));
                if_false
            }
            (_, Some(("||", left, right))) => {
                let if_false = self.condition(term.at(left.id));
                let if_true = replace(&mut self.open, if_false);
                let if_false = self.condition(term.at(right.id));
                self.open.extend(if_true);
                if_false
            }
            (_, Some((operator, left, right))) if is_boolean(operator) || operator == "&" => {
                self.comparison(term, operator, term.at(left.id), term.at(right.id))
            }
            _ => {
                let value = self.plain_value(term);
                self.branch(term, value, TRUTH, None)
            }
        }
    }

    /// A call that tests its argument.
    fn condition_in_call(&mut self, term: Term<'p>) -> Option<Edges> {
        let name = self.called_name(term).filter(|_| !self.is_use(term))?;
        let known = self.context.functions.known(&name, self.file())?;
        let all = self.arguments(term);
        let tracked = *all.get(known.argument)?;
        let edges = match known.effect {
            Effect::Returns if all.len() == 1 => return Some(self.condition(tracked)),
            Effect::Asserts => {
                let if_false = self.condition(tracked);
                let rest = all
                    .into_iter()
                    .skip(known.argument + 1)
                    .map(|argument| self.value(argument))
                    .collect();
                self.emit_call(term, Callee::Known(Effect::Logs.into()), rest);
                return Some(if_false);
            }
            Effect::TestsError => [Signs::NEGATIVE, Signs::ZERO.or(Signs::POSITIVE)],
            Effect::TestsErrorOrNull => [Signs::NEGATIVE.or(Signs::ZERO), Signs::POSITIVE],
            _ => return None,
        };
        let value = self.value(tracked);
        Some(self.branch(term, value, edges, None))
    }

    /// A condition to which a repair only ties its set is none.
    pub(super) fn is_use(&self, term: Term<'p>) -> bool {
        let mut events = self.context.events.at(term.node).iter();
        events.any(|it| !matches!(it, Event::Inserted(..) | Event::Appended(..)))
    }

    fn comparison(
        &mut self,
        term: Term<'p>,
        operator: &'p str,
        left: Term<'p>,
        right: Term<'p>,
    ) -> Edges {
        let is_constant = |term: Term<'p>| {
            (term.node.subtree()).all(|part| {
                part.name().is_none_or(|name| {
                    let is_number =
                        || part.literal_truth().is_some() || self.number(part).is_some();
                    part.var().is_none() && (is_upper_case(name) || is_number())
                })
            })
        };
        let (left, right) = (self.substituted(left), self.substituted(right));
        let (tracked, operator, limit) = match is_constant(left) && !is_constant(right) {
            true => (right, flipped(operator), left),
            false => (left, operator, right),
        };
        let is_fixed = is_constant(limit);
        let value = self.value(tracked);
        if !is_fixed {
            let values = vec![value, self.value(limit)];
            let is_equality = matches!(operator, "==" | "!=");
            let mixed = self.computed(
                term,
                if is_equality {
                    Arithmetic::Equality
                } else {
                    Arithmetic::Other
                },
                values,
            );
            return self.branch(
                term,
                mixed,
                if operator == "!=" { FALSITY } else { TRUTH },
                None,
            );
        }
        let number = self
            .number(limit.node.without_casts())
            .or(limit.node.literal_truth().map(i64::from));
        let is_error_code = number.is_none() && self.constant_signs(limit) == Some(Signs::NEGATIVE);
        let edges = match (operator, number) {
            ("==", None) if is_error_code => Some([Signs::NEGATIVE, Signs::ANY]),
            ("!=", None) if is_error_code => Some([Signs::ANY, Signs::NEGATIVE]),
            ("==" | "!=", Some(number)) if Signs::of(number).is_exact() => {
                compared(operator, number)
            }
            (_, Some(2..))
                if !matches!(value.place().map(|it| it.root), Some(Root::Outcome(_))) =>
            {
                None
            }
            (_, Some(number)) if operator.starts_with(['<', '>']) && self.is_unsigned(tracked) => {
                compared(operator, number).map(|edges| edges.map(Signs::wrapped))
            }
            (_, Some(number)) => compared(operator, number),
            _ => None,
        };
        if let Some(edges) = edges {
            return self.branch(term, value, edges, None);
        }
        // The same test gives the same answer until the value changes.
        let (name, edges) = match operator {
            "!=" => ("==", FALSITY),
            "<=" => (">", FALSITY),
            ">=" => ("<", FALSITY),
            _ => (operator, TRUTH),
        };
        let word = self
            .context
            .spots
            .word(format!("{name}{}", limit.node.text()));
        let test = match value {
            Operand::Copy(place) => Operand::Copy(place.then(&[if operator == "&" {
                Step::Mask(word)
            } else {
                Step::Test(word)
            }])),
            _ => Operand::UNKNOWN,
        };
        self.branch(term, test, edges, None)
    }

    /// For a variable or a call, which may have been given an error code.
    fn is_unsigned(&self, term: Term<'p>) -> bool {
        let ty = || {
            self.context
                .tracked
                .program
                .resolver()
                .type_of(term.node, &self.scopes[term.scope].calls)
        };
        (term.node.var().is_some() || term.node.callee().is_some())
            && matches!(ty(), Ty::Scalar(Type::Unsigned | Type::UnsignedLong))
    }

    pub(super) fn branch(
        &mut self,
        term: Term<'p>,
        value: Operand,
        [if_true, if_false]: [Signs; 2],
        covers: Option<(Local, Word)>,
    ) -> Edges {
        match value {
            Operand::Number(signs) if !signs.may_be(if_false) => Edges::new(),
            Operand::Number(signs) if !signs.may_be(if_true) => take(&mut self.open),
            value => smallvec![(
                self.emit(
                    self.spot(term),
                    Op::Branch {
                        value,
                        if_true,
                        if_false,
                        covers
                    }
                ),
                1
            )],
        }
    }
}

pub fn is_boolean(operator: &str) -> bool {
    matches!(
        operator,
        "&&" | "||" | "==" | "!=" | "<" | "<=" | ">" | ">="
    )
}

fn flipped(operator: &str) -> &str {
    match operator {
        "<" => ">",
        ">" => "<",
        "<=" => ">=",
        ">=" => "<=",
        same => same,
    }
}

/// The values for which a comparison with `number` may be true, and may be false.
fn compared(operator: &str, number: i64) -> Option<[Signs; 2]> {
    let below = Signs::between(i64::MIN, number.saturating_sub(1));
    let (equal, above) = (
        Signs::of(number),
        Signs::between(number.saturating_add(1), i64::MAX),
    );
    Some(match operator {
        "==" => [equal, below.or(above)],
        "!=" => [below.or(above), equal],
        "<" => [below, equal.or(above)],
        "<=" => [below.or(equal), above],
        ">" => [above, below.or(equal)],
        ">=" => [equal.or(above), below],
        _ => return None,
    })
}
