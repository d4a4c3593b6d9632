//! Puts the one branch of an `if` or `match` that can run in place of the whole statement.

use super::consumer::holds_guard;
use crate::rust::patch::{Patch, Piece, indent_at};
use crate::rust::syntax::{Node, SyntaxKind::*};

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
    // What the branch declares or locks, also by a macro, must not come to live longer.
    let can_move = |part: &Node| match part.kind() {
        LET_STMT => is_last,
        _ if part.expression().is(MACRO_EXPR) => is_last,
        kind => kind == EXPR_STMT || Some(part) == tail,
    };
    let keeps_scopes = parts.iter().all(can_move)
        && tail.is_none_or(|&it| !holds_guard(it) && !begins_with_block(it));
    // Comments before the first statement are kept. One after the last would be lost.
    let (start, rest) = match is_block {
        true => (
            live.end() - live.text()[1..].trim_start().len(),
            &text[parts.last().map_or(live.start() + 1, |it| it.end())..live.end()],
        ),
        false => (live.start(), ""),
    };
    let has_attribute = statement.has(ATTR) || choice.has(ATTR);
    if !keeps_scopes || has_attribute || rest.contains('/') || live.has_long_string() {
        return None;
    }
    let indent = indent_at(text, statement.start());
    let mut pieces = Vec::new();
    if let Some(call) = call {
        pieces.extend([Piece::keep(call), Piece::text(";")]);
    }
    if let Some(last) = parts.last() {
        pieces.extend(call.map(|_| Piece::text(format!("\n{indent}"))));
        pieces.push(Piece::Keep {
            range: start..last.end(),
            dedent: indent_at(text, start).len().saturating_sub(indent.len()),
        });
    }
    let is_open = |&it: &Node| statement.has(SEMICOLON) || !needs_no_semicolon(it);
    if tail.is_some_and(is_open) && !statement.is_tail() {
        pieces.push(Piece::text(";"));
    }
    Some(match pieces.is_empty() {
        true => Patch::remove(statement),
        false => Patch::replace(statement, pieces),
    })
}
