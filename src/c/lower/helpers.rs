//! A short helper is read twice, on two paths. As a call it keeps its callers known. In place it
//! shows its loads, stores and waits to each search that stays in one function.
//!
//! ```c
//! static bool is_closed(struct obj *o) { return READ_ONCE(o->dead); }
//! ```

use super::{Edges, Lowering, Term};
use crate::c::functions::{MOST_TOKENS, is_helper};
use crate::c::parse::{Node, Stmt, Unit};
use crate::c::sites::is_unused;
use crate::lifetime::{Op, Operand, Place};

/// How many levels of helpers a helper may call.
const DEEPEST: u8 = 2;
/// A function of more steps has no more helpers put in place.
const LONGEST: usize = 20_000;

/// A helper that is being read in place.
pub(super) struct Helper<'p> {
    unit: &'p Unit,
    result: Place,
    returns: Edges,
}

impl<'p> Lowering<'_, '_, 'p> {
    /// A call of a function, which is also read in place for each of its bodies that is a helper.
    pub(super) fn named_call(&mut self, name: &str, term: Term<'p>) -> Operand {
        if self.body.points.len() >= LONGEST || !self.can_settle_arguments(term) {
            return self.function_call(term);
        }
        let mut helpers = self
            .context
            .functions
            .short_bodies(name, self.file())
            .into_vec();
        (self.context.functions).keep_possible(
            &mut helpers,
            self.context.tracked.declared,
            term.node,
        );
        helpers.retain(|unit| is_helper(unit) && self.is_leaf(unit, DEEPEST));
        // A tracepoint may be off.
        let others = helpers.len() + usize::from(self.is_tracepoint(name));
        if others == 0 {
            return self.function_call(term);
        }
        let is_statement = term.scope == 0 && is_unused(self.context.tracked.program, term.node);
        let read = |lowering: &mut Self, index: usize| {
            let value = match index.checked_sub(1).map(|it| helpers.get(it)) {
                None => lowering.function_call(term),
                Some(Some(unit)) => lowering.in_place(term, unit),
                Some(None) => Operand::UNKNOWN,
            };
            if is_statement {
                Operand::UNKNOWN
            } else {
                value
            }
        };
        self.with_settled_arguments(term, |it| it.one_of(term, 1 + others, read))
    }

    /// One that does not use the count, and calls only rows and other such helpers or macros.
    fn is_leaf(&self, unit: &Unit, depth: u8) -> bool {
        let (functions, events) = (self.context.functions, &self.context.events);
        let is_short = |it: &Unit| match it.is_macro() {
            true => !it.is_object_macro() && it.tokens.len() <= MOST_TOKENS,
            false => is_helper(it),
        };
        let is_inner_leaf = |name: &str| {
            let mut all = functions.short_bodies(name, self.file());
            if all.is_empty() {
                all = functions.program.macros(name, self.file());
            }
            !all.is_empty()
                && all
                    .iter()
                    .all(|it| is_short(it) && self.is_leaf(it, depth - 1))
        };
        let is_simple = |call: Node| {
            functions.effect(call).is_some()
                || (call.called().map(|it| functions.meant(it, self.file())))
                    .is_some_and(|it| self.is_tracepoint(it) || (depth > 0 && is_inner_leaf(it)))
        };
        (unit.nodes())
            .all(|it| events.at(it).is_empty() && (it.callee().is_none() || is_simple(it)))
    }

    /// A wrong guess only adds a path, on which the call is left out.
    fn is_tracepoint(&self, name: &str) -> bool {
        let program = self.context.functions.program;
        name.starts_with("trace_") && program.bodies(name, self.file()).is_empty()
    }

    fn in_place(&mut self, call: Term<'p>, unit: &'p Unit) -> Operand {
        let result = Place::local(self.temporary());
        let scope = self.open_macro(call, unit);
        self.jumps.helpers.push(Helper {
            unit,
            result: result.clone(),
            returns: Edges::new(),
        });
        if let Some(callable) = &unit.callable {
            self.statement(callable.body, scope);
        }
        let returns = self.jumps.helpers.pop().map(|it| it.returns);
        self.open.extend(returns.into_iter().flatten());
        Operand::Copy(result)
    }

    /// False if the `return` is the function's own.
    pub(super) fn return_from_helper(&mut self, value: Option<Term<'p>>) -> bool {
        let Some(mut helper) = self.jumps.helpers.pop() else {
            return false;
        };
        if let Some(value) = value {
            let operand = self.converted(value, helper.unit.function());
            self.emit(self.spot(value), Op::Assign(helper.result.clone(), operand));
        }
        helper.returns.extend(self.open.drain(..));
        self.jumps.helpers.push(helper);
        true
    }
}

pub(super) fn is_short(function: &Unit) -> bool {
    const MOST_STATEMENTS: usize = 4;
    let is_frame = |it: &Stmt| matches!(it, Stmt::Block(_) | Stmt::Function(_));
    let statements = function.stmts.iter().filter(|it| !is_frame(&it.kind));
    statements.count() <= MOST_STATEMENTS
}
