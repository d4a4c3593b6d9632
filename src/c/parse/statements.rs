//! Statements, with iterator macros and `#if` arms among them.

use super::{Expr, ExprId, Kind, NONE, Parser, Place, Stmt, StmtId, StmtNode, Storage, TokenId};

impl Parser<'_> {
    pub(super) fn statements_to_end(&mut self) -> StmtId {
        self.statements_until(self.last())
    }

    pub(super) fn statements_until(&mut self, end: usize) -> StmtId {
        let start = self.at;
        let mut all = Vec::new();
        while self.at < end {
            all.push(self.statement());
        }
        self.add_stmt(start, Stmt::Block(all))
    }

    pub(super) fn block(&mut self) -> StmtId {
        let (start, close) = (self.at, self.closer());
        self.advance();
        let block = self.scoped(|parser| parser.statements_until(close));
        self.move_past(close);
        self.unit.stmts[block as usize].tokens = start as TokenId..self.at as TokenId;
        block
    }

    pub(super) fn add_stmt(&mut self, start: usize, kind: Stmt) -> StmtId {
        let id = self.unit.stmts.len() as StmtId;
        for child in kind.children() {
            self.unit.stmts[child as usize].parent = id;
        }
        for expr in kind.expressions() {
            self.unit.exprs[expr as usize].stmt = id;
        }
        self.unit.stmts.push(StmtNode {
            kind,
            tokens: start as TokenId..self.at as TokenId,
            parent: NONE,
        });
        id
    }

    /// Always moves on, unless at the end.
    fn statement(&mut self) -> StmtId {
        let start = self.at;
        let statement = self.nested(|parser| {
            if parser.peek().is("{") {
                return parser.block();
            }
            let kind = parser.statement_kind();
            parser.add_stmt(start, kind)
        });
        if self.at == start {
            self.advance();
        }
        statement
    }

    /// The body of a branch or loop. A label before it belongs to it.
    fn body(&mut self) -> StmtId {
        let start = self.at;
        if self.peek().is("}") {
            return self.add_stmt(start, Stmt::Empty);
        }
        let first = self.statement();
        if !matches!(
            self.unit.stmts[first as usize].kind,
            Stmt::Label(_) | Stmt::Case { .. }
        ) {
            return first;
        }
        let rest = self.nested(Self::body);
        self.add_stmt(start, Stmt::Block(vec![first, rest]))
    }

    fn statement_kind(&mut self) -> Stmt {
        match self.peek().kind {
            Kind::If => return self.arms(),
            Kind::Else | Kind::EndIf | Kind::End => return Stmt::Empty,
            _ if self.eat(";") || self.peek().nesting() < 0 => return Stmt::Empty,
            _ => {}
        }
        let keyword = self.word(self.at);
        if let "if" | "while" | "for" | "do" | "switch" | "case" | "goto" | "break" | "continue"
        | "return" | "else" = keyword
        {
            self.advance();
            return self.keyword_statement(keyword);
        }
        if !keyword.is_empty() && self.token(self.at + 1).is(":") {
            let name = self.advance();
            self.advance();
            return if keyword == "default" {
                Stmt::Case { is_default: true }
            } else {
                Stmt::Label(name)
            };
        }
        if self.starts_declaration() {
            return self.declaration();
        }
        self.expression_statement()
    }

    fn keyword_statement(&mut self, keyword: &str) -> Stmt {
        let statement = match keyword {
            "if" => {
                let (condition, then) = (self.condition(), self.body());
                let otherwise = (self.word(self.at) == "else").then(|| {
                    self.advance();
                    self.body()
                });
                return Stmt::If {
                    condition,
                    then,
                    otherwise,
                };
            }
            "while" => {
                let condition = Some(self.condition());
                return Stmt::Loop {
                    start: None,
                    condition,
                    step: None,
                    body: self.body(),
                    tests_first: true,
                };
            }
            "for" if self.peek().is("(") => return self.scoped(Self::for_loop),
            "switch" => {
                return Stmt::Switch {
                    value: self.condition(),
                    body: self.body(),
                };
            }
            "case" => {
                while !(self.eat(":") || self.peek().is(";") || self.peek().kind == Kind::End) {
                    self.advance();
                }
                return Stmt::Case { is_default: false };
            }
            "do" => {
                let body = self.body();
                // Then it is the name of a macro's parameter, and no endless loop.
                if self.word(self.at) != "while" {
                    return Stmt::Block(vec![body]);
                }
                self.advance();
                let condition = Some(self.condition());
                Stmt::Loop {
                    start: None,
                    condition,
                    step: None,
                    body,
                    tests_first: false,
                }
            }
            // Its `if` is in a macro.
            "else" => {
                let condition = self.add_expr(self.start(), Expr::Junk(Box::default()));
                return Stmt::If {
                    condition,
                    then: self.body(),
                    otherwise: None,
                };
            }
            "goto" if self.peek().is_word() => Stmt::Goto(self.advance()),
            "break" => Stmt::Break,
            "continue" => Stmt::Continue,
            "return" => Stmt::Return((!self.peek().is(";")).then(|| self.expression())),
            _ => Stmt::Empty,
        };
        self.eat(";");
        statement
    }

    fn condition(&mut self) -> ExprId {
        if !self.peek().is("(") {
            return self.expression();
        }
        let close = self.closer();
        self.advance();
        let condition = self.expression_until(close);
        self.move_past(close);
        condition
    }

    fn for_loop(&mut self) -> Stmt {
        let close = self.closer();
        self.advance();
        let start = Some(self.statement());
        let condition = (self.at < close && !self.peek().is(";")).then(|| self.expression());
        self.eat(";");
        let step = (self.at < close).then(|| self.expression_until(close));
        self.move_past(close);
        Stmt::Loop {
            start,
            condition,
            step,
            body: self.body(),
            tests_first: true,
        }
    }

    fn arms(&mut self) -> Stmt {
        let mut arms = Vec::new();
        let mut has_else = false;
        while matches!(self.peek().kind, Kind::If | Kind::Else) {
            let directive = self.text[self.peek().range()].trim_start_matches(['#', ' ', '\t']);
            has_else |= directive.starts_with("else");
            let start = self.advance() as usize;
            let mut statements = Vec::new();
            while !matches!(self.peek().kind, Kind::Else | Kind::EndIf | Kind::End)
                && !self.peek().is("}")
            {
                statements.push(self.statement());
            }
            arms.push(self.add_stmt(start, Stmt::Block(statements)));
        }
        if self.peek().kind == Kind::EndIf {
            self.advance();
        }
        if !has_else {
            arms.push(self.add_stmt(self.at, Stmt::Empty));
        }
        Stmt::Arms(arms)
    }

    fn expression_statement(&mut self) -> Stmt {
        let (start, name) = (self.at, self.word(self.at));
        if self.place == Place::File && self.is_macro_defined_function() {
            return self.macro_defined_function(Storage::Plain);
        }
        let expr = self.expression();
        let is_macro = matches!(
            self.unit.exprs[expr as usize].kind,
            Expr::Call { .. } | Expr::Name(None)
        );
        let next = self.peek();
        // Only a macro stands before a statement with no `;`.
        let is_next_statement = next.is_word()
            && !matches!(self.word(self.at), "else" | "while" | "case" | "default")
            && !self.token(self.at + 1).is(":");
        let governs_next =
            next.is("{") || is_next_statement || (next.is_word() && name.contains("each"));
        if !(is_macro && governs_next && self.place != Place::File) {
            self.eat(";");
            return Stmt::Expr(expr);
        }
        if name.starts_with("scoped_") {
            let opening = self.add_stmt(start, Stmt::Expr(expr));
            return Stmt::Block(vec![opening, self.body()]);
        }
        Stmt::Loop {
            start: None,
            condition: Some(expr),
            step: None,
            body: self.body(),
            tests_first: true,
        }
    }
}
