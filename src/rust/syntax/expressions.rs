//! The shapes of expressions and statements, seen through parentheses and blocks.

use super::{Node, SyntaxKind, SyntaxKind::*};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub fn of(operator: SyntaxKind) -> Option<Self> {
        Some(match operator {
            EQ2 => Self::Equal,
            NEQ => Self::NotEqual,
            L_ANGLE => Self::Less,
            LTEQ => Self::LessOrEqual,
            R_ANGLE => Self::Greater,
            GTEQ => Self::GreaterOrEqual,
            _ => return None,
        })
    }

    /// The same test with its operands exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    pub fn holds(self, left: i128, right: i128) -> bool {
        match self {
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
        }
    }
}

/// A call of a function, method or macro.
pub struct Invocation<'a> {
    pub name: &'a str,
    pub receiver: Option<Node<'a>>,
    pub arguments: Vec<Node<'a>>,
}

impl<'a> Node<'a> {
    pub fn invocation(self) -> Option<Invocation<'a>> {
        let (name, receiver, list) = match self.kind() {
            METHOD_CALL_EXPR => (self.name()?, self.receiver(), self.child(ARG_LIST)?),
            CALL_EXPR => (self.callee()?.last_name()?, None, self.child(ARG_LIST)?),
            MACRO_EXPR => return self.macro_call()?.invocation(),
            MACRO_CALL => (self.last_name()?, None, self.child(TOKEN_TREE)?),
            _ => return None,
        };
        Some(Invocation {
            name,
            receiver,
            arguments: list.parts().collect(),
        })
    }

    /// The name of the function, method or macro that this expression calls.
    pub fn called_name(self) -> Option<&'a str> {
        match self.kind() {
            METHOD_CALL_EXPR => self.name(),
            CALL_EXPR => self.callee()?.last_name(),
            MACRO_EXPR => self.macro_call()?.last_name(),
            _ => None,
        }
    }

    /// The same, unless it belongs to a type, as the `abort` of a task does.
    pub fn free_function_name(self) -> Option<&'a str> {
        let owner = self
            .callee()
            .and_then(|it| it.segments().into_iter().nth_back(1));
        let is_method =
            self.is(METHOD_CALL_EXPR) || owner.is_some_and(|it| it.starts_with(char::is_uppercase));
        self.called_name().filter(|_| !is_method)
    }

    /// The call expression that has this node as an argument.
    pub fn argument_of(self) -> Option<Self> {
        let list = self.parent()?;
        match list.kind() {
            ARG_LIST => list.parent(),
            TOKEN_TREE => list.parent_of_kind(MACRO_CALL)?.parent_of_kind(MACRO_EXPR),
            _ => None,
        }
    }

    /// The method call that has this node as its receiver.
    pub fn receiver_of(self) -> Option<Self> {
        self.parent_of_kind(METHOD_CALL_EXPR)
    }

    /// The operands and operator of a binary expression.
    pub fn binary(self) -> Option<(Self, SyntaxKind, Self)> {
        let left = self.only(BIN_EXPR)?.first_part()?;
        let operator = left.next()?;
        Some((left, operator.kind(), operator.next()?))
    }

    /// The operand, if this is a prefix expression with that operator.
    pub fn operand_of(self, operator: SyntaxKind) -> Option<Self> {
        self.only(PREFIX_EXPR)?.after(operator)
    }

    /// The statements of a block, with its final expression.
    pub fn statements(self) -> impl Iterator<Item = Node<'a>> {
        self.child(STMT_LIST).into_iter().flat_map(Self::parts)
    }

    /// The statements after this one in its block.
    pub fn later_statements(self) -> impl Iterator<Item = Node<'a>> {
        self.following().filter(|node| !node.is_token())
    }

    /// The expression of a statement; any other node as it is.
    pub fn expression(self) -> Self {
        self.only(EXPR_STMT)
            .and_then(|node| node.first_part())
            .unwrap_or(self)
    }

    /// The statement that this expression makes up, or the expression if it ends a block.
    pub fn as_statement(self) -> Option<Self> {
        let statement = self.parent_of_kind(EXPR_STMT).unwrap_or(self);
        let in_block = statement.parent_of_kind(STMT_LIST).is_some();
        (in_block || statement.is(EXPR_STMT)).then_some(statement)
    }

    /// Whether this is the final expression of its block.
    pub fn is_tail(self) -> bool {
        let is_expression = !matches!(self.kind(), EXPR_STMT | LET_STMT);
        let is_last = self.next().is_some_and(|next| next.is(R_CURLY));
        is_expression && is_last && self.parent_of_kind(STMT_LIST).is_some()
    }

    /// The final expression of a block.
    pub fn tail(self) -> Option<Self> {
        self.statements().last().filter(|last| last.is_tail())
    }

    fn wrapped(self) -> Option<Self> {
        match self.kind() {
            PAREN_EXPR => self.operand(),
            BLOCK_EXPR if !self.has(ASYNC_KW) && !self.has(LABEL) => {
                self.statements().next().filter(|only| only.is_tail())
            }
            _ => None,
        }
    }

    /// Without the parentheses and one-expression blocks that it consists of.
    pub fn peeled(self) -> Self {
        self.wrapped().map_or(self, Self::peeled)
    }

    /// With the parentheses and one-expression blocks around it, but not a function's or branch's.
    pub fn padded(self) -> Self {
        let outer = match self.parent_of_kind(STMT_LIST) {
            Some(list) => list.parent().filter(|block| !block.is_body()),
            None => self.parent_of_kind(PAREN_EXPR),
        };
        match outer {
            Some(outer) if outer.wrapped() == Some(self) => outer.padded(),
            _ => self,
        }
    }

    fn is_body(self) -> bool {
        self.parent().is_some_and(|owner| match owner.kind() {
            IF_EXPR => owner.condition() != Some(self),
            WHILE_EXPR => owner.after(WHILE_KW) != Some(self),
            kind => matches!(kind, FN | LOOP_EXPR | FOR_EXPR | LET_ELSE),
        })
    }

    /// The function or closure whose result this expression is.
    pub fn returned_from(self) -> Option<Self> {
        let parent = self.parent()?;
        match parent.kind() {
            FN | CLOSURE_EXPR => Some(parent),
            RETURN_EXPR => parent
                .ancestors()
                .find(|node| matches!(node.kind(), FN | CLOSURE_EXPR)),
            STMT_LIST if self.is_tail() => parent.parent()?.returned_from(),
            IF_EXPR if parent.condition() != Some(self) => parent.returned_from(),
            MATCH_ARM => parent.parent()?.parent()?.returned_from(),
            PAREN_EXPR => parent.returned_from(),
            _ => None,
        }
    }

    /// A function's parameters, `self` included.
    pub fn parameters(self) -> impl Iterator<Item = Node<'a>> {
        self.child(PARAM_LIST).into_iter().flat_map(Self::parts)
    }

    /// The `impl` or trait that this item is a member of.
    pub fn container(self) -> Option<Self> {
        let mut outer = self.ancestors().skip(1);
        let list = outer.find(|node| !matches!(node.kind(), TOKEN_TREE | MACRO_CALL))?;
        list.only(ASSOC_ITEM_LIST)?.parent()
    }

    /// The type that an `impl` is for.
    pub fn implementing_type(self) -> Option<Self> {
        let is_type = |node: &Self| !matches!(node.kind(), GENERIC_PARAM_LIST | VISIBILITY);
        self.after(FOR_KW).or_else(|| self.parts().find(is_type))
    }

    /// The name of the trait that an `impl` implements.
    pub fn implemented_trait(self) -> Option<&'a str> {
        self.child(FOR_KW)?.previous()?.last_name()
    }

    /// The pattern, guard condition and body of each arm of a `match`.
    pub fn arms(self) -> impl Iterator<Item = (Node<'a>, Option<Node<'a>>, Node<'a>)> {
        let arms = self.child(MATCH_ARM_LIST).into_iter().flat_map(Self::parts);
        arms.filter_map(|arm| Some((arm.pattern()?, arm.condition(), arm.body()?)))
    }
}
