//! Control flow.

use super::calls::beside;
use super::{Edges, Event, Lowering, ScopeId, Spot, Term};
use crate::c::condition::Condition;
use crate::c::parse::{Expr, Kind, Stmt, StmtId};
use crate::lifetime::{Local, Op, Operand, Root, Signs, Word};
use smallvec::smallvec;
use std::mem::{replace, take};

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn statement(&mut self, id: StmtId, scope: ScopeId) {
        let unit = self.scopes[scope].unit;
        let term = |expr| Term {
            node: unit.node(expr),
            scope,
        };
        let (statement, first_temporary) = (&unit.stmts[id as usize], self.body.temporaries.len());
        let ends_macro = unit.tokens[statement.tokens.end as usize].kind == Kind::End
            && (statement.tokens.is_empty()
                || !unit.tokens[statement.tokens.end as usize - 1].is(";"));
        let lasting = self.declared_by_macros.len();
        for first in statement.kind.expressions().into_iter().take(1).map(term) {
            for &event in self.context.events.at(first.node) {
                if let Event::Inserted(site, pointer) = event
                    && let Some(pointer) = beside(first, pointer)
                {
                    self.count_through(site, first, pointer);
                }
            }
        }
        let is_simple = matches!(
            statement.kind,
            Stmt::Empty | Stmt::Expr(_) | Stmt::Declaration(..)
        );
        if is_simple
            && statement
                .tokens
                .clone()
                .take(3)
                .any(|it| is_goto(unit.token_text(it)))
        {
            self.jump_anywhere(scope);
        }
        match &statement.kind {
            Stmt::Empty | Stmt::Expr(_)
                if ends_macro && let Some((body, outer)) = self.scopes[scope].governed.take() =>
            {
                match statement.kind {
                    Stmt::Expr(call) => self.iterator(term(call), body, outer),
                    _ => self.statement(body, outer),
                }
            }
            Stmt::Expr(expr) => drop(self.value(term(*expr))),
            Stmt::Declaration(vars, _) => vars.clone().for_each(|var| self.declare(var, scope)),
            Stmt::Block(all) => return self.block(id, all, scope),
            // A macro that defines functions is read as one, which runs any of them.
            &Stmt::Function(body) => {
                self.body.has_functions = true;
                let choice = self.emit(self.last_spot(), Op::Choose);
                self.statement(body, scope);
                self.jumps
                    .returns
                    .extend(replace(&mut self.open, smallvec![(choice, 1)]));
            }
            &Stmt::If {
                condition,
                then,
                otherwise,
            } => {
                let if_false = self.condition(term(condition));
                self.statement(then, scope);
                for &event in self.context.events.at(unit.node(condition)) {
                    if let Event::Appended(site, pointer) = event
                        && let Some(pointer) = beside(term(condition), pointer)
                    {
                        self.count_through(site, term(condition), pointer);
                    }
                }
                let after_then = replace(&mut self.open, if_false);
                otherwise.inspect(|&otherwise| self.statement(otherwise, scope));
                self.open.extend(after_then);
            }
            &Stmt::Loop {
                start: None,
                condition: Some(call),
                body,
                ..
            } if term(call).node.data().tokens.start == statement.tokens.start => {
                self.iterator(term(call), body, scope);
            }
            &Stmt::Loop {
                start,
                condition,
                step,
                body,
                tests_first,
            } => {
                start.inspect(|&start| self.statement(start, scope));
                let covers = self.covered_range(id, scope);
                let test = |lowering: &mut Self| match (condition, covers) {
                    (Some(test), Some(_)) => {
                        lowering.branch(term(test), Operand::UNKNOWN, [Signs::ANY; 2], covers)
                    }
                    (Some(test), None) => lowering.condition(term(test)),
                    (None, _) => Edges::new(),
                };
                self.repeat(
                    |lowering| {
                        if tests_first {
                            test(lowering)
                        } else {
                            Edges::new()
                        }
                    },
                    (body, scope),
                    |lowering| {
                        step.inspect(|&step| drop(lowering.value(term(step))));
                        if tests_first {
                            Edges::new()
                        } else {
                            test(lowering)
                        }
                    },
                );
            }
            &Stmt::Switch { value, body } => self.switch(term(value), body),
            &Stmt::Case { is_default } => {
                let tokens = statement.tokens.clone();
                let at = self.context.spots.add(Spot::Token(unit, tokens.start));
                match is_default {
                    true => self.default_case(at),
                    false => self.case(at, self.case_value(unit, tokens)),
                }
            }
            Stmt::Label(name) => {
                // `SMALL_CASES:`
                if !self
                    .context
                    .tracked
                    .program
                    .macros(unit.token_text(*name), self.file())
                    .is_empty()
                {
                    self.case(self.last_spot(), Signs::ANY);
                }
                let point = self.emit(self.last_spot(), Op::Skip);
                let key = self.label_key(*name, scope);
                let label = self.jumps.labels.entry(key).or_default();
                label.point = Some(point);
                let waiting = take(&mut label.waiting);
                self.connect(&waiting, point);
            }
            Stmt::Goto(name) => self.jump(*name, scope),
            Stmt::Break | Stmt::Continue => self.end_turn(matches!(statement.kind, Stmt::Break)),
            Stmt::Return(value) if self.return_from_helper(value.map(term)) => {}
            Stmt::Return(value) => {
                value.inspect(|&value| self.give_back(term(value)));
                self.leave_blocks(|_, _| true);
                self.jumps.returns.extend(self.open.drain(..));
            }
            Stmt::Arms(arms) => self.arms(arms, scope),
            Stmt::Empty => {}
        }
        let has_temporaries = self.body.temporaries.len() > first_temporary;
        if has_temporaries && !self.open.is_empty() && self.declared_by_macros.len() == lasting {
            self.emit(self.last_spot(), Op::Forget(first_temporary as Local));
        }
    }

    /// The statements of a macro or of `({ ... })`, and the value of the last.
    pub(super) fn block_value(&mut self, block: StmtId, scope: ScopeId) -> Operand {
        let unit = self.scopes[scope].unit;
        let value = unit
            .block_value(block)
            .filter(|_| self.scopes[scope].governed.is_none());
        let (Some(node), Stmt::Block(all)) = (value, &unit.stmts[block as usize].kind) else {
            self.statement(block, scope);
            return Operand::UNKNOWN;
        };
        all[..all.len() - 1]
            .iter()
            .for_each(|&inner| self.statement(inner, scope));
        self.value(Term { node, scope })
    }

    /// A loop. `before` and `after` run around the body, and return the edges that leave.
    pub(super) fn repeat(
        &mut self,
        before: impl FnOnce(&mut Self) -> Edges,
        (body, scope): (StmtId, ScopeId),
        after: impl FnOnce(&mut Self) -> Edges,
    ) {
        let head = self.emit(self.last_spot(), Op::Skip);
        let mut exits = before(self);
        self.jumps.breaks.push(Edges::new());
        self.jumps.continues.push(Edges::new());
        self.statement(body, scope);
        self.open
            .extend(self.jumps.continues.pop().unwrap_or_default());
        exits.extend(self.jumps.breaks.pop().unwrap_or_default());
        exits.extend(after(self));
        let again = replace(&mut self.open, exits);
        self.connect(&again, head);
    }

    /// A statement that a macro may run any number of times.
    pub(super) fn repeat_freely(&mut self, call: Term<'p>, body: (StmtId, ScopeId)) {
        let test =
            |lowering: &mut Self| lowering.branch(call, Operand::UNKNOWN, [Signs::ANY; 2], None);
        self.repeat(test, body, |_| Edges::new());
    }

    /// The index and the length in `for (i = 0; i < length; i++)`.
    fn covered_range(&self, id: StmtId, scope: ScopeId) -> Option<(Local, Word)> {
        let unit = self.scopes[scope].unit;
        let &Stmt::Loop {
            start,
            condition,
            step,
            ..
        } = &unit.stmts[id as usize].kind
        else {
            return None;
        };
        let first = *unit.stmts[start? as usize].kind.expressions().first()?;
        let (index, from) = unit.node(first).store()?;
        let ("<", left, length) = unit.node(condition?).binary()? else {
            return None;
        };
        let step = unit.node(step?);
        let counts_up = matches!(step.kind(), Expr::Postfix(_) | Expr::Unary(..))
            && step.text().contains("++")
            && step.subtree().next()?.var() == Some(index);
        let is_plain = length
            .subtree()
            .all(|node| node.callee().is_none() || node.called() == Some("ARRAY_SIZE"));
        let Root::Local(local) = self.variable(index, scope).root else {
            return None;
        };
        let end = unit.stmt_span(id).end;
        let skips = (unit.mentions_after(index, step))
            .take_while(|it| it.span().start < end)
            .any(|it| self.context.functions.writes().is_changed(it));
        (counts_up && is_plain && !skips && from.integer() == Some(0) && left.var() == Some(index))
            .then(|| {
                (
                    local,
                    self.length_word(Term {
                        node: length,
                        scope,
                    }),
                )
            })
    }

    /// Each arm is a path, unless the counter cannot exist with it. Equal tests go the same way.
    fn arms(&mut self, arms: &[StmtId], scope: ScopeId) {
        let (unit, mut ends) = (self.scopes[scope].unit, Edges::new());
        let conditions: Vec<Condition> = arms.iter().map(|&arm| unit.condition_of(arm)).collect();
        let is_live = |condition: &Condition| self.context.tracked.declared.exists_under(condition);
        let live: Vec<bool> = conditions.iter().map(is_live).collect();
        for (index, &arm) in arms.iter().enumerate() {
            let others = match (live[index], live[index + 1..].contains(&true)) {
                (false, _) => take(&mut self.open),
                (true, false) => Edges::new(),
                (true, true) => {
                    let at = self
                        .context
                        .spots
                        .add(Spot::Token(unit, unit.stmts[arm as usize].tokens.start));
                    let (test, truth) = last_test(&conditions[index]).unzip();
                    let word = test.map(|test| self.context.spots.word(format!("#{test}")));
                    let value = word.map_or(Operand::UNKNOWN, |word| {
                        Operand::Copy(Root::Config(word).into())
                    });
                    let [if_true, if_false] = if truth == Some(false) {
                        [Signs::ZERO, Signs::NOT_ZERO]
                    } else {
                        [Signs::NOT_ZERO, Signs::ZERO]
                    };
                    let point = self.emit(
                        at,
                        Op::Branch {
                            value,
                            if_true,
                            if_false,
                            covers: None,
                        },
                    );
                    smallvec![(point, 1)]
                }
            };
            self.jumps.arms += 1;
            self.statement(arm, scope);
            self.jumps.arms -= 1;
            ends.extend(replace(&mut self.open, others));
        }
        self.open.extend(ends);
    }
}

fn is_goto(word: &str) -> bool {
    matches!(word, "goto" | "asm_goto_output" | "asm_volatile_goto")
}

/// The test of an arm's own `#if` line, if that is a single one, and the truth that it needs.
fn last_test(condition: &Condition) -> Option<(&str, bool)> {
    let Condition::All(open_arms) = condition else {
        return None;
    };
    let Condition::All(parts) = open_arms.last()? else {
        return None;
    };
    match parts.last()? {
        Condition::Test(text) => Some((text, true)),
        Condition::Not(inner) if let Condition::Test(text) = &**inner => Some((text, false)),
        _ => None,
    }
}
