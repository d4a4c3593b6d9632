//! Questions about a whole parsed item: its tokens, variables and statements.

use super::{
    Callable, CallableKind, Expr, ExprId, NONE, Node, Place, Stmt, StmtId, Storage, TokenId, Type,
    Unit, Var, VarId,
};
use crate::model::Location;
use std::ops::Range;

impl Unit {
    pub fn token_text(&self, token: TokenId) -> &str {
        &self.source.text[self.tokens[token as usize].range()]
    }

    /// Unlike a comparison with [`Self::token_text`], this reads no text if the lengths differ.
    pub fn token_is(&self, token: TokenId, word: &str) -> bool {
        let range = self.tokens[token as usize].range();
        range.len() == word.len() && self.source.text.as_bytes()[range] == *word.as_bytes()
    }

    pub fn span(&self, tokens: Range<TokenId>) -> Range<usize> {
        let start = self.tokens[tokens.start as usize].start as usize;
        if tokens.is_empty() {
            start..start
        } else {
            start..self.tokens[tokens.end as usize - 1].end as usize
        }
    }

    pub fn stmt_span(&self, stmt: StmtId) -> Range<usize> {
        self.span(self.stmts[stmt as usize].tokens.clone())
    }

    pub fn locate_token(&self, token: TokenId) -> Location {
        self.source.locate(self.span(token..token + 1))
    }

    /// The token that holds the byte at `offset`.
    pub fn token_at(&self, offset: usize) -> Option<TokenId> {
        let index = self
            .tokens
            .partition_point(|token| token.end as usize <= offset);
        self.tokens
            .get(index)
            .filter(|token| token.start as usize <= offset)
            .map(|_| index as TokenId)
    }

    pub fn is_variadic(&self) -> bool {
        let last = self.parameters().last().map(|&it| self.var(it));
        let after = last.and_then(|it| self.tokens.get(it.declarator.end as usize + 1));
        after.is_some_and(|it| it.is("..."))
    }

    /// Whether a variadic function has a format for its further arguments, and takes none itself.
    pub fn only_prints_rest(&self) -> bool {
        let last = self.parameters().last().map(|&it| self.var(it));
        let takes = |it: Node| it.called().is_some_and(|name| name.ends_with("va_arg"));
        self.is_variadic()
            && last.is_some_and(|it| it.stars == 1 && it.ty == Type::OtherScalar)
            && !self.nodes().any(takes)
    }

    pub fn var(&self, var: VarId) -> &Var {
        &self.vars[var as usize]
    }

    pub fn var_name(&self, var: VarId) -> &str {
        self.token_text(self.var(var).name)
    }

