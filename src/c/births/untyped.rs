//! Memory that becomes an object with no size that names its type, near the counter's uses.
//!
//! ```c
//! void *page = kzalloc(PAGE_SIZE, GFP_KERNEL);
//! struct obj *o = (struct obj *)buffer;
//! struct obj *o = board_alloc(512);
//! #define OBJ_CB(skb) ((struct obj *)(skb)->cb)
//! ```

use super::holders::records;
use crate::c::code::CounterCode;
use crate::c::index::FileId;
use crate::c::index::bytes::called_words;
use crate::c::layouts::{dimension, rank};
use crate::c::parse::{CallableKind, Expr, Node, Place, Stmt, Storage, Type, Unit};
use crate::c::resolve::{RecordRef, Target, Ty, VarRef, argument_named};
use crate::c::spots::Spot;
use crate::lifetime::{Birth, Code, Op, Point, PointId, Position};
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::rc::Rc;

impl<'p> CounterCode<'_, 'p> {
    /// `units` has the definitions of the types that hold the counter.
    pub(super) fn untyped_births(&self, units: &[&'p Unit]) -> Vec<Birth> {
        let (mut files, mut items) = (self.context.tracked.driver_files().to_vec(), Vec::new());
        for (name, file) in self.type_names(units) {
            let around = self.files_around(name, file);
            items.extend(self.items_with_conversions(name, &around));
            files.extend(around);
        }
        files.sort();
        files.dedup();
        let functions = self.context.functions;
        let in_file =
            |file| (functions.untyped_allocations(file, self.is_read_whole(file))).to_vec();
        let mut sources: Vec<Node> = files.into_iter().flat_map(in_file).collect();
        let mut seen = FxHashSet::default();
        items.retain(|&unit| seen.insert(std::ptr::from_ref(unit)));
        for unit in items {
            for value in unit.nodes().filter_map(|it| self.converted(it)) {
                for source in self.sources_at_each_use(value) {
                    if !sources.contains(&source) {
                        sources.push(source);
                    }
                }
            }
        }
        sources
            .into_iter()
            .filter_map(|it| self.birth_at(it))
            .collect()
    }

    /// The tags and typedefs of the counter's struct, and of those that embed it. In a kernel, only
    /// the nearest.
    fn type_names(&self, units: &[&'p Unit]) -> Vec<(&'p str, FileId)> {
        const NEAREST: usize = 4;
        let (program, layouts) = (self.context.tracked.program, &self.context.layouts);
        let names = units.iter().flat_map(|&unit| {
            let typedefs = VarRef::all(unit).filter(|var| {
                var.var().storage == Storage::Typedef && layouts.holds(&program.type_of_var(*var))
            });
            let tags = records(unit)
                .filter(|&it| self.holds(it))
                .filter_map(RecordRef::tag);
            tags.chain(typedefs.map(VarRef::name))
                .map(|name| (name, unit.file))
        });
        names
            .take(if self.calls_outside() {
                usize::MAX
            } else {
                NEAREST
            })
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
        let is_unseen = self.context.functions.may_allocate_unseen(source);
        let allocates = |op: &Op| match op.effect() {
            Some(effect) => effect == Effect::Allocates,
            None => is_unseen && matches!(op, Op::Call { .. }),
        };
        let is_it = |step: &Point| allocates(&step.op) && self.node(step.at) == Some(source);
        let point = self.body(body).points.iter().position(is_it)? as PointId;
        Some(Birth::Untyped(Position { body, point }))
    }

    /// The functions and macros that name a type, and may have a cast or an allocation.
    fn items_with_conversions(&self, name: &str, files: &[FileId]) -> Vec<&'p Unit> {
        let (program, functions) = (self.context.tracked.program, self.context.functions);
        let places = program.occurrences(name, files.iter().copied()).into_iter();
        let mut items: Vec<_> = places
            .filter_map(|(file, offset)| program.item_at(file, offset))
            .collect();
        items.dedup();
        let may_convert = |&(file, index): &(FileId, u32)| {
            let span = program.index.file(file).span(index as usize).range();
            let text = program.source(file).map_or(&[][..], |it| &it.bytes()[span]);
            let ends_cast = |at: usize| {
                let before = text[..at].trim_ascii_end();
                before.ends_with(b"*") || before.ends_with(name.as_bytes())
            };
            let allocates = |word| functions.allocates(word, file);
            self.is_read_whole(file)
                || memchr::memchr_iter(b')', text).any(ends_cast)
                || called_words(text).any(allocates)
        };
        let units = items
            .into_iter()
            .filter(may_convert)
            .filter_map(|item| program.unit(item));
        units.filter(|unit| unit.callable.is_some()).collect()
    }

    /// What a cast, an assignment, an initializer or a `return` takes as a pointer to the object.
    fn converted(&self, node: Node<'p>) -> Option<Node<'p>> {
        let (context, unit) = (&self.context, node.unit);
        let program = context.tracked.program;
        let (value, ty) = match (node.kind(), unit.callable.as_ref()?.kind) {
            (&Expr::Cast(Type::Tag(_) | Type::Typedef(_), value), _) => {
                (node.at(value), program.type_of(node))
            }
            (Expr::Cast(..), CallableKind::Function(id))
                if node.parent().is_none() && matches!(node.stmt(), Some(Stmt::Return(_))) =>
            {
                (node, program.type_of_var(VarRef { unit, id }))
            }
            (Expr::Call { .. }, _) => {
                let is_new = context.functions.asks_for_memory(node)
                    && self.is_taken_as_object(node)
                    && context.functions.may_allocate_unseen(node);
                return is_new.then_some(node);
            }
            _ => (node.store()?.1, program.type_of(node)),
        };
        let is_direct = context.functions.effect(value.without_casts()) == Some(Effect::Allocates);
        (!is_direct && context.layouts.holds(&ty)).then_some(value)
    }

    /// In a macro, the types of the parameters are those that its calls give them.
    fn sources_at_each_use(&self, pointer: Node<'p>) -> Vec<Node<'p>> {
        if !pointer.unit.is_macro() {
            return self.sources(pointer, &[]);
        }
        let program = self.context.tracked.program;
        let calls = program.callers_in(pointer.unit, |file| self.is_close(file));
        calls.flat_map(|it| self.sources(pointer, &[it])).collect()
    }

    /// The allocations and arrays of other types that a pointer may lead into.
    fn sources(&self, pointer: Node<'p>, calls: &[Node<'p>]) -> Vec<Node<'p>> {
        let (context, program) = (&self.context, self.context.tracked.program);
        let (mut found, mut seen) = (Vec::new(), FxHashSet::default());
        let mut pending = vec![(pointer, calls)];
        while let Some((pointer, calls)) = pending.pop() {
            let whole = pointer.origin();
            let node = whole.without_index();
            let mut follow = |inner: Node<'p>| pending.push((inner, calls));
            match (node.kind(), context.functions.effect(node)) {
                _ if context.functions.is_allocation(node) => found.push(node),
                (_, Some(Effect::Returns)) => node.argument(0).into_iter().for_each(follow),
                (&Expr::Binary([b'+', 0, 0], base, _), _) => follow(node.at(base)),
                (&Expr::Unary([b'&', 0, 0], place), _) => {
                    follow(node.at(place).without_parens().without_index())
                }
                _ if let Some(argument) = argument_named(node.unit, node.text(), calls) => {
                    pending.push((argument, &[]))
                }
                (Expr::Name(_) | Expr::Member { .. }, _)
                    if let Target::Declared(vars) = program.resolver().target(node, calls)
                        && let Some(&var) = vars.first() =>
                {
                    let ty = program.type_of_var(var);
                    match (is_buffer(var, &ty), node.member()) {
                        // `args[0]` is a number in the buffer, which may be a pointer to anywhere.
                        (true, _) if whole != node && rank(var) < 2 => {}
                        // Its room is whatever was allocated beyond its struct.
                        (true, Some((holder, _))) if is_flexible(var) => follow(holder),
                        (true, _) => found.push(node),
                        _ if var.var().place == Place::Block
                            && !context.layouts.holds(&ty)
                            && seen.insert(var.key()) =>
                        {
                            var.unit.values_of(var.id).for_each(follow)
                        }
                        _ => {}
                    }
                }
                _ => {}
            }
        }
        found
    }
}

/// An array of plain numbers.
fn is_buffer(var: VarRef, ty: &Ty) -> bool {
    let declared = var.var();
    declared.is_array
        && declared.stars == 0
        && declared.place != Place::Parameter
        && matches!(ty, Ty::Scalar(_))
}

/// `data[]`, or the older `data[0]` and `data[1]`.
fn is_flexible(array: VarRef) -> bool {
    let length = dimension(array);
    length.ends_with("[]") || length == "0" || length == "1"
}
