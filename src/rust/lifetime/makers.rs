//! Each place where a handle comes to be, or comes to point at another object.

use super::handles::{Handle, Handles};
use crate::rust::flow::{Library, Place, Step, Target, is_reference, is_replaced, target};
use crate::rust::resolve::{Definition, Index};
use crate::rust::syntax::{Node, SyntaxKind::*};
use std::collections::BTreeMap;

pub struct Maker<'h, 'a> {
    pub at: Node<'a>,
    pub value: Node<'a>,
    /// From `value` to the count.
    pub steps: &'h [Step<'a>],
}

pub fn makers<'h, 'a>(index: &Index<'a>, handle: &'h Handle<'a>) -> Vec<Maker<'h, 'a>> {
    let shape = handle.steps[0].variant().unwrap_or(handle.item);
    let paths = index.constructors_of(shape).into_iter();
    let built = paths.filter_map(|path| built_by(index, handle, path));
    built.chain(changes(index, handle)).collect()
}

fn built_by<'h, 'a>(
    index: &Index<'a>,
    handle: &'h Handle<'a>,
    path: Node<'a>,
) -> Option<Maker<'h, 'a>> {
    let (at, value, taken) = match (path.parent_of_kind(CALL_EXPR), path.argument_of()) {
        (Some(call), _) => (call, call, 0),
        _ if path.is(RECORD_EXPR) => (path, path, 0),
        _ if path.parent_of_kind(TOKEN_TREE).is_some() && !is_built_by_macro(index, path) => {
            return None;
        }
        // `pointer.map(Handle)`
        (_, Some(call)) if call.name() == Some("map") => (call, call.receiver()?, 1),
        _ => (path, path, 1),
    };
    let steps = &handle.steps[taken..];
    Some(Maker { at, value, steps })
}

/// Whether the macro that is given a type's name builds a value of some type that it is given.
fn is_built_by_macro<'a>(index: &Index<'a>, argument: Node<'a>) -> bool {
    let name = argument.enclosing(MACRO_CALL).and_then(Node::last_name);
    let definitions = index.definitions(name.unwrap_or_default(), MACRO_RULES);
    let mut code = definitions.iter().flat_map(|it| it.descendants());
    code.any(|it| {
        let shape = it.callee().or(it.only(RECORD_EXPR));
        shape.is_some_and(|it| matches!(it.segments()[..], [name] if name.starts_with('$')))
    })
}

/// The functions that name the handle, or the field or type through which it has its object.
fn functions_near<'a>(index: &Index<'a>, handle: &Handle<'a>) -> Vec<Node<'a>> {
    let owners = handle.steps.iter().filter_map(|it| it.owner?.name());
    let tokens =
        (owners.chain(handle.steps[0].name())).flat_map(|it| index.mentions_by_any_name(it));
    let blocks = index.impls_of(handle.item).into_iter();
    let methods = blocks.flat_map(Node::descendants).filter(|it| it.is(FN));
    let all = tokens.filter_map(|it| it.enclosing(FN)).chain(methods);
    let by_place: BTreeMap<_, _> = all.map(|it| (it.key(), it)).collect();
    by_place.into_values().collect()
}

fn is_library<'a>(index: &Index<'a>, call: Node<'a>) -> bool {
    target(index, call) == Some(Target::Library)
}

/// What a node stores, and where.
fn stores<'a>(index: &Index<'a>, node: Node<'a>) -> Vec<(Node<'a>, Node<'a>)> {
    match (node.binary(), node.called_name()) {
        (Some((to, EQ, value)), _) if to.is(TUPLE_EXPR) => {
            let values = value.only(TUPLE_EXPR).into_iter().flat_map(Node::parts);
            let values = values.chain(std::iter::repeat(value));
            to.parts().zip(values).collect()
        }
        // A variable that is assigned to no longer names what it did.
        (Some((to, EQ, value)), _) if to.binding().is_none() => vec![(to, value)],
        (_, Some(name)) if Library::Stores.has(name) && is_library(index, node) => {
            match node.operands()[..] {
                [one, other] if name == "swap" => vec![(one, other), (other, one)],
                [to, value, ..] => vec![(to, value)],
                _ => Vec::new(),
            }
        }
        _ => Vec::new(),
    }
}

/// For `helper(&mut place)`, if that may replace it: the place, the call and the crate's functions.
fn loan<'a>(index: &Index<'a>, borrow: Node<'a>) -> Option<(Node<'a>, Node<'a>, Vec<Node<'a>>)> {
    let (lent, call) = (
        borrow.only(REF_EXPR)?.operand()?,
        borrow.padded().argument_of()?,
    );
    match is_replaced(index, lent).then(|| target(index, call))?? {
        Target::Own(helpers) => Some((lent, call, helpers)),
        _ => None,
    }
}

