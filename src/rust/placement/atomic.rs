//! How the added module imports the same atomic type that a counter has, under every `cfg`.

use crate::rust::resolve::{Definition, Import, Index, Resolution};
use crate::rust::syntax::{Node, SyntaxKind::*};

/// How many private imports are looked through.
const MOST_IMPORTS: usize = 8;

/// A path that means the same anywhere in the crate, and the `cfg`s under which it applies.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    pub path: Vec<String>,
    pub gates: Vec<String>,
}

/// Whether this is the standard library's type in every configuration.
pub fn is_standard(found: &Resolution) -> bool {
    let is_std = |it: &Definition| match it {
        Definition::External(path) => matches!(path[0], "std" | "core"),
        _ => false,
    };
    !found.definitions.is_empty() && found.definitions.iter().all(is_std)
}

/// Equal for two written types that are the same atomic in every configuration.
pub fn identity<'a>(index: &Index<'a>, written: Node<'a>) -> String {
    let found = index.resolve(written);
    let name = |definition: &Definition| match definition {
        Definition::External(path) => path.join("::").replacen("std::", "core::", 1),
        Definition::Item(node) | Definition::Module(node) => format!("{:?}", node.key()),
    };
    let mut names: Vec<_> = found.definitions.iter().map(name).collect();
    names.sort();
    names.dedup();
    names.join(" ")
}

/// Whether the package's own atomic type, if this is one, has what the module calls.
pub fn has_operations<'a>(index: &Index<'a>, written: Node<'a>) -> bool {
    index
        .resolve(written)
        .items()
        .filter(|item| item.is(STRUCT))
        .all(|item| {
            let has = |name| !index.associated(item, name).is_empty();
            has("new") && (has("Target") || super::ATOMIC_CALLS.into_iter().all(has))
        })
}

/// The routes to the type that `names` means at `from`; `None` if the crate root has none.
pub fn routes<'a>(index: &Index<'a>, from: Node<'a>, names: &[&'a str]) -> Option<Vec<Route>> {
    let mut routes = Vec::new();
    Finder {
        index,
        root: index.crate_root(from),
        routes: &mut routes,
    }
    .start(from, names, &[], MOST_IMPORTS)?;
    routes.sort();
    routes.dedup();
    Some(routes)
}

struct Finder<'f, 'a> {
    index: &'f Index<'a>,
    root: Node<'a>,
    routes: &'f mut Vec<Route>,
}

impl<'a> Finder<'_, 'a> {
    fn start(
        &mut self,
        from: Node<'a>,
        names: &[&'a str],
        gates: &[String],
        depth: usize,
    ) -> Option<()> {
        let (&first, rest) = names.split_first()?;
        let from_root = self.index.package.edition() == 2015 && from.is(USE_TREE);
        let module = if from_root && !matches!(first, "self" | "super") {
            self.root
        } else {
            from.module()
        };
        match first {
            "crate" => self.descend(self.root, rest, gates, depth),
            "self" | "super" => {
                self.descend(module, &names[usize::from(first == "self")..], gates, depth)
            }
            _ if self.index.lookup(module, first).definitions.is_empty() => {
                let is_local = !self
                    .index
                    .resolve_names(from, &[first])
                    .definitions
                    .contains(&Definition::External(vec![first]));
                (!is_local).then(|| self.add(names.iter().copied(), gates))
            }
            _ => self
                .through_imports(module, names, gates, depth)
                .or_else(|| self.descend(module, names, gates, depth)),
        }
    }

    /// Follows the imports that bring the first of `names` into `module`.
    fn through_imports(
        &mut self,
        module: Node<'a>,
        names: &[&'a str],
        gates: &[String],
        depth: usize,
    ) -> Option<()> {
        let mut leaves = self.index.bindings_in(module, names[0]);
        if leaves.is_empty() {
            let found = self.index.lookup(module, names[0]);
            leaves.extend(found.imports.iter().filter(|glob| glob.module() == module));
        }
        if leaves.is_empty()
            || leaves
                .iter()
                .any(|leaf| !leaf.is(USE_TREE) || leaf.has_hidden_gate())
        {
            return None;
        }
        for leaf in leaves {
            let import = Import::of(leaf);
            let path = [&import.path, &names[usize::from(import.name().is_some())..]].concat();
            self.start(
                leaf,
                &path,
                &[gates, &leaf.gates()].concat(),
                depth.checked_sub(1)?,
            )?;
        }
        Some(())
    }

    /// Walks down from `module` for as long as the crate root can see each step.
    fn descend(
        &mut self,
        module: Node<'a>,
        names: &[&'a str],
        gates: &[String],
        depth: usize,
    ) -> Option<()> {
        let index = self.index;
        let (&first, rest) = names.split_first()?;
        if first == "super" {
            return self.descend(index.parent_module(module)?, rest, gates, depth);
        }
        let is_open = |item: &Node<'a>| index.can_see(self.root, *item) && !item.has_hidden_gate();
        let mut items = index
            .enclosing_modules(module)
            .flat_map(|module| index.declarations_of(module));
        let bindings = index.bindings_in(module, first);
        let is_private_import =
            |item: &Node| item.is(USE_TREE) && !Import::of(*item).item().has(VISIBILITY);
        let is_reachable = items.all(|item| is_open(&item))
            && bindings
                .iter()
                .all(|item| is_open(item) && !is_private_import(item));
        if is_reachable && self.stays_visible(module, names) {
            let prefix = index.module_path(module);
            self.add(prefix.split("::").chain(names.iter().copied()), gates);
            return Some(());
        }
        match index.lookup(module, first).definitions.as_slice() {
            [Definition::Module(inner)] if !rest.is_empty() => {
                self.descend(*inner, rest, gates, depth)
            }
            _ => self.through_imports(module, names, gates, depth),
        }
    }

    fn stays_visible(&self, module: Node<'a>, names: &[&'a str]) -> bool {
        let Some((&first, rest)) = names.split_first() else {
            return true;
        };
        let found = self.index.lookup(module, first);
        let mut bindings = self
            .index
            .bindings_in(module, first)
            .into_iter()
            .chain(found.imports.first().copied());
        bindings.all(|item| self.index.can_see(self.root, item))
            && found.definitions.iter().all(|definition| match definition {
                Definition::Module(inner) => self.stays_visible(*inner, rest),
                _ => true,
            })
    }

    fn add<'n>(&mut self, path: impl Iterator<Item = &'n str>, gates: &[String]) {
        self.routes.push(Route {
            path: path.map(str::to_owned).collect(),
            gates: gates.to_vec(),
        });
    }
}
