//! Blocks, and what runs as control leaves one: unlocks, destructors and `__free()` functions.

use super::{Edges, Lowering, ScopeId, Term};
use crate::c::parse::{Stmt, StmtId};
use crate::lifetime::{At, Callee, Operand};
use crate::rules::Effect;
use std::mem::take;

#[derive(Clone)]
pub(super) enum Cleanup<'p> {
    /// Of a guard, with its lock.
    Unlock(Term<'p>, Operand),
    /// Of a function by its name, with the argument.
    Call(At, Operand),
    /// The destructor in a class's definition.
    Code(Term<'p>),
}

pub(super) struct Block<'p> {
    id: StmtId,
    scope: ScopeId,
    /// How many statements around it a `break` could end, and a `continue`.
    pub breaks: usize,
    pub continues: usize,
    cleanups: Vec<Cleanup<'p>>,
}

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn block(&mut self, id: StmtId, all: &[StmtId], scope: ScopeId) {
        let unit = self.scopes[scope].unit;
        let first = unit.stmts[id as usize].tokens.start;
        // The parser makes a block of `scoped_guard()` or the like and its statement. It is a loop.
        let is_loop = unit.token_text(first).starts_with("scoped_");
        // What a macro declares lasts as long as its caller's block.
        if !is_loop && !unit.tokens[first as usize].is("{") {
            return all.iter().for_each(|&inner| self.statement(inner, scope));
        }
        self.open_block(id, scope);
        match *all {
            [opening, body]
                if is_loop && let Stmt::Expr(call) = unit.stmts[opening as usize].kind =>
            {
                let call = Term {
                    node: unit.node(call),
                    scope,
                };
                self.statement(opening, scope);
                if self.runs_once(call) {
                    self.jumps.breaks.push(Edges::new());
                    self.jumps.continues.push(Edges::new());
                    self.statement(body, scope);
                    self.open
                        .extend(self.jumps.breaks.pop().unwrap_or_default());
                    self.open
                        .extend(self.jumps.continues.pop().unwrap_or_default());
                } else {
                    self.repeat_freely(call, (body, scope));
                }
            }
            _ => all.iter().for_each(|&inner| self.statement(inner, scope)),
        }
        self.close_block();
    }

    pub(super) fn open_block(&mut self, id: StmtId, scope: ScopeId) {
        self.blocks.push(Block {
            id,
            scope,
            breaks: self.jumps.breaks.len(),
            continues: self.jumps.continues.len(),
            cleanups: Vec::new(),
        });
    }

    pub(super) fn close_block(&mut self) {
        if let Some(block) = self.blocks.pop() {
            self.clean_up(block.cleanups);
        }
    }

    pub(super) fn at_block_end(&mut self, cleanup: Cleanup<'p>) {
        if let Some(block) = self.blocks.last_mut() {
            block.cleanups.push(cleanup);
        }
    }

    /// Runs the cleanups of the blocks that a jump leaves.
    pub(super) fn leave_blocks(&mut self, is_left: impl Fn(&Self, &Block) -> bool) {
        let left = (self.blocks.iter()).filter(|it| !it.cleanups.is_empty() && is_left(self, it));
        self.clean_up(left.flat_map(|it| it.cleanups.clone()).collect());
    }

    pub(super) fn has_label(&self, block: &Block, (scope, name): (ScopeId, &str)) -> bool {
        let unit = self.scopes[block.scope].unit;
        let tokens = &unit.stmts[block.id as usize].tokens;
        let is_it = |label| tokens.contains(&label) && unit.token_text(label) == name;
        scope > block.scope || (scope == block.scope && unit.labels().any(is_it))
    }

    fn clean_up(&mut self, cleanups: Vec<Cleanup<'p>>) {
        if cleanups.is_empty() || self.open.is_empty() {
            return;
        }
        // A jump in a destructor must not run it again.
        let blocks = take(&mut self.blocks);
        for cleanup in cleanups.into_iter().rev() {
            match cleanup {
                Cleanup::Unlock(guard, lock) => self.lock_step(guard, Effect::Unlocks, lock),
                Cleanup::Code(destructor) => drop(self.value(destructor)),
                Cleanup::Call(at, argument) => {
                    let callee = Callee::Value(Operand::Function(at), at);
                    self.emit_call_at(at, callee, vec![argument]);
                }
            }
        }
        self.blocks = blocks;
    }
}
