//! What one counter uses of its type, and in which configurations.

use super::gates::{any_of, negated};
use super::lints::Lints;
use crate::rust::declarations::Declaration;
use crate::rust::patterns::calls_in;
use crate::rust::resolve::Index;
use crate::rust::sites::Site;
use crate::rust::syntax::Node;
use crate::rust::uses::Use;

/// All `cfg`s here leave out those of the module that declares the type's module.
#[derive(Default)]
pub struct Needs {
    /// Those under which the counter is compiled.
    pub gates: Vec<String>,
    /// For each creation at compile time, those under which it is compiled.
    pub const_gates: Vec<Vec<String>>,
    /// Each method that is called, with the call's `cfg`s; `None` where a macro may add more.
    calls: Vec<(String, Option<Vec<String>>)>,
    traits: Vec<&'static str>,
    pub(super) lints: Lints,
}

impl Needs {
    pub fn of<'a>(
        index: &Index<'a>,
        declaration: &Declaration<'a>,
        sites: &[Site<'_, 'a>],
        uses: &[Use<'a>],
        outer_gates: &[String],
    ) -> Self {
        let gates = |node| {
            let mut gates = index.gates(node);
            gates.retain(|gate| !outer_gates.contains(gate));
            gates
        };
        let is_hidden = |node: Node<'a>| {
            let items = index
                .enclosing_modules(node)
                .flat_map(|module| index.declarations_of(module));
            node.in_macro_definition() || items.chain([node]).any(Node::has_hidden_gate)
        };
        let calls = sites.iter().filter_map(|site| {
            let name = calls_in(&site.mapped()?.rule.replacement).next()?;
            Some((
                name.to_owned(),
                (!is_hidden(site.node)).then(|| gates(site.node)),
            ))
        });
        let is_shown = uses.iter().any(|it| matches!(it, Use::Shown(_)));
        let attributes = || {
            declaration
                .owner
                .into_iter()
                .flat_map(Node::attributes)
                .flat_map(Node::descendants)
        };
        let is_derived = |name| attributes().any(|it| it.text() == name);
        let in_const = sites
            .iter()
            .filter(|site| site.counter.is_none() && site.node.is_in_const());
        Self {
            gates: gates(declaration.node),
            const_gates: in_const.map(|site| gates(site.node)).collect(),
            calls: calls.collect(),
            traits: ["Debug", "Default"]
                .into_iter()
                .filter(|&name| is_derived(name) || name == "Debug" && is_shown)
                .collect(),
            lints: Lints::of(index, declaration.node),
        }
    }

    pub fn may_leave_dead_code(&self) -> bool {
        let gate = any_of(std::slice::from_ref(&self.gates));
        let mut methods = self
            .calls
            .iter()
            .map(|(name, _)| name.as_str())
            .chain(["new"]);
        methods.any(|name| allowance(name, &[self], None, gate.as_deref()).is_some())
    }

    /// The methods and traits. A type that nothing constructs draws a warning, so `new` is one.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let methods = self.calls.iter().map(|(name, _)| name.as_str());
        methods.chain(self.traits.iter().copied()).chain(["new"])
    }
}

/// The attribute that a method needs if some configuration of its module has no call of it.
/// `other_calls` are the `cfg`s of calls that the code makes already.
pub fn allowance(
    method: &str,
    needs: &[&Needs],
    other_calls: Option<&str>,
    module_gate: Option<&str>,
) -> Option<String> {
    let calls = needs
        .iter()
        .flat_map(|it| &it.calls)
        .filter(|(name, _)| name == method);
    let mut gates: Vec<_> = calls.filter_map(|(_, gates)| gates.clone()).collect();
    gates.extend(other_calls.map(|gate| vec![gate.to_owned()]));
    let allow = needs.first()?.lints.allow("dead_code", "not always called");
    if gates.is_empty() {
        return Some(format!("#[{allow}]"));
    }
    let gate = any_of(&gates).filter(|gate| Some(gate.as_str()) != module_gate)?;
    Some(format!("#[cfg_attr({}, {allow})]", negated(&gate)))
}
