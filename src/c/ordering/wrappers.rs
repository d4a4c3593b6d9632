//! Which functions only pass a get or put on, so that their callers may rely on its ordering.

use crate::c::parse::{CallableKind, Type, Unit};
use crate::c::proofs::Life;
use crate::c::resolve::VarRef;
use crate::lifetime::Code;

/// Whether a function or macro can tell its callers what it found.
pub fn has_result(unit: &Unit) -> bool {
    unit.function()
        .is_none_or(|it| it.ty != Type::Void || it.stars > 0)
}

/// One that takes or gives the object, or is thin. A static count has no object, so any function
/// beside its uses may be. So may any of a module's.
pub fn is_wrapper<'p>(life: &Life<'_, '_, 'p>, unit: &'p Unit) -> bool {
    let tracked = life.code.context.tracked;
    unit.is_thin()
        || life.code.calls_outside()
        || match tracked.declared.is_member() {
            true => passes_object(life, unit),
            false => life.code.is_own_file(unit.file),
        }
}

pub fn passes_object<'p>(life: &Life<'_, '_, 'p>, unit: &'p Unit) -> bool {
    let Some(CallableKind::Function(result)) = unit.callable.as_ref().map(|it| it.kind) else {
        return true;
    };
    let is_object = |&id: &u32| {
        let var = unit.var(id);
        (var.stars > 0 || matches!(var.ty, Type::Typedef(_)))
            && life.code.may_be_object(VarRef { unit, id })
    };
    unit.parameters().iter().chain([&result]).any(is_object)
}
