//! `usage-count`: 0 is a state that the object lives through, and may be raised from.
//!
//! ```c
//! if (atomic_dec_and_test(&o->users))
//!         power_off(o);
//! ```

use crate::c::functions::Functions;
use crate::c::parse::Place;
use crate::c::proofs::Life;
use crate::c::sites::{Use, UseKind, is_tested};
use crate::c::tracked::TrackedCounter;
use crate::lifetime::{Code, Death};
use crate::model::{Hazard, HazardCode, Operation, Role};

pub fn check<'p>(
    tracked: &TrackedCounter<'p>,
    functions: &Functions<'p>,
    life: &Life,
) -> Vec<Hazard> {
    let decisive = tracked
        .uses
        .iter()
        .filter(|site| !functions.only_reports(site.shown));
    let mut found: Vec<Hazard> = decisive.filter_map(first_user_test).collect();
    if let (Some((get, _)), Some(death)) =
        (tracked.sites(Operation::Get).next(), life.deaths.first())
        && life.solver.goal.is_proof()
        && life.deaths.iter().all(Death::only_rests)
        && tracked
            .uses
            .iter()
            .all(|it| it.shared.as_ref().is_none_or(|shared| !shared.hides_object))
        && life
            .sites
            .iter()
            .all(|site| site.operation != Some(Operation::Read) || site.is_reported)
        && tracked.sites(Operation::Set).nth(1).is_none()
    {
        let message = "no last put does anything that could free the object";
        let hazard = Hazard::manual(HazardCode::UsageCount, life.code.locate(death.at), message);
        found.push(hazard.related(get.location(), "its next user raises the count from 0"));
    }
    let var = tracked.declared.main();
    if var.var().place == Place::Block
        && tracked
            .uses
            .iter()
            .all(|it| std::ptr::eq(it.shown.unit, var.unit))
    {
        let message =
            "only this function has the variable, so it counts no references to an object";
        found.push(Hazard::review(
            HazardCode::UsageCount,
            var.location(),
            message,
        ));
    }
    // A count that rests at 1 may be tested by a read, and never by a put.
    let rests_at_one = |(read, _): (&Use, _)| {
        read.shown
            .comparison()
            .is_some_and(|(.., other)| matches!(other.integer(), Some(1 | 2)))
    };
    if !tracked.sites(Operation::Read).any(rests_at_one) {
        found.extend(life.with_steps(crate::judge::never_tested));
    }
    found
}

fn first_user_test(site: &Use) -> Option<Hazard> {
    let call = site
        .atomic_call()
        .filter(|_| matches!(site.kind, UseKind::Unmapped(_)) && site.role() == Role::Get)?;
    let first = if call.operation.starts_with("fetch_") {
        0
    } else {
        1
    };
    let asks_if_first = match site.shown.comparison() {
        Some((_, operator, other)) => {
            other.integer() == Some(first) && matches!(operator, "==" | "!=" | ">" | "<=")
        }
        None => first == 0 && is_tested(site.shown),
    };
    (asks_if_first && !call.operation.contains("unless") && !call.operation.contains("not_zero"))
        .then(|| {
            Hazard::manual(
                HazardCode::UsageCount,
                site.location(),
                "this tests for the first user, so the count is raised from 0",
            )
        })
}
