//! A hand-written compare-exchange loop that takes one step unless the count has one value.
//!
//! ```text
//! let mut n = x.load(Relaxed);
//! loop {                                                    if !x.inc_not_zero() {
//!     if n == 0 { return None; }                                return None;
//!     match x.compare_exchange_weak(n, n + 1, ..) {   ->    }
//!         Ok(_) => return Some(handle),
//!         Err(now) => n = now,                              Some(handle)
//!     }
//! }
//! ```

use super::consumer::{Consumer, Context, Outcome};
use super::guard::Guard;
use super::loop_exit::{Exit, statements_of, straightened};
use super::probe::Probe;
use super::step::{Step, change_of};
use super::success::{ignores_value, result_pattern};
use crate::rust::patch::{Patch, Piece};
use crate::rust::syntax::{Node, SyntaxKind::*};
use std::collections::VecDeque;

pub struct RetryLoop<'a> {
    pub step: Step<'a>,
    /// False for a loop that only adds, with an overflow guard.
    pub can_refuse: bool,
    /// The loads that feed the exchange.
    pub loads: Vec<Node<'a>>,
    pub consumer: Consumer<'a>,
}

struct Reader<'c, 'a> {
    context: Context<'c, 'a>,
    exchange: Node<'a>,
    probe: Probe<'c, 'a>,
    /// The local that holds the count.
    count: Node<'a>,
    counter: String,
    loads: Vec<Node<'a>>,
    /// The `let` statements of the count and of its next value.
    declarations: Vec<Node<'a>>,
    /// The count at which no step is taken.
    unless: i128,
    guards: Vec<Guard<'a>>,
}

/// What takes the place of a loop, and of the statements before it from `first` on.
struct Rewrite<'a> {
    first: Node<'a>,
    pieces: Vec<Piece>,
    can_refuse: bool,
}

