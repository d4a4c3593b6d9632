//! The edits for one site, from its rule's replacement.

use super::hoist::hoisted;
use super::statements::{
    declaration_of, declare_local, fresh_name, insert_before, remove, remove_variable,
};
use crate::c::index::bytes::is_word_byte;
use crate::c::parse::{Expr, Node, Stmt, VarId};
use crate::c::sites::{Form, Match, Repair, Test, Wrapper};
use crate::model::{Edit, Operation};
use std::ops::Range;

/// A replacement, cut at its metavariables.
fn pieces(replacement: &str) -> impl Iterator<Item = &str> {
    let mut rest = replacement;
    std::iter::from_fn(move || {
        let length = match rest.as_bytes() {
            [] => return None,
            [b'$', name @ ..] => 1 + name.iter().take_while(|&&byte| is_word_byte(byte)).count(),
            _ => rest.find('$').unwrap_or(rest.len()),
        };
        let piece;
        (piece, rest) = rest.split_at(length);
        Some(piece)
    })
}

/// The new call, as literal text and the old operands that it keeps.
enum Part<'p> {
    Text(String),
    Operand(Node<'p>),
}

fn parts<'p>(matched: &Match<'p>, prefix: &str) -> Vec<Part<'p>> {
    let mut parts = vec![Part::Text(format!(
        "{prefix}{}",
        if matches!(matched.repair, Some(Repair::CastToInt)) {
            "(int)"
        } else {
            ""
        }
    ))];
    for piece in pieces(&matched.rule.replacement) {
        if piece == "$x" && matched.wrapper == Some(Wrapper::OfCounter) {
            parts.push(Part::Text("&".to_owned()));
        }
        parts.push(match (piece, matched.repair, matched.bound(piece)) {
            ("$n", Some(Repair::SetTo(value)), _) => Part::Text(value.to_string()),
            ("$old", _, None) => Part::Text(old_variable(matched)),
            // A wrapper's own literal.
            (.., Some(operand)) if !std::ptr::eq(operand.unit, matched.call.unit) => {
                Part::Text(operand.one_line())
            }
            (.., Some(operand)) => Part::Operand(operand),
            _ => Part::Text(piece.to_owned()),
        });
    }
    parts
}

fn old_variable(matched: &Match) -> String {
    match matched.form {
        Form::Traced {
            stored: Some((_, var)),
            ..
        } => matched.call.unit.var_name(var).to_owned(),
        _ => fresh_name(matched, "old"),
    }
}

fn on_one_line(matched: &Match, prefix: &str) -> String {
    parts(matched, prefix)
        .into_iter()
        .map(|part| match part {
            Part::Text(text) => text,
            Part::Operand(operand) => operand.one_line(),
        })
        .collect()
}

fn negation(test: &Test) -> &'static str {
    if test.true_on_success { "" } else { "!" }
}

/// The old and the new code, each on one line.
pub fn rewritten(matched: &Match) -> (String, String) {
    match (&matched.form, matched.repair) {
        (_, Some(Repair::FoldedInto(kept))) => (
            matched.call.one_line(),
            format!(
                "/* folded into the call on line {} */",
                kept.location().line
            ),
        ),
        (Form::Compared(test), _) => (test.node.one_line(), on_one_line(matched, negation(test))),
        _ => (matched.call.one_line(), on_one_line(matched, "")),
    }
}

/// Replaces `span`, which holds the old call, with the new one. Operands that keep their order
/// stay where they are, with any comment or line break around them.
fn replace_call(matched: &Match, span: Range<usize>, prefix: &str) -> Vec<Edit> {
    let (unit, parts) = (matched.call.unit, parts(matched, prefix));
    let source = &unit.source;
    let counter = matched.bound("$x").map(Node::span);
    let (mut edits, mut at, mut text) = (Vec::new(), span.start, Vec::new());
    let mut is_past_counter = counter.is_none();
    for part in &parts {
        match part {
            Part::Text(piece) => text.extend_from_slice(piece.as_bytes()),
            Part::Operand(operand) => {
                let operand = operand.span();
                is_past_counter |= counter.as_ref() == Some(&operand);
                let stays = operand.start >= at
                    && operand.end <= span.end
                    && (is_past_counter
                        || counter
                            .as_ref()
                            .is_some_and(|counter| operand.end <= counter.start));
                if stays {
                    edits.extend(between_operands(
                        matched.call,
                        at..operand.start,
                        &std::mem::take(&mut text),
                    ));
                    at = operand.end;
                } else {
                    text.extend_from_slice(&source.bytes()[operand]);
                }
            }
        }
    }
    edits.extend(between_operands(matched.call, at..span.end, &text));
    edits
}

