//! Follows a counter's address through `atomic_t *` parameters, variables, members and results.
//!
//! A pointer changes type with the counter, so every value that it is given must be a counter's
//! address, and all that is done with it must map. Anything else leaves the counter escaping.

use super::classify::{Classifier, Operand};
use super::context::{is_tested, is_unused};
use super::matched::Wrapper;
use super::referents::Referents;
use super::uses::{Shared, Use, UseKind};
use crate::c::declarations::Declared;
use crate::c::parse::{CallableKind, Expr, Node, Place, Stmt, Storage, TokenId, Unit, VarId};
use crate::c::resolve::{Resolver, Target, VarRef, trace_parameters};
use crate::c::vocabulary::{Family, takes_only_address};
use std::sync::Arc;

/// With more pointers than this, or a member that more files can see, the search gives up.
const MOST_POINTERS: usize = 64;
const MOST_READERS: usize = 2000;

impl<'p> Classifier<'p> {
    /// Replaces each escape into a pointer by the operations on that pointer, and tells the calls
    /// of a wrapper function what else reaches it. True if that added uses.
    pub fn follow_pointers(self, declared: &Declared<'p>, uses: &mut Vec<Use<'p>>) -> bool {
        if declared.family != Family::Atomic {
            return false;
        }
        let mut known: Vec<(bool, Vec<VarRef>, Option<Arc<Shared>>)> = Vec::new();
        let mut added = Vec::new();
        uses.retain_mut(|found| {
            let is_wrapper =
                (found.matched()).is_some_and(|it| it.wrapper == Some(Wrapper::OfPointer));
            let address = Operand::around(found.place, false);
            if !address.is_address || !(is_wrapper || matches!(found.kind, UseKind::Escapes(_))) {
                return true;
            }
            let mut flow = Flow {
                classifier: self,
                shared: Shared::default(),
            };
            let first = flow
                .sink(address.node)
                .and(flow.shared.pointers.first().copied());
            let Some(first) = first else {
                return true;
            };
            let has_first = |pointers: &[VarRef]| pointers.iter().any(|it| it.key() == first.key());
            let index = known
                .iter()
                .position(|it| it.0 == is_wrapper && has_first(&it.1));
            let index = index.unwrap_or_else(|| {
                let is_closed = flow.close().is_some();
                let pointers = flow.shared.pointers.clone();
                known.push((
                    is_wrapper,
                    pointers,
                    is_closed.then(|| flow.finish(found.place, is_wrapper)),
                ));
                known.len() - 1
            });
            match &known[index].2 {
                Some(shared) if is_wrapper => found.shared = Some(Arc::clone(shared)),
                Some(shared) if !shared.uses.is_empty() => {
                    if !added.iter().any(|other| Arc::ptr_eq(other, shared)) {
                        added.push(Arc::clone(shared));
                    }
                    return false;
                }
                _ => {}
            }
            true
        });
        for shared in &added {
            uses.extend(shared.uses.iter().map(|found| Use {
                shared: Some(Arc::clone(shared)),
                ..found.clone()
            }));
        }
        !added.is_empty()
    }
}

/// Each method gives `None` where the address comes from, or goes to, something unknown.
struct Flow<'p> {
    classifier: Classifier<'p>,
    shared: Shared<'p>,
}

fn function_of(unit: &Unit) -> Option<VarRef<'_>> {
    match unit.callable.as_ref()?.kind {
        CallableKind::Function(id) => Some(VarRef { unit, id }),
        _ => None,
    }
}

/// `atomic_t *count = &o->refs;` is just another spelling, if neither variable is assigned again.
fn is_alias(pointer: VarRef, place: Node) -> bool {
    let unit = pointer.unit;
    let is_fixed = |var: VarId| {
        unit.values_of(var).count() + usize::from(unit.var(var).place == Place::Parameter) <= 1
    };
    let is_stable = |node: Node| match node.member() {
        Some((base, _)) => !node.is_arrow() || base.without_parens().var().is_some(),
        None => node.callee().is_none() && node.var().is_none_or(is_fixed),
    };
    let is_address = |value: Node| {
        let operand = value.without_parens().unary("&");
        operand.is_some_and(|it| it.without_parens().without_index() == place)
    };
    pointer.var().place == Place::Block
        && is_fixed(pointer.id)
        && unit.values_of(pointer.id).any(is_address)
        && place.subtree().all(is_stable)
}

impl<'p> Flow<'p> {
    /// Visits every pointer that is linked to those found so far.
    fn close(&mut self) -> Option<()> {
        let mut next = 0;
        while let Some(&pointer) = self.shared.pointers.get(next) {
            self.visit(pointer)?;
            next += 1;
        }
        Some(())
    }

