//! Locks that last to the end of a block: `guard(mutex)(&lock);` and `scoped_guard(mutex, &lock)`.

use super::{Lowering, ScopeId, Term};
use crate::c::parse::{Stmt, StmtId, Unit};
use crate::lifetime::{Callee, Operand};
use crate::rules::{Effect, Known};

/// A lock that is still to be dropped.
pub(super) struct Guard<'p> {
    call: Term<'p>,
    lock: Operand,
    /// The block that it ends with, unless that is the function's own.
    block: Option<(StmtId, ScopeId)>,
}

impl<'p> Lowering<'_, '_, 'p> {
    /// The parser makes a block of a `scoped_guard()` and its statement.
    pub(super) fn guard(&mut self, call: Term<'p>, lock: Option<Term<'p>>) -> Operand {
        let unit = call.node.unit;
        let block = unit
            .stmts
            .get(call.node.data().stmt as usize)
            .map(|it| it.parent);
        let lasts = call.scope == 0 && block == unit.callable.as_ref().map(|it| it.body);
        if let Some(lock) = lock {
            let lock = self.value(lock);
            // A jump out of an inner block has no step for the unlock, so its lock is not relied on.
            let has = |wanted: fn(&Stmt) -> bool| {
                block.is_some_and(|block| contains(unit, block, wanted))
            };
            if lasts || !has(|it| matches!(it, Stmt::Goto(_) | Stmt::Break | Stmt::Continue)) {
                self.lock_step(call, Effect::Locks, lock.clone());
            }
            if !lasts && has(|it| matches!(it, Stmt::Return(_))) {
                self.guards.insert(
                    0,
                    Guard {
                        call,
                        lock: lock.clone(),
                        block: None,
                    },
                );
            }
            let block = block.filter(|_| !lasts).map(|block| (block, call.scope));
            self.guards.push(Guard { call, lock, block });
        }
        Operand::UNKNOWN
    }

    /// `block` is `None` at the end of the function.
    pub(super) fn drop_guards(&mut self, block: Option<(StmtId, ScopeId)>) {
        while let Some(guard) = self
            .guards
            .pop_if(|it| block.is_none() || it.block == block)
        {
            self.lock_step(guard.call, Effect::Unlocks, guard.lock);
        }
    }

    fn lock_step(&mut self, call: Term<'p>, effect: Effect, lock: Operand) {
        let known = Known {
            effect,
            argument: 0,
            other: None,
        };
        self.emit_call(call, Callee::Known(known), vec![lock]);
    }
}

fn contains(unit: &Unit, statement: StmtId, is_wanted: fn(&Stmt) -> bool) -> bool {
    (unit.stmts.get(statement as usize)).is_some_and(|it| {
        is_wanted(&it.kind)
            || (it.kind.children().into_iter()).any(|inner| contains(unit, inner, is_wanted))
    })
}
