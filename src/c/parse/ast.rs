//! One parsed item: a function, a declaration or a macro.

use super::lex::{Symbol, Token};
use crate::c::index::FileId;
use crate::c::source::Source;
use smallvec::SmallVec;
use std::ops::Range;
use std::slice::from_ref;
use std::sync::Arc;

pub type TokenId = u32;
pub type ExprId = u32;
pub type StmtId = u32;
pub type VarId = u32;
pub type RecordId = u32;

/// The parent of a full expression, or of an outermost statement.
pub const NONE: u32 = u32::MAX;

#[derive(Default)]
pub struct Unit {
    pub file: FileId,
    pub source: Arc<Source>,
    pub range: Range<usize>,
    pub tokens: Vec<Token>,
    pub comments: Vec<Range<usize>>,
    /// Operands come before their operator, so a subtree is one run that ends in its root.
    pub exprs: Vec<ExprNode>,
    pub stmts: Vec<StmtNode>,
    pub vars: Vec<Var>,
    pub records: Vec<Record>,
    pub callable: Option<Callable>,
    /// The nesting limit was reached, and part of the item was not parsed.
    pub too_deep: bool,
    /// Some `#if` arms were left out; another parse of the item can have them.
    pub has_hidden_arms: bool,
    pub derived: super::Derived,
}

/// A function definition or a macro.
pub struct Callable {
    pub name: TokenId,
    pub parameters: Vec<VarId>,
    pub body: StmtId,
    pub kind: CallableKind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum CallableKind {
    /// With the declaration that gives its return type.
    Function(VarId),
    FunctionMacro,
    ObjectMacro,
}

pub struct ExprNode {
    pub kind: Expr,
    pub tokens: Range<TokenId>,
    /// The first node of this subtree.
    pub first: ExprId,
    pub parent: ExprId,
    pub stmt: StmtId,
}

pub enum Expr {
    /// With its declaration, if this item has it.
    Name(Option<VarId>),
    Number,
    Literal,
    Member {
        base: ExprId,
        name: TokenId,
    },
    Index {
        base: ExprId,
        index: ExprId,
    },
    Call {
        callee: ExprId,
        arguments: Box<[ExprId]>,
    },
    Unary(Symbol, ExprId),
    Postfix(ExprId),
    Binary(Symbol, ExprId, ExprId),
    Assign(Symbol, ExprId, ExprId),
    Conditional {
        condition: ExprId,
        then: Option<ExprId>,
        otherwise: ExprId,
    },
    Cast(Type, ExprId),
    TypeName(Type),
    /// `sizeof`, `typeof` and the like, which do not evaluate their operand.
    Unevaluated(ExprId),
    Paren(ExprId),
    Block(StmtId),
    List(Box<[ExprId]>),
    /// `.a.b[i] = value` in a list, with the member names.
    Designated {
        path: Box<[TokenId]>,
        value: ExprId,
    },
    /// The declarator `var = value`.
    Initialize {
        var: VarId,
        value: ExprId,
    },
    /// Something that is not C until a macro has been expanded.
    Junk(Box<[ExprId]>),
}

pub struct StmtNode {
    pub kind: Stmt,
    pub tokens: Range<TokenId>,
    pub parent: StmtId,
}

pub enum Stmt {
    Expr(ExprId),
    /// The variables, and the `Initialize` nodes of those that have one.
    Declaration(Range<VarId>, Vec<ExprId>),
    Block(Vec<StmtId>),
    /// A definition, with its body. A macro may have several.
    Function(StmtId),
    If {
        condition: ExprId,
        then: StmtId,
        otherwise: Option<StmtId>,
    },
    /// `while`, `for`, `do`, or an iterator macro.
    Loop {
        start: Option<StmtId>,
        condition: Option<ExprId>,
        step: Option<ExprId>,
        body: StmtId,
        tests_first: bool,
    },
    Switch {
        value: ExprId,
        body: StmtId,
    },
    Case {
        is_default: bool,
    },
    Label(TokenId),
    Goto(TokenId),
    Break,
    Continue,
    Return(Option<ExprId>),
    /// The arms of an `#if`. One with no `#else` has an empty last arm.
    Arms(Vec<StmtId>),
    Empty,
}

/// A type with its pointers and arrays left out: member access is all that it is needed for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Tag(TokenId),
    Typedef(TokenId),
    Record(RecordId),
    Of(ExprId),
    Int,
    Bool,
    /// Of at most 32 bits.
    Unsigned,
    UnsignedLong,
    OtherScalar,
    Void,
    /// `auto`, or the parameter of a macro.
    Inferred,
}

