//! Finds the uses that calls of the atomic API make: the cheap way in.

use super::attribute::{Attribution, Operand, Referents};
use super::{Patterns, Use, UseKind};
use crate::c::declarations::Declarations;
use crate::c::index::{self, FileId};
use crate::c::parse::{Expr, Node};
use crate::c::program::Program;
use crate::c::resolve::Target;
use crate::c::vocabulary::AtomicCall;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// A counter's index in the declarations, and a use of it.
pub type Found<'p> = (usize, Use<'p>);

pub struct Search<'p> {
    pub(super) attribution: Attribution<'p>,
    /// The files with an API call on each name.
    pub(super) callers: FxHashMap<u32, Vec<FileId>>,
}

impl<'p> Search<'p> {
    pub fn new(
        program: &'p Program<'p>,
        patterns: &'p Patterns<'p>,
        declarations: &'p Declarations<'p>,
    ) -> Self {
        let mut callers = FxHashMap::<u32, Vec<FileId>>::default();
        for (file, mark) in program.index.marks() {
            if let index::Operand::Word(word) = mark.operand {
                callers.entry(word).or_default().push(file);
            }
        }
        Self {
            callers,
            attribution: Attribution {
                program,
                patterns,
                declarations,
            },
        }
    }

    pub(super) fn program(&self) -> &'p Program<'p> {
        self.attribution.program
    }

