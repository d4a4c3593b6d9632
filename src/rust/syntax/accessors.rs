//! The parts of a node, by name. Each accessor is `None` for a node that has no such part.

use super::{Node, SyntaxKind::*};

impl<'a> Node<'a> {
    /// What a method call, field access, index, `?` or `.await` applies to.
    pub fn receiver(self) -> Option<Self> {
        match self.kind() {
            METHOD_CALL_EXPR | FIELD_EXPR | INDEX_EXPR | TRY_EXPR | AWAIT_EXPR => self.first_part(),
            _ => None,
        }
    }

    /// What a function call calls, without parentheses.
    pub fn callee(self) -> Option<Self> {
        Some(self.only(CALL_EXPR)?.first_part()?.peeled())
    }

    /// What a macro expression consists of.
    pub fn macro_call(self) -> Option<Self> {
        self.only(MACRO_EXPR)?.first_part()
    }

    /// The arguments of a function or method call, without the receiver.
    pub fn arguments(self) -> impl Iterator<Item = Self> {
        self.child(ARG_LIST).into_iter().flat_map(Self::parts)
    }

    /// The receiver, if there is one, and then the arguments of any call.
    pub fn operands(self) -> Vec<Self> {
        let call = self.invocation();
        call.map_or_else(
            || self.arguments().collect(),
            |it| it.receiver.into_iter().chain(it.arguments).collect(),
        )
    }

    /// What a struct literal, a constructor call or a tuple gives the field with this name or index.
    pub fn value_of_field(self, name: &str) -> Option<Self> {
        let Some(list) = self.child(RECORD_EXPR_FIELD_LIST) else {
            return self
                .child(ARG_LIST)
                .unwrap_or(self)
                .parts()
                .nth(name.parse().ok()?);
        };
        let mut fields = list.parts().filter(|it| it.is(RECORD_EXPR_FIELD));
        fields.find_map(|field| {
            field
                .parts()
                .last()
                .filter(|it| field.name().unwrap_or(it.text()) == name)
        })
    }

    /// The expression after the `..` of a struct literal.
    pub fn base_of_literal(self) -> Option<Self> {
        self.child(RECORD_EXPR_FIELD_LIST)?.after(DOT2)
    }

    /// The one expression inside parentheses, a borrow, a prefix operator, a cast or a jump.
    pub fn operand(self) -> Option<Self> {
        match self.kind() {
            PAREN_EXPR | REF_EXPR | PREFIX_EXPR | CAST_EXPR | RETURN_EXPR | BREAK_EXPR => {
                self.parts().find(|part| !part.is(LIFETIME))
            }
            _ => None,
        }
    }

    /// `place` for `&place`, and any other node as it is.
    pub fn without_borrow(self) -> Self {
        self.only(REF_EXPR).and_then(Self::operand).unwrap_or(self)
    }

    /// The type after `as`.
    pub fn cast_type(self) -> Option<Self> {
        self.only(CAST_EXPR)?.after(AS_KW)
    }

    /// The type that `as`, `cast` or `transmute` gives, if that is written here or where it goes.
    pub fn reinterpreted_as(self) -> Option<Self> {
        let written = match (self.kind(), self.called_name()) {
            (CAST_EXPR, _) => return self.cast_type(),
            (METHOD_CALL_EXPR, Some("cast")) => self.type_arguments().next(),
            (CALL_EXPR, Some("transmute" | "transmute_copy")) => {
                self.callee()?.last_segment()?.type_arguments().last()
            }
            _ => return None,
        };
        let statement = || self.ancestors().take(6).find(|it| it.is(LET_STMT));
        written
            .or_else(|| statement()?.declared_type())
            .or_else(|| self.padded().returned_from()?.result_type())
    }

    /// Of an `if`, a `while` or a match arm.
    pub fn condition(self) -> Option<Self> {
        match self.kind() {
            IF_EXPR => self.after(IF_KW),
            WHILE_EXPR => self.after(WHILE_KW),
            MATCH_ARM => self.child(MATCH_GUARD)?.first_part(),
            _ => None,
        }
    }

    pub fn then_branch(self) -> Option<Self> {
        self.only(IF_EXPR)?.condition()?.next()
    }

    /// Of an `if` or a `let`.
    pub fn else_branch(self) -> Option<Self> {
        self.child(LET_ELSE).unwrap_or(self).after(ELSE_KW)
    }

