//! A tolerant parser for one item of C that has not been preprocessed.
//!
//! It never fails. What it cannot read becomes junk, and a counter's name in junk is `unresolved`.

mod ast;
mod conditionals;
mod declarations;
mod expressions;
mod functions;
mod lex;
mod node;
mod records;
mod statements;
mod unit;

pub use ast::*;
pub use conditionals::DEEPEST_CONDITIONAL;
pub use declarations::CLEANUP_ATTRIBUTES;
pub use lex::{Kind, Mode, Symbol, Token, lex, symbol};
pub use node::{Node, parse_integer};

use super::index::FileId;
use super::source::Source;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// How deep statements and expressions may nest, a chain of operators included.
pub const DEEPEST: usize = 4096;

/// Tables that are worked out from a unit when first needed.
#[derive(Default)]
pub struct Derived {
    /// For each token that is a name, a member or a designator: its expression.
    by_token: OnceLock<Vec<ExprId>>,
    /// For each variable: the expressions that name it.
    mentions: OnceLock<Vec<Vec<ExprId>>>,
    stepped_members: OnceLock<Vec<ExprId>>,
    names: OnceLock<rustc_hash::FxHashSet<String>>,
    /// The calls of macros that may declare a variable, in order.
    pub declaring_calls: OnceLock<Vec<ExprId>>,
    /// The function's names that its macros use too, and whether they change each.
    pub names_in_macros: OnceLock<rustc_hash::FxHashMap<String, bool>>,
    /// The same item with other `#if` arms.
    pub next_variant: OnceLock<Option<Box<Unit>>>,
    /// The files that may name the function or macro.
    pub readers: OnceLock<Vec<Reader>>,
}

/// A file, and once it has been searched, the offsets of a name in it.
pub type Reader = (FileId, OnceLock<Box<[usize]>>);

struct Parser<'s> {
    text: &'s str,
    unit: Unit,
    at: usize,
    /// For each opening bracket: its closing one, or the end.
    closers: Vec<u32>,
    depth: usize,
    visible: FxHashMap<&'s str, VarId>,
    /// Each variable in scope, and the one that it hides.
    scope: Vec<(VarId, Option<VarId>)>,
    scope_start: usize,
    place: Place,
}

/// What a parse grows, kept from one to the next. A unit gets copies that are just large enough.
#[derive(Default)]
struct Buffers {
    tokens: Vec<Token>,
    comments: Vec<Range<usize>>,
    exprs: Vec<ExprNode>,
    stmts: Vec<StmtNode>,
    vars: Vec<Var>,
    closers: Vec<u32>,
}

thread_local!(static BUFFERS: RefCell<Buffers> = RefCell::default());

/// Leaves an exact copy in `grown`, and returns its buffer, empty.
fn reclaim<T>(grown: &mut Vec<T>) -> Vec<T> {
    const LARGEST_KEPT: usize = 1 << 16;
    let mut buffer = std::mem::replace(grown, Vec::with_capacity(grown.len()));
    grown.append(&mut buffer);
    if buffer.capacity() > LARGEST_KEPT {
        Vec::new()
    } else {
        buffer
    }
}

/// Parses the item or `#define` in `range`, with the `#if` arms that lead to `focus`.
pub fn item(file: FileId, source: &Arc<Source>, range: Range<usize>, focus: Option<usize>) -> Unit {
    let is_macro = source.text.as_bytes().get(range.start) == Some(&b'#');
    let mut parser = Parser::new(
        file,
        source,
        range,
        if is_macro {
            Mode::MacroBody
        } else {
            Mode::Code
        },
        focus,
    );
    if is_macro {
        parser.macro_definition();
    } else if !parser.unit.too_deep {
        parser.statements_to_end();
    }
    parser.finish()
}

