//! Comments that say what the old call's barrier was for, and barriers that are there already.
//!
//! ```c
//! /* The full barrier of atomic_dec_and_test() pairs with ... */
//! ```

use crate::c::functions::{CommentsByWord, Functions};
use crate::c::index::FileId;
use crate::c::index::bytes::{comment_end, find_word, words};
use crate::c::memo::remembered;
use crate::c::parse::Unit;
use crate::c::sites::Use;
use crate::c::source::Source;
use crate::c::tracked::{TrackedCounter, unit_key};
use crate::model::{Hazard, HazardCode, Location};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// A comment in lower case, on one line.
struct Words(String);

impl Words {
    fn of(source: &Source, comment: Range<usize>) -> Self {
        let text = source.text[comment].to_ascii_lowercase();
        let words = text.split_whitespace().filter(|word| *word != "*");
        Self(words.collect::<Vec<_>>().join(" "))
    }

    fn has(&self, parts: &[&str]) -> bool {
        parts.iter().any(|part| self.0.contains(part))
    }

    fn has_word(&self, word: &str) -> bool {
        let word = word.to_ascii_lowercase();
        find_word(self.0.as_bytes(), &word).next().is_some()
    }

    /// `rcu_barrier()` is a name, and says nothing of ordering.
    fn is_about_ordering(&self) -> bool {
        (["barrier", "barriers", "mb", "orders"].iter()).any(|it| self.has_word(it))
            || self.has(&ORDERING)
    }

    fn says_implied(&self) -> bool {
        self.has(&IMPLIED)
    }
}

const ORDERING: [&str; 12] = [
    "smp_mb",
    "fully ordered",
    "full order",
    "fully-ordered",
    "ordering",
    "ordered before",
    "ordered after",
    "ordered against",
    "full fence",
    "memory fence",
    "sequentially consistent",
    "serializing",
];

const IMPLIED: [&str; 9] = [
    "implie",
    "imply",
    "implicit",
    "provides",
    "acts as",
    "serves as",
    "full barrier",
    "full memory",
    "fully",
];

/// The uses that lose ordering: the first in each function, and the first of each call.
#[derive(Default)]
struct Weakened<'t, 'p> {
    in_unit: BTreeMap<(FileId, usize), &'t Use<'p>>,
    by_name: BTreeMap<&'p str, &'t Use<'p>>,
    /// The functions and macros that make them, with their wrappers and other names.
    makers: Vec<(&'p str, &'t Use<'p>)>,
}

/// Each with the index of the use that it is about.
pub fn relying_comments(tracked: &TrackedCounter, functions: &Functions) -> Vec<(usize, Hazard)> {
    let mut weakened = Weakened::default();
    for (site, matched) in tracked.mapped() {
        if matched.ordering.change().loses_ordering() {
            let (unit, name) = (site.shown.unit, site.shown.called().unwrap_or_default());
            (weakened.in_unit.entry(unit.position())).or_insert(site);
            (weakened.by_name.entry(name.trim_start_matches("atomic_"))).or_insert(site);
        }
    }
    let files = (!weakened.in_unit.is_empty()).then(|| tracked.driver_files());
    let comments_in = |&file: &FileId| {
        let source = tracked.program.source(file)?;
        let comments = remembered(&functions.ordering_comments, file, || {
            by_word(source).into()
        });
        (!comments.is_empty()).then_some((source, comments))
    };
    let commented: Vec<_> = files
        .into_iter()
        .flatten()
        .filter_map(comments_in)
        .collect();
    for &site in weakened.in_unit.values().filter(|_| !commented.is_empty()) {
        let makers = tracked
            .with_users([site.shown.unit], Some(&only_passes_on))
            .into_iter();
        let names =
            (makers.flat_map(|it| tracked.program.with_renamings(it))).filter_map(Unit::name);
        weakened.makers.extend(names.map(|name| (name, site)));
    }
    let mut units: Vec<&Unit> = tracked.uses.iter().map(|site| site.shown.unit).collect();
    units.dedup_by_key(|unit| unit_key(unit));
    let beside = units
        .into_iter()
        .flat_map(|unit| weakened.beside_uses(unit));
    let elsewhere = (commented.iter())
        .map(|(source, comments)| weakened.by_names(source, comments, tracked.declared.word()));
    let (mut found, mut seen) = (Vec::new(), BTreeSet::new());
    for (comment, site) in beside.chain(elsewhere.flatten()) {
        let index = tracked.uses.element_offset(site).unwrap_or_default();
        if seen.insert((comment.clone(), index)) {
            let message =
                "this comment relies on the ordering of a call that the conversion weakens";
            let advice = "if RELEASE and ACQUIRE are not enough for what the comment says, add smp_mb__after_atomic(); then update the comment";
            let hazard = Hazard::review(HazardCode::NeedsFullBarrier, comment, message);
            found.push((
                index,
                hazard.related(site.location(), "the call").advice(advice),
            ));
        }
    }
    found
}

fn only_passes_on(unit: &Unit) -> bool {
    unit.is_thin() && unit.nodes().filter(|it| it.callee().is_some()).count() == 1
}

impl<'t, 'p> Weakened<'t, 'p> {
    fn call_named_in(&self, words: &Words) -> Option<&'t Use<'p>> {
        let mut calls = self.by_name.iter();
        calls.find_map(|(name, &site)| words.has(&[name]).then_some(site))
    }

