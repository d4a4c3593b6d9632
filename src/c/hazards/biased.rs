//! `biased`: the count takes values that `refcount_t` reads as saturated.
//!
//! ```c
//! atomic_set(&o->refs, -1);
//! ```

use crate::c::parse::Node;
use crate::c::sites::{Match, Use, UseKind};
use crate::c::subject::Subject;
use crate::judge::{self, Amount, Step};
use crate::model::{Hazard, HazardCode, Operation, Role};

pub fn check(subject: &Subject, steps: &[Step]) -> Vec<Hazard> {
    if subject.is_audited() {
        // Code that is already converted may hold a bias on purpose, but never a negative count.
        let negative: Vec<Step> = steps
            .iter()
            .copied()
            .filter(|step| matches!(step.amount, Amount::Exactly(-1024..0)))
            .collect();
        return judge::biased(&negative);
    }
    let mut found = judge::biased(steps);
    found.extend(
        subject
            .uses
            .iter()
            .filter_map(|site| compared_with_negative(subject, site)),
    );
    found.extend(first_one_wins(subject, steps));
    found.extend(
        subject
            .mapped()
            .zip(steps)
            .filter_map(|((site, matched), step)| doubtful(site, matched, step)),
    );
    found
}

fn compared_with_negative<'p>(subject: &Subject<'p>, site: &Use<'p>) -> Option<Hazard> {
    let (whole, operator, other) = site.shown.comparison()?;
    let value = subject.program.constant(other)?;
    let tests_sign =
        matches!(site.kind, UseKind::Unmapped(_)) && value == 0 && matches!(operator, "<" | ">=");
    (value < 0 || tests_sign).then(|| {
        Hazard::manual(
            HazardCode::Biased,
            whole.location(),
            "the code expects the count to be negative at times",
        )
    })
}

fn doubtful(site: &Use, matched: &Match, step: &Step) -> Option<Hazard> {
    let is_sentinel = |name: &str| {
        judge::words(name).iter().any(|word| {
            matches!(
                word.as_str(),
                "bias" | "dead" | "poison" | "offset" | "magic"
            )
        })
    };
    let sentinel = matched
        .bound("$n")
        .into_iter()
        .flat_map(Node::subtree)
        .filter(|node| node.var().is_none())
        .filter_map(Node::name)
        .find(|name| is_sentinel(name));
    if let Some(name) = sentinel.filter(|_| !matches!(step.amount, Amount::Exactly(_))) {
        return Some(Hazard::manual(
            HazardCode::Biased,
            site.location(),
            format!("`{name}` looks like a bias or a sentinel"),
        ));
    }
    if step.amount == Amount::Unknown && step.operation != Operation::Set {
        let hazard = Hazard::review(
            HazardCode::Biased,
            site.location(),
            "this amount is signed or not known, and a negative one would saturate the count",
        );
        return Some(hazard.advice("check that the amount is never negative"));
    }
    let counts_from_zero = |amount: Node| {
        amount.var().is_some_and(|var| {
            amount
                .unit
                .values_of(var)
                .any(|value| value.integer() == Some(0))
        })
    };
    if matched.bound("$n").is_some_and(counts_from_zero) && step.operation.detects_last() {
        let hazard = Hazard::review(
            HazardCode::Biased,
            site.location(),
            "this may subtract 0 from a count that is already 0, which refcount_t takes for an underflow",
        );
        return Some(
            hazard.advice("check that a reference is held here even when the amount is 0"),
        );
    }
    let test = matched
        .tests()
        .into_iter()
        .find(|test| test.allows_negative)?;
    let hazard = Hazard::review(
        HazardCode::Biased,
        test.node.location(),
        "this test also holds for a count that has gone below 0",
    );
    Some(hazard.advice(
        "check that the count never goes below 0, where refcount_t would warn and keep the object",
    ))
}

/// A count of 1 that is never raised has one owner. If two puts race for it, the loser goes below 0.
fn first_one_wins(subject: &Subject, steps: &[Step]) -> Option<Hazard> {
    let is_raised = subject.uses.iter().any(|site| site.role() == Role::Get);
    let starts_at_one = steps
        .iter()
        .all(|step| step.operation != Operation::Set || step.amount == Amount::Exactly(1));
    let (put, _) = subject.sites(Operation::PutAndTest).next()?;
    (starts_at_one && !is_raised && !judge::suggests_references(subject.declared.word())).then(|| {
        Hazard::review(HazardCode::Biased, put.location(), "the count is 1 and is never raised, so it may only pick the first of several callers")
            .advice("check that no second put can follow: it would go below 0, where refcount_t warns")
    })
}
