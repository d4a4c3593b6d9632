//! Writes a replacement that is a statement expression as statements, where that keeps its order.
//!
//! ```c
//! if (({ int __count = refcount_read(x); smp_mb(); __count; }) == 1)
//!
//! count = refcount_read(x);
//! smp_mb();
//! if (count == 1)
//! ```

use super::statements::{declare_local, fresh_name, insert_before};
use crate::c::parse::{Node, Stmt};
use crate::c::sites::Match;
use crate::model::Edit;

pub fn hoisted(matched: &Match, replacement: &str) -> Option<Vec<Edit>> {
    let call = matched.call;
    let statements = replacement.strip_prefix("({ ")?.strip_suffix("; })")?;
    let [declaration, middle @ .., result] = &statements.split("; ").collect::<Vec<_>>()[..] else {
        return None;
    };
    let (declarator, value) = declaration.split_once(" = ")?;
    let ty = declarator
        .strip_suffix(result)
        .filter(|_| runs_first(call))?;
    let name = variable_for(matched, result.trim_start_matches('_'));
    let mut lines = vec![format!("{name} = {value};")];
    for statement in middle {
        let whole = format!("{statement};");
        lines.extend(
            whole
                .split_inclusive("*/")
                .map(|line| line.trim().to_owned()),
        );
    }
    let mut edits = vec![declare_local(call, &format!("{ty}{name};"))?];
    edits.extend(insert_before(call, &lines)?);
    edits.push(Edit::replace(call.span(), name));
    Some(edits)
}

/// Whether nothing in the call's statement runs before it, or decides whether it runs.
fn runs_first(call: Node) -> bool {
    let Some(statement) = call.unit.stmts.get(call.data().stmt as usize) else {
        return false;
    };
    let whole = call.ancestors().last().unwrap_or(call);
    let first = match (&statement.kind, whole.store()) {
        (Stmt::If { .. } | Stmt::Return(_), _) => statement.tokens.start + 1,
        (Stmt::Expr(_), Some((_, value))) => value.data().tokens.start,
        _ => return false,
    };
    (first..call.data().tokens.start).all(|token| {
        matches!(
            call.unit.token_text(token),
            "(" | "!" | "likely" | "unlikely"
        )
    })
}

/// Each such call in a function has its own, since each may be in a patch of its own.
fn variable_for(matched: &Match, stem: &str) -> String {
    let call = matched.call;
    let is_earlier = |other: &Node| other.id < call.id && other.called() == call.called();
    match call.unit.nodes().filter(is_earlier).count() {
        0 => fresh_name(matched, stem),
        earlier => fresh_name(matched, &format!("{stem}_{}", earlier + 1)),
    }
}
