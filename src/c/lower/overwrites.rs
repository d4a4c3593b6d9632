//! The steps at which an object with the counter is zeroed or copied over.

use super::{Lowering, Term};
use crate::c::layouts::Shape;
use crate::c::parse::{Expr, Node, Stmt, Type, VarId};
use crate::c::resolve::Ty;
use crate::c::sites::is_tested;
use crate::lifetime::{Callee, Layout, Op, Operand, Origin, Place};
use crate::rules::Known;

/// A pointer's first values are looked at, which keeps a long function linear.
const MOST_VALUES: usize = 8;

impl<'p> Lowering<'_, '_, 'p> {
    /// An assignment of a whole struct that holds the counter.
    pub(super) fn overwrite_object(
        &mut self,
        whole: Term<'p>,
        to: Term<'p>,
        value: Term<'p>,
    ) -> Option<Place> {
        let is_struct = may_be_struct(self.substituted(value).node) && may_be_struct(to.node);
        let layout = is_struct.then(|| self.layout(&self.shape_of(to), 0))??;
        let place = self.place(to);
        match self.list_in(value) {
            Some(list) => self.fill(&place, list),
            None => drop(self.value(value)),
        }
        self.reset(whole, place.clone(), layout, Some(value));
        Some(place)
    }

    /// A store through `char *bytes = (char *)o` may be a loop's, which wipes the object.
    pub(super) fn overwrite_bytes(&mut self, whole: Term<'p>, to: Term<'p>) {
        let pointer = match *to.node.kind() {
            Expr::Index { base, .. } | Expr::Unary([b'*', 0, 0], base) => to.node.at(base),
            _ => return,
        };
        let pointer = match *pointer.without_parens().kind() {
            Expr::Postfix(moved) => pointer.at(moved),
            _ => pointer.without_parens(),
        };
        let is_bytes = |var: &VarId| pointer.unit.var(*var).stars == 1;
        let values = (pointer.var().filter(is_bytes).into_iter())
            .flat_map(|var| pointer.unit.values_of(var).take(MOST_VALUES));
        for value in values.chain([pointer]).map(Node::without_parens) {
            let object = to.at(value.without_casts().id);
            if matches!(value.kind(), Expr::Cast(..))
                && (object.node.name().is_some() || object.node.member().is_some())
                && matches!(
                    self.shape_of(to.at(pointer.id)).ty,
                    Ty::Scalar(_) | Ty::Unknown
                )
                && let Some(layout) = self.layout_at(&self.shape_of(object))
            {
                let place = self.pointee(object);
                self.reset(whole, place, layout, None);
            }
        }
    }

    /// It comes before the call, since the helper may go on to set the count or free the object.
    pub(super) fn overwrite_in_helper(
        &mut self,
        call: Term<'p>,
        all: &[Term<'p>],
        values: &[Operand],
    ) {
        let Some(name) = self.called_name(call) else {
            return;
        };
        for index in self.context.functions.wiped_arguments(&name, self.file()) {
            let pointer = all.get(index).map(|&it| self.substituted(it));
            let shape = pointer.map(|it| self.shape_of(it.at(it.node.without_casts().id)));
            if let Some(layout) = shape.and_then(|it| self.layout_at(&it))
                && let Some(place) = values[index].pointee()
            {
                self.reset(call, place, layout, None);
            }
        }
    }

    /// `swap()` of two whole objects gives each a count that is not known.
    pub(super) fn swap_objects(&mut self, whole: Term<'p>, objects: [Term<'p>; 2]) {
        for object in objects.map(|it| self.substituted(it)) {
            let layout = may_be_struct(object.node).then(|| self.layout(&self.shape_of(object), 0));
            if let Some(layout) = layout.flatten() {
                let place = self.place(object);
                self.reset(whole, place, layout, None);
            }
        }
    }

    fn reset(&mut self, whole: Term<'p>, place: Place, layout: Layout, source: Option<Term<'p>>) {
        match source.is_some_and(|source| self.sets_count(source, &layout)) {
            true => drop(self.emit(self.spot(whole), Op::Initialize(place))),
            false => self.create(self.spot(whole), Origin::Overwritten, place, layout),
        }
    }

