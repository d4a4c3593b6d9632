//! The `use` and `mod` items that a conversion adds, and their places among the others.

use super::Conversion;
use super::removal::comment_start;
use super::render::edited;
use super::sorting::{groups, key_of, sort_key};
use crate::model::Edit;
use crate::rust::patch::{Action, Patch, Piece, indent_at, line_end, line_start, newline_at};
use crate::rust::placement::{Module, Needs, Placement, gate_for};
use crate::rust::resolve::{Import, Index};
use crate::rust::syntax::{Node, Source, SyntaxKind, SyntaxKind::*};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;

pub struct Addition {
    /// Which module of the file, counted in source order.
    module: usize,
    /// `USE`, `MODULE`, or `ITEM_LIST` for an inline module.
    kind: SyntaxKind,
    /// The path or the name.
    key: String,
    lines: Vec<String>,
}

fn position(module: Node) -> usize {
    module
        .source
        .modules
        .partition_point(|&other| other < module.key().id)
}

impl Addition {
    pub fn module(host: Node, module: &Module, needs: &[&Needs], is_root: bool) -> Self {
        let head = format!(
            "{}mod {}",
            if is_root { "" } else { "pub(crate) " },
            module.name
        );
        let mut lines: Vec<_> = gate_for(needs)
            .iter()
            .map(|gate| format!("#[cfg({gate})]"))
            .collect();
        if module.file.is_some() {
            lines.push(format!("{head};"));
        } else {
            lines.push(format!("{head} {{"));
            lines.extend(
                module
                    .text(needs)
                    .lines()
                    .map(|line| format!("    {line}").trim_end().to_owned()),
            );
            lines.push("}".to_owned());
        }
        let kind = if module.file.is_some() {
            MODULE
        } else {
            ITEM_LIST
        };
        Self {
            module: position(host),
            kind,
            key: module.name.clone(),
            lines,
        }
    }

    fn import(module: Node, path: &str) -> Self {
        Self {
            module: position(module),
            kind: USE,
            key: path.to_owned(),
            lines: vec![format!("use {path};")],
        }
    }
}

fn last_name(path: &str) -> &str {
    path.rsplit("::").next().unwrap_or(path)
}

/// Whether the type's bare name already means `path` in this module; `None` if it means nothing.
fn is_imported<'a>(index: &Index<'a>, module: Node<'a>, path: &str) -> Option<bool> {
    let name = index.package.mentions(last_name(path)).next()?.text();
    let found = index.lookup(module, name);
    let is_that_path = |import: &Node| {
        Import::of(*import).path.join("::") == path && import.gates().len() <= module.gates().len()
    };
    let is_that_item = |item: Node<'a>| {
        found.imports.is_empty() && format!("{}::{name}", index.module_path(item.module())) == path
    };
    (!found.definitions.is_empty())
        .then(|| found.imports.iter().any(is_that_path) || found.items().any(is_that_item))
}

/// The chosen patches with the type spelled out, and the imports that this spelling needs.
///
/// A module imports the type if the name is free and some mention is compiled whenever the
/// module is. Other mentions get the full path.
pub fn name_the_type<'a>(
    index: &Index<'a>,
    placements: &[Placement],
    chosen: &[&Conversion],
) -> (Vec<Patch>, Vec<(usize, Addition)>) {
    let patches = || {
        chosen.iter().flat_map(|it| {
            it.patches
                .iter()
                .map(|patch| (patch, placements[it.placement].path.as_str()))
        })
    };
    let mention = |patch: &Patch| {
        let names_type =
            matches!(&patch.action, Action::Replace(pieces) if pieces.contains(&Piece::TypeName));
        index
            .package
            .source(patch.file)
            .filter(|_| names_type)?
            .within(patch.range.clone())
            .last()
    };
    let mut imported: FxHashMap<Node, &str> = FxHashMap::default();
    let mut additions = Vec::new();
    for (node, path) in patches().filter_map(|(patch, path)| Some((mention(patch)?, path))) {
        let module = node.module();
        if imported.contains_key(&module) {
            continue;
        }
        let is_always_compiled = node.gates().len() == module.gates().len()
            && !node.in_macro_definition()
            && !node
                .ancestors()
                .take_while(|&outer| outer != module)
                .any(|it| it.is(MACRO_CALL) && it.parent_of_kind(MACRO_EXPR).is_none());
        match is_imported(index, module, path) {
            Some(true) => {}
            None if is_always_compiled && path.contains("::") => {
                additions.push((module.source.file, Addition::import(module, path)))
            }
            _ => continue,
        }
        imported.insert(module, path);
    }
    let spelled = patches().map(|(patch, path)| {
        let mut patch = patch.clone();
        if let (Some(node), Action::Replace(pieces)) = (mention(&patch), &mut patch.action) {
            let name = match imported.get(&node.module()) {
                _ if node.in_macro_definition() && path.starts_with("crate::") => {
                    format!("${path}")
                }
                Some(&imported) if imported == path && !node.in_macro_definition() => {
                    last_name(path).to_owned()
                }
                _ => path.to_owned(),
            };
            pieces
                .iter_mut()
                .filter(|piece| **piece == Piece::TypeName)
                .for_each(|piece| *piece = Piece::text(&name));
        }
        patch
    });
    (spelled.collect(), additions)
}

