//! The ways to test the `Result` of a conditional update, each turned into a test of a `bool`.

use super::consumer::{Consumer, Context, Outcome, Test, is_discarded, replace_test};
use super::guard::{Guard, aborts};
use super::probe::Probe;
use super::splice::holds_guard;
use crate::rust::patch::{Patch, Piece, indent_at, indent_unit};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// For `Ok(inner)` and `Err(inner)`: which it is, and the inner pattern.
pub fn result_pattern(pattern: Node) -> Option<(bool, Node)> {
    let name = pattern.only(TUPLE_STRUCT_PAT)?.last_name()?;
    matches!(name, "Ok" | "Err").then_some((name == "Ok", pattern.subpatterns().next()?))
}

pub fn ignores_value(pattern: Node) -> bool {
    matches!(pattern.kind(), WILDCARD_PAT | REST_PAT)
        || (pattern.is(IDENT_PAT) && pattern.uses().next().is_none())
}

/// Whether an exchange expects this number, which is then the old value on success.
fn is_expected(value: Node, call: Node) -> bool {
    let exchange = (call.invocation()).filter(|it| it.name.starts_with("compare_exchange"));
    exchange.is_some_and(|it| it.arguments.first().map(|it| it.text()) == Some(value.text()))
}

/// `Ok(_)` or `Err(_)`, for the result of `call`.
fn plain_pattern(pattern: Node, call: Node) -> Option<bool> {
    let (is_ok, inner) = result_pattern(pattern)?;
    let is_sure = is_ok && inner.is(LITERAL_PAT) && is_expected(inner, call);
    (is_sure || ignores_value(inner)).then_some(is_ok)
}

pub fn read<'a>(call: Node<'a>, context: Context<'_, 'a>) -> Option<Consumer<'a>> {
    let value = call.padded();
    let parent = value.parent()?;
    let (node, sense) = match (parent.kind(), parent.name()) {
        (METHOD_CALL_EXPR, Some("is_ok")) => (parent, true),
        (METHOD_CALL_EXPR, Some("is_err")) => (parent, false),
        (METHOD_CALL_EXPR, Some("ok" | "map" | "map_err")) => return as_chain(value, parent),
        (LET_EXPR, _) if !holds_guard(value) => (parent, plain_pattern(parent.pattern()?, call)?),
        (MATCH_EXPR, _) => return by_match(parent, context),
        (LET_STMT, _) if parent.has(LET_ELSE) => return let_else(value, parent),
        (LET_STMT, _) => {
            // The variable keeps its name, and becomes a `bool`.
            let mut uses = parent
                .child(IDENT_PAT)
                .filter(|_| !parent.has(COLON))?
                .uses();
            let only = uses.next().filter(|only| {
                only.is(PATH_EXPR) && uses.next().is_none() && call.binding().is_none()
            })?;
            return Some(Consumer {
                extent: None,
                ..read(only, context)?
            });
        }
        (BIN_EXPR, _) => {
            let (left, operator, right) = parent.binary()?;
            let wanted = if left == value { right } else { left }
                .invocation()
                .filter(|call| call.name == "Ok")?;
            let same = is_expected(*wanted.arguments.first()?, call);
            (
                parent,
                (same && matches!(operator, EQ2 | NEQ)).then_some(operator == EQ2)?,
            )
        }
        _ => return None,
    };
    let test = Test { node, sense };
    Some(Consumer {
        tests: vec![test],
        patches: vec![replace_test(test, vec![Piece::keep(value)])],
        extent: Some(node),
        ..Consumer::of(Outcome::Succeeded)
    })
}

fn replaced<'a>(node: Node<'a>, pieces: Vec<Piece>) -> Option<Consumer<'a>> {
    Some(Consumer {
        patches: vec![Patch::replace(node, pieces)],
        ..Consumer::of(Outcome::Succeeded)
    })
}

/// The closure that a `map` or `map_err` is given, without the parameter that it ignores.
fn without_parameter(link: Node) -> Option<(Node, Vec<Piece>)> {
    let closure = link.arguments().next()?.only(CLOSURE_EXPR)?;
    let parameters = closure
        .child(PARAM_LIST)
        .filter(|list| list.parts().filter_map(Node::pattern).all(ignores_value))?;
    let pieces = vec![
        Piece::keep_range(closure.start()..parameters.start()),
        Piece::text("||"),
        Piece::keep_range(parameters.end()..closure.end()),
    ];
    Some((closure, pieces))
}

/// Whether an error is only a name or a literal, perhaps in a constructor, and so needs no closure.
fn is_ready_made(error: Node) -> bool {
    error.descendants().all(|it| match it.kind() {
        CALL_EXPR => it
            .called_name()
            .is_some_and(|name| name.starts_with(char::is_uppercase)),
        PATH_EXPR => it.binding().is_none(),
        kind => !matches!(kind, METHOD_CALL_EXPR | MACRO_EXPR | BLOCK_EXPR),
    })
}

