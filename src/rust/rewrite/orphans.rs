//! The imports, constants, helpers and macros that only the removed code used.
//!
//! One whose remaining users are all under a `cfg` gets that `cfg`, since it would be unused
//! without it.

use super::imports;
use crate::rust::home::{ATOMIC_CALLS, Home, any_of};
use crate::rust::patch::{Dropped, Patch, Piece, indent_at};
use crate::rust::resolve::{Definition, Import, Index};
use crate::rust::syntax::{Node, NodeId, SyntaxKind::*};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// All that a glob import of an atomics module can supply, besides the atomic types.
const ATOMIC_NAMES: [&str; 13] = [
    "Ordering",
    "Relaxed",
    "Acquire",
    "Release",
    "AcqRel",
    "SeqCst",
    "Full",
    "fence",
    "compiler_fence",
    "atomic",
    "Arc",
    "Mutex",
    "RwLock",
];

#[derive(Clone, PartialEq)]
pub enum Fate {
    Removed,
    /// Kept under this predicate.
    Gated(String),
}

pub struct Orphans<'o, 'a> {
    index: &'o Index<'a>,
    dropped: Dropped,
    kept: FxHashSet<NodeId>,
    /// For each name looked at, the tokens that use each binding of that name.
    users: FxHashMap<&'a str, FxHashMap<Option<Node<'a>>, Vec<Node<'a>>>>,
    fates: BTreeMap<NodeId, (Node<'a>, Fate)>,
}

/// The name by which code uses an item or import; `None` for a glob.
fn name_of<'a>(binding: Node<'a>) -> Option<&'a str> {
    match binding.kind() {
        USE_TREE => Import::of(binding).name(),
        _ => binding.name(),
    }
}

impl<'o, 'a> Orphans<'o, 'a> {
    pub fn of<'p, 'h>(
        index: &'o Index<'a>,
        patches: impl IntoIterator<Item = &'p Patch>,
        homes: impl Iterator<Item = &'h Home>,
    ) -> Self {
        let modules = homes.filter_map(|home| home.module.as_ref());
        let mut orphans = Self {
            index,
            dropped: Dropped::by(patches),
            kept: modules
                .flat_map(|module| module.relies_on.iter().copied())
                .collect(),
            users: FxHashMap::default(),
            fates: BTreeMap::new(),
        };
        let mut lost: Vec<_> = orphans.dropped.nodes(index.package).collect();
        while !lost.is_empty() {
            let candidates: BTreeMap<_, _> = lost
                .drain(..)
                .flat_map(|token| orphans.bindings_used_by(token))
                .map(|it| (it.key(), it))
                .collect();
            for (key, binding) in candidates {
                let Some(fate) = orphans.fate_of(binding) else {
                    continue;
                };
                if orphans
                    .fates
                    .get(&key)
                    .is_some_and(|(_, old)| *old == fate || *old == Fate::Removed)
                {
                    continue;
                }
                if fate == Fate::Removed {
                    orphans.dropped.add(key.file, binding.range());
                }
                orphans.fates.insert(key, (binding, fate));
                lost.extend(tokens_of(binding));
            }
        }
        orphans
    }

    /// The imports and items that a token uses.
    fn bindings_used_by(&self, token: Node<'a>) -> Vec<Node<'a>> {
        let index = self.index;
        let name = token
            .parent()
            .filter(|name| token.is(IDENT) && name.is(NAME_REF));
        let Some(holder) = name.and_then(Node::parent) else {
            return Vec::new();
        };
        let definitions = |kind| {
            index
                .package
                .mentions(token.text())
                .filter_map(move |it| it.parent()?.parent_of_kind(kind))
        };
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
        if holder
            .ancestors()
            .nth(2)
            .is_some_and(|it| it.is(MACRO_CALL))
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
                .ancestors()
                .nth(5)
                .filter(|it| it.is(IMPL) && it.implemented_trait() == owner.name());
            let members = block.into_iter().flat_map(Node::descendants);
            parts.extend(
                members
                    .filter(|it| it.is(FN) && it.name() == method.name())
                    .chain(block),
            );
            parts.extend(
                token
                    .ancestors()
                    .nth(4)
                    .filter(|it| it.is(USE_TREE) && !it.has(USE_TREE_LIST)),
            );
        }
        parts
    }

