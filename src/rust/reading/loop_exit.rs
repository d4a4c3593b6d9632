//! The code that leaves a retry loop, and the straight code that takes the loop's place.

use super::probe::Probe;
use super::splice::can_leave_block;
use crate::rust::patch::{Piece, indent_at, indent_unit};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// Code that leaves the loop.
pub struct Exit<'a> {
    /// A block or an expression.
    pub code: Node<'a>,
    before: Vec<Node<'a>>,
    /// The `return` or `break`.
    jump: Node<'a>,
}

pub fn statements_of(code: Node) -> Vec<Node> {
    match code.is(BLOCK_EXPR) && !code.has(UNSAFE_KW) {
        true => code.statements().collect(),
        false => vec![code],
    }
}

impl<'a> Exit<'a> {
    pub fn of(code: Node<'a>, probe: &Probe<'_, 'a>) -> Option<Self> {
        let mut before = statements_of(code);
        let jump = before.pop()?.expression();
        let is_loop_jump =
            |node: Node| matches!(node.kind(), BREAK_EXPR | CONTINUE_EXPR) && node != jump;
        let mut counts = probe.aliases.iter().flat_map(|it| it.uses());
        let is_entangled =
            code.descendants().any(is_loop_jump) || counts.any(|user| code.contains(user));
        let leaves = matches!(jump.kind(), RETURN_EXPR | BREAK_EXPR) && !jump.has(LIFETIME);
        (leaves && !is_entangled).then_some(Self { code, before, jump })
    }

    fn is_only(&self, jump: &str) -> bool {
        self.before.is_empty() && self.jump.text() == jump
    }

    pub fn is_bare_break(&self) -> bool {
        self.is_only("break")
    }

    pub fn returns_like(&self, other: &Self) -> bool {
        let variables = |exit: &Self| {
            let all = exit.code.descendants().filter_map(Node::binding);
            all.filter(|&it| !exit.code.contains(it))
                .collect::<Vec<_>>()
        };
        self.jump.is(RETURN_EXPR)
            && self.code.one_line() == other.code.one_line()
            && variables(self) == variables(other)
    }

    /// Its code as statements of the block that has the loop.
    pub fn in_place_of(&self, whole: Node) -> Option<Vec<Piece>> {
        let statement = whole
            .as_statement()
            .filter(|statement| !statement.has(SEMICOLON))?;
        let can_move = (self.before.iter()).all(|&it| can_leave_block(it, statement.is_tail()));
        let is_last =
            self.jump.is(BREAK_EXPR) || (statement.is_tail() && whole.returned_from().is_some());
        can_move.then(|| self.lines(indent_at(&whole.source.text, whole.start()), is_last))
    }

    /// Its code as lines at `indent`. Where `is_last`, the value of a jump is the block's value.
    fn lines(&self, indent: &str, is_last: bool) -> Vec<Piece> {
        let text = &self.code.source.text;
        let keep = |start: usize, end: usize| {
            let surplus = indent_at(text, start).len().saturating_sub(indent.len());
            Piece::Keep {
                range: start..end,
                dedent: if self.code.has_long_string() {
                    0
                } else {
                    surplus
                },
            }
        };
        let skip_blanks = |at: usize| text.len() - text[at..].trim_start().len();
        let opening = self
            .code
            .child(STMT_LIST)
            .map_or(self.jump.start(), |list| skip_blanks(list.start() + 1));
        let lead = opening + text[opening..self.jump.start()].trim_end().len();
        let new_line = || Piece::text(format!("\n{indent}"));
        let mut pieces = if lead > opening {
            vec![new_line(), keep(opening, lead)]
        } else {
            Vec::new()
        };
        match self.jump.operand() {
            Some(value) if is_last => pieces.extend([new_line(), keep(value.start(), value.end())]),
            None if is_last || self.jump.is(BREAK_EXPR) => {}
            _ => pieces.extend([
                new_line(),
                keep(self.jump.start(), self.jump.end()),
                Piece::text(";"),
            ]),
        }
        pieces
    }
}

/// The loop as straight code. Without `refusal`, a refused step just leaves the loop.
pub fn straightened(
    whole: Node,
    exchange: Node,
    success: &Exit,
    refusal: Option<Exit>,
) -> Option<Vec<Piece>> {
    let indent = indent_at(&whole.source.text, whole.start());
    let inner = format!("{indent}{}", indent_unit(indent));
    let call = Piece::keep(exchange.padded());
    let block = |exit: &Exit, is_last| {
        [
            vec![Piece::text(" {")],
            exit.lines(&inner, is_last),
            vec![Piece::text(format!("\n{indent}}}"))],
        ]
        .concat()
    };
    let breaks = success.jump.is(BREAK_EXPR);
    let Some(refusal) = refusal else {
        return (!success.is_bare_break())
            .then(|| [vec![Piece::text("if "), call], block(success, breaks)].concat());
    };
    if refusal.jump.is(BREAK_EXPR) || whole.as_statement().is_none() {
        if success.is_only("break true") && refusal.is_only("break false") {
            return Some(vec![call]);
        }
        let otherwise = block(&refusal, refusal.jump.is(BREAK_EXPR));
        return Some(
            [
                vec![Piece::text("if "), call],
                block(success, breaks),
                vec![Piece::text(" else")],
                otherwise,
            ]
            .concat(),
        );
    }
    let is_last = whole.is_tail() && whole.returned_from().is_some();
    if is_last && success.is_only("return true") && refusal.is_only("return false") {
        return Some(vec![call]);
    }
    let rest = success.in_place_of(whole)?;
    let gap = Piece::text(if rest.is_empty() { "" } else { "\n" });
    Some(
        [
            vec![Piece::text("if !"), call],
            block(&refusal, false),
            vec![gap],
            rest,
        ]
        .concat(),
    )
}
