//! Finds every place that brings an object with the counter into being.

mod allocators;
mod holders;
mod macro_calls;
mod prefilter;
mod statements;
mod untyped;

pub use prefilter::Reach;

use super::code::CounterCode;
use super::parse::{Expr, Place, Storage, Unit};
use super::resolve::VarRef;
use super::spots::Spot;
use crate::lifetime::{Birth, Code, Layout, Name, Op, Position};
use crate::model::Role;
use crate::rules::Effect;
use prefilter::items_to_read;
use rustc_hash::FxHashSet;
use std::rc::Rc;

impl<'p> CounterCode<'_, 'p> {
    pub fn births(&self, reach: Reach) -> Vec<Birth> {
        let (declared, spots) = (self.context.tracked.declared, &self.context.spots);
        if !declared.is_member() {
            return self.bare_variable(declared.main());
        }
        let too_wide = || vec![Birth::TooWide(spots.add(Spot::Var(declared.main())))];
        let Some(mut units) = items_to_read(self, reach) else {
            let local = (!reach.is_local).then(|| {
                self.births(Reach {
                    is_local: true,
                    ..reach
                })
            });
            return too_wide()
                .into_iter()
                .chain(local.into_iter().flatten())
                .collect();
        };
        let (mut births, mut lowered) = (Vec::new(), FxHashSet::default());
        let uses = self
            .context
            .tracked
            .uses
            .iter()
            .filter(|found| found.role() == Role::Create)
            .map(|found| found.shown.unit);
        units.extend(uses);
        let mut seen = FxHashSet::default();
        units.retain(|&unit| seen.insert(std::ptr::from_ref(unit)));
        for &unit in &units {
            births.extend(self.static_births(unit));
            births.extend(self.given_to_macro(unit));
            births.extend(self.hidden_holder(unit));
            let Some(hosts) = self
                .hosts(unit)
                .or_else(|| unit.is_macro().then(|| vec![unit]))
            else {
                return too_wide();
            };
            for host in hosts
                .into_iter()
                .filter(|&host| lowered.insert(std::ptr::from_ref(host)))
                .filter(|host| declared.exists_under(&host.source.condition_at(host.anchor())))
            {
                if host.callable.is_none() {
                    continue;
                }
                let body = self.id(host);
                let steps = self.body(body);
                let program = self.context.tracked.program;
                if self.is_cut(body) && declared.files().any(|own| program.may_link(host.file, own))
                {
                    let why = "not all the macros, #if arms or includes of this function could be read, and it may make an object";
                    births.push(Birth::Hidden(steps.point(0).at, why));
                }
                let creations = (0..)
                    .zip(&steps.points)
                    .filter(|(_, step)| matches!(step.op, Op::Create(..)));
                births.extend(creations.map(|(point, _)| Birth::Step(Position { body, point })));
            }
        }
        births.extend(self.untyped_births(&units));
        births
    }

    fn bare_variable(&self, var: VarRef<'p>) -> Vec<Birth> {
        let layout = Layout {
            counters: Some(vec![Default::default()]),
            length: None,
        };
        let is_set = var
            .var()
            .initializer
            .is_some_and(|value| self.context.sets_count(var.unit.node(value), &layout));
        let birth = match (var.var().place, var.var().storage, var.var().is_array) {
            (Place::File, _, false) | (_, Storage::Static, false) => {
                Birth::Static(self.context.spots.name_of(var), layout)
            }
            _ => Birth::Hidden(
                self.context.spots.add(Spot::Var(var)),
                "this variable is not seen to be set before it is used",
            ),
        };
        Vec::from_iter((!is_set).then_some(birth))
    }

    /// The variables of a unit that are objects, and whose initializer gives them no count.
    fn unset_objects(&self, unit: &'p Unit) -> impl Iterator<Item = (VarRef<'p>, Layout)> {
        let context = &self.context;
        let is_object = |var: &VarRef| {
            matches!(var.var().place, Place::File | Place::Block)
                && matches!(var.var().storage, Storage::Plain | Storage::Static)
                && var.var().stars == 0
                && !var.var().is_function
        };
        VarRef::all(unit).filter(is_object).filter_map(move |var| {
            let layout =
                context
                    .layouts
                    .of(&context.layouts.shape_of_var(var, &[]), 0, &context.spots)?;
            let is_set = var
                .var()
                .initializer
                .is_some_and(|value| context.sets_count(unit.node(value), &layout));
            // `static struct obj first;` may only announce the definition.
            let is_announced = || {
                var.var().initializer.is_none()
                    && var.var().place == Place::File
                    && context
                        .tracked
                        .program
                        .globals(var.name(), unit.file)
                        .iter()
                        .any(|it| it.var().initializer.is_some())
            };
            (!is_set && !is_announced()).then_some((var, layout))
        })
    }

    fn static_births(&self, unit: &'p Unit) -> Vec<Birth> {
        let context = &self.context;
        let is_static =
            |var: &VarRef| var.var().place == Place::File || var.var().storage == Storage::Static;
        // A get or put on a constant would be a fault today.
        let objects =
            (self.unset_objects(unit)).filter(|(var, _)| is_static(var) && !is_constant(*var));
        let mut births: Vec<Birth> = objects
            .map(|(var, layout)| match var.var().storage {
                Storage::Plain if self.calls_outside() => Birth::Hidden(
                    context.spots.add(Spot::Var(var)),
                    "this object starts with a count of 0, and code outside the tree can name it",
                ),
                _ => Birth::Static(context.spots.name_of(var), layout),
            })
            .collect();
        // `.object_size = sizeof(struct obj)`: some framework makes the objects.
        let statics =
            VarRef::all(unit).filter(|it| it.var().place == Place::Block && is_static(it));
        let inner = statics
            .filter_map(|it| it.var().initializer)
            .flat_map(|it| unit.node(it).subtree());
        for size in unit.outer_nodes().chain(inner) {
            let measured = match *size.kind() {
                Expr::Unevaluated(operand) if size.text().starts_with("sizeof") => size.at(operand),
                Expr::TypeName(_)
                    if size.passed_to().is_some_and(|(call, _)| {
                        call.called().is_some_and(|name| {
                            context.functions.macro_effects(name, unit.file).creates
                        })
                    }) =>
                {
                    size
                }
                _ => continue,
            };
            let is_stored = size.ancestors().any(|it| {
                matches!(it.kind(), Expr::Initialize { .. })
                    || context.functions.effect(it).is_some_and(Effect::allocates)
            }) && !size
                .ancestors()
                .any(|it| context.functions.effect(it) == Some(Effect::Nothing));
            if is_stored
                && let Some(layout) =
                    context
                        .layouts
                        .of(&context.layouts.shape_of(measured, &[]), 0, &context.spots)
            {
                let spot = |node| context.spots.add(Spot::Node(node, Rc::new([])));
                let member = size.ancestors().find(|it| {
                    it.callee().is_some()
                        || matches!(it.kind(), Expr::Designated { .. } | Expr::List(_))
                });
                births.push(match member.map(|it| (it, it.kind())) {
                    Some((member, Expr::Designated { path, .. }))
                        if let Some(&name) = path.last() =>
                    {
                        Birth::StaticSize(
                            Name {
                                word: context.spots.word(unit.token_text(name)),
                                at: spot(member),
                            },
                            layout,
                        )
                    }
                    _ => Birth::Hidden(
                        spot(size),
                        "objects may be made from this size, by code that is not followed",
                    ),
                });
            }
        }
        births
    }
}

fn is_constant(var: VarRef) -> bool {
    let (unit, declared) = (var.unit, var.var());
    let mut specifiers = (declared.first_token..declared.name)
        .take_while(|&token| unit.tokens[token as usize].is_word());
    specifiers.any(|token| unit.token_is(token, "const"))
}
