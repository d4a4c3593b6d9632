//! `usage-count`: 0 is a state that the object lives through, and may be raised from.
//!
//! ```c
//! if (atomic_dec_and_test(&o->users))
//!         power_off(o);
//! ```

use super::starts_at_zero::constructs;
use crate::c::parse::Node;
use crate::c::sites::{Use, UseKind, is_tested};
use crate::c::subject::{Fate, Subject, only_reports, unit_key};
use crate::model::{Hazard, HazardCode, Operation, Role};

pub fn check<'p>(subject: &Subject<'p>, fates: &[(usize, Fate<'p>)]) -> Vec<Hazard> {
    let mut found: Vec<Hazard> = subject.uses.iter().filter_map(first_user_test).collect();
    // Without a plain increment, nothing can raise the count from 0. And in converted code, that
    // no free is in sight is too weak a sign.
    let Some(get) = subject.plain_get().filter(|_| !subject.is_audited()) else {
        return found;
    };
    let mut setters: Vec<_> = subject
        .sites(Operation::Set)
        .map(|(set, _)| set.shown.unit)
        .collect();
    setters.dedup_by_key(|unit| unit_key(unit));
    let is_set_only_once = setters.into_iter().all(constructs);
    let is_never_handed_on = fates.iter().all(|(put, fate)| {
        !fate.hands_on
            && !only_reports(subject.uses[*put].shown)
            && subject.object_of(&subject.uses[*put]).is_some()
    });
    for &(put, fate) in fates.iter().filter(|(_, fate)| fate.may_survive) {
        let location = subject.uses[put].location();
        // On the way to a free, things are switched off too; only a list of idle objects says more.
        let is_kept = |park: &Node| {
            fate.ends.is_none()
                || park
                    .called()
                    .is_some_and(|name| name.contains("list") || name.contains("lru"))
        };
        if let Some(park) = fate.parks.filter(|park| is_set_only_once && is_kept(park)) {
            let hazard = Hazard::manual(
                HazardCode::UsageCount,
                location,
                "this last put lays the object to rest without ending its life",
            );
            found.push(
                hazard
                    .related(park.location(), "here")
                    .related(get.location(), "its next user raises the count from 0"),
            );
            continue;
        }
        if is_set_only_once && is_never_handed_on {
            let hazard = Hazard::manual(
                HazardCode::UsageCount,
                location,
                "no last put does anything that could free the object",
            );
            found.push(hazard.related(get.location(), "its next user raises the count from 0"));
            continue;
        }
        let hazard = match fate.ends {
            Some(end) => Hazard::review(
                HazardCode::UsageCount,
                location,
                "on some path, the object may outlive this last put",
            )
            .related(end.location(), "it is released here, but not on every path"),
            None => Hazard::review(
                HazardCode::UsageCount,
                location,
                "nothing after this last put is seen to free the object",
            ),
        };
        found.push(
            hazard
                .related(
                    get.location(),
                    "if it is used again, an increment such as this finds 0",
                )
                .advice("check that nothing takes a reference once the count has reached 0"),
        );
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
    (asks_if_first
        && !only_reports(site.shown)
        && !call.operation.contains("unless")
        && !call.operation.contains("not_zero"))
    .then(|| {
        Hazard::manual(
            HazardCode::UsageCount,
            site.location(),
            "this tests for the first user, so the count is raised from 0",
        )
    })
}
