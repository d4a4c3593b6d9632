//! What is done with an operation's result, and the edits that fit it to a `bool` or to nothing.

use super::guard::Guard;
use super::probe::Constants;
use super::splice::holds_guard;
use crate::rust::patch::{Patch, Piece, indent_at, indent_unit};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Outcome {
    /// Dropped, or seen only by guards.
    Unused,
    /// Only tested for having been the amount that was subtracted.
    WasLast,
    /// A `Result` that is only tested for success.
    Succeeded,
    /// The old value is tested against 0.
    WasZero,
    /// The old value is tested against a limit that counts in use can reach.
    Limited,
    #[default]
    Value,
}

/// An expression that tests the result, or a `match` arm that a result selects.
#[derive(Clone, Copy)]
pub struct Test<'a> {
    pub node: Node<'a>,
    /// The new call's result for which the expression is true, or the arm is taken.
    pub sense: bool,
}

#[derive(Default)]
pub struct Consumer<'a> {
    pub outcome: Outcome,
    pub tests: Vec<Test<'a>>,
    pub guards: Vec<Guard<'a>>,
    pub patches: Vec<Patch>,
    /// The code that a report shows as the site, if it is more than the call.
    pub extent: Option<Node<'a>>,
}

impl Consumer<'_> {
    /// Turns a `match` whose two arms are the tests into an `if`; where that would lose a comment
    /// or upset the layout, into a `match` on `true` and `false`.
    pub fn with_arms_as_branches(mut self, choice: Node) -> Option<Self> {
        let &[first, second] = self.tests.as_slice() else {
            return None;
        };
        let arms = if first.sense {
            [first.node, second.node]
        } else {
            [second.node, first.node]
        };
        let (text, indent) = (
            &choice.source.text,
            indent_at(&choice.source.text, choice.start()),
        );
        let unit = indent_unit(indent);
        let list = choice
            .child(MATCH_ARM_LIST)
            .filter(|_| first.sense != second.sense)?;
        let has_comment = list.children().skip(1).any(|node| {
            node.previous()
                .is_some_and(|it| text[it.end()..node.start()].contains('/'))
        });
        let stands_alone =
            choice.as_statement().is_some() || choice.parent_of_kind(LET_STMT).is_some();
        if has_comment
            || !stands_alone
            || holds_guard(choice.scrutinee()?)
            || arms
                .iter()
                .any(|arm| arm.has(ATTR) || arm.has_long_string())
        {
            for Test { node: arm, sense } in [first, second] {
                let (pattern, value) = (arm.pattern()?, Piece::text(sense.to_string()));
                self.patches.push(Patch::replace_between(
                    pattern,
                    arm.condition().unwrap_or(pattern),
                    vec![value],
                ));
            }
            return Some(self);
        }
        let [on_true, on_false] = arms.map(|arm| {
            arm.after(FAT_ARROW)
                .filter(|body| !matches!(body.text(), "{}" | "()"))
        });
        let block = |body: Node| match body.text().starts_with('{') {
            true => vec![
                Piece::text(" "),
                Piece::Keep {
                    range: body.range(),
                    dedent: unit.len(),
                },
            ],
            false => {
                let end = if matches!(body.kind(), RETURN_EXPR | BREAK_EXPR | CONTINUE_EXPR) {
                    ";"
                } else {
                    ""
                };
                vec![
                    Piece::text(format!(" {{\n{indent}{unit}")),
                    Piece::keep(body),
                    Piece::text(format!("{end}\n{indent}}}")),
                ]
            }
        };
        let condition = Piece::keep(choice.scrutinee()?);
        let pieces = match (on_true, on_false) {
            (Some(body), None) => [vec![Piece::text("if "), condition], block(body)].concat(),
            (None, Some(body)) => [vec![Piece::text("if !"), condition], block(body)].concat(),
            (one, other) => [
                vec![Piece::text("if "), condition],
                block(one?),
                vec![Piece::text(" else")],
                block(other?),
            ]
            .concat(),
        };
        self.patches.push(Patch::replace(choice, pieces));
        Some(self)
    }

    pub fn of(outcome: Outcome) -> Self {
        Self {
            outcome,
            ..Self::default()
        }
    }
}

#[derive(Clone, Copy)]
pub struct Context<'c, 'a> {
    pub index: &'c Index<'a>,
    pub constant: Constants<'c, 'a>,
}

/// Puts `value`, or its negation, in place of a test and the `!` and parentheses around it.
pub fn replace_test(test: Test, value: Vec<Piece>) -> Patch {
    let (mut node, mut sense) = (test.node, test.sense);
    while let Some(outer) = node
        .parent()
        .filter(|outer| outer.is(PAREN_EXPR) || outer.operand_of(BANG).is_some())
    {
        sense ^= outer.is(PREFIX_EXPR);
        node = outer;
    }
    let (open, close) = match (sense, node.receiver_of()) {
        (true, _) => ("", ""),
        (false, None) => ("!", ""),
        (false, Some(_)) => ("(!", ")"),
    };
    Patch::replace(
        node,
        [vec![Piece::text(open)], value, vec![Piece::text(close)]].concat(),
    )
}

pub fn is_discarded(value: Node) -> bool {
    let is_ignored = |statement: Node| statement.has(WILDCARD_PAT) && !statement.has(COLON);
    let is_assigned_away = |assignment: Node| {
        assignment.has(UNDERSCORE_EXPR) && assignment.parent_of_kind(EXPR_STMT).is_some()
    };
    value.parent_of_kind(EXPR_STMT).is_some()
        || value.parent_of_kind(BIN_EXPR).is_some_and(is_assigned_away)
        || value.parent_of_kind(LET_STMT).is_some_and(is_ignored)
}
