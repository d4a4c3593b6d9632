//! The type of an expression or binding, read forwards from declarations.

use super::types::Generics;
use super::{Index, Type};
use crate::rust::syntax::{Invocation, Node, SyntaxKind::*};
use std::rc::Rc;

/// Library calls whose result is their receiver or first argument, wrapped or unwrapped.
const KEEP_TYPE: &str = "\
    add addr_of addr_of_mut as_deref as_deref_mut as_mut as_mut_ptr as_ptr as_ref \
    as_ref_unchecked assume_init assume_init_mut assume_init_ref back black_box borrow borrow_mut \
    cast_const cast_mut clone cloned collect copied deref deref_mut downgrade drain Err expect \
    filter find first flatten from from_mut from_raw from_ref front get get_mut get_ref \
    get_unchecked get_unchecked_mut identity inspect into_inner into_iter into_raw iter iter_mut last \
    leak load lock new new_unchecked next offset Ok ok ok_or ok_or_else peek pin pop pop_back \
    pop_front project project_ref read remove replace rev skip Some sub swap take try try_lock \
    try_unwrap unwrap unwrap_or unwrap_or_else unwrap_unchecked upgrade values values_mut \
    to_owned vec write";

/// Library methods that pass what their receiver holds to a closure.
const PASS_CONTENT: &str = "\
    all and_then any filter filter_map find find_map flat_map for_each inspect is_none_or \
    is_ok_and is_some_and map map_or map_or_else position retain take_if with with_mut";

fn listed(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| listed == name)
}

