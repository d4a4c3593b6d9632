//! Memory that becomes an object with no size that names its type, near the counter's uses.
//!
//! ```c
//! void *page = kzalloc(PAGE_SIZE, GFP_KERNEL);
//! struct obj *o = (struct obj *)buffer;
//! ```

use crate::c::code::CounterCode;
use crate::c::functions::{Functions, remembered};
use crate::c::index::FileId;
use crate::c::index::bytes::called_words;
use crate::c::parse::{Expr, Node, Place, Stmt, Type, Unit, Var};
use crate::c::resolve::{Target, Ty};
use crate::c::spots::Spot;
use crate::lifetime::{Birth, Code, Point, PointId, Position};
use crate::rules::Effect;
use std::rc::Rc;
use std::sync::Arc;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn untyped_births(&self) -> Vec<Birth> {
        let in_file = |file| self.context.functions.untyped_allocations(file).to_vec();
        let mut sources: Vec<Node> = self
            .context
            .files
            .iter()
            .copied()
            .flat_map(in_file)
            .collect();
        let converted = self
            .functions_with_conversions()
            .into_iter()
            .flat_map(Unit::nodes);
        for source in converted
            .filter_map(|it| self.converted(it))
            .flat_map(|it| self.sources(it, 4))
        {
            if !sources.contains(&source) {
                sources.push(source);
            }
        }
        sources
            .into_iter()
            .filter_map(|it| self.birth_at(it))
            .collect()
    }

    fn birth_at(&self, source: Node<'p>) -> Option<Birth> {
        if source.callee().is_none() {
            let at = self.context.spots.add(Spot::Node(source, Rc::new([])));
            return Some(Birth::Hidden(
                at,
                "this buffer is used as an object, whose count is not seen to be set",
            ));
        }
        let body = self.id(source.unit);
        let is_it = |step: &Point| {
            step.op.effect() == Some(Effect::Allocates) && self.node(step.at) == Some(source)
        };
        let point = self.body(body).points.iter().position(is_it)? as PointId;
        Some(Birth::Untyped(Position { body, point }))
    }

    /// Those in the counter's files that name its struct, and have a cast or an allocation.
    fn functions_with_conversions(&self) -> Vec<&'p Unit> {
        let (tracked, functions) = (self.context.tracked, self.context.functions);
        let program = tracked.program;
        let Some(tag) = tracked
            .declared
            .main()
            .record()
            .map(|it| it.named().name())
            .filter(|it| !it.is_empty())
        else {
            return Vec::new();
        };
        let places = program
            .occurrences(tag, self.context.files.iter().copied())
            .into_iter();
        let mut items: Vec<_> = places
            .filter_map(|(file, offset)| program.item_at(file, offset))
            .collect();
        items.dedup();
        let may_convert = |&(file, index): &(FileId, u32)| {
            let span = program.index.file(file).span(index as usize).range();
            let text = program.source(file).map_or(&[][..], |it| &it.bytes()[span]);
            let allocates = |word| functions.vocabulary.effect(word) == Some(Effect::Allocates);
            memchr::memmem::find(text, b"*)").is_some() || called_words(text).any(allocates)
        };
        let units = items
            .into_iter()
            .filter(may_convert)
            .filter_map(|item| program.unit(item));
        units.filter(|unit| unit.function().is_some()).collect()
    }

    /// What a cast, an assignment or an initializer takes as a pointer to the object.
    fn converted(&self, node: Node<'p>) -> Option<Node<'p>> {
        let value = match *node.kind() {
            Expr::Cast(Type::Tag(_) | Type::Typedef(_), value) => node.at(value),
            _ => node.store()?.1,
        };
        let is_direct =
            self.context.functions.effect(value.without_casts()) == Some(Effect::Allocates);
        (!is_direct
            && self
                .context
                .layouts
                .holds(&self.context.tracked.program.type_of(node)))
        .then_some(value)
    }

    /// The allocations and arrays of other types that a pointer may lead into.
    fn sources(&self, pointer: Node<'p>, depth: u8) -> Vec<Node<'p>> {
        let (program, node) = (
            self.context.tracked.program,
            pointer.without_casts().without_index(),
        );
        let inner = match (node.kind(), self.context.functions.effect(node)) {
            (_, Some(Effect::Allocates)) => return vec![node],
            (_, Some(Effect::Returns)) => node.argument(0),
            (&Expr::Binary([b'+', 0, 0], base, _) | &Expr::Unary([b'&', 0, 0], base), _) => {
                Some(node.at(base))
            }
            _ => None,
        };
        if let Some(inner) = inner {
            return self.sources(inner, depth);
        }
        let var = match node.name().map(|_| program.resolver().target(node, &[])) {
            Some(Target::Declared(vars)) if !vars.is_empty() => vars[0],
            _ => return Vec::new(),
        };
        let (declared, ty) = (var.var(), program.type_of_var(var));
        if declared.is_array
            && declared.stars == 0
            && declared.place != Place::Parameter
            && matches!(ty, Ty::Scalar(_))
        {
            return vec![node];
        }
        let is_followed =
            declared.place == Place::Block && depth > 0 && !self.context.layouts.holds(&ty);
        let values = is_followed
            .then(|| var.unit.values_of(var.id))
            .into_iter()
            .flatten();
        values
            .flat_map(|value| self.sources(value, depth - 1))
            .collect()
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