/// The least change that turns the tokens in `old` into `new`.
fn between_operands(call: Node, old: Range<usize>, new: &[u8]) -> Vec<Edit> {
    let unit = call.unit;
    let first = unit
        .tokens
        .partition_point(|token| (token.start as usize) < old.start);
    let mut tokens = &unit.tokens[first
        ..first
            + unit.tokens[first..].partition_point(|token| {
                token.end as usize <= old.end && token.start != token.end
            })];
    let (mut range, mut new) = (old, new);
    let is_whole = |rest: &[u8], edge: Option<&u8>, token: &[u8]| {
        !(is_word_byte(token[0])
            && edge.is_some_and(|&byte| is_word_byte(byte))
            && !rest.is_empty())
    };
    while let Some((last, rest)) = tokens.split_last()
        && let token = &unit.source.bytes()[last.range()]
        && let Some(shorter) = new
            .trim_ascii_end()
            .strip_suffix(token)
            .filter(|shorter| is_whole(shorter, shorter.last(), token))
    {
        (tokens, new, range.end) = (rest, shorter, last.start as usize);
    }
    while let Some((head, rest)) = tokens.split_first()
        && let token = &unit.source.bytes()[head.range()]
        && let Some(shorter) = new
            .trim_ascii_start()
            .strip_prefix(token)
            .filter(|shorter| is_whole(shorter, shorter.first(), token))
    {
        (tokens, new, range.start) = (rest, shorter, head.end as usize);
    }
    match (tokens, new.trim_ascii()) {
        ([], []) => Vec::new(),
        ([], _) => vec![Edit::insert(
            range.end,
            if range.is_empty() {
                new
            } else {
                new.trim_ascii_start()
            },
        )],
        ([only], word) if !word.is_empty() => vec![Edit::replace(only.range(), word)],
        _ => {
            let comments = &unit.comments[unit
                .comments
                .partition_point(|comment| comment.start < range.start)..];
            let mut text = new.to_vec();
            for comment in comments
                .iter()
                .take_while(|comment| comment.end <= range.end)
            {
                let ends_line = unit.source.text[comment.clone()].starts_with("//");
                text.extend(
                    [
                        b" ".as_slice(),
                        &unit.source.bytes()[comment.clone()],
                        if ends_line {
                            unit.source.newline(comment.end).as_bytes()
                        } else {
                            b""
                        },
                    ]
                    .concat(),
                );
            }
            vec![Edit::replace(range, text)]
        }
    }
}

/// A test, with parentheses that only its comparison needed.
fn test_span(test: &Test) -> Range<usize> {
    let outer = test.node.with_parens();
    let follows_word = outer
        .span()
        .start
        .checked_sub(1)
        .is_some_and(|before| is_word_byte(outer.unit.source.bytes()[before]));
    let is_spare =
        test.node.binary().is_some() && !follows_word && outer.unit.macro_value() != Some(outer);
    if is_spare {
        outer.span()
    } else {
        test.node.span()
    }
}

pub fn edits(matched: &Match) -> Vec<Edit> {
    let (call, unit) = (matched.call, matched.call.unit);
    if matched.is_folded_away() {
        return vec![remove(&unit.source, unit.stmt_span(call.data().stmt))];
    }
    let mut edits = match &matched.form {
        Form::Call => hoisted(matched, &on_one_line(matched, ""))
            .unwrap_or_else(|| replace_call(matched, call.span(), "")),
        Form::Compared(test) => replace_call(matched, test_span(test), negation(test)),
        Form::Temporary { store, var, tests } => inlined(matched, *store, *var, tests)
            .unwrap_or_else(|| kept(matched, *store, *var, tests)),
        Form::Traced {
            stored,
            offset,
            logged,
            tests,
        } => traced(matched, *stored, *offset, logged, tests).unwrap_or_default(),
    };
    edits.extend(
        matched
            .bound("$one")
            .and_then(|one| remove_variable(unit, one.var()?)),
    );
    // `(atomic_t)ATOMIC_INIT(1)`
    if let Some(cast) = call
        .parent()
        .filter(|cast| matched.bound("$x").is_none() && matches!(cast.kind(), Expr::Cast(..)))
    {
        let ty = cast.data().tokens.start + 1;
        edits.push(Edit::replace(unit.span(ty..ty + 1), "refcount_t"));
    }
    edits
}

/// A name for the truth that a call now gives, in place of the number that `var` held.
fn outcome_name(matched: &Match, var: VarId) -> String {
    let unit = matched.call.unit;
    let word = match matched.rule.operation {
        Operation::TryGet => "got",
        Operation::PutUnlessLast => "dropped",
        _ => "last",
    };
    let stores_result = |node: &Node| {
        node.store().is_some_and(|(_, value)| {
            value
                .without_parens()
                .called()
                .is_some_and(|name| name.contains("atomic"))
        })
    };
    let is_only_one = unit.nodes().filter(stores_result).take(2).count() < 2;
    fresh_name(
        matched,
        &if is_only_one {
            word.to_owned()
        } else {
            format!("{}_{word}", unit.var_name(var))
        },
    )
}

