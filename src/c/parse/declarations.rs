//! Declarations, told from expressions by their shape, since typedefs and macros are not known.

use super::{Expr, Kind, Parser, Place, Stmt, Storage, TokenId, Type, Var, VarId};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Word {
    Storage(Storage),
    /// A qualifier or an attribute with no arguments.
    Ignored,
    AttributeCall,
    Scalar(Type),
    Tag,
    Typeof,
    Plain,
}

pub(super) fn classify(word: &str) -> Word {
    match word {
        "static" => Word::Storage(Storage::Static),
        "extern" => Word::Storage(Storage::Extern),
        "typedef" => Word::Storage(Storage::Typedef),
        "struct" | "union" | "enum" => Word::Tag,
        "int" | "signed" => Word::Scalar(Type::Int),
        "bool" | "_Bool" => Word::Scalar(Type::Bool),
        "unsigned" | "u8" | "u16" | "u32" | "__u8" | "__u16" | "__u32" | "uint8_t" | "uint16_t"
        | "uint32_t" => Word::Scalar(Type::Unsigned),
        "u64" | "__u64" | "size_t" | "uint64_t" => Word::Scalar(Type::UnsignedLong),
        "char" | "short" | "long" | "float" | "double" | "s8" | "s16" | "s32" | "s64" => {
            Word::Scalar(Type::OtherScalar)
        }
        "void" => Word::Scalar(Type::Void),
        "auto" | "__auto_type" => Word::Scalar(Type::Inferred),
        "typeof"
        | "__typeof__"
        | "__typeof"
        | "typeof_unqual"
        | "__typeof_unqual__"
        | "TYPEOF_UNQUAL"
        | "__unqual_scalar_typeof" => Word::Typeof,
        "const" | "volatile" | "register" | "restrict" | "inline" | "noinline" | "notrace"
        | "noinstr" | "asmlinkage" | "noinline_for_stack" | "nokprobe_inline" | "__inline__"
        | "__inline" | "__always_inline" | "__init" | "__exit" | "__rcu" | "__percpu"
        | "__user" | "__iomem" | "__force" | "__must_check" | "__maybe_unused"
        | "__always_unused" | "__read_mostly" | "__packed" | "__cold" | "__sched" | "__weak"
        | "__private" | "__restrict" | "__net_init" | "__net_exit" | "__initdata"
        | "__ro_after_init" | "__randomize_layout" => Word::Ignored,
        "__attribute__" | "__attribute" | "__aligned" | "__printf" | "__scanf" | "__section"
        | "__free" | "__cleanup" | "__acquires" | "__releases" | "__must_hold"
        | "__cond_acquires" | "__counted_by" | "__alloc_size" | "_Alignas" => Word::AttributeCall,
        _ => Word::Plain,
    }
}

/// The spellings of the attribute that runs a function as a variable goes out of scope.
pub const CLEANUP_ATTRIBUTES: [&str; 3] = ["cleanup", "__cleanup", "__cleanup__"];

pub(super) fn is_assembly(word: &str) -> bool {
    matches!(word, "asm" | "__asm" | "__asm__" | "asm_inline")
}

pub(super) fn looks_like_attribute(word: &str) -> bool {
    word.starts_with("__") || !word.bytes().any(|byte| byte.is_ascii_lowercase())
}

impl Var {
    pub(super) fn new(name: TokenId, ty: Type, place: Place) -> Self {
        Self {
            name,
            ty,
            stars: 0,
            is_array: false,
            is_function: false,
            storage: Storage::Plain,
            place,
            first_token: name,
            declarator: name..name + 1,
            initializer: None,
            scope_end: TokenId::MAX,
            twin: None,
        }
    }
}

/// What the declarators of one declaration share.
pub(super) struct Specifiers {
    first_token: TokenId,
    pub ty: Option<Type>,
    storage: Storage,
}

/// A variable, and for a function the token that opens its parameters.
type Declarator = (Var, Option<usize>);

