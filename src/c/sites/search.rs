//! Finds the uses that calls of the atomic API make: the cheap way in.

use super::classify::{Classifier, KREF_MEMBER, Operand};
use super::patterns::Patterns;
use super::referents::Referents;
use super::uses::{Shared, Use, UseKind};
use crate::c::declarations::Declarations;
use crate::c::index::bytes::find_word;
use crate::c::index::{self, FileId};
use crate::c::parse::{Expr, Node};
use crate::c::program::Program;
use crate::c::resolve::{Target, Ty, VarRef};
use crate::c::vocabulary::{AtomicCall, Family};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A counter's index in the declarations, and a use of it.
pub type Found<'p> = (usize, Use<'p>);

pub struct Search<'p> {
    pub(super) classifier: Classifier<'p>,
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
            classifier: Classifier {
                program,
                patterns,
                declarations,
            },
        }
    }

    pub(super) fn program(&self) -> &'p Program<'p> {
        self.classifier.program
    }

    /// The uses that the API calls at `places` make.
    pub fn calls_at(&self, places: &[(FileId, usize)]) -> Vec<Found<'p>> {
        places
            .par_iter()
            .flat_map_iter(|&(file, offset)| self.call_at(file, offset))
            .collect()
    }

    pub(super) fn call_at(&self, file: FileId, offset: usize) -> Vec<Found<'p>> {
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
            _ => self.classifier.patterns.places_in(self.program(), call),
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
            let group = word.map_or(&[][..], |word| self.classifier.declarations.with_word(word));
            if let Some(referents) = self.likely_referents(place, group) {
                self.attribute(place, is_address, referents, group, &mut found);
            }
        }
        found
    }

    /// As [`Self::referents`], but a macro that much of a kernel can see is asked about only at its
    /// calls in files with atomic operations. What that leaves open waits for the search by name.
    pub(super) fn likely_referents(
        &self,
        place: Node<'p>,
        group: &[usize],
    ) -> Option<Referents<'p>> {
        const WIDELY_READ: usize = 4000;
        let (program, unit) = (self.program(), place.unit);
        let needs_callers = || matches!(program.resolver().target(place, &[]), Target::Unknown);
        if !(unit.is_macro()
            && program.index.is_kernel
            && needs_callers()
            && program.readers(unit.file).nth(WIDELY_READ).is_some())
        {
            return Some(self.referents(place, group));
        }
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
        let (program, declarations) = (self.program(), self.classifier.declarations);
        if let [only] = *group
            && place.unit.is_macro()
            && program.index.is_kernel
            && let [_] = declarations.with_word(declarations.counters[only].word())
            && place
                .with_parens()
                .parent()
                .is_some_and(|address| address.unary("&").is_some())
            && self.visible(group, place.unit.file).next().is_some()
            && is_api_operand(self.classifier, place)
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
        let (program, counters) = (self.program(), &self.classifier.declarations.counters);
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
        referents: Referents<'p>,
        group: &[usize],
        found: &mut Vec<Found<'p>>,
    ) {
        let (classifier, declarations) = (self.classifier, self.classifier.declarations);
        let referents = referents.compiled_with(place);
        let mut counters: Vec<usize> = referents
            .vars
            .iter()
            .filter_map(|&var| declarations.of(var))
            .collect();
        let has_others = referents.has_foreign || counters.len() < referents.vars.len();
        counters.sort();
        counters.dedup();
        let declared = |&counter: &usize| &declarations.counters[counter];
        let type_of = |counter: &usize| (declared(counter).family, declared(counter).is_kref());
        let is_mixed = (counters.windows(2)).any(|pair| type_of(&pair[0]) != type_of(&pair[1]));
        let mut unresolved = (has_others || is_mixed)
            .then_some("this is also compiled for another declaration of that name");

        if referents.is_open() {
            let is_certain = referents.is_uncalled()
                || (self.program().index.has_kernel && is_api_operand(classifier, place));
            counters.extend(self.possible_counters(place, group));
            counters.sort();
            counters.dedup();
            if !is_certain || counters.len() > 1 {
                unresolved = Some("the type of the object could not be worked out");
            }
        }
        if place.unit.too_deep {
            unresolved = Some("the code around it nests too deeply to be read");
        }
        let shared = (counters.len() > 1 && type_of(&counters[0]).0 == Family::Atomic).then(|| {
            Arc::new(Shared {
                counters: counters.iter().map(|it| declared(it).main()).collect(),
                ..Shared::default()
            })
        });
        for counter in counters {
            let Some(mut used) = classifier.classify(place, is_address, declared(&counter)) else {
                continue;
            };
            match unresolved {
                Some(why) => used.kind = UseKind::Unresolved(why.to_owned()),
                None => used.shared = shared.clone(),
            }
            found.push((counter, used));
        }
    }

    /// The counters that a mention may be, if the type of its object is not known.
    fn possible_counters(&self, place: Node<'p>, group: &[usize]) -> Vec<usize> {
        let (program, declarations) = (self.program(), self.classifier.declarations);
        let fits = |&counter: &usize| {
            let declared = &declarations.counters[counter];
            declared.is_member() == place.name().is_none()
                && self.classifier.could_be(place, declared)
                && (declared.vars.iter()).any(|&var| has_other_members(program, place, var))
        };
        // Counters that were not asked for still count against "the only one".
        let namesakes = group.first().map_or(group, |&first| {
            declarations.with_word(declarations.counters[first].word())
        });
        let file = place.unit.file;
        let visible: Vec<usize> = self.visible(namesakes, file).filter(fits).collect();
        if !visible.is_empty() || program.index.is_kernel {
            return visible;
        }
        // An include may not have been understood.
        let is_in_header = |&counter: &usize| {
            let definer = declarations.counters[counter].main().unit.file;
            program.is_header(definer) && program.may_link(file, definer)
        };
        let namesakes = namesakes.iter().copied();
        namesakes.filter(is_in_header).filter(fits).collect()
    }
}

