//! Everything that is known of one counter, and whether it adds up to a reference count.

use super::declarations::{self, Declaration, Kind};
use super::flow::callers_up_from;
use super::lifetime::Release;
use super::patterns::Patterns;
use super::reading::Outcome;
use super::resolve::Index;
use super::sites::{Mapper, Site};
use super::syntax::{Node, SyntaxKind::*};
use super::target::Target;
use super::uses::{self, Use};
use crate::judge::{self, Amount};
use crate::model::{Location, Operation, Role};

pub struct Evidence<'e, 'a> {
    pub index: &'e Index<'a>,
    pub target: &'e Target,
    pub declaration: &'e Declaration<'a>,
    pub uses: &'e [Use<'a>],
    pub sites: &'e [Site<'e, 'a>],
    /// One for each site.
    pub locations: Vec<Location>,
    /// Every cast in the package to a pointer to an atomic.
    pub casts: &'e [Node<'a>],
    pub release: Release<'a>,
}

/// For a put whose result is used, in a function such as `ref_dec`.
fn is_in_ref_function(put: &Site) -> bool {
    let name = put.node.enclosing(FN).and_then(Node::name);
    put.outcome == Outcome::Value && name.is_some_and(judge::suggests_references)
}

impl<'e, 'a> Evidence<'e, 'a> {
    /// Visits that of each counter in a package, and of the converted ones too if asked.
    pub fn for_each(
        index: &Index<'a>,
        target: &Target,
        patterns: &Patterns,
        with_converted: bool,
        mut visit: impl FnMut(&Evidence<'_, 'a>),
    ) {
        let declarations = declarations::find(index, with_converted);
        let casts = &declarations::casts_to_atomics(index);
        let all_uses = uses::find(index, patterns, &declarations);
        for (declaration, uses) in declarations.iter().zip(&all_uses) {
            let mapper = Mapper {
                index,
                patterns,
                target,
                declaration,
            };
            let sites = &mapper.sites(uses);
            visit(&Evidence {
                index,
                target,
                declaration,
                uses,
                sites,
                locations: sites.iter().map(|site| site.node.location()).collect(),
                casts,
                release: Release::of(index, declaration, sites, uses),
            });
        }
    }

    pub fn doing(
        &self,
        operation: Operation,
    ) -> impl Iterator<Item = &'e Site<'e, 'a>> + use<'e, 'a> {
        self.sites.iter().filter(move |site| site.does(operation))
    }

    pub fn in_role(&self, role: Role) -> impl Iterator<Item = &'e Site<'e, 'a>> + use<'e, 'a> {
        self.sites.iter().filter(move |site| site.is_a(role))
    }

    pub fn is_site(&self, node: Node<'a>) -> bool {
        (self
            .sites
            .binary_search_by_key(&node.key(), |site| site.node.key()))
        .is_ok()
    }

    pub fn steps(&self) -> Vec<judge::Step<'_>> {
        let sites = self.sites.iter().zip(&self.locations);
        sites
            .filter_map(|(site, location)| {
                let operation = site.operation.filter(|&it| it != Operation::Read)?;
                Some(judge::Step {
                    operation,
                    amount: site.value,
                    location,
                })
            })
            .collect()
    }

    /// Whether a trait's method of this name, such as `clone`, leads to a site in this role.
    fn is_reached_from(&self, role: Role, method: &str) -> bool {
        let calls = callers_up_from(self.index, self.in_role(role).map(|site| site.node));
        let mut functions = calls.into_iter().filter_map(|call| call.enclosing(FN));
        functions.any(|it| it.name() == Some(method) && it.is_trait_method())
    }

    fn is_named_like_one(&self) -> bool {
        let Declaration {
            name,
            member,
            owner,
            ..
        } = self.declaration;
        let is_newtype = owner.is_some_and(|owner| owner.fields().nth(1).is_none());
        judge::suggests_references(if is_newtype { name } else { member })
            || matches!(member.as_str(), "strong" | "weak")
    }

    /// A count that starts at 1 and whose atomic is handed to other code.
    fn is_out_of_sight(&self) -> bool {
        let is_count = ["count", "cnt"]
            .iter()
            .any(|word| self.declaration.member.contains(word));
        is_count
            && self.uses.iter().any(|it| matches!(it, Use::Escape(..)))
            && self
                .doing(Operation::Set)
                .all(|set| set.value == Amount::Exactly(1))
    }

    /// Why this is a reference count, or why it is not.
    pub fn classify(&self) -> Result<&'static str, &'static str> {
        let cloned = self.is_reached_from(Role::Get, "clone");
        let dropped = self.is_reached_from(Role::Put, "drop");
        let may_free = self.release.may_free();
        let has_get = self.in_role(Role::Get).next().is_some();
        let has_put = self.in_role(Role::Put).next().is_some();
        let is_hidden = self
            .uses
            .iter()
            .any(|it| matches!(it, Use::Escape(..) | Use::Unresolved(_)))
            || self.sites.iter().any(|site| site.operation.is_none())
            || !(has_get || has_put) && self.declaration.owner.is_some();
        let is_zero_based = self
            .doing(Operation::Put)
            .any(|put| put.outcome == Outcome::WasZero);
        let tests = is_zero_based || self.sites.iter().any(Site::detects_last);
        let starts_positive = self.doing(Operation::Set).any(|set| !set.value.is_zero());
        if self.declaration.kind == Kind::Refcount {
            return Ok("it has the refcount type");
        }
        if !dropped && !may_free && has_put && self.is_reached_from(Role::Get, "drop") {
            return Err("a drop raises it, so it counts what is free and not who holds it");
        }
        match (tests, starts_positive) {
            (true, _) if may_free => Ok("the put that takes it to 0 frees the object"),
            (true, true) if has_get && dropped => {
                Ok("it counts handles, and the last one to be dropped cleans up")
            }
            (true, true) if has_get || dropped => {
                Ok("it starts above 0, and its puts test for the last reference")
            }
            (true, _) if cloned || self.is_named_like_one() => {
                Ok("it counts handles, and its puts test for the last")
            }
            (true, false) if is_zero_based => Ok("it counts the owners after the first"),
            (true, true) => Err("it only counts down, like a latch"),
            (true, false) => Err(
                "it starts at 0 and returns there: it counts users or work, and \
                    keeps nothing alive",
            ),
            (false, _) if may_free => Ok("a decrement of it decides whether the object is freed"),
            (false, true) if cloned && dropped && !is_hidden => {
                Ok("clones raise it and drops lower it")
            }
            (false, _) if self.is_named_like_one() && (starts_positive && has_put || is_hidden) => {
                Ok("it is named like a reference count")
            }
            (false, true) if self.is_out_of_sight() => {
                Ok("it starts at 1, and is changed out of sight")
            }
            (false, _) if self.doing(Operation::Put).any(is_in_ref_function) => {
                Ok("a function that is named for references lowers it")
            }
            (false, _) if has_put => Err("no decrement tests for the last reference"),
            (false, _) if is_hidden && has_get => Err("no plain decrement of it was found"),
            (false, _) => Err("it is not raised and lowered as a count of owners is"),
        }
    }
}
