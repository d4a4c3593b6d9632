//! Where the package's macros take effect, and which only show a value on its way, as `dbg!` does.

use super::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashSet;

/// Whether `code` evaluates to `value`: as it is, through `dbg!`, or through a name of its own.
fn gives(code: Node, value: &str) -> bool {
    let code = code.peeled();
    let names = |pattern: Node, source: Node, result: Node| {
        let is_only_shown = |user: Node| {
            user == result
                || user
                    .enclosing(MACRO_EXPR)
                    .is_some_and(|it| code.contains(it))
        };
        gives(source, value)
            && result.binding() == Some(pattern)
            && pattern.uses().all(is_only_shown)
    };
    match code.kind() {
        MACRO_EXPR => {
            code.called_name() == Some("dbg") && code.operands().iter().all(|&it| gives(it, value))
        }
        MATCH_EXPR => code.arms().all(|(pattern, _, body)| {
            code.scrutinee()
                .is_some_and(|source| names(pattern, source, body.tail().unwrap_or(body)))
        }),
        BLOCK_EXPR => code.tail().is_some_and(|result| {
            let local = result.binding().filter(|&it| code.contains(it));
            local
                .zip(local.and_then(Node::fixed_value))
                .is_some_and(|(local, source)| names(local, source, result))
        }),
        _ => code.text() == value,
    }
}

/// Whether a macro's first rule takes one expression, and has its value.
fn passes_on(definition: Node) -> Option<()> {
    let mut halves = definition.child(TOKEN_TREE)?.parts();
    let (matcher, body) = (halves.next()?.text(), halves.next()?);
    let (variable, fragment) = matcher.get(1..matcher.len() - 1)?.split_once(':')?;
    let mut statements = body.parts();
    let (code, variable) = (statements.next()?, variable.trim());
    (fragment.trim() == "expr" && statements.next().is_none() && gives(code, variable))
        .then_some(())
}

impl<'a> Index<'a> {
    /// Where a token takes effect: one in a macro's definition, wherever that macro is called.
    pub fn expansions(&self, token: Node<'a>) -> Vec<Node<'a>> {
        let (mut places, mut pending, mut macros) = (Vec::new(), vec![token], FxHashSet::default());
        while let Some(token) = pending.pop() {
            match token.enclosing(MACRO_RULES).and_then(Node::name) {
                Some(name) if macros.insert(name) => pending.extend(self.package.mentions(name)),
                Some(_) => {}
                None => places.push(token),
            }
        }
        places
    }

    pub fn returns_its_argument(&self, call: Node<'a>) -> bool {
        let Some(name) = call.only(MACRO_EXPR).and_then(Node::called_name) else {
            return false;
        };
        let definitions = self.definitions(name, MACRO_RULES);
        call.operands().len() == 1
            && (name == "dbg" || !definitions.is_empty())
            && definitions.iter().all(|&it| passes_on(it).is_some())
    }

    /// `value` with the parentheses, blocks and macros around it that only pass it on.
    pub fn same_value(&self, value: Node<'a>) -> Node<'a> {
        let value = value.padded();
        let around = value
            .argument_of()
            .filter(|&call| self.returns_its_argument(call));
        around.map_or(value, |call| self.same_value(call))
    }
}
