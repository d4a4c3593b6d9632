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
use crate::c::functions::{Function, Functions};
use crate::c::index::bytes::called_words;
use crate::c::index::{FileId, Namespace, Operand};
use crate::c::layouts::{dimension, rank};
use crate::c::memo::remembered;
use crate::c::parse::{CallableKind, Expr, Node, Place, Stmt, Storage, Type, Unit, Var};
use crate::c::resolve::{RecordRef, Target, Ty, VarRef, argument_named};
use crate::c::spots::Spot;
use crate::lifetime::{Birth, Code, Effort, Op, Point, PointId, Position};
use crate::rules::Effect;
use rustc_hash::FxHashSet;
use std::rc::Rc;
use std::sync::Arc;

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
        let is_it = |step: &Point| {
            let is_unseen = || self.context.functions.may_allocate_unseen(source);
            self.node(step.at) == Some(source)
                && match step.op.effect() {
                    Some(effect) => effect == Effect::Allocates,
                    None => matches!(step.op, Op::Call { .. }) && is_unseen(),
                }
        };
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

impl<'p> Functions<'p> {
    /// By its row, or as a macro that makes such a call. The kernel's own macros have rows.
    fn allocates(&self, name: &str, from: FileId) -> bool {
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

    fn is_allocation(&self, call: Node<'p>) -> bool {
        (call.called()).is_some_and(|name| self.allocates(name, call.unit.file))
            || self.may_allocate_unseen(call)
    }

    /// A call of code that is not in sight, which asks for memory.
    fn may_allocate_unseen(&self, call: Node<'p>) -> bool {
        let is_unseen = |it: Function| matches!(it, Function::Unseen(_) | Function::Unresolved);
        let targets = |callee| self.values(callee, &[], Effort::Little);
        self.asks_for_memory(call) && call.callee().into_iter().flat_map(targets).any(is_unseen)
    }

    /// Whether a function with no row is given a plain number of bytes, or allocation flags.
    fn asks_for_memory(&self, call: Node<'p>) -> bool {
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
    fn untyped_allocations(&self, file: FileId, with_macros: bool) -> Arc<[Node<'p>]> {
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

/// Whether the result is kept, returned or stored by a macro as a `void *`, or goes straight to a function.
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