/// The variable stays, as a `bool`, since the call must not move past the code before its test.
fn kept(matched: &Match, store: Node, var: VarId, tests: &[Test]) -> Vec<Edit> {
    let (unit, declared) = (store.unit, store.unit.var(var));
    let mut edits = replace_call(matched, matched.call.span(), "");
    // In a macro, a new name could capture one of the caller's.
    let name = if unit.is_macro() {
        unit.var_name(var).to_owned()
    } else {
        outcome_name(matched, var)
    };
    edits.push(Edit::replace(
        unit.span(declared.name..declared.name + 1),
        name.as_str(),
    ));
    edits.extend(
        store
            .assignment()
            .map(|(to, _)| Edit::replace(to.span(), name.as_str())),
    );
    if declaration_of(unit, var).is_some_and(|(_, vars)| vars.len() == 1) {
        edits.push(Edit::replace(
            unit.span(declared.first_token..declared.name),
            "bool",
        ));
    }
    edits.extend(retest(tests, &name));
    edits
}

fn retest(tests: &[Test], variable: &str) -> Vec<Edit> {
    tests
        .iter()
        .map(|test| Edit::replace(test_span(test), format!("{}{variable}", negation(test))))
        .collect()
}

fn moved_call(matched: &Match, prefix: &str) -> Vec<u8> {
    let bytes = matched.call.unit.source.bytes();
    parts(matched, prefix)
        .iter()
        .flat_map(|part| match part {
            Part::Text(text) => text.as_bytes(),
            Part::Operand(operand) => &bytes[operand.span()],
        })
        .copied()
        .collect()
}

/// Drops the variable, where its one test is the first thing that the next statement does.
fn inlined(matched: &Match, store: Node, var: VarId, tests: &[Test]) -> Option<Vec<Edit>> {
    let (unit, [test]) = (store.unit, tests) else {
        return None;
    };
    let next = unit
        .next_statement(store.data().stmt)
        .filter(|&next| next == test.node.data().stmt && !unit.is_macro())?;
    let statement = &unit.stmts[next as usize];
    let leads = (statement.tokens.start + 1..test.node.data().tokens.start)
        .all(|token| matches!(unit.token_text(token), "(" | "!" | "likely" | "unlikely"));
    let (declaration, vars) = declaration_of(unit, var)?;
    let is_last_declarator = declaration != store.data().stmt || vars.end == var + 1;
    if !leads || !is_last_declarator || !matches!(statement.kind, Stmt::If { .. } | Stmt::Return(_))
    {
        return None;
    }
    let mut edits = vec![
        remove_variable(unit, var)?,
        Edit::replace(test_span(test), moved_call(matched, negation(test))),
    ];
    if declaration != store.data().stmt {
        let mut removal = remove(&unit.source, unit.stmt_span(store.data().stmt));
        removal.range.start = removal.range.start.max(edits[0].range.end);
        edits.push(removal);
    }
    Some(edits)
}

fn traced(
    matched: &Match,
    stored: Option<(Node, VarId)>,
    offset: i64,
    logged: &[Node],
    tests: &[Test],
) -> Option<Vec<Edit>> {
    let (call, unit, old) = (matched.call, matched.call.unit, old_variable(matched));
    let value = |mention: Node| match (offset, mention.passed_to()) {
        (0, _) => old.clone(),
        (_, passed) => {
            let sum = format!(
                "{old} {} {}",
                if offset < 0 { '-' } else { '+' },
                offset.abs()
            );
            if passed.is_some() {
                sum
            } else {
                format!("({sum})")
            }
        }
    };
    let mut edits: Vec<Edit> = logged
        .iter()
        .map(|&mention| Edit::replace(mention.span(), value(mention)))
        .collect();
    let Some((store, var)) = stored else {
        edits.push(declare_local(call, &format!("int {old};"))?);
        edits.extend(insert_before(
            call,
            &[format!("{};", on_one_line(matched, ""))],
        )?);
        return Some(edits);
    };
    let last = outcome_name(matched, var);
    let prefix = if tests.is_empty() {
        String::new()
    } else {
        format!("{last} = ")
    };
    edits.extend(retest(tests, &last));
    if store.assignment().is_some() {
        edits.extend(replace_call(matched, store.span(), &prefix));
        if !tests.is_empty() {
            edits.insert(0, declare_local(call, &format!("bool {last};"))?);
        }
        return Some(edits);
    }
    // `int n = call;` becomes a declaration and a statement.
    let name_end = unit.span(unit.var(var).declarator.clone()).end;
    let (newline, indent) = (unit.source.newline(name_end), unit.source.indent(name_end));
    let flag = if tests.is_empty() {
        String::new()
    } else {
        format!("{newline}{indent}bool {last};")
    };
    edits.push(Edit::replace(
        name_end..store.span().end,
        [
            format!(";{flag}{newline}{newline}{indent}").into_bytes(),
            moved_call(matched, &prefix),
        ]
        .concat(),
    ));
    Some(edits)
}
