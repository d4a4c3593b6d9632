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
use super::probe::Probe;
use super::splice::can_leave_block;
use super::step::{Step, change_of};
use super::success::{ignores_value, result_pattern};
use crate::rust::patch::{Patch, Piece, indent_at, indent_unit};
use crate::rust::syntax::{Node, SyntaxKind::*};

pub struct RetryLoop<'a> {
    pub step: Step<'a>,
    /// False for a loop that only adds, with an overflow guard.
    pub can_refuse: bool,
    /// The loads that feed the exchange.
    pub loads: Vec<Node<'a>>,
    pub consumer: Consumer<'a>,
}

/// Code that leaves the loop.
struct Exit<'a> {
    /// A block or an expression.
    code: Node<'a>,
    before: Vec<Node<'a>>,
    /// The `return` or `break`.
    jump: Node<'a>,
}

fn statements_of(code: Node) -> Vec<Node> {
    match code.is(BLOCK_EXPR) && !code.has(UNSAFE_KW) {
        true => code.statements().collect(),
        false => vec![code],
    }
}

impl<'a> Exit<'a> {
    fn of(code: Node<'a>, count: Node<'a>) -> Option<Self> {
        let mut before = statements_of(code);
        let jump = before.pop()?.expression();
        let is_loop_jump =
            |node: Node| matches!(node.kind(), BREAK_EXPR | CONTINUE_EXPR) && node != jump;
        let is_entangled =
            code.descendants().any(is_loop_jump) || count.uses().any(|user| code.contains(user));
        let leaves = matches!(jump.kind(), RETURN_EXPR | BREAK_EXPR) && !jump.has(LIFETIME);
        (leaves && !is_entangled).then_some(Self { code, before, jump })
    }

    fn is_bare_break(&self) -> bool {
        self.before.is_empty() && self.jump.text() == "break"
    }

    /// Its code as statements of the block that has the loop.
    fn in_place_of(&self, whole: Node) -> Option<Vec<Piece>> {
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

struct Reader<'c, 'a> {
    context: Context<'c, 'a>,
    probe: Probe<'c, 'a>,
    /// The local that holds the count.
    count: Node<'a>,
    counter: String,
    loads: Vec<Node<'a>>,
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

    /// The code that runs when the exchange succeeds.
    fn success(&mut self, exchange: Node<'a>) -> Option<(Node<'a>, Node<'a>)> {
        let parent = exchange.padded().parent()?;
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
        let branch = parent.parent_of_kind(IF_EXPR)?;
        let (is_ok, seen) = match parent.name() {
            Some(name @ ("is_ok" | "is_err")) => (name == "is_ok", None),
            _ => result_pattern(parent.only(LET_EXPR)?.pattern()?)
                .map(|(is_ok, inner)| (is_ok, Some(inner)))?,
        };
        let (success, failure) = (branch.branch(is_ok), branch.branch(!is_ok));
        let failure = failure.map(statements_of).unwrap_or_default();
        let retries = self.retries(&failure, seen);
        // After `if failed { continue }`, success is the statement that follows.
        let continues = failure
            .last()
            .is_some_and(|last| last.expression().is(CONTINUE_EXPR));
        let success = success.or_else(|| {
            Some(
                branch
                    .as_statement()?
                    .later_statements()
                    .next()?
                    .expression(),
            )
            .filter(|_| continues)
        });
        Some((branch, success?)).filter(|_| retries && (!is_ok || seen.is_none_or(ignores_value)))
    }
}

pub fn read<'a>(exchange: Node<'a>, context: Context<'_, 'a>) -> Option<RetryLoop<'a>> {
    let call = exchange.invocation()?;
    let count = call.arguments.first()?.binding()?;
    let declaration = count.let_statement()?;
    let mut reader = Reader {
        context,
        probe: Probe {
            aliases: vec![count],
            constant: context.constant,
        },
        count,
        counter: call.receiver?.one_line(),
        loads: Vec::new(),
    };
    reader.note_load(declaration.after(EQ)?)?;
    let new = *call.arguments.get(1)?;
    let (subtracts, amount) = change_of(new, &reader.probe)?;
    let unless = i128::from(subtracts);
    let (attempt, success) = reader.success(exchange)?;
    let attempt = attempt.as_statement()?;
    let body = attempt.parent()?.parent()?;
    let whole = body
        .parent()
        .filter(|whole| matches!(whole.kind(), LOOP_EXPR | WHILE_EXPR) && !whole.has(LABEL))?;
    let stops = |condition| reader.probe.singles_out(condition, unless);
    let mut has_stop = whole.is(WHILE_EXPR) && !stops(whole.condition()?)?;
    let (mut refusal, mut guards) = (None, Vec::new());
    for statement in body
        .statements()
        .take_while(|&statement| statement != attempt)
    {
        if statement == declaration
            || Some(statement) == new.binding().and_then(Node::let_statement)
        {
            continue;
        }
        if let Some(guard) = Guard::of_statement(statement, &reader.probe, reader.context.index) {
            guards.push(Some(guard).filter(Guard::is_redundant)?);
            continue;
        }
        let branch = statement
            .expression()
            .only(IF_EXPR)
            .filter(|branch| !branch.has(ELSE_KW) && !has_stop)?;
        has_stop = stops(branch.condition()?).filter(|stops| *stops)?;
        refusal = Some(Exit::of(branch.then_branch()?, count)?);
    }
    let later: Vec<_> = attempt
        .later_statements()
        .filter(|later| later.expression() != success)
        .collect();
    let is_enclosed = count.uses().all(|user| whole.contains(user));
    let is_outside = |node: Node| {
        node.binding()
            .is_none_or(|binding| !whole.contains(binding))
    };
    let success = Exit::of(success, count)?;
    let is_movable = amount
        .descendants()
        .chain(call.receiver?.descendants())
        .all(is_outside)
        && success.code.descendants().all(|node| {
            is_outside(node) || node.binding().is_some_and(|it| success.code.contains(it))
        });
    if !((has_stop || (!subtracts && whole.is(LOOP_EXPR)))
        && is_enclosed
        && is_movable
        && reader.retries(&later, None))
    {
        return None;
    }
    let pieces = match has_stop {
        true => straightened(
            whole,
            exchange,
            &success,
            refusal.filter(|exit| !exit.is_bare_break()),
        )?,
        false => [
            vec![Piece::keep(exchange.padded()), Piece::text(";")],
            success.in_place_of(whole)?,
        ]
        .concat(),
    };
    let adjacent = whole.as_statement().and_then(Node::previous) == Some(declaration);
    let mut patches = vec![Patch::replace_between(
        if adjacent { declaration } else { whole },
        whole,
        pieces,
    )];
    if !adjacent && !whole.contains(declaration) {
        patches.push(Patch::remove(declaration));
    }
    Some(RetryLoop {
        step: Step {
            unless,
            subtracts,
            amount,
            guard: None,
        },
        can_refuse: has_stop,
        loads: reader.loads,
        consumer: Consumer {
            guards,
            patches,
            ..Consumer::of(if has_stop {
                Outcome::Succeeded
            } else {
                Outcome::Unused
            })
        },
    })
}

/// The loop as straight code. Without `refusal`, a refused step just leaves the loop.
fn straightened(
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
        let only = |exit: &Exit, code| exit.before.is_empty() && exit.jump.text() == code;
        if only(success, "break true") && only(&refusal, "break false") {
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
    if is_last
        && [(success, "return true"), (&refusal, "return false")]
            .iter()
            .all(|(exit, code)| exit.before.is_empty() && exit.jump.text() == *code)
    {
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
