//! The ways to use the old count that `fetch_add` and `fetch_sub` return: not at all, in a guard,
//! or in a test for the last reference.

use super::consumer::{Consumer, Context, Outcome, Test, is_discarded, replace_test};
use super::guard::Guard;
use super::probe::Probe;
use super::splice::holds_guard;
use super::sum::Sum;
use crate::rust::patch::{Patch, Piece};
use crate::rust::syntax::{Comparison, Node, SyntaxKind::*};

/// Turns `let name = value;` or `_ = value;` into `value;`.
fn without_let(statement: Node, value: Node) -> Option<Patch> {
    let start = statement
        .child(LET_KW)
        .or(statement.child(UNDERSCORE_EXPR))?;
    Some(Patch::replace_between(
        start,
        statement.after(EQ)?,
        vec![Piece::keep(value)],
    ))
}

/// With the blocks that end in it and that a `let` is given.
fn with_blocks(call: Node) -> Node {
    let value = call.padded();
    let block = (value.parent_of_kind(STMT_LIST).and_then(Node::parent))
        .filter(|it| !it.has(ASYNC_KW) && !it.has(LABEL) && !it.has(CONST_KW))
        .filter(|it| {
            it.parent()
                .is_some_and(|it| it.is(LET_STMT) && it.has(IDENT_PAT))
        });
    block.unwrap_or(value)
}

/// The variable that a plain `let` declares.
fn fixed_binding(statement: Node) -> Option<Node> {
    let binding = statement.only(LET_STMT)?.child(IDENT_PAT)?;
    (!binding.has(MUT_KW) && !binding.has(REF_KW)).then_some(binding)
}

/// The comparison that `value` is an operand of, perhaps after some arithmetic.
fn comparison_of(value: Node) -> Option<Node> {
    let parent = value.padded().parent()?;
    match parent.binary() {
        Some((_, operator, _)) if Comparison::of(operator).is_some() => Some(parent),
        _ => comparison_of(Sum::around(value)?),
    }
}

/// The `if` that has `value` in its condition.
fn branch_on(value: Node) -> Option<Node> {
    let branch = value.ancestors().take(24).find(|it| it.is(IF_EXPR))?;
    branch.condition()?.contains(value).then_some(branch)
}

/// Whether `value` is evaluated whenever `check` is.
fn always_runs_in(check: Node, value: Node) -> bool {
    let mut outer = value.ancestors().skip(1).take_while(|&it| it != check);
    !outer.any(|it| it.is(BLOCK_EXPR) || matches!(it.binary(), Some((_, AMP2 | PIPE2, _))))
}

/// Whether the variables of `first` are those of `later`, and none may change in between.
fn is_same_at(first: Node, later: Node) -> bool {
    fn variables(code: Node) -> impl Iterator<Item = Node> {
        code.descendants().filter_map(Node::binding)
    }
    let is_between = |user: Node| (first.end()..later.start()).contains(&user.start());
    let may_change = |variable: Node| {
        let written = variable.parent().and_then(Node::declared_type);
        variable.has(MUT_KW) || written.is_some_and(|it| it.has(MUT_KW))
    };
    variables(first).eq(variables(later))
        && !variables(first).any(|it| may_change(it) && it.uses().any(is_between))
}

