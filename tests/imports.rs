//! Modules import downwards only: no two of them reach each other.

mod common;

use common::project_path;
use ra_ap_syntax::{AstNode, Edition, SourceFile, SyntaxNode, ast};
use std::collections::{BTreeMap, BTreeSet};

type Graph = BTreeMap<String, BTreeSet<String>>;

/// The module that a file is, such as `["c", "parse"]` for `c/parse/mod.rs`.
fn module_of(file: &str) -> Vec<String> {
    let parts = file.trim_end_matches(".rs").split('/');
    parts
        .filter(|&it| !matches!(it, "mod" | "lib"))
        .map(str::to_owned)
        .collect()
}

/// The segments of `path`, after the start that any `use a::{..}` around it gives.
fn written_path(path: &ast::Path) -> Vec<String> {
    let lists = path.syntax().ancestors().filter_map(ast::UseTreeList::cast);
    let mut paths: Vec<ast::Path> = lists.filter_map(|it| it.parent_use_tree().path()).collect();
    paths.reverse();
    let segments = paths.iter().chain([path]).flat_map(ast::Path::segments);
    segments
        .filter_map(|it| Some(it.name_ref()?.to_string()))
        .collect()
}

/// Every path in a file that starts with `crate` or `super`, from the crate's root. Tests may
/// import what they like.
fn imports(module: &[String], text: &str) -> Vec<Vec<String>> {
    let is_in_inline_module =
        |node: &SyntaxNode| node.ancestors().any(|it| ast::Module::can_cast(it.kind()));
    let file = SourceFile::parse(text, Edition::Edition2024).tree();
    let paths = file
        .syntax()
        .descendants()
        .filter(|it| !is_in_inline_module(it));
    let resolve = |path: Vec<String>| {
        let ups = path.iter().take_while(|it| *it == "super").count();
        match path.first()?.as_str() {
            "crate" => Some(path[1..].to_vec()),
            "super" => Some([&module[..module.len().checked_sub(ups)?], &path[ups..]].concat()),
            _ => None,
        }
    };
    paths
        .filter_map(ast::Path::cast)
        .map(|it| written_path(&it))
        .filter_map(resolve)
        .collect()
}

/// Which module of `folder` imports which. A name that the folder's own `mod.rs` passes on counts
/// for the module that it comes from.
fn graph(folder: &str, sources: &[(String, String)]) -> Graph {
    let parent: Vec<String> = folder.split_terminator('/').map(str::to_owned).collect();
    let child = |path: &[String]| path.strip_prefix(&parent[..])?.first().cloned();
    let mut passed_on = BTreeMap::new();
    for (_, text) in sources.iter().filter(|(file, _)| module_of(file) == parent) {
        let file = SourceFile::parse(text, Edition::Edition2024).tree();
        let trees = file.syntax().descendants().filter_map(ast::UseTree::cast);
        for path in trees
            .filter(|it| it.use_tree_list().is_none())
            .filter_map(|it| it.path())
        {
            if let [module, .., name] = &written_path(&path)[..] {
                passed_on.insert(name.clone(), module.clone());
            }
        }
    }
    let mut graph = Graph::new();
    for (file, text) in sources {
        let module = module_of(file);
        let Some(from) = child(&module) else { continue };
        let targets = imports(&module, text)
            .into_iter()
            .filter_map(|it| child(&it));
        let targets = targets.map(|it| passed_on.get(&it).cloned().unwrap_or(it));
        graph
            .entry(from.clone())
            .or_default()
            .extend(targets.filter(|it| *it != from));
    }
    graph
}

/// The imports that lie on a cycle, or between two.
fn cycles(mut graph: Graph) -> Graph {
    loop {
        let before = graph.clone();
        graph
            .values_mut()
            .for_each(|targets| targets.retain(|it| before.contains_key(it)));
        graph.retain(|name, targets| {
            !targets.is_empty() && before.values().any(|it| it.contains(name))
        });
        if graph == before {
            return graph;
        }
    }
}

#[test]
fn no_modules_import_each_other() {
    let sources: Vec<(String, String)> = (common::snapshot(&project_path("src")).into_iter())
        .filter(|(path, _)| path.extension().is_some_and(|it| it == "rs"))
        .map(|(path, text)| (path.display().to_string(), String::from_utf8(text).unwrap()))
        .collect();
    let folder_of =
        |(file, _): &(String, String)| file.rsplit_once('/').map_or("", |it| it.0).to_owned();
    let folders: BTreeSet<String> = sources.iter().map(folder_of).collect();
    assert!(folders.contains("c/parse"));
    let in_folder = |folder: String| {
        Some((cycles(graph(&folder, &sources)), folder)).filter(|it| !it.0.is_empty())
    };
    assert_eq!(
        folders
            .into_iter()
            .filter_map(in_folder)
            .collect::<Vec<_>>(),
        []
    );
}

#[test]
fn a_cycle_is_found_however_it_is_spelled() {
    let sources = [
        ("x/mod.rs", "pub use c::Thing;"),
        ("x/a.rs", "use crate::{other, x::b::{One, Two}};"),
        ("x/b/deep.rs", "fn f() { super::super::Thing::new(); }"),
        ("x/c.rs", "use super::{a, d};"),
        ("x/d.rs", "mod tests { use crate::x::a; }"),
    ];
    let sources = sources.map(|(file, text)| (file.to_owned(), text.to_owned()));
    let found = cycles(graph("x", &sources));
    assert_eq!(found.keys().collect::<Vec<_>>(), ["a", "b", "c"]);
}
