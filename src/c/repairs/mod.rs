//! Small changes to the code that maintainers make so that a counter can be converted.
//!
//! A repair is a second version of the counter's uses, with the edits that make it. It is offered
//! only if that version passes the whole proof.

mod first_get;
mod last_put;
mod shared_get;

use super::parse::{Node, Stmt, Unit};
use super::proofs::Life;
use super::sites::{Form, Match, Repair};
use super::tracked::TrackedCounter;
use crate::model::{Edit, Hazard, HazardCode, Language, Operation, OrderingShift, Severity};

#[derive(Clone)]
pub struct Proposal<'p> {
    pub tracked: TrackedCounter<'p>,
    /// Those beyond what the changed uses give.
    pub edits: Vec<(&'p Unit, Edit)>,
    /// What was changed, and why that is safe.
    pub hazards: Vec<Hazard>,
    /// The added sets that are right only if they always find a new object.
    must_find_new: Vec<usize>,
}

/// Whether everything that refuses a counter is of a kind that has a repair.
pub fn may_help(tracked: &TrackedCounter, hazards: &[Hazard]) -> bool {
    let has_repair = |hazard: &Hazard| match hazard.code {
        HazardCode::StartsAtZero => {
            tracked.declared.is_member()
                && tracked
                    .mapped()
                    .any(|(_, it)| it.rule.operation.detects_last())
        }
        HazardCode::DecToZero => tracked
            .sites(Operation::Put)
            .any(|(put, _)| last_put::fits(tracked, put)),
        _ => false,
    };
    (hazards
        .iter()
        .filter(|hazard| hazard.severity == Severity::Manual))
    .all(has_repair)
}

/// The versions to try, best first.
pub fn propose<'p>(life: &mut Life<'_, '_, 'p>) -> Vec<Proposal<'p>> {
    let tracked = life.code.context.tracked.clone();
    let mut proposal = Proposal {
        tracked,
        edits: Vec::new(),
        hazards: Vec::new(),
        must_find_new: Vec::new(),
    };
    for &put in &life.failed_puts {
        last_put::repair(life, put, &mut proposal);
    }
    let shared = first_get::repair(life, &mut proposal);
    let mut all = match shared[..] {
        [] => vec![proposal],
        [call] => shared_get::versions(life, call, &proposal),
        _ => Vec::new(),
    };
    all.retain(|proposal| !proposal.hazards.is_empty());
    all.iter_mut()
        .for_each(|proposal| first_get::drop_zero_sets(life, proposal));
    all
}

impl<'p> Proposal<'p> {
    /// `life` is that of the repaired uses.
    pub fn is_equivalent(&self, life: &mut Life) -> bool {
        self.must_find_new
            .iter()
            .all(|&site| life.solver.always_finds_new(site))
    }

    /// Makes a use the first rule for another operation, on the same counter.
    fn change(
        &mut self,
        index: usize,
        operation: Operation,
        form: Form<'p>,
        repair: Option<Repair<'p>>,
    ) -> Option<()> {
        let mut rules = self.tracked.patterns.table.rules(Language::C);
        let is_plain = |rule: &&crate::rules::Rule| {
            rule.repairs.is_none()
                && rule.result.is_none()
                && rule.replacement.starts_with("refcount_")
        };
        let rule = rules.find(|rule| rule.operation == operation && is_plain(rule))?;
        let matched = self.tracked.match_mut(index)?;
        let ordering = OrderingShift {
            from: matched.ordering.from,
            to: rule.to,
        };
        *matched = Match {
            rule,
            ordering,
            form,
            repair,
            ..matched.clone()
        };
        Some(())
    }

    fn remove(&mut self, index: usize, into: Node<'p>) {
        if let Some(matched) = self.tracked.match_mut(index) {
            matched.repair = Some(Repair::FoldedInto(into));
        }
    }
}

/// Whether a call is a whole statement of a block in a function, so that it can be moved or removed.
fn stands_alone(call: Node) -> bool {
    let unit = call.unit;
    let parent = unit
        .stmts
        .get(call.data().stmt as usize)
        .and_then(|it| unit.stmts.get(it.parent as usize));
    call.parent().is_none()
        && matches!(
            (call.stmt(), parent.map(|it| &it.kind)),
            (Some(Stmt::Expr(_)), Some(Stmt::Block(_)))
        )
        && !unit.is_macro()
        && !unit.has_hidden_arms
}

/// The pointer at the start of `o->inner.refs`.
fn pointer_in(counter: Node<'_>) -> Option<Node<'_>> {
    let mut outwards = std::iter::successors(Some(counter), |node| Some(node.member()?.0));
    Some(outwards.find(|node| node.is_arrow())?.member()?.0)
}
