//! The full barriers that the code near a count writes out, and what each stands between.

use super::around::small_callees_of;
use super::data::{Access, at_steps, is_flag, loads, stores};
use crate::c::code::Users;
use crate::c::parse::Unit;
use crate::c::proofs::Life;
use crate::lifetime::accesses::{Found, Next, Range, search_after};
use crate::lifetime::earlier::search_back;
use crate::lifetime::{BodyId, Code, Effort, Op, Position, Signs};
use crate::rules::Effect;
use std::cell::RefCell;
use std::collections::BTreeSet;

const MOST_FUNCTIONS: usize = 500;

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

/// The accesses beside a step may be in small helpers, and in the callers of its function.
pub fn beside<T>(life: &Life, step: Position, search: impl FnOnce(Range) -> T) -> T {
    let code = life.code;
    let users = Users {
        in_file: &|file| code.is_close(file),
        ..Users::up_to(MOST_FUNCTIONS)
    };
    search(Range {
        callers: &|body| match body == step.body || code.unit(body).is_thin() {
            true => code.callers_in(body, Effort::Full, users).uncut(),
            false => Some(Vec::new()),
        },
        callees: &|name, caller| small_callees_of(life, name, caller),
        fenced: &[],
    })
}

pub fn stored_before(life: &Life, step: Position, range: Range) -> Vec<Access> {
    let visit = |op: &Op, _| match is_boundary(op) {
        true => Next::Stop,
        false => Next::Found,
    };
    let earlier = search_back(life.code, step, range, &visit);
    at_steps(life.code, earlier.steps, stores).collect()
}

pub fn tested_at(life: &Life, op: &Op, step: Position) -> impl Iterator<Item = Access> {
    (loads(op, step).into_iter()).filter(|it| is_flag(life, it.name))
}

fn fence_at(life: &Life, barrier: Position, range: Range) -> Option<Fence> {
    let stored = Some(stored_before(life, barrier, range)).filter(|it| !it.is_empty())?;
    let tested = RefCell::new(Vec::new());
    let visit = |op: &Op, step: Found| {
        if is_boundary(op) && range.callees_at(op, step.position).is_empty() {
            return Next::Stop;
        }
        (tested.borrow_mut()).extend(tested_at(life, op, step.position));
        Next::Go
    };
    search_after(life.code, barrier, Signs::ANY, range, &visit);
    Some(Fence {
        barrier,
        stored,
        tested: Some(tested.into_inner()).filter(|it| !it.is_empty())?,
    })
}

/// Those in the files close to the count. `None` if too many functions there have a barrier.
pub fn fences<'p>(life: &Life<'_, '_, 'p>) -> Option<Vec<Fence>> {
    let (code, functions) = (life.code, life.code.context.functions);
    let files = code.context.tracked.driver_files().iter().copied();
    let units = files.flat_map(|file| functions.with_barriers(file).to_vec());
    // A wrapper of the barrier is read as part of its callers.
    let with_callers = |unit: &'p Unit| {
        let wrapper = Some(unit).filter(|it| it.is_macro() || it.is_thin());
        let names = (wrapper.into_iter())
            .flat_map(|it| functions.program.references(it, |file| code.is_close(file)));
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
    let fence = |step| beside(life, step, |range| fence_at(life, step, range));
    Some(barriers.filter_map(fence).collect())
}