impl<'a> Index<'a> {
    pub fn type_of(&self, node: Node<'a>) -> Type<'a> {
        self.types.get(node, || {
            self.deeper(|| self.infer(node).unwrap_or_default().bounded())
        })
    }

    fn first_known(&self, nodes: impl Iterator<Item = Node<'a>>) -> Option<Type<'a>> {
        nodes.map(|node| self.type_of(node)).find(Type::is_known)
    }

    fn infer(&self, node: Node<'a>) -> Option<Type<'a>> {
        Some(match node.kind() {
            PAREN_EXPR | REF_EXPR => self.type_of(node.operand()?),
            TRY_EXPR | AWAIT_EXPR | INDEX_EXPR => self.type_of(node.receiver()?),
            // `*` may remove a pointer or call `Deref`; a field is found either way.
            PREFIX_EXPR => self.type_of(node.operand_of(STAR)?),
            LITERAL => Type::Foreign("literal"),
            BLOCK_EXPR => self.type_of(node.tail()?),
            CLOSURE_EXPR => self.type_of(node.parts().last()?),
            IF_EXPR => self.first_known(node.parts().skip(1))?,
            MATCH_EXPR => self.first_known(node.arms().map(|(_, _, body)| body))?,
            TUPLE_EXPR => Type::Tuple(node.parts().map(|part| self.type_of(part)).collect()),
            CAST_EXPR if node.cast_type()?.text().ends_with(" _") => self.type_of(node.operand()?),
            CAST_EXPR => self.written_type(node.cast_type(), &[]),
            RECORD_EXPR => self.path_type(node, &[]),
            PATH_EXPR => match node.binding() {
                Some(binding) => self.type_of(binding),
                None => self.written_type(self.resolve(node).items().next()?.declared_type(), &[]),
            },
            FIELD_EXPR => match self.owner_of_field(node) {
                Type::Tuple(parts) => parts.get(node.name()?.parse::<usize>().ok()?)?.clone(),
                owner => self.type_of_field(&owner, self.field_named(owner.item()?, node.name()?)?),
            },
            METHOD_CALL_EXPR => self.method_result(node, &node.invocation()?)?,
            CALL_EXPR => self.function_result(node, &node.invocation()?)?,
            MACRO_EXPR => {
                let call = node.invocation()?;
                match call.name {
                    "container_of" => self.path_type(*call.arguments.get(1)?, &[]),
                    name if listed(KEEP_TYPE, name) => self.type_of(*call.arguments.first()?),
                    _ => return None,
                }
            }
            SELF_PARAM => self.self_type(node),
            IDENT_PAT | TUPLE_PAT | TUPLE_STRUCT_PAT | RECORD_PAT | REF_PAT | PAREN_PAT
            | OR_PAT => self.matched_by(node)?,
            _ => return None,
        })
    }

    fn method_result(&self, node: Node<'a>, call: &Invocation<'a>) -> Option<Type<'a>> {
        let receiver = self.type_of(call.receiver?);
        if let Some((method, owner)) = self.method(receiver.clone(), call.name) {
            let generics = [
                self.generics_of(method, &owner),
                self.inferred(method, node),
            ]
            .concat();
            return Some(self.written_type(method.child(RET_TYPE), &generics));
        }
        match call.name {
            "cast" => Some(self.written_type(node.type_arguments().next(), &[])),
            "enumerate" => Some(Type::Tuple(Rc::new([Type::Foreign("usize"), receiver]))),
            "map_or" | "map_or_else" => Some(self.type_of(*call.arguments.last()?)),
            "map" | "filter_map" | "find_map" | "flat_map" | "and_then" | "then" | "then_some"
            | "with" | "with_mut" => Some(self.type_of(*call.arguments.first()?)),
            name => listed(KEEP_TYPE, name).then_some(receiver),
        }
    }

    fn function_result(&self, node: Node<'a>, call: &Invocation<'a>) -> Option<Type<'a>> {
        let callee = node.callee()?;
        let first_argument = || Some(self.type_of(*call.arguments.first()?));
        if let Some(binding) = callee.binding() {
            // A closure, or a parameter of type `impl Fn() -> T`.
            let written = binding.parent()?.declared_type();
            let result = written.and_then(|it| it.descendants().find(|node| node.is(RET_TYPE)));
            return Some(
                self.written_type(result, &[])
                    .or_else(|| self.type_of(binding)),
            );
        }
        let found = self.resolve(callee);
        let Some(item) = found
            .items()
            .find(|item| matches!(item.kind(), FN | STRUCT))
        else {
            let written = callee.last_segment()?.type_arguments().last();
            return match call.name {
                "transmute" => Some(self.written_type(written, &[])),
                name => first_argument().filter(|_| listed(KEEP_TYPE, name)),
            };
        };
        if item.is(STRUCT) {
            return Some(Type::Own(item, Rc::new([])));
        }
        let generics = self.inferred(item, node);
        Some(match self.written_type(item.child(RET_TYPE), &generics) {
            // `Wrapper::new(value)`, for the package's own smart pointer.
            Type::Own(wrapper, arguments) if call.name == "new" && arguments.len() == 1 => {
                Type::Own(wrapper, Rc::new([first_argument().unwrap_or_default()]))
            }
            result => result,
        })
    }

    /// The type parameters of a function that a call's arguments settle: `T`, `&T` or `*mut T`.
    fn inferred(&self, function: Node<'a>, call: Node<'a>) -> Generics<'a> {
        let value = |name: &'a str| {
            let is_it = |parameter: Node| {
                let written = parameter.declared_type()?;
                let is_pointer = matches!(written.kind(), REF_TYPE | PTR_TYPE);
                let written = if is_pointer {
                    written.child(PATH_TYPE)?
                } else {
                    written
                };
                Some(written.text() == name)
            };
            let mut pairs = function.parameters().zip(call.operands());
            let (_, argument) = pairs.find(|&(it, _)| is_it(it) == Some(true))?;
            Some((name, self.type_of(argument)))
        };
        function.type_parameters().filter_map(value).collect()
    }

    /// The type of the value that a pattern is matched against.
    fn matched_by(&self, pattern: Node<'a>) -> Option<Type<'a>> {
        let parent = pattern.parent()?;
        let position = || parent.subpatterns().position(|part| part == pattern);
        Some(match parent.kind() {
            LET_STMT | LET_EXPR | PARAM => {
                self.written_type(parent.declared_type(), &[]).or_else(|| {
                    let value = parent.after(EQ).or_else(|| closure_input(parent));
                    value.map(|value| self.type_of(value)).unwrap_or_default()
                })
            }
            FOR_EXPR => self.type_of(parent.after(IN_KW)?),
            MATCH_ARM => self.type_of(parent.enclosing(MATCH_EXPR)?.scrutinee()?),
            REF_PAT | PAREN_PAT | OR_PAT | IDENT_PAT => self.type_of(parent),
            TUPLE_PAT => match self.type_of(parent) {
                Type::Tuple(parts) if !parent.has(REST_PAT) => parts.get(position()?)?.clone(),
                _ => return None,
            },
            TUPLE_STRUCT_PAT if matches!(parent.last_name()?, "Some" | "Ok") => {
                self.type_of(parent)
            }
            TUPLE_STRUCT_PAT if !parent.has(REST_PAT) => {
                self.matched_field(parent, &position()?.to_string())?
            }
            RECORD_PAT_FIELD => self.matched_field(
                parent.parent()?.parent()?,
                parent.name().or(pattern.name())?,
            )?,
            _ => return None,
        })
    }

    fn matched_field(&self, pattern: Node<'a>, name: &str) -> Option<Type<'a>> {
        let shape = self.resolve(pattern).items().next()?;
        let (_, field) = shape.fields().find(|(field, _)| field == name)?;
        Some(self.type_of_field(&self.type_of(pattern), field))
    }
}

/// For the parameter of the closure in `value.map(|parameter| ..)`, the value.
pub fn closure_input(parameter: Node) -> Option<Node> {
    let closure = parameter.parent()?.parent_of_kind(CLOSURE_EXPR)?;
    let call = closure.argument_of()?.invocation()?;
    call.receiver.filter(|_| listed(PASS_CONTENT, call.name))
}
