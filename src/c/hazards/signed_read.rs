//! `signed-read`: `refcount_read()` is unsigned. The repair is a cast.
//!
//! ```c
//! if (atomic_read(&o->refs) < 0)
//! ```

use crate::c::parse::{Expr, Node, Stmt, Type};
use crate::c::program::Program;
use crate::c::resolve::Ty;
use crate::c::sites::{Repair, UseKind};
use crate::c::subject::Subject;
use crate::c::vocabulary::is_logging;
use crate::model::{Hazard, HazardCode, Operation};

/// Each with the index of its read among the uses.
pub fn check<'s>(subject: &'s Subject) -> impl Iterator<Item = (usize, Hazard)> + 's {
    let reads = subject
        .uses
        .iter()
        .enumerate()
        .filter(|(_, site)| site.is(Operation::Read));
    reads.filter_map(|(index, read)| {
        let (place, why) = needs_sign(subject.program, read.shown, 3)?;
        let hazard = Hazard::review(HazardCode::SignedRead, place.location(), format!("{why}, and refcount_read() is unsigned"));
        Some((index, hazard.advice("the patch casts the read to int; drop the cast if the count is never negative or 0 here")))
    })
}

pub fn repair(subject: &mut Subject) -> Vec<Hazard> {
    let (reads, hazards): (Vec<usize>, _) = check(subject).unzip();
    for read in reads {
        if let UseKind::Mapped(matched) = &mut subject.uses[read].kind {
            matched.repair = Some(Repair::CastToInt);
        }
    }
    hazards
}

fn needs_sign<'p>(
    program: &'p Program<'p>,
    value: Node<'p>,
    depth: u8,
) -> Option<(Node<'p>, &'static str)> {
    let value = value.with_parens();
    if let Some(test) = sign_test(value) {
        return Some((test, "this tests the sign of the count"));
    }
    let Some(parent) = value.parent() else {
        let callers = (depth > 0 && value.unit.macro_value() == Some(value))
            .then(|| program.callers(value.unit));
        return callers?.find_map(|call| needs_sign(program, call, depth - 1));
    };
    let is_negative = |node: Node<'p>| {
        program.constant(node).is_some_and(|constant| constant < 0) || node.unary("-").is_some()
    };
    match *parent.kind() {
        Expr::Binary([b'-', 0, 0], ..) | Expr::Unary([b'-', 0, 0], _)
            if !is_narrowed(program, parent) =>
        {
            Some((parent, "this may go below 0"))
        }
        Expr::Binary([b'+' | b'*', 0, 0], ..) => needs_sign(program, parent, depth),
        Expr::Binary([b'<' | b'>', 0 | b'=', 0], ..) => {
            let other = value.comparison()?.2.without_parens();
            matches!(other.binary(), Some(("-", ..)))
                .then_some((
                    parent,
                    "this compares the count with a value that may be negative",
                ))
                .filter(|_| program.constant(other).is_none())
        }
        Expr::Conditional {
            condition,
            then,
            otherwise,
        } if condition != value.id => {
            let has_negative = then
                .into_iter()
                .chain([otherwise])
                .any(|arm| is_negative(value.at(arm)));
            if has_negative && !is_narrowed(program, parent) {
                Some((parent, "the other value here is negative"))
            } else {
                needs_sign(program, parent, depth)
            }
        }
        Expr::Call { .. } if matches!(parent.called(), Some("min" | "max" | "clamp" | "abs")) => {
            Some((parent, "this needs operands of one signedness"))
        }
        _ => {
            let (var, _) = parent.store().filter(|&(var, _)| {
                matches!(value.unit.var(var).ty, Type::OtherScalar | Type::Inferred)
            })?;
            Some((
                value
                    .unit
                    .mentions_after(var, parent)
                    .take(8)
                    .find_map(sign_test)?,
                "this tests the sign of the count",
            ))
        }
    }
}

fn sign_test(value: Node<'_>) -> Option<Node<'_>> {
    let (whole, operator, other) = value.comparison()?;
    (other.integer() == Some(0) && matches!(operator, "<" | "<=" | ">=")).then_some(whole)
}

/// Whether a result goes straight back into 32 bits, where it is the same as before.
fn is_narrowed<'p>(program: &'p Program<'p>, result: Node<'p>) -> bool {
    let is_int = |ty| matches!(ty, Ty::Scalar(Type::Int | Type::Unsigned));
    let result = result.with_parens();
    let Some(parent) = result.parent() else {
        return matches!(result.stmt(), Some(Stmt::Return(_)))
            && result
                .unit
                .function()
                .is_some_and(|function| function.ty == Type::Int);
    };
    match parent.kind() {
        Expr::Binary([b'+' | b'-', 0, 0], ..) => is_narrowed(program, parent),
        Expr::Binary([b'=' | b'!', b'=', 0], ..) => true,
        Expr::Assign(..) | Expr::Initialize { .. } | Expr::Designated { .. } | Expr::Cast(..) => {
            is_int(program.type_of(parent))
        }
        _ => {
            parent.called().is_some_and(is_logging)
                || parent
                    .argument(0)
                    .is_some_and(|format| matches!(format.kind(), Expr::Literal))
        }
    }
}
