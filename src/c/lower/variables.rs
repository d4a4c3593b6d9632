//! The declaration of a local variable, and the code that its words may run.

use super::blocks::Cleanup;
use super::{Lowering, ScopeId, Spot, Term};
use crate::c::parse::{CLEANUP_ATTRIBUTES, Place as Declared, Storage, TokenId, Type, VarId};
use crate::c::resolve::{VarRef, spelling};
use crate::lifetime::{Op, Operand, Root};
use std::borrow::Cow;

/// Names a `DEFINE_FREE()`, where the attribute names a function.
const FREE: &str = "__free";

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn declare(&mut self, id: VarId, scope: ScopeId) {
        let (unit, calls) = (self.scopes[scope].unit, self.scopes[scope].calls.clone());
        let (var, place) = (unit.var(id), self.variable(id, scope));
        if let Some(word) = self.hidden_code(VarRef { unit, id }) {
            let at = self.context.spots.add(Spot::Token(unit, word));
            self.emit(at, Op::Unreadable);
        }
        let (Storage::Plain, false, Root::Local(local), Declared::Block) =
            (var.storage, var.is_function, place.root, var.place)
        else {
            return;
        };
        if let Cow::Borrowed(name) = spelling(unit, var.name, &calls)
            && (!std::ptr::eq(name, unit.var_name(id))
                || (scope > 0 && var.scope_end == TokenId::MAX))
        {
            self.declared_by_macros.insert(name, local);
        }
        let words = var.first_token..var.declarator.end.saturating_sub(2);
        for token in words.filter(|&it| unit.tokens[it as usize + 1].is("(")) {
            match unit.token_text(token) {
                FREE => self.free_at_block_end(token + 2, scope, place.clone()),
                word if CLEANUP_ATTRIBUTES.contains(&word) && token != var.name => {
                    let function = self.context.spots.add(Spot::Token(unit, token + 2));
                    self.at_block_end(Cleanup::Call(function, Operand::Address(place.clone())));
                }
                _ => {}
            }
        }
        let initializer = var.initializer.map(|value| Term {
            node: unit.node(value),
            scope,
        });
        self.define(VarRef { unit, id }, scope, place, initializer);
    }

    /// A word of a declaration that runs code: a macro with no `;` after it, which reads as the
    /// type; a macro for a cleanup; or a function in an array's length.
    fn hidden_code(&self, declared: VarRef<'p>) -> Option<TokenId> {
        let (functions, file) = (self.context.functions, self.file());
        let (unit, var) = (declared.unit, declared.var());
        let is_cleanup = |word: &str| word == FREE || CLEANUP_ATTRIBUTES.contains(&word);
        let hides_code = |&word: &TokenId| {
            let (name, is_type) = (unit.token_text(word), var.ty == Type::Typedef(word));
            let is_code = |text: &str| (is_type && text == ";") || is_cleanup(text);
            let is_called = var.is_array && word > var.name && unit.token_text(word + 1) == "(";
            let mut macros = functions.program.macros(name, file).into_iter();
            macros.any(|it| (0..it.tokens.len() as TokenId).any(|at| is_code(it.token_text(at))))
                || is_called
                    && functions.known(name, file).is_none()
                    && functions.is_function(functions.program.renamed(name, file), file)
        };
        (var.first_token..var.declarator.start.min(var.first_token + 8))
            .chain(var.declarator.clone())
            .filter(|&it| it != var.name && unit.tokens[it as usize].is_word())
            .filter(|&it| !is_cleanup(unit.token_text(it)))
            .find(hides_code)
    }
}
