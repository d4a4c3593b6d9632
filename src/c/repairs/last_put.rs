//! A plain decrement that the next statement expects to be the last becomes a tested one.
//!
//! ```c
//! atomic_dec(&o->refs);                           /* if (!refcount_dec_and_test(&o->refs)) */
//! wait_event(o->idle, !atomic_read(&o->refs));
//! ```

use super::{Proposal, pointer_in, stands_alone};
use crate::c::parse::{Node, Stmt, StmtId};
use crate::c::proofs::Life;
use crate::c::sites::{Form, Test, Use, has_effects, is_tested};
use crate::c::tracked::TrackedCounter;
use crate::model::{Edit, Hazard, HazardCode, Operation};
use crate::rules::Effect;

enum Sequel<'p> {
    Wait,
    Free,
    /// The index of the read, and its test.
    Test(usize, Test<'p>),
}

pub fn fits<'p>(tracked: &TrackedCounter<'p>, put: &Use<'p>) -> bool {
    sequel(tracked, put).is_some()
}

fn sequel<'p>(tracked: &TrackedCounter<'p>, put: &Use<'p>) -> Option<(StmtId, Sequel<'p>)> {
    let (unit, matched) = (put.shown.unit, put.matched()?);
    let is_plain = stands_alone(put.shown)
        && matched.bound("$n").is_none()
        && put.shared.is_none()
        && !has_effects(put.place)
        && matched.wrapper.is_none();
    let next = unit
        .next_statement(put.shown.data().stmt)
        .filter(|_| is_plain)?;
    let root = unit.node(*unit.stmts[next as usize].kind.expressions().first()?);
    let index = tracked.uses.element_offset(put)? + 1;
    let read = tracked.uses.get(index).filter(|it| {
        it.is(Operation::Read)
            && it.place.text() == put.place.text()
            && it.shown.data().stmt == next
            && std::ptr::eq(it.shown.unit, unit)
    });
    let test = read.and_then(|read| zero_test(read.shown));
    let known = root
        .called()
        .and_then(|name| tracked.patterns.vocabulary.get(name));
    let found = match (&unit.stmts[next as usize].kind, known, test) {
        (Stmt::Expr(_), Some(wait), Some(test)) if wait.effect == Effect::Waits => {
            (test.true_on_success && root.argument(wait.other?)?.without_parens() == test.node)
                .then_some(Sequel::Wait)
        }
        (Stmt::Expr(_), Some(free), None)
            if matches!(free.effect, Effect::Frees | Effect::FreesLater) =>
        {
            (pointer_in(put.place)?.without_parens().text()
                == root.argument(free.argument)?.without_parens().text())
            .then_some(Sequel::Free)
        }
        // The test must run whenever the decrement did, and before anything else.
        (Stmt::If { .. }, _, Some(test)) => {
            let leads = (root.data().tokens.start..test.node.data().tokens.start)
                .all(|token| matches!(unit.token_text(token), "(" | "!" | "likely" | "unlikely"));
            leads.then_some(Sequel::Test(index, test))
        }
        _ => None,
    };
    Some((next, found?))
}

/// The expression that asks whether a read is 0. It succeeds if so.
fn zero_test(read: Node<'_>) -> Option<Test<'_>> {
    let negation = read
        .with_parens()
        .parent()
        .filter(|it| it.unary("!").is_some());
    let (node, true_on_success) = match (read.comparison(), negation) {
        (Some((whole, "==", other)), _) if other.integer() == Some(0) => (whole, true),
        (Some((whole, "!=" | ">", other)), _) if other.integer() == Some(0) => (whole, false),
        (None, Some(negation)) => (negation, true),
        (None, None) if is_tested(read) => (read, false),
        _ => return None,
    };
    Some(Test {
        node,
        true_on_success,
        allows_negative: false,
    })
}

pub fn repair<'p>(
    life: &Life<'_, '_, 'p>,
    index: usize,
    proposal: &mut Proposal<'p>,
) -> Option<()> {
    let tracked = life.code.context.tracked;
    let (put, unit) = (tracked.uses[index].shown, tracked.uses[index].shown.unit);
    let (next, sequel) = sequel(tracked, &tracked.uses[index])?;
    let (own, governed, source) = (
        unit.stmt_span(put.data().stmt),
        unit.stmt_span(next),
        &unit.source,
    );
    let (opening, message, why) = match sequel {
        Sequel::Test(read, test) => {
            proposal.change(read, Operation::PutAndTest, Form::Compared(test), None)?;
            proposal.remove(index, tracked.uses[read].shown);
            (
                None,
                "a read tests for 0 after this plain decrement, so the patch makes the two one refcount_dec_and_test()",
                "one step also closes the race in which two owners both read 0",
            )
        }
        Sequel::Wait => (
            Some("if (!"),
            "this plain decrement may be the last, so the patch tests it, and waits only if it is not",
            "the wait would have ended at once",
        ),
        Sequel::Free => (
            Some("if ("),
            "the object is freed after this plain decrement, so the patch tests it, and frees only if it is the last",
            "any other reference would have been left dangling",
        ),
    };
    if let Some(opening) = opening {
        let between = &source.text[own.end..governed.start];
        between.trim().is_empty().then_some(())?;
        proposal.change(index, Operation::PutAndTest, Form::Call, None)?;
        let indent = source.indent(own.start);
        let step = if indent.starts_with(' ') {
            "    "
        } else {
            "\t"
        };
        let separator = if between.contains('\n') {
            format!("{}{indent}{step}", source.newline(own.end))
        } else {
            " ".to_owned()
        };
        let later_lines = memchr::memchr_iter(b'\n', &source.bytes()[governed.clone()])
            .map(|at| Edit::insert(governed.start + at + 1, step));
        let edits = [
            Edit::insert(own.start, opening),
            Edit::replace(own.end - 1..governed.start, format!("){separator}")),
        ];
        proposal.edits.extend(
            edits
                .into_iter()
                .chain(later_lines)
                .map(|edit| (unit, edit)),
        );
    }
    proposal
        .hazards
        .push(Hazard::review(HazardCode::DecToZero, put.location(), message).advice(why));
    Some(())
}
