//! `biased`: the count takes values that `refcount_t` reads as saturated.
//!
//! ```c
//! atomic_set(&o->refs, -1);
//! ```

use crate::c::parse::Node;
use crate::c::proofs::Life;
use crate::c::sites::{Match, Use, UseKind};
use crate::c::tracked::TrackedCounter;
use crate::judge::{self, Amount, Proof, Trace};
use crate::lifetime::Death;
use crate::model::{Hazard, HazardCode, Operation, Role};

/// Biases and sentinels, which work with an atomic.
pub fn check(tracked: &TrackedCounter, life: &Life) -> Vec<Hazard> {
    let mut found = life.with_steps(judge::biased);
    found.extend((tracked.uses.iter()).filter_map(|site| compared_with_negative(tracked, site)));
    found.extend(
        tracked
            .mapped()
            .filter_map(|(site, matched)| sentinel(tracked, site, matched)),
    );
    found
}

/// Range: amounts are positive, and no put finds 0.
pub fn range(life: &Life) -> Vec<Proof> {
    let tracked = life.code.context.tracked;
    let mut proofs = Vec::new();
    for (site, found) in life.sites.iter().zip(&tracked.uses) {
        let trace = |message| Trace::new(HazardCode::Biased, found.location(), message);
        match site.amount {
            Amount::Exactly(-1024..0) => proofs.push(Proof::Fails(trace("this amount is negative, and saturates the count"))),
            Amount::Unknown | Amount::SometimesNegative => proofs.push(Proof::Unknown(
                trace("this amount is signed or not known, and a negative one would saturate the count").advice("check that the amount is never negative"),
            )),
            _ => {}
        }
        let tests = found.matched().map(Match::tests).unwrap_or_default();
        if let Some(test) = tests.iter().find(|test| test.allows_negative) {
            let trace = Trace::new(
                HazardCode::Biased,
                test.node.location(),
                "this test also holds for a count that has gone below 0",
            );
            proofs.push(Proof::Unknown(trace.advice("check that the count never goes below 0, where refcount_t would warn and keep the object")));
        }
    }
    let outlives = |death: &&Death| {
        life.sites[death.site].operation != Some(Operation::PutIfLast) && !death.frees_at_once()
    };
    if let Some(death) = life
        .deaths
        .iter()
        .find(outlives)
        .filter(|_| !tracked.has(Role::Get))
    {
        let message = "the count is never raised, and the object outlives its last put, so a further put may find 0";
        let trace = Trace::new(
            HazardCode::Biased,
            tracked.uses[death.site].location(),
            message,
        );
        proofs.push(Proof::Unknown(trace.advice(
            "check that there are never more puts than the count was set to",
        )));
    }
    proofs
}

fn compared_with_negative<'p>(tracked: &TrackedCounter<'p>, site: &Use<'p>) -> Option<Hazard> {
    let (whole, operator, other) = site.shown.comparison()?;
    let value = tracked.program.constant(other)?;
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

fn sentinel<'p>(tracked: &TrackedCounter<'p>, site: &Use, matched: &Match<'p>) -> Option<Hazard> {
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
    let name = sentinel.filter(|_| !matches!(tracked.amount(matched), Amount::Exactly(_)))?;
    let message = format!("`{name}` looks like a bias or a sentinel");
    Some(Hazard::manual(HazardCode::Biased, site.location(), message))
}
