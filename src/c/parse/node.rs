//! Questions about the syntax around one expression.

use super::declarations::is_assembly;
use super::{Expr, ExprId, ExprNode, Kind, NONE, Stmt, Unit, VarId, symbol};
use crate::model::Location;
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Node<'u> {
    pub unit: &'u Unit,
    pub id: ExprId,
}

impl PartialEq for Node<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id && std::ptr::eq(self.unit, other.unit)
    }
}

impl<'u> Node<'u> {
    pub fn data(self) -> &'u ExprNode {
        &self.unit.exprs[self.id as usize]
    }

    pub fn kind(self) -> &'u Expr {
        &self.data().kind
    }

    pub fn at(self, id: ExprId) -> Self {
        self.unit.node(id)
    }

    pub fn parent(self) -> Option<Self> {
        Some(self.at(self.data().parent)).filter(|parent| parent.id != NONE)
    }

    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(self.parent(), |node| node.parent())
    }

    /// This node and all below it, operands first.
    pub fn subtree(self) -> impl DoubleEndedIterator<Item = Self> + Clone {
        (self.data().first..=self.id).map(move |id| self.at(id))
    }

    pub fn contains(self, other: Self) -> bool {
        (self.data().first..=self.id).contains(&other.id)
    }

    pub fn stmt(self) -> Option<&'u Stmt> {
        self.unit
            .stmts
            .get(self.data().stmt as usize)
            .map(|stmt| &stmt.kind)
    }

    pub fn span(self) -> Range<usize> {
        self.unit.span(self.data().tokens.clone())
    }

    pub fn text(self) -> &'u str {
        &self.unit.source.text[self.span()]
    }

    pub fn one_line(self) -> String {
        self.unit.one_line(self.data().tokens.clone())
    }

    pub fn location(self) -> Location {
        self.unit.source.locate(self.span())
    }

    /// The place in the tree, for sorting and as a key.
    pub fn position(self) -> (u32, usize) {
        (self.unit.file, self.span().start)
    }

    /// Whether it stands under `#if 0`.
    pub fn is_disabled(self) -> bool {
        self.unit.source.is_disabled(self.span().start)
    }

    pub fn name(self) -> Option<&'u str> {
        matches!(self.kind(), Expr::Name(_)).then(|| self.text())
    }

    pub fn var(self) -> Option<VarId> {
        match self.kind() {
            Expr::Name(var) => *var,
            _ => None,
        }
    }

    pub fn is_parameter(self) -> bool {
        (self.var()).is_some_and(|var| self.unit.parameters().contains(&var))
    }

    pub fn member(self) -> Option<(Self, &'u str)> {
        match *self.kind() {
            Expr::Member { base, name } => Some((self.at(base), self.unit.token_text(name))),
            _ => None,
        }
    }

    pub fn is_arrow(self) -> bool {
        matches!(*self.kind(), Expr::Member { name, .. } if self.unit.tokens[name as usize - 1].is("->"))
    }

    pub fn callee(self) -> Option<Self> {
        match self.kind() {
            Expr::Call { callee, .. } => Some(self.at(*callee)),
            _ => None,
        }
    }

    /// The values that the compiler picks among, if this is `_Generic()` or the like.
    pub fn alternatives(self) -> Option<impl Iterator<Item = Self>> {
        let picks = matches!(self.called(), Some("_Generic" | "__builtin_choose_expr"));
        (picks && self.arguments().len() > 1).then(|| self.arguments().skip(1))
    }

    /// The call of which this is the callee.
    pub fn call_of(self) -> Option<Self> {
        self.parent().filter(|call| call.callee() == Some(self))
    }

    /// Whether a call's arguments neither call nor assign.
    pub fn has_idle_arguments(self) -> bool {
        let is_idle = |part: Self| part.callee().is_none() && part.assignment().is_none();
        self.subtree().all(|part| part == self || is_idle(part))
    }

    pub fn is_assembly(self) -> bool {
        self.callee().is_some() && is_assembly(self.unit.token_text(self.data().tokens.start))
    }

    /// `"=r" (x)` reads as a call.
    pub fn is_assembly_output(self) -> bool {
        let constraint = self.callee().map_or("", Self::text);
        constraint.starts_with("\"=") || constraint.starts_with("\"+")
    }

    /// The name of the function or macro that this calls directly.
    pub fn called(self) -> Option<&'u str> {
        self.callee()?.name()
    }

    pub fn arguments(self) -> impl ExactSizeIterator<Item = Self> + Clone {
        let arguments: &[ExprId] = match self.kind() {
            Expr::Call { arguments, .. } => arguments,
            _ => &[],
        };
        arguments.iter().map(move |&id| self.at(id))
    }

    pub fn argument(self, index: usize) -> Option<Self> {
        self.arguments().nth(index)
    }

    /// The call that takes this as a whole argument, in brackets or not, and which one.
    pub fn passed_to(self) -> Option<(Self, usize)> {
        let whole = self.with_parens();
        let call = whole.parent()?;
        Some((call, call.arguments().position(|it| it == whole)?))
    }

    pub fn unary(self, operator: &str) -> Option<Self> {
        match *self.kind() {
            Expr::Unary(found, operand) if found == symbol(operator) => Some(self.at(operand)),
            _ => None,
        }
    }

    pub fn binary(self) -> Option<(&'u str, Self, Self)> {
        match *self.kind() {
            Expr::Binary(_, left, right) => {
                let left = self.at(left);
                Some((
                    self.unit.token_text(left.data().tokens.end),
                    left,
                    self.at(right),
                ))
            }
            _ => None,
        }
    }

    /// The two sides of a plain `=`.
    pub fn assignment(self) -> Option<(Self, Self)> {
        match *self.kind() {
            Expr::Assign([b'=', 0, 0], to, value) => Some((self.at(to), self.at(value))),
            _ => None,
        }
    }

    /// The variable that this assignment or initializer writes, and the value.
    pub fn store(self) -> Option<(VarId, Self)> {
        match *self.kind() {
            Expr::Initialize { var, value } => Some((var, self.at(value))),
            _ => self
                .assignment()
                .and_then(|(to, value)| Some((to.var()?, value))),
        }
    }

    /// Whether it is assigned to here, or has its address taken.
    pub fn is_changed(self) -> bool {
        self.parent().is_some_and(|parent| match *parent.kind() {
            Expr::Assign(_, operand, _)
            | Expr::Postfix(operand)
            | Expr::Unary([b'&', 0, 0] | [b'+', b'+', 0] | [b'-', b'-', 0], operand) => {
                operand == self.id
            }
            _ => false,
        })
    }

    pub fn without_parens(mut self) -> Self {
        while let Expr::Paren(inner) = *self.kind() {
            self.id = inner;
        }
        self
    }

    pub fn without_casts(mut self) -> Self {
        while let Expr::Paren(inner) | Expr::Cast(_, inner) = *self.kind() {
            self.id = inner;
        }
        self
    }

    pub fn with_parens(mut self) -> Self {
        while let Some(parent) = self
            .parent()
            .filter(|parent| matches!(parent.kind(), Expr::Paren(_)))
        {
            self = parent;
        }
        self
    }

    pub fn with_casts(mut self) -> Self {
        while let Some(parent) = self
            .parent()
            .filter(|parent| matches!(parent.kind(), Expr::Paren(_) | Expr::Cast(..)))
        {
            self = parent;
        }
        self
    }

    /// The statement expression, `({ ...; self; })`, that has this as its value.
    pub fn block_around(self) -> Option<Self> {
        let block = self.unit.stmts.get(self.data().stmt as usize)?.parent;
        let next = (self.id + 1 < self.unit.exprs.len() as ExprId).then(|| self.at(self.id + 1))?;
        let is_value = matches!(*next.kind(), Expr::Block(found) if found == block)
            && next.text().starts_with('(');
        is_value.then_some(next)
    }

    /// The outermost expression with this value: in brackets, after a comma or ending a block.
    pub fn passed_on(self) -> Self {
        let outer = |node: &Self| match node.parent() {
            Some(parent) => Some(parent).filter(|it| it.passes_on() == Some(*node)),
            None => node.block_around(),
        };
        std::iter::successors(Some(self), outer)
            .last()
            .unwrap_or(self)
    }

    /// The innermost such expression, also inside casts. What runs before it is left out.
    pub fn origin(self) -> Self {
        let inner = |node: &Self| match *node.kind() {
            Expr::Cast(_, inner) => Some(node.at(inner)),
            _ => node.passes_on(),
        };
        std::iter::successors(Some(self), inner)
            .last()
            .unwrap_or(self)
    }

    fn passes_on(self) -> Option<Self> {
        match *self.kind() {
            Expr::Paren(inner) | Expr::Binary([b',', ..], _, inner) => Some(self.at(inner)),
            Expr::Block(block) if self.text().starts_with('(') => self.unit.block_value(block),
            _ => None,
        }
    }

    /// The comparison that this is one side of, read with this on the left.
    pub fn comparison(self) -> Option<(Self, &'u str, Self)> {
        let side = self.with_parens();
        let whole = side.parent()?;
        let (operator, left, right) = whole.binary()?;
        let flipped = match operator {
            "==" | "!=" => operator,
            "<" => ">",
            ">" => "<",
            "<=" => ">=",
            ">=" => "<=",
            _ => return None,
        };
        Some(if left == side {
            (whole, operator, right)
        } else {
            (whole, flipped, left)
        })
    }

    /// The value of an integer literal, with its sign.
    pub fn integer(self) -> Option<i64> {
        let node = self.without_parens();
        if let Some(operand) = node.unary("-") {
            return operand.integer()?.checked_neg();
        }
        matches!(node.kind(), Expr::Number).then(|| parse_integer(node.text()))?
    }

    /// The truth of a number, `true`, `false` or `NULL`.
    pub fn literal_truth(self) -> Option<bool> {
        match self.without_casts().name() {
            Some("true") => Some(true),
            Some("false" | "NULL") => Some(false),
            _ => self.without_casts().integer().map(|value| value != 0),
        }
    }

    pub fn without_index(mut self) -> Self {
        while let Expr::Index { base, .. } = *self.kind() {
            self = self.at(base).without_parens();
        }
        self
    }

    /// A name or member that is a parameter of its macro, or is pasted together.
    pub fn has_computed_name(self) -> bool {
        let (unit, name) = match *self.kind() {
            Expr::Member { name, .. } => (self.unit, name),
            Expr::Name(_) => (self.unit, self.data().tokens.start),
            _ => return false,
        };
        let is_parameter = |&parameter: &VarId| unit.var_name(parameter) == unit.token_text(name);
        unit.is_macro()
            && (unit.tokens[name as usize].kind == Kind::Pasted
                || unit.parameters().iter().any(is_parameter))
    }

    /// Whether `word` has the fixed parts of this pasted name, if that has any.
    pub fn may_spell(self, word: &str) -> bool {
        let unit = self.unit;
        let is_fixed = |part: &&str| {
            unit.parameters()
                .iter()
                .all(|&it| unit.var_name(it) != *part)
        };
        let name = self.member().map_or(self.text(), |(_, name)| name);
        let parts: Vec<&str> = name.split("##").map(str::trim).collect();
        let mut fixed = parts.iter().copied().filter(is_fixed).peekable();
        fixed.peek().is_some()
            && fixed.all(|part| word.contains(part))
            && (parts.first().copied().filter(is_fixed)).is_none_or(|it| word.starts_with(it))
            && (parts.last().copied().filter(is_fixed)).is_none_or(|it| word.ends_with(it))
    }
}

pub fn parse_integer(literal: &str) -> Option<i64> {
    let digits = literal.trim_end_matches(['u', 'U', 'l', 'L']);
    let (digits, radix) = match digits.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&digits[2..], 16),
        [b'0', b'b' | b'B', ..] => (&digits[2..], 2),
        [b'0', _, ..] => (digits, 8),
        _ => (digits, 10),
    };
    u64::from_str_radix(digits, radix)
        .ok()
        .map(|value| value.min(i64::MAX as u64) as i64)
}