/// The stores to a field on the way from a handle to its object, under whichever name.
fn changes<'h, 'a>(index: &Index<'a>, handle: &'h Handle<'a>) -> Vec<Maker<'h, 'a>> {
    let rest_after = |place: &Place<'a>| {
        let start = (place.steps.iter()).rposition(|it| it.owner == Some(handle.item))?;
        let rest = handle.steps.strip_prefix(&place.steps[start..])?;
        // What holds the count itself is a new object, or a set.
        Some(rest).filter(|rest| !rest.is_empty())
    };
    let (mut found, mut loans) = (Vec::new(), Vec::new());
    let code = functions_near(index, handle).into_iter();
    for at in code.flat_map(Node::descendants) {
        if let Some((lent, call, helpers)) = loan(index, at)
            && let Some(steps) = Place::of(index, lent, &[]).iter().find_map(rest_after)
        {
            // Nothing is known of a function's name as a value.
            let (at, value) = (call, call.callee().unwrap_or(at));
            loans.push((helpers, Maker { at, value, steps }));
        }
        let mut made = Vec::new();
        for (to, value) in stores(index, at) {
            let places = Place::of(index, to, &[]);
            let lent = |it: &&Place<'a>| is_reference(it.root) && it.steps.is_empty();
            let in_callers = places.iter().filter(lent).flat_map(|place| {
                let calls = place.parameter().map(|(it, _)| index.callers(it));
                let calls = calls.into_iter().flatten();
                calls.flat_map(|call| place.in_caller(index, call.node))
            });
            let in_callers: Vec<_> = in_callers.collect();
            let steps = places.iter().chain(&in_callers).find_map(rest_after);
            made.extend(steps.map(|steps| Maker { at, value, steps }));
        }
        // Two handles that trade objects trade references too.
        if made.len() < 2 || at.called_name() != Some("swap") {
            found.append(&mut made);
        }
    }
    // A helper whose store was not found may put anything there.
    loans.retain(|(helpers, _)| {
        !found
            .iter()
            .any(|it| helpers.iter().any(|helper| helper.contains(it.at)))
    });
    found.extend(loans.into_iter().map(|(_, maker)| maker));
    found
}

fn is_copier(function: &Definition) -> bool {
    matches!(function, Definition::External(path)
        if matches!(path[..], [.., "ptr", "read"] | [.., "mem", "transmute" | "transmute_copy"]))
}

/// The casts and bitwise copies that give a handle for which no reference has been taken.
pub fn forgeries<'a>(index: &Index<'a>, handles: &Handles<'_, 'a>) -> Vec<Node<'a>> {
    let is_handle = |item: Node<'a>| handles.is_handle(item);
    let wraps_handle = |item: Node<'a>| {
        let mut fields = item.fields().map(|(_, it)| it.declared_type());
        fields.any(|it| index.written_type(it, &[]).item().is_some_and(is_handle))
    };
    // What such a function is given is not followed, if it is used as a value.
    let is_loose_copier = |node: Node<'a>| {
        node.is(PATH_EXPR)
            && node.padded().parent_of_kind(CALL_EXPR).is_none()
            && node.binding().is_none()
            && index.resolve(node).definitions.iter().any(is_copier)
    };
    let is_forgery = |&node: &Node<'a>| {
        let Some(operand) = node.operands().first().copied().or(node.operand()) else {
            return is_loose_copier(node);
        };
        let copies = matches!(node.called_name(), Some("read" | "transmute_copy"))
            && is_library(index, node);
        let is_borrowed = || {
            let mut places = Place::of(index, operand, &[]).into_iter();
            places.any(|it| {
                it.steps.is_empty()
                    && (is_reference(it.root) || handles.is_put_in_place(index, &it))
            }) || operand.binding().is_some_and(is_reference)
        };
        let given = || index.type_of(operand).item();
        let is_other = || given().is_some_and(|it| !is_handle(it) && !wraps_handle(it));
        match (node.reinterpreted_as(), copies) {
            _ if copies && is_borrowed() => given().is_some_and(is_handle) && node.is(CALL_EXPR),
            // A variable's later uses may make it a handle.
            (None, _) => {
                node.called_name() == Some("transmute")
                    && node.padded().parent_of_kind(LET_STMT).is_some()
                    && is_other()
            }
            (written, _) => {
                (index.written_type(written, &[]).item()).is_some_and(is_handle) && is_other()
            }
        }
    };
    let code = handles.all.iter().flat_map(|it| functions_near(index, it));
    code.flat_map(Node::descendants)
        .filter(is_forgery)
        .collect()
}
