//! Macros that reach a counter by a member's name which they are given, or paste together.
//! A patch cannot change them, since they may serve other members too.

use super::prefilter::macro_given;
use super::referents::Referents;
use super::search::{Found, Search, is_api_operand};
use super::uses::{Use, UseKind};
use crate::c::index::FileId;
use crate::c::parse::{Expr, Node, Place, Unit};
use std::ops::Range;

/// Through how many calls of macros a name is followed. Each further one may take it for a member.
const MOST_CALLS: usize = 200;

/// A place in a macro, and the calls that lead to it, innermost first.
type Reached<'p> = (Node<'p>, Vec<Node<'p>>);

impl<'p> Search<'p> {
    /// Whether a word is an argument of a macro that may take it for a member. It needs no parse
    /// of the code around the word.
    pub(super) fn may_be_given(&self, file: FileId, text: &[u8], word: Range<usize>) -> bool {
        let (program, start) = (self.program(), word.start);
        macro_given(text, word).is_some_and(|(callee, index)| {
            let macros = program.macros(callee, file).to_vec();
            if macros.is_empty() {
                let is_macro = !callee.bytes().any(|it| it.is_ascii_lowercase());
                return is_macro && (index > 0 || program.index.file(file).is_in_macro(start));
            }
            !self.members_in(macros, index, Vec::new()).is_empty()
        })
    }

    /// The uses that come of `name`, a bare word, as the argument of a macro.
    pub(super) fn given_name(&self, name: Node<'p>, group: &[usize], found: &mut Vec<Found<'p>>) {
        let (program, patterns) = (self.program(), self.classifier.patterns);
        let Some((call, index)) = name.passed_to() else {
            return;
        };
        // The call of a thin wrapper is a use in its own right.
        if patterns.unwrap(program, call).is_some() {
            return;
        }
        for (place, calls) in self.members_in(self.macros_run_by(call), index, vec![call]) {
            let referents = Referents::of(program, call.unit, &|resolver, outer| {
                resolver.target(place, &[&calls[..], outer].concat())
            });
            let known = referents.vars.iter();
            let known = known.filter_map(|&var| self.classifier.declarations.of(var));
            let possible = (self.visible(group, name.unit.file)).filter(|_| referents.is_open());
            found.extend(known.chain(possible).map(|it| (it, escape(place))));
        }
    }

    /// Where some macros, or those that they call, take a parameter for a member.
    fn members_in(
        &self,
        macros: Vec<&'p Unit>,
        index: usize,
        calls: Vec<Node<'p>>,
    ) -> Vec<Reached<'p>> {
        let (mut pending, mut found, mut followed) = (vec![(macros, index, calls)], Vec::new(), 0);
        while let Some((macros, index, calls)) = pending.pop() {
            // The kernel's own take the name of a list's node or the like.
            for unit in (macros.into_iter()).filter(|it| !self.program().is_core(it.file)) {
                let parameter = unit.parameters().get(index);
                let parameter = parameter.map_or("__VA_ARGS__", |&it| unit.var_name(it));
                for node in unit.nodes() {
                    let passed = node.passed_to().filter(|_| node.name() == Some(parameter));
                    let is_member = node.member().is_some_and(|(_, name)| name == parameter);
                    if is_member || (passed.is_some() && followed == MOST_CALLS) {
                        found.push((node, calls.clone()));
                    } else if let Some((call, index)) = passed {
                        pending.push((
                            self.macros_run_by(call),
                            index,
                            [&[call], &calls[..]].concat(),
                        ));
                        followed += 1;
                    }
                }
            }
        }
        found
    }

    /// In `#define FIELDS(X) X(refs)`, those that `FIELDS` is given.
    fn macros_run_by(&self, call: Node<'p>) -> Vec<&'p Unit> {
        let (program, unit) = (self.program(), call.unit);
        let macros = |name: Node| Some(program.macros(name.name()?, name.unit.file));
        let callee = call.callee();
        let parameter = (callee.and_then(Node::var))
            .filter(|&var| unit.var(var).place == Place::MacroParameter)
            .and_then(|var| unit.parameters().iter().position(|&it| it == var));
        match parameter {
            Some(index) => (program.callers(unit))
                .filter_map(|it| macros(it.argument(index)?))
                .flatten()
                .collect(),
            None => callee.and_then(macros).into_iter().flatten().collect(),
        }
    }

    /// The pasted members in `files` that are this counter, other than those of atomic calls.
    pub(super) fn pasted_members(&self, counter: usize, files: &[FileId]) -> Vec<Use<'p>> {
        let (program, declarations) = (self.program(), self.classifier.declarations);
        let word = declarations.counters[counter].word();
        let is_counter = |place: &Node<'p>| {
            let referents =
                Referents::of(program, place.unit, &|it, calls| it.target(*place, calls));
            (referents.vars.iter()).any(|&var| declarations.of(var) == Some(counter))
        };
        (files.iter().filter(|&&file| !program.is_core(file)))
            .flat_map(|&file| program.pasted_names(file))
            .filter(|it| matches!(it.kind(), Expr::Member { .. }))
            .filter(|&it| it.may_spell(word) && !is_api_operand(self.classifier, it))
            .filter(is_counter)
            .map(escape)
            .collect()
    }
}

/// As it is shown: with the call that takes it, if there is one.
pub(super) fn escape(place: Node<'_>) -> Use<'_> {
    let name = place.unit.name().unwrap_or_default();
    let why = format!("the macro {name}() is given it, and may serve other counters too");
    let call = place.ancestors().find(|it| it.callee().is_some());
    Use::new(place, call.unwrap_or(place), UseKind::Escapes(why))
}
