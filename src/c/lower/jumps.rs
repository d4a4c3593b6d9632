//! Labels, and the jumps to them.

use super::{Lowering, ScopeId, Term};
use crate::c::parse::TokenId;
use crate::c::resolve::spelling;
use crate::lifetime::Op;
use smallvec::smallvec;
use std::borrow::Cow;
use std::mem::take;

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn jump(&mut self, name: TokenId, scope: ScopeId) {
        let key = self.label_key(name, scope);
        self.leave_blocks(|lowering, block| !lowering.has_label(block, key));
        let edges = take(&mut self.open);
        let label = self.jumps.labels.entry(key).or_default();
        match label.point {
            Some(point) => self.connect(&edges, point),
            None => label.waiting.extend(edges),
        }
    }

    /// A macro that was not expanded may jump to a label that it is given.
    pub(super) fn jump_if_label(&mut self, argument: Term<'p>) {
        let Term { node, scope } = self.substituted(argument);
        if node.var().is_none() && node.name().is_some_and(|name| self.labels.contains(name)) {
            let choice = self.emit(self.last_spot(), Op::Choose);
            self.open = smallvec![(choice, 1)];
            self.jump(node.data().tokens.start, scope);
            self.open = smallvec![(choice, 0)];
        }
    }

    /// `break`, or else `continue`. With no loop in sight, it is in a macro that is read by itself.
    pub(super) fn end_turn(&mut self, is_break: bool) {
        self.leave_blocks(|lowering, block| match is_break {
            true => block.breaks == lowering.jumps.breaks.len(),
            false => block.continues == lowering.jumps.continues.len(),
        });
        let jumps = &mut self.jumps;
        let all = if is_break {
            &mut jumps.breaks
        } else {
            &mut jumps.continues
        };
        all.last_mut()
            .unwrap_or(&mut jumps.returns)
            .extend(self.open.drain(..));
    }

    /// `goto *target` and `asm goto` may go on, or to any label.
    pub(super) fn jump_anywhere(&mut self, scope: ScopeId) {
        let choice = self.emit(self.last_spot(), Op::Choose);
        let labels = self.scopes[scope].unit.labels();
        for (edge, name) in (1..).zip(labels) {
            self.open = smallvec![(choice, edge)];
            self.jump(name, scope);
        }
        self.open = smallvec![(choice, 0)];
    }

    /// A label belongs to the innermost macro that defines it.
    pub(super) fn label_key(&self, token: TokenId, scope: ScopeId) -> (ScopeId, &'p str) {
        let own = &self.scopes[scope];
        let name = match spelling(own.unit, token, &own.calls) {
            Cow::Borrowed(name) => name,
            Cow::Owned(_) => own.unit.token_text(token),
        };
        let defines = |&scope: &ScopeId| {
            let unit = self.scopes[scope].unit;
            scope == 0 || unit.labels().any(|label| unit.token_text(label) == name)
        };
        let mut outwards = std::iter::successors(Some(scope), |&scope| self.scopes[scope].caller);
        (outwards.find(defines).unwrap_or(0), name)
    }
}
