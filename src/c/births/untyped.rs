//! Memory that is allocated as a `void *`, with no size that names a type, near the counter's uses.
//!
//! ```c
//! void *page = kzalloc(PAGE_SIZE, GFP_KERNEL);
//! ```

use crate::c::code::CounterCode;
use crate::c::functions::{Functions, remembered};
use crate::c::index::FileId;
use crate::c::parse::{Expr, Node, Stmt, Type, Var};
use crate::lifetime::{Birth, Code, Point, PointId, Position};
use crate::rules::Effect;
use std::sync::Arc;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn untyped_births(&self) -> Vec<Birth> {
        let birth = |call: Node<'p>| {
            let body = self.id(call.unit);
            let is_it = |step: &Point| {
                step.op.effect() == Some(Effect::Allocates) && self.node(step.at) == Some(call)
            };
            let point = self.body(body).points.iter().position(is_it)? as PointId;
            Some(Birth::Untyped(Position { body, point }))
        };
        let in_file = |file| self.context.functions.untyped_allocations(file).to_vec();
        let files = self.context.tracked.files().into_iter();
        files.flat_map(in_file).filter_map(birth).collect()
    }
}

impl<'p> Functions<'p> {
    fn untyped_allocations(&self, file: FileId) -> Arc<[Node<'p>]> {
        let program = self.program;
        let has_no_size = |text: &[u8], offset: usize| {
            let call = text[offset..]
                .split(|&byte| byte == b';')
                .next()
                .unwrap_or_default();
            !call.windows(6).any(|it| it == b"sizeof")
        };
        remembered(&self.untyped, file, || {
            let names = self.vocabulary.names(Effect::Allocates);
            let mut places: Vec<_> = names
                .flat_map(|name| program.occurrences_where(name, [file], has_no_size))
                .collect();
            places.sort();
            let calls = places
                .into_iter()
                .filter_map(|(file, offset)| program.node_at(file, offset)?.parent());
            calls
                .filter(|&call| call.unit.function().is_some() && is_untyped(call))
                .collect()
        })
    }
}

/// Whether the result is kept or returned as a `void *`, or goes straight to a function.
fn is_untyped(call: Node) -> bool {
    let is_void = |var: &Var| var.ty == Type::Void;
    let is_sized = (call.arguments()).any(|it| {
        matches!(it.kind(), Expr::TypeName(_) | Expr::Unary([b'*', 0, 0], _))
            || it.called() == Some("struct_size")
    });
    !is_sized
        && match call.parent() {
            None => {
                matches!(call.stmt(), Some(Stmt::Return(_)))
                    && call.unit.function().is_some_and(is_void)
            }
            Some(parent) => parent
                .store()
                .map_or(call.passed_to().is_some(), |(var, _)| {
                    is_void(call.unit.var(var))
                }),
        }
}
