//! Compiles the C rows of the rule table.

use crate::c::parse::{self, Expr, ExprId, Node, Unit};
use crate::c::program::Program;
use crate::c::vocabulary::{AtomicCall, Family, INITIALIZERS};
use crate::c::writes::Writes;
use crate::error::Result;
use crate::model::{Language, Operation};
use crate::rules::{ResultUse, Rule, Table, Vocabulary};
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::sync::OnceLock;

/// The rows for `struct kref`, and for the `refcount_t` calls that no conversion writes.
fn audit_rows() -> Result<&'static Table> {
    static ROWS: OnceLock<Table> = OnceLock::new();
    if let Some(rows) = ROWS.get() {
        return Ok(rows);
    }
    let mut rows = Table::default();
    rows.extend(
        "rules/c-audit.toml",
        include_str!("../../../rules/c-audit.toml"),
    )?;
    Ok(ROWS.get_or_init(|| rows))
}

pub struct Pattern<'r> {
    pub rule: &'r Rule,
    unit: Unit,
    call: ExprId,
    shape: Shape,
}

#[derive(Clone, Copy)]
pub enum Shape {
    Call,
    /// `call == value`, or with `!=`.
    Compared {
        value: ExprId,
        is_equal: bool,
    },
    /// `($old = call) == value`, or with `!=`: the old count is also kept.
    Kept {
        value: ExprId,
        is_equal: bool,
    },
    /// `$old + offset = call`: the call gives the old count plus `offset`.
    Traced {
        offset: i64,
    },
}

impl<'r> Pattern<'r> {
    fn compile(rule: &'r Rule, text: &str) -> Result<Self> {
        let unit = parse::fragment(text);
        let root = whole_expression(&unit)
            .ok_or_else(|| rule.error(format!("`{text}` is not a C expression")))?;
        let (call, shape) = shape_of(root)
            .filter(|(call, _)| call.called().is_some_and(|name| !name.starts_with('$')))
            .ok_or_else(|| {
                rule.error(format!(
                    "`{text}` must be a call, or a call compared with == or !="
                ))
            })?;
        if matches!(shape, Shape::Traced { .. }) != (rule.result == Some(ResultUse::Traced)) {
            return Err(
                rule.error("a pattern of the form `$old = call` goes with result = \"traced\"")
            );
        }
        let counters = call
            .arguments()
            .filter(|argument| argument.name() == Some("$x"))
            .count();
        if counters > 1 || (counters == 0 && rule.operation != Operation::Set) {
            return Err(rule.error(format!(
                "`{text}` must pass the counter, $x, as one whole argument"
            )));
        }
        let call = call.id;
        Ok(Self {
            rule,
            unit,
            call,
            shape,
        })
    }

    pub fn call(&self) -> Node<'_> {
        self.unit.node(self.call)
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }
}

fn whole_expression(unit: &Unit) -> Option<Node<'_>> {
    let balanced = unit.tokens.iter().map(|token| token.nesting()).sum::<i32>() == 0;
    let has_junk = unit
        .nodes()
        .any(|node| matches!(node.kind(), Expr::Junk(_)));
    let covers_all = |root: &Node| root.data().tokens.len() == unit.tokens.len() - "#d_$".len();
    unit.macro_value()
        .filter(|root| balanced && !has_junk && covers_all(root))
}

fn shape_of(root: Node<'_>) -> Option<(Node<'_>, Shape)> {
    if let Some((stored, call)) = root.assignment() {
        let (old, offset) = match stored.binary() {
            Some(("+", old, offset)) => (old, offset.integer()?),
            Some(("-", old, offset)) => (old, -offset.integer()?),
            _ => (stored, 0),
        };
        return (old.name() == Some("$old")).then_some((call, Shape::Traced { offset }));
    }
    match root.binary() {
        Some((operator @ ("==" | "!="), left, value)) => {
            let (value, is_equal) = (value.id, operator == "==");
            match left.without_parens().assignment() {
                Some((old, call)) => {
                    (old.name() == Some("$old")).then_some((call, Shape::Kept { value, is_equal }))
                }
                None => Some((left, Shape::Compared { value, is_equal })),
            }
        }
        _ => Some((root, Shape::Call)),
    }
}

