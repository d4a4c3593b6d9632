//! Simplifies what a new call leaves behind, where clippy would ask for that.
//!
//! ```text
//! if count.dec_and_test() { true } else { false }   ->   count.dec_and_test()
//! ```

use crate::rust::patch::{Patch, Piece, indent_at};
use crate::rust::syntax::{Node, Source, SyntaxKind::*};

/// `ends` are the offsets in `source` at which the new calls and the changed imports end. The
/// patches mark those ends again.
pub fn patches(source: &Source, ends: &[usize]) -> Vec<Patch> {
    let (mut patches, mut joined) = (Vec::new(), Vec::new());
    for last in ends
        .iter()
        .filter_map(|&end| source.within(end - 1..end).last())
    {
        patches.push(Patch::replace(last, vec![Piece::keep(last), Piece::Reflow]));
        if let Some(call) = last.parent_of_kind(ARG_LIST).and_then(Node::parent) {
            let value = call.padded();
            let test = value.parent_of_kind(PREFIX_EXPR).unwrap_or(value);
            let join = || {
                let own = test
                    .parent_of_kind(IF_EXPR)
                    .filter(|it| it.condition() == Some(test))?;
                let mut both = [own].into_iter().chain(own.parent()?.enclosing(IF_EXPR));
                let (outer, patch) = both.find_map(|it| Some((it, nested_if(it)?)))?;
                let is_apart = |it: &Node| !it.contains(outer) && !outer.contains(*it);
                joined.iter().all(is_apart).then(|| joined.push(outer))?;
                Some(patch)
            };
            patches.extend(
                returned_local(test)
                    .or_else(|| spelled_out_bool(test, value))
                    .or_else(join),
            );
        }
    }
    patches
}

fn has_comment_between(first: Node, second: Node) -> bool {
    !first.source.text[first.end()..second.start()]
        .trim()
        .is_empty()
}

/// `let was_last = test; was_last`
fn returned_local(test: Node) -> Option<Patch> {
    let statement = test
        .parent_of_kind(LET_STMT)
        .filter(|it| !it.has(ATTR) && !it.has(COLON))?;
    let tail = statement.next().filter(|it| {
        it.is_tail() && it.binding().is_some() && it.binding() == statement.pattern()
    })?;
    let comments = statement.source.text[statement.end()..tail.start()].trim_start();
    let between = Piece::keep_range(tail.start() - comments.len()..tail.start());
    Some(Patch::replace_between(
        statement,
        tail,
        vec![between, Piece::keep(test)],
    ))
}

/// The `true` or `false` that a block or statement consists of, and whether it is returned.
fn literal(code: Node) -> Option<(bool, bool)> {
    let mut statements = code.statements();
    let only = statements.next().unwrap_or(code).expression();
    let value = only
        .only(RETURN_EXPR)
        .and_then(Node::operand)
        .unwrap_or(only);
    Some((value.text().parse().ok()?, value != only))
        .filter(|_| statements.next().is_none() && !code.has_comment())
}

/// `if test { true } else { false }`, and `if !test { return false; } true`
fn spelled_out_bool(test: Node, value: Node) -> Option<Patch> {
    let branch = test
        .parent_of_kind(IF_EXPR)
        .filter(|it| it.condition() == Some(test) && it.parent_of_kind(IF_EXPR).is_none())?;
    let (on_true, returns) = literal(branch.then_branch()?)?;
    let is_result = |it: Node| it.is_tail() && it.returned_from().is_some();
    let last = match branch.else_branch() {
        Some(other) => Some(branch).filter(|_| {
            literal(other) == Some((!on_true, returns)) && (!returns || is_result(branch))
        })?,
        None => {
            let statement = branch.as_statement().filter(|_| returns)?;
            let tail = statement
                .next()
                .filter(|&it| is_result(it) && !has_comment_between(statement, it))?;
            Some(tail).filter(|_| literal(tail) == Some((!on_true, false)))?
        }
    };
    let negation = if on_true == (test == value) { "" } else { "!" };
    Some(Patch::replace_between(
        branch,
        last,
        vec![Piece::text(negation), Piece::keep(value)],
    ))
}

/// `if test { if other { .. } }`, as is left when a fence goes.
fn nested_if(outer: Node) -> Option<Patch> {
    let is_plain = |it: &Node| !it.has(ELSE_KW) && !it.has(ATTR);
    let is_either = |it: Node| matches!(it.binary(), Some((_, PIPE2, _)));
    let test = (outer.condition()).filter(|&it| is_plain(&outer) && !is_either(it))?;
    let list = outer
        .then_branch()?
        .child(STMT_LIST)
        .filter(|it| !it.has_several_parts())?;
    let statement = list.parts().next()?;
    let inner = statement
        .expression()
        .only(IF_EXPR)
        .filter(|it| is_plain(it) && !it.has_long_string())?;
    let (other, text) = (inner.condition()?, &test.source.text);
    let has_comment = has_comment_between(statement.previous()?, statement)
        || has_comment_between(statement, statement.next()?);
    if has_comment
        || [test, other]
            .iter()
            .flat_map(|it| it.descendants())
            .any(|it| it.is(LET_EXPR))
    {
        return None;
    }
    let dedent = indent_at(text, inner.start())
        .len()
        .saturating_sub(indent_at(text, outer.start()).len());
    let (open, close) = if is_either(other) {
        ("(", ") ")
    } else {
        ("", " ")
    };
    let pieces = vec![
        Piece::text(format!("&& {open}")),
        Piece::Keep {
            range: other.range(),
            dedent,
        },
        Piece::text(close),
        Piece::Keep {
            range: inner.then_branch()?.range(),
            dedent,
        },
    ];
    Some(Patch::replace(list, pieces))
}
