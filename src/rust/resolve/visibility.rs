//! Where an item can be named: inside the crate, and by other crates.

use super::{Definition, Import, Index};
use crate::rust::syntax::{Node, SyntaxKind::*};

impl<'a> Index<'a> {
    /// The module outside which an item, field or import is invisible; `None` for the whole crate.
    pub fn private_to(&self, item: Node<'a>) -> Option<Node<'a>> {
        let item = match item.kind() {
            USE_TREE => item.enclosing(USE)?,
            _ => item,
        };
        match item.child(VISIBILITY).map(Node::one_line).as_deref() {
            None | Some("pub(self)") => Some(item.module()),
            Some("pub(super)") => self.parent_module(item.module()),
            Some(_) => None,
        }
    }

    pub fn can_see(&self, from: Node<'a>, item: Node<'a>) -> bool {
        self.private_to(item).is_none_or(|module| {
            module.contains(from) || self.all_enclosing_modules(from).contains(&module)
        })
    }

    /// Whether a file that cannot be read may be inside the module that an item is private to.
    pub fn may_see_from_file(&self, path: &str, item: Node<'a>) -> bool {
        self.private_to(item)
            .is_none_or(|module| path.starts_with(&self.child_folder(module)))
    }

    /// Whether another crate can reach this item, or the contents of this module.
    pub fn is_exported(&self, item: Node<'a>) -> bool {
        self.exports.get(item, || {
            self.deeper(|| match item.kind() {
                SOURCE_FILE | ITEM_LIST => self.module_is_exported(item),
                _ if !item.is_pub() => false,
                _ => match item
                    .container()
                    .or(item.parent().and_then(|list| list.parent_of_kind(STRUCT)))
                {
                    Some(owner) => self.owner_is_exported(owner),
                    None => self.is_exported(item.module()) || self.is_exposed(item),
                },
            })
        })
    }

    fn owner_is_exported(&self, owner: Node<'a>) -> bool {
        match owner.kind() {
            IMPL => self
                .self_type(owner)
                .item()
                .is_none_or(|item| self.is_exported(item)),
            _ => self.is_exported(owner),
        }
    }

    fn module_is_exported(&self, module: Node<'a>) -> bool {
        let items = self.declarations_of(module);
        if items.is_empty() {
            return self.package.is_library(&module.source.path);
        }
        items.into_iter().any(|item| {
            let name = item.name().unwrap_or_default();
            let mut uses = self
                .package
                .mentions(name)
                .filter_map(|token| token.enclosing(USE));
            self.is_exported(item)
                || uses.any(|import| {
                    import.is_pub()
                        && Import::all_of(import).any(|leaf| {
                            let target = self.resolve_binding(leaf.tree);
                            target.definitions.contains(&Definition::Module(module))
                        })
                        && self.is_exported(import.module())
                })
        })
    }

    /// Whether an exported import, signature or field names an item of a private module.
    fn is_exposed(&self, item: Node<'a>) -> bool {
        let Some(name) = item.name().filter(|_| !item.is(MODULE)) else {
            return false;
        };
        self.mentions_by_any_name(name).into_iter().any(|token| {
            let is_holder = |node: &Node| {
                matches!(
                    node.kind(),
                    USE | FN | RECORD_FIELD | TUPLE_FIELD | TYPE_ALIAS | STMT_LIST
                )
            };
            let Some(holder) = token.ancestors().find(is_holder) else {
                return false;
            };
            let names_item = |found: super::Resolution<'a>| found.items().any(|it| it == item);
            let in_trait = |owner: &Node| owner.is(TRAIT) || owner.has(FOR_KW);
            self.resolve_token(token).is_some_and(names_item)
                && match holder.container().filter(in_trait) {
                    Some(owner) => self.owner_is_exported(owner),
                    None if holder.is(USE) => holder.is_pub() && self.is_exported(holder.module()),
                    None => self.is_exported(holder),
                }
        })
    }
}
