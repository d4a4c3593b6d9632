//! Uses that do not access the counter by its name: offsets, initializers, and atomic calls in
//! macros that are given the name or paste it together.

use super::given_names::escape;
use super::referents::Referents;
use super::search::{Found, Search};
use super::uses::{Use, UseKind};
use crate::c::counter_types::is_kref;
use crate::c::index::{FileId, Mark, MarkKind, Operand};
use crate::c::memo::remembered;
use crate::c::parse::{Expr, Member, Node, Type};
use crate::c::program::Program;
use crate::c::resolve::{Target, Ty, VarRef};
use rayon::prelude::*;
use std::cell::RefCell;
use std::sync::Arc;

impl<'p> Search<'p> {
    /// `offsetof(type, member)`, `container_of(pointer, type, member)` and their kin.
    pub(super) fn member_by_name(&self, name: Node<'p>, found: &mut Vec<Found<'p>>) {
        let Some((call, index)) = with_members(name)
            .passed_to()
            .filter(|(call, _)| call.called() != Some("sizeof_field"))
        else {
            return;
        };
        let Some(before) = index.checked_sub(1).and_then(|index| call.argument(index)) else {
            return;
        };
        let names_member = call.called().is_some_and(|callee| {
            callee.contains("offset")
                || callee.contains("OFFSET")
                || callee.contains("container_of")
        });
        // A macro that is not in sight may be given an object or a type, and then its member.
        let is_unseen = || {
            let (program, table) = (self.program(), self.classifier.patterns.table);
            call.called().is_some_and(|callee| {
                table.vocabulary.get(callee).is_none()
                    && program.bodies(callee, call.unit.file).is_empty()
            }) && !matches!(program.resolver().target(name, &[]), Target::Declared(_))
        };
        let follows_type = matches!(before.kind(), Expr::TypeName(_));
        if names_member || (name.var().is_none() && (follows_type || is_unseen())) {
            self.escape_by_offset(name, before, name.text(), found);
        }
    }

