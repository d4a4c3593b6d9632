//! Matches a call, and what is done with its result, against the patterns.

use super::context::{is_tested, is_unused, result_is_used};
use super::matched::{Bindings, Form, Match, Test, Wrapper};
use super::patterns::{Pattern, Patterns, Shape};
use super::results::{Expected, is_plain_local, only_reported, stored_once, traced};
use super::wrappers::Unwrapped;
use crate::c::parse::{Expr, Node, Stmt};
use crate::c::program::Program;
use crate::c::vocabulary::{AtomicCall, Family, INITIALIZERS, without_ordering};
use crate::c::writes::Writes;
use crate::model::{Operation, Ordering, OrderingShift};
use crate::rules::ResultUse;

/// A call on a counter, to be matched.
#[derive(Clone, Copy)]
pub struct Candidate<'p> {
    pub program: &'p Program<'p>,
    pub call: Node<'p>,
    /// The argument that is the counter; none for an initializer.
    pub counter: Option<Node<'p>>,
    pub family: Family,
}

impl<'p> Patterns<'p> {
    /// The first row that matches, among those that repair `hazard`, or the ordinary ones.
    pub fn find(&'p self, candidate: Candidate<'p>, hazard: Option<&str>) -> Option<Match<'p>> {
        let callee = self.unwrap(candidate.program, candidate.call)?;
        let mut counters = (callee.arguments.iter()).filter(|it| it.takes_address);
        let wrapper = match counters.next() {
            Some(it) if Some(it.node) != candidate.counter || counters.next().is_some() => {
                return None;
            }
            Some(_) => Some(Wrapper::OfCounter),
            None => (candidate.call.called() != Some(callee.name)).then_some(Wrapper::OfPointer),
        };
        let matched = match callee.test {
            Some(test) => self.find_tested(candidate, &callee, test, hazard)?,
            None => self.find_row(candidate, &callee, hazard)?,
        };
        let needs_number =
            matched.rule.operation == Operation::Read || !matches!(matched.form, Form::Call);
        (!callee.keeps_only_truth || callee.test.is_some() || !needs_number)
            .then_some(Match { wrapper, ..matched })
    }

    /// For a wrapper that itself tests the result: the match in its body, moved to its call.
    fn find_tested(
        &'p self,
        candidate: Candidate<'p>,
        callee: &Unwrapped<'p>,
        (call, whole): (Node<'p>, Node<'p>),
        hazard: Option<&str>,
    ) -> Option<Match<'p>> {
        let position =
            (callee.arguments.iter()).position(|it| Some(it.node) == candidate.counter)?;
        let inner = Candidate {
            call,
            counter: call.argument(position),
            ..candidate
        };
        let mut matched = self.find(inner, hazard)?;
        let test = match matched.form {
            Form::Compared(test) => test,
            Form::Call if matched.rule.operation != Operation::Read => matched.tests()[0],
            _ => return None,
        };
        let (mut rest, mut true_on_success) = (whole, test.true_on_success);
        while rest != test.node {
            (rest, true_on_success) = (rest.unary("!")?.without_parens(), !true_on_success);
        }
        for (_, bound) in &mut matched.bindings {
            *bound = callee.arguments[call.arguments().position(|it| it == *bound)?].node;
        }
        matched.call = candidate.call;
        matched.form = match (true_on_success, test.allows_negative) {
            (true, false) => Form::Call,
            _ => Form::Compared(Test {
                node: candidate.call,
                true_on_success,
                ..test
            }),
        };
        (!result_is_used(candidate.program, candidate.call).contains(&false)).then_some(matched)
    }

    fn find_row(
        &'p self,
        candidate: Candidate<'p>,
        callee: &Unwrapped<'p>,
        hazard: Option<&str>,
    ) -> Option<Match<'p>> {
        let writes = self.writes(candidate.program);
        let matched = |pattern: &'p Pattern<'p>, from, bindings, form| Match {
            rule: pattern.rule,
            ordering: OrderingShift {
                from,
                to: pattern.rule.to,
            },
            call: candidate.call,
            bindings,
            form,
            repair: None,
            wrapper: None,
            writes,
        };
        if candidate.family == Family::Refcount {
            return self.new_calls(callee.name).iter().find_map(|pattern| {
                let bindings = bind_call(writes, pattern, callee, candidate.counter)?;
                Some(matched(pattern, pattern.rule.to, bindings, Form::Call))
            });
        }
        // A wide counter has no patch, but it is judged by the same rows.
        let name = match AtomicCall::parse(callee.name) {
            Some(call) if call.family == Family::Wide => &format!("atomic_{}", call.operation),
            _ if INITIALIZERS.contains(&callee.name) => INITIALIZERS[0],
            _ => callee.name,
        };
        let exact = self
            .old_calls(name)
            .iter()
            .map(|pattern| (pattern, pattern.rule.from));
        let suffixed = without_ordering(name)
            .into_iter()
            .flat_map(|(stem, ordering)| {
                self.old_calls(stem)
                    .iter()
                    .map(move |pattern| (pattern, weakened(pattern.rule.from, ordering)))
            });
        let mut rows = exact
            .chain(suffixed)
            .filter(|(pattern, _)| pattern.rule.repairs.as_deref() == hazard);
        rows.find_map(|(pattern, from)| {
            let mut bindings = bind_call(writes, pattern, callee, candidate.counter)?;
            let form = form(writes, pattern, candidate.call, &mut bindings)?;
            let matched = matched(pattern, from?, bindings, form);
            // A macro would go on using the variable as it was.
            let is_hidden = |var| writes.is_used_by_name(candidate.call.unit, var);
            (!matched.changed_local().is_some_and(is_hidden)).then_some(matched)
        })
    }
}

