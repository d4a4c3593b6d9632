//! Values and places.

use super::conditions::{TRUTH, is_boolean};
use super::is_upper_case;
use super::{Lowering, Term};
use crate::c::layouts::rank;
use crate::c::parse::{Expr, Node, Place as Declared, Type, Var};
use crate::c::resolve::{Target, spelling};
use crate::c::sites::is_tested;
use crate::lifetime::{Arithmetic, Name, Op, Operand, Place, Root, Signs, Step};
use crate::rules::Effect;
use std::mem::replace;

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn value(&mut self, term: Term<'p>) -> Operand {
        let term = self.substituted(term);
        if self.outcome_tested_by(term).is_some() {
            return self.truth(term);
        }
        self.plain_value(term)
    }

    pub(super) fn plain_value(&mut self, term: Term<'p>) -> Operand {
        let node = term.node;
        match *node.kind() {
            Expr::Number => Operand::Number(node.integer().map_or(Signs::ANY, Signs::of)),
            Expr::Literal | Expr::TypeName(_) => Operand::UNKNOWN,
            Expr::Name(_) => self.name(term),
            Expr::Member { .. } | Expr::Index { .. } | Expr::Unary([b'*', 0, 0], _) => {
                let place = self.place(term);
                if self.decays(term) {
                    Operand::Address(place)
                } else {
                    Operand::Copy(place)
                }
            }
            Expr::Call { .. } => self.call(term),
            Expr::Unary([b'&', 0, 0], operand) => match self.substituted(term.at(operand)) {
                name if name.node.name().is_some() && self.is_function(name) => self.name(name),
                operand => Operand::Address(self.place(operand)),
            },
            Expr::Unary([b'!', 0, 0], _) | Expr::Cast(Type::Bool, _) => self.truth(term),
            Expr::Binary(..)
                if node
                    .binary()
                    .is_some_and(|(operator, ..)| is_boolean(operator)) =>
            {
                self.truth(term)
            }
            Expr::Unary([b'+', b'+', 0] | [b'-', b'-', 0], operand) | Expr::Postfix(operand) => {
                let step = if node.text().contains("++") {
                    Signs::ONE
                } else {
                    Signs::NEGATIVE
                };
                self.update(
                    term,
                    term.at(operand),
                    Operand::Number(step),
                    Arithmetic::Sum,
                )
            }
            Expr::Unary(_, operand) => self.compute(term, Arithmetic::Scramble, &[operand]),
            Expr::Binary([b',', ..], left, right) => {
                self.value(term.at(left));
                self.value(term.at(right))
            }
            Expr::Binary(symbol, left, right) => self.arithmetic(term, symbol[0], left, right),
            Expr::Assign([b'=', 0, 0], to, value) => self.assign(term, term.at(to), term.at(value)),
            Expr::Assign(symbol, to, value) => {
                let amount = self.value(term.at(value));
                let arithmetic = match symbol[0] {
                    b'+' => Arithmetic::Sum,
                    b'*' => Arithmetic::Product,
                    _ => Arithmetic::Offset,
                };
                self.update(term, term.at(to), amount, arithmetic)
            }
            Expr::Conditional {
                condition,
                then,
                otherwise,
            } => self.choice(
                term,
                term.at(condition),
                then.map(|then| term.at(then)),
                term.at(otherwise),
            ),
            Expr::Cast(_, list) if matches!(node.at(list).kind(), Expr::List(_)) => {
                self.compound_literal(term, term.at(list))
            }
            Expr::Cast(_, inner) => {
                let value = self.value(term.at(inner));
                self.receive(&value, |lowering| lowering.shape_of(term));
                value
            }
            Expr::Unevaluated(operand) if node.text().starts_with("sizeof") => {
                self.size_of(term, term.at(operand), 0)
            }
            Expr::Unevaluated(_) => Operand::UNKNOWN,
            Expr::Block(block) => self.block_value(block, term.scope),
            Expr::Paren(value)
            | Expr::Designated { value, .. }
            | Expr::Initialize { value, .. } => self.value(term.at(value)),
            Expr::List(ref parts) | Expr::Junk(ref parts) => {
                let values = parts
                    .iter()
                    .map(|&part| self.value(term.at(part)))
                    .collect();
                self.lose(term, values)
            }
        }
    }

    fn choice(
        &mut self,
        term: Term<'p>,
        condition: Term<'p>,
        then: Option<Term<'p>>,
        otherwise: Term<'p>,
    ) -> Operand {
        let (at, result) = (self.spot(term), Place::local(self.temporary()));
        let if_false = then.map(|_| self.condition(condition));
        let value = self.value(then.unwrap_or(condition));
        self.emit(at, Op::Assign(result.clone(), value));
        let if_false = if_false
            .unwrap_or_else(|| self.branch(condition, Operand::Copy(result.clone()), TRUTH, None));
        let after_then = replace(&mut self.open, if_false);
        let value = self.value(otherwise);
        self.emit(at, Op::Assign(result.clone(), value));
        self.open.extend(after_then);
        Operand::Copy(result)
    }

    fn arithmetic(&mut self, term: Term<'p>, operator: u8, left: u32, right: u32) -> Operand {
        let second = term.node.at(right).without_parens();
        let is_distance = |node: Node| {
            node.subtree().all(|part| part.var().is_none())
                || node.text().contains("offsetof")
                || node.text().contains("sizeof")
        };
        match operator {
            b'+' if self.is_array_of_objects(term.at(left)) => {
                let element = self.element(term.at(left), term.at(right));
                Operand::Copy(self.saved(self.spot(term), Operand::Address(element)))
            }
            // A pointer that is moved past an object is no size.
            b'+' if term
                .node
                .at(left)
                .subtree()
                .any(|it| matches!(it.kind(), Expr::Cast(..)) && it.text().contains('*')) =>
            {
                self.value(term.at(right));
                self.compute(term, Arithmetic::Offset, &[left])
            }
            // `sizeof(*a) + sizeof(*a)` is room for two.
            b'+' if term.node.at(left).text() == second.text() => {
                self.compute(term, Arithmetic::Product, &[left, right])
            }
            b'+' => self.compute(term, Arithmetic::Sum, &[left, right]),
            b'|' => self.compute(term, Arithmetic::Offset, &[left, right]),
            // `(size + 7) / 8 * 8` only rounds.
            b'*' | b'<'
                if let Some(("/" | ">>", size, unit)) =
                    term.node.at(left).without_parens().binary()
                    && unit.text() == term.node.at(right).text() =>
            {
                self.compute(term, Arithmetic::Offset, &[size.id])
            }
            b'*' | b'<' => self.compute(term, Arithmetic::Product, &[left, right]),
            b'-' | b'&'
                if (operator == b'-' && is_distance(second)) || second.unary("~").is_some() =>
            {
                self.value(term.at(right));
                self.compute(term, Arithmetic::Offset, &[left])
            }
            // An index, or the low bits.
            b'-' | b'%' => self.compute(term, Arithmetic::Other, &[left, right]),
            b'&' if second.integer().is_some_and(|mask| mask < 4096) => {
                self.compute(term, Arithmetic::Other, &[left, right])
            }
            _ => self.compute(term, Arithmetic::Scramble, &[left, right]),
        }
    }

    fn compute(&mut self, term: Term<'p>, arithmetic: Arithmetic, operands: &[u32]) -> Operand {
        let values = operands.iter().map(|&id| self.value(term.at(id))).collect();
        self.computed(term, arithmetic, values)
    }

    pub(super) fn computed(
        &mut self,
        term: Term<'p>,
        arithmetic: Arithmetic,
        values: Vec<Operand>,
    ) -> Operand {
        if values.iter().all(|value| value.place().is_none()) {
            return Operand::Number(self.constant_signs(term).unwrap_or(Signs::ANY));
        }
        let result = self.temporary();
        self.emit(self.spot(term), Op::Compute(result, arithmetic, values));
        Operand::Copy(Place::local(result))
    }

    /// `to += amount` and the like. A size that is added to memory is only being accounted for.
    fn update(
        &mut self,
        term: Term<'p>,
        to: Term<'p>,
        amount: Operand,
        arithmetic: Arithmetic,
    ) -> Operand {
        let place = self.target(to);
        let arithmetic = if place.is_memory() {
            Arithmetic::Other
        } else {
            arithmetic
        };
        let value = self.computed(term, arithmetic, vec![Operand::Copy(place.clone()), amount]);
        self.emit(self.spot(term), Op::Assign(place.clone(), value));
        if matches!(term.node.kind(), Expr::Postfix(_)) {
            Operand::UNKNOWN
        } else {
            Operand::Copy(place)
        }
    }

    pub(super) fn assign(&mut self, whole: Term<'p>, to: Term<'p>, value: Term<'p>) -> Operand {
        let to = self.substituted(to);
        if let Some(place) = self.overwrite_object(whole, to, value) {
            return Operand::Copy(place);
        }
        if let Some(("+" | "-", old, amount)) = self
            .substituted(value)
            .node
            .binary()
            .filter(|(_, old, _)| old.text() == to.node.text() && old.member().is_some())
        {
            let amount = self.value(self.substituted(value).at(amount.id));
            return self.update(
                whole,
                self.substituted(value).at(old.id),
                amount,
                Arithmetic::Other,
            );
        }
        let declared = to.node.var().map(|var| to.node.unit.var(var));
        let operand = self.converted(value, declared);
        self.receive(&operand, |lowering| lowering.shape_of(to));
        let place = self.target(to);
        // `per_cpu(slot, cpu) = o`: a macro that was not expanded stands for some other place.
        if to.node.callee().is_some() && self.body.is_temporary(place.root) && !place.is_memory() {
            self.lose(whole, vec![operand.clone()]);
        }
        self.emit(self.spot(whole), Op::Assign(place.clone(), operand));
        self.overwrite_bytes(whole, to);
        Operand::Copy(place)
    }

    /// A value as a variable or function of this type has it.
    pub(super) fn converted(&mut self, value: Term<'p>, declared: Option<&Var>) -> Operand {
        match declared
            .filter(|var| var.stars == 0 && !var.is_array)
            .map(|var| var.ty)
        {
            Some(Type::Bool) => self.truth(value),
            Some(Type::Unsigned | Type::UnsignedLong) => match self.value(value) {
                Operand::Number(signs) if signs.is_within(Signs::NEGATIVE) => {
                    Operand::Number(Signs::NOT_ZERO)
                }
                other => other,
            },
            _ => self.value(value),
        }
    }

    /// An lvalue that is read, or whose address is taken.
    pub(super) fn place(&mut self, term: Term<'p>) -> Place {
        let term = self.substituted(term);
        let place = self.target(term);
        if !matches!(term.node.kind(), Expr::Index { .. }) {
            return place;
        }
        // The step that takes the address is where a path learns whether it is the right element.
        self.saved(self.spot(term), Operand::Address(place))
            .then(&[Step::Deref])
    }

    /// An lvalue that is assigned to.
    pub(super) fn target(&mut self, term: Term<'p>) -> Place {
        let term = self.substituted(term);
        match *term.node.kind() {
            Expr::Member { base, name } => {
                let base = if term.node.is_arrow() {
                    self.pointee(term.at(base))
                } else {
                    self.place(term.at(base))
                };
                let word = self.context.spots.word(spelling(
                    term.node.unit,
                    name,
                    &self.scopes[term.scope].calls,
                ));
                base.then(&[Step::Member(Name {
                    word,
                    at: self.spot(term),
                })])
            }
            Expr::Index { base, index } => self.element(term.at(base), term.at(index)),
            Expr::Unary([b'*', 0, 0], pointer) => self.pointee(term.at(pointer)),
            Expr::Name(_) if let Some(place) = self.named_place(term) => place,
            _ => match self.plain_value(term) {
                Operand::Copy(place) => place,
                Operand::Address(place) if term.node.name().is_some() => place,
                value => self.saved(self.spot(term), value),
            },
        }
    }

    pub(super) fn pointee(&mut self, pointer: Term<'p>) -> Place {
        let value = self.value(pointer);
        value
            .pointee()
            .unwrap_or_else(|| Place::local(self.temporary()).then(&[Step::Deref]))
    }

    fn element(&mut self, base: Term<'p>, index: Term<'p>) -> Place {
        let (array, index) = (self.pointee(base), self.substituted(index));
        let step = match self.value(index) {
            Operand::Copy(Place {
                root: Root::Local(local),
                steps,
            }) if steps.is_empty() => Step::Index(local),
            Operand::Number(_) if index.node.integer().is_some() => {
                Step::Slot(self.context.spots.word(index.node.text()))
            }
            _ => Step::Index(self.temporary()),
        };
        array.then(&[step])
    }

    /// Whether an lvalue is an array, which stands for its own address.
    pub(super) fn decays(&self, term: Term<'p>) -> bool {
        let node = term.node;
        let is_followed =
            (node.parent()).is_some_and(|it| it.member().is_some() || it.callee() == Some(node));
        if matches!(node.kind(), Expr::Index { .. }) {
            return self.is_row(term);
        }
        let is_named = matches!(node.kind(), Expr::Member { .. } | Expr::Name(_));
        // Finding the member's type is dear, and these make nothing of a pointer.
        let is_number = |parent: Node| match *parent.kind() {
            Expr::Binary([operator, ..], ..) => !b"+-,".contains(&operator),
            Expr::Assign([operator, ..], ..) => operator != b'=',
            Expr::Index { index, .. } => index == node.id,
            Expr::Call { .. } => matches!(
                self.context.functions.effect(parent),
                Some(Effect::Logs | Effect::Nothing)
            ),
            _ => false,
        };
        is_named
            && !is_followed
            && !node.parent().is_some_and(is_number)
            && !is_tested(node)
            && node.comparison().is_none()
            && {
                let target = self
                    .context
                    .tracked
                    .program
                    .resolver()
                    .target(node, &self.scopes[term.scope].calls);
                matches!(target, Target::Declared(vars) if vars.iter().all(|var| var.var().is_array && var.var().place != Declared::Parameter))
            }
    }

    /// Whether an element is an array itself. Of a member's, that is asked only if it is indexed.
    fn is_row(&self, element: Term<'p>) -> bool {
        let (node, array) = (element.node, element.node.without_index());
        let is_indexed = node
            .parent()
            .is_some_and(|it| matches!(*it.kind(), Expr::Index { base, .. } if base == node.id));
        let indexes = array.ancestors().take_while(|it| node.contains(*it));
        let depth = indexes
            .filter(|it| matches!(it.kind(), Expr::Index { .. }))
            .count();
        let resolver = self.context.tracked.program.resolver();
        (is_indexed || array.name().is_some())
            && matches!(resolver.target(array, &self.scopes[element.scope].calls),
                Target::Declared(vars) if vars.iter().all(|&var| rank(var) > depth))
    }

    /// What is known of a number or a named constant. A negated name of unknown value is an error code.
    pub(super) fn constant_signs(&self, term: Term<'p>) -> Option<Signs> {
        let node = self.substituted(term).node;
        let is_constant_name =
            |name: Node| name.var().is_none() && name.name().is_some_and(is_upper_case);
        match (self.number(node), node.literal_truth(), node.unary("-")) {
            (Some(value), ..) => Some(Signs::of(value)),
            (_, Some(truth), _) => Some(Signs::of(truth.into())),
            (.., Some(code)) if is_constant_name(code.without_parens()) => Some(Signs::NEGATIVE),
            _ => None,
        }
    }

    /// The value of a literal, or of a name that a file near the counter's uses gives to one.
    pub(super) fn number(&self, node: Node<'p>) -> Option<i64> {
        let node = node.without_parens();
        if let Some(operand) = node.unary("-") {
            return self.number(operand)?.checked_neg();
        }
        match node.name().filter(|_| node.var().is_none()) {
            Some(name) => self.named_number(name),
            None => node.integer(),
        }
    }

    pub(super) fn named_number(&self, name: &str) -> Option<i64> {
        let mut values = self.numbers.iter().filter_map(|all| all.get(name));
        let first = *values.next()?;
        first.filter(|_| values.all(|&other| other == first))
    }
}
