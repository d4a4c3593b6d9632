//! Macros that govern the statement after them, such as `list_for_each_entry()`.

use super::{Edges, Lowering, ScopeId, Term};
use crate::c::parse::{CallableKind, Stmt, StmtId, Type};
use crate::lifetime::{Op, Operand, Place, Signs};
use crate::rules::{Effect, Known};

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn iterator(&mut self, call: Term<'p>, body: StmtId, scope: ScopeId) {
        let name = self.called_name(call).unwrap_or_else(|| self.spelled(call));
        let known = self.context.functions.known(&name, self.file());
        let kind = match call.node.callee() {
            Some(_) => CallableKind::FunctionMacro,
            None => CallableKind::ObjectMacro,
        };
        let macros = if known.is_none() {
            self.definitions(&name, call, kind)
        } else {
            Vec::new()
        };
        let is_iterator = |it: Known| matches!(it.effect, Effect::Iterates | Effect::IteratesFrom);
        let has_braces = matches!(
            self.scopes[scope].unit.stmts[body as usize].kind,
            Stmt::Block(_)
        );
        let is_whole = known.map_or(!macros.is_empty(), |it| !is_iterator(it) && !has_braces);
        // It only has no `;` after it.
        if is_whole && macros.iter().all(|it| it.is_whole_statement()) {
            self.value(call);
            return self.statement(body, scope);
        }
        if let [unit] = macros[..] {
            self.expand(call, unit, Some((body, scope)));
            return;
        }
        self.is_cut |= macros
            .iter()
            .any(|&it| self.context.wrappers.contains(&std::ptr::from_ref(it)));
        let (all, at) = (self.arguments(call), self.spot(call));
        let known = known.filter(|&it| is_iterator(it));
        let parts =
            known.and_then(|it| Some((it.effect, *all.get(it.argument)?, *all.get(it.other?)?)));
        let source = match parts {
            Some((Effect::IteratesFrom, _, first)) => {
                let first = self.value(first);
                Operand::Copy(self.saved(at, first))
            }
            Some((_, _, container)) => self.entry_of(container),
            None => {
                let values = all.iter().map(|&argument| self.value(argument)).collect();
                self.lose(call, values)
            }
        };
        let cursor = parts.map(|(_, cursor, _)| cursor).or(all.first().copied());
        // A spare cursor or an index stands between the cursor and the container. With no row, any
        // number may be one.
        let is_stepped = |&(index, it): &(usize, &Term<'p>)| {
            let node = self.substituted(*it).node;
            let var = node.var().map(|var| node.unit.var(var));
            var.is_some_and(
                |var| match known.and_then(|it| Some((it.argument, it.other?))) {
                    Some((a, b)) => a.min(b) < index && index < a.max(b),
                    None => var.stars == 0 && matches!(var.ty, Type::Int | Type::Unsigned),
                },
            )
        };
        let stepped: Vec<Term> = all
            .iter()
            .enumerate()
            .filter(is_stepped)
            .map(|(_, &it)| it)
            .collect();
        let advance = |lowering: &mut Self| {
            for &variable in &stepped {
                let place = lowering.target(variable);
                lowering.emit(at, Op::Assign(place, Operand::UNKNOWN));
            }
            let cursor = match cursor {
                Some(cursor) => lowering.target(cursor),
                None => Place::local(lowering.temporary()),
            };
            lowering.emit(at, Op::Assign(cursor.clone(), Operand::UNKNOWN));
            let done = lowering.branch(call, Operand::UNKNOWN, [Signs::ANY; 2], None);
            // A chain that starts at the object goes on to others.
            let choice = lowering.emit(at, Op::Choose);
            lowering.emit(at, Op::Assign(cursor, source));
            lowering.open.push((choice, 1));
            done
        };
        self.repeat(advance, (body, scope), |_| Edges::new());
    }
}