/// The ordering of a fully ordered call that has a suffix. No other call takes one.
fn weakened(plain: Option<Ordering>, suffix: Ordering) -> Option<Ordering> {
    match (plain?, suffix) {
        (Ordering::FullOnSuccess, Ordering::Acquire) => Some(Ordering::AcquireOnSuccess),
        (Ordering::FullOnSuccess, Ordering::Release) => Some(Ordering::ReleaseOnSuccess),
        (Ordering::Full | Ordering::FullOnSuccess, _) => Some(suffix),
        _ => None,
    }
}

fn bind_call<'p>(
    writes: Writes<'p>,
    pattern: &'p Pattern<'p>,
    callee: &Unwrapped<'p>,
    operand: Option<Node<'p>>,
) -> Option<Bindings<'p>> {
    let mut bindings = Bindings::new();
    let (wanted, given) = (pattern.call().arguments(), &callee.arguments);
    let matches = wanted.len() == given.len()
        && wanted
            .zip(given)
            .all(|(wanted, given)| bind(writes, wanted, given.node, &mut bindings));
    let counter = bindings
        .iter()
        .find(|(name, _)| *name == "$x")
        .map(|&(_, node)| node);
    // Adding a negative amount unless 0 is a put, and no try-get.
    let subtracts = bindings
        .iter()
        .any(|&(name, amount)| name == "$n" && amount.without_parens().unary("-").is_some());
    let loses_effect = (bindings.iter())
        .any(|&(name, code)| has_effects(code) && !pattern.rule.replacement.contains(name));
    (matches
        && counter == operand
        && !loses_effect
        && !(subtracts && pattern.rule.operation == Operation::TryGet))
        .then_some(bindings)
}

fn same_tokens(a: Node, b: Node) -> bool {
    let words = |node: Node<'_>| -> Vec<String> {
        node.without_parens()
            .data()
            .tokens
            .clone()
            .map(|token| node.unit.token_text(token).to_owned())
            .collect()
    };
    words(a) == words(b)
}

pub fn has_effects(node: Node) -> bool {
    node.subtree().any(|node| {
        matches!(
            node.kind(),
            Expr::Call { .. }
                | Expr::Assign(..)
                | Expr::Postfix(_)
                | Expr::Unary([b'+', b'+', 0] | [b'-', b'-', 0], _)
        )
    })
}