    /// `memset()`, `memcpy()` and the like.
    pub(super) fn overwrite(
        &mut self,
        term: Term<'p>,
        known: Known,
        to: Term<'p>,
        all: &[Term<'p>],
    ) -> Operand {
        let first = self.body.points.len();
        let arguments: Vec<Operand> = all.iter().map(|&argument| self.value(argument)).collect();
        let (to, size) = (
            self.substituted(to),
            all.last().map_or(to, |&size| self.substituted(size)),
        );
        let to = self.substituted(to.at(to.node.without_casts().id));
        // A `void *` has the type of the one pointer that it was given.
        let untyped = to
            .node
            .var()
            .filter(|&var| to.node.unit.var(var).ty == Type::Void);
        let to = match &untyped
            .map(|var| to.node.unit.values_of(var).take(2).collect::<Vec<_>>())
            .as_deref()
        {
            Some([only]) => to.at(only.without_casts().id),
            _ => to,
        };
        let (shape, layouts) = (self.shape_of(to), &self.context.layouts);
        let is_sized = self.sizes_since(first).next().is_some();
        let whole = self
            .layout_at(&shape)
            .filter(|_| is_sized || to.node.binary().is_none());
        // A range that starts at another member may run on over the count.
        let member = member_at(to.node);
        let outer = member.map(|(base, name)| (Shape::of(self.shape_of(to.at(base.id)).ty), name));
        let covered = match (whole, &outer) {
            (Some(layout), _) => {
                let end = size
                    .node
                    .argument(1)
                    .filter(|_| size.node.called() == Some("offsetof"));
                let is_tail = matches!(term.node.called(), Some("memset_startat" | "memset_after"));
                let start = size.node.name().filter(|_| is_tail);
                Some((
                    layout,
                    layouts.is_covered(&shape.ty, start, end.map(Node::text)),
                ))
            }
            (None, Some((outer, start))) if let Some(layout) = self.layout(outer, 0) => {
                let end = distance_from(start, size.node);
                let is_long = is_sized || end.is_some() || size.node.text().contains("offsetof");
                let end = end.and_then(member_at).map(|(_, name)| name);
                let is_overlay = (outer.ty.records().iter()).any(|it| it.record().is_union);
                Some((
                    layout,
                    is_overlay || is_long && layouts.is_covered(&outer.ty, Some(start), end),
                ))
            }
            _ => None,
        };
        if let Some(((mut layout, is_covered), place)) =
            covered.zip(arguments.get(known.argument).and_then(Operand::pointee))
        {
            for op in self.sizes_since(first) {
                if let Op::Create(.., sized) = std::mem::replace(op, Op::Skip)
                    && sized.length.is_some()
                    && layout.length.is_none()
                {
                    layout.repeat(sized.length);
                }
            }
            let source = all.get(1).map(|&source| self.substituted(source));
            let source = source.map(|it| it.node.unary("&").map_or(it, |object| it.at(object.id)));
            if is_covered {
                self.reset(term, place, layout, source);
            }
        }
        // `memset()` gives its pointer back, and `copy_from_user()` a number.
        let node = term.node.passed_on();
        let is_kept = node.parent().is_some()
            || node.unit.macro_value() == Some(node)
            || matches!(node.stmt(), Some(Stmt::Return(_)));
        let pointer = (arguments.get(known.argument).cloned())
            .filter(|_| is_kept && !is_tested(node) && node.comparison().is_none());
        let number = self.emit_call(term, Callee::Known(known), arguments);
        let results: Vec<Operand> = [number].into_iter().chain(pointer).collect();
        self.one_of(term, results.len(), |_, index| results[index].clone())
    }
}

/// The member that an address is of, with what holds it.
fn member_at(address: Node<'_>) -> Option<(Node<'_>, &str)> {
    let address = address.without_casts();
    address
        .unary("&")
        .unwrap_or(address)
        .without_parens()
        .without_index()
        .member()
}

/// The `end` of a size that is `end - &x->start`, or of a variable that is given that.
fn distance_from<'p>(start: &str, size: Node<'p>) -> Option<Node<'p>> {
    let values = size
        .var()
        .into_iter()
        .flat_map(|var| size.unit.values_of(var));
    values
        .chain([size])
        .find_map(|value| match value.without_casts().binary()? {
            ("-", end, from) if member_at(from)?.1 == start => Some(end),
            _ => None,
        })
}

/// From the syntax alone, which saves finding the type of nearly every assignment.
fn may_be_struct(node: Node) -> bool {
    let may_be_record = |ty| {
        matches!(
            ty,
            Type::Tag(_) | Type::Typedef(_) | Type::Record(_) | Type::Of(_) | Type::Inferred
        )
    };
    let node = node.origin();
    match *node.kind() {
        Expr::Number
        | Expr::Literal
        | Expr::Binary(..)
        | Expr::Unevaluated(_)
        | Expr::Postfix(_) => false,
        Expr::Unary([operator, ..], _) => operator == b'*',
        Expr::Name(Some(var)) => {
            node.unit.var(var).stars == 0 && may_be_record(node.unit.var(var).ty)
        }
        Expr::Name(None) => node.literal_truth().is_none(),
        _ => true,
    }
}