/// `.ok()` or `.map_err(|_| ..)`, with `.map(|_| ..)` before or after it, or as a statement with `?`.
fn as_chain<'a>(value: Node<'a>, first: Node<'a>) -> Option<Consumer<'a>> {
    let text = &value.source.text;
    let (map, failure, last) = match first.receiver_of() {
        Some(second) if first.name() == Some("map") => (Some(first), second, second),
        Some(second) if second.name() == Some("map") => (Some(second), first, second),
        _ => (None, first, first),
    };
    let gap = text[value.end()..first.child(DOT)?.start()].replace('\r', "");
    let link = |name: &str, argument: Vec<Piece>| {
        [
            vec![Piece::text(format!("{gap}.{name}("))],
            argument,
            vec![Piece::text(")")],
        ]
        .concat()
    };
    let on_failure = match failure.name()? {
        "ok" => Vec::new(),
        "map_err" => {
            let (closure, lazy) = without_parameter(failure)?;
            match closure.parts().last().filter(|&it| is_ready_made(it)) {
                Some(error) => link("ok_or", vec![Piece::keep(error)]),
                None => link("ok_or_else", lazy),
            }
        }
        _ => return None,
    };
    let call = vec![Piece::keep(value)];
    if let Some(map) = map {
        let (closure, lazy) = without_parameter(map)?;
        let is_plain = |it: &Node| it.is(LITERAL) || it.text() == "()";
        let on_success = match closure.parts().last().filter(is_plain) {
            Some(plain) => link("then_some", vec![Piece::keep(plain)]),
            None => link("then", lazy),
        };
        return replaced(last, [call, on_success, on_failure].concat());
    }
    let attempt = last
        .parent_of_kind(TRY_EXPR)
        .filter(|&it| is_discarded(it))?;
    let statement = attempt
        .parent()
        .filter(|it| !it.is(BIN_EXPR) && !it.has(ATTR))?;
    let indent = indent_at(text, statement.start());
    let pieces = match on_failure.is_empty() {
        true => {
            let body = format!(
                " {{\n{indent}{}return None;\n{indent}}}",
                indent_unit(indent)
            );
            [vec![Piece::text("if !")], call, vec![Piece::text(body)]].concat()
        }
        // The `?` stays, since it may convert the error.
        false => {
            let on_success = link("then_some", vec![Piece::text("()")]);
            [call, on_success, on_failure, vec![Piece::text("?;")]].concat()
        }
    };
    replaced(statement, pieces)
}

/// `let Ok(_) = value else { .. };`
fn let_else<'a>(value: Node<'a>, statement: Node<'a>) -> Option<Consumer<'a>> {
    let block = statement.else_branch()?;
    let start = if plain_pattern(statement.pattern()?, value.peeled())? {
        "if !"
    } else {
        "if "
    };
    replaced(
        statement,
        vec![
            Piece::text(start),
            Piece::keep(value),
            Piece::text(" "),
            Piece::keep(block),
        ],
    )
}

fn by_match<'a>(choice: Node<'a>, context: Context<'_, 'a>) -> Option<Consumer<'a>> {
    let mut consumer = Consumer::of(Outcome::Succeeded);
    for (pattern, condition, body) in choice.arms() {
        let arm = pattern.parent()?;
        if let Some(condition) = condition {
            let probe = Probe {
                aliases: vec![result_pattern(pattern)?.1],
                constant: context.constant,
            };
            let guard = Guard::of_test(arm, probe.counts(condition), |count| {
                probe.truth(condition, count)
            })?;
            consumer.guards.push(
                Some(guard)
                    .filter(|guard| guard.is_redundant() && aborts(body, Some(context.index)))?,
            );
            consumer.patches.push(Patch::remove(arm));
            continue;
        }
        let sense = match (result_pattern(pattern), consumer.tests.first()) {
            (Some((is_ok, inner)), _) => {
                let probe = Probe {
                    aliases: vec![inner],
                    constant: context.constant,
                };
                for user in inner.uses() {
                    let guard = Guard::around(user, &probe, context.index);
                    let guard =
                        guard.filter(|guard| guard.is_redundant() && body.contains(guard.node))?;
                    consumer.guards.push(guard);
                    consumer.patches.push(Patch::remove(guard.node));
                }
                match inner.kind() {
                    IDENT_PAT => is_ok,
                    _ => plain_pattern(pattern, choice.scrutinee()?.peeled())?,
                }
            }
            (None, Some(first)) if pattern.is(WILDCARD_PAT) => !first.sense,
            _ => return None,
        };
        consumer.tests.push(Test { node: arm, sense });
    }
    consumer.with_arms_as_branches(choice)
}
