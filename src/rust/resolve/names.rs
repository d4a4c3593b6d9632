//! Resolves paths through scopes, imports and globs. Every `cfg` arm counts, so a name may have
//! several definitions.

use super::Index;
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

pub const ORDERINGS: [&str; 6] = ["Relaxed", "Acquire", "Release", "AcqRel", "SeqCst", "Full"];

#[derive(Clone, PartialEq)]
pub enum Definition<'a> {
    Item(Node<'a>),
    Module(Node<'a>),
    /// A path into another crate, or a name of the prelude.
    External(Vec<&'a str>),
}

impl Definition<'_> {
    /// No path goes on from one, so it may share its name with a module, as in `channel::channel`.
    fn is_value(&self) -> bool {
        matches!(self, Self::Item(item) if matches!(item.kind(), FN | CONST | STATIC))
    }
}

#[derive(Clone, Default)]
pub struct Resolution<'a> {
    pub definitions: Vec<Definition<'a>>,
    /// The `USE_TREE`s that the last name passed through, nearest first.
    pub imports: Vec<Node<'a>>,
    /// Under some `cfg` it may come from a glob, macro or module that cannot be read.
    pub has_unseen: bool,
}

impl<'a> Resolution<'a> {
    fn of(definitions: impl IntoIterator<Item = Definition<'a>>) -> Self {
        Self {
            definitions: definitions.into_iter().collect(),
            ..Self::default()
        }
    }

    fn add(&mut self, import: Option<Node<'a>>, other: &Self) {
        self.has_unseen |= other.has_unseen;
        for import in import.iter().chain(&other.imports) {
            if !self.imports.contains(import) {
                self.imports.push(*import);
            }
        }
        for definition in &other.definitions {
            if !self.definitions.contains(definition) {
                self.definitions.push(definition.clone());
            }
        }
    }

    pub fn items(&self) -> impl Iterator<Item = Node<'a>> {
        self.definitions
            .iter()
            .filter_map(|definition| match definition {
                Definition::Item(item) => Some(*item),
                _ => None,
            })
    }

    /// The last name of each definition in another crate.
    pub fn external_names(&self) -> impl Iterator<Item = &'a str> {
        self.definitions.iter().filter_map(|it| match it {
            Definition::External(path) => path.last().copied(),
            _ => None,
        })
    }

    /// Whether `items` is all that it may mean, whatever the `cfg`.
    pub fn is_own(&self) -> bool {
        !self.has_unseen && self.items().count() == self.definitions.len()
    }

    /// The name that each definition has at its source.
    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.definitions
            .iter()
            .filter_map(|definition| match definition {
                Definition::Item(item) => item.name(),
                Definition::External(path) => path.last().copied(),
                Definition::Module(_) => None,
            })
    }
}

/// A leaf of a `use` item.
#[derive(Clone)]
pub struct Import<'a> {
    pub tree: Node<'a>,
    pub path: Vec<&'a str>,
}

impl<'a> Import<'a> {
    pub fn of(tree: Node<'a>) -> Self {
        let mut trees: Vec<_> = tree.ancestors().take_while(|node| !node.is(USE)).collect();
        trees.reverse();
        let mut path: Vec<_> = trees.iter().flat_map(|tree| tree.segments()).collect();
        if path.len() > 1 && path.last() == Some(&"self") {
            path.pop();
        }
        Self { tree, path }
    }

    /// The leaves of a `use` item.
    pub fn all_of(item: Node<'a>) -> impl Iterator<Item = Self> {
        item.descendants()
            .filter(|node| node.is(USE_TREE) && !node.has(USE_TREE_LIST))
            .map(Self::of)
    }

    pub fn item(&self) -> Node<'a> {
        self.tree.enclosing(USE).unwrap_or(self.tree)
    }

    /// The name that it binds; `None` for a glob.
    pub fn name(&self) -> Option<&'a str> {
        match self.tree.child(RENAME) {
            Some(rename) => Some(rename.name().unwrap_or("_")),
            None => self.path.last().copied().filter(|_| !self.tree.has(STAR)),
        }
    }
}

#[derive(Default)]
pub struct Scope<'a> {
    /// Items, and the `USE_TREE`s of imports.
    names: FxHashMap<&'a str, Vec<Node<'a>>>,
    globs: Vec<Node<'a>>,
    /// The words that macros under a `cfg` are given, and may define.
    gated_words: FxHashSet<&'a str>,
}

impl<'a> Scope<'a> {
    /// Whether a name is bound only under some `cfg`s, and a glob or macro under another may bind it too.
    fn may_have_twin(&self, list: Node<'a>, name: &str) -> bool {
        let is_given = self.gated_words.contains(name);
        let Some(bindings) = self
            .names
            .get(name)
            .filter(|_| is_given || !self.globs.is_empty())
        else {
            return false;
        };
        let (always, own) = (
            list.gates(),
            Vec::from_iter(bindings.iter().map(|it| it.gates())),
        );
        let is_other = |gates: Vec<String>| gates != always && !own.contains(&gates);
        !own.contains(&always) && (is_given || self.globs.iter().map(|it| it.gates()).any(is_other))
    }