    pub fn node(&self, id: ExprId) -> Node<'_> {
        Node { unit: self, id }
    }

    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node<'_>> + Clone {
        (0..self.exprs.len() as ExprId).map(|id| self.node(id))
    }

    /// The expressions that are in no function or macro. A macro's call with no `;` after it is part
    /// of the next function's item.
    pub fn outer_nodes(&self) -> impl Iterator<Item = Node<'_>> {
        let end = self.callable.as_ref().map_or(TokenId::MAX, |it| it.name);
        self.nodes()
            .take_while(move |it| it.data().tokens.end <= end)
    }

    /// The name, member access or designator that this token is.
    pub fn node_at(&self, token: TokenId) -> Option<Node<'_>> {
        // A name or a member is the first node to end there, which spares most units the table.
        let id = self.exprs.partition_point(|it| it.tokens.end <= token);
        match self.exprs.get(id).map(|it| (&it.kind, it.tokens.start)) {
            Some((&Expr::Name(_), name) | (&Expr::Member { name, .. }, _)) if name == token => {
                return Some(self.node(id as ExprId));
            }
            _ => {}
        }
        let by_token = self.derived.by_token.get_or_init(|| {
            let mut table = vec![NONE; self.tokens.len()];
            for (id, expr) in (0..).zip(&self.exprs) {
                match &expr.kind {
                    Expr::Name(_) => table[expr.tokens.start as usize] = id,
                    Expr::Member { name, .. } => table[*name as usize] = id,
                    Expr::Designated { path, .. } => {
                        path.iter().for_each(|&name| table[name as usize] = id)
                    }
                    _ => {}
                }
            }
            table
        });
        Some(self.node(by_token[token as usize])).filter(|node| node.id != NONE)
    }

    pub fn mentions(&self, var: VarId) -> impl Iterator<Item = Node<'_>> + Clone {
        self.mention_ids(var).iter().map(|&id| self.node(id))
    }

    pub fn mentions_after(
        &self,
        var: VarId,
        node: Node,
    ) -> impl Iterator<Item = Node<'_>> + Clone + use<'_> {
        let all = self.mention_ids(var);
        all[all.partition_point(|&id| id <= node.id)..]
            .iter()
            .map(|&id| self.node(id))
    }

    fn mention_ids(&self, var: VarId) -> &[ExprId] {
        let mentions = self.derived.mentions.get_or_init(|| {
            let mut table = vec![Vec::new(); self.vars.len()];
            self.nodes()
                .filter_map(|node| Some((node.var()?, node.id)))
                .for_each(|(var, id)| table[var as usize].push(id));
            table
        });
        &mentions[var as usize]
    }

    /// The members that `++`, `-=` or the like changes.
    pub fn stepped_members(&self) -> impl Iterator<Item = Node<'_>> {
        let is_step = |it: Node| it.assignment().is_none() && it.unary("&").is_none();
        let all = self.derived.stepped_members.get_or_init(|| {
            let changed = (self.nodes()).filter(|it| it.member().is_some() && it.is_changed());
            let stepped = changed.filter(|it| it.parent().is_some_and(is_step));
            stepped.map(|it| it.id).collect()
        });
        all.iter().map(|&id| self.node(id))
    }

    /// Every value that `=` or its initializer gives the variable.
    pub fn values_of(&self, var: VarId) -> impl Iterator<Item = Node<'_>> {
        let assigned = self.mentions(var).filter_map(|mention| {
            mention
                .parent()?
                .assignment()
                .filter(|(to, _)| *to == mention)
        });
        self.var(var)
            .initializer
            .map(|id| self.node(id))
            .into_iter()
            .chain(assigned.map(|(_, value)| value))
    }

    pub fn name(&self) -> Option<&str> {
        self.callable
            .as_ref()
            .map(|callable| self.token_text(callable.name))
    }

    /// An offset under the `#if` arms of its definition. A macro's call with no `;` may begin the
    /// item before those.
    pub fn anchor(&self) -> usize {
        let name = self.callable.as_ref().filter(|_| !self.is_macro());
        name.map_or(self.range.start, |it| {
            self.tokens[it.name as usize].start as usize
        })
    }

    /// Its place in the tree, which two parses with different `#if` arms share.
    pub fn position(&self) -> (u32, usize) {
        (self.file, self.range.start)
    }

    /// Whether some of the item's code is in another file.
    pub fn includes_file(&self) -> bool {
        let (source, text) = (&self.source, &self.source.bytes()[self.range.clone()]);
        !self.is_macro()
            && memchr::memchr(b'#', text).is_some()
            && (source.directives_before(self.range.end).iter().rev())
                .take_while(|it| it.start > self.range.start)
                .any(|it| it.keyword(&source.text) == "include")
    }

    /// The block comment just above the item.
    pub fn heading(&self) -> Option<Range<usize>> {
        let before = self.source.text[..self.range.start].trim_end();
        Some(before.strip_suffix("*/")?.rfind("/*")?..before.len())
    }

    /// Whether a function does little but make its call.
    pub fn is_thin(&self) -> bool {
        self.tokens.len() < 60
    }

    pub fn is_object_macro(&self) -> bool {
        (self.callable.as_ref()).is_some_and(|it| it.kind == CallableKind::ObjectMacro)
    }

    pub fn is_macro(&self) -> bool {
        matches!(
            self.callable,
            Some(Callable {
                kind: CallableKind::FunctionMacro | CallableKind::ObjectMacro,
                ..
            })
        )
    }

    /// Whether it is a macro with the definition of a function in it.
    pub fn defines_function(&self) -> bool {
        self.is_macro() && (self.stmts.iter()).any(|it| matches!(it.kind, Stmt::Function(_)))
    }

    /// Whether a macro is empty, ends its last statement itself, or stands for an argument.
    pub fn is_whole_statement(&self) -> bool {
        let is_empty = matches!(self.stmts.last(), Some(it) if it.tokens.is_empty());
        is_empty
            || self.macro_value().is_some_and(|it| it.var().is_some())
            || self
                .tokens
                .iter()
                .rev()
                .nth(1)
                .is_some_and(|it| it.is(";") || it.is("}"))
    }

    pub fn labels(&self) -> impl Iterator<Item = TokenId> {
        self.stmts.iter().filter_map(|it| match it.kind {
            Stmt::Label(name) => Some(name),
            _ => None,
        })
    }

    /// The declaration of the function that this unit defines.
    pub fn function(&self) -> Option<&Var> {
        match self.callable.as_ref()?.kind {
            CallableKind::Function(var) => Some(self.var(var)),
            _ => None,
        }
    }

    pub fn is_static(&self) -> bool {
        self.function()
            .is_some_and(|function| function.storage == Storage::Static)
    }

    /// Another file's function of this name takes its place.
    pub fn is_weak(&self) -> bool {
        let name = self.callable.as_ref().map_or(0, |callable| callable.name);
        (0..name).any(|token| matches!(self.token_text(token), "__weak" | "weak" | "__weak__"))
    }

    pub fn parameters(&self) -> &[VarId] {
        self.callable
            .as_ref()
            .map_or(&[], |callable| &callable.parameters)
    }

    /// Where the body uses the argument that it is given at `index`.
    pub fn parameter_mentions(&self, index: usize) -> impl Iterator<Item = Node<'_>> {
        let parameter = self.parameters().get(index).into_iter();
        parameter.flat_map(|&it| self.mentions(it))
    }

    /// The expression that a macro's body consists of, or ends in.
    pub fn macro_value(&self) -> Option<Node<'_>> {
        self.block_value(self.callable.as_ref().filter(|_| self.is_macro())?.body)
    }

    pub fn block_value(&self, block: StmtId) -> Option<Node<'_>> {
        let Stmt::Block(all) = &self.stmts[block as usize].kind else {
            return None;
        };
        match self.stmts[*all.last()? as usize].kind {
            Stmt::Expr(expr) => Some(self.node(expr)),
            _ => None,
        }
    }

    /// Whether the item has a variable, a function or a label of this name.
    pub fn uses_name(&self, name: &str) -> bool {
        let names = self.derived.names.get_or_init(|| {
            let is_member = |token: usize| {
                token > 0 && (self.tokens[token - 1].is("->") || self.tokens[token - 1].is("."))
            };
            let words = (0..self.tokens.len())
                .filter(|&token| self.tokens[token].is_word() && !is_member(token));
            words
                .map(|token| self.token_text(token as TokenId).to_owned())
                .collect()
        });
        names.contains(name)
    }

    /// The statement after one in the same block.
    pub fn next_statement(&self, statement: StmtId) -> Option<StmtId> {
        let parent = self
            .stmts
            .get(self.stmts.get(statement as usize)?.parent as usize)?;
        let Stmt::Block(all) = &parent.kind else {
            return None;
        };
        all.get(all.binary_search(&statement).ok()? + 1).copied()
    }

    /// The variable that `name` means at a token.
    pub fn lookup(&self, name: &str, at: TokenId) -> Option<VarId> {
        let in_scope = |var: &Var| {
            var.name <= at && at < var.scope_end && !matches!(var.place, Place::Member(_))
        };
        self.vars
            .iter()
            .rposition(|var| in_scope(var) && self.token_is(var.name, name))
            .map(|var| var as VarId)
    }

    /// The text of some tokens on one line, without comments.
    pub fn one_line(&self, tokens: Range<TokenId>) -> String {
        let mut text = String::new();
        let mut previous: Option<super::Token> = None;
        for &token in &self.tokens[tokens.start as usize..tokens.end as usize] {
            if previous.is_some_and(|previous| previous.end != token.start && !previous.is("("))
                && !token.is(")")
            {
                text.push(' ');
            }
            text.push_str(&self.source.text[token.range()]);
            previous = Some(token);
        }
        text
    }
}