    /// The package's own trait that an item is, belongs to, implements or imports.
    fn trait_of(&self, binding: Node<'a>) -> Option<Node<'a>> {
        let found = match binding.kind() {
            TRAIT => return Some(binding),
            USE_TREE => self.index.resolve_binding(binding),
            IMPL => self.index.resolve(binding.child(FOR_KW)?.previous()?),
            _ => return self.trait_of(binding.container()?),
        };
        found.items().find(|item| item.is(TRAIT))
    }

    fn fate_of(&mut self, binding: Node<'a>) -> Option<Fate> {
        let index = self.index;
        let item = binding.enclosing(USE).unwrap_or(binding);
        let own_trait = self.trait_of(binding);
        let is_public = match item.kind() {
            USE => {
                item.is_pub()
                    && (index.is_exported(item.module())
                        || own_trait.is_some_and(|it| index.is_exported(it)))
            }
            MACRO_RULES => item
                .attributes()
                .any(|it| it.text().contains("macro_export")),
            _ => index.is_exported(own_trait.unwrap_or(item)),
        };
        let implements_foreign =
            own_trait.is_none() && binding.container().is_some_and(|it| it.has(FOR_KW));
        let is_linked = item.attributes().any(|it| {
            ["no_mangle", "export_name", "test]"]
                .iter()
                .any(|word| it.text().contains(word))
        });
        let can_go = matches!(
            binding.kind(),
            USE_TREE | CONST | FN | TYPE_ALIAS | MACRO_RULES
        ) || own_trait.is_some();
        let is_called_by_module = binding.container().is_some()
            && binding
                .name()
                .is_some_and(|name| name == "new" || ATOMIC_CALLS.contains(&name));
        let is_unseen = name_of(binding).is_some_and(|name| {
            index
                .unreadable_files(name)
                .any(|file| index.may_see_from_file(&file.path, binding))
        });
        if !can_go
            || is_public
            || implements_foreign
            || is_linked
            || is_called_by_module
            || is_unseen
            || binding.parent().is_some_and(Node::in_macro_definition)
            || self.kept.contains(&binding.key())
        {
            return None;
        }
        let users = match own_trait {
            Some(owner) => self.users_of_trait(binding, owner),
            None if name_of(binding).is_none() => self.users_of_glob(binding)?,
            None => self.users_of(binding),
        };
        let own_gates = index.gates(binding);
        let mut gates = Vec::new();
        for user in users
            .into_iter()
            .filter(|&user| !self.dropped.has(user) && !binding.contains(user))
        {
            let given = user
                .ancestors()
                .filter_map(|outer| match self.fates.get(&outer.key()) {
                    Some((_, Fate::Gated(gate))) => Some(gate.clone()),
                    _ => None,
                });
            let extra: Vec<_> = index
                .gates(user)
                .into_iter()
                .chain(given)
                .filter(|gate| !own_gates.contains(gate))
                .collect();
            if extra.is_empty() {
                return None;
            }
            gates.push(extra);
        }
        let was_ungated = |user: &Node<'a>| {
            index
                .gates(*user)
                .iter()
                .all(|gate| own_gates.contains(gate))
        };
        match gates.is_empty() {
            true => Some(Fate::Removed),
            // If all its users had a `cfg` before, those may cover every configuration between them.
            false
                if own_trait.is_some()
                    || name_of(binding).is_some()
                        && !self.users_of(binding).iter().any(was_ungated) =>
            {
                None
            }
            false => any_of(&gates).map(Fate::Gated),
        }
    }

