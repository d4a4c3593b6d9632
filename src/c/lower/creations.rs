//! The steps at which an object with the counter is allocated or declared.

use super::{Lowering, ScopeId, Spot, Term};
use crate::c::layouts::{Shape, dimension, members};
use crate::c::parse::{CallableKind, Expr, Node, Type};
use crate::c::resolve::VarRef;
use crate::c::writes::Writes;
use crate::lifetime::{At, Callee, Layout, Op, Operand, Origin, Place, Root, Signs, Step, Word};
use crate::rules::{Effect, Known};

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn shape_of(&self, term: Term<'p>) -> Shape<'p> {
        self.context
            .layouts
            .shape_of(term.node, &self.scopes[term.scope].calls)
    }

    pub(super) fn layout(&self, shape: &Shape<'p>, pointers: i32) -> Option<Layout> {
        self.context
            .layouts
            .of(shape, pointers, &self.context.spots)
    }

    /// The layout of what a pointer, or an array that stands for one, points to.
    pub(super) fn layout_at(&self, pointer: &Shape<'p>) -> Option<Layout> {
        self.layout(pointer, i32::from(pointer.array.is_none()))
    }

    pub(super) fn is_array_of_objects(&self, pointer: Term<'p>) -> bool {
        let node = self.substituted(pointer).node;
        let is_number = |var| {
            use Type::{Bool, Int, OtherScalar, Unsigned, UnsignedLong, Void};
            matches!(
                node.unit.var(var).ty,
                Bool | Int | OtherScalar | Unsigned | UnsignedLong | Void
            )
        };
        !node.var().is_some_and(is_number)
            && node.integer().is_none()
            && self.layout_at(&self.shape_of(pointer)).is_some()
    }

    /// How a length is written, so that a loop's bound can be compared with an array's.
    pub(super) fn length_word(&self, term: Term<'p>) -> Word {
        let term = self.substituted(term);
        let array = term
            .node
            .argument(0)
            .filter(|_| term.node.called() == Some("ARRAY_SIZE"));
        let declared = array.and_then(|array| self.shape_of(term.at(array.id)).array);
        let writes = &self.context.functions.writes();
        (self.context.spots)
            .word(declared.map_or_else(|| length_text(writes, term.node, 3), dimension))
    }

    pub(super) fn create(&mut self, at: At, origin: Origin, place: Place, layout: Layout) {
        self.emit(at, Op::Create(origin, place, Box::new(layout)));
    }

    /// `sizeof`, of what `operand` is after so many dereferences.
    pub(super) fn size_of(&mut self, whole: Term<'p>, operand: Term<'p>, pointers: i32) -> Operand {
        let Some(mut layout) = self.layout(&self.shape_of(operand), pointers) else {
            return Operand::Number(Signs::POSITIVE);
        };
        let factor = whole.node.with_parens();
        if let Some(("*", left, right)) = factor.parent().and_then(Node::binary) {
            layout.length =
                Some(self.length_word(whole.at(if left == factor { right } else { left }.id)));
        }
        self.size(whole, layout)
    }

    /// `offsetof(struct obj, tail[n])` is the size of an object that ends in that array.
    pub(super) fn is_trailing_array(&self, ty: Term<'p>, member: Term<'p>) -> bool {
        let is_last = |&record| {
            let last = members(self.context.tracked.program, record).pop();
            last.is_some_and(|it| {
                it.var().is_array && Some(it.name()) == member.node.without_index().name()
            })
        };
        matches!(ty.node.kind(), Expr::TypeName(_))
            && self.shape_of(ty).ty.records().iter().any(is_last)
    }

    /// `sizeof_field(struct box, inner)`, if that member holds the counter.
    pub(super) fn size_of_member(
        &mut self,
        call: Term<'p>,
        ty: Term<'p>,
        member: Term<'p>,
    ) -> Option<Operand> {
        let outer = (call.node.called() == Some("sizeof_field")).then(|| self.shape_of(ty).ty)?;
        let program = self.context.tracked.program;
        let mut all = outer.records().iter().flat_map(|&it| members(program, it));
        let var = all.find(|it| Some(it.name()) == self.substituted(member).node.name())?;
        let layout = self.layout(&self.context.layouts.shape_of_var(var, &[]), 0)?;
        Some(self.size(call, layout))
    }

    pub(super) fn size(&mut self, term: Term<'p>, layout: Layout) -> Operand {
        let place = Place::local(self.temporary());
        self.create(self.spot(term), Origin::Size, place.clone(), layout);
        Operand::Copy(place)
    }

    /// The sizes of the counter's object that have been taken since a step.
    pub(super) fn sizes_since(&mut self, first: usize) -> impl Iterator<Item = &mut Op> {
        let ops = self.body.points[first..]
            .iter_mut()
            .map(|point| &mut point.op);
        ops.filter(|op| matches!(op, Op::Create(Origin::Size, ..)))
    }

    pub(super) fn allocation(&mut self, term: Term<'p>, known: Known, all: &[Term<'p>]) -> Operand {
        let (first, program) = (self.body.points.len(), self.context.tracked.program);
        let mut arguments = Vec::new();
        for (index, &argument) in all.iter().enumerate() {
            // `kzalloc_obj(*p)` and `KMEM_CACHE(tag, flags)` take the size themselves.
            let argument = self.substituted(argument);
            let shape = match argument.node.kind() {
                Expr::TypeName(_) | Expr::Unary([b'*', 0, 0], _) => Some(self.shape_of(argument)),
                // `bioset_init(&set, n, offsetof(struct obj, bio), 0)` makes room for what comes first.
                Expr::Call { .. }
                    if known.effect == Effect::MakesCache
                        && argument.node.called() == Some("offsetof") =>
                {
                    argument
                        .node
                        .argument(0)
                        .map(|ty| self.shape_of(argument.at(ty.id)))
                }
                Expr::Name(_) if index == 0 && known.effect == Effect::MakesCache => {
                    Some(Shape::of(
                        program
                            .resolver()
                            .tagged(&self.spelled(argument), self.file()),
                    ))
                }
                _ => None,
            };
            arguments.push(match shape.and_then(|shape| self.layout(&shape, 0)) {
                Some(layout) => self.size(argument, layout),
                None => self.value(argument),
            });
        }
        let count = known
            .other
            .and_then(|index| all.get(index).copied())
            .filter(|count| count.node.integer() != Some(1));
        let (length, mut is_sized) = (count.map(|count| self.length_word(count)), false);
        for op in self.sizes_since(first) {
            if let Op::Create(.., layout) = op {
                (layout.length, is_sized) = (length.or(layout.length), true);
            }
        }
        // `mempool_init(&pool, ...)`
        let pool = arguments
            .first()
            .filter(|it| known.effect == Effect::MakesCache && matches!(it, Operand::Address(_)));
        let pool = pool.and_then(Operand::pointee);
        let result = self.emit_call(term, Callee::Known(known), arguments);
        match (&result, pool) {
            (_, Some(pool)) => {
                self.emit(self.spot(term), Op::Assign(pool, result));
                // What it returns is only an error code.
                return Operand::UNKNOWN;
            }
            (
                Operand::Copy(Place {
                    root: Root::Local(local),
                    ..
                }),
                _,
            ) if known.effect.allocates() && !is_sized => {
                self.allocations.insert(*local, count);
            }
            _ => {}
        }
        result
    }

    /// New memory that is taken as a pointer to the counter's object is one, whatever its size was.
    pub(super) fn receive(&mut self, value: &Operand, receiver: impl FnOnce(&Self) -> Shape<'p>) {
        let Operand::Copy(
            place @ Place {
                root: Root::Local(local),
                ..
            },
        ) = value
        else {
            return;
        };
        let Some(&count) = self.allocations.get(local) else {
            return;
        };
        if let Some(mut layout) = self.layout(&receiver(self), 1) {
            self.allocations.remove(local);
            count.inspect(|&count| layout.repeat(Some(self.length_word(count))));
            self.create(
                self.last_spot(),
                Origin::Fresh,
                place.clone().then(&[Step::Deref]),
                layout,
            );
        }
    }

    pub(super) fn give_back(&mut self, value: Term<'p>) {
        let unit = self.scopes[0].unit;
        let operand = self.converted(value, unit.function());
        if let Some(CallableKind::Function(id)) = unit.callable.as_ref().map(|it| it.kind) {
            self.receive(&operand, |lowering| {
                lowering
                    .context
                    .layouts
                    .shape_of_var(VarRef { unit, id }, &[])
            });
        }
        self.emit(self.spot(value), Op::Assign(Root::Result.into(), operand));
    }

    /// The declaration of a local variable.
    pub(super) fn define(
        &mut self,
        var: VarRef<'p>,
        scope: ScopeId,
        place: Place,
        initializer: Option<Term<'p>>,
    ) {
        let shape = |lowering: &Self| {
            lowering
                .context
                .layouts
                .shape_of_var(var, &lowering.scopes[scope].calls)
        };
        let at = self.context.spots.add(Spot::Var(var));
        // `union { char bytes[size]; type object; } name`, where `type` is a macro's parameter.
        let given = || {
            let calls = &self.scopes[scope].calls;
            let Type::Record(id) = var.var().ty else {
                return None;
            };
            let is_member = |it: &VarRef| {
                !calls.is_empty() && it.record().is_some_and(|record| record.id == id)
            };
            let mut members = VarRef::all(var.unit).filter(is_member);
            members.find_map(|it| self.layout(&self.context.layouts.shape_of_var(it, calls), 0))
        };
        let layout = (var.var().stars == 0)
            .then(|| self.layout(&shape(self), 0).or_else(given))
            .flatten();
        if let Some(value) = initializer {
            match self.list_in(value) {
                Some(list) => self.fill(&place, list),
                None => {
                    let operand = self.converted(value, Some(var.var()));
                    self.receive(&operand, shape);
                    self.emit(self.spot(value), Op::Assign(place.clone(), operand));
                }
            }
        }
        if let Some(layout) =
            layout.filter(|layout| !initializer.is_some_and(|it| self.sets_count(it, layout)))
        {
            self.create(at, Origin::Fresh, place, layout);
        }
    }

    /// A parameter that is a whole object is a new one, with whatever count it was copied with.
    pub(super) fn copy_in(&mut self, var: VarRef<'p>, scope: ScopeId) {
        let is_value =
            var.var().stars == 0 && matches!(var.var().ty, Type::Tag(_) | Type::Typedef(_));
        if let Some(layout) = is_value
            .then(|| self.layout(&self.context.layouts.shape_of_var(var, &[]), 0))
            .flatten()
        {
            let at = self.context.spots.add(Spot::Var(var));
            self.create(at, Origin::Fresh, self.variable(var.id, scope), layout);
        }
    }

    pub(super) fn sets_count(&self, value: Term<'p>, layout: &Layout) -> bool {
        self.context
            .sets_count(self.substituted(value).node, layout)
    }
}

