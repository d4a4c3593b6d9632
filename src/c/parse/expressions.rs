//! Expressions, and macro arguments that are types, declarations or statements.

use super::declarations::is_assembly;
use super::{Expr, ExprId, ExprNode, Kind, NONE, Parser, Symbol, TokenId};
use smallvec::SmallVec;

fn precedence(symbol: Symbol) -> u8 {
    match &symbol {
        b"||\0" => 1,
        b"&&\0" => 2,
        b"|\0\0" => 3,
        b"^\0\0" => 4,
        b"&\0\0" => 5,
        b"==\0" | b"!=\0" => 6,
        b"<\0\0" | b">\0\0" | b"<=\0" | b">=\0" => 7,
        b"<<\0" | b">>\0" => 8,
        b"+\0\0" | b"-\0\0" => 9,
        b"*\0\0" | b"/\0\0" | b"%\0\0" => 10,
        _ => 0,
    }
}

fn is_assignment(symbol: Symbol) -> bool {
    matches!(
        symbol,
        [b'=', 0, 0]
            | [
                b'+' | b'-' | b'*' | b'/' | b'%' | b'&' | b'|' | b'^',
                b'=',
                0
            ]
            | [_, _, b'=']
    )
}

/// Where an expression began: its first token and its first node.
#[derive(Clone, Copy)]
pub(super) struct Start(usize, ExprId);

