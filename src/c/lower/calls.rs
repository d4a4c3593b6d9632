//! Calls: uses of the counter, macros and functions.

use super::{Event, Lowering, Term};
use crate::c::layouts::Shape;
use crate::c::parse::{CallableKind, Expr, Node};
use crate::lifetime::{At, Callee, Layout, Op, Operand, Place, Root, SiteId};
use crate::model::Operation;
use crate::rules::Effect;

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn call(&mut self, term: Term<'p>) -> Operand {
        if let Some(result) = self.settled.result_of(term) {
            return result;
        }
        for &event in self.context.events.at(term.node) {
            match event {
                Event::Use(site, place) if let Some(place) = beside(term, place) => {
                    return self.count(site, term, place);
                }
                Event::UseThrough(site, pointer) if let Some(pointer) = beside(term, pointer) => {
                    return self.count_through(site, term, pointer);
                }
                _ => {}
            }
        }
        if let Some(value) = self.scoped_call(term) {
            return value;
        }
        if term.node.is_assembly() {
            return self.assembly(term);
        }
        if let Some(all) = term.node.alternatives() {
            let all: Vec<Node> = all.collect();
            return self.one_of(term, all.len(), |lowering, index| {
                lowering.value(term.at(all[index].id))
            });
        }
        if let Some(value) = self.call_in_each_arm(term) {
            return value;
        }
        let Some(name) = self.called_name(term) else {
            return self.function_call(term);
        };
        if let Some(known) = self.context.functions.known(&name, self.file()) {
            let may_be_skipped = known.is_optional && self.does_work(term);
            return self.one_of(
                term,
                1 + usize::from(may_be_skipped),
                |lowering, index| match index {
                    0 => lowering.row_with_each_address(term, known),
                    _ => Operand::UNKNOWN,
                },
            );
        }
        // An expansion may evaluate an argument twice, or not at all.
        if let Some(node) = self.context.functions.forwarded_call(&name, self.file())
            && term.node.has_idle_arguments()
        {
            let scope = self.open_macro(term, node.unit);
            return self.value(Term { node, scope });
        }
        let macros = self.definitions(&name, term, CallableKind::FunctionMacro);
        let is_function =
            macros.is_empty() || self.context.functions.is_also_function(&name, self.file());
        self.one_of(
            term,
            macros.len() + usize::from(is_function),
            |lowering, index| match macros.get(index) {
                Some(unit) => lowering.expand(term, unit, None),
                None => lowering.named_call(&name, term),
            },
        )
    }

    /// Whether an argument calls a function that has no row, assigns, or sets the count.
    fn does_work(&self, call: Term<'p>) -> bool {
        let arguments = self.arguments(call).into_iter();
        arguments.flat_map(|it| it.node.subtree()).any(|part| {
            part.assignment().is_some()
                || self.context.positive_sets.contains(&part)
                || part.callee().is_some() && self.context.functions.effect(part).is_none()
        })
    }

    pub(super) fn arguments(&self, call: Term<'p>) -> Vec<Term<'p>> {
        let mut all = Vec::new();
        let mut pending: Vec<Term> = call
            .node
            .arguments()
            .map(|node| Term { node, ..call })
            .collect();
        pending.reverse();
        while let Some(argument) = pending.pop() {
            match self.arguments_for(argument) {
                Some(passed) => pending.extend(passed.collect::<Vec<_>>().into_iter().rev()),
                None => all.push(argument),
            }
        }
        all
    }

    pub(super) fn function_call(&mut self, term: Term<'p>) -> Operand {
        let Expr::Call { callee, .. } = *term.node.kind() else {
            return Operand::UNKNOWN;
        };
        let mut callee = self.substituted(term.at(callee));
        while let Some(pointer) = callee.node.unary("*") {
            callee = self.substituted(callee.at(pointer.id));
        }
        let name = self.spot(callee);
        let function = match self.called_name(term) {
            Some(_) => Operand::Function(name),
            None => self.value(callee),
        };
        let all = self.arguments(term);
        let argument = |argument: Term<'p>| match argument.node.kind() {
            // A macro that was not expanded may take a type, and make an object of it.
            Expr::TypeName(_) => self.size_of(argument, argument, 0),
            Expr::Name(None) if let Some(layout) = self.tagged_object(term, argument) => {
                self.size(argument, layout)
            }
            // Only a macro can be given a statement, and it may leave that out.
            _ if self.is_statement(argument) || self.is_action_for_unseen(term, argument) => self
                .one_of(argument, 2, |lowering, index| match index {
                    0 => lowering.value(argument),
                    _ => Operand::UNKNOWN,
                }),
            _ => self.value(argument),
        };
        let arguments: Vec<Operand> = all.iter().copied().map(argument).collect();
        self.overwrite_in_helper(term, &all, &arguments);
        let result = self.emit_call(term, Callee::Value(function, name), arguments);
        all.into_iter().for_each(|it| self.jump_if_label(it));
        result
    }

    /// `ib_alloc_device(my_device, base)`: a macro that is not in sight may be given a struct's tag.
    fn tagged_object(&self, call: Term<'p>, name: Term<'p>) -> Option<Layout> {
        let (program, file) = (self.context.tracked.program, self.file());
        (!program.index.is_kernel && self.named_place(name).is_none()).then_some(())?;
        let tag = self.spelled(name);
        let layout = self.layout(&Shape::of(program.resolver().tagged(&tag, file)), 0)?;
        let is_unseen = program.bodies(&self.called_name(call)?, file).is_empty();
        (is_unseen && program.globals(&tag, file).is_empty()).then_some(layout)
    }

    /// Assembly is taken not to touch the count, but it may hand a pointer on to its outputs.
    fn assembly(&mut self, term: Term<'p>) -> Operand {
        let is_operand = |it: &Node| {
            it.callee()
                .is_some_and(|constraint| matches!(constraint.kind(), Expr::Literal))
        };
        let (mut values, mut outputs) = (Vec::new(), Vec::new());
        for part in term.node.subtree().filter(is_operand) {
            let operand = part.argument(0).map(|it| term.at(it.id));
            values.extend(operand.map(|it| self.value(it)));
            outputs.extend(operand.filter(|_| part.is_assembly_output()));
        }
        let is_object = |&it: &Term<'p>| {
            self.substituted(it).node.name().is_some() && !self.shape_of(it).ty.records().is_empty()
        };
        if outputs.iter().any(is_object) {
            self.lose(term, values);
        } else {
            self.emit_call(term, Callee::Known(Effect::Modifies.into()), Vec::new());
        }
        outputs.into_iter().for_each(|it| self.fill_unknown(it));
        Operand::UNKNOWN
    }

    /// Whether an argument is a statement, a set of the count or a free, none of which has a value.
    fn is_statement(&self, argument: Term<'p>) -> bool {
        let (node, context) = (argument.node, self.context);
        let is_set = |event: &Event| match *event {
            Event::Use(site, _) => {
                (context.tracked.uses.get(site)).is_some_and(|it| it.is(Operation::Set))
            }
            _ => false,
        };
        let node = node.origin();
        match node.kind() {
            Expr::Block(_) => !node.text().starts_with('('),
            Expr::Call { .. } => {
                context.events.at(node).iter().any(is_set)
                    || context.functions.effect(node) == Some(Effect::Frees)
            }
            _ => false,
        }
    }

    /// Whether what is not in sight is given a macro's call that frees, waits or the like.
    fn is_action_for_unseen(&self, call: Term<'p>, argument: Term<'p>) -> bool {
        let (functions, file) = (self.context.functions, self.file());
        let acts = |name| {
            functions.effect(argument.node).is_none() && functions.macro_effects(name, file).acts
        };
        argument.node.called().is_some_and(acts)
            && (self.called_name(call))
                .is_some_and(|it| functions.program.bodies(&it, file).is_empty())
    }

    pub(super) fn emit_call(
        &mut self,
        term: Term<'p>,
        callee: Callee,
        arguments: Vec<Operand>,
    ) -> Operand {
        self.emit_call_at(self.spot(term), callee, arguments)
    }

    pub(super) fn emit_call_at(
        &mut self,
        at: At,
        callee: Callee,
        arguments: Vec<Operand>,
    ) -> Operand {
        let result = self.temporary();
        self.emit(
            at,
            Op::Call {
                callee,
                arguments,
                result,
            },
        );
        Operand::Copy(Place::local(result))
    }

    /// The values go where they cannot be followed.
    pub(super) fn lose(&mut self, term: Term<'p>, mut values: Vec<Operand>) -> Operand {
        values.retain(|value| value.place().is_some());
        if !values.is_empty() {
            self.emit_call(
                term,
                Callee::Value(Operand::UNKNOWN, self.spot(term)),
                values,
            );
        }
        Operand::UNKNOWN
    }

    fn count(&mut self, site: SiteId, call: Term<'p>, place: Term<'p>) -> Operand {
        let is_assigned = place
            .node
            .parent()
            .and_then(Node::assignment)
            .is_some_and(|(to, _)| to == place.node);
        let found = self.context.tracked.uses.get(site);
        let is_aliased = found.is_some_and(|found| found.shared.is_some());
        if !is_assigned
            && !is_aliased
            && (place.node == call.node || !call.node.contains(place.node))
        {
            // An item of an initializer list, which is judged with its list.
            return Operand::UNKNOWN;
        }
        let matched = found.and_then(|found| found.matched());
        let release = matched.and_then(|matched| matched.bound("$release"));
        let release = release.map(
            |node| match beside(call, node).map(|it| self.substituted(it)) {
                Some(function) => (self.value(function), self.spot(function)),
                None => (Operand::UNKNOWN, self.spot(call)),
            },
        );
        let mut amount = Operand::UNKNOWN;
        for node in call
            .node
            .arguments()
            .filter(|node| !node.contains(place.node))
        {
            let value = self.value(Term { node, ..call });
            if matched
                .and_then(|it| it.bound("$n"))
                .is_some_and(|it| it.span() == node.span())
            {
                amount = value;
            }
        }
        let outer = place
            .node
            .ancestors()
            .take_while(|it| matches!(it.kind(), Expr::Index { .. } | Expr::Paren(_)));
        let place = Term {
            node: outer.last().unwrap_or(place.node),
            ..place
        };
        let is_address = place.node.callee().is_some()
            && place.node.parent().is_none_or(|it| it.unary("&").is_none());
        let counter = if is_address {
            self.pointee(place)
        } else {
            self.place(place)
        };
        self.emit(
            self.spot(call),
            Op::Count {
                site,
                counter,
                amount: Box::new(amount),
                release: release.map(Box::new),
            },
        );
        Operand::Copy(Root::Outcome(site).into())
    }

    pub(super) fn count_through(
        &mut self,
        site: SiteId,
        at: Term<'p>,
        pointer: Term<'p>,
    ) -> Operand {
        let counter = self.pointee(pointer);
        self.emit(
            self.spot(at),
            Op::Count {
                site,
                counter,
                amount: Box::new(Operand::UNKNOWN),
                release: None,
            },
        );
        Operand::Copy(Root::Outcome(site).into())
    }
}

/// A node of the same item as `term`, in this parse of it. `None` if it is in another `#if` arm.
pub(super) fn beside<'p>(term: Term<'p>, node: Node<'p>) -> Option<Term<'p>> {
    let node = match std::ptr::eq(node.unit, term.node.unit) {
        true => node,
        false => (term.node.unit.nodes()).find(|other| other.span() == node.span())?,
    };
    Some(Term { node, ..term })
}
