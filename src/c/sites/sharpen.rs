//! Names the counter of each call whose text does not, so that not every batch has to parse it.
//!
//! ```c
//! atomic_inc(JOB_REFS(job));
//! ```

use super::patterns::Patterns;
use super::referents::Referents;
use super::search::Search;
use crate::c::declarations::Declarations;
use crate::c::index::{self, FileId, Mark};
use crate::c::parse::Node;
use crate::c::program::Program;
use rayon::prelude::*;

/// A call that may be on several names stays vague.
pub fn sharpen_marks(program: &mut Program, patterns: &Patterns) {
    let shared: &Program = program;
    let declarations = Declarations::default();
    let search = Search::new(shared, patterns, &declarations);
    let sharpened = |(file, mut mark): (FileId, Mark)| {
        let names = search.names_at(file, mark.offset as usize);
        if let Some(&name) = names.first() {
            names.iter().all(|&it| it == name).then_some(())?;
            mark.operand = index::Operand::Word(index::Operand::key(name));
        }
        Some((
            file,
            Mark {
                is_vague: false,
                ..mark
            },
        ))
    };
    let is_vague = |(_, mark): &(FileId, Mark)| mark.is_vague && mark.kind.is_call();
    let vague: Vec<_> = shared.index.marks().filter(is_vague).collect();
    let marks = vague.into_par_iter().filter_map(sharpened).collect();
    program.index.replace_marks(marks);
}

impl<'p> Search<'p> {
    /// The names of all that a call may be on, whichever counters are sought.
    fn names_at(&self, file: FileId, offset: usize) -> Vec<&'p str> {
        let (program, mut names) = (self.program(), Vec::new());
        let call = program.node_at(file, offset).and_then(Node::parent);
        let places = call.map(|call| self.classifier.patterns.places_in(program, call));
        for (place, _) in places.into_iter().flatten() {
            let referents = self.likely_referents(place, &[]);
            let is_open = referents.as_ref().is_none_or(Referents::is_open);
            names.extend(
                place
                    .member()
                    .map(|(_, name)| name)
                    .or(place.name())
                    .filter(|_| is_open),
            );
            names.extend(
                referents
                    .iter()
                    .flat_map(|it| &it.vars)
                    .map(|var| var.name()),
            );
        }
        names
    }
}
