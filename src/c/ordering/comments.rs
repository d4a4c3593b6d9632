//! Comments that say what the old call's barrier was for, and barriers that are there already.
//!
//! ```c
//! /* The full barrier of atomic_dec_and_test() pairs with ... */
//! ```

use crate::c::parse::Unit;
use crate::c::tracked::{TrackedCounter, unit_key};
use crate::model::{Hazard, HazardCode};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Each with the index of the use that it is about.
pub fn relying_comments(tracked: &TrackedCounter) -> Vec<(usize, Hazard)> {
    let weakened = tracked
        .mapped()
        .filter(|(_, matched)| matched.ordering.change().loses_ordering());
    let (mut in_unit, mut by_name) = (FxHashMap::default(), BTreeMap::new());
    for (site, _) in weakened {
        in_unit.entry(unit_key(site.shown.unit)).or_insert(site);
        by_name
            .entry(
                site.shown
                    .called()
                    .unwrap_or_default()
                    .trim_start_matches("atomic_"),
            )
            .or_insert(site);
    }
    let mut units: Vec<&Unit> = tracked.uses.iter().map(|site| site.shown.unit).collect();
    units.dedup_by_key(|unit| unit_key(unit));
    let mut found = Vec::new();
    for unit in units {
        let own = in_unit.get(&unit_key(unit)).copied();
        for comment in unit
            .heading()
            .into_iter()
            .chain(unit.comments.iter().cloned())
        {
            let text = unit.source.text[comment.clone()].to_ascii_lowercase();
            let words = text
                .split_whitespace()
                .filter(|word| *word != "*")
                .collect::<Vec<_>>()
                .join(" ");
            let has = |parts: &[&str]| parts.iter().any(|part| words.contains(part));
            // `rcu_barrier()` is a name, and says nothing of ordering.
            let mut whole_words = words.split(|it: char| !it.is_alphanumeric() && it != '_');
            let is_about_ordering = whole_words.any(|it| matches!(it, "barrier" | "barriers"))
                || has(&[
                    "smp_mb",
                    "fully ordered",
                    "full order",
                    "fully-ordered",
                    "ordering",
                ]);
            if !is_about_ordering {
                continue;
            }
            let next = unit.source.text[comment.end..].trim_start();
            let explains_own_barrier = ["smp_", "mb(", "wmb(", "rmb(", "barrier("]
                .iter()
                .any(|barrier| next.starts_with(barrier));
            let says_implied = has(&[
                "implie",
                "imply",
                "implicit",
                "provides",
                "acts as",
                "serves as",
                "full barrier",
                "full memory",
                "fully",
            ]);
            let named = by_name
                .iter()
                .find(|(name, _)| words.contains(**name))
                .map(|(_, &site)| site);
            let stands_over = own.filter(|site| {
                comment.end <= site.shown.span().start
                    && unit
                        .token_at(unit.source.text.len() - next.len())
                        .is_some_and(|token| {
                            unit.stmts
                                .get(site.shown.data().stmt as usize)
                                .is_some_and(|stmt| stmt.tokens.start == token)
                        })
            });
            let site = if explains_own_barrier {
                named.filter(|_| says_implied)
            } else {
                named.or(own.filter(|_| says_implied)).or(stands_over)
            };
            // "The barrier that this call implies pairs with that one" is about both.
            let also = own.filter(|own| {
                says_implied
                    && !explains_own_barrier
                    && site.is_some_and(|it| !std::ptr::eq(it.shown.unit, own.shown.unit))
            });
            for site in site.into_iter().chain(also) {
                let hazard = Hazard::review(
                    HazardCode::NeedsFullBarrier,
                    unit.source.locate(comment.clone()),
                    "this comment relies on the ordering of a call that the conversion weakens",
                );
                let advice = "if RELEASE and ACQUIRE are not enough for what the comment says, add smp_mb__after_atomic(); then update the comment";
                let index = tracked.uses.element_offset(site).unwrap_or_default();
                found.push((
                    index,
                    hazard.related(site.location(), "the call").advice(advice),
                ));
            }
        }
    }
    found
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
