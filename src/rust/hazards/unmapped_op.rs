//! An operation that `Refcount` does not have, or a result that it does not give.
//!
//! ```text
//! self.count.fetch_or(CLOSED, AcqRel);
//! ```

use crate::model::{Hazard, HazardCode, Operation};
use crate::rust::evidence::Evidence;
use crate::rust::patch::Dropped;
use crate::rust::reading::Outcome;
use crate::rust::sites::{Rewrite, Site};
use crate::rust::syntax::SyntaxKind::*;

pub fn find(counter: &Evidence) -> Vec<Hazard> {
    let unmapped = counter
        .sites
        .iter()
        .filter(|site| matches!(site.rewrite, Rewrite::Unmapped));
    let mut hazards: Vec<_> = unmapped.filter_map(explain).collect();
    for site in counter.sites {
        let asked = site.mapped().and_then(|mapped| mapped.rule.review.as_ref());
        hazards.extend(
            asked.map(|why| Hazard::review(HazardCode::InexactMapping, site.node.location(), why)),
        );
    }
    hazards.extend(stranded_local(counter));
    hazards
}

fn explain(site: &Site) -> Option<Hazard> {
    let (at, name) = (site.node.location(), site.name);
    let message = match (site.operation, site.outcome) {
        (Some(Operation::Get | Operation::Put), Outcome::WasZero)
        | (Some(Operation::Get), Outcome::Limited) => return None,
        _ if site.node.is(MACRO_EXPR) && site.counter.is_some() => {
            return Some(Hazard::manual(
                HazardCode::Escapes,
                at,
                format!("the atomic is passed to `{name}!`"),
            ));
        }
        _ if site.counter.is_none() => "the atomic is made in a way that no rule maps".to_owned(),
        (Some(Operation::Get | Operation::Put), Outcome::Value | Outcome::Limited) => {
            format!(
                "the old value from `{name}` is used for more than a test for the last reference"
            )
        }
        (Some(Operation::Put), Outcome::Unused) => {
            format!("`{name}` of more than 1 ignores its result, and `Refcount` has no such call")
        }
        (Some(_), _) => format!("the ordering of this `{name}` is not a constant"),
        (None, _) if name.starts_with("compare_exchange") || name.ends_with("_update") => {
            format!(
                "this `{name}` is not a plain \"add unless 0\", \"subtract unless \
                    1\" or \"1 to 0\" that is only tested for success"
            )
        }
        (None, _) => format!("`{name}` has no counterpart on `Refcount`"),
    };
    Some(Hazard::manual(HazardCode::UnmappedOp, at, message))
}

/// A variable that only the removed code uses would be left unused.
fn stranded_local(counter: &Evidence) -> Option<Hazard> {
    let dropped = Dropped::by(counter.sites.iter().flat_map(Site::patches));
    let mut locals = dropped
        .nodes(counter.index.package)
        .filter_map(|node| node.binding()?.only(IDENT_PAT));
    let local =
        locals.find(|local| !dropped.has(*local) && local.uses().all(|user| dropped.has(user)))?;
    let message = format!(
        "`{}` serves only a check that the conversion removes",
        local.name()?
    );
    Some(
        Hazard::manual(HazardCode::HandChecked, local.location(), message)
            .advice("remove the check and the variable; then run refshift again"),
    )
}
