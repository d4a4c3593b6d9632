//! Decides which counters a request is about, and which of them need every use accounted for.

use super::builtins;
use super::counter_types::KREF_TAG;
use super::declarations::{Declarations, Declared};
use super::index::{FileId, Mark, MarkKind, Operand, Watchlist, WordHash};
use super::parse::{Node, Type};
use super::program::Program;
use super::resolve::{DeclarationKey, Target, VarRef};
use super::sites::{KREF_MEMBER, Patterns, Search, Use, UseKind, Uses};
use super::vocabulary::{AtomicCall, Family, INITIALIZERS, TYPES, TYPESAFE_FLAGS};
use crate::judge::suggests_references;
use crate::model::{Operation, Role};
use crate::request::Request;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

pub fn watchlist(patterns: &Patterns, with_refcounts: bool, with_builtins: bool) -> Watchlist {
    let call = |is_telling| {
        if is_telling {
            MarkKind::TellingCall
        } else {
            MarkKind::OtherCall
        }
    };
    let in_rules = patterns.callees(with_refcounts).map(|(name, pattern)| {
        let is_common = matches!(
            pattern.rule.operation,
            Operation::Set | Operation::Read | Operation::Get | Operation::Put
        );
        (name.to_owned(), call(!is_common))
    });
    let in_api = AtomicCall::all_names().map(|name| {
        let mark = call(AtomicCall::parse(&name).is_some_and(|call| call.is_telling));
        (name, mark)
    });
    let types = TYPES
        .iter()
        .filter(|(_, family)| with_refcounts || *family != Family::Refcount)
        .map(|(name, _)| (*name, MarkKind::Type));
    let initializers = INITIALIZERS
        .into_iter()
        .chain(
            ["REFCOUNT_INIT", "KREF_INIT"]
                .into_iter()
                .filter(|_| with_refcounts),
        )
        .map(|name| (name, MarkKind::Initializer));
    let others = types
        .chain(with_refcounts.then_some((KREF_TAG, MarkKind::Tag)))
        .chain(
            builtins::names()
                .filter(|name| with_builtins && AtomicCall::parse(name).is_none())
                .map(|name| (name, MarkKind::Builtin)),
        )
        .chain(initializers)
        .chain(TYPESAFE_FLAGS.map(|name| (name, MarkKind::TypesafeFlag)));
    Watchlist::new(
        in_rules
            .chain(in_api)
            .chain(others.map(|(name, mark)| (name.to_owned(), mark))),
    )
}

/// The names, as [`Operand::key`]s, of the counters that a request can be about; `None` for all.
/// It saves parsing the thousands of structs that hold only tallies.
pub fn names_of_interest<'p>(
    request: &Request,
    program: &'p Program<'p>,
    patterns: &Patterns<'p>,
) -> Option<FxHashSet<u32>> {
    if request.all
        || request.audit
        || !request.named.is_empty()
        || (request.scope.is_some() && request.every_obstacle)
    {
        return None;
    }
    let is_of_interest = |&(file, mark): &(FileId, Mark)| match request.scope {
        Some(scope) => scope.binary_search(&(file as usize)).is_ok(),
        None => {
            mark.kind == MarkKind::TellingCall
                || mark.is_hinted
                || (mark.kind, mark.operand) == (MarkKind::Type, Operand::Unclear)
        }
    };
    let names = |(file, mark): (FileId, Mark)| match mark.operand {
        Operand::Pointer => Vec::new(),
        Operand::Word(word) if !mark.is_vague => vec![word],
        operand => {
            let mut words: Vec<u32> = names_behind(program, patterns, file, mark)
                .into_iter()
                .map(Operand::key)
                .collect();
            words.extend(if let Operand::Word(word) = operand {
                Some(word)
            } else {
                None
            });
            words
        }
    };
    let marks: Vec<(FileId, Mark)> = program.index.marks().filter(is_of_interest).collect();
    Some(marks.into_par_iter().flat_map_iter(names).collect())
}

/// The names that a mark is about, where only a parse can tell.
fn names_behind<'p>(
    program: &'p Program<'p>,
    patterns: &Patterns<'p>,
    file: FileId,
    mark: Mark,
) -> Vec<&'p str> {
    let Some((unit, token)) = program.word_at(file, mark.offset as usize) else {
        return Vec::new();
    };
    if mark.kind == MarkKind::Type {
        let first = unit.vars.partition_point(|var| var.name < token);
        let declared = unit.vars[first..]
            .iter()
            .take_while(|var| var.ty == Type::Typedef(token));
        return declared.map(|var| unit.token_text(var.name)).collect();
    }
    let call = unit.node_at(token).and_then(Node::parent);
    let places = call
        .into_iter()
        .flat_map(|call| patterns.places_in(program, call));
    let names = places.flat_map(|(place, _)| match program.resolver().target(place, &[]) {
        Target::Declared(vars) => vars.into_iter().map(VarRef::name).collect(),
        _ => Vec::from_iter(place.member().map(|(_, name)| name).or(place.name())),
    });
    names.collect()
}