fn bind<'p>(
    writes: Writes<'p>,
    pattern: Node<'p>,
    code: Node<'p>,
    bindings: &mut Bindings<'p>,
) -> bool {
    if let Some(metavariable) = pattern.name().filter(|name| name.starts_with('$')) {
        if let Some(&(_, earlier)) = bindings.iter().find(|(name, _)| *name == metavariable) {
            return same_tokens(earlier, code)
                && !has_effects(code)
                && writes.keeps_value(earlier, code);
        }
        bindings.push((metavariable, code));
        return metavariable != "$one" || is_lone_one(writes, code);
    }
    if let Some(value) = pattern.integer() {
        return code.integer() == Some(value);
    }
    match (pattern.kind(), code.without_parens().kind()) {
        (Expr::Unary(wanted, inner), Expr::Unary(given, operand)) => {
            wanted == given && bind(writes, pattern.at(*inner), code.at(*operand), bindings)
        }
        _ => same_tokens(pattern, code),
    }
}

/// A local that is 1 whenever this, its only use, is reached.
fn is_lone_one<'p>(writes: Writes<'p>, node: Node<'p>) -> bool {
    let (unit, Some(var)) = (node.unit, node.var()) else {
        return false;
    };
    let statements = std::iter::successors(unit.stmts.get(node.data().stmt as usize), |stmt| {
        unit.stmts.get(stmt.parent as usize)
    });
    let repeats = statements
        .take_while(|stmt| stmt.tokens.start > unit.var(var).name)
        .any(|stmt| matches!(stmt.kind, Stmt::Loop { .. }));
    let has_labels = unit.stmts.iter().any(|stmt| matches!(stmt.kind, Stmt::Label(at) if at > unit.var(var).name && at < node.data().tokens.start));
    is_plain_local(node, var)
        && !repeats
        && !has_labels
        && unit.mentions(var).count() == 1
        && !writes.is_used_by_name(unit, var)
        && unit
            .var(var)
            .initializer
            .is_some_and(|value| node.at(value).integer() == Some(1))
}

fn form<'p>(
    writes: Writes<'p>,
    pattern: &'p Pattern<'p>,
    call: Node<'p>,
    bindings: &mut Bindings<'p>,
) -> Option<Form<'p>> {
    let (program, rule) = (writes.program, pattern.rule);
    match pattern.shape() {
        Shape::Call => {
            let returns_nothing = matches!(
                rule.operation,
                Operation::Set | Operation::Get | Operation::Put
            );
            let fits = match rule.result {
                Some(ResultUse::Unused) => {
                    is_unused(program, call)
                        || (rule.from == Some(Ordering::Unordered) && returns_nothing)
                }
                Some(_) => is_tested(call),
                // The refcount calls that return a truth value are __must_check.
                None => {
                    returns_nothing
                        || rule.operation == Operation::Read
                        || !result_is_used(program, call).contains(&false)
                }
            };
            fits.then_some(Form::Call)
        }
        Shape::Compared { value, is_equal } | Shape::Kept { value, is_equal } => {
            let value = pattern.call().at(value);
            let expected = Expected {
                literal: value.integer(),
                is_equal,
                is_ordered: rule.operation == Operation::PutAndTest,
            };
            if matches!(pattern.shape(), Shape::Kept { .. }) {
                let store = call.with_parens().parent()?;
                bindings.push(("$old", only_reported(store)?));
                let test = expected.test(store, |other| bind(writes, value, other, bindings));
                return test.map(Form::Compared);
            }
            let mut test = |node| expected.test(node, |other| bind(writes, value, other, bindings));
            if let Some(test) = test(call) {
                return Some(Form::Compared(test));
            }
            let (store, var, mentions) = stored_once(call)?;
            let tests = mentions.into_iter().map(test).collect::<Option<Vec<_>>>()?;
            Some(Form::Temporary { store, var, tests })
        }
        Shape::Traced { offset } => traced(call, offset, rule.operation),
    }
}