impl Parser<'_> {
    fn past_stars(&self, mut at: usize) -> usize {
        while self.token(at).is("*") || classify(self.word(at)) == Word::Ignored {
            at += 1;
        }
        at
    }

    fn is_variable(&self, word: &str) -> bool {
        let var = self
            .visible
            .get(word)
            .map(|&var| &self.unit.vars[var as usize]);
        var.is_some_and(|var| var.storage != Storage::Typedef && var.place != Place::MacroParameter)
    }

    /// `[[gnu::cleanup(f)]]`
    fn is_bracketed_attribute(&self) -> bool {
        self.peek().is("[") && self.token(self.at + 1).is("[")
    }

    pub(super) fn starts_declaration(&self) -> bool {
        let (word, next) = (self.word(self.at), self.token(self.at + 1));
        if self.is_bracketed_attribute() {
            return true;
        }
        if word.is_empty() || is_assembly(word) || word == "sizeof" || self.is_variable(word) {
            return false;
        }
        if classify(word) != Word::Plain {
            return true;
        }
        if self.macro_defined_tag().is_some() {
            return self.token(self.at + 4).is("*");
        }
        if next.is_word() {
            let follower = self.word(self.at + 1);
            return !matches!(
                follower,
                "if" | "for" | "while" | "do" | "switch" | "return" | "goto" | "break" | "else"
            );
        }
        let name = self.past_stars(self.at + 1);
        let after = self.token(name + 1);
        next.is("*")
            && self.token(name).is_word()
            && (after.is_word()
                || matches!(
                    after.symbol,
                    [b'=' | b';' | b',' | b'[' | b'(' | b')', 0, 0]
                ))
    }

    pub(super) fn is_type_name(&self, at: usize) -> bool {
        let word = self.word(at);
        if word.is_empty() || self.is_variable(word) {
            return false;
        }
        let end = self.past_stars(at + 1);
        let is_whole = self.token(end).is(")") || self.token(end).is(",");
        let is_array = self.token(end).is("[") && self.token(end + 1).is("]");
        classify(word) != Word::Plain
            || is_array
            || (is_whole && (end > at + 1 || word.ends_with("_t")))
    }

    pub(super) fn is_cast(&self) -> bool {
        let operand = self.token(self.closer() + 1);
        if self.is_type_name(self.at + 1) {
            return !matches!(
                operand.symbol,
                [b')' | b',' | b';' | b'.' | b'=' | b'?', ..] | [b'-', b'>', _]
            ) && operand.kind != Kind::End;
        }
        let is_one_word = self.closer() == self.at + 2 && self.token(self.at + 1).is_word();
        is_one_word
            && !self.is_variable(self.word(self.at + 1))
            && (matches!(operand.kind, Kind::Word | Kind::Number) || operand.is("{"))
    }

    pub(super) fn parenthesised_type(&mut self) -> Type {
        let close = self.closer();
        self.advance();
        let ty = self.nested(Self::specifiers).ty.unwrap_or(Type::Inferred);
        self.move_past(close);
        ty
    }

    pub(super) fn specifiers(&mut self) -> Specifiers {
        let mut found = Specifiers {
            first_token: self.at as TokenId,
            ty: None,
            storage: Storage::Plain,
        };
        while self.is_bracketed_attribute() {
            self.skip_group();
        }
        while self.peek().is_word() {
            let word = self.word(self.at);
            if let (None, Some(tag)) = (found.ty, self.macro_defined_tag())
                && self.token(tag + 2).is("*")
            {
                (found.ty, self.at) = (Some(Type::Tag(tag as TokenId)), tag + 2);
                break;
            }
            let class = classify(word);
            let next = self.token(self.at + 1);
            match class {
                Word::Plain
                    if found.ty.is_some() || next.is("(") && !self.token(self.at + 2).is("*") =>
                {
                    break;
                }
                Word::Plain if self.is_leading_attribute() => {}
                Word::Plain => found.ty = Some(Type::Typedef(self.at as TokenId)),
                Word::Storage(storage) => found.storage = storage,
                _ if word == "long" && found.ty == Some(Type::Unsigned) => {
                    found.ty = Some(Type::UnsignedLong)
                }
                Word::Scalar(ty) if found.ty.is_none_or(|earlier| earlier == Type::Int) => {
                    found.ty = Some(ty)
                }
                _ => {}
            }
            self.advance();
            match class {
                Word::AttributeCall if next.is("(") => self.skip_group(),
                Word::Tag => found.ty = Some(self.tagged_type(word)),
                Word::Typeof if next.is("(") => found.ty = Some(self.type_of_operand()),
                _ => {}
            }
        }
        found
    }

    /// Whether the unknown word at the cursor stands before the type, as in `STATIC int f()`.
    fn is_leading_attribute(&self) -> bool {
        let next = self.word(self.at + 1);
        match classify(next) {
            Word::Scalar(_) | Word::Tag | Word::Typeof | Word::Storage(_) => true,
            Word::Plain if !next.is_empty() && looks_like_attribute(self.word(self.at)) => {
                self.token(self.at + 2).is("*")
                    || (self.token(self.at + 2).is_word() && !looks_like_attribute(next))
            }
            _ => false,
        }
    }

    fn type_of_operand(&mut self) -> Type {
        if self.is_type_name(self.at + 1) {
            return self.parenthesised_type();
        }
        let start = self.start();
        let operand = self.nested(Self::bracketed);
        self.add_expr(start, Expr::Unevaluated(operand));
        Type::Of(operand)
    }

    pub(super) fn skip_attributes(&mut self) {
        while let class @ (Word::Ignored | Word::AttributeCall) = classify(self.word(self.at)) {
            self.advance();
            if class == Word::AttributeCall && self.peek().is("(") {
                self.skip_group();
            }
        }
    }

    pub(super) fn declarator(&mut self, specifiers: &Specifiers) -> Option<Declarator> {
        let start = self.at as TokenId;
        let mut var = Var::new(start, specifiers.ty.unwrap_or(Type::Inferred), self.place);
        (var.storage, var.first_token) = (specifiers.storage, specifiers.first_token);
        let (mut name, mut parameters) = (None::<usize>, None);
        loop {
            self.skip_attributes();
            let (token, word) = (self.peek(), self.word(self.at));
            if self.eat("*") {
                (var.stars, name) = (var.stars.saturating_add(1), None);
            } else if token.is_word() && classify(word) == Word::Plain {
                let is_settled = parameters.is_some() || var.is_array;
                if name.is_none_or(|earlier| {
                    !is_settled
                        && (looks_like_attribute(self.word(earlier)) && !word.starts_with("____")
                            || !looks_like_attribute(word))
                }) {
                    name = Some(self.at);
                }
                self.advance();
            } else if token.is("(") && name.is_none() {
                let close = self.closer();
                self.advance();
                name = self
                    .nested(|parser| parser.declarator(specifiers))
                    .map(|(inner, _)| inner.name as usize);
                var.stars = var.stars.saturating_add(1);
                self.move_past(close);
            } else if token.is("(") && name == Some(self.at - 1) && self.wraps_name(&var) {
                let close = self.closer();
                var.stars = var.stars.saturating_add((close - self.at - 2) as u8);
                name = Some(close - 1);
                self.skip_group();
            } else if token.is("(") {
                if name == Some(self.at - 1) {
                    parameters = Some(self.at);
                }
                self.skip_group();
            } else if token.is("[") {
                var.is_array |= !self.is_bracketed_attribute();
                self.skip_group();
            } else {
                break;
            }
        }
        // `struct s { ... } ____cacheline_aligned;` declares nothing.
        let follows_tagged_body =
            matches!(var.ty, Type::Record(id) if self.unit.records[id as usize].tag.is_some());
        let is_attribute = |&name: &usize| {
            follows_tagged_body
                && var.storage == Storage::Plain
                && self.at == name + 1
                && self.peek().is(";")
                && var.stars == 0
                && self.word(name).len() > 3
                && looks_like_attribute(self.word(name))
                && self.place == Place::File
        };
        (var.name, var.is_function) = (
            name.filter(|name| !is_attribute(name))? as TokenId,
            parameters.is_some(),
        );
        var.declarator = start..self.at as TokenId;
        Some((var, parameters))
    }

    /// Whether the parentheses at the cursor are a macro's around a local's name, as in
    /// `struct job *uninitialized_var(job);`, and no list of parameters.
    fn wraps_name(&self, var: &Var) -> bool {
        let name = self.past_stars(self.at + 1);
        let word = self.word(name);
        self.place == Place::Block
            && var.storage != Storage::Extern
            && name + 1 == self.closer()
            && !self.token(name + 2).is("{")
            && !word.is_empty()
            && classify(word) == Word::Plain
            && !word.ends_with("_t")
    }

    /// One parameter: its type, and its variable if it has a name.
    pub(super) fn parameter(&mut self) -> (Type, Option<VarId>) {
        let specifiers = self.specifiers();
        let var = self.declarator(&specifiers).map(|(var, _)| {
            self.declare(Var {
                place: Place::Parameter,
                ..var
            })
        });
        (specifiers.ty.unwrap_or(Type::Inferred), var)
    }

    pub(super) fn declaration(&mut self) -> Stmt {
        let specifiers = self.specifiers();
        if specifiers.ty.is_none() && self.token(self.at + 1).is("(") {
            return match self.place == Place::File && self.is_macro_defined_function() {
                true => self.macro_defined_function(specifiers.storage),
                false => self.declaring_macro(specifiers.storage),
            };
        }
        let first = self.unit.vars.len() as VarId;
        let mut initializers = Vec::new();
        loop {
            let start = self.start();
            let Some((var, parameters)) = self.declarator(&specifiers) else {
                break;
            };
            let var = self.declare(var);
            if let (true, Some(open)) = (self.peek().is("{"), parameters) {
                return self.function_body(var, open);
            }
            if self.eat("=") {
                let value = self.assignment();
                self.unit.vars[var as usize].initializer = Some(value);
                initializers.push(self.add_expr(start, Expr::Initialize { var, value }));
            }
            if !self.eat(",") {
                break;
            }
        }
        self.eat(";");
        Stmt::Declaration(first..self.unit.vars.len() as VarId, initializers)
    }

    pub(super) fn is_per_cpu_macro(&self) -> bool {
        let name = self.word(self.at);
        name.starts_with("DEFINE_PER_CPU") || name.starts_with("DECLARE_PER_CPU")
    }

    /// `static DEFINE_SOMETHING(...)`. Only the per-CPU ones say what type they declare.
    pub(super) fn declaring_macro(&mut self, storage: Storage) -> Stmt {
        if !self.is_per_cpu_macro() {
            let call = self.expression();
            self.eat(";");
            return Stmt::Expr(call);
        }
        let storage = if self.word(self.at).starts_with("DECLARE") {
            Storage::Extern
        } else {
            storage
        };
        self.advance();
        let close = self.closer();
        let ty = self.parenthesised_type();
        let last = self.token(close.saturating_sub(3));
        let var = self.declare(Var {
            storage,
            stars: last.is("*").into(),
            is_array: last.is("]"),
            ..Var::new(close as TokenId - 1, ty, self.place)
        });
        let start = self.start();
        let initializer = self.eat("=").then(|| {
            let value = self.assignment();
            self.unit.vars[var as usize].initializer = Some(value);
            self.add_expr(start, Expr::Initialize { var, value })
        });
        self.eat(";");
        Stmt::Declaration(var..var + 1, initializer.into_iter().collect())
    }
}
