//! Puts the one branch of an `if` or `match` that can run in place of the whole statement.

use crate::rust::patch::{Patch, Piece, indent_at, line_end};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// Whether code takes a lock or borrow, whose life depends on where it stands: `match` and `if let`
/// hold one longer than `if`.
pub fn holds_guard(code: Node) -> bool {
    let mut calls = code.descendants().filter_map(Node::called_name);
    calls.any(|name| {
        name.contains("lock") || matches!(name, "borrow" | "borrow_mut" | "read" | "write")
    })
}

/// Whether a statement can move out of its block, which may be the last thing in the outer one.
/// What it declares, also by a macro, must not hide other names or come to live longer.
pub fn can_leave_block(statement: Node, is_last: bool) -> bool {
    let may_declare = statement.is(LET_STMT) || statement.expression().is(MACRO_EXPR);
    let is_item = statement.has(NAME) || statement.is(USE) || statement.is(IMPL);
    !is_item && (is_last || !may_declare)
}

fn needs_no_semicolon(code: Node) -> bool {
    matches!(
        code.kind(),
        BLOCK_EXPR | IF_EXPR | MATCH_EXPR | LOOP_EXPR | WHILE_EXPR | FOR_EXPR
    )
}

/// Whether the expression would end early if it began a statement, as `match x { .. }.len()` would.
fn begins_with_block(code: Node) -> bool {
    std::iter::successors(code.parts().next(), |it| it.parts().next())
        .take_while(|it| it.start() == code.start())
        .any(needs_no_semicolon)
}

/// `call` is the operation, if the condition of `choice` makes it. It comes first, as a statement.
pub fn spliced(choice: Node, live: Node, call: Option<Node>) -> Option<Patch> {
    let statement = choice.as_statement()?;
    let text = &statement.source.text;
    let is_block = live.is(BLOCK_EXPR) && live.text().starts_with('{');
    let parts: Vec<_> = match is_block {
        true => live.statements().collect(),
        false => Vec::from_iter(Some(live).filter(|it| it.text() != "()")),
    };
    let tail = parts.last().filter(|it| !is_block || it.is_tail());
    let is_last = statement.later_statements().next().is_none();
    let can_move = |part: &Node| can_leave_block(*part, is_last);
    let keeps_scopes = parts.iter().all(can_move)
        && tail.is_none_or(|&it| !holds_guard(it) && !begins_with_block(it));
    let has_attribute = statement.has(ATTR) || choice.has(ATTR);
    if !keeps_scopes || has_attribute || live.has_long_string() {
        return None;
    }
    // With the comments around the statements.
    let inside = live
        .text()
        .strip_prefix('{')
        .and_then(|it| it.strip_suffix('}'));
    let code = match inside.filter(|_| is_block) {
        Some(inside) => {
            let start = live.end() - 1 - inside.trim_start().len();
            start..start + inside.trim().len()
        }
        None => parts.first().map_or(0..0, |it| it.range()),
    };
    let is_open = |&it: &Node| statement.has(SEMICOLON) || !needs_no_semicolon(it);
    let needs_semicolon = tail.is_some_and(is_open) && !statement.is_tail();
    // A comment at the end would hide whatever came to follow it.
    let ends_in_comment = !code.is_empty() && parts.last().is_none_or(|it| it.end() < code.end);
    let rest_of_line = text[statement.end()..line_end(text, statement.end())].trim();
    if ends_in_comment && (needs_semicolon || !rest_of_line.is_empty()) {
        return None;
    }
    let indent = indent_at(text, statement.start());
    let mut pieces = Vec::new();
    if let Some(call) = call {
        pieces.extend([Piece::keep(call), Piece::text(";")]);
    }
    if !code.is_empty() {
        pieces.extend(call.map(|_| Piece::text(format!("\n{indent}"))));
        pieces.push(Piece::Keep {
            dedent: indent_at(text, parts.first().map_or(code.start, |it| it.start()))
                .len()
                .saturating_sub(indent.len()),
            range: code,
        });
    }
    pieces.extend(needs_semicolon.then(|| Piece::text(";")));
    Some(match pieces.is_empty() {
        true => Patch::remove(statement),
        false => Patch::replace(statement, pieces),
    })
}