pub struct Selection<'a, 'p> {
    pub request: &'a Request<'a>,
    pub program: &'p Program<'p>,
    pub declarations: &'p Declarations<'p>,
    pub search: &'a Search<'p>,
    /// The declarations of the counters to judge now.
    pub chosen: FxHashSet<DeclarationKey>,
}

impl<'p> Selection<'_, 'p> {
    fn in_scope(&self, file: FileId) -> bool {
        self.request
            .scope
            .is_none_or(|scope| scope.binary_search(&(file as usize)).is_ok())
    }

    pub fn is_chosen(&self, declared: &Declared) -> bool {
        (declared.vars.iter()).any(|var| self.chosen.contains(&var.key()))
    }

    /// The counters to judge, by their index in the declarations, with the API calls on each.
    pub fn counters(&self) -> Vec<(usize, Uses<'p>)> {
        let counters = &self.declarations.counters;
        let is_wanted: Vec<bool> = counters.iter().map(|it| self.is_chosen(it)).collect();
        let mut selected: BTreeMap<usize, Uses> = (0..counters.len())
            .filter(|&counter| is_wanted[counter])
            .map(|counter| (counter, Uses::default()))
            .collect();
        for (counter, found) in self.calls_on(&is_wanted, is_call) {
            selected
                .entry(counter)
                .and_modify(|uses| uses.parsed.push(found));
        }
        (selected.par_iter_mut())
            .for_each(|(&counter, uses)| uses.complete(self.program, &counters[counter]));
        // The calls alone would make these look like tallies.
        let behind_pointers = selected.extract_if(.., |&counter, uses| {
            self.may_hide_behind_pointer(&counters[counter], uses)
        });
        let known = behind_pointers.map(|(counter, uses)| (counter, uses.parsed));
        let searched = self.search.all_uses(known.collect());
        selected.extend(searched);
        selected.into_iter().collect()
    }

    /// Whether a counter's gets or puts are missing from its calls, and may be on a pointer to it.
    fn may_hide_behind_pointer(&self, declared: &Declared, uses: &Uses) -> bool {
        let has = |role| uses.parsed.iter().any(|found| found.role() == role);
        let has_call_on_pointer = |file: FileId| {
            let mut marks = self.program.index.file(file).marks.iter();
            marks.any(|mark| mark.kind.is_call() && !matches!(mark.operand, Operand::Word(_)))
        };
        let readers = || self.program.readers_if_few(declared.main().unit.file);
        declared.family == Family::Atomic
            && !(has(Role::Get) && has(Role::Put))
            && (uses.parsed.iter().any(is_escape)
                || suggests_references(declared.word())
                    && readers().into_iter().any(has_call_on_pointer))
    }

    /// For each counter: whether the request is about it.
    pub fn requested(&self) -> Vec<bool> {
        let (request, counters) = (self.request, &self.declarations.counters);
        let mut is_wanted = request.scope.map_or_else(
            || vec![true; counters.len()],
            |scope| self.in_reach_of(scope),
        );
        for (wanted, declared) in is_wanted.iter_mut().zip(counters) {
            // Those with a like name are kept for the hint that follows a wrong one.
            let is_like = |name: &String| {
                name.split('.')
                    .any(|part| declared.name.split('.').any(|own| own == part))
            };
            *wanted &= request.audit || declared.family != Family::Refcount;
            *wanted &= declared.family == Family::Refcount
                || !request.named.is_empty()
                || !self.program.is_read_only(declared.main().unit.file);
            *wanted &= request.named.is_empty() || request.named.iter().any(is_like);
        }
        if !request.all && request.named.is_empty() {
            // Only these can turn out to be reference counts.
            let mut is_suspect: Vec<bool> = counters
                .iter()
                .map(|declared| {
                    declared.family == Family::Refcount || suggests_references(declared.word())
                })
                .collect();
            for (counter, found) in self.calls_on(&is_wanted, |kind| kind == MarkKind::TellingCall)
            {
                is_suspect[counter] |= found.role() == Role::Put || is_escape(&found);
            }
            is_wanted
                .iter_mut()
                .zip(is_suspect)
                .for_each(|(wanted, suspect)| *wanted &= suspect);
        }
        is_wanted
    }

    /// The calls whose operand has the name of a wanted counter, or a name that may be an alias.
    fn calls_on(
        &self,
        is_wanted: &[bool],
        is_of_interest: impl Fn(MarkKind) -> bool + Sync,
    ) -> Vec<(usize, Use<'p>)> {
        let program = self.program;
        // For each declared name: the files that declare a wanted counter of that name.
        let mut definers = FxHashMap::<u32, Vec<FileId>>::default();
        let mut unwanted = FxHashSet::default();
        for (declared, &wanted) in self.declarations.counters.iter().zip(is_wanted) {
            definers
                .entry(Operand::key(declared.word()))
                .or_default()
                .extend(declared.files().filter(|_| wanted));
            unwanted.extend((!wanted).then(|| Operand::key(declared.word())));
            if wanted && declared.is_kref() {
                let inner = definers.entry(Operand::key(KREF_MEMBER)).or_default();
                inner.extend(declared.files());
            }
        }
        let mut all_definers: Vec<FileId> = definers.values().flatten().copied().collect();
        all_definers.sort();
        all_definers.dedup();
        // In a kernel the includes are known well enough to rule files out.
        let is_kernel = program.index.is_kernel;
        let may_reach = |file, definers: &[FileId]| {
            let folder = |file: FileId| program.index.areas[file as usize].folder;
            let is_near = |&definer: &FileId| {
                let includes = &program.index.includes;
                let is_reader = match includes.is_central(definer) {
                    true => includes.may_see(file, definer),
                    false => {
                        includes.audience(definer).contains(file)
                            || (program.is_header(file) && includes.may_see(file, definer))
                    }
                };
                is_reader || folder(file) == folder(definer)
            };
            !is_kernel || definers.iter().any(is_near)
        };
        let may_reach_any =
            |file| all_definers.len() > FEW_DEFINERS || may_reach(file, &all_definers);
        let concerns_wanted = |file, mark: Mark| match mark.operand {
            Operand::Word(word) if let Some(definers) = definers.get(&word) => {
                // Asking pays where it spares a namesake's calls, or a macro's many callers.
                let pays = all_definers.len() <= FEW_DEFINERS
                    || unwanted.contains(&word)
                    || mark.is_in_macro;
                !definers.is_empty() && (!pays || may_reach(file, definers))
            }
            _ => mark.is_vague && may_reach_any(file),
        };
        let in_file = |&file: &FileId| {
            let marks = program.index.file(file).marks.iter();
            let (is_of_interest, concerns_wanted) = (&is_of_interest, &concerns_wanted);
            (marks.filter(move |&&mark| is_of_interest(mark.kind) && concerns_wanted(file, mark)))
                .map(move |mark| (file, mark.offset as usize))
        };
        let places: Vec<_> = program
            .index
            .marked_files
            .par_iter()
            .flat_map_iter(in_file)
            .collect();
        self.search.calls_at(&places)
    }

    /// For each counter: whether the files in `scope` declare or use it.
    fn in_reach_of(&self, scope: &[usize]) -> Vec<bool> {
        let (program, counters) = (self.program, &self.declarations.counters);
        let scope: Vec<FileId> = scope.iter().map(|&file| file as FileId).collect();
        let mut near: Vec<bool> = counters
            .iter()
            .map(|declared| declared.files().any(|file| self.in_scope(file)))
            .collect();
        for (counter, _) in self.search.calls_at(
            &program
                .index
                .marked(|file, mark| is_call(mark.kind) && self.in_scope(file)),
        ) {
            near[counter] = true;
        }
        // An escape is a use too, and has no call. It makes the counter `manual`.
        if self.request.every_obstacle {
            let is_named = |counter: &usize| {
                let word = WordHash::of(counters[*counter].word());
                scope.iter().any(|&file| program.index.may_hold(file, word))
            };
            let named: Vec<usize> = (0..near.len())
                .filter(|&counter| !near[counter])
                .filter(is_named)
                .collect();
            for counter in self.search.named_in(&scope, &named) {
                near[counter] = true;
            }
        }
        near
    }
}

/// Up to this many declaring files, it pays to ask of each call whether it can see one.
const FEW_DEFINERS: usize = 24;

/// Among the calls, that is one of a function which works on its `atomic_t *` parameter.
fn is_escape(found: &Use) -> bool {
    matches!(found.kind, UseKind::Escapes(_))
}

fn is_call(kind: MarkKind) -> bool {
    kind.is_call() || kind == MarkKind::Initializer
}