/// Whether the counter's struct has the other members that a function reaches on the same object:
/// with `x->len` nearby, `x->refs` is not in a struct that lacks `len`.
fn has_other_members<'p>(program: &'p Program<'p>, place: Node<'p>, counter: VarRef<'p>) -> bool {
    let unit = place.unit;
    let object = place
        .member()
        .and_then(|(base, _)| base.without_parens().var());
    let (Some(object), Some(record), false) = (object, counter.record(), unit.is_macro()) else {
        return true;
    };
    let text = &record.unit.source.text[record.unit.range.clone()];
    let is_whole = record.tag().is_some() && record.record().macros.is_empty();
    let is_member = |name| {
        let ty = Ty::Records([record].into_iter().collect());
        find_word(text.as_bytes(), name).next().is_some()
            || !matches!(
                program.resolver().member(ty, name, unit.file),
                Target::Unknown
            )
    };
    let accesses = unit
        .mentions(object)
        .filter_map(|it| it.with_parens().parent()?.member());
    !is_whole || accesses.map(|(_, name)| name).all(is_member)
}

/// In a whole kernel tree, the operand of an atomic call is one of the counters declared there.
pub(super) fn is_api_operand(classifier: Classifier, place: Node) -> bool {
    let call = Operand::around(place, false)
        .node
        .passed_to()
        .and_then(|(call, _)| call.called());
    matches!(place.kind(), Expr::Designated { .. })
        || call.is_some_and(|name| classifier.patterns.family_of_call(name).is_some())
}

impl<'p> Patterns<'p> {
    /// The expressions in a call's arguments that may name a counter, and whether each stands for
    /// its address.
    pub fn places_in(&self, program: &'p Program<'p>, call: Node<'p>) -> Vec<(Node<'p>, bool)> {
        let is_macro = |name: &str| program.index.may_be_macro(index::Operand::key(name));
        let is_api = call.called().and_then(AtomicCall::parse).is_some();
        let has_address = call
            .arguments()
            .any(|argument| argument.without_parens().unary("&").is_some());
        let wrapped = self.unwrap(program, call).map(|callee| callee.arguments);
        let given = wrapped.iter().flatten().find(|it| it.takes_address);
        let place_in = |argument: Node<'p>| {
            let is_given = given.is_some_and(|given| given.node == argument);
            let argument = argument.without_parens();
            let (mut place, is_address) = match argument.unary("&") {
                Some(place) => (place.without_parens(), false),
                // A wrapper may take the counter itself.
                None if is_given || (argument.member().is_some() && !is_api) => (argument, false),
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
        let mut places: Vec<_> = call.arguments().filter_map(place_in).collect();
        let kref = places.iter().find_map(|&(place, _)| {
            let (base, name) = place.member().filter(|_| !place.is_arrow())?;
            (name == KREF_MEMBER).then(|| (base.without_parens().without_index(), false))
        });
        places.extend(kref);
        places
    }
}
