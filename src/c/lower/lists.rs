//! Initializer lists and compound literals.

use super::{Lowering, Term};
use crate::c::parse::Expr;
use crate::c::resolve::{Target, spelling};
use crate::lifetime::{Name, Op, Operand, Origin, Place, Step};

impl<'p> Lowering<'_, '_, 'p> {
    pub(super) fn list_in(&self, value: Term<'p>) -> Option<Term<'p>> {
        let value = self.substituted(value);
        let node = value.node.without_casts();
        matches!(node.kind(), Expr::List(_)).then_some(Term { node, ..value })
    }

    /// Stores the items of an initializer list.
    pub(super) fn fill(&mut self, place: &Place, list: Term<'p>) {
        let Expr::List(items) = list.node.kind() else {
            return;
        };
        let (at, calls) = (self.spot(list), self.scopes[list.scope].calls.clone());
        self.emit(at, Op::Assign(place.clone(), Operand::UNKNOWN));
        for item in items.iter().map(|&item| list.at(item)) {
            let (path, value) = match item.node.kind() {
                Expr::Designated { path, value } => (&path[..], item.at(*value)),
                _ => (&[][..], item),
            };
            let word = |&name| {
                self.context
                    .spots
                    .word(spelling(item.node.unit, name, &calls))
            };
            let steps: Vec<Step> = path
                .iter()
                .map(|name| {
                    Step::Member(Name {
                        word: word(name),
                        at: self.spot(item),
                    })
                })
                .collect();
            match (self.list_in(value), &steps[..]) {
                (Some(inner), [_, ..]) => self.fill(&place.clone().then(&steps), inner),
                (_, [_, ..]) => {
                    let operand = self.value(value);
                    self.emit(at, Op::Assign(place.clone().then(&steps), operand));
                }
                (_, []) => {
                    let operand = self.value(value);
                    match operand.place().and_then(|_| self.position_of(item)) {
                        Some(step) => {
                            self.emit(at, Op::Assign(place.clone().then(&[step]), operand));
                        }
                        None => drop(self.lose(list, vec![operand])),
                    }
                }
            }
        }
    }

    /// The member or element that an item with no designator fills.
    fn position_of(&mut self, item: Term<'p>) -> Option<Step> {
        let (resolver, calls) = (
            self.context.tracked.program.resolver(),
            self.scopes[item.scope].calls.clone(),
        );
        if resolver.initializes_array(item.node.parent()?, &calls) {
            return Some(Step::Index(self.temporary()));
        }
        match resolver.positional(item.node, &calls) {
            Target::Declared(vars) => {
                Some(Step::Member(self.context.spots.name_of(*vars.first()?)))
            }
            _ => None,
        }
    }

    pub(super) fn compound_literal(&mut self, whole: Term<'p>, list: Term<'p>) -> Operand {
        self.body.temporaries.push(false);
        let place = Place::local(self.body.temporaries.len() as u32 - 1);
        self.fill(&place, list);
        if let Some(layout) = self
            .layout(&self.shape_of(whole), 0)
            .filter(|layout| !self.sets_count(list, layout))
        {
            self.create(self.spot(whole), Origin::Fresh, place.clone(), layout);
        }
        let resolver = self.context.tracked.program.resolver();
        match resolver.initializes_array(list.node, &[]) {
            true => Operand::Address(place),
            false => Operand::Copy(place),
        }
    }
}