    /// The uses that the API calls at `places` make.
    pub fn calls_at(&self, places: &[(FileId, usize)]) -> Vec<Found<'p>> {
        places
            .par_iter()
            .flat_map_iter(|&(file, offset)| self.call_at(file, offset))
            .collect()
    }

    fn call_at(&self, file: FileId, offset: usize) -> Vec<Found<'p>> {
        let mut found = Vec::new();
        let Some(call) = self.program().node_at(file, offset).and_then(Node::parent) else {
            return found;
        };
        let places: Vec<(Node, bool)> = match call.called() {
            Some(name) if name.ends_with("_INIT") => {
                found = self.initialized_by(call, &[file]);
                let holder = call.with_casts().parent();
                let designator =
                    holder.filter(|holder| matches!(holder.kind(), Expr::Designated { .. }));
                designator
                    .or_else(|| Some(holder?.assignment()?.0))
                    .map(|place| (place, false))
                    .into_iter()
                    .collect()
            }
            name => places_in(self.program(), call, name),
        };
        for (place, is_address) in places {
            let designated = match place.kind() {
                Expr::Designated { path, .. } => {
                    path.last().map(|&name| place.unit.token_text(name))
                }
                _ => None,
            };
            let word = designated
                .or(place.member().map(|(_, name)| name))
                .or(place.name());
            let group = word.map_or(&[][..], |word| {
                self.attribution.declarations.with_word(word)
            });
            if let Some(referents) = self.likely_referents(place, group) {
                self.attribute(place, is_address, &referents, group, &mut found);
            }
        }
        found
    }

    /// As [`Self::referents`], but a macro that much of a kernel can see is asked about only at its
    /// calls in files with atomic operations. What that leaves open waits for the search by name.
    fn likely_referents(&self, place: Node<'p>, group: &[usize]) -> Option<Referents<'p>> {
        const WIDELY_READ: usize = 4000;
        let (program, unit) = (self.program(), place.unit);
        let needs_callers = || matches!(program.resolver().target(place, &[]), Target::Unknown);
        if !(unit.is_macro()
            && program.tree.is_kernel()
            && needs_callers()
            && program.readers(unit.file).nth(WIDELY_READ).is_some())
        {
            return Some(self.referents(place, group));
        }
        program
            .index
            .prepare(program.tree, &program.index.marked_files);
        let calls = program
            .calls_among(unit, &program.index.marked_files)
            .filter(|call| !call.unit.is_macro());
        Some(Referents::at_calls(program, calls, &|resolver, calls| {
            resolver.target(place, calls)
        }))
        .filter(|found| !found.is_open())
    }

    /// What an access refers to. In a whole kernel, the callers of a macro need not be asked about
    /// the operand of an atomic call if only one counter has that name.
    pub(super) fn referents(&self, place: Node<'p>, group: &[usize]) -> Referents<'p> {
        let (program, declarations) = (self.program(), self.attribution.declarations);
        if let [only] = *group
            && place.unit.is_macro()
            && program.tree.is_kernel()
            && let [_] = declarations.with_word(declarations.counters[only].word())
            && place
                .with_parens()
                .parent()
                .is_some_and(|address| address.unary("&").is_some())
            && self.visible(group, place.unit.file).next().is_some()
            && is_api_operand(self.attribution, place)
            && matches!(program.resolver().target(place, &[]), Target::Unknown)
        {
            return Referents::default();
        }
        Referents::of(program, place.unit, &|resolver, calls| {
            resolver.target(place, calls)
        })
    }

    /// Those of `group` that code in `file` could be using.
    pub(super) fn visible(&self, group: &[usize], file: FileId) -> impl Iterator<Item = usize> {
        let (program, counters) = (self.program(), &self.attribution.declarations.counters);
        group.iter().copied().filter(move |&counter| {
            counters[counter].files().any(|definer| {
                program.may_link(file, definer)
                    && program.may_link(definer, file)
                    && program.index.includes.may_see(file, definer)
            })
        })
    }

    /// Records the use at `place` for the counter that it is, or for those of `group` that it may be.
    pub(super) fn attribute(
        &self,
        place: Node<'p>,
        is_address: bool,
        referents: &Referents<'p>,
        group: &[usize],
        found: &mut Vec<Found<'p>>,
    ) {
        let (attribution, declarations) = (self.attribution, self.attribution.declarations);
        let mut counters: Vec<usize> = referents
            .vars
            .iter()
            .filter_map(|&var| declarations.of(var))
            .collect();
        let has_others = referents.has_foreign || counters.len() < referents.vars.len();
        counters.sort();
        counters.dedup();
        let mut doubt = (has_others || counters.len() > 1)
            .then_some("this is also compiled for another declaration of that name");

        if referents.is_open() {
            let is_member = place.name().is_none();
            let fits = |&counter: &usize| {
                let declared = &declarations.counters[counter];
                declared.is_member() == is_member && attribution.could_be(place, declared.family)
            };
            // Counters that were not asked for still count against "the only one".
            let namesakes = group.first().map_or(group, |&first| {
                declarations.with_word(declarations.counters[first].word())
            });
            let mut possible: Vec<usize> = self
                .visible(namesakes, place.unit.file)
                .filter(fits)
                .collect();
            if possible.is_empty() && !self.program().tree.is_kernel() {
                possible.extend(
                    namesakes
                        .iter()
                        .copied()
                        .filter(|&counter| {
                            self.program()
                                .is_header(declarations.counters[counter].main().unit.file)
                        })
                        .filter(fits),
                );
            }
            let is_certain = referents.is_uncalled()
                || (self.program().tree.is_kernel() && is_api_operand(attribution, place));
            counters.extend(possible);
            counters.sort();
            counters.dedup();
            if !is_certain || counters.len() > 1 {
                doubt = Some("the type of the object could not be worked out");
            }
        }
        if place.unit.too_deep {
            doubt = Some("the code around it nests too deeply to be read");
        }
        for counter in counters {
            let Some(mut used) =
                attribution.classify(place, is_address, declarations.counters[counter].family)
            else {
                continue;
            };
            if let Some(doubt) = doubt {
                used.kind = UseKind::Unresolved(doubt.to_owned());
            }
            found.push((counter, used));
        }
    }
}

/// In a whole kernel tree, the operand of an atomic call is one of the counters declared there.
fn is_api_operand(attribution: Attribution, place: Node) -> bool {
    let call = Operand::around(place, false)
        .node
        .passed_to()
        .and_then(|(call, _)| call.called());
    matches!(place.kind(), Expr::Designated { .. })
        || call.is_some_and(|name| attribution.family_of_call(name).is_some())
}

/// The expressions in a call's arguments that may name a counter, and whether each stands for its address.
pub fn places_in<'p>(
    program: &Program,
    call: Node<'p>,
    callee: Option<&str>,
) -> Vec<(Node<'p>, bool)> {
    let is_macro = |name: &str| program.index.may_be_macro(index::Operand::key(name));
    let is_api = callee.and_then(AtomicCall::parse).is_some();
    let has_address = call
        .arguments()
        .any(|argument| argument.without_parens().unary("&").is_some());
    let place_in = |argument: Node<'p>| {
        let argument = argument.without_parens();
        let (mut place, is_address) = match argument.unary("&") {
            Some(place) => (place.without_parens(), false),
            // A user's wrapper may take the counter itself.
            None if argument.member().is_some() && !is_api => (argument, false),
            // A macro may stand for the address.
            None if !has_address
                && argument
                    .called()
                    .or(argument.name())
                    .is_some_and(|name| argument.var().is_none() && is_macro(name)) =>
            {
                (argument, true)
            }
            None => return None,
        };
        place = place.without_index();
        (!place.has_computed_name()).then_some((place, is_address))
    };
    call.arguments().filter_map(place_in).collect()
}