enum Place<'a> {
    Before(Node<'a>),
    After(Node<'a>),
    /// With a blank line between.
    ApartBefore(Node<'a>),
    ApartAfter(Node<'a>),
}

fn place<'a>(module: Node<'a>, addition: &Addition, edition: u32) -> Option<Place<'a>> {
    if addition.kind == ITEM_LIST {
        let is_tests = |item: &Node| {
            item.has(ITEM_LIST) && item.attributes().any(|it| it.text().contains("test"))
        };
        return module
            .parts()
            .filter(|item| !is_tests(item))
            .last()
            .map(Place::ApartAfter);
    }
    let first_name = |key: &str| {
        key.split("::").next().map(|first| {
            if first == "super" {
                "crate".to_owned()
            } else {
                first.to_owned()
            }
        })
    };
    let is_kin = |item: &&Node| {
        !item.has(VISIBILITY)
            && (addition.kind == MODULE || first_name(&key_of(**item)) == first_name(&addition.key))
    };
    let is_plain = |item: &&Node| !item.has(ATTR);
    let own = groups(module, addition.kind);
    let best = own
        .iter()
        .rev()
        .max_by_key(|group| group.iter().filter(is_kin).filter(is_plain).count());
    if let Some(group) =
        best.filter(|group| group.iter().filter(is_kin).any(|item| is_plain(&item)))
    {
        let later = group
            .iter()
            .find(|&&item| sort_key(&key_of(item), edition) > sort_key(&addition.key, edition));
        return later
            .copied()
            .map(Place::Before)
            .or(group.last().copied().map(Place::After));
    }
    let is_heading = |item: &Node| {
        matches!(item.kind(), USE | EXTERN_CRATE | MACRO_CALL)
            || item.is(MODULE) && item.has(SEMICOLON)
    };
    let heading = module
        .parts()
        .take_while(is_heading)
        .filter(|item| !item.is(MACRO_CALL));
    let anchor = match addition.kind {
        MODULE => heading.filter(|item| !item.is(USE)).last(),
        _ => heading.last(),
    };
    anchor
        .map(Place::ApartAfter)
        .or_else(|| module.parts().next().map(Place::ApartBefore))
}

fn edit(module: Node, addition: &Addition, edition: u32) -> Option<Edit> {
    let (source, text) = (module.source, &module.source.text);
    let (item, is_before, is_apart) = match place(module, addition, edition)? {
        Place::Before(item) => (item, true, false),
        Place::After(item) => (item, false, false),
        Place::ApartBefore(item) => (item, true, true),
        Place::ApartAfter(item) => (item, false, true),
    };
    let (indent, newline) = (
        indent_at(text, item.start()),
        newline_at(text, item.start()),
    );
    let lines: String = addition
        .lines
        .iter()
        .map(|line| format!("{indent}{line}").trim_end().to_owned() + newline)
        .collect();
    let blank = if is_apart { newline } else { "" };
    let end = line_end(text, item.end());
    let rest = text[item.end()..end].trim();
    let starts_line = text[line_start(text, item.start())..item.start()]
        .trim()
        .is_empty();
    Some(match is_before {
        true if starts_line => Edit::insert(
            comment_start(source, item.start(), true),
            format!("{lines}{blank}"),
        ),
        false if text[..end].ends_with('\n') && (rest.is_empty() || rest.starts_with("//")) => {
            let is_crowded = is_apart && !matches!(text[end..line_end(text, end)].trim(), "" | "}");
            Edit::insert(
                end,
                format!("{blank}{lines}{}", if is_crowded { newline } else { "" }),
            )
        }
        _ => Edit::insert(item.end(), format!("{newline}{}", lines.trim_end())),
    })
}

/// Makes those additions that cannot affect each other's place, and leaves the rest pending.
pub fn insert_some(source: &Source, pending: &mut Vec<Addition>, edition: u32) -> String {
    // An inline module changes the count of the modules after it, so those go last, from the end.
    pending.sort_by_key(|it| (it.kind == ITEM_LIST, Reverse(it.module), it.kind != MODULE));
    let is_inline = pending[0].kind == ITEM_LIST;
    let mut served = FxHashSet::default();
    let now = pending.extract_if(.., |it| {
        (it.kind == ITEM_LIST) == is_inline && served.insert(if is_inline { 0 } else { it.module })
    });
    let mut edits: Vec<_> = now
        .filter_map(|it| edit(source.node(*source.modules.get(it.module)?), &it, edition))
        .collect();
    edited(source, &mut edits)
}