    fn finish(self, place: Node<'p>, is_wrapper: bool) -> Arc<Shared<'p>> {
        let mut shared = self.shared;
        let is_alias = matches!(shared.pointers[..], [only] if is_alias(only, place));
        if is_alias {
            shared.uses.iter_mut().for_each(|found| found.place = place);
        }
        (shared.is_wrapper, shared.hides_object) = (is_wrapper, !is_wrapper && !is_alias);
        Arc::new(shared)
    }

    fn link(&mut self, pointer: VarRef<'p>) -> Option<()> {
        let (program, declared) = (self.classifier.program, pointer.var());
        let pointers = &mut self.shared.pointers;
        if pointers.iter().all(|known| known.key() != pointer.key()) {
            pointers.push(pointer);
        }
        let is_plain = declared.stars == 1 && !declared.is_array && declared.twin.is_none();
        let is_editable = !pointer.unit.is_macro()
            && !pointer.unit.has_hidden_arms
            && !program.is_read_only(pointer.unit.file);
        (is_plain
            && is_editable
            && pointers.len() <= MOST_POINTERS
            && program.family_of(pointer) == Some(Family::Atomic))
        .then_some(())
    }

    fn declarations(&self, place: Node<'p>) -> Option<Vec<VarRef<'p>>> {
        let resolve = |resolver: Resolver<'p>, calls: &[Node<'p>]| resolver.target(place, calls);
        let found = Referents::of(self.classifier.program, place.unit, &resolve);
        (!found.is_open() && !found.has_foreign).then(|| found.vars.into_vec())
    }

    fn link_place(&mut self, place: Node<'p>) -> Option<()> {
        let is_named = place.name().is_some()
            || matches!(place.kind(), Expr::Member { .. } | Expr::Designated { .. });
        let vars = self.declarations(place).filter(|_| is_named)?;
        vars.into_iter().try_for_each(|var| self.link(var))
    }

    /// Links a parameter, or else the result, of every body that a call may run.
    fn link_callees(&mut self, call: Node<'p>, parameter: Option<usize>) -> Option<()> {
        let bodies = self.classifier.program.callees(call);
        bodies.first()?;
        bodies.into_iter().try_for_each(|unit| {
            self.link(match parameter {
                Some(index) => VarRef {
                    unit,
                    id: *unit.parameters().get(index)?,
                },
                None => function_of(unit)?,
            })
        })
    }

    fn calls_of(&self, function: &'p Unit) -> Option<Vec<Node<'p>>> {
        let (program, name) = (self.classifier.program, function.name()?);
        // The patch reaches a prototype, but none inside a function, and none by a typedef.
        let is_hidden = |(unit, token): (&Unit, TokenId)| {
            let is_inside = unit.callable.is_some() && unit.name() != Some(name);
            let declares = unit
                .vars
                .iter()
                .any(|it| it.name == token && (it.is_function || it.place == Place::File));
            declares && (is_inside || !unit.token_is(token + 1, "("))
        };
        let files = program.readers_of(function).iter().map(|&(file, _)| file);
        let mut words = (program.occurrences(name, files).into_iter())
            .filter_map(|(file, at)| program.word_at(file, at));
        if words.any(is_hidden) || program.may_be_pasted(function) {
            return None;
        }
        let names = program.references(function, |_| true);
        names.map(|name| name.call_of()).collect()
    }

    fn visit(&mut self, pointer: VarRef<'p>) -> Option<()> {
        let (unit, declared) = (pointer.unit, pointer.var());
        if let Some(value) = declared.initializer {
            self.source(unit.node(value))?;
        }
        if declared.is_function {
            for statement in &unit.stmts {
                if let Stmt::Return(Some(value)) = statement.kind {
                    self.source(unit.node(value))?;
                }
            }
            return self.calls_of(unit)?.into_iter().try_for_each(|call| {
                self.link_callees(call, None)?;
                self.sink(call)
            });
        }
        if declared.place == Place::Parameter && unit.callable.is_none() {
            let program = self.classifier.program;
            let index = trace_parameters(unit).position(|it| it.id == pointer.id)?;
            for event in program.trace_class(unit)? {
                self.link(trace_parameters(event).nth(index)?)?;
            }
            for call in program.trace_calls(unit) {
                self.source(call.argument(index)?)?;
            }
        } else if declared.place == Place::Parameter {
            let index = unit.parameters().iter().position(|&it| it == pointer.id)?;
            for call in self.calls_of(unit)? {
                self.link_callees(call, Some(index))?;
                self.source(call.argument(index)?)?;
            }
        }
        let writes = self.classifier.patterns.writes(self.classifier.program);
        let mentions = match declared.place {
            Place::Member(_) | Place::File => self.mentions_in_readers(pointer)?,
            _ if writes.is_used_by_name(unit, pointer.id) => {
                return None;
            }
            _ => unit.mentions(pointer.id).collect(),
        };
        mentions.into_iter().try_for_each(|it| self.mention(it))
    }

    fn mentions_in_readers(&mut self, pointer: VarRef<'p>) -> Option<Vec<Node<'p>>> {
        let (program, definer) = (self.classifier.program, pointer.unit.file);
        // A variable that the linker shares has declarations which no include leads to.
        let is_linked = pointer.record().is_none() && pointer.var().storage != Storage::Static;
        if is_linked
            || program
                .index
                .includes
                .has_more_includers(definer, MOST_READERS)
        {
            return None;
        }
        // `struct holder one = { &count };` does not name the member.
        let tag = pointer.record().and_then(|it| it.tag());
        let places = tag
            .into_iter()
            .flat_map(|it| program.occurrences(it, program.readers(definer)));
        let is_positional = |it: Node<'p>| {
            it.parent()
                .is_some_and(|list| matches!(list.kind(), Expr::List(_)))
                && (it
                    .unary("&")
                    .and_then(|place| self.declarations(place))
                    .into_iter()
                    .flatten())
                .any(|var| program.family_of(var) == Some(Family::Atomic))
        };
        let mut units: Vec<_> = places
            .filter_map(|(file, at)| program.unit_at(file, at))
            .collect();
        units.dedup_by_key(|unit| std::ptr::from_ref(*unit));
        if units.into_iter().flat_map(Unit::nodes).any(is_positional) {
            return None;
        }
        let mut mentions = Vec::new();
        for (file, offset) in program.occurrences(pointer.name(), program.readers(definer)) {
            let Some((unit, token)) = program.word_at(file, offset) else {
                continue;
            };
            let before = unit.tokens[(token as usize).saturating_sub(1)];
            let is_access = before.is("->") || before.is(".");
            if is_access != pointer.record().is_some() {
                continue;
            }
            let Some(node) = unit.node_at(token) else {
                (!is_access).then_some(())?;
                continue;
            };
            match program.resolver().target(node, &[]) {
                Target::Declared(vars) if vars.iter().any(|var| var.key() == pointer.key()) => {
                    self.link_place(node)?;
                    mentions.push(node);
                }
                Target::Unknown if !Operand::around(node, false).is_address => return None,
                _ => {}
            }
        }
        Some(mentions)
    }

    fn mention(&mut self, mention: Node<'p>) -> Option<()> {
        if let Expr::Designated { value, .. } = *mention.kind() {
            return self.source(mention.at(value));
        }
        let mention = mention.with_parens();
        match mention.parent().and_then(|it| Some((it, it.assignment()?))) {
            Some((assignment, (to, value))) if to == mention => {
                self.source(value)?;
                self.sink(assignment)
            }
            _ => self.sink(mention),
        }
    }

    /// Where a pointer's value comes from.
    fn source(&mut self, value: Node<'p>) -> Option<()> {
        let (program, value) = (self.classifier.program, value.without_parens());
        if let Some(place) = value.unary("&") {
            for var in self.declarations(place)? {
                let is_atomic = program.family_of(var) == Some(Family::Atomic);
                (is_atomic && program.is_counter(var)).then_some(())?;
                if (self.shared.counters.iter()).all(|known| known.key() != var.key()) {
                    self.shared.counters.push(var);
                }
            }
            return Some(());
        }
        match *value.kind() {
            // `(atomic_t *)0` would keep its type.
            _ if value.literal_truth() == Some(false) => {
                (!value.text().contains("atomic")).then_some(())
            }
            Expr::Conditional {
                condition,
                then,
                otherwise,
            } => {
                self.source(value.at(then.unwrap_or(condition)))?;
                self.source(value.at(otherwise))
            }
            Expr::Call { .. } => self.link_callees(value, None),
            _ => self.link_place(value),
        }
    }

    /// What is done with a pointer's value.
    fn sink(&mut self, value: Node<'p>) -> Option<()> {
        let (program, value) = (self.classifier.program, value.with_parens());
        let is_null_test =
            (value.comparison()).is_some_and(|(_, _, other)| other.literal_truth() == Some(false));
        if matches!(value.stmt(), Some(Stmt::Return(_))) && value.parent().is_none() {
            return self.link(function_of(value.unit)?);
        } else if is_null_test || is_tested(value) || is_unused(program, value) {
            return Some(());
        } else if let Some((call, index)) = value.passed_to() {
            return self.argument(value, call, index);
        }
        let parent = value.parent()?;
        match *parent.kind() {
            Expr::Initialize { var: id, .. } => self.link(VarRef {
                unit: value.unit,
                id,
            }),
            Expr::Designated { .. } => self.link_place(parent),
            Expr::Conditional { .. } => {
                self.source(parent)?;
                self.sink(parent)
            }
            _ => {
                let (to, _) = parent.assignment().filter(|&(_, from)| from == value)?;
                self.link_place(to.without_parens())
            }
        }
    }

    fn argument(&mut self, pointer: Node<'p>, call: Node<'p>, index: usize) -> Option<()> {
        let Classifier {
            program, patterns, ..
        } = self.classifier;
        let name = call.called()?;
        if index == 0 && takes_only_address(name) || matches!(name, "TP_ARGS" | "__field") {
            return Some(());
        } else if let Some(event) = program.trace_event(call) {
            return self.link(trace_parameters(event).nth(index)?);
        }
        let is_function = program.callees(call).iter().any(|unit| !unit.is_macro());
        if is_function && patterns.family_of_call(name).is_none() {
            return self.link_callees(call, Some(index));
        }
        patterns.unwrap(program, call)?;
        let operand = Operand {
            node: pointer,
            is_address: true,
        };
        let place = pointer.without_parens();
        let found = (self.classifier).argument(place, operand, call, index, Family::Atomic);
        self.shared.uses.extend(found);
        Some(())
    }
}
