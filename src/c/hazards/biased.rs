//! `biased`: the count takes values that `refcount_t` reads as saturated.
//!
//! ```c
//! atomic_set(&o->refs, -1);
//! ```

use crate::c::parse::Node;
use crate::c::sites::{Match, Use, UseKind};
use crate::c::subject::Subject;
use crate::judge::{self, Amount, Step};
use crate::model::{Hazard, HazardCode, Operation};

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
