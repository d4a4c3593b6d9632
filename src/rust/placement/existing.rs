//! A module that an earlier run added. It gains what it lacks, and keeps every line that it has.

use super::gates::{all_of, any_of};
use super::module_text::fitted;
use super::needs::{Needs, allowance};
use crate::rust::declarations::Integer;
use crate::rust::patch::{Action, Patch, Piece, indent_at};
use crate::rust::resolve::Index;
use crate::rust::syntax::{Node, NodeId, SyntaxKind::*};
use crate::rust::template::{self, PARTS, Part, Section};

use std::collections::BTreeSet;

pub struct Existing {
    /// The `mod` item.
    pub item: NodeId,
    /// The struct.
    pub definition: NodeId,
    pub integer: Integer,
}

fn gate_of(attribute: Node) -> Option<String> {
    attribute.attribute_arguments("cfg")
}

fn covers(gate: &str, counter: &[String]) -> bool {
    counter.iter().any(|it| it == gate)
        || !counter.is_empty() && gate.starts_with("any(") && gate.contains(&all_of(counter))
}

/// `texts` after `node`, each after a blank line, with `indent` before each line.
fn append(node: Node, texts: impl Iterator<Item = String>, indent: &str) -> Patch {
    let lines = |text: String| {
        text.lines()
            .map(|line| format!("\n{indent}{line}"))
            .collect::<String>()
    };
    let added = texts.map(|text| Piece::text(format!("\n{}", lines(text))));
    Patch::replace(node, [Piece::keep(node)].into_iter().chain(added).collect())
}

impl Existing {
    /// The module's `cfg`, if some counter is compiled without it.
    fn narrow_gate<'a>(&self, index: &Index<'a>, needs: &[&Needs]) -> Option<(Node<'a>, String)> {
        let mut attributes = index.package.node(self.item)?.attributes();
        let (attribute, gate) = attributes.find_map(|it| Some((it, gate_of(it)?)))?;
        needs
            .iter()
            .any(|it| !covers(&gate, &it.gates))
            .then_some((attribute, gate))
    }

    pub fn method<'a>(&self, index: &Index<'a>, name: &str) -> Option<Node<'a>> {
        index
            .associated(index.package.node(self.definition)?, name)
            .first()
            .copied()
    }

    /// Of these methods, those that stand for one wait-free operation but loop in this module.
    pub fn retrying<'n>(&self, index: &Index, needs: &'n Needs) -> BTreeSet<&'n str> {
        let loops = |method: Node| {
            !method.descendants().any(|it| {
                it.called_name()
                    .is_some_and(|name| name.starts_with("fetch_"))
            })
        };
        let steps = needs.names().filter(|&name| {
            matches!(
                name,
                "inc" | "add" | "dec" | "dec_and_test" | "sub_and_test"
            )
        });
        steps
            .filter(|name| self.method(index, name).is_some_and(loops))
            .collect()
    }

    pub fn patches(&self, index: &Index, needs: &[&Needs]) -> Vec<Patch> {
        let attributes = index
            .package
            .node(self.item)
            .into_iter()
            .flat_map(Node::attributes);
        let (mut patches, mut module_gate) = (Vec::new(), attributes.filter_map(gate_of).next());
        if let Some((attribute, old)) = self.narrow_gate(index, needs) {
            let gates = needs
                .iter()
                .map(|it| it.gates.clone())
                .chain([vec![old.clone()]]);
            module_gate = any_of(&gates.collect::<Vec<_>>());
            patches.push(match &module_gate {
                Some(gate) => {
                    Patch::replace(attribute, vec![Piece::text(format!("#[cfg({gate})]"))])
                }
                None => Patch {
                    action: Action::RemoveCode,
                    ..Patch::remove(attribute)
                },
            });
            patches.extend(self.allowances(index, needs, &old, module_gate.as_deref()));
        }
        patches.extend(
            self.additions(index, needs, module_gate.as_deref())
                .into_iter()
                .flatten(),
        );
        patches
    }

    /// The methods that it has are called under its old `cfg`, and perhaps under no other.
    fn allowances(
        &self,
        index: &Index,
        needs: &[&Needs],
        old_gate: &str,
        module_gate: Option<&str>,
    ) -> Vec<Patch> {
        let is_allowed = |method: &Node| {
            method
                .ancestors()
                .flat_map(Node::attributes)
                .any(|it| it.text().contains("dead_code"))
        };
        let methods = PARTS
            .iter()
            .filter(|part| part.is_public)
            .filter_map(|part| self.method(index, &part.name));
        let patches = methods.filter(|it| !is_allowed(it)).filter_map(|method| {
            let attribute = allowance(method.name()?, needs, Some(old_gate), module_gate)?;
            let (first, indent) = (
                method.children().next()?,
                indent_at(&method.source.text, method.start()),
            );
            Some(Patch::replace(
                first,
                vec![
                    Piece::text(format!("{attribute}\n{indent}")),
                    Piece::keep(first),
                ],
            ))
        });
        patches.collect()
    }

    fn additions(
        &self,
        index: &Index,
        needs: &[&Needs],
        module_gate: Option<&str>,
    ) -> Option<[Patch; 2]> {
        let definition = index.package.node(self.definition)?;
        let (module, blocks) = (definition.module(), index.impls_of(definition));
        let is_present = |part: &Part| {
            self.method(index, &part.name).is_some()
                || !index.bindings_in(module, &part.name).is_empty()
                || blocks
                    .iter()
                    .any(|block| block.implemented_trait() == Some(&part.name))
                || definition.listed_in("derive").contains(&part.name.as_str())
        };
        let parts = template::parts_for(needs.iter().flat_map(|it| it.names()), &is_present);
        let has_orderings = !index.lookup(module, "Ordering").definitions.is_empty();
        let text = |part: &&Part| {
            let attribute =
                allowance(&part.name, needs, None, module_gate).filter(|_| part.is_public);
            let text = fitted(&part.text, self.integer, attribute);
            if has_orderings {
                text
            } else {
                text.replace("Ordering", "core::sync::atomic::Ordering")
            }
        };
        let block = *blocks
            .iter()
            .find(|block| !block.has(FOR_KW) && block.module() == module && !parts.is_empty())?;
        let indent = indent_at(&block.source.text, block.start());
        let is_method = |part: &&&Part| part.section == Section::Methods;
        Some([
            append(
                block.child(ASSOC_ITEM_LIST)?.parts().last()?,
                parts.iter().filter(is_method).map(text),
                indent,
            ),
            append(
                block,
                parts.iter().filter(|it| !is_method(it)).map(text),
                indent,
            ),
        ])
    }
}