/// The item again, with the arm of the first token that none of `parses` has.
pub fn variant(parses: &[&Unit]) -> Option<Unit> {
    let unit = parses.first()?;
    let (tokens, _) = lex(&unit.source.text, unit.range.clone(), Mode::Code);
    let mut code = tokens
        .iter()
        .filter(|token| !matches!(token.kind, Kind::If | Kind::Else | Kind::EndIf))
        .map(|token| token.start as usize);
    let missing =
        code.find(|&offset| parses.iter().all(|parse| parse.token_at(offset).is_none()))?;
    Some(item(
        unit.file,
        &unit.source,
        unit.range.clone(),
        Some(missing),
    ))
}

/// All of an item's tokens, and no syntax.
pub fn unparsed(unit: &Unit) -> Unit {
    let (tokens, comments) = lex(&unit.source.text, unit.range.clone(), Mode::Code);
    Unit {
        file: unit.file,
        source: Arc::clone(&unit.source),
        range: unit.range.clone(),
        tokens,
        comments,
        too_deep: true,
        ..Unit::default()
    }
}

/// Parses a rule's pattern, as the body of a macro.
pub fn fragment(text: &str) -> Unit {
    let source = Source::new("", format!("#define _ {text}").into_bytes());
    let range = 0..source.text.len();
    item(0, &Arc::new(source), range, None)
}

impl<'s> Parser<'s> {
    fn new(
        file: FileId,
        source: &'s Arc<Source>,
        range: Range<usize>,
        mode: Mode,
        focus: Option<usize>,
    ) -> Self {
        let text = source.text.as_str();
        let Buffers {
            mut tokens,
            mut comments,
            exprs,
            stmts,
            vars,
            closers,
        } = BUFFERS.take();
        lex::lex_into(text, range.clone(), mode, &mut tokens, &mut comments);
        let lexed = tokens.len();
        let selected = conditionals::select_arms(tokens, text, focus);
        let too_deep = selected.is_none();
        let mut tokens = selected.unwrap_or_else(|| lex(text, range.clone(), mode).0);
        let has_hidden_arms = tokens.len() != lexed;
        let end = text.floor_char_boundary(range.end) as u32;
        tokens.push(Token {
            start: end,
            end,
            kind: Kind::End,
            symbol: [0; 3],
        });
        Self {
            text,
            closers: match_brackets(&tokens, closers),
            unit: Unit {
                file,
                source: Arc::clone(source),
                range,
                tokens,
                comments,
                exprs,
                stmts,
                vars,
                has_hidden_arms,
                too_deep,
                ..Unit::default()
            },
            at: 0,
            depth: 0,
            visible: FxHashMap::with_capacity_and_hasher(14, Default::default()),
            scope: Vec::with_capacity(16),
            scope_start: 0,
            place: Place::File,
        }
    }

    fn macro_definition(&mut self) {
        self.at = 2.min(self.last());
        let name = self.advance();
        let mut parameters = Vec::new();
        let takes_arguments =
            self.peek().is("(") && self.peek().start == self.token(name as usize).end;
        if takes_arguments {
            let close = self.closer();
            for at in self.at..close {
                if self.token(at).is_word() {
                    parameters.push(self.declare(Var::new(
                        at as TokenId,
                        Type::Inferred,
                        Place::MacroParameter,
                    )));
                }
            }
            self.skip_group();
        }
        self.place = Place::Block;
        self.scope_start = self.scope.len();
        let is_list = self.peek().is("{") && !self.unit.tokens.iter().any(|token| token.is(";"));
        let body = if is_list {
            let start = self.at;
            let list = Stmt::Expr(self.expression_until(self.last()));
            let only = self.add_stmt(start, list);
            self.add_stmt(start, Stmt::Block(vec![only]))
        } else {
            self.statements_to_end()
        };
        let kind = if takes_arguments {
            CallableKind::FunctionMacro
        } else {
            CallableKind::ObjectMacro
        };
        self.unit.callable = Some(Callable {
            name,
            parameters,
            body,
            kind,
        });
    }