    fn collect(&mut self, list: Node<'a>) {
        for item in list.parts() {
            if item.is(MACRO_CALL) && list.is_module() && item.has(ATTR) {
                let words = item.descendants().filter(|it| it.is(IDENT));
                self.gated_words.extend(words.map(Node::text));
            }
            match item.kind() {
                USE => Import::all_of(item).for_each(|import| match import.name() {
                    Some(name) => self.names.entry(name).or_default().push(import.tree),
                    None => self.globs.push(import.tree),
                }),
                MACRO_CALL | MACRO_EXPR | TOKEN_TREE | EXPR_STMT | EXTERN_BLOCK
                | EXTERN_ITEM_LIST => self.collect(item),
                STRUCT | ENUM | UNION | FN | CONST | STATIC | TYPE_ALIAS | TRAIT | MODULE => {
                    let name = item.name().unwrap_or("_");
                    self.names.entry(name).or_default().push(item);
                }
                _ => {}
            }
        }
    }
}

/// Whether a glob of another crate's module is known to supply this name.
fn external_glob_has(module: &[&str], name: &str) -> bool {
    match module.last().copied() {
        Some("Ordering" | "ordering") => ORDERINGS.contains(&name),
        Some("atomic" | "portable_atomic") => {
            name.starts_with("Atomic")
                || matches!(name, "Ordering" | "fence" | "compiler_fence")
                || (module[0] == "kernel" && ORDERINGS.contains(&name))
        }
        Some("sync") => matches!(name, "atomic" | "Arc" | "Weak" | "Mutex" | "RwLock"),
        _ => false,
    }
}

impl<'a> Index<'a> {
    fn scope(&self, list: Node<'a>) -> Rc<Scope<'a>> {
        self.scopes.get(list, || {
            let mut scope = Scope::default();
            scope.collect(list);
            Rc::new(scope)
        })
    }

    /// The items and import leaves that bind a name in one module or block.
    pub fn bindings_in(&self, list: Node<'a>, name: &str) -> Vec<Node<'a>> {
        self.scope(list)
            .names
            .get(name)
            .cloned()
            .unwrap_or_default()
    }

    /// The items and import leaves of a module, globs included.
    pub fn all_bindings_in(&self, module: Node<'a>) -> Vec<Node<'a>> {
        let scope = self.scope(module);
        scope
            .names
            .values()
            .flatten()
            .chain(&scope.globs)
            .copied()
            .collect()
    }

    /// What a name means in one module or block.
    pub fn lookup(&self, list: Node<'a>, name: &'a str) -> Rc<Resolution<'a>> {
        self.lookups.get((list, name), || {
            self.deeper(|| {
                let scope = self.scope(list);
                let mut found = Resolution::default();
                let bindings = scope.names.get(name).into_iter().flatten();
                // `use channel::channel` asks for this very name, and means the module.
                for &module in bindings.clone().filter(|it| it.is(MODULE)) {
                    found.add(None, &self.resolve_binding(module));
                    self.lookups.set((list, name), Rc::new(found.clone()));
                }
                for &binding in bindings.filter(|it| !it.is(MODULE)) {
                    let import = binding.only(USE_TREE);
                    found.add(import, &self.resolve_binding(binding));
                }
                found.has_unseen |= scope.may_have_twin(list, name);
                if found.definitions.is_empty() {
                    for &glob in &scope.globs {
                        let through = self.lookup_through_glob(glob, name);
                        if !through.definitions.is_empty() {
                            found.add(Some(glob), &through);
                        }
                    }
                }
                Rc::new(found)
            })
        })
    }

    pub fn resolve_binding(&self, binding: Node<'a>) -> Resolution<'a> {
        match binding.kind() {
            USE_TREE => self.resolve_names(binding, &Import::of(binding).path),
            MODULE => {
                let modules = self.modules_declared_by(binding);
                Resolution {
                    has_unseen: modules.is_empty(),
                    ..Resolution::of(modules.into_iter().map(Definition::Module))
                }
            }
            _ => Resolution::of([Definition::Item(binding)]),
        }
    }

    fn lookup_through_glob(&self, glob: Node<'a>, name: &'a str) -> Resolution<'a> {
        let mut found = Resolution::default();
        // A glob cannot supply the first name of its own path.
        if Import::of(glob).path.first() == Some(&name) {
            return found;
        }
        for definition in self.resolve_binding(glob).definitions {
            let supplies = match &definition {
                Definition::External(module) => external_glob_has(module, name),
                Definition::Module(module) => {
                    let bindings = self.bindings_in(*module, name);
                    bindings.is_empty() || bindings.iter().any(|&it| self.can_see(glob, it))
                }
                Definition::Item(_) => true,
            };
            if supplies {
                found.add(None, &self.step(&definition, name));
            }
        }
        found
    }

    /// What `name` means after `definition::`.
    fn step(&self, definition: &Definition<'a>, name: &'a str) -> Resolution<'a> {
        match definition {
            Definition::Module(module) if name == "super" => {
                Resolution::of(self.parent_module(*module).map(Definition::Module))
            }
            Definition::Module(module) => Resolution::clone(&self.lookup(*module, name)),
            Definition::External(path) => {
                Resolution::of([Definition::External([path.as_slice(), &[name]].concat())])
            }
            Definition::Item(item) => Resolution::of(
                self.associated(*item, name)
                    .into_iter()
                    .map(Definition::Item),
            ),
        }
    }

    fn resolve_first(&self, from: Node<'a>, name: &'a str) -> Resolution<'a> {
        let module = |module: Option<Node<'a>>| Resolution::of(module.map(Definition::Module));
        match name {
            "crate" | "$crate" => return module(Some(self.crate_root(from))),
            "self" => return module(Some(from.module())),
            "super" => return module(self.parent_module(from.module())),
            "Self" => return Resolution::of(self.self_type(from).item().map(Definition::Item)),
            _ => {}
        }
        let is_global = from.text().starts_with("::") || from.enclosing(USE).is_some();
        let start = match is_global && self.package.edition() == 2015 {
            true => self.crate_root(from),
            false => from,
        };
        for list in start
            .ancestors()
            .filter(|node| node.is(STMT_LIST) || node.is_module())
        {
            let found = self.lookup(list, name);
            if !found.definitions.is_empty() {
                return Resolution::clone(&found);
            }
            if list.is_module() {
                break;
            }
        }
        Resolution::of([Definition::External(vec![name])])
    }

