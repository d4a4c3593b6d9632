//! The Rust rows of the rule table, compiled, and matched against what a site means.

use super::reading::{Argument, Outcome, Reading, Step, ordering_named};
use super::syntax::{Node, Source, SyntaxKind::*};
use crate::error::Result;
use crate::model::{Language, Ordering, Role};
use crate::rules::{ResultUse, Rule, Table};

/// The methods of atomic integers, whether or not a row maps them.
const ATOMIC_METHODS: &str = "load store swap xchg cmpxchg compare_and_swap compare_exchange \
    compare_exchange_weak fetch_add fetch_sub fetch_and fetch_or fetch_xor fetch_nand fetch_max \
    fetch_min fetch_update try_update update get_mut into_inner with_mut unsync_load as_ptr";

/// Stands for `$` while a pattern is parsed.
const SIGIL: &str = "__";

#[derive(PartialEq)]
enum Slot {
    Counter,
    Any(String),
    Integer(i128),
    Ordering(Ordering),
    Step {
        unless: i128,
        subtracts: bool,
        amount: Box<Slot>,
    },
    Code(String),
}

enum Test {
    None,
    Equals(Slot),
    IsOk,
}

struct Pattern<'t> {
    rule: &'t Rule,
    name: String,
    is_method: bool,
    is_constructor: bool,
    slots: Vec<Slot>,
    test: Test,
}

pub struct Patterns<'t> {
    patterns: Vec<Pattern<'t>>,
}

pub struct Match<'t, 'a> {
    pub rule: &'t Rule,
    pub bound: Vec<(String, Node<'a>)>,
    /// Whether the pattern takes in what is done with the result.
    pub consumes_result: bool,
}

impl<'a> Match<'_, 'a> {
    pub fn get(&self, name: &str) -> Option<Node<'a>> {
        self.bound
            .iter()
            .find(|(bound, _)| bound == name)
            .map(|(_, node)| *node)
    }
}

fn parse_expression(code: &str) -> Option<Source> {
    Source::parse(
        0,
        "",
        &format!("const _: _ = {};", code.replace('$', SIGIL)),
    )
    .ok()
}

fn integer(node: Node) -> Option<i128> {
    node.text().parse().ok()
}

impl Slot {
    fn of(node: Node) -> Option<Self> {
        let inner = node.without_borrow();
        let variable = inner
            .only(PATH_EXPR)
            .and_then(|path| path.text().strip_prefix(SIGIL));
        Some(
            match (variable, node.last_name().and_then(ordering_named)) {
                (Some("x"), _) => Self::Counter,
                (Some(name), _) => Self::Any(name.to_owned()),
                (_, Some(ordering)) => Self::Ordering(ordering),
                _ if node.is(CLOSURE_EXPR) => {
                    let Step {
                        unless,
                        subtracts,
                        amount,
                        ..
                    } = Step::of_function(node, &integer)?;
                    Self::Step {
                        unless,
                        subtracts,
                        amount: Box::new(Self::of(amount)?),
                    }
                }
                _ => integer(node).map_or_else(|| Self::Code(node.one_line()), Self::Integer),
            },
        )
    }

    fn matches<'a>(&self, argument: &Argument<'a>, bound: &mut Vec<(String, Node<'a>)>) -> bool {
        match (self, argument) {
            (Self::Counter, Argument::Counter) => true,
            (Self::Ordering(wanted), Argument::Ordering(found, _)) => wanted == found,
            (Self::Integer(wanted), Argument::Value(_, found)) => Some(*wanted) == *found,
            (Self::Code(wanted), Argument::Value(node, _)) => *wanted == node.one_line(),
            (
                Self::Step {
                    unless,
                    subtracts,
                    amount,
                },
                Argument::Step(step, value),
            ) => {
                (*unless, *subtracts) == (step.unless, step.subtracts)
                    && amount.matches(&Argument::Value(step.amount, *value), bound)
            }
            (Self::Any(name), Argument::Ordering(_, node) | Argument::Value(node, _)) => {
                bound.push((name.clone(), *node));
                true
            }
            _ => false,
        }
    }
}

/// `try_update` is `fetch_update` under its newer name.
pub fn canonical(method: &str) -> &str {
    if method == "try_update" {
        "fetch_update"
    } else {
        method
    }
}

impl<'t> Pattern<'t> {
    fn compile(rule: &'t Rule, code: &str) -> Result<Self> {
        let fault = |cause: &str| rule.error(format!("the pattern `{code}` {cause}"));
        let source = parse_expression(code).ok_or_else(|| fault("is not a Rust expression"))?;
        let whole = source
            .root()
            .child(CONST)
            .and_then(|item| item.after(EQ))
            .unwrap_or(source.root());
        let slot = |node| {
            Slot::of(node).ok_or_else(|| fault("has a closure that is not a step up or down"))
        };
        let (call, test) = match (whole.binary(), whole.receiver()) {
            (Some((call, EQ2, expected)), _) => (call, Test::Equals(slot(expected)?)),
            (_, Some(call)) if whole.called_name() == Some("is_ok") => (call, Test::IsOk),
            _ => (whole, Test::None),
        };
        let invocation = call.invocation().filter(|_| !call.is(MACRO_EXPR));
        let invocation = invocation
            .ok_or_else(|| fault("is not a call, or a call with `== N` or `.is_ok()`"))?;
        let operands = invocation.receiver.iter().chain(&invocation.arguments);
        let slots = operands
            .map(|&node| slot(node))
            .collect::<Result<Vec<_>>>()?;
        let is_constructor = code.starts_with("Atomic::");
        if !is_constructor && !slots.contains(&Slot::Counter) {
            return Err(fault(
                "does not have the counter, `$x`, as its receiver or an argument",
            ));
        }
        let may_be_ordering = |slot: &Slot| {
            matches!(slot, Slot::Ordering(_)) || matches!(slot, Slot::Any(name) if name != "n")
        };
        if rule.from.is_none() && !slots.iter().any(may_be_ordering) {
            return Err(fault("has no ordering, so the row needs `from`"));
        }
        Ok(Self {
            rule,
            name: canonical(invocation.name).to_owned(),
            is_method: invocation.receiver.is_some(),
            is_constructor,
            slots,
            test,
        })
    }

