//! Turns the evidence on a counter into the model's value.

use super::declarations::Kind;
use super::evidence::Evidence;
use super::judgement::{Concerns, Judgement};
use super::notes;
use super::patterns::calls_in;
use super::sites;
use super::syntax::Node;
use super::uses::Use;
use crate::model::{Counter, Hazard, HazardCode, Language, Mapping, Role, Severity, Site, Verdict};

fn function_of(node: Node) -> Option<String> {
    let function = node.enclosing_definition()?;
    let owner = function
        .container()
        .and_then(|block| block.implementing_type()?.last_name());
    Some(
        owner
            .into_iter()
            .chain(function.name())
            .collect::<Vec<_>>()
            .join("::"),
    )
}

fn unmapped(node: Node, role: Role, call: &str) -> Site {
    Site {
        location: node.location(),
        function: function_of(node),
        role,
        before: node.one_line(),
        call: call.to_owned(),
        mapping: None,
        note: None,
    }
}

fn site<'a>(
    counter: &Evidence<'_, 'a>,
    judgement: &Judgement<'a>,
    site: &sites::Site<'_, 'a>,
) -> Site {
    let role = site
        .operation
        .map_or(Role::Other, |operation| operation.role());
    let mapping = site.mapped().map(|mapped| Mapping {
        rule: mapped.rule.id.clone(),
        after: mapped.after.clone(),
        call: calls_in(&mapped.rule.replacement)
            .collect::<Vec<_>>()
            .join("()."),
        ordering: mapped.shift(),
    });
    Site {
        mapping,
        note: notes::of_site(counter, judgement, site),
        ..unmapped(site.extent, role, site.name)
    }
}

/// Whether a patch that compiles can be made in spite of these hazards.
pub fn can_be_rewritten(counter: &Evidence, hazards: &[Hazard]) -> bool {
    use HazardCode::*;
    let blocks = |hazard: &Hazard| {
        hazard.severity == Severity::Manual
            && matches!(
                hazard.code,
                Escapes | Unresolved | MissingApi | Wide | HandChecked
            )
    };
    counter.sites.iter().all(|site| site.mapped().is_some()) && !hazards.iter().any(blocks)
}

/// Has no plan yet. `reason` says why this is a reference count, or why it is not.
pub fn counter(counter: &Evidence, reason: Result<&str, &str>, is_named: bool) -> Counter {
    let declaration = counter.declaration;
    let judgement = match reason.is_ok() || is_named {
        true => Judgement::of(counter),
        false => Judgement::default(),
    };
    let audited = declaration.kind == Kind::Refcount;
    let Concerns { hazards, faults } = match audited {
        true => judgement.for_auditing(),
        false => judgement.for_converting(),
    };
    let verdict = reason.map_or(Verdict::Other, |_| Verdict::of_reference_count(&hazards));
    let others = counter.uses.iter().filter_map(|it| match *it {
        Use::Escape(node, _) | Use::Unresolved(node) => {
            Some(unmapped(node, Role::Other, "other use"))
        }
        _ => None,
    });
    let mut sites: Vec<_> = counter
        .sites
        .iter()
        .map(|it| site(counter, &judgement, it))
        .chain(others)
        .collect();
    sites.sort_by(|a, b| {
        (&a.location.file, a.location.line).cmp(&(&b.location.file, b.location.line))
    });
    let has_patch = matches!(verdict, Verdict::Convert | Verdict::Review) && !audited;
    Counter {
        name: declaration.name.clone(),
        language: Language::Rust,
        declaration: declaration.location(),
        old_type: declaration
            .atomic
            .last_segment()
            .map(Node::one_line)
            .unwrap_or_default(),
        new_type: "Refcount".to_owned(),
        verdict,
        reason: reason.unwrap_or_else(|why_not| why_not).to_owned(),
        hazards,
        sites,
        remarks: if has_patch {
            notes::of_counter(counter)
        } else {
            Vec::new()
        },
        plan: None,
        faults,
        audited,
    }
}
