//! Functions that are only another name for a row, a cast or a member's address. They
//! are expanded like macros: a lock or a wake-up means something only where its operand is named.
//!
//! ```c
//! static inline void os_signal(struct completion *event) { complete(event); }
//! static void dev_unlock(struct dev *d) { mutex_unlock(&d->lock); }
//! ```

use super::Functions;
use crate::c::index::{FileId, Item, Namespace};
use crate::c::parse::{Node, Stmt, Unit};
use crate::c::resolve::Few;
use crate::rules::Effect;

/// In a short function.
pub const MOST_TOKENS: usize = 80;
/// Counting a function's tokens means parsing it, and a kernel has too many for that.
const MOST_BYTES_IN_KERNEL: usize = 320;
const MOST_BYTES: usize = 20 * MOST_TOKENS;

impl<'p> Functions<'p> {
    /// The one call that the function of this name makes, if it is such a function.
    pub fn forwarded_call(&self, name: &str, from: FileId) -> Option<Node<'p>> {
        let [unit] = self.short_bodies(name, from)[..] else {
            return None;
        };
        self.only_call(unit).filter(|&call| self.forwards(call))
    }

    /// All bodies of a name, if one of them may be a short function. None is parsed otherwise.
    pub fn short_bodies(&self, name: &str, from: FileId) -> Few<&'p Unit> {
        let (program, index) = (self.program, &self.program.index);
        // A kernel has too many short functions for each to be read.
        let is_near = |file: FileId| match index.is_kernel {
            true => index.areas[file as usize].folder == index.areas[from as usize].folder,
            false => !program.is_read_only(file),
        };
        let (files, longest) = match index.is_kernel {
            true => (program.neighbourhood(from), MOST_BYTES_IN_KERNEL),
            false => (0..FileId::MAX, MOST_BYTES),
        };
        let is_candidate = |(file, item): Item| {
            is_near(file) && index.file(file).span(item as usize).range().len() <= longest
        };
        let is_short = |name| {
            (index.definitions_in(Namespace::Function, name, files.clone())).any(is_candidate)
        };
        let renames_short = |unit: &&'p Unit| unit.renames().is_some_and(|it| is_short(it.text()));
        match is_short(name) || program.macros(name, from).iter().any(renames_short) {
            true => program.renamed_bodies(name, from),
            false => Few::new(),
        }
    }

    fn forwards(&self, call: Node<'p>) -> bool {
        use Effect::*;
        let unit = call.unit;
        let is_plain =
            |part: Node| keeps_meaning(part) && (part.callee().is_none() || part == call);
        let is_given = |index: usize| {
            let argument = call.argument(index).map(Node::without_casts);
            argument.is_none_or(|it| it.var().is_some())
        };
        let gives_pointer = unit.function().is_some_and(|it| it.stars > 0)
            && matches!(call.stmt(), Some(Stmt::Return(_)));
        if call.without_casts().var().is_some() || is_own_address(call) {
            return gives_pointer && call.subtree().all(keeps_meaning);
        }
        let Some(known) = self.row(call) else {
            return false;
        };
        call.subtree().all(is_plain)
            && match known.effect {
                Locks | LocksShared | HoldsLock | Unlocks | Pins | Unpins => true,
                Returns => gives_pointer && is_given(known.argument),
                Orders | OrdersReads | OrdersWrites => true,
                // The search for a member that the function itself names needs its callers.
                CallsBack | Binds | Defers | Postpones | Submits | Drains | Links | Publishes
                | Splices | Unlinks | Wakes | ChecksWaiters | Waits => {
                    is_given(known.argument) && known.other.is_none_or(is_given)
                }
                _ => false,
            }
    }

    /// The calls that stand for a member's address, if a function or macro only gives that.
    pub fn calls_that_give(&self, address: Node<'p>) -> impl Iterator<Item = Node<'p>> {
        let unit = address.unit;
        let value = match unit.name().filter(|_| !unit.is_macro()) {
            Some(name) => self.forwarded_call(name, unit.file),
            None => unit.macro_value().map(Node::without_parens),
        };
        let calls = (value == Some(address)).then(|| self.program.callers_in(unit, |_| true));
        calls.into_iter().flatten()
    }

    /// Messages and assertions aside.
    fn only_call(&self, unit: &'p Unit) -> Option<Node<'p>> {
        let callable =
            (unit.callable.as_ref()).filter(|_| !unit.is_macro() && !unit.has_hidden_arms)?;
        let Stmt::Block(all) = &unit.stmts[callable.body as usize].kind else {
            return None;
        };
        let expression = |&id: &u32| match unit.stmts[id as usize].kind {
            Stmt::Expr(call) | Stmt::Return(Some(call)) => Some(unit.node(call).without_parens()),
            _ => None,
        };
        let is_idle = |call: Node| {
            let effects = [
                Effect::Logs,
                Effect::Asserts,
                Effect::StopsIf,
                Effect::Nothing,
            ];
            self.effect(call).is_some_and(|it| effects.contains(&it))
                && matches!(call.stmt(), Some(Stmt::Expr(_)))
                && call.has_idle_arguments()
        };
        let mut calls = all
            .iter()
            .map(expression)
            .filter(|it| !it.is_some_and(is_idle));
        calls.next()?.filter(|_| calls.next().is_none())
    }
}

/// A short function that gives no pointer, and means the same if it is read as a macro.
pub fn is_helper(unit: &Unit) -> bool {
    unit.tokens.len() <= MOST_TOKENS
        && !unit.has_hidden_arms
        && unit.function().is_some_and(|it| it.stars == 0)
        && unit.nodes().all(keeps_meaning)
}

/// An expansion would take a member for the parameter of its name, and change an argument itself.
fn keeps_meaning(part: Node) -> bool {
    let unit = part.unit;
    match part.member() {
        Some((_, name)) => (unit.parameters().iter()).all(|&it| unit.var_name(it) != name),
        None => !part.is_parameter() || !part.with_parens().is_changed(),
    }
}

/// `&parameter->member`
fn is_own_address(value: Node) -> bool {
    let holder = value.unary("&").and_then(|it| it.without_parens().member());
    holder.is_some_and(|(holder, _)| holder.without_parens().is_parameter())
}