#[derive(Default)]
struct ByCallee<'r>(FxHashMap<String, Vec<Pattern<'r>>>);

impl<'r> ByCallee<'r> {
    fn add(&mut self, pattern: Pattern<'r>) {
        let callee = pattern.call().called().unwrap_or_default().to_owned();
        self.0.entry(callee).or_default().push(pattern);
    }
}

pub struct Patterns<'r> {
    pub table: &'r Table,
    /// The table's, and a module's own names for those.
    pub vocabulary: Cow<'r, Vocabulary>,
    old: ByCallee<'r>,
    /// The replacements, read as patterns: the operations of a counter that is already converted.
    new: ByCallee<'r>,
}

impl<'r> Patterns<'r> {
    pub fn writes(&'r self, program: &'r Program<'r>) -> Writes<'r> {
        Writes {
            program,
            vocabulary: &self.vocabulary,
        }
    }

    pub fn compile(table: &'r Table) -> Result<Self> {
        let mut patterns = Self {
            table,
            vocabulary: Cow::Borrowed(&table.vocabulary),
            old: ByCallee::default(),
            new: ByCallee::default(),
        };
        for rule in table.rules(Language::C) {
            if rule.from.is_none() {
                return Err(rule.error("a C row needs `from`, the ordering of the old call"));
            }
            for text in &rule.pattern {
                patterns.old.add(Pattern::compile(rule, text)?);
            }
            let unit = parse::fragment(&rule.replacement);
            let Some(root) = whole_expression(&unit) else {
                return Err(rule.error(format!(
                    "the replacement `{}` is not a C expression",
                    rule.replacement
                )));
            };
            let names_counter = |root: Node| root.subtree().any(|node| node.name() == Some("$x"));
            if rule.pattern[0].contains("$x") && !names_counter(root) {
                return Err(rule.error("the replacement must use the counter, $x"));
            }
            if root.called().is_some()
                && root.arguments().all(|argument| argument.callee().is_none())
            {
                let call = root.id;
                patterns.new.add(Pattern {
                    rule,
                    unit,
                    call,
                    shape: Shape::Call,
                });
            }
        }
        for rule in audit_rows()?.rules(Language::C) {
            patterns.new.add(Pattern::compile(rule, &rule.pattern[0])?);
        }
        Ok(patterns)
    }

    pub fn old_calls(&self, callee: &str) -> &[Pattern<'r>] {
        self.old.0.get(callee).map_or(&[], Vec::as_slice)
    }

    pub fn new_calls(&self, callee: &str) -> &[Pattern<'r>] {
        self.new.0.get(callee).map_or(&[], Vec::as_slice)
    }

    /// The family of counters that a function or macro of the API works on.
    pub fn family_of_call(&self, name: &str) -> Option<Family> {
        let is_new = || {
            !self.new_calls(name).is_empty()
                || name.trim_start_matches('_').starts_with("refcount_")
        };
        match AtomicCall::parse(name) {
            Some(call) => Some(call.family),
            None if INITIALIZERS[1..].contains(&name) => Some(Family::Wide),
            None if !self.old_calls(name).is_empty() => Some(Family::Atomic),
            None => is_new().then_some(Family::Refcount),
        }
    }

    /// The names that the patterns call, each with its first pattern.
    pub fn callees(&self, with_new: bool) -> impl Iterator<Item = (&str, &Pattern<'r>)> {
        let all = self
            .old
            .0
            .iter()
            .chain(self.new.0.iter().filter(move |_| with_new));
        all.map(|(name, patterns)| (name.as_str(), &patterns[0]))
    }
}