/// A variable, parameter, member, function or typedef.
#[derive(Clone)]
pub struct Var {
    pub name: TokenId,
    pub ty: Type,
    pub stars: u8,
    pub is_array: bool,
    pub is_function: bool,
    pub storage: Storage,
    pub place: Place,
    /// The first token of the declaration, and this declarator without its initializer.
    pub first_token: TokenId,
    pub declarator: Range<TokenId>,
    pub initializer: Option<ExprId>,
    /// The token at which it goes out of scope.
    pub scope_end: TokenId,
    /// A declaration of the same name in the same scope: another `#if` arm.
    pub twin: Option<VarId>,
}

#[derive(Clone, Copy, PartialEq, Default)]
pub enum Storage {
    #[default]
    Plain,
    Static,
    Extern,
    Typedef,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    File,
    Block,
    Parameter,
    MacroParameter,
    Member(RecordId),
}

#[derive(Default)]
pub struct Record {
    pub tag: Option<TokenId>,
    pub is_union: bool,
    pub members: Vec<Member>,
    /// The words in its body that may be macros, which add members that are not listed.
    pub macros: Vec<TokenId>,
    /// The types that those are given by value, each with its first token.
    pub given_types: Vec<(Type, TokenId)>,
    /// The record whose body holds this one's.
    pub outer: Option<RecordId>,
}

#[derive(Clone, Copy)]
pub enum Member {
    Named(VarId),
    /// Its members are reached as the outer record's own.
    Anonymous(Type),
}

impl Expr {
    pub fn for_each_child(&self, mut visit: impl FnMut(ExprId)) {
        match self {
            Self::Member { base: only, .. }
            | Self::Unary(_, only)
            | Self::Postfix(only)
            | Self::Cast(_, only)
            | Self::Unevaluated(only)
            | Self::Paren(only)
            | Self::Designated { value: only, .. }
            | Self::Initialize { value: only, .. } => visit(*only),
            Self::Index {
                base: left,
                index: right,
            }
            | Self::Binary(_, left, right)
            | Self::Assign(_, left, right) => [*left, *right].into_iter().for_each(visit),
            Self::Call { callee, arguments } => std::iter::once(callee)
                .chain(arguments)
                .copied()
                .for_each(visit),
            Self::Conditional {
                condition,
                then,
                otherwise,
            } => [Some(*condition), *then, Some(*otherwise)]
                .into_iter()
                .flatten()
                .for_each(visit),
            Self::List(items) | Self::Junk(items) => items.iter().copied().for_each(visit),
            Self::Name(_) | Self::Number | Self::Literal | Self::TypeName(_) | Self::Block(_) => {}
        }
    }
}

impl Stmt {
    pub fn children(&self) -> impl Iterator<Item = StmtId> {
        let (first, second): (&[StmtId], &[StmtId]) = match self {
            Self::Block(all) | Self::Arms(all) => (all, &[]),
            Self::If {
                then, otherwise, ..
            } => (from_ref(then), otherwise.as_slice()),
            Self::Loop { start, body, .. } => (start.as_slice(), from_ref(body)),
            Self::Switch { body, .. } | Self::Function(body) => (from_ref(body), &[]),
            _ => (&[], &[]),
        };
        first.iter().chain(second).copied()
    }

    pub fn expressions(&self) -> SmallVec<[ExprId; 4]> {
        match self {
            Self::Expr(only)
            | Self::Return(Some(only))
            | Self::If {
                condition: only, ..
            }
            | Self::Switch { value: only, .. } => SmallVec::from_buf_and_len([*only; 4], 1),
            Self::Declaration(_, initializers) => SmallVec::from_slice(initializers),
            Self::Loop {
                condition, step, ..
            } => condition.iter().chain(step).copied().collect(),
            _ => SmallVec::new(),
        }
    }
}