impl<'a> Reader<'_, 'a> {
    fn note_load(&mut self, value: Node<'a>) -> Option<()> {
        let call = value
            .peeled()
            .invocation()
            .filter(|call| call.name == "load")?;
        (call.receiver?.one_line() == self.counter).then(|| self.loads.push(value.peeled()))
    }

    /// Whether `statements` only get ready to try again. `seen` is bound to the current count.
    fn retries(&mut self, statements: &[Node<'a>], seen: Option<Node<'a>>) -> bool {
        statements.iter().all(|statement| {
            let code = statement.expression();
            match code.binary() {
                Some((left, EQ, right)) if left.binding() == Some(self.count) => {
                    (seen.is_some() && right.binding() == seen) || self.note_load(right).is_some()
                }
                _ => {
                    matches!(code.text(), "continue" | "()")
                        || matches!(code.free_function_name(), Some("spin_loop" | "yield_now"))
                }
            }
        })
    }

    /// The code that tests the exchange's result, and what runs when it succeeds.
    fn success(&mut self, result: Node<'a>) -> Option<(Node<'a>, Node<'a>)> {
        let parent = result.padded().parent()?;
        if parent.is(MATCH_EXPR) {
            let is_stored = |outer: &Node<'a>| matches!(outer.binary(), Some((left, EQ, _)) if left.binding() == Some(self.count));
            let store = parent.parent().filter(is_stored);
            let mut success = None;
            for (pattern, condition, body) in parent.arms() {
                match result_pattern(pattern).filter(|_| condition.is_none())? {
                    (true, inner) => success = Some(body).filter(|_| ignores_value(inner)),
                    (false, inner) if store.is_some() => {
                        (body.binding() == Some(inner)).then_some(())?
                    }
                    (false, inner) => self
                        .retries(&statements_of(body), Some(inner))
                        .then_some(())?,
                }
            }
            return Some((store.unwrap_or(parent), success?));
        }
        let (is_ok, seen) = match parent.name().filter(|_| parent.is(METHOD_CALL_EXPR)) {
            Some(name @ ("is_ok" | "is_err")) => (name == "is_ok", None),
            _ => result_pattern(parent.pattern()?).map(|(is_ok, inner)| (is_ok, Some(inner)))?,
        };
        let branch = (parent.only(LET_STMT)).or_else(|| parent.parent_of_kind(IF_EXPR))?;
        let (success, failure) = (branch.branch(is_ok), branch.branch(!is_ok));
        let failure = failure.map(statements_of).unwrap_or_default();
        let retries = self.retries(&failure, seen);
        // After `if failed { continue }`, success is the statement that follows.
        let continues = failure
            .last()
            .is_some_and(|last| last.expression().is(CONTINUE_EXPR));
        let next = || {
            Some(
                branch
                    .as_statement()?
                    .later_statements()
                    .next()?
                    .expression(),
            )
        };
        let success = success.or_else(|| next().filter(|_| continues));
        Some((branch, success?)).filter(|_| retries && (!is_ok || seen.is_none_or(ignores_value)))
    }

    /// Reads an `if` that leaves at the count which takes no step: that exit, and its other branch.
    fn stop(&self, statement: Node<'a>) -> Option<(Exit<'a>, Option<Node<'a>>)> {
        let branch = statement.expression().only(IF_EXPR)?;
        let stops = self.probe.singles_out(branch.condition()?, self.unless)?;
        let exit = Exit::of(branch.branch(stops)?, &self.probe)?;
        Some((exit, branch.branch(!stops)))
    }

    /// Whether a statement is an overflow guard that the new call makes needless.
    fn takes_guard(&mut self, statement: Node<'a>) -> bool {
        let guard = Guard::of_statement(statement, &self.probe, self.context.index);
        let guard = guard.filter(Guard::is_redundant);
        self.guards.extend(guard);
        guard.is_some()
    }

    /// A loop whose body tests the count, and then tries the exchange.
    fn testing_loop(&mut self, whole: Node<'a>) -> Option<Rewrite<'a>> {
        let exchange = self.exchange;
        let kept = kept_result(exchange);
        let (attempt, success) = self.success(kept.map_or(exchange, |(_, only)| only))?;
        let stops = |condition| self.probe.singles_out(condition, self.unless);
        let mut can_refuse = whole.is(WHILE_EXPR) && !stops(whole.condition()?)?;
        let mut refusal = None;
        let mut pending: VecDeque<Node> = whole.body()?.statements().collect();
        loop {
            let statement = pending.pop_front()?;
            if kept.is_some_and(|(it, _)| it == statement) {
                // A test between the exchange and its result would come too late.
                (pending.pop_front()?.expression() == attempt).then_some(())?;
                break;
            } else if kept.is_none() && statement.expression() == attempt {
                break;
            } else if self.declarations.contains(&statement) || self.takes_guard(statement) {
                continue;
            }
            let (exit, rest) = self.stop(statement).filter(|_| !can_refuse)?;
            (can_refuse, refusal) = (true, Some(exit));
            let rest = rest.map(statements_of).unwrap_or_default();
            pending = rest.into_iter().chain(pending).collect();
        }
        pending.retain(|later| later.expression() != success);
        // After `let Err(now) = .. else { .. };`
        let seen = (attempt.only(LET_STMT).and_then(Node::pattern)).and_then(result_pattern);
        let success = Exit::of(success, &self.probe)?;
        let is_outside = |node: Node| {
            (node.binding()).is_none_or(|it| !whole.contains(it) || success.code.contains(it))
        };
        let is_plain = success.code.descendants().all(is_outside)
            && (can_refuse || whole.is(LOOP_EXPR))
            && self.retries(pending.make_contiguous(), seen.map(|(_, inner)| inner));
        is_plain.then_some(())?;
        let refusal = refusal.filter(|exit| !exit.is_bare_break());
        let pieces = match can_refuse {
            true => straightened(whole, exchange, &success, refusal)?,
            false => [self.as_statement(), success.in_place_of(whole)?].concat(),
        };
        Some(Rewrite {
            first: whole,
            pieces,
            can_refuse,
        })
    }

    /// `while let Err(now) = exchange { .. }`. If it can refuse, it does so before the loop too.
    fn failing_loop(&mut self, whole: Node<'a>) -> Option<Rewrite<'a>> {
        let test = self.exchange.padded().parent_of_kind(LET_EXPR)?;
        let (_, seen) = result_pattern(test.pattern()?).filter(|(is_ok, _)| !is_ok)?;
        let statement = whole.as_statement().filter(|it| !it.has(SEMICOLON))?;
        let (mut refusal, mut has_stored) = (None, false);
        for statement in whole.body()?.statements() {
            // Only a test of the value that the next exchange expects keeps it from 0.
            self.probe.aliases = vec![seen];
            (self.probe.aliases).extend(has_stored.then_some(self.count));
            if let Some((_, EQ, right)) = statement.expression().binary() {
                has_stored =
                    right.binding() == Some(seen) && self.retries(&[statement], Some(seen));
                has_stored.then_some(())?;
            } else if let Some((exit, None)) = self.stop(statement).filter(|_| refusal.is_none()) {
                refusal = Some(exit);
            } else {
                let goes_on = !statement.expression().is(CONTINUE_EXPR);
                (goes_on && self.retries(&[statement], None)).then_some(())?;
            }
        }
        self.probe.aliases = vec![self.count];
        has_stored.then_some(())?;
        let Some(refusal) = refusal else {
            return Some(Rewrite {
                first: whole,
                pieces: self.as_statement(),
                can_refuse: false,
            });
        };
        let first = statement.previous()?;
        let (before, rest) = self.stop(first)?;
        (rest.is_none() && before.returns_like(&refusal)).then_some(())?;
        let call = Piece::keep(self.exchange.padded());
        Some(Rewrite {
            first,
            pieces: vec![
                Piece::text("if !"),
                call,
                Piece::text(" "),
                Piece::keep(before.code),
            ],
            can_refuse: true,
        })
    }

    fn as_statement(&self) -> Vec<Piece> {
        vec![Piece::keep(self.exchange.padded()), Piece::text(";")]
    }
}

/// For `let result = exchange;`: that statement, and the only use of its variable.
fn kept_result(exchange: Node<'_>) -> Option<(Node<'_>, Node<'_>)> {
    let statement = exchange.padded().parent_of_kind(LET_STMT)?;
    let mut uses = statement.pattern()?.only(IDENT_PAT)?.uses();
    let only = uses.next().filter(|it| it.is(PATH_EXPR))?;
    uses.next().is_none().then_some((statement, only))
}

pub fn read<'a>(exchange: Node<'a>, context: Context<'_, 'a>) -> Option<RetryLoop<'a>> {
    let call = exchange.invocation()?;
    let (count, new) = (call.arguments.first()?.binding()?, *call.arguments.get(1)?);
    let declaration = count.let_statement()?;
    let probe = Probe {
        aliases: vec![count],
        constant: context.constant,
    };
    let (subtracts, amount) = change_of(new, &probe)?;
    let unless = i128::from(subtracts);
    let next = new.binding().and_then(Node::let_statement);
    let mut reader = Reader {
        context,
        exchange,
        probe,
        count,
        counter: call.receiver?.one_line(),
        loads: Vec::new(),
        declarations: [declaration].into_iter().chain(next).collect(),
        unless,
        guards: Vec::new(),
    };
    reader.note_load(declaration.after(EQ)?)?;
    let is_loop = |it: &Node| matches!(it.kind(), LOOP_EXPR | WHILE_EXPR);
    let whole = (exchange.ancestors().find(is_loop)).filter(|it| !it.has(LABEL))?;
    let rewrite = match whole.condition().is_some_and(|it| it.contains(exchange)) {
        true if whole.condition() == exchange.padded().parent() => reader.failing_loop(whole)?,
        true => return None,
        false => reader.testing_loop(whole)?,
    };
    let Rewrite {
        first,
        pieces,
        can_refuse,
    } = rewrite;
    let is_replaced = |node: Node| first.contains(node) || whole.contains(node);
    let operands = amount.descendants().chain(call.receiver?.descendants());
    let is_plain = count.uses().all(is_replaced)
        && !operands.filter_map(Node::binding).any(is_replaced)
        && (can_refuse || !subtracts);
    is_plain.then_some(())?;
    let adjacent = first.as_statement().and_then(Node::previous) == Some(declaration);
    let start = if adjacent { declaration } else { first };
    let mut patches = vec![Patch::replace_between(start, whole, pieces)];
    if !adjacent && !whole.contains(declaration) {
        patches.push(Patch::remove(declaration));
    }
    let outcome = match can_refuse {
        true => Outcome::Succeeded,
        false => Outcome::Unused,
    };
    Some(RetryLoop {
        step: Step {
            unless,
            subtracts,
            amount,
            guard: None,
        },
        can_refuse,
        loads: reader.loads,
        consumer: Consumer {
            guards: reader.guards,
            patches,
            ..Consumer::of(outcome)
        },
    })
}
