//! A mention of the field's name that may be this counter, and cannot be attributed.
//!
//! ```text
//! // Two structs have a `count`.
//! macro_rules! bump { ($it:expr) => { $it.count.fetch_add(1, Relaxed) }; }
//! ```

use crate::model::{Hazard, HazardCode::Unresolved};
use crate::rust::evidence::Evidence;
use crate::rust::uses::Use;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let declaration = counter.declaration;
    let (index, member) = (counter.index, &declaration.member);
    let at = || declaration.node.location();
    let mentions = counter.uses.iter().filter_map(|it| match it {
        Use::Unresolved(node) => Some(Hazard::manual(
            Unresolved,
            node.location(),
            format!("this `{member}` may be the counter, but its owner cannot be told"),
        )),
        _ => None,
    });
    let mut hazards: Vec<_> = mentions.collect();
    for file in index.unreadable_files(member) {
        if index.may_see_from_file(&file.path, declaration.node) {
            let hazard = Hazard::manual(
                Unresolved,
                at(),
                format!("{} may use it, and could not be analysed", file.path),
            );
            hazards.push(hazard.advice(format!(
                "mend that file ({}); then run refshift again",
                file.failure().unwrap_or_default()
            )));
        }
    }
    if declaration.node.in_macro_definition() {
        hazards.push(Hazard::manual(
            Unresolved,
            at(),
            "it is declared in a macro's definition, so each expansion is a counter of its own",
        ));
    } else if !index
        .package
        .is_target(&index.crate_root(declaration.node).source.path)
    {
        hazards.push(Hazard::manual(
            Unresolved,
            at(),
            "no chain of `mod` items leads to this file, so its crate is unknown",
        ));
    } else if has_twin(counter) {
        hazards.push(Hazard::manual(
            Unresolved,
            at(),
            "another configuration declares it too, and the same uses serve both",
        ));
    }
    hazards
}

/// Whether some path means this declaration under one `cfg` and another under the next.
fn has_twin(counter: &Evidence) -> bool {
    let (index, declaration) = (counter.index, counter.declaration);
    let item = declaration.owner.unwrap_or(declaration.node);
    index.repeats_field(item, &declaration.member) || index.shares_its_name(item)
}
