//! Links each use of a local variable to its binding, in one pass over a file.

use super::{Node, SyntaxKind::*};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Locals {
    bindings: FxHashMap<u32, u32>,
    uses: FxHashMap<u32, Vec<u32>>,
}

impl<'a> Node<'a> {
    /// The `IDENT_PAT` or `SELF_PARAM` that this path expression names.
    pub fn binding(self) -> Option<Self> {
        self.at(*self.source.locals.bindings.get(&self.id)?)
    }

    /// The uses of this binding: path expressions, unparsed macro tokens and format strings.
    pub fn uses(self) -> impl Iterator<Item = Node<'a>> {
        let uses = self.source.locals.uses.get(&self.id).into_iter().flatten();
        uses.map(move |&id| self.source.node(id))
    }

    /// The `let` statement that binds just this name.
    pub fn let_statement(self) -> Option<Self> {
        self.only(IDENT_PAT)?.parent_of_kind(LET_STMT)
    }

    /// The value of a binding that is not `mut`.
    pub fn fixed_value(self) -> Option<Self> {
        let in_tuple = || {
            let pattern = self.parent_of_kind(TUPLE_PAT)?;
            let values = pattern
                .parent_of_kind(LET_STMT)
                .filter(|it| !it.has(COLON))?
                .after(EQ)?
                .only(TUPLE_EXPR)?;
            let mut pairs = pattern
                .parts()
                .zip(values.parts())
                .take_while(|(it, _)| !it.is(REST_PAT));
            Some(pairs.find(|&(it, _)| it == self)?.1)
        };
        self.let_statement()
            .map_or_else(in_tuple, |it| it.after(EQ))
            .filter(|_| !self.has(MUT_KW))
    }

    /// The names that a string literal captures if it is a format string.
    pub fn captured_names(self) -> impl Iterator<Item = &'a str> {
        let text = if self.is(STRING) { self.text() } else { "" };
        let after_braces = text.split('{').skip(1);
        after_braces.filter_map(|rest| rest.split(['}', ':']).next())
    }
}

impl Locals {
    pub fn of(root: Node) -> Self {
        let mut walk = Walk::default();
        walk.visit(root);
        walk.locals
    }
}

#[derive(Default)]
struct Walk<'a> {
    locals: Locals,
    visible: FxHashMap<&'a str, u32>,
    /// Each name bound so far, with the binding that it hides.
    hidden: Vec<(&'a str, Option<u32>)>,
}

impl<'a> Walk<'a> {
    fn visit(&mut self, node: Node<'a>) {
        let mark = self.hidden.len();
        match node.kind() {
            ATTR | USE => {}
            SELF_PARAM => self.bind("self", node),
            IDENT_PAT => {
                // `None` and constants look the same to the parser.
                if let Some(name) = node
                    .name()
                    .filter(|name| !name.starts_with(char::is_uppercase))
                {
                    self.bind(name, node);
                }
                node.parts().for_each(|part| self.visit(part));
            }
            PATH_EXPR => self.refer(node.text(), node),
            IDENT | SELF_KW if node.parent_of_kind(TOKEN_TREE).is_some() => {
                self.refer(node.text(), node);
            }
            STRING => node
                .captured_names()
                .for_each(|name| self.refer(name, node)),
            LET_STMT | LET_EXPR => {
                node.parts().skip(1).for_each(|part| self.visit(part));
                node.parts().take(1).for_each(|pattern| self.visit(pattern));
            }
            FOR_EXPR => {
                let iterable = node.after(IN_KW);
                iterable.into_iter().for_each(|part| self.visit(part));
                let rest = node.parts().filter(|&part| Some(part) != iterable);
                rest.for_each(|part| self.visit(part));
                self.unbind(mark);
            }
            IF_EXPR => {
                node.parts().take(2).for_each(|part| self.visit(part));
                self.unbind(mark);
                node.parts().skip(2).for_each(|part| self.visit(part));
            }
            STMT_LIST | FN | CLOSURE_EXPR | MATCH_ARM | WHILE_EXPR | FN_PTR_TYPE => {
                node.children().for_each(|child| self.visit(child));
                self.unbind(mark);
            }
            _ => node.children().for_each(|child| self.visit(child)),
        }
    }

    fn bind(&mut self, name: &'a str, binding: Node) {
        let hidden = self.visible.insert(name, binding.id);
        self.hidden.push((name, hidden));
    }

    fn unbind(&mut self, mark: usize) {
        for (name, hidden) in self.hidden.drain(mark..).rev() {
            match hidden {
                Some(binding) => self.visible.insert(name, binding),
                None => self.visible.remove(name),
            };
        }
    }

    fn refer(&mut self, name: &str, user: Node) {
        if let Some(&binding) = self.visible.get(name) {
            self.locals.bindings.insert(user.id, binding);
            self.locals.uses.entry(binding).or_default().push(user.id);
        }
    }
}
