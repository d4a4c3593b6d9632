//! `guard()`, `CLASS()` and `__free()`, which run the code in their definitions.
//!
//! ```c
//! DEFINE_GUARD(held, struct obj *, obj_get(_T), obj_put(_T))
//! guard(held)(o);
//! ```

use super::blocks::Cleanup;
use super::{Lowering, ScopeId, Spot, Term};
use crate::c::parse::{Node, TokenId, Unit};
use crate::lifetime::{Callee, Local, Name, Op, Operand, Place, Step};
use crate::rules::{Effect, Known};
use std::rc::Rc;

/// What a definition calls the variable.
const VARIABLE: &str = "_T";
/// The arguments of a definition that are code. Of a class, the destructor comes first.
const FIRST_CODE: usize = 2;
const SECOND_CODE: usize = 3;

impl<'p> Lowering<'_, '_, 'p> {
    /// `None` if the call is neither a guard nor a class in sight.
    pub(super) fn scoped_call(&mut self, call: Term<'p>) -> Option<Operand> {
        // `guard(name)(lock)` and `scoped_guard(name, lock)` have the same arguments.
        let opening = call.node.callee().filter(|it| it.callee().is_some());
        let head = opening.unwrap_or(call.node);
        let is_guard = self.context.functions.effect(head) == Some(Effect::Guards);
        if !is_guard && !matches!(head.called(), Some("CLASS" | "scoped_class")) {
            return None;
        }
        let mut all = opening.map_or_else(Vec::new, |it| self.arguments(call.at(it.id)));
        all.extend(self.arguments(call));
        let (name, rest) = all.split_first()?;
        match (is_guard, self.definition(&self.spelled(*name), call.scope)) {
            (true, definition) => self.guard(call, &self.spelled(*name), definition, rest),
            (false, definition) => {
                let (variable, arguments) = rest.split_first()?;
                let variable = self.lasting(self.substituted(*variable).node.text());
                self.construct(call, definition?, variable, arguments);
            }
        }
        Some(Operand::UNKNOWN)
    }

    /// Whether a call such as `scoped_guard()` runs its statement exactly once. The definition of a
    /// guard that may fail is never found, and without the kernel only its name tells.
    pub(super) fn runs_once(&self, call: Term<'p>) -> bool {
        let (program, name) = (
            self.context.tracked.program,
            call.node.argument(0).map_or("", Node::text),
        );
        let may_fail = || match program.index.has_kernel {
            true => {
                call.node.arguments().len() > 1 && program.classes(name, self.file()).is_empty()
            }
            false => ["_try", "_intr", "_kill"]
                .iter()
                .any(|it| name.ends_with(it)),
        };
        (self.context.functions.effect(call.node) == Some(Effect::Guards)
            || call.node.called() == Some("scoped_class"))
            && !may_fail()
    }

    /// `__free(name)`, where `name` is this token.
    pub(super) fn free_at_block_end(&mut self, name: TokenId, scope: ScopeId, variable: Place) {
        let unit = self.scopes[scope].unit;
        let text = unit.token_text(name);
        let is_row = self.context.functions.known(text, self.file()).is_some();
        let definition = (!is_row).then(|| self.definition(text, scope)).flatten();
        let cleanup = match definition.and_then(|it| it.argument(FIRST_CODE)) {
            Some(node) => Cleanup::Code(Term {
                node,
                scope: self.open_definition(node.unit, vec![(VARIABLE, variable)]),
            }),
            None => Cleanup::Call(
                self.context.spots.add(Spot::Token(unit, name)),
                Operand::Copy(variable),
            ),
        };
        self.at_block_end(cleanup);
    }

