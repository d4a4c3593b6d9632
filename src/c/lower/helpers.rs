//! A short helper is read twice, on two paths. As a call it keeps its callers known. In place it
//! shows its loads, stores and waits to each search that stays in one function.
//!
//! ```c
//! static bool is_closed(struct obj *o) { return READ_ONCE(o->dead); }
//! ```

use super::{Edges, Lowering, Term};
use crate::c::functions::MOST_TOKENS;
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
    pub(super) fn helper_call(&mut self, name: &str, term: Term<'p>) -> Option<Operand> {
        (self.body.points.len() < LONGEST && term.node.has_idle_arguments()).then_some(())?;
        // A tracepoint may be off.
        let unit = match self.is_tracepoint(name) {
            true => None,
            false => Some(self.leaf_helper(name, DEEPEST)?),
        };
        let is_statement = term.scope == 0 && is_unused(self.context.tracked.program, term.node);
        Some(self.one_of(term, 2, |lowering, index| {
            let value = match (index, unit) {
                (0, _) => lowering.function_call(term),
                (_, Some(unit)) => lowering.in_place(term, unit),
                (_, None) => Operand::UNKNOWN,
            };
            if is_statement {
                Operand::UNKNOWN
            } else {
                value
            }
        }))
    }

    /// One that does not use the count, and calls only rows and other such helpers or macros.
    fn leaf_helper(&self, name: &str, depth: u8) -> Option<&'p Unit> {
        let unit = self.context.functions.helper(name, self.file())?;
        self.is_leaf(unit, depth).then_some(unit)
    }

    fn is_leaf(&self, unit: &Unit, depth: u8) -> bool {
        let (functions, events) = (self.context.functions, &self.context.events);
        let is_inner_leaf = |name: &str| match &functions.program.macros(name, self.file())[..] {
            [] => self.leaf_helper(name, depth - 1).is_some(),
            [only] => only.tokens.len() <= MOST_TOKENS && self.is_leaf(only, depth - 1),
            _ => false,
        };
        let is_simple = |call: Node| {
            functions.effect(call).is_some()
                || (call.called())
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
