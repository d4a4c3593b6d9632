//! The module tree. A module is the node that holds its items: a `SOURCE_FILE` or an `ITEM_LIST`.

use super::Index;
use crate::rust::package::{File, Package, folder_of};
use crate::rust::syntax::{Node, SyntaxKind::*};
use rustc_hash::FxHashMap;

/// Deeper than this, `#[path]` attributes are taken to form a cycle.
const DEEPEST_MODULE: usize = 256;

#[derive(Default)]
pub struct ModuleTree<'a> {
    /// For a file, the `mod name;` items that load it.
    declared_by: FxHashMap<usize, Vec<Node<'a>>>,
    loads: FxHashMap<Node<'a>, Vec<usize>>,
}

/// Whether the text has `mod name;`.
fn may_load_files(file: &File) -> bool {
    let text = file.text.as_deref().unwrap_or_default();
    memchr::memmem::find_iter(text.as_bytes(), b"mod").any(|at| {
        let rest = &text[at + 3..];
        let in_name = |c: char| c.is_alphanumeric() || matches!(c, '_' | '#');
        let after_name = rest.trim_start().trim_start_matches(in_name);
        rest.starts_with(char::is_whitespace) && after_name.trim_start().starts_with([';', '/'])
    })
}

fn normalised(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "." | "" => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts.join("/")
}

/// The folders that the inline modules around `node` add to a child's path.
fn inline_folders(node: Node) -> String {
    let modules = node.ancestors().filter(|node| node.is(ITEM_LIST));
    let mut names: Vec<_> = modules
        .filter_map(|list| {
            let module = list.parent()?;
            module.path_attributes().next().or(module.name())
        })
        .collect();
    names.reverse();
    names.iter().map(|name| format!("{name}/")).collect()
}

fn files_loaded_by(package: &Package, item: Node) -> Vec<usize> {
    let path = &item.source.path;
    let (beside, inline) = (folder_of(path), inline_folders(item));
    let below = format!("{}/", path.trim_end_matches(".rs"));
    let folders = match &path[beside.len()..] {
        "lib.rs" | "main.rs" | "mod.rs" => [beside, &below],
        _ => [&below, beside],
    };
    let find =
        |folder: &str, file: &str| package.find(&normalised(&format!("{folder}{inline}{file}")));
    let in_either = |file: &str| folders.iter().find_map(|folder| find(folder, file));
    let mut files: Vec<_> = item
        .path_attributes()
        .filter_map(|file| match inline.is_empty() {
            true => find(beside, file),
            false => in_either(file),
        })
        .collect();
    if files.is_empty() {
        let name = item.name().unwrap_or_default().trim_start_matches("r#");
        let spellings = [format!("{name}.rs"), format!("{name}/mod.rs")];
        let in_folder = |folder: &&str| spellings.iter().find_map(|file| find(folder, file));
        files.extend(folders.iter().find_map(in_folder));
    }
    files.retain(|&file| file != item.source.file);
    files
}

impl<'a> ModuleTree<'a> {
    pub fn of(package: &'a Package) -> Self {
        let mut tree = Self::default();
        for source in package.sources_where(may_load_files) {
            let items = source.root().descendants();
            for item in items.filter(|node| node.is(MODULE) && !node.has(ITEM_LIST)) {
                let files = files_loaded_by(package, item);
                for &file in &files {
                    tree.declared_by.entry(file).or_default().push(item);
                }
                tree.loads.insert(item, files);
            }
        }
        tree
    }
}

impl<'a> Node<'a> {
    pub fn is_module(self) -> bool {
        matches!(self.kind(), SOURCE_FILE | ITEM_LIST)
    }

    /// The module that this node is in, or is.
    pub fn module(self) -> Node<'a> {
        let module = self.ancestors().find(|node| node.is_module());
        module.unwrap_or(self.source.root())
    }
}

impl<'a> Index<'a> {
    /// The `mod` items that declare a module: none for a crate root, several under `cfg`.
    pub fn declarations_of(&self, module: Node<'a>) -> Vec<Node<'a>> {
        match module.parent() {
            Some(item) => vec![item],
            None => {
                let items = self.modules.declared_by.get(&module.source.file);
                items.cloned().unwrap_or_default()
            }
        }
    }

    pub fn modules_declared_by(&self, item: Node<'a>) -> Vec<Node<'a>> {
        let files = self.modules.loads.get(&item).into_iter().flatten();
        let loaded = files.filter_map(|&file| Some(self.package.source(file)?.root()));
        loaded.chain(item.child(ITEM_LIST)).collect()
    }

    pub fn parent_module(&self, module: Node<'a>) -> Option<Node<'a>> {
        Some(self.declarations_of(module).first()?.module())
    }

    /// From the module of `node` up to the crate root.
    pub fn enclosing_modules(&self, node: Node<'a>) -> impl Iterator<Item = Node<'a>> {
        std::iter::successors(Some(node.module()), |&module| self.parent_module(module))
            .take(DEEPEST_MODULE)
    }

    pub fn crate_root(&self, node: Node<'a>) -> Node<'a> {
        self.enclosing_modules(node).last().unwrap_or(node)
    }

    /// The root of every crate that compiles `node`, and each module on the way.
    pub fn all_enclosing_modules(&self, node: Node<'a>) -> Vec<Node<'a>> {
        let mut modules = vec![node.module()];
        let mut next = 0;
        while let Some(&module) = modules.get(next).filter(|_| next < DEEPEST_MODULE) {
            for item in self.declarations_of(module) {
                if !modules.contains(&item.module()) {
                    modules.push(item.module());
                }
            }
            next += 1;
        }
        modules
    }

    /// Such as `crate::sync::watch`.
    pub fn module_path(&self, module: Node<'a>) -> String {
        let mut names: Vec<_> = self
            .enclosing_modules(module)
            .filter_map(|module| self.declarations_of(module).first()?.name())
            .collect();
        names.push("crate");
        names.reverse();
        names.join("::")
    }

    /// The `cfg` predicates that must all hold for `node` to be compiled, sorted.
    pub fn gates(&self, node: Node<'a>) -> Vec<String> {
        let mut gates = node.gates();
        for file in self
            .enclosing_modules(node)
            .filter(|module| module.is(SOURCE_FILE))
        {
            match self.declarations_of(file).as_slice() {
                [item] => gates.extend(item.gates()),
                _ => break,
            }
        }
        gates.sort();
        gates.dedup();
        gates
    }

    /// Whether `node` is compiled only for tests, benchmarks or examples.
    pub fn is_test_code(&self, node: Node<'a>) -> bool {
        let inside = &node.source.path[self.package.folder.len()..];
        ["tests/", "benches/", "examples/"]
            .iter()
            .any(|folder| inside.starts_with(folder))
            || self
                .gates(node)
                .iter()
                .any(|gate| gate == "test" || gate.starts_with("all(test"))
    }

    /// The folder in which `mod name;` inside this module finds its file.
    pub fn child_folder(&self, module: Node<'a>) -> String {
        let path = &module.source.path;
        let items = self.declarations_of(module.source.root());
        let owns_folder = path[folder_of(path).len()..] == *"mod.rs"
            || items
                .iter()
                .all(|item| item.path_attributes().next().is_some());
        let inline = inline_folders(module);
        match owns_folder {
            true => format!("{}{inline}", folder_of(path)),
            false => format!("{}/{inline}", path.trim_end_matches(".rs")),
        }
    }
}
