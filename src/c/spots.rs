//! The table through which the lifetime analysis refers to source code without knowing its syntax.

use super::parse::{Node, TokenId, Unit};
use super::resolve::VarRef;
use crate::lifetime::{At, Name, Word};
use crate::model::Location;
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Clone)]
pub enum Spot<'p> {
    /// With the macro calls that led to it, innermost first.
    Node(Node<'p>, Rc<[Node<'p>]>),
    Var(VarRef<'p>),
    Token(&'p Unit, TokenId),
}

impl Spot<'_> {
    /// For code in a macro, the call that the reader sees.
    pub fn location(&self) -> Location {
        match self {
            Self::Node(node, calls) => {
                let mut outwards = [node].into_iter().chain(calls.iter());
                let in_function = outwards.find(|it| !it.unit.is_macro());
                in_function.or(calls.last()).unwrap_or(node).location()
            }
            Self::Var(var) => var.location(),
            Self::Token(unit, token) => unit.locate_token(*token),
        }
    }
}

#[derive(Default)]
pub struct Spots<'p> {
    spots: RefCell<Vec<Spot<'p>>>,
    words: RefCell<FxHashMap<Cow<'p, str>, Word>>,
}

impl<'p> Spots<'p> {
    pub fn add(&self, spot: Spot<'p>) -> At {
        let mut spots = self.spots.borrow_mut();
        spots.push(spot);
        At(spots.len() as u32 - 1)
    }

    pub fn get(&self, at: At) -> Spot<'p> {
        self.spots.borrow()[at.0 as usize].clone()
    }

    pub fn word(&self, text: impl Into<Cow<'p, str>>) -> Word {
        let mut words = self.words.borrow_mut();
        let next = words.len() as Word;
        *words.entry(text.into()).or_insert(next)
    }

    pub fn name_of(&self, var: VarRef<'p>) -> Name {
        Name {
            word: self.word(var.name()),
            at: self.add(Spot::Var(var)),
        }
    }
}
