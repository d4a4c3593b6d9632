//! Judges a large tree's counters a batch at a time, so that only one batch's files are in memory.
//!
//! Counters with the same member name stay together, since one search finds all their uses.

use super::declarations::Declarations;
use super::index::Operand;
use super::program::Program;
use super::resolve::DeclarationKey;
use super::rewrite::{Judged, unjudged_partners};
use super::selection::{Selection, names_of_interest};
use super::sites::{Patterns, Search, sharpen_marks};
use super::stale_calls;
use super::verdict::{Judge, Lasting};
use crate::request::Request;
use std::ops::RangeInclusive;

/// A counter's name, as an [`Operand::key`], and its declaration.
type Chosen = (u32, DeclarationKey);

/// Each batch goes through all the declarations again, so there are few, and none is small. Only a
/// tree with much text needs the higher number.
const BATCHES: RangeInclusive<usize> = 8..=24;
const BYTES_PER_BATCH: usize = 56 << 20;
const SMALLEST_BATCH: usize = 32;
const MOST_NAMESAKES: usize = 100;

/// Source text up to this size, with its parses, is kept for the next batch.
const KEPT_BYTES: usize = 32 << 20;

pub fn judge_all(request: &Request, program: &mut Program, patterns: &Patterns) -> Vec<Judged> {
    let mut asked = requested(request, program, patterns);
    let bytes: usize = program.index.files.iter().map(|file| file.length).sum();
    let batches = (bytes / BYTES_PER_BATCH).clamp(*BATCHES.start(), *BATCHES.end());
    let (mut pending, mut judged) = (split(&asked, batches), Vec::new());
    // It costs about as much as one batch spends on such calls.
    if pending.len() > 2 {
        sharpen_marks(program, patterns);
    }
    let lasting = Lasting::default();
    while let Some(batch) = pending.pop() {
        if asked.len() > SMALLEST_BATCH && program.loaded_bytes() > KEPT_BYTES {
            program.unload();
        }
        let names = batch.iter().map(|&(word, _)| word).collect();
        let declarations = Declarations::find(program, Some(&names));
        let selection = Selection {
            request,
            program,
            declarations: &declarations,
            search: &Search::new(program, patterns, &declarations),
            chosen: batch.iter().map(|&(_, key)| key).collect(),
        };
        let mut found = Judge::new(&selection, patterns, &lasting).all();
        if request.audit {
            stale_calls::report(&selection, patterns, &mut found);
        }
        judged.extend(found);

        // A counter may have to change together with one that the request did not ask about.
        if pending.is_empty() {
            let partners = unjudged_partners(&judged).into_iter();
            let mut batch: Vec<Chosen> = partners.map(|it| (it.word, it.key)).collect();
            batch.retain(|partner| !asked.contains(partner));
            asked.extend(&batch);
            pending.extend(Some(batch).filter(|batch| !batch.is_empty()));
        }
    }
    judged
}

/// Sorted, so that namesakes are together.
fn requested<'p>(
    request: &Request,
    program: &'p Program<'p>,
    patterns: &'p Patterns<'p>,
) -> Vec<Chosen> {
    let names = names_of_interest(request, program, patterns);
    let declarations = Declarations::find(program, names.as_ref());
    let selection = Selection {
        request,
        program,
        declarations: &declarations,
        search: &Search::new(program, patterns, &declarations),
        chosen: Default::default(),
    };
    let counters = declarations.counters.iter().zip(selection.requested());
    let mut chosen: Vec<Chosen> = (counters.filter(|&(_, is_wanted)| is_wanted))
        .map(|(declared, _)| (Operand::key(declared.word()), declared.main().key()))
        .collect();
    chosen.sort();
    chosen
}

/// Counters that are declared near each other share a batch, since they lead to the same files.
fn split(counters: &[Chosen], most: usize) -> Vec<Vec<Chosen>> {
    let size = counters.len().div_ceil(most).max(SMALLEST_BATCH);
    let mut namesakes: Vec<&[Chosen]> = (counters.chunk_by(|a, b| a.0 == b.0))
        .flat_map(|all| all.chunks(MOST_NAMESAKES))
        .collect();
    namesakes.sort_by_key(|all| all[all.len() / 2].1);
    let mut batches: Vec<Vec<Chosen>> = Vec::new();
    for namesakes in namesakes {
        match batches.last_mut().filter(|batch| batch.len() < size) {
            Some(batch) => batch.extend(namesakes),
            None => batches.push(namesakes.to_vec()),
        }
    }
    batches
}