    fn finish(mut self) -> Unit {
        let unit = &mut self.unit;
        for id in (0..unit.exprs.len()).rev() {
            let parent = unit.exprs[id].parent;
            if parent != NONE {
                unit.exprs[id].stmt = unit.exprs[parent as usize].stmt;
            }
        }
        BUFFERS.set(Buffers {
            tokens: reclaim(&mut unit.tokens),
            comments: reclaim(&mut unit.comments),
            exprs: reclaim(&mut unit.exprs),
            stmts: reclaim(&mut unit.stmts),
            vars: reclaim(&mut unit.vars),
            closers: self.closers,
        });
        self.unit
    }

    fn last(&self) -> usize {
        self.unit.tokens.len() - 1
    }

    #[inline]
    fn token(&self, at: usize) -> Token {
        self.unit.tokens[at.min(self.last())]
    }

    #[inline]
    fn peek(&self) -> Token {
        self.token(self.at)
    }

    /// The text of the token at `at` if it is a word, else nothing.
    #[inline]
    fn word(&self, at: usize) -> &'s str {
        let token = self.token(at);
        if token.is_word() {
            &self.text[token.range()]
        } else {
            ""
        }
    }

    fn advance(&mut self) -> TokenId {
        let taken = self.at;
        self.at = (taken + 1).min(self.last());
        taken as TokenId
    }

    #[inline]
    fn eat(&mut self, punctuation: &str) -> bool {
        let found = self.peek().is(punctuation);
        self.at += usize::from(found);
        found
    }

    /// What closes the bracket at the cursor.
    fn closer(&self) -> usize {
        self.closers[self.at] as usize
    }

    fn move_past(&mut self, close: usize) {
        self.at = self.at.max(close + 1).min(self.last());
    }

    fn skip_group(&mut self) {
        self.move_past(self.closer());
    }

    /// Runs `parse` one level down. At the limit the rest of the item is given up.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> T) -> T {
        self.depth += 1;
        self.check_depth(0);
        let result = parse(self);
        self.depth -= 1;
        result
    }

    fn check_depth(&mut self, more: usize) {
        if self.depth + more > DEEPEST {
            self.unit.too_deep = true;
            self.at = self.last();
        }
    }

    fn scoped<T>(&mut self, parse: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.scope_start, self.place);
        (self.scope_start, self.place) = (self.scope.len(), Place::Block);
        let result = parse(self);
        for (var, hidden) in self.scope.drain(self.scope_start..).rev() {
            let var = &mut self.unit.vars[var as usize];
            var.scope_end = self.at as TokenId;
            let name = &self.text[self.unit.tokens[var.name as usize].range()];
            match hidden {
                Some(hidden) => self.visible.insert(name, hidden),
                None => self.visible.remove(name),
            };
        }
        (self.scope_start, self.place) = outer;
        result
    }

    fn declare(&mut self, mut var: Var) -> VarId {
        let id = self.unit.vars.len() as VarId;
        if !matches!(var.place, Place::Member(_)) {
            let hidden = self.visible.insert(self.word(var.name as usize), id);
            let first_in_scope = self
                .scope
                .get(self.scope_start)
                .map_or(id, |&(first, _)| first);
            var.twin = hidden.filter(|&hidden| hidden >= first_in_scope);
            self.scope.push((id, hidden));
        }
        self.unit.vars.push(var);
        id
    }
}

fn match_brackets(tokens: &[Token], mut closers: Vec<u32>) -> Vec<u32> {
    closers.clear();
    closers.resize(tokens.len(), tokens.len() as u32 - 1);
    let mut open = smallvec::SmallVec::<[u32; 32]>::new();
    for (at, token) in (0..).zip(tokens) {
        match token.nesting() {
            1 => open.push(at),
            -1 => open
                .pop()
                .into_iter()
                .for_each(|opener| closers[opener as usize] = at),
            _ => {}
        }
    }
    closers
}