    /// Only one definition is read, and none from inside another.
    fn definition(&mut self, name: &str, scope: ScopeId) -> Option<Node<'p>> {
        let all = self.context.tracked.program.classes(name, self.file());
        let outermost = std::iter::successors(Some(scope), |&it| self.scopes[it].caller).last();
        let is_nested = outermost != Some(0);
        let differs =
            |it: &Node| !self.context.functions.program.is_core(it.unit.file) && *it != all[0];
        self.is_cut |= is_nested || all.iter().any(differs);
        all.first().copied().filter(|_| !is_nested)
    }

    fn open_definition(&mut self, unit: &'p Unit, bound: Vec<(&'p str, Place)>) -> ScopeId {
        let scope = self.open_scope(unit, Rc::new([]), None);
        self.scopes[scope].bound = bound;
        scope
    }

    /// A variable that outlives the statement which declares it.
    pub(super) fn lasting(&mut self, name: &'p str) -> Place {
        let next = self.body.temporaries.len() as Local;
        let local = *self.declared_by_macros.entry(name).or_insert(next);
        self.body
            .temporaries
            .extend((local == next).then_some(false));
        Place::local(local)
    }

    /// A guard with no definition in sight and no row may be a lock that keeps no one out.
    fn guard(
        &mut self,
        call: Term<'p>,
        name: &str,
        definition: Option<Node<'p>>,
        arguments: &[Term<'p>],
    ) {
        let functions = self.context.functions;
        let effect = match definition.and_then(|it| it.argument(FIRST_CODE)) {
            Some(entry) => functions.effect(entry),
            None => (functions
                .vocabulary
                .effect(&format!("class_{name}_constructor")))
            .filter(|&it| it == Effect::Locks)
            .or(Some(Effect::LocksShared)),
        };
        match (effect, definition, arguments) {
            (_, _, []) => {}
            (Some(effect @ (Effect::Locks | Effect::LocksShared)), _, &[lock, ..]) => {
                let lock = self.value(lock);
                self.lock_step(call, effect, lock.clone());
                self.at_block_end(Cleanup::Unlock(call, lock));
            }
            (_, Some(definition), _) => {
                let variable = self.lasting(call.node.text());
                self.construct(call, definition, variable, arguments);
            }
            _ => {}
        }
    }

    fn construct(
        &mut self,
        call: Term<'p>,
        definition: Node<'p>,
        variable: Place,
        arguments: &[Term<'p>],
    ) {
        let at = self.spot(call);
        let values: Vec<Operand> = arguments.iter().map(|&it| self.value(it)).collect();
        let is_class = definition.called() == Some("DEFINE_CLASS");
        let mut bound = vec![(VARIABLE, variable.clone())];
        if is_class {
            for (parameter, value) in definition.arguments().skip(SECOND_CODE + 1).zip(values) {
                let name = definition.unit.token_text(parameter.data().tokens.end - 1);
                bound.push((name, self.saved(at, value)));
            }
        } else if let Some(value) = values.into_iter().next() {
            let word = self.context.spots.word("lock");
            let member = [Step::Deref, Step::Member(Name { word, at })];
            let is_direct = definition.called() == Some("DEFINE_GUARD");
            let place = variable.clone().then(if is_direct { &[] } else { &member });
            self.emit(at, Op::Assign(place, value));
        }
        let scope = self.open_definition(definition.unit, bound);
        let code = |index| {
            Some(Term {
                node: definition.argument(index)?,
                scope,
            })
        };
        let (entry, exit) = match is_class {
            true => (code(SECOND_CODE), code(FIRST_CODE)),
            false => (code(FIRST_CODE), code(SECOND_CODE)),
        };
        if let Some(value) = entry.map(|it| self.value(it)).filter(|_| is_class) {
            self.emit(at, Op::Assign(variable, value));
        }
        exit.inspect(|&it| self.at_block_end(Cleanup::Code(it)));
    }

    pub(super) fn lock_step(&mut self, call: Term<'p>, effect: Effect, lock: Operand) {
        let known = Known::from(effect);
        self.emit_call(call, Callee::Known(known), vec![lock]);
    }
}
