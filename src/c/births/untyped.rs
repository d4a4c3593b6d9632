//! Memory that is allocated as a `void *`, with no size that names a type, near the counter's uses.
//!
//! ```c
//! void *page = kzalloc(PAGE_SIZE, GFP_KERNEL);
//! ```

use crate::c::code::CounterCode;
use crate::c::parse::{Expr, Node, Stmt, Type, Var};
use crate::lifetime::{Birth, Code, Position};
use crate::rules::Effect;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn untyped_allocations(&self) -> Vec<Birth> {
        let (functions, tracked) = (self.context.functions, self.context.tracked);
        let (program, mut births) = (tracked.program, Vec::new());
        let may_be_untyped = |text: &[u8], offset: usize| {
            let call = text[offset..]
                .split(|&byte| byte == b';')
                .next()
                .unwrap_or_default();
            memchr::memmem::find(call, b"sizeof").is_none()
        };
        let files = tracked.files();
        for name in functions.vocabulary.names(Effect::Allocates) {
            let places = program.occurrences_where(name, files.iter().copied(), may_be_untyped);
            let calls = (places.into_iter())
                .filter_map(|(file, offset)| program.node_at(file, offset)?.parent());
            for call in calls.filter(|&call| call.unit.function().is_some() && is_untyped(call)) {
                let body = self.id(call.unit);
                let steps = self.body(body);
                let found = (0..).zip(&steps.points).find(|(_, step)| {
                    step.op.effect() == Some(Effect::Allocates) && self.node(step.at) == Some(call)
                });
                births.extend(found.map(|(point, _)| (call.position(), Position { body, point })));
            }
        }
        births.sort();
        births
            .into_iter()
            .map(|(_, position)| Birth::Untyped(position))
            .collect()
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
