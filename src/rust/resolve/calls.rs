//! Who calls a function, and what a call runs.

use super::{Index, Type};
use crate::rust::syntax::{Node, SyntaxKind, SyntaxKind::*};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// A call expression, or a path that uses the function as a value.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub node: Node<'a>,
    /// False if only the method's name says that this is a call of the function.
    pub is_sure: bool,
}

impl<'a> Call<'a> {
    /// The argument for the parameter at this position, counting `self`.
    pub fn argument(self, position: usize) -> Option<Node<'a>> {
        self.node.operands().get(position).copied()
    }
}

/// The uses of one name.
#[derive(Default)]
pub struct Calls<'a> {
    by_function: FxHashMap<Node<'a>, Vec<Node<'a>>>,
    unsure: Vec<Node<'a>>,
    /// In macro arguments that did not parse, or in an import that renames it.
    unseen: Vec<Node<'a>>,
}

impl<'a> Index<'a> {
    /// The functions of this package that a call expression may run. A proof needs `sure_callees`.
    pub fn callees(&self, call: Node<'a>) -> Vec<Node<'a>> {
        let found = match (call.receiver(), call.callee(), call.name()) {
            (Some(receiver), _, Some(name)) if call.is(METHOD_CALL_EXPR) => {
                let owner = self
                    .method(self.type_of(receiver), name)
                    .and_then(|(_, owner)| owner.item());
                owner.map(|owner| self.associated(owner, name))
            }
            (_, Some(path), _) if path.binding().is_none() => {
                Some(self.resolve(path).items().collect())
            }
            _ => None,
        };
        found
            .into_iter()
            .flatten()
            .filter(|item| item.is(FN))
            .collect()
    }

    /// Its `callees`, if there are some and no `cfg` puts anything else in their place.
    pub fn sure_callees(&self, call: Node<'a>) -> Option<Vec<Node<'a>>> {
        let path = call.callee().filter(|it| it.binding().is_none());
        let has_other = (path.map(|it| self.resolve(it)))
            .is_some_and(|found| !found.is_own() || found.items().any(|it| !it.is(FN)));
        Some(self.callees(call)).filter(|all| !all.is_empty() && !has_other)
    }

    pub fn callers(&self, function: Node<'a>) -> Vec<Call<'a>> {
        let name = function.name().unwrap_or_default();
        let calls = self.calls.get(name, || Rc::new(self.calls_named(name)));
        let sure = calls.by_function.get(&function).into_iter().flatten();
        let unsure = calls
            .unsure
            .iter()
            .filter(|&&call| self.may_call(call, function));
        let call = |is_sure| move |&node: &Node<'a>| Call { node, is_sure };
        sure.map(call(true))
            .chain(unsure.map(call(false)))
            .collect()
    }

    /// For a call of the function's name on a value or type that is not known.
    fn may_call(&self, call: Node<'a>, function: Node<'a>) -> bool {
        // `T::name()` can only mean a trait's function, unless a macro supplies the type.
        let is_callable = match call.is(METHOD_CALL_EXPR) {
            true => function.parameters().any(|it| it.is(SELF_PARAM)),
            false => {
                function.container().is_some() && call.in_macro_definition()
                    || function.is_trait_method()
            }
        };
        is_callable
            && (call.is(PATH_EXPR) || call.operands().len() == function.parameters().count())
            && self.may_name(call, function)
    }

    /// Whether `function` is visible at a mention, or wherever the macro that has it is called.
    fn may_name(&self, mention: Node<'a>, function: Node<'a>) -> bool {
        function.is_trait_method()
            || self
                .expansions(mention)
                .into_iter()
                .any(|at| self.can_see(at, function))
    }

    /// Whether code that `callers` does not list may call it.
    pub fn has_unseen_callers(&self, function: Node<'a>) -> bool {
        let name = function.name().unwrap_or_default();
        let (calls, callers) = (
            self.calls.get(name, || Rc::new(self.calls_named(name))),
            self.callers(function),
        );
        callers.is_empty()
            || callers.iter().any(|call| call.node.is(PATH_EXPR))
            || function.is_trait_method()
            || function.has(ABI)
            || self.is_exported(function)
            || calls.unseen.iter().any(|&it| self.may_name(it, function))
            || self
                .unreadable_files(name)
                .any(|file| self.may_see_from_file(&file.path, function))
    }

    /// The package's functions or macros with this name, wherever they are.
    pub fn definitions(&self, name: &'a str, kind: SyntaxKind) -> Rc<Vec<Node<'a>>> {
        self.definitions.get((name, kind), || {
            let tokens = self.package.mentions(name);
            Rc::new(
                tokens
                    .filter_map(|it| it.parent_of_kind(NAME)?.parent_of_kind(kind))
                    .collect(),
            )
        })
    }

    /// Whether each mention of a function's name is known to be a call of it, or to be none.
    pub fn knows_all_calls_of(&self, function: Node<'a>) -> bool {
        let name = function.name().unwrap_or_default();
        let calls = self.calls.get(name, || Rc::new(self.calls_named(name)));
        let is_only_target = |call: &Node<'a>| self.sure_callees(*call) == Some(vec![function]);
        !calls
            .unsure
            .iter()
            .any(|&call| self.may_call(call, function))
            && !calls.unseen.iter().any(|&it| self.may_name(it, function))
            && self.unreadable_files(name).next().is_none()
            && calls
                .by_function
                .get(&function)
                .into_iter()
                .flatten()
                .all(is_only_target)
    }

    fn calls_named(&self, name: &'a str) -> Calls<'a> {
        let mut calls = Calls::default();
        for token in self.mentions_by_any_name(name) {
            if token.parent_of_kind(TOKEN_TREE).is_some()
                || token.path_holder().is_some_and(|it| it.has(RENAME))
            {
                calls.unseen.push(token);
            }
            let (node, functions, owner) =
                if let Some(call) = token.parent().and_then(Node::receiver_of) {
                    (
                        call,
                        self.callees(call),
                        call.receiver().map(|receiver| self.type_of(receiver)),
                    )
                } else if let Some(path) = token.path_holder().filter(|node| node.is(PATH_EXPR)) {
                    let qualifier = path.qualifier();
                    let functions = self
                        .resolve_token(token)
                        .map(|found| found.items().collect());
                    let owner = qualifier.map(|qualifier| self.path_type(qualifier, &[]));
                    (
                        path.parent_of_kind(CALL_EXPR).unwrap_or(path),
                        functions.unwrap_or_default(),
                        owner,
                    )
                } else {
                    continue;
                };
            if functions.is_empty() && token.text() == name && matches!(owner, Some(Type::Unknown))
            {
                calls.unsure.push(node);
            }
            for function in functions {
                calls.by_function.entry(function).or_default().push(node);
            }
        }
        calls
    }
}
