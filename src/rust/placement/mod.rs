//! Where a counter's `Refcount` comes from: a module to add, one that is there, or a given path.

mod atomic;
mod existing;
mod gates;
mod lints;
mod module_text;
mod needs;

use super::declarations::{Declaration, Integer, Kind, is_refcount_type, kind_of};

use super::resolve::Index;
use super::sites::Site;
use super::syntax::{Node, NodeId, SyntaxKind::*};
use super::target::{Provider, Target};
use super::uses::Use;
use crate::model::{Hazard, HazardCode};
use crate::tree::Tree;
use atomic::Route;
use existing::Existing;
pub use gates::any_of;
pub use module_text::gate_for;
pub use needs::Needs;

/// The atomic's methods that the module calls.
pub const ATOMIC_CALLS: [&str; 6] = [
    "load",
    "store",
    "fetch_add",
    "fetch_sub",
    "compare_exchange",
    "compare_exchange_weak",
];

pub struct Placement {
    /// Such as `crate::refcount::Refcount`.
    pub path: String,
    /// The module that is to be added.
    pub module: Option<Module>,
    /// The module that is there.
    pub existing: Option<Existing>,
    /// The counters of one crate and one atomic type share a placement.
    key: (Vec<NodeId>, String),
}

pub struct Module {
    pub name: String,
    /// `None` where a file of its own would need a new folder: the module is then inline.
    pub file: Option<String>,
    /// The modules that declare it: each crate root that needs it.
    pub hosts: Vec<NodeId>,
    /// The imports and aliases that its own import goes through.
    pub relies_on: Vec<NodeId>,
    /// `core` or `std`.
    library: &'static str,
    is_standard: bool,
    integer: Integer,
    routes: Vec<Route>,
}

pub struct Placer<'h, 'a> {
    pub index: &'h Index<'a>,
    pub tree: &'h Tree,
    pub target: &'h Target,
    pub all: Vec<Placement>,
}