    /// Every token that uses, or may use, a named binding.
    fn users_of(&mut self, binding: Node<'a>) -> Vec<Node<'a>> {
        let (index, name) = (self.index, name_of(binding).unwrap_or_default());
        let by_name = binding.is(MACRO_RULES) || binding.container().is_some();
        let users = self
            .users
            .entry(name)
            .or_insert_with(|| users_named(index, name));
        let unsure = users
            .get(&None)
            .into_iter()
            .flatten()
            .filter(|user| (user.in_macro_definition() && index.crate_root(**user) == index.crate_root(binding)) || index.can_see(**user, binding));
        match by_name {
            true => index
                .package
                .mentions(name)
                .filter(|&token| may_name(index, token, binding))
                .collect(),
            false => users
                .get(&Some(binding))
                .into_iter()
                .flatten()
                .chain(unsure)
                .copied()
                .collect(),
        }
    }

    /// A trait is used by calls of its methods, and wherever it is named outside an import or `impl`.
    fn users_of_trait(&self, binding: Node<'a>, owner: Node<'a>) -> Vec<Node<'a>> {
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
            let is_header = token.ancestors().nth(5).is_some_and(|it| it.is(IMPL))
                || token.enclosing(USE).is_some();
            let in_reach = !binding.is(USE_TREE) || self.index.can_see(*token, binding);
            token.parent_of_kind(NAME).is_none() && !is_header && in_reach
        };
        let mut users: Vec<_> = names
            .into_iter()
            .flat_map(|name| self.index.package.mentions(name))
            .filter(is_use)
            .collect();
        if binding.is(USE_TREE)
            && !users.is_empty()
            && users.iter().all(|&user| self.dropped.has(user))
        {
            // An `impl` of the trait needs its import for as long as it stays.
            let headers = binding
                .source
                .mentions(owner.name().unwrap_or_default())
                .filter_map(|token| token.ancestors().nth(5)?.only(IMPL));
            users.extend(headers.filter(|_| {
                self.users_of_trait(owner, owner)
                    .iter()
                    .any(|&user| !self.dropped.has(user))
            }));
        }
        users
    }

    /// `None` if the glob may supply something that is used without being named, such as a trait.
    fn users_of_glob(&mut self, glob: Node<'a>) -> Option<Vec<Node<'a>>> {
        let index = self.index;
        let mut names: Vec<&'a str> = ATOMIC_NAMES.into();
        names.extend(crate::rust::declarations::ATOMICS.map(|(atomic, _)| atomic));
        names.extend(["AtomicBool", "AtomicPtr", "Atomic"]);
        for definition in index.resolve_binding(glob).definitions {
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
            let users = self
                .users
                .entry(name)
                .or_insert_with(|| users_named(index, name));
            let unsure = users
                .get(&None)
                .into_iter()
                .flatten()
                .filter(|user| index.can_see(**user, glob));
            found.extend(users.get(&Some(glob)).into_iter().flatten().chain(unsure));
        }
        Some(found)
    }

    /// The files of the orphans that these patches have a part in.
    pub fn files_reached_by(&self, patches: &[Patch]) -> Vec<usize> {
        let mut lost: Vec<_> = Dropped::by(patches).nodes(self.index.package).collect();
        let mut reached = FxHashSet::default();
        while let Some(token) = lost.pop() {
            for binding in self.bindings_used_by(token) {
                if self.fates.contains_key(&binding.key()) && reached.insert(binding) {
                    lost.extend(tokens_of(binding));
                }
            }
        }
        reached
            .into_iter()
            .map(|binding| binding.source.file)
            .collect()
    }

    pub fn patches(&self) -> Vec<Patch> {
        let mut patches = Vec::new();
        let mut items = FxHashSet::default();
        let is_removed = |item: Node<'a>| match item.kind() {
            USE => Import::all_of(item).all(|leaf| self.dropped.has(leaf.tree)),
            _ => self.dropped.has(item),
        };
        let lists: FxHashSet<_> = self
            .fates
            .values()
            .filter_map(|(binding, _)| binding.enclosing(USE).unwrap_or(*binding).parent())
            .collect();
        for list in lists
            .into_iter()
            .filter(|list| list.parts().all(is_removed) && !list.has(ATTR))
        {
            match list.parent() {
                Some(block) if block.is(IMPL) && !block.has(FOR_KW) => {
                    patches.push(Patch::remove(block))
                }
                Some(_) if list.is(ITEM_LIST) => {
                    patches.push(Patch::replace(list, vec![Piece::text("{}")]))
                }
                _ => {}
            }
        }
        for (binding, fate) in self.fates.values() {
            match (binding.enclosing(USE), fate) {
                (Some(item), _) if !items.insert(item) => {}
                (Some(item), _) => patches.extend(imports::prune(item, &|leaf| {
                    Some(&self.fates.get(&leaf.key())?.1)
                })),
                (None, Fate::Removed) => patches.push(Patch::remove(*binding)),
                (None, Fate::Gated(gate)) => {
                    let attribute = format!(
                        "#[cfg({gate})]\n{}",
                        indent_at(&binding.source.text, binding.start())
                    );
                    patches.push(Patch::replace(
                        *binding,
                        vec![Piece::text(attribute), Piece::keep(*binding)],
                    ));
                }
            }
        }
        patches
    }
}

/// Whether a token with its name may mean this macro or associated item.
fn may_name<'a>(index: &Index<'a>, token: Node<'a>, item: Node<'a>) -> bool {
    let Some(holder) = token.parent_of_kind(NAME_REF).and_then(Node::parent) else {
        return token.parent_of_kind(NAME).is_none();
    };
    let is_macro = holder
        .ancestors()
        .nth(2)
        .is_some_and(|it| matches!(it.kind(), MACRO_CALL | USE_TREE));
    let callees = index.callees(holder);
    match item.kind() {
        MACRO_RULES => is_macro,
        _ => callees.is_empty() || callees.contains(&item),
    }
}

/// The tokens of an item, or of an import leaf and the paths above it.
fn tokens_of(binding: Node) -> Vec<Node> {
    let outer_paths = binding
        .ancestors()
        .skip(1)
        .filter(|it| it.is(USE_TREE))
        .filter_map(|tree| tree.child(PATH));
    [binding]
        .into_iter()
        .chain(outer_paths)
        .flat_map(Node::descendants)
        .collect()
}

/// The tokens with this text, by each binding that they use; under `None`, those that may use any.
fn users_named<'a>(index: &Index<'a>, name: &'a str) -> FxHashMap<Option<Node<'a>>, Vec<Node<'a>>> {
    let mut users: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for token in index.package.mentions(name) {
        let is_unparsed =
            token.parent_of_kind(TOKEN_TREE).is_some() || token.enclosing(ATTR).is_some();
        if is_unparsed {
            users.entry(None).or_default().push(token);
            continue;
        }
        // A path in a macro's definition starts from wherever the macro is called.
        let path = token.ancestors().nth(3).filter(|path| path.is(PATH) && path.start() == token.start());
        if let Some(name) = path.and_then(|path| path.enclosing(MACRO_RULES)?.name()) {
            let calls = index.package.mentions(name).filter(|it| it.parent_of_kind(NAME).is_none());
            users.entry(None).or_default().extend(calls);
            continue;
        }
        // A path above a list of imports is used by each of them.
        let list = token
            .ancestors()
            .nth(4)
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