impl Parser<'_> {
    pub(super) fn start(&self) -> Start {
        Start(self.at, self.unit.exprs.len() as ExprId)
    }

    pub(super) fn add_expr(&mut self, Start(token, first): Start, kind: Expr) -> ExprId {
        let id = self.unit.exprs.len() as ExprId;
        kind.for_each_child(|child| self.unit.exprs[child as usize].parent = id);
        let tokens = token as TokenId..self.at as TokenId;
        self.unit.exprs.push(ExprNode {
            kind,
            tokens,
            first,
            parent: NONE,
            stmt: NONE,
        });
        id
    }

    pub(super) fn expression(&mut self) -> ExprId {
        let start = self.start();
        let mut left = self.assignment();
        let mut length = 0;
        while self.peek().is(",") {
            let symbol = self.peek().symbol;
            self.advance();
            let right = self.assignment();
            left = self.add_expr(start, Expr::Binary(symbol, left, right));
            length += 1;
            self.check_depth(length);
        }
        left
    }

    /// An expression, or junk that holds whatever can be read before `end`.
    pub(super) fn expression_until(&mut self, end: usize) -> ExprId {
        let start = self.start();
        let first = self.expression();
        self.with_rest(start, first, |parser| parser.at >= end)
    }

    fn with_rest(&mut self, start: Start, first: ExprId, done: impl Fn(&Self) -> bool) -> ExprId {
        if done(self) {
            return first;
        }
        let mut parts = vec![first];
        while !done(self) && self.peek().kind != Kind::End {
            let before = self.at;
            parts.push(self.assignment());
            if self.at == before {
                self.advance();
            }
        }
        self.add_expr(start, Expr::Junk(parts.into()))
    }

    pub(super) fn assignment(&mut self) -> ExprId {
        self.nested(|parser| {
            let start = parser.start();
            let left = parser.binary(1);
            let symbol = parser.peek().symbol;
            if parser.eat("?") {
                let then = (!parser.peek().is(":")).then(|| parser.expression());
                parser.eat(":");
                let otherwise = parser.assignment();
                parser.add_expr(
                    start,
                    Expr::Conditional {
                        condition: left,
                        then,
                        otherwise,
                    },
                )
            } else if is_assignment(symbol) {
                parser.advance();
                let right = parser.assignment();
                parser.add_expr(start, Expr::Assign(symbol, left, right))
            } else {
                left
            }
        })
    }

    fn binary(&mut self, weakest: u8) -> ExprId {
        let start = self.start();
        let mut left = self.unary();
        for length in 1.. {
            let symbol = self.peek().symbol;
            if precedence(symbol) < weakest {
                break;
            }
            self.advance();
            let right = self.binary(precedence(symbol) + 1);
            left = self.add_expr(start, Expr::Binary(symbol, left, right));
            self.check_depth(length);
        }
        left
    }

    fn unary(&mut self) -> ExprId {
        let start = self.start();
        let symbol = self.peek().symbol;
        let kind = match &symbol {
            [b'&' | b'*' | b'-' | b'+' | b'!' | b'~' | b'#', 0, 0]
            | b"++\0"
            | b"--\0"
            | b"&&\0"
            | b"##\0" => {
                self.advance();
                Expr::Unary(symbol, self.nested(Self::unary))
            }
            b"(\0\0" if self.is_cast() => {
                let ty = self.parenthesised_type();
                Expr::Cast(ty, self.nested(Self::unary))
            }
            [0, ..] if matches!(self.word(self.at), "sizeof" | "__alignof__" | "_Alignof") => {
                self.advance();
                Expr::Unevaluated(self.nested(Self::type_or_unary))
            }
            _ => return self.postfix(),
        };
        self.add_expr(start, kind)
    }

    pub(super) fn type_or_unary(&mut self) -> ExprId {
        if !(self.peek().is("(") && self.is_type_name(self.at + 1)) {
            return self.unary();
        }
        let start = self.start();
        let ty = self.parenthesised_type();
        self.add_expr(start, Expr::TypeName(ty))
    }

    fn postfix(&mut self) -> ExprId {
        let start = self.start();
        let mut base = self.primary();
        for length in 1.. {
            let kind = match &self.peek().symbol {
                b".\0\0" | b"->\0" if self.token(self.at + 1).is_word() => {
                    self.advance();
                    Expr::Member {
                        base,
                        name: self.advance(),
                    }
                }
                b"(\0\0" => Expr::Call {
                    callee: base,
                    arguments: match self.word(self.at.saturating_sub(1)) {
                        "_Generic" => self.separated(Self::association),
                        _ => self.separated(Self::argument),
                    },
                },
                b"[\0\0" => Expr::Index {
                    base,
                    index: self.bracketed(),
                },
                b"++\0" | b"--\0" => {
                    self.advance();
                    Expr::Postfix(base)
                }
                _ => break,
            };
            base = self.add_expr(start, kind);
            self.check_depth(length);
        }
        base
    }

    pub(super) fn bracketed(&mut self) -> ExprId {
        let close = self.closer();
        self.advance();
        let inner = self.expression_until(close);
        self.move_past(close);
        inner
    }

    pub(super) fn primary(&mut self) -> ExprId {
        let start = self.start();
        let token = self.peek();
        let kind = match token.kind {
            // With its qualifiers it reads as the name in a call.
            Kind::Word if is_assembly(self.word(self.at)) => {
                self.advance();
                while self.peek().is_word() {
                    self.advance();
                }
                Expr::Name(None)
            }
            Kind::Word | Kind::Pasted if self.token(self.at + 1).kind != Kind::Literal => {
                let var = self.visible.get(self.word(self.at)).copied();
                self.advance();
                Expr::Name(var)
            }
            Kind::Word | Kind::Pasted | Kind::Literal => {
                self.advance();
                // Adjacent strings, and macros that stand for strings.
                while self.peek().kind == Kind::Literal
                    || (self.peek().is_word() && !self.token(self.at + 1).is("("))
                {
                    self.advance();
                }
                Expr::Literal
            }
            Kind::Number => {
                self.advance();
                Expr::Number
            }
            _ if token.is("(") && self.token(self.at + 1).is("{") => {
                let close = self.closer();
                self.advance();
                let block = self.block();
                self.move_past(close);
                Expr::Block(block)
            }
            _ if token.is("(") => Expr::Paren(self.bracketed()),
            _ if token.is("{") => Expr::List(self.separated(Self::list_item)),
            _ if token.is(".") && self.token(self.at + 1).is_word() => {
                return self.list_item(self.last());
            }
            _ => Expr::Junk(Box::default()),
        };
        self.add_expr(start, kind)
    }

    /// The comma-separated items in the brackets at the cursor.
    fn separated(&mut self, item: fn(&mut Self, usize) -> ExprId) -> Box<[ExprId]> {
        let close = self.closer();
        self.advance();
        let mut items = SmallVec::<[ExprId; 8]>::new();
        while self.at < close {
            let start = self.start();
            let first = item(self, close);
            items.push(self.with_rest(start, first, |parser| {
                parser.at >= close || parser.peek().is(",")
            }));
            self.eat(",");
        }
        self.move_past(close);
        items.as_slice().into()
    }

    /// The value in `type: value`.
    fn association(&mut self, close: usize) -> ExprId {
        let is_in_type =
            |token: super::Token| token.is_word() || token.is("*") || token.kind == Kind::Pasted;
        let mut end = self.at;
        while end < close && (is_in_type(self.token(end)) || self.token(end).is("(")) {
            end = if self.token(end).is("(") {
                self.closers[end] as usize
            } else {
                end
            } + 1;
        }
        if end < close && self.token(end).is(":") {
            self.at = end + 1;
        }
        self.assignment()
    }

    fn argument(&mut self, close: usize) -> ExprId {
        let start = self.start();
        let mut end = self.at;
        let is_statement = matches!(
            self.word(end),
            "if" | "for" | "while" | "do" | "switch" | "return" | "goto" | "break" | "continue"
        );
        let mut has_statements = false;
        while end < close && (has_statements || !self.token(end).is(",")) {
            has_statements |= self.token(end).is(";");
            end = if self.token(end).nesting() > 0 {
                self.closers[end] as usize + 1
            } else {
                end + 1
            };
        }
        let end = end.min(close);
        let is_block = self.peek().is("{") && self.token(end.saturating_sub(2)).is(";");
        if is_statement || has_statements || is_block {
            // The comma after it is no operator.
            let after = self.unit.tokens[end].symbol;
            self.unit.tokens[end].symbol = if after == *b",\0\0" { *b")\0\0" } else { after };
            let block = self.nested(|parser| parser.statements_until(end));
            self.unit.tokens[end].symbol = after;
            return self.add_expr(start, Expr::Block(block));
        }
        let declares_pointer = self.place == super::Place::File && self.starts_declaration();
        if self.is_type_name(self.at) || declares_pointer {
            // A name after the type declares it, as in the prototype of a trace event.
            let ty = self.nested(Self::parameter).0;
            self.at = self.at.max(end);
            return self.add_expr(start, Expr::TypeName(ty));
        }
        self.assignment()
    }

    fn list_item(&mut self, _close: usize) -> ExprId {
        let start = self.start();
        let mut path = Vec::new();
        let first = self.at;
        loop {
            if self.peek().is(".") && self.token(self.at + 1).is_word() {
                self.advance();
                path.push(self.advance());
            } else if self.peek().is("[") {
                self.skip_group();
            } else if self.at == first && self.peek().is_word() && self.token(self.at + 1).is(":") {
                path.push(self.advance());
                self.advance();
            } else {
                break;
            }
        }
        if self.at == first {
            return self.assignment();
        }
        self.eat("=");
        let value = self.assignment();
        self.add_expr(
            start,
            Expr::Designated {
                path: path.into(),
                value,
            },
        )
    }
}
