//! Calls of the functions and macros that the vocabulary describes.

use super::{Lowering, Term};
use crate::c::parse::Expr;
use crate::c::sites::is_unused;
use crate::lifetime::{Arithmetic, Callee, Op, Operand, Place, Signs, Step};
use crate::rules::{Effect, Known};

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn known_call(&mut self, term: Term<'p>, known: Known) -> Operand {
        let all = self.arguments(term);
        let (tracked, other) = (
            all.get(known.argument).copied(),
            known.other.and_then(|index| all.get(index).copied()),
        );
        let at = self.spot(term);
        if matches!(
            known.effect,
            Effect::Returns | Effect::Takes | Effect::Removes
        ) {
            // A key or an alignment goes nowhere, but a call in it still runs.
            let has_call = |it: &Term| it.node.subtree().any(|part| part.callee().is_some());
            let others = all
                .iter()
                .enumerate()
                .filter(|&(index, it)| index != known.argument && has_call(it));
            others.for_each(|(_, &argument)| drop(self.value(argument)));
        }
        match (known.effect, tracked, other) {
            (Effect::Declares, Some(name), _) => {
                let statement = term.node.unit.stmt_span(term.node.data().stmt);
                // One that follows `static` outlives the call, as a global does.
                if statement.start == term.node.span().start {
                    self.lasting(self.substituted(name).node.text());
                }
                Operand::UNKNOWN
            }
            // In `list_entry(head.next, type, member)`, a step of its own reads the entry.
            (Effect::Returns, Some(link), _) if all.len() == 3 && link.node.member().is_some() => {
                let link = self.value(link);
                Operand::Copy(self.saved(at, link))
            }
            (Effect::Returns, Some(tracked), _) => self.value(tracked),
            (Effect::Measures, Some(tracked), _) => {
                let pointers = i32::from(!matches!(tracked.node.kind(), Expr::TypeName(_)));
                match (self.size_of(term, tracked, pointers), all.get(2)) {
                    // The length of another struct's trailing bytes may be the object's size.
                    (head @ Operand::Number(_), Some(&length)) => match self.value(length) {
                        Operand::Number(_) => head,
                        tail => self.computed(term, Arithmetic::Sum, vec![head, tail]),
                    },
                    (size, _) => size,
                }
            }
            (Effect::Nothing, Some(ty), _)
                if all.get(1).is_some_and(|&it| self.is_trailing_array(ty, it)) =>
            {
                self.size_of(term, ty, 0)
            }
            (Effect::Nothing, Some(ty), _)
                if let Some(size) =
                    all.get(1).and_then(|&it| self.size_of_member(term, ty, it)) =>
            {
                size
            }
            (Effect::Loads, Some(pointer), _) => Operand::Copy(self.pointee(pointer)),
            (Effect::Takes | Effect::Removes, Some(container), _)
                if is_unused(self.context.tracked.program, term.node) =>
            {
                self.erase(term, container, all.get(1).copied())
            }
            (Effect::Takes | Effect::Removes, Some(container), _) => {
                let entry = self.entry_of(container);
                let entry = self.saved(at, entry);
                if known.effect == Effect::Removes {
                    self.link_nowhere(term, Operand::Number(Signs::ZERO));
                }
                Operand::Copy(entry)
            }
            (Effect::TestsError | Effect::TestsErrorOrNull | Effect::Asserts, Some(_), _)
                if !self.is_use(term) =>
            {
                self.truth(term)
            }
            (Effect::StopsIf, Some(condition), _) => {
                self.open = self.condition(condition);
                Operand::UNKNOWN
            }
            (Effect::Frees, Some(pointer), _) if let Some(owner) = self.object_at_home(pointer) => {
                let arguments = vec![self.value(owner)];
                self.emit_call(term, Callee::Known(known.effect.into()), arguments)
            }
            // The second argument of `kfree_rcu()` is the name of a member.
            (Effect::FreesLater, Some(object), _) => {
                let arguments = vec![self.value(object)];
                self.emit_call(term, Callee::Known(known.effect.into()), arguments)
            }
            (Effect::ChecksWaiters, ..) if self.context.functions.only_reports(term.node) => {
                Operand::UNKNOWN
            }
            (Effect::Computes, ..) => {
                let values = all
                    .into_iter()
                    .map(|argument| self.value(argument))
                    .collect();
                self.computed(term, Arithmetic::Offset, values)
            }
            (Effect::Allocates | Effect::Reallocates | Effect::MakesCache, ..) => {
                self.allocation(term, known, &all)
            }
            (Effect::Overwrites, Some(to), _) => self.overwrite(term, known, to, &all),
            (_, Some(to), _) if let Some(value) = self.known_store(term, known, to, other) => value,
            _ => {
                let arguments = all.iter().map(|&argument| self.value(argument)).collect();
                let result = self.emit_call(term, Callee::Known(known), arguments);
                tracked
                    .filter(|_| known.effect == Effect::Fills)
                    .inspect(|&it| self.fill_unknown(it));
                // `unsafe_put_user(x, p, fault)`
                all.into_iter().for_each(|it| self.jump_if_label(it));
                result
            }
        }
    }

    /// The object with the counter that lies in what its own member `pointer` points to.
    fn object_at_home(&self, pointer: Term<'p>) -> Option<Term<'p>> {
        let pointer = self.substituted(pointer);
        self.layout_at(&self.shape_of(pointer.at(pointer.node.member()?.0.id)))?;
        Some(pointer.at(self.context.functions.owner_at_home(pointer.node)?.id))
    }

    pub(super) fn fill_unknown(&mut self, output: Term<'p>) {
        let place = self.target(output);
        self.emit(self.spot(output), Op::Assign(place, Operand::UNKNOWN));
    }

    /// `None` if the row does not assign to its argument.
    fn known_store(
        &mut self,
        term: Term<'p>,
        known: Known,
        to: Term<'p>,
        other: Option<Term<'p>>,
    ) -> Option<Operand> {
        Some(match (known.effect, other) {
            (Effect::Assigns, Some(value)) => self.assign(term, to, value),
            (Effect::Stores, Some(value)) => {
                let stored = self.assign(term, to, value);
                if let Some(pointer) = stored
                    .pointee()
                    .filter(|_| stored.place().is_some_and(Place::is_memory))
                {
                    let known = known.effect.into();
                    self.emit_call(term, Callee::Known(known), vec![Operand::Address(pointer)]);
                }
                stored
            }
            (Effect::StoresOrdered, Some(value)) => {
                self.assign(term, to, value);
                self.emit_call(term, Callee::Known(Effect::Orders.into()), Vec::new())
            }
            (Effect::Releases | Effect::ReleasesThrough | Effect::Exchanges, Some(value)) => {
                let value = self.value(value);
                let place = if known.effect == Effect::Releases {
                    self.target(to)
                } else {
                    self.pointee(to)
                };
                let at = self.spot(term);
                let old = self.saved(at, Operand::Copy(place.clone()));
                self.emit_call(
                    term,
                    Callee::Known(known.effect.into()),
                    vec![value.clone()],
                );
                self.emit(at, Op::Assign(place, value));
                Operand::Copy(old)
            }
            (Effect::Swaps | Effect::Moves, _) => {
                other.inspect(|&second| self.swap_objects(term, [to, second]));
                let (first, second) = (self.target(to), other.map(|second| self.target(second)));
                let at = self.spot(term);
                let old = Operand::Copy(self.saved(at, Operand::Copy(first.clone())));
                self.emit(
                    at,
                    Op::Assign(
                        first,
                        second
                            .clone()
                            .map_or(Operand::Number(Signs::ZERO), Operand::Copy),
                    ),
                );
                if let Some(second) = second {
                    self.emit(at, Op::Assign(second, old.clone()));
                }
                old
            }
            _ => return None,
        })
    }

    /// `xa_erase(&table, key);` drops its result, so it takes something out: the owner of a key
    /// that is a member, or else any entry.
    fn erase(&mut self, term: Term<'p>, table: Term<'p>, key: Option<Term<'p>>) -> Operand {
        // Lost ordering may pair with the change to the table.
        let table = vec![self.value(table)];
        self.emit_call(term, Callee::Known(Effect::Nothing.into()), table);
        let erased = match key.filter(|it| it.node.member().is_some()) {
            Some(key) => Operand::Address(self.place(key)),
            None => Operand::Number(Signs::ZERO),
        };
        self.link_nowhere(term, erased)
    }

    /// A link into no known container says only that other code knows of the value, or, of NULL,
    /// that some entry has gone.
    fn link_nowhere(&mut self, term: Term<'p>, value: Operand) -> Operand {
        self.emit_call(term, Callee::Known(Effect::Links.into()), vec![value])
    }

    /// Some entry of a list or table.
    pub(super) fn entry_of(&mut self, container: Term<'p>) -> Operand {
        Operand::Copy(
            self.pointee(container)
                .then(&[Step::Index(self.temporary())]),
        )
    }
}
