//! A `switch`, as a choice among its cases, each of which tests the value.

use super::{Edges, Lowering, Term, is_upper_case};
use crate::c::parse::{StmtId, TokenId, Unit, parse_integer};
use crate::lifetime::{At, Op, Operand, PointId, Signs};
use smallvec::smallvec;
use std::mem::replace;
use std::ops::Range;

pub(super) struct Switch {
    choice: PointId,
    /// The `#if` arms around it. A case in a further one may not be there.
    arms: usize,
    /// `None` if nothing can be known of it.
    value: Option<Operand>,
    /// The values that the cases so far leave for `default`.
    left: Signs,
    has_default: bool,
    default_tests: Vec<PointId>,
}

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn switch(&mut self, value: Term<'p>, body: StmtId) {
        let (at, chosen) = (self.spot(value), self.value(value));
        let is_loaded = chosen.place().is_some_and(|it| it.is_memory());
        if is_loaded {
            self.saved(at, chosen.clone());
        }
        let choice = self.emit(at, Op::Choose);
        self.open.clear();
        self.jumps.switches.push(Switch {
            choice,
            arms: self.jumps.arms,
            value: (!is_loaded && matches!(chosen, Operand::Copy(_) | Operand::Number(_)))
                .then_some(chosen),
            left: Signs::ANY,
            has_default: false,
            default_tests: Vec::new(),
        });
        self.jumps.breaks.push(Edges::new());
        self.statement(body, value.scope);
        if self.jumps.switches.last().is_some_and(|it| !it.has_default) {
            self.default_case(self.last_spot());
        }
        if let Some(switch) = self.jumps.switches.pop() {
            for test in switch.default_tests {
                if let Op::Branch { if_true, .. } = &mut self.body.points[test as usize].op {
                    *if_true = switch.left;
                }
            }
        }
        self.open
            .extend(self.jumps.breaks.pop().unwrap_or_default());
    }

    /// What the tokens `case VALUE :` say of the value.
    pub(super) fn case_value(&self, unit: &Unit, tokens: Range<TokenId>) -> Signs {
        let words: Vec<&str> = tokens.map(|it| unit.token_text(it)).collect();
        // Whichever is unsigned, a large number may equal a negative one.
        let far = Signs::NEGATIVE.or(Signs::MANY);
        match words[..] {
            ["case", "false", ":"] => Signs::ZERO,
            ["case", "true", ":"] => Signs::ONE,
            ["case", "-", code, ":"] if is_upper_case(code) && parse_integer(code).is_none() => far,
            ["case", word, ":"] => match parse_integer(word).or_else(|| self.named_number(word)) {
                Some(number @ 0..) if Signs::of(number).is_exact() => Signs::of(number),
                Some(_) => far,
                None => Signs::ANY,
            },
            _ => Signs::ANY,
        }
    }

    pub(super) fn case(&mut self, at: At, signs: Signs) {
        self.edge_from_switch(at, (signs != Signs::ANY).then_some(signs));
        // Each of the other signs stands for many values.
        if let Some(switch) = self.jumps.switches.last_mut().filter(|_| signs.is_exact())
            && switch.arms == self.jumps.arms
        {
            switch.left = switch.left.without(signs);
        }
    }

    /// Its test is filled in once all the cases are known.
    pub(super) fn default_case(&mut self, at: At) {
        let test = self.edge_from_switch(at, Some(Signs::ANY));
        if let Some(switch) = self.jumps.switches.last_mut() {
            switch.has_default |= switch.arms == self.jumps.arms;
            switch.default_tests.extend(test);
        }
    }

    /// Leads from the innermost `switch` to the next step. Returns the test on the way, if any.
    fn edge_from_switch(&mut self, at: At, signs: Option<Signs>) -> Option<PointId> {
        let switch = self.jumps.switches.last()?;
        let (choice, value) = (switch.choice, switch.value.clone());
        let next = &mut self.body.points[choice as usize].next;
        let edge = (choice, next.len());
        next.push(choice);
        let falling_through = replace(&mut self.open, smallvec![edge]);
        let test = value.zip(signs).map(|(value, if_true)| Op::Branch {
            value,
            if_true,
            if_false: Signs::ANY,
            covers: None,
        });
        let test = test.map(|op| self.emit(at, op));
        self.open.extend(falling_through);
        test
    }
}
