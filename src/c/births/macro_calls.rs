//! What a macro may make where it is called outside any function. Such a call is not expanded.
//!
//! ```c
//! DEFINE_POOL(spare, struct obj);
//! DEFINE_CONSTRUCTOR(obj)
//! ```

use crate::c::code::CounterCode;
use crate::c::layouts::Shape;
use crate::c::parse::{Expr, Node, TokenId, Type, Unit};
use crate::c::spots::Spot;
use crate::c::tracked::unit_key;
use crate::lifetime::Birth;
use rustc_hash::FxHashSet;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn given_to_macro(&self, unit: &'p Unit) -> Option<Birth> {
        let token = self.given_type(unit).or_else(|| self.given_tag(unit))?;
        let why = "a macro is given the type here, and may make an object with no count";
        Some(Birth::Hidden(
            self.context.spots.add(Spot::Token(unit, token)),
            why,
        ))
    }

    pub(super) fn is_object(&self, shape: &Shape<'p>) -> bool {
        self.context
            .layouts
            .of(shape, 0, &self.context.spots)
            .is_some()
    }

    fn given_type(&self, unit: &'p Unit) -> Option<TokenId> {
        let functions = self.context.functions;
        let declares_value = |definition: &&Unit| {
            let is_parameter = |name| {
                definition
                    .parameters()
                    .iter()
                    .any(|&it| definition.var_name(it) == definition.token_text(name))
            };
            (definition.vars.iter()).any(|var| {
                var.stars == 0
                    && !var.is_function
                    && matches!(var.ty, Type::Typedef(name) if is_parameter(name))
            })
        };
        let may_make = |call: Node| {
            call.called().is_some_and(|name| {
                let macros = functions.program.macros(name, unit.file);
                functions.effect(call).is_none()
                    && (macros.is_empty()
                        || macros.iter().any(declares_value)
                        || functions.macro_effects(name, unit.file).creates)
            })
        };
        // `.ops = { OBJECT_SIZE(obj) }`
        let is_sized_tag = |tag: Node<'p>, call: Node| {
            let creates = |name| functions.macro_effects(name, unit.file).creates;
            call.called().is_some_and(creates)
                && self.becomes_tag(tag)
                && self.is_object(&Shape::of(
                    functions.program.resolver().tagged(tag.text(), unit.file),
                ))
        };
        let is_given = |argument: &Node<'p>| match (argument.kind(), argument.passed_to()) {
            (Expr::TypeName(_), Some((call, _))) => {
                call.parent().is_none()
                    && may_make(call)
                    && self.is_object(&self.context.layouts.shape_of(*argument, &[]))
            }
            (Expr::Name(None), Some((call, _))) => {
                call.parent().is_some() && is_sized_tag(*argument, call)
            }
            _ => false,
        };
        let found = unit.outer_nodes().find(is_given)?;
        Some(found.data().tokens.start)
    }

    /// Whether a macro, or one that it calls, puts `struct` before this argument.
    fn becomes_tag(&self, argument: Node<'p>) -> bool {
        let (mut pending, mut seen) = (vec![argument], FxHashSet::default());
        while let Some(name) = pending.pop() {
            let Some((called, index)) = name
                .passed_to()
                .and_then(|(call, index)| Some((call.called()?, index)))
            else {
                continue;
            };
            for unit in self
                .context
                .functions
                .program
                .macros(called, argument.unit.file)
            {
                let Some(&var) =
                    (unit.parameters().get(index)).filter(|_| seen.insert((unit_key(unit), index)))
                else {
                    continue;
                };
                let is_tag = |token| {
                    unit.token_text(token - 1) == "struct"
                        && unit.token_text(token) == unit.var_name(var)
                };
                if (1..unit.tokens.len() as TokenId).any(is_tag) {
                    return true;
                }
                pending.extend(unit.mentions(var));
            }
        }
        false
    }

    /// With no `;` after it, the call is part of the next function's item, so this reads tokens.
    fn given_tag(&self, unit: &'p Unit) -> Option<TokenId> {
        let is_call = !unit.is_macro() && unit.tokens.get(1)?.is("(");
        if !is_call
            || !self
                .context
                .functions
                .macro_effects(unit.token_text(0), unit.file)
                .allocates
        {
            return None;
        }
        let resolver = self.context.tracked.program.resolver();
        let end = unit
            .callable
            .as_ref()
            .map_or(unit.tokens.len() as TokenId, |it| it.name);
        (2..end).find(|&token| {
            matches!(unit.token_text(token - 1), "(" | ",")
                && self.is_object(&Shape::of(
                    resolver.tagged(unit.token_text(token), unit.file),
                ))
        })
    }
}
