//! Which imports and items a token uses, and which tokens use an import or item.

use crate::rust::patch::Dropped;
use crate::rust::placement::ATOMIC_CALLS;
use crate::rust::resolve::{Definition, Import, Index, ORDERINGS};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashMap;

/// All that a glob import of an atomics module can supply, besides the orderings and the atomic types.
const ATOMIC_NAMES: [&str; 7] = [
    "Ordering",
    "fence",
    "compiler_fence",
    "atomic",
    "Arc",
    "Mutex",
    "RwLock",
];

pub struct Users<'u, 'a> {
    index: &'u Index<'a>,
    /// For each name looked at, the tokens that use each binding of that name.
    by_name: FxHashMap<&'a str, FxHashMap<Option<Node<'a>>, Vec<Node<'a>>>>,
}

/// The name by which code uses an item or import; `None` for a glob.
pub fn name_of<'a>(binding: Node<'a>) -> Option<&'a str> {
    match binding.kind() {
        USE_TREE => Import::of(binding).name(),
        _ => binding.name(),
    }
}

impl<'u, 'a> Users<'u, 'a> {
    pub fn new(index: &'u Index<'a>) -> Self {
        Self {
            index,
            by_name: FxHashMap::default(),
        }
    }

    /// The imports and items that a token uses.
    pub fn bindings_used_by(&self, token: Node<'a>) -> Vec<Node<'a>> {
        let index = self.index;
        let name = token
            .parent()
            .filter(|name| token.is(IDENT) && name.is(NAME_REF));
        let Some(holder) = name.and_then(Node::parent) else {
            return Vec::new();
        };
        let definitions = |kind| index.definitions(token.text(), kind).to_vec().into_iter();
        if holder.is(METHOD_CALL_EXPR) {
            let is_extension =
                |function: &Node| function.container().is_some_and(|it| it.is(TRAIT));
            let mut methods = index.callees(holder);
            if methods.is_empty() && !ATOMIC_CALLS.contains(&token.text()) {
                methods.extend(
                    definitions(FN)
                        .filter(is_extension)
                        .flat_map(|method| self.with_trait_parts(method)),
                );
            }
            return methods;
        }
        let mut bindings = index.resolve_token(token).map_or_else(Vec::new, |found| {
            found.items().chain(found.imports.clone()).collect()
        });
        if token
            .path_holder()
            .is_some_and(|it| matches!(it.kind(), MACRO_CALL | USE_TREE))
        {
            bindings.extend(definitions(MACRO_RULES));
        }
        bindings
    }

    /// A trait's method, its implementations, the trait, its `impl` blocks and its imports.
    fn with_trait_parts(&self, method: Node<'a>) -> Vec<Node<'a>> {
        let Some(owner) = method.container() else {
            return Vec::new();
        };
        let mut parts = vec![method, owner];
        for token in self
            .index
            .package
            .mentions(owner.name().unwrap_or_default())
        {
            let block = token
                .heading_of_impl()
                .filter(|it| it.implemented_trait() == owner.name());
            let members = block.into_iter().flat_map(Node::descendants);
            parts.extend(
                members
                    .filter(|it| it.is(FN) && it.name() == method.name())
                    .chain(block),
            );
            parts.extend(
                token
                    .path_holder()
                    .filter(|it| it.is(USE_TREE) && !it.has(USE_TREE_LIST)),
            );
        }
        parts
    }

    /// The package's own trait that an item is, belongs to, implements or imports.
    pub fn trait_of(&self, binding: Node<'a>) -> Option<Node<'a>> {
        let found = match binding.kind() {
            TRAIT => return Some(binding),
            USE_TREE => self.index.resolve_binding(binding),
            IMPL => self.index.resolve(binding.child(FOR_KW)?.previous()?),
            _ => return self.trait_of(binding.container()?),
        };
        found.items().find(|item| item.is(TRAIT))
    }

    /// Every token that uses, or may use, a named binding.
    pub fn users_of(&mut self, binding: Node<'a>, dropped: &Dropped) -> Vec<Node<'a>> {
        let (index, name) = (self.index, name_of(binding).unwrap_or_default());
        if binding.is(MACRO_RULES) || binding.container().is_some() {
            let mentions = index.package.mentions(name);
            return mentions
                .filter(|&token| may_name(index, token, binding))
                .collect();
        }
        self.users_through(binding, name, dropped)
    }

    /// The tokens of this name that resolve to `binding`, then the unresolved ones that can see it.
    fn users_through(
        &mut self,
        binding: Node<'a>,
        name: &'a str,
        dropped: &Dropped,
    ) -> Vec<Node<'a>> {
        let index = self.index;
        let users = self
            .by_name
            .entry(name)
            .or_insert_with(|| users_named(index, name));
        let resolved_to = |target| users.get(&target).into_iter().flatten().copied();
        let unsure = resolved_to(None)
            .filter(|&token| !dropped.has(token))
            .flat_map(|token| index.expansions(token))
            .filter(|&user| index.can_see(user, binding));
        resolved_to(Some(binding)).chain(unsure).collect()
    }

    /// A trait is used by calls of its methods, and where it is named outside an import or `impl`.
    pub fn users_of_trait(
        &self,
        binding: Node<'a>,
        owner: Node<'a>,
        dropped: &Dropped,
    ) -> Vec<Node<'a>> {
        let members = owner
            .child(ASSOC_ITEM_LIST)
            .into_iter()
            .flat_map(Node::parts)
            .filter_map(Node::name);
        let names: Vec<_> = if binding.is(FN) {
            binding.name().into_iter().collect()
        } else {
            members.chain(owner.name()).collect()
        };
        let is_use = |token: &Node<'a>| {
            let is_header = token.heading_of_impl().is_some() || token.enclosing(USE).is_some();
            let in_reach = !binding.is(USE_TREE) || self.index.can_see(*token, binding);
            token.parent_of_kind(NAME).is_none() && !is_header && in_reach
        };
        let mut users: Vec<_> = names
            .into_iter()
            .flat_map(|name| self.index.package.mentions(name))
            .filter(is_use)
            .collect();
        if binding.is(USE_TREE) && !users.is_empty() && users.iter().all(|&user| dropped.has(user))
        {
            // An `impl` of the trait needs its import for as long as it stays.
            let headers = binding
                .source
                .mentions(owner.name().unwrap_or_default())
                .filter_map(Node::heading_of_impl);
            users.extend(headers.filter(|_| {
                self.users_of_trait(owner, owner, dropped)
                    .iter()
                    .any(|&user| !dropped.has(user))
            }));
        }
        users
    }

    /// `None` if the glob may supply something that is used without being named, such as a trait.
    pub fn users_of_glob(&mut self, glob: Node<'a>, dropped: &Dropped) -> Option<Vec<Node<'a>>> {
        let index = self.index;
        let (mut names, definitions) = (
            Vec::from(ORDERINGS),
            index.resolve_binding(glob).definitions,
        );
        if !matches!(&definitions[..], [Definition::External(path)] if path.last() == Some(&"Ordering"))
        {
            names.extend(ATOMIC_NAMES);
            names.extend(crate::rust::declarations::ATOMICS.map(|(atomic, _)| atomic));
            names.extend(["AtomicBool", "AtomicPtr", "Atomic"]);
        }
        for definition in definitions {
            match definition {
                Definition::External(path)
                    if matches!(
                        path.last(),
                        Some(&("Ordering" | "ordering" | "atomic" | "portable_atomic"))
                    ) => {}
                Definition::Module(module) => {
                    for inner in index
                        .all_bindings_in(module)
                        .into_iter()
                        .filter(|&inner| index.can_see(glob, inner))
                    {
                        let name = name_of(inner)?;
                        let is_foreign_type = inner.is(USE_TREE)
                            && name.starts_with(char::is_uppercase)
                            && !names.contains(&name);
                        names.push(
                            Some(name)
                                .filter(|_| !inner.is(TRAIT) && !is_foreign_type && name != "_")?,
                        );
                    }
                }
                _ => return None,
            }
        }
        let mut found = Vec::new();
        for name in names {
            found.extend(self.users_through(glob, name, dropped));
        }
        Some(found)
    }
}

/// Whether a token with its name may mean this macro or associated item.
fn may_name<'a>(index: &Index<'a>, token: Node<'a>, item: Node<'a>) -> bool {
    let Some(holder) = token.parent_of_kind(NAME_REF).and_then(Node::parent) else {
        return token.parent_of_kind(NAME).is_none();
    };
    let is_macro = token
        .path_holder()
        .is_some_and(|it| matches!(it.kind(), MACRO_CALL | USE_TREE));
    let callees = index.callees(holder);
    match item.kind() {
        MACRO_RULES => is_macro,
        _ => callees.is_empty() || callees.contains(&item),
    }
}

/// The tokens with this text, by each binding that they use; under `None`, those that may use any.
fn users_named<'a>(index: &Index<'a>, name: &'a str) -> FxHashMap<Option<Node<'a>>, Vec<Node<'a>>> {
    let mut users: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for token in index.package.mentions(name) {
        let is_unparsed =
            token.parent_of_kind(TOKEN_TREE).is_some() || token.enclosing(ATTR).is_some();
        let starts_path = token
            .path_ending_here()
            .is_some_and(|path| path.start() == token.start());
        if is_unparsed || (starts_path && token.in_macro_definition()) {
            users.entry(None).or_default().push(token);
            continue;
        }
        // A macro that is defined further up needs no import.
        let is_in_scope = |it: &Node| {
            it.parent().is_some_and(|list| list.contains(token)) && it.end() <= token.start()
        };
        if token
            .path_holder()
            .is_some_and(|it| it.is(MACRO_CALL) && starts_path)
            && index.definitions(name, MACRO_RULES).iter().any(is_in_scope)
        {
            continue;
        }
        // A path above a list of imports is used by each of them.
        let list = token
            .path_holder()
            .and_then(|tree| tree.only(USE_TREE)?.child(USE_TREE_LIST));
        let stand_ins: Vec<_> = list.map_or_else(
            || vec![token],
            |list| Import::all_of(list).map(|leaf| leaf.tree).collect(),
        );
        for found in index.resolve_token(token).iter() {
            for binding in found.items().chain(found.imports.iter().copied()) {
                users.entry(Some(binding)).or_default().extend(&stand_ins);
            }
        }
    }
    let sources = index
        .package
        .files_with(name)
        .iter()
        .filter_map(|&file| index.package.source(file));
    let quoted = sources.filter(|source| source.text.contains(&format!("{{{name}")));
    let strings = quoted.flat_map(|source| source.root().descendants());
    users
        .entry(None)
        .or_default()
        .extend(strings.filter(|node| node.captured_names().any(|it| it == name)));
    users
}
