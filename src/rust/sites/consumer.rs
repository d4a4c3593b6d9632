//! What is done with an operation's result, and the edits that fit it to a `bool` or to nothing.

use super::guard::{Guard, NeverReturns, aborts};
use super::probe::{Constants, Probe};
use crate::rust::patch::{Patch, Piece, indent_at, indent_unit};
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};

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
            || holds_guard(choice.part(0)?)
            || arms
                .iter()
                .any(|arm| arm.has(ATTR) || arm.has_long_string())
        {
            let patterns = self
                .tests
                .iter()
                .filter_map(|test| Some((test.node.part(0)?, test.sense)));
            self.patches.extend(patterns.map(|(pattern, sense)| {
                Patch::replace(pattern, vec![Piece::text(sense.to_string())])
            }));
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
        let condition = Piece::keep(choice.part(0)?);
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
    pub constant: Constants<'c, 'a>,
    pub never_returns: NeverReturns<'c, 'a>,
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

/// Whether a scrutinee takes a lock or borrow. `match` and `if let` hold that on, and `if` does not.
pub fn holds_guard(scrutinee: Node) -> bool {
    let mut calls = scrutinee.descendants().filter_map(Node::called_name);
    calls.any(|name| {
        name.contains("lock") || matches!(name, "borrow" | "borrow_mut" | "read" | "write")
    })
}

pub fn is_discarded(value: Node) -> bool {
    let is_ignored = |statement: Node| statement.has(WILDCARD_PAT) && !statement.has(COLON);
    let is_assigned_away = |assignment: Node| assignment.has(UNDERSCORE_EXPR) && assignment.parent_of_kind(EXPR_STMT).is_some();
 value.parent_of_kind(EXPR_STMT).is_some() || value.parent_of_kind(BIN_EXPR).is_some_and(is_assigned_away) || value.parent_of_kind(LET_STMT).is_some_and(is_ignored)
}

/// Turns `let name = value;` or `_ = value;` into `value;`.
fn without_let(statement: Node, value: Node) -> Option<Patch> {
    let start = statement.child(LET_KW).or(statement.child(UNDERSCORE_EXPR))?;
 Some(Patch::replace_between(start, statement.after(EQ)?, vec![Piece::keep(value)]))
}

/// The comparison that `value` is an operand of, perhaps after some arithmetic.
fn comparison_of(value: Node) -> Option<Node> {
    let parent = value.padded().parent()?;
    match parent.binary() {
        Some((_, operator, _)) if Comparison::of(operator).is_some() => Some(parent),
        Some((_, PLUS | MINUS, _)) => comparison_of(parent),
        _ => None,
    }
}

/// Reads the consumer of a call that returns the old count.
pub struct OldValue<'c, 'a> {
    pub context: Context<'c, 'a>,
    pub call: Node<'a>,
    /// What the call subtracts, if it does.
    pub subtracted: Option<Node<'a>>,
}

impl<'a> OldValue<'_, 'a> {
    pub fn read(&self) -> Consumer<'a> {
        let value = self.call.padded();
        if is_discarded(value) {
            let patch = value.parent().and_then(|statement| without_let(statement, value));
            return Consumer {
                patches: patch.into_iter().collect(),
                ..Consumer::of(Outcome::Unused)
            };
        }
        let is_offset = |outer: &Node<'a>| matches!(outer.binary(), Some((left, PLUS | MINUS, right)) if left == value && (self.context.constant)(right).is_some());
 let stored = value.parent().filter(is_offset).map_or(value, Node::padded);
 let read = match stored.parent_of_kind(LET_STMT) {
            Some(statement) => self.through_let(statement, value),
            None => self.directly(value),
        };
        read.unwrap_or_else(Consumer::of)
    }

    fn probe(&self, subject: Node<'a>) -> Probe<'_, 'a> {
        Probe {
            subjects: vec![subject],
            constant: self.context.constant,
        }
    }

    /// The test for the last reference that `user` is part of, or else what its value is used for.
    fn last_test(&self, user: Node<'a>, probe: &Probe<'_, 'a>) -> Result<Test<'a>, Outcome> {
        let node = comparison_of(user).ok_or(Outcome::Value)?;
        let sense = self
            .subtracted
            .and_then(|amount| match (self.context.constant)(amount) {
                Some(amount) => probe.singles_out(node, amount.abs()),
                None => {
                    let (left, operator, right) = node.binary()?;
                    let other = if probe.is_subject(left) { right } else { left };
                    let is_fixed = amount
                        .descendants()
                        .all(|part| part.called_name().is_none_or(|name| name == "len"));
                    let is_amount = other.one_line() == amount.one_line()
                        && (probe.is_subject(left) || probe.is_subject(right));
                    (is_fixed && is_amount && matches!(operator, EQ2 | NEQ))
                        .then_some(operator == EQ2)
                }
            });
        sense
            .map(|sense| Test { node, sense })
            .ok_or_else(|| match probe.singles_out(node, 0) {
                Some(_) => Outcome::WasZero,
                None if probe.truth(node, 1).is_some() => Outcome::Limited,
                None => Outcome::Value,
            })
    }

    fn directly(&self, value: Node<'a>) -> Result<Consumer<'a>, Outcome> {
        let probe = self.probe(self.call);
        if let Some(choice) = value.parent_of_kind(MATCH_EXPR) {
            return self.by_match(choice).ok_or(Outcome::Value);
        }
        let guard = Guard::around(self.call, &probe, self.context.never_returns);
        // The operation itself must not depend on the build or on another condition.
        let is_unconditional = |guard: &Guard| {
            let mut outer = value
                .ancestors()
                .take_while(|&node| node != guard.node.expression());
            !guard.is_debug_only
                && !outer.any(|node| {
                    node.is(BLOCK_EXPR) && node != value
                        || matches!(node.binary(), Some((_, AMP2 | PIPE2, _)))
                })
        };
        if let Some(guard) = guard.filter(Guard::is_redundant) {
            if !is_unconditional(&guard) {
                return Err(Outcome::Value);
            }
            let check = guard.node.expression();
            let end = if guard.node.has(SEMICOLON) { "" } else { ";" };
            return Ok(Consumer {
                guards: vec![guard],
                patches: vec![Patch::replace(
                    check,
                    vec![Piece::keep(value), Piece::text(end)],
                )],
                ..Consumer::of(Outcome::Unused)
            });
        }
        let test = self.last_test(value, &probe)?;
        Ok(Consumer {
            tests: vec![test],
            patches: vec![replace_test(test, vec![Piece::keep(value)])],
            extent: Some(test.node),
            ..Consumer::of(Outcome::WasLast)
        })
    }

    /// `match old { 1 => .., _ => .. }`, perhaps with an arm that aborts on 0.
    fn by_match(&self, choice: Node<'a>) -> Option<Consumer<'a>> {
        let last = (self.context.constant)(self.subtracted?)?.abs();
        let mut consumer = Consumer::of(Outcome::WasLast);
        for (pattern, condition, body) in choice.arms() {
            let arm = pattern.parent().filter(|_| condition.is_none())?;
            let sense = match (self.context.constant)(pattern) {
                Some(0) if aborts(body, self.context.never_returns) => {
                    consumer.guards.push(Guard {
                        node: arm,
                        limit: None,
                        fires_on_zero: true,
                        is_debug_only: false,
                    });
                    consumer.patches.push(Patch::remove(arm));
                    continue;
                }
                Some(count) if count == last => true,
                _ => pattern.is(WILDCARD_PAT).then_some(false)?,
            };
            consumer.tests.push(Test { node: arm, sense });
        }
        consumer.with_arms_as_branches(choice)
    }

    fn through_let(&self, statement: Node<'a>, value: Node<'a>) -> Result<Consumer<'a>, Outcome> {
        let binding = statement
            .child(IDENT_PAT)
            .filter(|binding| !binding.has(MUT_KW) && !binding.has(REF_KW));
        let binding = binding.ok_or(Outcome::Value)?;
        let stored = statement.after(EQ).unwrap_or(value);
 let probe = self.probe(if stored == value { binding } else { self.call });
        let mut consumer = Consumer::of(Outcome::Unused);
        for user in binding.uses() {
            if consumer
                .guards
                .last()
                .is_some_and(|guard| guard.node.contains(user))
            {
                continue;
            }
            match Guard::around(user, &probe, self.context.never_returns)
                .filter(Guard::is_redundant)
            {
                Some(guard) if !guard.node.contains(statement) => consumer.guards.push(guard),
                _ => consumer.tests.push(self.last_test(user, &probe)?),
            }
        }
        consumer.patches = consumer
            .guards
            .iter()
            .map(|guard| Patch::remove(guard.node))
            .collect();
        if consumer.tests.is_empty() {
            consumer.patches.extend(without_let(statement, value));
            return Ok(consumer);
        }
        consumer.outcome = Outcome::WasLast;
        match inlined(statement, value, &consumer.tests) {
            Some(patch) => consumer.patches.push(patch),
            None => {
                let name = unused_name(statement);
                let pieces = vec![Piece::text(format!("{name} = ")), Piece::keep(value)];
                consumer.patches.push(Patch::replace_between(binding, stored, pieces));
                let tests = consumer.tests.iter();
                consumer
                    .patches
                    .extend(tests.map(|&test| replace_test(test, vec![Piece::text(&name)])));
            }
        }
        Ok(consumer)
    }
}

/// Moves the call into the `if` that follows it at once and is its only test.
fn inlined(statement: Node, value: Node, tests: &[Test]) -> Option<Patch> {
    let [test] = tests else { return None };
    let branch = test.node.parent_of_kind(IF_EXPR)?;
    let gap = statement.source.text.get(statement.end()..branch.start())?;
    let is_plain = gap.trim().is_empty() && !statement.has(ATTR) && !branch.has(ATTR);
    let start = if test.sense { "if " } else { "if !" };
    is_plain.then(|| {
        Patch::replace_between(
            statement,
            test.node,
            vec![Piece::text(start), Piece::keep(value)],
        )
    })
}

/// A name for the result that hides no other, and that no other result in its scope takes.
fn unused_name(statement: Node) -> String {
    let old = statement.part(0).and_then(Node::name).unwrap_or_default();
    let scope = statement.enclosing(FN).unwrap_or(statement);
    let is_put =
        |node: &Node| node.is(LET_STMT) && *node != statement && node.text().contains("fetch_sub");
    let is_taken = |node: Node| node.text() == "was_last" || is_put(&node);
    let is_small = scope.descendants().nth(4096).is_none();
    match is_small && !scope.descendants().any(is_taken) {
        true => "was_last".to_owned(),
        false => format!(
            "{}_was_last",
            old.trim_start_matches("r#").trim_end_matches('_')
        ),
    }
}
