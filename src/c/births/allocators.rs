//! The calls that give new memory: by their row, through a macro, or perhaps out of sight.

use crate::c::functions::{Function, Functions};
use crate::c::index::bytes::called_words;
use crate::c::index::{FileId, Namespace, Operand};
use crate::c::memo::remembered;
use crate::c::parse::{Expr, Node, Stmt, Type, Var};
use crate::lifetime::Effort;
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::sync::Arc;

impl<'p> Functions<'p> {
    /// By its row, or as a macro that makes such a call. The kernel's own macros have rows.
    pub(super) fn allocates(&self, name: &str, from: FileId) -> bool {
        let (program, index) = (self.program, &self.program.index);
        let is_own = |(file, _)| !program.is_core(file);
        match self.vocabulary.effect(name) {
            Some(effect) => effect == Effect::Allocates,
            None => {
                index.may_be_macro(Operand::key(name))
                    && index.definitions(Namespace::Macro, name).any(is_own)
                    && self.macro_effects(name, from).allocates
            }
        }
    }

    pub(super) fn is_allocation(&self, call: Node<'p>) -> bool {
        (call.called()).is_some_and(|name| self.allocates(name, call.unit.file))
            || self.may_allocate_unseen(call)
    }

    /// A call of code that is not in sight, which asks for memory.
    pub(super) fn may_allocate_unseen(&self, call: Node<'p>) -> bool {
        let is_unseen = |it: Function| matches!(it, Function::Unseen(_) | Function::Unresolved);
        let targets = |callee| self.values(callee, &[], Effort::Little);
        self.asks_for_memory(call) && call.callee().into_iter().flat_map(targets).any(is_unseen)
    }

    /// Whether a function with no row is given a plain number of bytes, or allocation flags.
    pub(super) fn asks_for_memory(&self, call: Node<'p>) -> bool {
        const FEWEST_BYTES: i64 = 16;
        let is_telling = |word: &str| {
            ["gfp", "size", "bytes", "len"]
                .iter()
                .any(|it| word.eq_ignore_ascii_case(it))
        };
        let type_words = |part: Node<'p>| {
            let first = part.var().map(|var| part.unit.var(var).first_token);
            first.map_or("", |it| part.unit.token_text(it)).split('_')
        };
        let asks = |part: Node<'p>| match part.name().or(part.member().map(|it| it.1)) {
            Some(name) => (name.split('_').chain(type_words(part))).any(is_telling),
            None => part.integer().is_some_and(|it| it >= FEWEST_BYTES),
        };
        let is_known = |name| {
            self.vocabulary.get(name).is_some()
                || !self.program.macros(name, call.unit.file).is_empty()
        };
        call.arguments().flat_map(Node::subtree).any(asks)
            && !call.called().is_some_and(is_known)
            && !call.text().contains("sizeof")
    }

    /// Seeking macros keeps the file's text in memory.
    pub(super) fn untyped_allocations(&self, file: FileId, with_macros: bool) -> Arc<[Node<'p>]> {
        let program = self.program;
        let has_no_size = |text: &[u8], offset: usize| {
            let call = text[offset..]
                .split(|&byte| byte == b';')
                .next()
                .unwrap_or_default();
            !call.windows(6).any(|it| it == b"sizeof")
        };
        remembered(&self.untyped, (file, with_macros), || {
            let source = with_macros.then(|| program.source(file)).flatten();
            let called = source.into_iter().flat_map(|it| called_words(it.bytes()));
            let mut names: FxHashSet<&str> = called.collect();
            names.retain(|name| self.allocates(name, file));
            names.extend(self.vocabulary.names(Effect::Allocates));
            let mut places: Vec<_> = (names.into_iter())
                .flat_map(|name| program.occurrences_where(name, [file], has_no_size))
                .collect();
            places.sort();
            let calls = (places.into_iter())
                .filter_map(|(file, offset)| program.node_at(file, offset))
                .filter_map(|name| {
                    name.with_parens()
                        .call_of()
                        .or_else(|| Some(name.passed_to()?.0))
                });
            calls
                .filter(|&call| call.unit.function().is_some() && is_untyped(call))
                .collect()
        })
    }
}

/// Whether the memory is kept, returned or stored by a macro as a `void *`, or goes straight to a
/// function.
fn is_untyped(call: Node) -> bool {
    let is_void = |var: &Var| matches!(var.ty, Type::Void | Type::Inferred | Type::Of(_));
    let is_sized = (call.arguments()).any(|it| {
        matches!(it.kind(), Expr::TypeName(_) | Expr::Unary([b'*', 0, 0], _))
            || it.called() == Some("struct_size")
    });
    let call = call.passed_on();
    !is_sized
        && match call.parent() {
            None => {
                let is_output = |it: Node| it.var().is_some_and(|var| is_void(call.unit.var(var)));
                match call.stmt() {
                    Some(Stmt::Return(_)) => call.unit.function().is_some_and(is_void),
                    _ => call.arguments().any(is_output),
                }
            }
            Some(parent) => parent
                .store()
                .map_or(call.passed_to().is_some(), |(var, _)| {
                    is_void(call.unit.var(var))
                }),
        }
}
