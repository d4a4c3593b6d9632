//! `escapes`: the counter is reached other than through an atomic call that names it.
//!
//! ```c
//! watch(&o->refs);
//! ```

use crate::c::parse::{Member, Type};
use crate::c::resolve::{RecordRef, VarRef};
use crate::c::sites::UseKind;
use crate::c::subject::Subject;
use crate::model::{Hazard, HazardCode};

pub fn check(subject: &Subject) -> Vec<Hazard> {
    let in_code = subject.uses.iter().filter_map(|found| match &found.kind {
        UseKind::Escapes(how) => Some(Hazard::manual(HazardCode::Escapes, found.location(), how)),
        _ => None,
    });
    let in_unions = subject.declared.vars.iter().filter_map(|&var| {
        let twin = union_twin(var)?;
        let message = format!(
            "it shares its memory with `{}`, which can read or change it",
            twin.name()
        );
        Some(
            Hazard::manual(HazardCode::Escapes, var.location(), message)
                .related(twin.location(), "in the same union"),
        )
    });
    in_code.chain(in_unions).collect()
}

/// A number that overlays the counter. A list head or a pointer only reuses the space.
fn union_twin(counter: VarRef<'_>) -> Option<VarRef<'_>> {
    let path: Vec<RecordRef> = counter.record()?.and_outer().collect();
    let mut unions = path.iter().filter(|record| record.record().is_union);
    unions.find_map(|&union| number_in(union, &path, counter))
}

fn number_in<'p>(
    record: RecordRef<'p>,
    path: &[RecordRef<'p>],
    counter: VarRef,
) -> Option<VarRef<'p>> {
    record.record().members.iter().find_map(|member| {
        let (ty, var) = match *member {
            Member::Named(id) => (
                record.unit.var(id).ty,
                Some(VarRef {
                    unit: record.unit,
                    id,
                }),
            ),
            Member::Anonymous(ty) => (ty, None),
        };
        match ty {
            Type::Record(id) => Some(RecordRef { id, ..record })
                .filter(|inner| !path.contains(inner))
                .and_then(|inner| number_in(inner, path, counter)),
            Type::Tag(_) => None,
            _ => var.filter(|var| var.var().stars == 0 && var.key() != counter.key()),
        }
    })
}
