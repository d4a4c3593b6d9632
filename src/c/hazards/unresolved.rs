//! `unresolved`: a use that may be this counter's, and that a patch could leave behind.
//!
//! ```c
//! atomic_inc(&lookup_by_magic(key)->refs);
//! ```

use crate::c::index::FileId;
use crate::c::index::bytes::find_word;
use crate::c::parse::{Place, Storage};
use crate::c::sites::UseKind;
use crate::c::tracked::TrackedCounter;
use crate::model::{Hazard, HazardCode};
use crate::tree::Unreadable;

pub fn check(tracked: &TrackedCounter) -> Vec<Hazard> {
    let unresolved =
        |location, message: String| Hazard::manual(HazardCode::Unresolved, location, message);
    let mut found = Vec::new();
    for site in &tracked.uses {
        if let UseKind::Unresolved(why) = &site.kind {
            found.push(unresolved(
                site.location(),
                format!("this may be a use of the counter, but {why}"),
            ));
        }
    }
    found.extend(tracked.unparsed.iter().map(|place| {
        unresolved(
            place.location.clone(),
            "its name stands in code that could not be parsed".into(),
        )
    }));

    let main = tracked.declared.main();
    let mut definitions = tracked
        .declared
        .vars
        .iter()
        .filter(|var| var.var().place == Place::File && var.var().storage != Storage::Extern);
    if main.var().storage == Storage::Extern {
        found.push(unresolved(
            main.location(),
            "it is defined outside this tree".into(),
        ));
    } else if let Some(second) = definitions.find(|var| var.unit.file != main.unit.file) {
        found.push(
            unresolved(
                main.location(),
                "another file defines a variable of this name".into(),
            )
            .related(second.location(), "here"),
        );
    }
    let skipped = tracked
        .program
        .index
        .unreadable
        .iter()
        .filter(|(file, why)| may_use(tracked, *file, why));
    found.extend(skipped.map(|(file, why)| {
        unresolved(
            main.location(),
            format!(
                "{} may use it, and was skipped: {}",
                tracked.program.path(*file),
                why.reason
            ),
        )
    }));
    found
}

fn may_use(tracked: &TrackedCounter, file: FileId, why: &Unreadable) -> bool {
    let program = tracked.program;
    let is_linked =
        !tracked.declared.is_member() && tracked.declared.main().var().storage != Storage::Static;
    let includes = &program.index.includes;
    // What a skipped file includes is not known, so any header may be among it.
    let is_in_reach = is_linked
        || tracked
            .declared
            .files()
            .any(|definer| program.is_header(definer) || includes.sees(definer, file));
    let names_it = |text: &String| {
        let aliases = tracked
            .uses
            .iter()
            .filter_map(|found| Some(found.place.member()?.1));
        aliases
            .chain([tracked.declared.word()])
            .any(|word| find_word(text.as_bytes(), word).next().is_some())
    };
    is_in_reach && why.text.as_ref().is_none_or(names_it)
}
