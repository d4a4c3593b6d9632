//! `signed-read`: `refcount_read()` is unsigned. A read keeps its value under a cast to `int`,
//! which is left out only where the sign is shown not to matter.
//!
//! ```c
//! if (atomic_read(&o->refs) < 0)
//! ```

use crate::c::functions::Functions;
use crate::c::parse::{Expr, Node, Stmt, Type};
use crate::c::reads::copies;
use crate::c::resolve::Ty;
use crate::c::sites::{Repair, is_tested};
use crate::c::tracked::TrackedCounter;
use crate::model::{Hazard, HazardCode, Operation};
use crate::rules::Effect;

/// How many macros deep a value is followed. Beyond that it is cast.
const DEEPEST: u8 = 4;

/// Adds the casts. A test of the sign needs a look too, since a `refcount_t` is never negative.
pub fn cast_reads<'p>(tracked: &mut TrackedCounter<'p>, functions: &Functions<'p>) -> Vec<Hazard> {
    let mut hazards = Vec::new();
    for index in 0..tracked.uses.len() {
        let Some(read) = Some(&tracked.uses[index])
            .filter(|it| it.is(Operation::Read))
            .map(|it| it.shown)
        else {
            continue;
        };
        if let Some(test) = copies(read)
            .filter(|&value| !functions.only_reports(value))
            .find_map(|value| sign_test(functions, value))
        {
            let hazard = Hazard::review(
                HazardCode::SignedRead,
                test.location(),
                "this tests the sign of the count, and refcount_read() is unsigned",
            );
            hazards.push(hazard.advice("the patch keeps the read an int; drop the test if the count is never negative here"));
        }
        if let Some(matched) = tracked
            .match_mut(index)
            .filter(|it| it.repair.is_none() && !keeps_value(functions, read, DEEPEST))
        {
            matched.repair = Some(Repair::CastToInt);
        }
    }
    hazards
}

fn sign_test<'p>(functions: &Functions<'p>, value: Node<'p>) -> Option<Node<'p>> {
    let (whole, ..) = value.comparison()?;
    matches!(functions.program.compared(value)?, ("<" | ">=", 0)).then_some(whole)
}

/// Whether the code around a value that is not negative does the same if it is unsigned.
fn keeps_value<'p>(functions: &Functions<'p>, value: Node<'p>, depth: u8) -> bool {
    let (program, value) = (functions.program, value.with_parens());
    let Some(parent) = value.parent().filter(|_| !is_tested(value)) else {
        let is_macros = !is_tested(value)
            && (value.unit.macro_value() == Some(value)
                || (value.unit.is_macro() && matches!(value.stmt(), Some(Stmt::Expr(_)))));
        return !is_macros
            || (depth > 0
                && program
                    .callers(value.unit)
                    .all(|call| keeps_value(functions, call, depth - 1)));
    };
    let is_natural = |node: Node<'p>| {
        let is_unsigned = || {
            node.binary().is_none()
                && matches!(
                    program.type_of(node),
                    Ty::Scalar(Type::Unsigned | Type::UnsignedLong | Type::Bool)
                )
        };
        let is_count = node.called().is_some_and(|name| name == "refcount_read")
            || node.text() == value.text();
        program
            .constant(node)
            .map_or_else(|| is_count || is_unsigned(), |constant| constant >= 0)
    };
    match *parent.kind() {
        Expr::Binary(_, left, right) => {
            let other = value
                .at(if left == value.id { right } else { left })
                .without_parens();
            match parent.binary().map_or("", |(operator, ..)| operator) {
                "==" | "!=" => is_natural(other) || matches!(program.type_of(other), Ty::Scalar(_)),
                "<" | "<=" | ">" | ">=" => {
                    is_natural(other)
                        && !matches!(program.compared(value), Some(("<" | "<=" | ">=", 0)))
                }
                "+" | "-" | "*" if is_narrowed(functions, parent) => true,
                "-" => false,
                _ => is_natural(other) && keeps_value(functions, parent, depth),
            }
        }
        Expr::Conditional {
            condition,
            then,
            otherwise,
        } => {
            let arms = [then.unwrap_or(condition), otherwise].map(|arm| value.at(arm));
            is_narrowed(functions, parent)
                || (arms.into_iter().all(is_natural) && keeps_value(functions, parent, depth))
        }
        Expr::Assign([b'=' | b'+' | b'-' | b'*', ..], ..)
        | Expr::Designated { .. }
        | Expr::Cast(..)
        | Expr::Index { .. }
        | Expr::List(_) => true,
        Expr::Initialize { var, .. } => {
            !matches!(value.unit.var(var).ty, Type::Inferred | Type::Of(_))
        }
        Expr::Call { .. } => {
            let name = parent.called().unwrap_or_default();
            match functions.effect(parent) {
                Some(Effect::Computes) => name.ends_with("_t"),
                Some(Effect::Returns) => keeps_value(functions, parent, depth),
                Some(_) => true,
                None => program
                    .macros(name, value.unit.file)
                    .into_iter()
                    .all(|unit| {
                        let parameter = value
                            .passed_to()
                            .and_then(|(_, index)| unit.parameters().get(index));
                        parameter.is_none_or(|&var| {
                            depth > 0
                                && unit
                                    .mentions(var)
                                    .all(|it| keeps_value(functions, it, depth - 1))
                        })
                    }),
            }
        }
        Expr::Unary([b'#', ..], _) => true,
        _ => false,
    }
}

/// Whether a result goes straight back into 32 bits or fewer, where it is the same as before.
fn is_narrowed<'p>(functions: &Functions<'p>, result: Node<'p>) -> bool {
    let result = result.with_parens();
    let Some(parent) = result.parent() else {
        return matches!(result.stmt(), Some(Stmt::Return(_)))
            && result
                .unit
                .function()
                .is_some_and(|it| matches!(it.ty, Type::Int | Type::Unsigned | Type::Bool));
    };
    match parent.kind() {
        Expr::Binary([b'+' | b'-', 0, 0], ..) => is_narrowed(functions, parent),
        Expr::Assign([b'=', 0, 0], ..)
        | Expr::Initialize { .. }
        | Expr::Designated { .. }
        | Expr::Cast(..) => {
            matches!(
                functions.program.type_of(parent),
                Ty::Scalar(Type::Int | Type::Unsigned)
            )
        }
        // An argument for a format.
        Expr::Call { .. } => parent
            .arguments()
            .take_while(|&it| it != result)
            .any(|it| matches!(it.kind(), Expr::Literal) && it.text().contains('%')),
        _ => false,
    }
}
