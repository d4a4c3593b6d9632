//! What names and expressions of one package refer to, worked out from source on demand.

mod calls;
mod constants;
mod inference;
mod macros;
mod modules;
mod names;
mod types;
mod visibility;

pub use constants::wrapped_to;
pub use inference::closure_input;
pub use names::{Definition, Import, ORDERINGS, Resolution};
pub use types::Type;

use super::package::{File, Package};
use super::syntax::{Node, SyntaxKind};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::{Cell, RefCell};
use std::hash::Hash;
use std::rc::Rc;

/// Remembers answers. A question that depends on itself gets the default answer.
pub struct Memo<K, V>(RefCell<FxHashMap<K, V>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq + Clone, V: Clone + Default> Memo<K, V> {
    pub fn get(&self, key: K, compute: impl FnOnce() -> V) -> V {
        if let Some(known) = self.0.borrow().get(&key) {
            return known.clone();
        }
        self.set(key.clone(), V::default());
        let value = compute();
        self.set(key, value.clone());
        value
    }

    fn set(&self, key: K, value: V) {
        self.0.borrow_mut().insert(key, value);
    }
}

/// A chain of definitions longer than this is not followed.
const LONGEST_CHAIN: usize = 200;

pub struct Index<'a> {
    pub package: &'a Package,
    /// The files of which no text is known.
    opaque_files: Vec<usize>,
    modules: modules::ModuleTree<'a>,
    scopes: Memo<Node<'a>, Rc<names::Scope<'a>>>,
    lookups: Memo<(Node<'a>, &'a str), Rc<Resolution<'a>>>,
    members: Memo<Node<'a>, Rc<types::Members<'a>>>,
    impls: Memo<&'a str, Rc<FxHashMap<Node<'a>, Vec<Node<'a>>>>>,
    types: Memo<Node<'a>, Type<'a>>,
    values: Memo<Node<'a>, Option<Vec<i128>>>,
    calls: Memo<&'a str, Rc<calls::Calls<'a>>>,
    definitions: Memo<(&'a str, SyntaxKind), Rc<Vec<Node<'a>>>>,
    exports: Memo<Node<'a>, bool>,
    twins: Memo<&'a str, Rc<FxHashSet<Node<'a>>>>,
    kept_in_arc: Memo<(), Rc<FxHashSet<Node<'a>>>>,
    depth: Cell<usize>,
}

impl<'a> Index<'a> {
    pub fn new(package: &'a Package) -> Self {
        Self {
            package,
            opaque_files: (0..package.files.len())
                .filter(|&file| package.files[file].text.is_none())
                .collect(),
            modules: modules::ModuleTree::of(package),
            scopes: Memo::default(),
            lookups: Memo::default(),
            members: Memo::default(),
            impls: Memo::default(),
            types: Memo::default(),
            values: Memo::default(),
            calls: Memo::default(),
            definitions: Memo::default(),
            exports: Memo::default(),
            twins: Memo::default(),
            kept_in_arc: Memo::default(),
            depth: Cell::new(0),
        }
    }

    /// The files that cannot be analysed and may have this word.
    pub fn unreadable_files(&self, word: &str) -> impl Iterator<Item = &'a File> {
        let package = self.package;
        let mentioning = package.files_with(word).iter().chain(&self.opaque_files);
        mentioning
            .filter(move |&&file| package.source(file).is_none())
            .map(move |&file| &package.files[file])
    }

    /// Runs one step of a recursion whose depth the input decides.
    fn deeper<T: Default>(&self, step: impl FnOnce() -> T) -> T {
        if self.depth.get() >= LONGEST_CHAIN {
            return T::default();
        }
        self.depth.set(self.depth.get() + 1);
        let result = step();
        self.depth.set(self.depth.get() - 1);
        result
    }
}