impl<'a> Placer<'_, 'a> {
    /// The index of the counter's placement in `all` and what it needs there, or why it can have none.
    pub fn assign(
        &mut self,
        declaration: &Declaration<'a>,
        sites: &[Site<'_, 'a>],
        uses: &[Use<'a>],
    ) -> Result<(usize, Needs), Box<Hazard>> {
        let given = match &self.target.provider {
            Provider::Named(path) => path.clone(),
            Provider::Kernel(root) => format!("{root}::sync::Refcount"),
            Provider::Module | Provider::Absent => {
                return self.assign_module(declaration, sites, uses).map_err(|why| {
                    let hazard =
                        Hazard::manual(HazardCode::MissingApi, declaration.atomic.location(), why);
                    Box::new(
                        hazard.advice(
                            "add a refcount type by hand, and name it with `--refcount-path`",
                        ),
                    )
                });
            }
        };
        if self.all.is_empty() {
            self.all.push(Placement {
                path: given,
                module: None,

                existing: None,
                key: Default::default(),
            });
        }
        Ok((0, Needs::default()))
    }

    fn assign_module(
        &mut self,
        declaration: &Declaration<'a>,
        sites: &[Site<'_, 'a>],
        uses: &[Use<'a>],
    ) -> Result<(usize, Needs), &'static str> {
        let (index, written) = (self.index, declaration.atomic);
        let integer = declaration
            .integer()
            .ok_or("its integer type is not fixed")?;
        if !atomic::has_operations(index, written) {
            return Err(
                "this crate's own atomic type lacks operations that `Refcount` is built on",
            );
        }
        let (hosts, routes) = self.hosts_and_routes(written, integer)?;
        let needs = Needs::of(index, declaration, sites, uses, &index.gates(hosts[0]));
        let forbidden = index.crate_root(written).listed_in("forbid");
        if forbidden
            .iter()
            .any(|lint| matches!(*lint, "unused" | "dead_code"))
            && needs.may_leave_dead_code()
        {
            return Err(
                "the crate forbids dead code, and calls a part of the added module only under a `cfg`",
            );
        }
        let key = (
            hosts.iter().map(|host| host.key()).collect(),
            atomic::identity(index, written),
        );
        let at = self
            .all
            .iter()
            .position(|placement| placement.key == key)
            .unwrap_or(self.all.len());
        if at == self.all.len() {
            let existing = self.existing(hosts[0], written, integer);
            let module = existing
                .is_none()
                .then(|| self.new_module(&hosts, routes, written, integer));
            let name = module
                .as_ref()
                .map(|module| module.name.as_str())
                .or(existing
                    .as_ref()
                    .and_then(|it| index.package.node(it.item)?.name()));
            let path = format!(
                "{}::{}::Refcount",
                index.module_path(hosts[0]),
                name.unwrap_or_default()
            );
            self.all.push(Placement {
                path,
                module,

                existing,
                key,
            });
        }
        let constructor = self.all[at]
            .existing
            .as_ref()
            .and_then(|it| it.method(index, "new"));
        if constructor.is_some_and(|it| !it.has(CONST_KW)) && !needs.const_gates.is_empty() {
            return Err(
                "it is made at compile time, and the `new` of the crate's `Refcount` is not `const`",
            );
        }
        Ok((at, needs))
    }

    /// The crate roots; or, where they cannot name the atomic, the counter's own module.
    fn hosts_and_routes(
        &self,
        written: Node<'a>,
        integer: Integer,
    ) -> Result<(Vec<Node<'a>>, Vec<Route>), &'static str> {
        let index = self.index;
        let route = |path: &[&str]| {
            vec![Route {
                path: path.iter().map(|&name| name.to_owned()).collect(),
                gates: Vec::new(),
            }]
        };
        let routes = match atomic::is_standard(&index.resolve(written)) {
            true => Some(route(&[
                self.standard_library(written),
                "sync",
                "atomic",
                integer.atomic,
            ])),
            false => atomic::routes(index, written, &written.segments()),
        };
        let mut roots = index.all_enclosing_modules(written);
        roots.retain(|&module| index.declarations_of(module).is_empty());
        let same_folder = roots
            .iter()
            .all(|&root| index.child_folder(root) == index.child_folder(roots[0]));
        match routes {
            _ if roots.is_empty() || !same_folder => Err(
                "its file belongs to crates in different folders, so one module \
                    cannot serve them all",
            ),
            Some(routes) => Ok((roots, routes)),
            None if written.enclosing(FN).is_some() => {
                Err("its atomic type is visible only inside a function")
            }
            None => Ok((
                vec![written.module()],
                route(&[&["super"], written.segments().as_slice()].concat()),
            )),
        }
    }

    /// In the 2015 edition, only the library that the crate links by default can be imported from.
    fn standard_library(&self, node: Node<'a>) -> &'static str {
        if self.index.package.edition() > 2015 {
            return "core";
        }
        let is_no_std = self
            .index
            .crate_root(node)
            .attributes()
            .any(|it| it.text() == "#![no_std]");
        let names_core = self
            .index
            .crate_root(node)
            .parts()
            .any(|it| it.is(EXTERN_CRATE) && it.name() == Some("core"));
        if is_no_std || names_core {
            "core"
        } else {
            "std"
        }
    }

    /// A module that an earlier run added for this atomic type.
    fn existing(&self, host: Node<'a>, written: Node<'a>, integer: Integer) -> Option<Existing> {
        let index = self.index;
        let definitions = index
            .package
            .mentions("Refcount")
            .filter_map(|token| token.parent()?.parent_of_kind(STRUCT));
        let mut suitable = definitions.filter(|&item| {
            let inner = item
                .fields()
                .next()
                .and_then(|(_, field)| field.declared_type());
            let is_same = |inner| {
                matches!(kind_of(index, inner), Some(Kind::Atomic(_)))
                    && atomic::identity(index, inner) == atomic::identity(index, written)
            };
            is_refcount_type(index, item) && inner.is_some_and(is_same)
        });
        suitable.find_map(|definition| {
            let mut items = index.declarations_of(definition.module()).into_iter();
            let item = items.find(|it| it.module() == host)?;
            Some(Existing {
                item: item.key(),
                definition: definition.key(),
                integer,
            })
        })
    }

    fn new_module(
        &self,
        hosts: &[Node<'a>],
        routes: Vec<Route>,
        written: Node<'a>,
        integer: Integer,
    ) -> Module {
        let index = self.index;
        let folder = index.child_folder(hosts[0]);
        // Cargo would take a new file in `tests/` or `examples/` for a target.
        let has_file = !index.package.has_one_crate_per_file(&folder)
            && (folder.is_empty() || self.tree.exists(folder.trim_end_matches('/')));
        let file = |name: &str| has_file.then(|| format!("{folder}{name}.rs"));
        let is_free = |name: &String| {
            let mut planned = self
                .all
                .iter()
                .filter_map(|placement| placement.module.as_ref());
            hosts
                .iter()
                .all(|&host| index.bindings_in(host, name).is_empty())
                && !hosts
                    .iter()
                    .any(|host| host.source.text.contains(&format!("{name}::")))
                && !self.tree.exists(&format!("{folder}{name}.rs"))
                && !self.tree.exists(&format!("{folder}{name}"))
                && !planned.any(|module| {
                    module.name == *name
                        && (module.file == file(name) && has_file
                            || module.hosts[0] == hosts[0].key())
                })
        };
        let preferred = ["refcount".to_owned(), format!("refcount_{}", integer.name)];
        let mut names = preferred
            .into_iter()
            .chain((2..).map(|number| format!("refcount{number}")));
        let name = names.find(is_free).unwrap_or_default();
        let found = index.resolve(written);
        let is_standard = atomic::is_standard(&found);
        let names = written.segments();
        let is_copied = |import: &Node| {
            routes[0].path[0] != "super"
                && !import.enclosing(USE).is_some_and(|it| it.has(VISIBILITY))
        };
        let is_named = routes
            .iter()
            .any(|route| matches!(route.path[0].as_str(), "crate" | "super"));
        let passed = (1..=names.len())
            .flat_map(|length| index.resolve_names(written, &names[..length]).imports);
        let relies_on = passed
            .filter(|import| !is_copied(import))
            .chain(found.items())
            .filter(|_| is_named);
        Module {
            file: file(&name),
            name,
            hosts: hosts.iter().map(|host| host.key()).collect(),
            relies_on: relies_on.map(Node::key).collect(),
            library: self.standard_library(written),
            is_standard,
            integer,
            routes,
        }
    }
}