    /// The comments in a function that uses the count, or above it.
    fn beside_uses(&self, unit: &Unit) -> Vec<(Location, &'t Use<'p>)> {
        let (source, mut found) = (&unit.source, Vec::new());
        let own = self.in_unit.get(&unit.position()).copied();
        for comment in unit.heading().into_iter().chain(unit.comments.clone()) {
            let words = Words::of(source, comment.clone());
            if !words.is_about_ordering() {
                continue;
            }
            let next = source.text[comment.end..].trim_start();
            let explains_own_barrier = ["smp_", "mb(", "wmb(", "rmb(", "barrier("]
                .iter()
                .any(|barrier| next.starts_with(barrier));
            let (named, says_implied) = (self.call_named_in(&words), words.says_implied());
            let stands_by = own.filter(|site| {
                let (call, first) = (site.shown, unit.token_at(source.text.len() - next.len()));
                let statement = unit.stmts.get(call.data().stmt as usize);
                match source.text.get(call.span().end..comment.start) {
                    Some(between) => !between.contains('\n'),
                    None => statement.is_some_and(|it| Some(it.tokens.start) == first),
                }
            });
            let site = if explains_own_barrier {
                named.filter(|_| says_implied)
            } else {
                named.or(own.filter(|_| says_implied)).or(stands_by)
            };
            // "The barrier that this call implies pairs with that one" is about both.
            let also = own.filter(|own| {
                says_implied
                    && !explains_own_barrier
                    && site.is_some_and(|it| !std::ptr::eq(it.shown.unit, own.shown.unit))
            });
            let sites = site.into_iter().chain(also);
            found.extend(sites.map(|site| (source.locate(comment.clone()), site)));
        }
        found
    }

    /// The comments anywhere in a file that stand by a call of a use's function, or that say of
    /// that function, or of its call on the counter, that it implies a barrier.
    fn by_names(
        &self,
        source: &Source,
        comments: &CommentsByWord,
        counter: &str,
    ) -> Vec<(Location, &'t Use<'p>)> {
        let function_in = |words: &Words| {
            let mut makers = self.makers.iter();
            makers.find_map(|&(name, site)| words.has_word(name).then_some(site))
        };
        let about = |comment: Range<usize>| {
            let words = Words::of(source, comment.clone());
            let by_call = || {
                self.call_named_in(&words)
                    .filter(|_| words.has_word(counter))
            };
            let named = (function_in(&words).or_else(by_call)).filter(|_| words.says_implied());
            let site =
                named.or_else(|| function_in(&Words::of(source, line_of(source, &comment)?)))?;
            Some((source.locate(comment), site))
        };
        let functions = self.makers.iter().map(|&(name, _)| name);
        let with_word = |word: &str| comments.get(&word.to_ascii_lowercase());
        let named = functions.chain([counter]).filter_map(with_word).flatten();
        named.cloned().filter_map(about).collect()
    }
}

/// A file's comments on ordering.
fn by_word(source: &Source) -> CommentsByWord {
    let (text, mut found, mut seen) = (source.bytes(), CommentsByWord::default(), BTreeSet::new());
    let stems = ["arrier", "smp_mb", "rdering", "rdered", "rders"].into_iter();
    let comments = (stems.flat_map(|stem| memchr::memmem::find_iter(text, stem)))
        .filter_map(|at| comment_around(text, at))
        .filter(|it| seen.insert(it.start) && Words::of(source, it.clone()).is_about_ordering());
    for comment in comments {
        let parts = line_of(source, &comment)
            .into_iter()
            .chain([comment.clone()]);
        for (word, _) in parts.flat_map(|part| words(&text[part])) {
            (found.entry(word.to_ascii_lowercase()).or_default()).push(comment.clone());
        }
    }
    found
}

/// The code that a comment trails, or else the next line, if that is indented as a statement is.
fn line_of(source: &Source, comment: &Range<usize>) -> Option<Range<usize>> {
    let next = source.text[comment.end..].trim_start();
    let start = source.text.len() - next.len();
    match source.starts_line(comment.start) {
        true => (start > source.line_start(start)).then(|| start..source.line_end(start)),
        false => Some(source.line_start(comment.start)..comment.start)
            .filter(|line| !is_function_head(&source.text[line.clone()])),
    }
}

fn is_function_head(line: &str) -> bool {
    !line.starts_with(char::is_whitespace) && line.trim_end().ends_with('{')
}

fn comment_around(text: &[u8], at: usize) -> Option<Range<usize>> {
    const LONGEST: usize = 4096;
    let from = at.saturating_sub(LONGEST);
    let openings = [b"/*", b"//"].map(|it| memchr::memmem::rfind(&text[from..at], it));
    let comment = |start: usize| Some(from + start..comment_end(text, from + start)?);
    (openings.into_iter().flatten().filter_map(comment)).find(|it| it.contains(&at))
}

pub fn existing_barriers(tracked: &TrackedCounter) -> Vec<String> {
    let mut remarks = Vec::new();
    for site in &tracked.uses {
        let (unit, span) = (site.shown.unit, site.shown.data().tokens.clone());
        const NEAR: u32 = 16;
        let near = span.start.saturating_sub(NEAR)..(span.end + NEAR).min(unit.tokens.len() as u32);
        for token in near.filter(|&token| {
            matches!(
                unit.token_text(token),
                "smp_mb__before_atomic" | "smp_mb__after_atomic"
            )
        }) {
            remarks.push(format!(
                "The {}() at {} is kept.",
                unit.token_text(token),
                unit.locate_token(token)
            ));
        }
    }
    remarks.dedup();
    remarks
}