    /// The branch that an `if` takes when its condition has this value.
    pub fn branch(self, condition: bool) -> Option<Self> {
        match condition {
            true => self.then_branch(),
            false => self.else_branch(),
        }
    }

    pub fn scrutinee(self) -> Option<Self> {
        self.only(MATCH_EXPR)?.after(MATCH_KW)
    }

    /// Of a `let`, a parameter, a `for` or a match arm.
    pub fn pattern(self) -> Option<Self> {
        match self.kind() {
            LET_STMT | LET_EXPR | PARAM | MATCH_ARM => self.first_part(),
            FOR_EXPR => self.after(FOR_KW),
            _ => None,
        }
    }

    /// The patterns inside a tuple pattern, with or without a name before it.
    pub fn subpatterns(self) -> impl Iterator<Item = Self> {
        self.parts().filter(|part| !part.is(PATH))
    }

    /// Of a function, a closure, a loop or a match arm.
    pub fn body(self) -> Option<Self> {
        match self.kind() {
            FN => self.child(BLOCK_EXPR),
            CLOSURE_EXPR | LOOP_EXPR | WHILE_EXPR | FOR_EXPR | MATCH_ARM => self.parts().last(),
            _ => None,
        }
    }

    /// The expressions whose value a function or closure may return.
    pub fn results(self) -> impl Iterator<Item = Self> {
        let returned = self
            .descendants()
            .filter_map(|it| it.only(RETURN_EXPR)?.operand());
        returned
            .filter(move |it| it.returned_from() == Some(self))
            .chain(self.body())
    }

    /// For the binding of a function's parameter, the function and the position, counting `self`.
    pub fn as_parameter(self) -> Option<(Self, usize)> {
        let parameter = self.only(SELF_PARAM).or(self.parent_of_kind(PARAM))?;
        let function = parameter.parent()?.parent_of_kind(FN)?;
        Some((
            function,
            function.parameters().position(|it| it == parameter)?,
        ))
    }

    /// Whether this function belongs to a trait or to an implementation of one.
    pub fn is_trait_method(self) -> bool {
        self.container()
            .is_some_and(|it| it.is(TRAIT) || it.has(FOR_KW))
    }

    /// Whether this is the left side of `=`, or of an operator such as `+=`.
    pub fn is_assigned(self) -> bool {
        let assigns = |operator| {
            matches!(
                operator,
                EQ | PLUSEQ
                    | MINUSEQ
                    | STAREQ
                    | SLASHEQ
                    | PERCENTEQ
                    | PIPEEQ
                    | AMPEQ
                    | CARETEQ
                    | SHLEQ
                    | SHREQ
            )
        };
        matches!(self.parent().and_then(Self::binary), Some((left, operator, _)) if left == self && assigns(operator))
    }

    /// The type after a function's `->`.
    pub fn result_type(self) -> Option<Self> {
        self.child(RET_TYPE)?.first_part()
    }

    /// `Type` in `Type::name`, for a node that holds such a path.
    pub fn qualifier(self) -> Option<Self> {
        self.child(PATH)?.child(PATH)
    }

    /// For the token of a path's segment, the path up to and with that segment.
    pub fn path_ending_here(self) -> Option<Self> {
        self.parent()?.parent_of_kind(PATH_SEGMENT)?.parent()
    }

    /// For the last token of a path, the expression, type, pattern or import that holds the path.
    pub fn path_holder(self) -> Option<Self> {
        self.path_ending_here()?.parent()
    }

    /// For a token that names the trait or the type in the head of an `impl`, that `impl`.
    pub fn heading_of_impl(self) -> Option<Self> {
        self.path_holder()?.parent_of_kind(IMPL)
    }

    pub fn has_several_parts(self) -> bool {
        self.parts().nth(1).is_some()
    }

    /// Whether this is evaluated at compile time.
    pub fn is_in_const(self) -> bool {
        let mut outer = self.ancestors().filter(|it| {
            matches!(it.kind(), FN | CLOSURE_EXPR | CONST | STATIC)
                || it.has(CONST_KW) && it.is(BLOCK_EXPR)
        });
        outer
            .next()
            .is_some_and(|it| it.is(STATIC) || it.has(CONST_KW))
    }
}
