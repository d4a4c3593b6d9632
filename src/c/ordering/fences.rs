//! The full barriers that the code near a count writes out, and what each stands between.

use super::data::{Access, at_steps, is_flag, loads, stores};
use super::wrappers::is_thin;
use crate::c::parse::Unit;
use crate::c::proofs::Life;
use crate::lifetime::accesses::{Found, Next, Range, search_after, search_before};
use crate::lifetime::{BodyId, Code, Op, Position, Signs};
use crate::rules::Effect;
use std::cell::RefCell;
use std::collections::BTreeSet;

/// A full barrier that is written out, with what is stored right before it and tested right after.
pub struct Fence {
    pub barrier: Position,
    pub stored: Vec<Access>,
    pub tested: Vec<Access>,
}

/// Accesses beyond such a step are taken to be for something else.
pub fn is_boundary(op: &Op) -> bool {
    match op.effect() {
        Some(effect) => matches!(effect, Effect::Orders | Effect::Locks | Effect::Unlocks),
        None => matches!(op, Op::Call { .. }),
    }
}

pub fn stored_before(life: &Life, step: Position) -> Vec<Access> {
    let visit = |op: &Op| match is_boundary(op) {
        true => Next::Stop,
        false => Next::Found,
    };
    at_steps(life.code, search_before(life.code, step, &visit), stores).collect()
}

pub fn tested_at(life: &Life, op: &Op, step: Position) -> impl Iterator<Item = Access> {
    (loads(op, step).into_iter()).filter(|it| is_flag(life, it.name))
}

fn fence_at(life: &Life, barrier: Position) -> Option<Fence> {
    let stored = Some(stored_before(life, barrier)).filter(|it| !it.is_empty())?;
    let tested = RefCell::new(Vec::new());
    let visit = |op: &Op, step: Found| {
        if is_boundary(op) {
            return Next::Stop;
        }
        (tested.borrow_mut()).extend(tested_at(life, op, step.position));
        Next::Go
    };
    search_after(life.code, barrier, Signs::ANY, Range::OWN_FUNCTION, &visit);
    Some(Fence {
        barrier,
        stored,
        tested: Some(tested.into_inner()).filter(|it| !it.is_empty())?,
    })
}

/// Those in the files close to the count. `None` if too many functions there have a barrier.
pub fn fences<'p>(life: &Life<'_, '_, 'p>) -> Option<Vec<Fence>> {
    const MOST_FUNCTIONS: usize = 500;
    let (code, functions) = (life.code, life.code.context.functions);
    let files = code.context.tracked.driver_files().iter().copied();
    let units = files.flat_map(|file| functions.with_barriers(file).to_vec());
    // A wrapper of the barrier is read as part of its callers.
    let with_callers = |unit: &'p Unit| {
        let wrapper = Some(unit).filter(|it| it.is_macro() || is_thin(it));
        let names = (wrapper.into_iter()).flat_map(|it| {
            functions
                .program
                .references(it, |file| code.is_around(file))
        });
        names.map(|name| name.unit).chain([unit])
    };
    let units = units
        .flat_map(with_callers)
        .filter(|it| it.function().is_some());
    let units: Vec<&Unit> = units.take(MOST_FUNCTIONS + 1).collect();
    (units.len() <= MOST_FUNCTIONS).then_some(())?;
    let bodies: BTreeSet<BodyId> = units.into_iter().map(|unit| code.id(unit)).collect();
    let barriers = bodies.into_iter().flat_map(|body| {
        let lowered = code.body(body);
        (0..lowered.exit())
            .filter(move |&point| lowered.point(point).op.effect() == Some(Effect::Orders))
            .map(move |point| Position { body, point })
    });
    Some(barriers.filter_map(|it| fence_at(life, it)).collect())
}
