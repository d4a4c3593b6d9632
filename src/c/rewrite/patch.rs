//! All that converting one counter changes.

use super::changes::Changes;
use super::declaration::Retyped;
use super::{comments, include, pointers, site};
use crate::c::declarations::counter_name;
use crate::c::index::Operand;
use crate::c::parse::Unit;
use crate::c::resolve::{DeclarationKey, VarRef};
use crate::c::sites::{Match, Shared, Use};
use crate::c::tracked::TrackedCounter;
use crate::error::Result;
use crate::model::{Counter, Edit, FileChange, Location, Rewriter};
use std::sync::Arc;

#[derive(Default)]
pub struct Patch {
    pub(super) changes: Changes,
    pub(super) declarations: Vec<DeclarationKey>,
    pub(super) ties: Vec<Tie>,
}

/// Code that the counter may share with others. What becomes of it depends on their verdicts.
pub(super) struct Tie {
    /// The counter's first use that leads there.
    pub location: Location,
    /// The counters that reach it.
    pub counters: Vec<Partner>,
    /// The edits if they are all converted.
    pub together: Changes,
    /// The edits that leave the shared code as it is, if it can be left.
    pub alone: Option<Changes>,
    pub hides_object: bool,
}

pub struct Partner {
    pub key: DeclarationKey,
    /// The member's or variable's name, as an [`Operand::key`].
    pub word: u32,
    pub(super) name: String,
    pub(super) declaration: Location,
}

impl Patch {
    /// `remarks` gets what the patch leaves for a person.
    pub fn new<'p>(
        tracked: &TrackedCounter<'p>,
        additions: Vec<(&'p Unit, Edit)>,
        remarks: &mut Vec<String>,
    ) -> Self {
        let (program, declared) = (tracked.program, tracked.declared);
        let mut patch = Self::default();
        let mut declarations = declared.vars.clone();
        declarations.sort_by_key(|var| var.key());
        for &var in &declarations {
            patch.declarations.push(var.key());
            patch.changes.retype(var.unit, Retyped::new(var));
        }
        declarations.dedup_by_key(|var| var.unit.file);
        for var in declarations {
            (patch.changes).edit(var.unit, include::refcount_header(program, var));
        }

        let mut shared_code: Vec<(&Arc<Shared>, Vec<&Use>)> = Vec::new();
        for found in &tracked.uses {
            let Some(matched) = found.matched() else {
                continue;
            };
            let shared = found.shared.as_ref().filter(|it| is_tied(matched, it));
            if !shared.is_some_and(|it| it.is_wrapper) {
                patch.changes.edit(matched.call.unit, site::edits(matched));
            }
            let Some(shared) = shared else { continue };
            match shared_code.iter_mut().find(|it| Arc::ptr_eq(it.0, shared)) {
                Some((_, uses)) => uses.push(found),
                None => shared_code.push((shared, vec![found])),
            }
        }
        let ties = shared_code.iter().map(|it| Tie::new(tracked, it.0, &it.1));
        patch.ties = ties.collect();
        for (unit, edit) in additions
            .into_iter()
            .chain(comments::update(tracked, remarks))
        {
            patch.changes.edit(unit, [edit]);
        }
        patch
    }

    pub fn files(&self) -> Vec<String> {
        self.changes.files()
    }

    /// A file in which one site's rewriting would cut into another's.
    pub fn clash(&self) -> Option<&str> {
        self.changes.clash()
    }
}

/// A wrapper function is worth changing if it is this counter's alone, or would be left unused.
/// A call that has been repaired no longer does what its wrapper does.
fn is_tied(matched: &Match, shared: &Shared) -> bool {
    let is_same = |inner: &Match| inner.rule.operation == matched.rule.operation;
    let is_unrepaired = matched.wrapper.is_some()
        && matched.repair.is_none()
        && matched.rule.repairs.is_none()
        && (shared.uses.iter()).any(|found| found.matched().is_none_or(is_same));
    let would_be_unused = (shared.pointers.iter()).any(|it| pointers::warns_if_unused(it.unit));
    !shared.is_wrapper || (is_unrepaired && (shared.counters.len() == 1 || would_be_unused))
}

impl Tie {
    fn new<'p>(tracked: &TrackedCounter<'p>, shared: &Shared<'p>, uses: &[&Use<'p>]) -> Self {
        let (program, declared) = (tracked.program, tracked.declared);
        let edited = |uses: &mut dyn Iterator<Item = &Use<'p>>| {
            let mut changes = Changes::default();
            for matched in uses.filter_map(Use::matched) {
                changes.edit(matched.call.unit, site::edits(matched));
            }
            changes
        };
        let alone = shared.is_wrapper.then(|| edited(&mut uses.iter().copied()));
        let mut together = pointers::retyped(program, declared, shared);
        if let Some(calls) = &alone {
            if shared.uses.iter().all(|found| found.matched().is_some()) {
                together.merge(&edited(&mut shared.uses.iter()));
            } else {
                // As in `return atomic_dec_return(v);`, only its callers say what the body is for.
                together = pointers::removed(program, shared);
                together.merge(calls);
            }
        }
        let partner = |&var: &VarRef| Partner {
            key: var.key(),
            word: Operand::key(var.name()),
            name: counter_name(var),
            declaration: var.location(),
        };
        Self {
            location: uses[0].location(),
            counters: shared.counters.iter().map(partner).collect(),
            together,
            alone,
            hides_object: shared.hides_object
                && uses.iter().any(|it| !it.is(crate::model::Operation::Read)),
        }
    }
}

/// The patches of an analysis; a plan's key is an index into them.
pub struct Patches(pub Vec<Patch>);

impl Rewriter for Patches {
    fn rewrite(&self, chosen: &[&Counter]) -> Result<Vec<FileChange>> {
        let mut keys: Vec<usize> = (chosen.iter())
            .filter_map(|counter| Some(counter.plan.as_ref()?.key))
            .collect();
        keys.sort();
        keys.dedup();
        let mut changes = Changes::default();
        for patch in keys.into_iter().filter_map(|key| self.0.get(key)) {
            changes.merge(&patch.changes);
        }
        changes.apply()
    }
}
