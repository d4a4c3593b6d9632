//! Gives the renamings of a function its row, so that a search of the text finds them too.

use super::index::{Item, Namespace};
use super::parse::Unit;
use super::program::Program;
use crate::rules::{Known, Vocabulary};
use rayon::prelude::*;

/// A name gets the row of what it stands for, if all its definitions agree.
pub fn add_aliases<'p>(vocabulary: &mut Vocabulary, program: &'p Program<'p>) {
    let mut targets: Vec<String> = vocabulary.all_names().map(str::to_owned).collect();
    // An alias may stand for another.
    while !targets.is_empty() {
        let renamings = (targets.par_iter()).flat_map_iter(|it| program.renamings_of(it));
        let agreed: Vec<(&str, Known)> = renamings
            .filter(|unit| !program.is_read_only(unit.file))
            .filter_map(Unit::name)
            .filter_map(|name| Some((name, agreed_row(vocabulary, program, name)?)))
            .collect();
        targets.clear();
        for (name, known) in agreed {
            vocabulary.add_users(name, known);
            targets.push(name.to_owned());
        }
    }
}

fn agreed_row<'p>(vocabulary: &Vocabulary, program: &'p Program<'p>, name: &str) -> Option<Known> {
    let definitions = |name| {
        let spaces = [Namespace::Function, Namespace::Macro].into_iter();
        spaces.flat_map(move |space| program.index.definitions(space, name))
    };
    let row = |item: Item| {
        let target = program.unit(item)?.renames()?.text();
        // Outside a kernel, any file's function of that name may be the one that is meant.
        let is_meant = |file| !program.index.is_kernel || program.index.includes.sees(item.0, file);
        let is_own = definitions(target).any(|(file, _)| !program.is_core(file) && is_meant(file));
        (vocabulary.get(target))
            .filter(|_| !is_own || vocabulary.is_users(target))
            .filter(|_| !program.has_unseen_twin(name, item.0))
    };
    vocabulary.get(name).is_none().then_some(())?;
    let mut rows = definitions(name).map(row);
    let first = rows.next()??;
    rows.all(|it| it == Some(first)).then_some(first)
}