    /// What the path `names` means where `from` stands.
    pub fn resolve_names(&self, from: Node<'a>, names: &[&'a str]) -> Resolution<'a> {
        let Some((first, rest)) = names.split_first() else {
            return Resolution::default();
        };
        let mut found = self.resolve_first(from, first);
        for name in rest {
            let outer = std::mem::take(&mut found);
            found.has_unseen = outer.has_unseen;
            let (values, scopes): (Vec<_>, Vec<_>) = outer
                .definitions
                .into_iter()
                .partition(Definition::is_value);
            found.has_unseen |= scopes.is_empty() && !values.is_empty();
            for definition in scopes {
                let inner = self.step(&definition, name);
                // A macro in that module may define it.
                found.has_unseen |= inner.definitions.is_empty();
                found.add(None, &inner);
            }
        }
        found
    }

    /// Resolves a path, or the path that a node holds.
    pub fn resolve(&self, path: Node<'a>) -> Resolution<'a> {
        let mut found = self.resolve_names(path, &path.segments());
        if path.is(PATH_EXPR) {
            (found.definitions).retain(|it| !matches!(it, Definition::Module(_)));
        }
        found
    }

    /// Resolves the path that ends with this token. `None` if the token is not part of a path.
    pub fn resolve_token(&self, token: Node<'a>) -> Option<Resolution<'a>> {
        let name = token.parent()?;
        if name.parent_of_kind(IDENT_PAT).is_some() && token.text().starts_with(char::is_uppercase)
        {
            return Some(self.resolve_names(token, &[token.text()]));
        }
        let path = name.parent_of_kind(PATH_SEGMENT)?.parent()?;
        if path.parent().and_then(Node::binding).is_some() {
            return None;
        }
        let outer_trees = path.ancestors().filter(|node| node.is(USE_TREE)).skip(1);
        let names = outer_trees.fold(path.segments(), |names, tree| {
            [tree.segments(), names].concat()
        });
        Some(self.resolve_names(path, &names))
    }

    /// Whether some path means this item under one `cfg`, and another of its kind under the next.
    pub fn shares_its_name(&self, item: Node<'a>) -> bool {
        let name = item.name().unwrap_or_default();
        let twins = self.twins.get(name, || {
            let meanings = self
                .package
                .mentions(name)
                .filter_map(|token| self.resolve_token(token));
            let items =
                meanings.map(|found| found.items().filter(|it| !it.is(FN)).collect::<Vec<_>>());
            Rc::new(items.filter(|items| items.len() > 1).flatten().collect())
        });
        twins.contains(&item)
    }

    /// The name that a path's target has at its source, whatever it was imported as.
    pub fn original_name(&self, path: Node<'a>) -> Option<&'a str> {
        self.resolve(path).names().next().or(path.last_name())
    }
}
