//! Room for the object that neither a layout nor a step shows, so that its births are not found.
//!
//! ```c
//! #define COMMON_FIELDS struct obj inner;
//! struct holder { COMMON_FIELDS DECLARE_FLEX_ARRAY(struct obj, more); };
//! static char room[sizeof(struct obj)];
//! ```

use crate::c::code::CounterCode;
use crate::c::layouts::Shape;
use crate::c::parse::{Expr, Node, RecordId, Storage, TokenId, Type, Unit, Var};
use crate::c::resolve::{RecordRef, Ty, VarRef};
use crate::c::spots::Spot;
use crate::c::tracked::unit_key;
use crate::lifetime::Birth;
use rustc_hash::FxHashSet;

impl<'p> CounterCode<'_, 'p> {
    pub(super) fn hidden_holder(&self, unit: &'p Unit) -> Option<Birth> {
        let own = records(unit)
            .find_map(|it| self.given_type_in(it).or_else(|| self.hidden_tag(it)))
            .or_else(|| self.unparsed_size(unit))
            .or_else(|| self.array_type(unit))
            .or_else(|| self.static_literal(unit));
        let (unit, token) = own
            .map(|token| (unit, token))
            .or_else(|| self.declaring_use(unit))?;
        Some(Birth::Hidden(
            self.context.spots.add(Spot::Token(unit, token)),
            "this may make room for an object, in a way that is not followed",
        ))
    }

    /// A `sizeof` in an array's length or in an enum, which the parser skips.
    fn unparsed_size(&self, unit: &'p Unit) -> Option<TokenId> {
        let (program, layouts) = (self.context.tracked.program, &self.context.layouts);
        let points_to_object = |id| layouts.holds(&program.type_of_var(VarRef { unit, id }));
        let measures_object =
            |&token: &TokenId| match [2, 3, 4].map(|it| unit.token_text(token + it)) {
                ["struct" | "union", _, ")"] => self.is_object_type(unit, Type::Tag(token + 3)),
                ["*", name, ")"] => unit.lookup(name, token).is_some_and(points_to_object),
                [_, ")", _] => self.is_object_type(unit, Type::Typedef(token + 2)),
                _ => false,
            };
        let parsed = unit
            .nodes()
            .filter(|it| matches!(it.kind(), Expr::Unevaluated(_)));
        let parsed: FxHashSet<TokenId> = parsed.map(|it| it.data().tokens.start).collect();
        (0..unit.tokens.len().saturating_sub(4) as TokenId)
            .filter(|token| unit.token_text(*token) == "sizeof" && !parsed.contains(token))
            .find(measures_object)
    }

    /// `typedef struct obj pair[2]`, whose variables do not look like arrays.
    fn array_type(&self, unit: &'p Unit) -> Option<TokenId> {
        let is_array_type =
            |it: &&Var| it.storage == Storage::Typedef && it.is_array && it.stars == 0;
        let mut types = unit.vars.iter().filter(is_array_type);
        Some(types.find(|it| self.is_object_type(unit, it.ty))?.name)
    }

    /// `&(struct obj){ ... }` in the initializer of a static variable.
    fn static_literal(&self, unit: &'p Unit) -> Option<TokenId> {
        let context = &self.context;
        let is_unset = |literal: &Node<'p>| {
            let Expr::Cast(_, list) = *literal.kind() else {
                return false;
            };
            let (list, layouts) = (literal.at(list), &context.layouts);
            matches!(list.kind(), Expr::List(_))
                && (layouts.of(&layouts.shape_of(*literal, &[]), 0, &context.spots))
                    .is_some_and(|layout| !context.sets_count(list, &layout))
        };
        Some(unit.outer_nodes().find(is_unset)?.data().tokens.start)
    }

    fn is_object_type(&self, unit: &'p Unit, ty: Type) -> bool {
        let resolver = self.context.tracked.program.resolver();
        self.is_object(&Shape::of(resolver.written_type(unit, ty, unit.file, &[])))
    }

    pub fn holds(&self, record: RecordRef<'p>) -> bool {
        self.context
            .layouts
            .holds(&Ty::Records([record].into_iter().collect()))
    }

    fn given_type_in(&self, record: RecordRef<'p>) -> Option<TokenId> {
        let mut given = record.record().given_types.iter();
        Some(
            given
                .find(|(ty, _)| self.is_object_type(record.unit, *ty))?
                .1,
        )
    }

    /// The tag of a `struct_group_tagged()`, by which no other item can find the struct.
    fn hidden_tag(&self, record: RecordRef<'p>) -> Option<TokenId> {
        let (unit, program) = (record.unit, self.context.tracked.program);
        let tag = record
            .record()
            .tag
            .filter(|_| unit.callable.is_none() && self.holds(record))?;
        program
            .records_tagged(unit.token_text(tag), unit.file)
            .is_empty()
            .then_some(tag)
    }

    /// A use outside any code of a macro that stands for the type, takes its size or declares
    /// something that holds it.
    fn declaring_use(&self, definition: &'p Unit) -> Option<(&'p Unit, TokenId)> {
        let last = (definition.tokens.len() as TokenId)
            .checked_sub(2)
            .filter(|_| definition.is_macro())?;
        let is_tag = last == 3 && self.is_object_type(definition, Type::Tag(last));
        let is_type = last > 2
            && match definition.token_text(last - 1) {
                "struct" => self.is_object_type(definition, Type::Tag(last)),
                _ => last == 3 && self.is_object_type(definition, Type::Typedef(last)),
            };
        let is_new_type = |it: RecordRef<'p>| {
            (it.tag().is_some() || it.declarators().next().is_none()) && self.holds(it)
        };
        let takes_size = |node: Node<'p>| match *node.kind() {
            Expr::Unevaluated(operand) if node.text().starts_with("sizeof") => {
                self.is_object(&self.context.layouts.shape_of(node.at(operand), &[]))
            }
            _ => false,
        };
        let declares = self.unset_objects(definition).next().is_some()
            || definition.nodes().any(takes_size)
            || records(definition).any(is_new_type);
        if !(is_tag || is_type || declares) {
            return None;
        }
        let program = self.context.tracked.program;
        let (mut pending, mut seen) = (vec![definition], FxHashSet::default());
        while let Some(named) = pending.pop() {
            let name = named.name()?;
            let files = program.readers_holding(name, named.file, &[], std::iter::empty());
            let places = program.occurrences(name, files).into_iter();
            for (unit, token) in places.filter_map(|(file, offset)| program.word_at(file, offset)) {
                let is_code = |node: Node| declares && !unit.outer_nodes().any(|it| it == node);
                let is_own_name = unit.is_macro() && token == 2;
                let is_by_value = (declares || !unit.tokens[token as usize + 1].is("*"))
                    && (!is_tag || (token > 0 && unit.token_text(token - 1) == "struct"));
                if is_own_name || !is_by_value {
                    continue;
                }
                if !unit.node_at(token).is_some_and(is_code) {
                    return Some((unit, token));
                }
                pending.extend((unit.is_macro() && seen.insert(unit_key(unit))).then_some(unit));
            }
        }
        None
    }
}

pub(super) fn records(unit: &Unit) -> impl Iterator<Item = RecordRef<'_>> {
    (0..unit.records.len() as RecordId).map(move |id| RecordRef { unit, id })
}