    fn matches<'a>(&self, reading: &Reading<'a>) -> Option<Match<'t, 'a>> {
        let mut bound = Vec::new();
        let mut pairs = self.slots.iter().zip(&reading.operands);
        let call_matches = self.name == canonical(reading.name)
            && self.is_constructor == reading.counter.is_none()
            && self.slots.len() == reading.operands.len()
            && pairs.all(|(slot, operand)| slot.matches(operand, &mut bound));
        let outcome = &reading.consumer.outcome;
        let result_matches = match (&self.test, outcome) {
            (Test::Equals(Slot::Integer(wanted)), Outcome::WasLast) => {
                reading.amount_value().map(i128::abs) == Some(*wanted)
            }
            (Test::Equals(Slot::Any(name)), Outcome::WasLast) => {
                bound.iter().any(|(bound, _)| bound == name)
            }
            (Test::IsOk, Outcome::Succeeded) => true,
            (Test::None, Outcome::Unused) => self.rule.result != Some(ResultUse::Tested),
            (Test::None, _) => self.rule.result != Some(ResultUse::Unused),
            _ => false,
        };
        (call_matches && result_matches).then(|| Match {
            rule: self.rule,
            bound,
            consumes_result: !matches!(self.test, Test::None)
                || self.rule.result == Some(ResultUse::Unused),
        })
    }
}

/// The methods and functions that a replacement calls, with the operation's own last.
pub fn calls_in(replacement: &str) -> impl Iterator<Item = &str> {
    replacement.match_indices('(').filter_map(|(at, _)| {
        let name = replacement[..at]
            .rsplit(|c: char| !c.is_alphanumeric() && c != '_')
            .next();
        name.filter(|name| !name.is_empty())
    })
}

impl<'t> Patterns<'t> {
    pub fn compile(table: &'t Table) -> Result<Self> {
        let mut patterns = Vec::new();
        for rule in table.rules(Language::Rust) {
            if parse_expression(&rule.replacement).is_none()
                || calls_in(&rule.replacement).next().is_none()
            {
                return Err(rule.error("the replacement is not a Rust call"));
            }
            for code in &rule.pattern {
                patterns.push(Pattern::compile(rule, code)?);
            }
        }
        Ok(Self { patterns })
    }

    /// In the table's order.
    pub fn matching<'a>(&self, reading: &Reading<'a>) -> impl Iterator<Item = Match<'t, 'a>> {
        self.patterns
            .iter()
            .filter_map(|pattern| pattern.matches(reading))
    }

    /// The row whose replacement is this call, for a counter that is converted already.
    pub fn producing(&self, name: &str) -> Option<&'t Rule> {
        let mut rules = self.patterns.iter().map(|pattern| pattern.rule);
        rules.find(|rule| calls_in(&rule.replacement).next() == Some(name))
    }

    pub fn is_atomic_method(&self, name: &str) -> bool {
        ATOMIC_METHODS.split(' ').any(|method| method == name)
            || self
                .patterns
                .iter()
                .any(|pattern| pattern.is_method && pattern.name == name)
            || self.producing(name).is_some()
    }

    pub fn has_function(&self, name: &str) -> bool {
        let mut functions = self
            .patterns
            .iter()
            .filter(|pattern| !pattern.is_method && !pattern.is_constructor);
        functions.any(|pattern| pattern.name == name)
    }
}

/// Whether a text calls an operation that a row maps, or a get or put that one produces.
pub fn calls_operation(text: &[u8], table: &Table) -> bool {
    let patterns = table.rules(Language::Rust).flat_map(|rule| &rule.pattern);
    let mapped = patterns
        .filter(|code| !code.starts_with("Atomic::"))
        .filter_map(|code| calls_in(code).next());
    let moves = table
        .rules(Language::Rust)
        .filter(|rule| matches!(rule.operation.role(), Role::Get | Role::Put));
    let produced = moves.flat_map(|rule| calls_in(&rule.replacement));
    let is_name = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    mapped.chain(produced).chain(["try_update"]).any(|name| {
        memchr::memmem::find_iter(text, name).any(|at| {
            !text[..at].last().is_some_and(is_name)
                && text[at + name.len()..].trim_ascii_start().starts_with(b"(")
        })
    })
}

#[cfg(test)]
mod tests {
    use crate::rules::Table;
    use crate::rust::may_concern_counters;

    #[test]
    fn only_a_file_with_an_atomic_or_its_operations_concerns_counters() {
        let concerns =
            |code: &str| may_concern_counters(code.as_bytes(), &Table::built_in().unwrap());
        for code in [
            "n: AtomicU32",
            "x.n.fetch_add(1, o)",
            "x.n\n.load (o)",
            "x.n.dec_and_test()",
        ] {
            assert!(concerns(code), "{code}");
        }
        for code in ["fn main() {}", "x.reload(); x.get_mut(); let store = 1;"] {
            assert!(!concerns(code), "{code}");
        }
    }
}
