//! `escapes`: the counter is reached other than through an atomic call that names it.
//!
//! ```c
//! watch(&o->refs);
//! ```

use crate::c::parse::Type;
use crate::c::resolve::{RecordRef, VarRef};
use crate::c::sites::UseKind;
use crate::c::tracked::TrackedCounter;
use crate::model::{Hazard, HazardCode, Severity};

pub fn check<'p>(tracked: &TrackedCounter<'p>) -> Vec<Hazard> {
    let in_code = tracked.uses.iter().filter_map(|found| match &found.kind {
        UseKind::Escapes(how) => Some(Hazard::manual(HazardCode::Escapes, found.location(), how)),
        _ => None,
    });
    let in_unions = tracked
        .declared
        .vars
        .iter()
        .filter_map(|&var| union_twin(tracked, var));
    in_code.chain(in_unions).collect()
}

/// A number that overlays the counter. A list head or a pointer only reuses the space.
fn union_twin<'p>(tracked: &TrackedCounter<'p>, counter: VarRef<'p>) -> Option<Hazard> {
    let path: Vec<RecordRef> = counter.record()?.and_outer().collect();
    let is_number = |var: &VarRef<'p>| {
        let is_pointer_type = |name| {
            tracked
                .program
                .typedefs(name, var.unit.file)
                .iter()
                .any(|typedef| typedef.var().stars > 0)
        };
        var.var().stars == 0
            && var.key() != counter.key()
            && !matches!(var.var().ty, Type::Tag(_) | Type::Record(_))
            && !var.type_name().is_some_and(is_pointer_type)
    };
    // Each number in the unit, with the union in which its path parts from the counter's.
    let twins = VarRef::all(counter.unit).filter_map(|var| {
        Some((
            var,
            var.record()?
                .and_outer()
                .find(|record| path.contains(record))?,
        ))
    });
    let (twin, union) = twins
        .filter(|(var, shared)| shared.record().is_union && is_number(var))
        .min_by_key(|&(var, union)| var.record() != Some(union))?;
    // Two structs in a union are more often used in turn than one through the other.
    let is_direct = twin.record() == Some(union) || counter.record() == Some(union);
    let severity = if is_direct {
        Severity::Manual
    } else {
        Severity::Review
    };
    let message = format!(
        "it shares a union with `{}`, which may read or change it",
        twin.name()
    );
    Some(
        Hazard::new(severity, HazardCode::Escapes, counter.location(), message)
            .related(twin.location(), "in the same union"),
    )
}
