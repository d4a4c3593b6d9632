//! One increment for an object that is found or else made becomes a set for the new one, and an
//! increment for the other.
//!
//! ```c
//! if (!o) {
//!         o = kzalloc(sizeof(*o), GFP_KERNEL);
//!         list_add(&o->node, &all);
//! }
//! atomic_inc(&o->refs);
//! ```

use super::first_get::Get;
use super::{Proposal, stands_alone};
use crate::c::parse::{Stmt, StmtId, Unit};
use crate::c::proofs::Life;
use crate::c::rewrite::insert_before;
use crate::c::tracked::{AddedSet, Anchor};
use crate::model::{Edit, Hazard, HazardCode, Operation};
use crate::rules::Effect;

/// One for each place that the set could have, the latest first.
pub fn versions<'p>(
    life: &Life<'_, '_, 'p>,
    get: Get<'p>,
    base: &Proposal<'p>,
) -> Vec<Proposal<'p>> {
    const MOST: usize = 8;
    let (unit, source) = (get.call.unit, &get.call.unit.source);
    let own = get.call.data().stmt;
    let siblings = unit.stmts[unit.stmts[own as usize].parent as usize]
        .kind
        .children();
    let previous = siblings.take_while(|&it| it != own).last();
    // The proof takes the increment to run for a new object too, which would flatter a plain put.
    let is_simple =
        stands_alone(get.call) && get.object.var().is_some() && !life.solver.has(Operation::Put);
    let Some((
        branch,
        &Stmt::If {
            condition,
            then,
            otherwise: None,
        },
    )) = previous
        .map(|it| (it, &unit.stmts[it as usize].kind))
        .filter(|_| is_simple)
    else {
        return Vec::new();
    };
    let (Stmt::Block(statements), block, moved) = (
        &unit.stmts[then as usize].kind,
        unit.stmt_span(then),
        unit.stmt_span(own),
    ) else {
        return Vec::new();
    };
    let is_apart =
        source.text[block.end..moved.start].trim().is_empty() && source.starts_line(block.end - 1);
    let Some(line_end) = source.end_after_comments(moved.end).filter(|_| is_apart) else {
        return Vec::new();
    };
    let (newline, indent) = (
        source.newline(block.end),
        source.indent(unit.stmt_span(branch).start),
    );
    let inner = statements
        .last()
        .map_or("", |&last| source.indent(unit.stmt_span(last).start));
    let set = format!("{};", get.as_set());
    let at_end = (
        Anchor::EndOfBranch(unit.node(condition)),
        vec![Edit::insert(
            source.line_start(block.end - 1),
            format!("{inner}{set}{newline}"),
        )],
    );
    // The set moves up past statements that always run on to the end, and leave the count alone.
    let before = |&statement: &StmtId| {
        let first = unit.node(*unit.stmts[statement as usize].kind.expressions().first()?);
        Some((
            Anchor::Before(first),
            insert_before(first, std::slice::from_ref(&set))?,
        ))
    };
    let places = statements
        .iter()
        .rev()
        .take_while(|&&it| only_links(life, unit, it, get))
        .map_while(before);
    let version = |(anchor, edits): (Anchor<'p>, Vec<Edit>)| {
        let mut proposal = base.clone();
        proposal
            .must_find_new
            .push(proposal.tracked.uses.len() + proposal.tracked.added_sets.len());
        proposal.tracked.added_sets.push(AddedSet {
            anchor,
            object: get.object,
        });
        let into_else = [
            Edit::replace(block.end..moved.start, format!(" else {{{newline}{inner}")),
            Edit::insert(line_end, format!("{newline}{indent}}}")),
        ];
        proposal
            .edits
            .extend(edits.into_iter().chain(into_else).map(|edit| (unit, edit)));
        let message = "this get serves both a new object and one that was found, so the patch sets the new one to 1 and raises only the other";
        let hazard = Hazard::review(HazardCode::StartsAtZero, get.call.location(), message);
        proposal.hazards.push(hazard.advice("the set comes before other code can find the object, and each path ends with the count that it had"));
        proposal
    };
    std::iter::once(at_end)
        .chain(places)
        .take(MOST)
        .map(version)
        .collect()
}

/// Whether a statement neither jumps, nor changes the pointer, nor calls code that may use the count.
fn only_links<'p>(life: &Life<'_, '_, 'p>, unit: &'p Unit, statement: StmtId, get: Get) -> bool {
    let Stmt::Expr(expr) = unit.stmts[statement as usize].kind else {
        return false;
    };
    let context = &life.code.context;
    unit.node(expr).subtree().all(|node| {
        let is_known = node.callee().is_none()
            || context
                .functions
                .effect(node)
                .is_some_and(|it| !it.queues() && !matches!(it, Effect::Swaps | Effect::CallsBack));
        is_known
            && node
                .store()
                .is_none_or(|(var, _)| Some(var) != get.object.var())
            && context
                .tracked
                .uses
                .iter()
                .all(|found| found.shown != node || found.is(Operation::Set))
    })
}
