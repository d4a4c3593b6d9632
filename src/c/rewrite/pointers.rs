//! Changes the type of the pointers that lead to a counter, in prototypes too.

use super::changes::Changes;
use super::declaration::Retyped;
use super::include;
use super::statements::remove;
use crate::c::declarations::Declared;
use crate::c::index::Namespace;
use crate::c::parse::{Place, TokenId, Unit};
use crate::c::program::Program;
use crate::c::resolve::VarRef;
use crate::c::sites::Shared;

pub fn retyped<'p>(program: &'p Program<'p>, declared: &Declared, shared: &Shared<'p>) -> Changes {
    let mut changes = Changes::default();
    let mut edited: Vec<VarRef> = shared.pointers.clone();
    for &pointer in &shared.pointers {
        let (unit, var) = (pointer.unit, pointer.var());
        changes.retype(unit, Retyped::new(pointer));
        if !var.is_function && var.place != Place::Parameter {
            continue;
        }
        let index = unit.parameters().iter().position(|&it| it == pointer.id);
        for prototype in prototypes(program, unit) {
            let declaration = match index {
                Some(index) => parameter_type(prototype, index).map(Retyped::lone),
                None => Some(Retyped::new(prototype)),
            };
            (declaration.into_iter()).for_each(|it| changes.retype(prototype.unit, it));
            edited.push(prototype);
        }
    }
    edited.sort_by_key(|var| var.key());
    edited.dedup_by_key(|var| var.unit.file);
    for var in edited {
        let sees = |file| program.index.includes.sees(var.unit.file, file);
        if !declared.files().any(sees) {
            changes.edit(var.unit, include::refcount_header(program, var));
        }
    }
    changes
}

pub fn warns_if_unused(function: &Unit) -> bool {
    function.is_static() && function.source.path.ends_with(".c")
}

/// Removes a wrapper function that the compiler would report once its calls are gone.
pub fn removed<'p>(program: &'p Program<'p>, shared: &Shared<'p>) -> Changes {
    let mut changes = Changes::default();
    let functions = shared.pointers.iter().map(|pointer| pointer.unit);
    let is_chain = shared
        .pointers
        .iter()
        .all(|it| it.var().place == Place::Parameter);
    for function in functions.filter(|it| is_chain && warns_if_unused(it)) {
        let prototypes = prototypes(program, function).map(|prototype| prototype.unit);
        for unit in prototypes.chain([function]) {
            let heading = unit.heading().filter(|it| {
                unit.source.next_line(it.end) == unit.source.line_start(unit.range.start)
                    && unit.source.starts_line(it.start)
                    && it.start > 0
            });
            let start = heading.map_or(unit.range.start, |it| it.start);
            changes.edit(unit, [remove(&unit.source, start..unit.range.end)]);
        }
    }
    changes
}

fn prototypes<'p>(
    program: &'p Program<'p>,
    function: &'p Unit,
) -> impl Iterator<Item = VarRef<'p>> {
    let name = function.name().unwrap_or_default();
    let declares_it = move |unit: &&Unit| match function.is_static() {
        true => program.index.includes.sees(function.file, unit.file),
        false => (program.bodies(name, unit.file).iter()).any(|it| it.file == function.file),
    };
    (program.index.definitions(Namespace::Declared, name))
        .filter_map(|item| program.unit(item))
        .filter(declares_it)
        .flat_map(VarRef::all)
        .filter(move |var| var.var().is_function && var.name() == name)
}

/// The word before the `*` of a parameter. A prototype's parameters are not parsed.
fn parameter_type(prototype: VarRef, index: usize) -> Option<std::ops::Range<usize>> {
    let unit = prototype.unit;
    let (mut depth, mut commas, mut word) = (0, 0, None::<TokenId>);
    for at in prototype.var().name + 1..prototype.var().declarator.end {
        let token = unit.tokens[at as usize];
        depth += token.nesting();
        commas += usize::from(depth == 1 && token.is(","));
        if commas == index && token.is("*") {
            return word.map(|word| unit.span(word..word + 1));
        }
        let is_qualifier = matches!(unit.token_text(at), "const" | "volatile");
        word = (token.is_word() && !is_qualifier).then_some(at).or(word);
    }
    None
}