/// For `let PATTERN = value` and `matches!(value, PATTERN)`: the test, and the pattern.
fn pattern_test(value: Node) -> Option<(Node, Node)> {
    if let Some(test) = value
        .parent_of_kind(LET_EXPR)
        .filter(|_| !holds_guard(value))
    {
        return Some((test, test.pattern()?));
    }
    let test = value
        .argument_of()
        .filter(|call| call.called_name() == Some("matches"))?;
    Some((test, *test.invocation()?.arguments.get(1)?))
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
        let value = with_blocks(self.call);
        if is_discarded(value) {
            let patch = value
                .parent()
                .and_then(|statement| without_let(statement, value));
            return Consumer {
                patches: patch.into_iter().collect(),
                ..Consumer::of(Outcome::Unused)
            };
        }
        if let Some(consumer) = self.through_callers(value) {
            return consumer;
        }
        let is_offset = |sum: &Node<'a>| self.probe(self.call).value(*sum, 1).is_some();
        let stored = Sum::around(value)
            .filter(is_offset)
            .map_or(value, Node::padded);
        if stored.parent_of_kind(EXPR_STMT).is_some() {
            return Consumer {
                patches: vec![Patch::replace(stored, vec![Piece::keep(value)])],
                ..Consumer::of(Outcome::Unused)
            };
        }
        let read = match stored.parent_of_kind(LET_STMT) {
            Some(statement) => self.through_let(statement, value),
            // `let is_huge = value > LIMIT;`
            None => self.directly(value).or_else(|outcome| {
                let statement = comparison_of(value).and_then(|it| it.parent_of_kind(LET_STMT));
                let read = statement.and_then(|it| self.through_let(it, value).ok());
                read.filter(|it| it.outcome == Outcome::Unused)
                    .ok_or(outcome)
            }),
        };
        read.unwrap_or_else(Consumer::of)
    }

    /// For a private function that returns the old count: if all its callers ask the same of it,
    /// it comes to return their answer.
    fn through_callers(&self, value: Node<'a>) -> Option<Consumer<'a>> {
        let index = self.context.index;
        let function = value.returned_from()?.only(FN)?;
        let is_plain = function.body()?.tail() == Some(value)
            && function.results().count() == 1
            && !function
                .attributes()
                .any(|it| it.text().contains("must_use"))
            && self
                .subtracted
                .is_none_or(|amount| (self.context.constant)(amount).is_some())
            && !index.has_unseen_callers(function)
            && index.knows_all_calls_of(function);
        let mut all = Consumer::default();
        for (at, caller) in is_plain
            .then(|| index.callers(function))?
            .into_iter()
            .enumerate()
        {
            let one = Self {
                call: caller.node,
                ..*self
            }
            .read();
            all.outcome = Some(one.outcome).filter(|&it| at == 0 || it == all.outcome)?;
            all.tests.extend(one.tests);
            all.guards.extend(one.guards);
            all.patches.extend(one.patches);
        }
        let (parameters, result) = (function.child(PARAM_LIST)?, function.result_type()?);
        match all.outcome {
            Outcome::WasLast => all
                .patches
                .push(Patch::replace(result, vec![Piece::text("bool")])),
            Outcome::Unused => all.patches.extend([
                Patch::replace_between(parameters, result, vec![Piece::keep(parameters)]),
                Patch::replace(value, vec![Piece::keep(value), Piece::text(";")]),
            ]),
            _ => return None,
        }
        Some(all)
    }

    fn probe(&self, alias: Node<'a>) -> Probe<'_, 'a> {
        Probe {
            aliases: vec![alias],
            constant: self.context.constant,
        }
    }

    /// The test for the last reference that `user` is part of, or else what its value is used for.
    fn last_test(&self, user: Node<'a>, probe: &Probe<'_, 'a>) -> Result<Test<'a>, Outcome> {
        if let Some((node, pattern)) = pattern_test(user.padded()) {
            let value = (self.context.constant)(pattern)
                .filter(|_| probe.is_count(user))
                .ok_or(Outcome::Value)?;
            let amount = self
                .subtracted
                .and_then(self.context.constant)
                .map(i128::abs);
            return (amount == Some(value))
                .then_some(Test { node, sense: true })
                .ok_or(Outcome::Value);
        }
        let node = comparison_of(user).ok_or(Outcome::Value)?;
        let sense = self
            .subtracted
            .and_then(|amount| match (self.context.constant)(amount) {
                Some(amount) => probe.singles_out(node, amount.abs()),
                None => {
                    let (left, operator, right) = node.binary()?;
                    let other = if probe.is_count(left) { right } else { left };
                    let is_fixed = amount
                        .descendants()
                        .all(|part| part.called_name().is_none_or(|name| name == "len"))
                        && is_same_at(amount, other);
                    let is_amount = other.one_line() == amount.one_line()
                        && (probe.is_count(left) || probe.is_count(right));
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
            return self.by_match(choice, Some(value)).ok_or(Outcome::Value);
        }
        let guard = Guard::around(self.call, &probe, self.context.index);
        if let Some(guard) = guard.filter(Guard::is_redundant) {
            // The operation itself must not depend on the build or on another condition.
            if guard.is_debug_only || !always_runs_in(guard.node.expression(), value) {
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
        let branch = branch_on(value).filter(|&it| always_runs_in(it, value));
        if let Some((guard, patch)) =
            branch.and_then(|it| Guard::of_branch(it, Some(value), &probe, self.context.index))
        {
            return Ok(Consumer {
                guards: vec![guard],
                patches: vec![patch],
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

    /// The uses of the count's variable, in order. A variable that is only a sum or a limit's test of
    /// it goes, and its uses count in its place.
    fn users(
        &self,
        count: Node<'a>,
        probe: &Probe<'_, 'a>,
        patches: &mut Vec<Patch>,
    ) -> Vec<Node<'a>> {
        let derived = |user: Node<'a>| {
            let limit = || {
                comparison_of(user).filter(|&it| {
                    probe.truth(it, 1).is_some() && self.last_test(user, probe).is_err()
                })
            };
            let sum = Sum::around(user).filter(|&it| probe.value(it, 1).is_some());
            let statement = limit().or(sum)?.parent().filter(|it| !it.has(ATTR))?;
            Some((statement, fixed_binding(statement)?))
        };
        let mut users = Vec::new();
        for user in count.uses() {
            match derived(user) {
                Some((statement, variable)) => {
                    patches.push(Patch::remove(statement));
                    users.extend(variable.uses());
                }
                None => users.push(user),
            }
        }
        users.sort_by_key(|it| it.start());
        users
    }

    fn through_let(&self, statement: Node<'a>, value: Node<'a>) -> Result<Consumer<'a>, Outcome> {
        let binding = fixed_binding(statement).ok_or(Outcome::Value)?;
        let stored = statement.after(EQ).unwrap_or(value);
        let probe = self.probe(if stored == value { binding } else { self.call });
        let mut consumer = Consumer::of(Outcome::Unused);
        let only_use = binding
            .uses()
            .next()
            .filter(|_| binding.uses().nth(1).is_none() && stored == value);
        if let Some((user, choice)) =
            only_use.and_then(|user| Some((user, user.parent_of_kind(MATCH_EXPR)?)))
        {
            let mut consumer = self.by_match(choice, None).ok_or(Outcome::Value)?;
            if consumer.outcome == Outcome::Unused {
                consumer.patches.extend(without_let(statement, value));
                return Ok(consumer);
            }
            let name = unused_name(statement);
            consumer.patches.extend([
                renamed(binding, value, &name),
                Patch::replace(user, vec![Piece::text(name)]),
            ]);
            return Ok(consumer);
        }
        let index = self.context.index;
        // What the guards' patches drop, which may use the count again.
        let mut dropped = Vec::new();
        for user in self.users(binding, &probe, &mut consumer.patches) {
            dropped.retain(|it: &Node| user.start() < it.end());
            if dropped.iter().any(|it| it.contains(user)) {
                continue;
            }
            let as_branch = branch_on(user).and_then(|branch| {
                let found = Guard::of_branch(branch, None, &probe, index)?;
                dropped.extend(branch.condition());
                Some(found)
            });
            let alone = || {
                let guard = Guard::around(user, &probe, index)?;
                (guard.is_redundant() && !guard.node.contains(statement))
                    .then(|| (guard, Patch::remove(guard.node)))
            };
            match as_branch.or_else(alone) {
                Some((guard, patch)) => {
                    dropped.push(guard.node);
                    consumer.guards.push(guard);
                    consumer.patches.push(patch);
                }
                None => consumer.tests.push(self.last_test(user, &probe)?),
            }
        }
        if consumer.tests.is_empty() {
            consumer.patches.extend(without_let(statement, value));
            return Ok(consumer);
        }
        consumer.outcome = Outcome::WasLast;
        match inlined(statement, value, &consumer.tests) {
            Some(patch) => consumer.patches.push(patch),
            None => {
                let name = unused_name(statement);
                consumer.patches.push(renamed(binding, value, &name));
                let tests = consumer.tests.iter();
                consumer
                    .patches
                    .extend(tests.map(|&test| replace_test(test, vec![Piece::text(&name)])));
            }
        }
        Ok(consumer)
    }
}

/// Makes a `let` bind `name` to `value` alone.
fn renamed(binding: Node, value: Node, name: &str) -> Patch {
    let stored = binding
        .parent()
        .and_then(|statement| statement.after(EQ))
        .unwrap_or(value);
    Patch::replace_between(
        binding,
        stored,
        vec![Piece::text(format!("{name} = ")), Piece::keep(value)],
    )
}

/// Moves the call into the `if` that follows it at once and is its only test.
pub fn inlined(statement: Node, value: Node, tests: &[Test]) -> Option<Patch> {
    let [test] = tests else { return None };
    let branch = test.node.parent_of_kind(IF_EXPR)?;
    let gap = statement.source.text.get(statement.end()..branch.start())?;
    let is_plain = gap.trim().is_empty()
        && !value.peeled().is(BLOCK_EXPR)
        && !statement.has(ATTR)
        && !branch.has(ATTR);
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
    let old = statement.pattern().and_then(Node::name).unwrap_or_default();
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