    fn escape_by_offset(
        &self,
        place: Node<'p>,
        ty: Node<'p>,
        path: &str,
        found: &mut Vec<Found<'p>>,
    ) {
        let resolve = |resolver: crate::c::resolve::Resolver<'p>, calls: &[Node<'p>]| match resolver
            .member(resolver.type_of(ty, calls), path, place.unit.file)
        {
            Target::Unknown => resolver.member(
                resolver.tagged(ty.text(), place.unit.file),
                path,
                place.unit.file,
            ),
            target => target,
        };
        let kind = UseKind::Escapes(
            "its offset is taken, so other code can reach it as an atomic_t".to_owned(),
        );
        let shown = place.parent().unwrap_or(place);
        let counters = Referents::of(self.program(), place.unit, &resolve)
            .vars
            .into_iter()
            // That is how a release function finds its object.
            .filter(|&var| !is_kref(var))
            .filter_map(|var| self.classifier.declarations.of(var));
        found.extend(counters.map(|counter| (counter, Use::new(place, shown, kind.clone()))));
    }

    pub(super) fn without_name(&self, wanted: &[usize], readers: &[FileId]) -> Vec<Found<'p>> {
        let (program, declarations) = (self.program(), self.classifier.declarations);
        let mut found = Vec::new();
        for &counter in wanted {
            let declared = &declarations.counters[counter];
            let values = declared
                .vars
                .iter()
                .filter_map(|var| Some(var.unit.node(var.var().initializer?)));
            found.extend(
                values.map(|value| (counter, self.classifier.initializer(value, declared.family))),
            );
        }
        let places = remembered(&program.nameless_places, (), || nameless_places(program));
        found.par_extend(places.par_iter().flat_map_iter(|&(file, offset)| {
            let call = program.node_at(file, offset).and_then(Node::parent);
            let by_call = call.into_iter().flat_map(|call| {
                [
                    self.initialized_by(call, readers),
                    self.computed_name(call, readers),
                ]
                .concat()
            });
            by_call.chain(self.reached_by_cast(file, offset))
        }));
        found
    }

    /// `(atomic_t *)object`, where the counter is the first member.
    fn reached_by_cast(&self, file: FileId, offset: usize) -> Option<Found<'p>> {
        let program = self.program();
        let (cast, operand) = pointer_cast_at(program, file, offset)?;
        let first_member = |ty: Ty<'p>| {
            let record = *ty.records().first()?;
            let &Member::Named(id) = record.record().members.first()? else {
                return None;
            };
            Some(VarRef {
                unit: record.unit,
                id,
            })
            .filter(|var| var.var().stars == 0)
        };
        let members = std::iter::successors(first_member(program.type_of(operand)), |&outer| {
            first_member(program.type_of_var(outer))
        });
        let counter = members
            .take(8)
            .find_map(|var| self.classifier.declarations.of(var))?;
        let kind = UseKind::Escapes(
            "it is the first member of a struct that is cast to its type".to_owned(),
        );
        Some((counter, Use::new(cast, cast, kind)))
    }

    /// The variable, or the member by its position in a list, that an `ATOMIC_INIT()` sets.
    pub(super) fn initialized_by(&self, call: Node<'p>, readers: &[FileId]) -> Vec<Found<'p>> {
        let (value, declarations) = (call.with_casts(), self.classifier.declarations);
        let vars = match value
            .parent()
            .filter(|_| call.called().is_some_and(|name| name.ends_with("_INIT")))
            .map(Node::kind)
        {
            Some(Expr::List(_)) if call.unit.is_macro() => {
                Referents::at_calls(
                    self.program(),
                    self.program().calls_among(call.unit, readers),
                    &|resolver, calls| resolver.positional(value, calls),
                )
                .vars
            }
            Some(Expr::List(_)) => {
                Referents::of(self.program(), call.unit, &|resolver, calls| {
                    resolver.positional(value, calls)
                })
                .vars
            }
            Some(&Expr::Initialize { var, .. }) => [VarRef {
                unit: call.unit,
                id: var,
            }]
            .into_iter()
            .collect(),
            _ => return Vec::new(),
        };
        let counters = vars.iter().filter_map(|&var| declarations.of(var));
        counters
            .map(|counter| {
                (
                    counter,
                    self.classifier
                        .initializer(value, declarations.counters[counter].family),
                )
            })
            .collect()
    }

    /// The counters that an atomic call in a macro reaches, where the macro is called in `readers`.
    fn computed_name(&self, call: Node<'p>, readers: &[FileId]) -> Vec<Found<'p>> {
        let unit = call.unit;
        let is_own = |name| self.classifier.patterns.family_of_call(name).is_none();
        if !unit.is_macro() || !unit.name().is_some_and(is_own) {
            return Vec::new();
        }

        let mut found = Vec::new();
        for place in computed_operands(call) {
            let (program, patterns) = (self.program(), self.classifier.patterns);
            let calls = program.calls_among(unit, readers);
            // The call of a thin wrapper is a use in its own right.
            let wrapper_calls = RefCell::new(Vec::<Node>::new());
            let is_thin = |calls: &[Node<'p>]| {
                (calls.iter()).all(|&call| patterns.unwrap(program, call).is_some())
            };
            let referents = Referents::at_calls(program, calls, &|resolver, calls| match resolver
                .target(place, calls)
            {
                Target::Declared(_) if is_thin(calls) => {
                    wrapper_calls.borrow_mut().extend(calls.last());
                    Target::Foreign
                }
                target => target,
            });
            for (file, offset) in wrapper_calls.take().into_iter().map(Node::position) {
                found.extend(self.call_at(file, offset));
            }
            let counters = referents
                .vars
                .iter()
                .filter_map(|&var| self.classifier.declarations.of(var));
            found.extend(counters.map(|counter| (counter, escape(place))));
        }
        found
    }
}

/// The initializers, casts and calls in macros that may reach a counter of any name.
fn nameless_places(program: &Program) -> Arc<[(FileId, usize)]> {
    let is_unclear = |mark: Mark| mark.operand == Operand::Unclear;
    let is_candidate = |&(_, mark): &(FileId, Mark)| match mark.kind {
        MarkKind::Initializer | MarkKind::Type => is_unclear(mark),
        kind => kind.is_call() && mark.is_in_macro,
    };
    let place = |(file, mark): (FileId, Mark)| {
        let offset = mark.offset as usize;
        let call = || program.node_at(file, offset).and_then(Node::parent);
        let is_nameless = match mark.kind {
            MarkKind::Type => pointer_cast_at(program, file, offset).is_some(),
            MarkKind::Initializer => true,
            _ => call().is_some_and(|call| computed_operands(call).next().is_some()),
        };
        is_nameless.then_some((file, offset))
    };
    let marks: Vec<_> = program.index.marks().filter(is_candidate).collect();
    marks.into_par_iter().filter_map(place).collect()
}

/// What a call takes the address of, where a macro is given that name or pastes it together.
fn computed_operands(call: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    (call.arguments())
        .filter_map(|argument| argument.without_parens().unary("&"))
        .map(|place| place.without_parens().without_index())
        .filter(|place| place.has_computed_name())
}

/// The cast to a pointer whose type is named at an offset, and its operand.
fn pointer_cast_at<'p>(
    program: &'p Program,
    file: FileId,
    offset: usize,
) -> Option<(Node<'p>, Node<'p>)> {
    let (unit, token) = program
        .word_at(file, offset)
        .filter(|(unit, token)| unit.tokens[*token as usize + 1].is("*"))?;
    unit.nodes().find_map(|node| match *node.kind() {
        Expr::Cast(Type::Typedef(name), operand) if name == token => Some((node, node.at(operand))),
        _ => None,
    })
}

/// `refs.counter` for `refs`, as a path to a member may be written.
fn with_members(name: Node<'_>) -> Node<'_> {
    let is_part = |it: &Node| matches!(it.kind(), Expr::Member { .. }) && !it.text().contains("->");
    name.parent().filter(is_part).map_or(name, with_members)
}
