//! Function definitions, also those that a macro opens.

use super::{Callable, CallableKind, Parser, Place, Stmt, Storage, TokenId, Type, Var, VarId};
use crate::c::index::bytes::opens_struct;

impl Parser<'_> {
    pub(super) fn is_macro_defined_function(&self) -> bool {
        let open = self.at + 1;
        self.token(open).is("(")
            && (self.token(self.closers[open] as usize + 1).is("{") || self.is_per_cpu_macro())
    }

    /// `SYSCALL_DEFINE2(name, int, a, struct s *, b) { ... }` and the like.
    pub(super) fn macro_defined_function(&mut self, storage: Storage) -> Stmt {
        if self.is_per_cpu_macro() {
            return self.declaring_macro(storage);
        }
        if let Some(tag) = self.macro_defined_tag() {
            self.at = tag + 2;
            self.record_body(Some(tag as TokenId), false);
            self.eat(";");
            return Stmt::Empty;
        }
        let name = self.advance();
        let var = self.declare(Var {
            is_function: true,
            storage,
            ..Var::new(name, Type::Inferred, self.place)
        });
        let open = self.at;
        self.skip_group();
        self.function_body(var, open)
    }

    /// The tag in `BOXED_STRUCT(tag)`, a macro that stands for `struct tag`.
    pub(super) fn macro_defined_tag(&self) -> Option<usize> {
        let tag = self.at + 2;
        let is_call = self.token(tag - 1).is("(") && self.token(tag + 1).is(")");
        let is_struct = || self.token(tag).is_word() && opens_struct(self.word(self.at).as_bytes());
        (is_call && is_struct()).then_some(tag)
    }

    pub(super) fn function_body(&mut self, function: VarId, open: usize) -> Stmt {
        let body_start = self.at;
        let (parameters, body) = self.scoped(|parser| {
            let parameters = parser.parameters(open);
            if !parser.unit.too_deep {
                parser.at = body_start;
            }
            (parameters, parser.block())
        });
        let name = self.unit.vars[function as usize].name;
        self.unit.callable = Some(Callable {
            name,
            parameters,
            body,
            kind: CallableKind::Function(function),
        });
        Stmt::Function(body)
    }

    fn parameters(&mut self, open: usize) -> Vec<VarId> {
        let close = self.closers[open] as usize;
        self.at = open + 1;
        let mut parameters = Vec::new();
        let mut unnamed_type = None;
        while self.at < close {
            let is_lone_name =
                self.peek().is_word() && (self.token(self.at + 1).is(",") || self.at + 1 == close);
            if let Some(ty) = unnamed_type.take().filter(|_| is_lone_name) {
                parameters.push(self.declare(Var::new(self.at as TokenId, ty, Place::Parameter)));
            } else {
                let is_type = self.is_type_name(self.at);
                match self.parameter() {
                    (_, Some(var)) => parameters.push(var),
                    (ty, None) => unnamed_type = is_type.then_some(ty),
                }
            }
            while self.at < close && !self.eat(",") {
                if self.peek().nesting() > 0 {
                    self.skip_group();
                } else {
                    self.advance();
                }
            }
        }
        parameters
    }
}
