//! The imports, constants, helpers and macros that only the removed code used.
//!
//! One whose remaining users are all under a `cfg` gets that `cfg`, since it would be unused
//! without it.

use super::imports::{self, Pruning};
use super::users::{Users, name_of};
use crate::rust::patch::{Dropped, Patch, Piece, indent_at};
use crate::rust::placement::{ATOMIC_CALLS, Placement, any_of};
use crate::rust::resolve::{Import, Index};
use crate::rust::syntax::{Node, NodeId, SyntaxKind::*};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

pub struct Orphans<'o, 'a> {
    index: &'o Index<'a>,
    dropped: Dropped,
    kept: FxHashSet<NodeId>,
    users: Users<'o, 'a>,
    prunings: BTreeMap<NodeId, (Node<'a>, Pruning)>,
}

impl<'o, 'a> Orphans<'o, 'a> {
    pub fn of<'p, 'h>(
        index: &'o Index<'a>,
        patches: impl IntoIterator<Item = &'p Patch>,
        placements: impl Iterator<Item = &'h Placement>,
    ) -> Self {
        let modules = placements.filter_map(|placement| placement.module.as_ref());
        let mut orphans = Self {
            index,
            dropped: Dropped::by(patches),
            kept: modules
                .flat_map(|module| module.relies_on.iter().copied())
                .collect(),
            users: Users::new(index),
            prunings: BTreeMap::new(),
        };
        let mut lost: Vec<_> = orphans.dropped.nodes(index.package).collect();
        while !lost.is_empty() {
            let candidates: BTreeMap<_, _> = lost
                .drain(..)
                .flat_map(|token| orphans.users.bindings_used_by(token))
                .map(|it| (it.key(), it))
                .collect();
            for (key, binding) in candidates {
                let Some(pruning) = orphans.pruning_of(binding) else {
                    continue;
                };
                if orphans
                    .prunings
                    .get(&key)
                    .is_some_and(|(_, old)| *old == pruning || *old == Pruning::Removed)
                {
                    continue;
                }
                if pruning == Pruning::Removed {
                    orphans.dropped.add(key.file, binding.range());
                    if let Some(block) = destructor_of(index, binding) {
                        orphans.dropped.add(key.file, block.range());
                        orphans
                            .prunings
                            .insert(block.key(), (block, Pruning::Removed));
                        lost.extend(tokens_of(block));
                    }
                }
                orphans.prunings.insert(key, (binding, pruning));
                lost.extend(tokens_of(binding));
            }
        }
        orphans
    }

    fn pruning_of(&mut self, binding: Node<'a>) -> Option<Pruning> {
        let index = self.index;
        let item = binding.enclosing(USE).unwrap_or(binding);
        let own_trait = self.users.trait_of(binding);
        let destructor = destructor_of(index, binding);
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
            USE_TREE | CONST | STATIC | FN | TYPE_ALIAS | MACRO_RULES
        ) || own_trait.or(destructor).is_some();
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
            Some(owner) => self.users.users_of_trait(binding, owner, &self.dropped),
            None if name_of(binding).is_none() => {
                self.users.users_of_glob(binding, &self.dropped)?
            }
            None => self.users.users_of(binding, &self.dropped),
        };
        let own_gates = index.gates(binding);
        let mut gates = Vec::new();
        for user in users
            .into_iter()
            .filter(|&user| !self.dropped.has(user) && !binding.contains(user))
            .filter(|&user| !destructor.is_some_and(|it| it.contains(user)))
        {
            let given =
                user.ancestors()
                    .filter_map(|outer| match self.prunings.get(&outer.key()) {
                        Some((_, Pruning::Gated(gate))) => Some(gate.clone()),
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
            true => Some(Pruning::Removed),
            // If all its users had a `cfg` before, those may cover every configuration.
            false
                if own_trait.or(destructor).is_some()
                    || name_of(binding).is_some()
                        && !self
                            .users
                            .users_of(binding, &Dropped::by([]))
                            .iter()
                            .any(was_ungated) =>
            {
                None
            }
            false => any_of(&gates).map(Pruning::Gated),
        }
    }

    /// The files of the orphans that these patches have a part in.
    pub fn files_reached_by(&self, patches: &[Patch]) -> Vec<usize> {
        let mut lost: Vec<_> = Dropped::by(patches).nodes(self.index.package).collect();
        let mut reached = FxHashSet::default();
        while let Some(token) = lost.pop() {
            for binding in self.users.bindings_used_by(token) {
                if self.prunings.contains_key(&binding.key()) && reached.insert(binding) {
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
            .prunings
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
        for (binding, pruning) in self.prunings.values() {
            match (binding.enclosing(USE), pruning) {
                (Some(item), _) if !items.insert(item) => {}
                (Some(item), _) => patches.extend(imports::prune(item, &|leaf| {
                    Some(&self.prunings.get(&leaf.key())?.1)
                })),
                (None, Pruning::Removed) => patches.push(Patch::remove(*binding)),
                (None, Pruning::Gated(gate)) => {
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

/// For a struct that is there only to be dropped, as one that aborts by a second panic, its `impl`.
fn destructor_of<'a>(index: &Index<'a>, item: Node<'a>) -> Option<Node<'a>> {
    let item = item
        .only(STRUCT)
        .filter(|it| it.fields().next().is_none())?;
    let [block] = index.impls_of(item)[..] else {
        return None;
    };
    (block.implemented_trait() == Some("Drop") && block.parent() == item.parent()).then_some(block)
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