/// A variable means the same only in its own function, and until it is changed; a member, until it
/// is stepped. A parameter means what its callers give it, if they agree.
fn length_text<'p>(writes: &Writes<'p>, length: Node<'p>, depth: u8) -> String {
    const MOST_CALLERS: usize = 4;
    let (unit, end) = (length.unit, length.unit.stmt_span(length.data().stmt).end);
    let changes = |var| {
        unit.mentions(var)
            .filter(|it| it.span().start < end && writes.is_changed(*it))
            .count()
    };
    let parameter =
        (unit.parameters().iter()).position(|&it| length.var() == Some(it) && changes(it) == 0);
    if let Some(index) = parameter.filter(|_| depth > 0 && unit.is_static()) {
        let given = |call: Node<'p>| {
            Some(length_text(
                writes,
                call.argument(index)?.without_parens(),
                depth - 1,
            ))
        };
        let all: Vec<_> = writes
            .program
            .callers(unit)
            .take(MOST_CALLERS + 1)
            .map(given)
            .collect();
        if let [Some(first), rest @ ..] = &all[..]
            && rest.len() < MOST_CALLERS
            && rest.iter().all(|it| it.as_ref() == Some(first))
        {
            return first.clone();
        }
    }
    let is_number = |it: &Node| it.parent().is_none_or(|parent| parent.member().is_none());
    let variables = length.subtree().filter(is_number).filter_map(Node::var);
    let is_earlier = |it: &Node| it.span().start < end && it.text() == length.text();
    let steps = (length.member()).map_or(0, |_| unit.stepped_members().filter(is_earlier).count());
    variables.fold(length.one_line() + &"'".repeat(steps), |text, var| {
        let (file, item) = (unit.file, unit.range.start);
        format!("{text} {file} {item} {var} {}", changes(var))
    })
}
