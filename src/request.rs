//! What a language is asked to analyse.

use crate::release::Release;
use crate::rules::Table;
use crate::tree::Tree;

pub struct Request<'a> {
    pub tree: &'a Tree,
    pub rules: &'a Table,
    /// Report only counters declared or used in these files (indices into `tree.files()`, sorted).
    /// `None` is the whole tree. Uses are sought in the whole tree either way.
    /// The files of `--kernel` are never in scope. A counter brings along, here and in `named`,
    /// those that must change together with it.
    pub scope: Option<&'a [usize]>,
    /// Report every counter with the verdict `other`, with all its sites. Without this a language
    /// may leave them out, or list only some of their sites.
    pub all: bool,
    /// List every line that blocks a `manual` counter. Without this a language may stop at the first.
    pub every_obstacle: bool,
    /// Only `convert` counters matter: a language may stop at a counter's first hazard, and give
    /// it `review` and no plan.
    pub only_convert: bool,
    /// Bare names of counters that the user asked for. These are always reported in full, and
    /// get a plan if every use maps.
    pub named: &'a [String],
    /// Also report counters that already have the refcount type.
    pub audit: bool,
    /// An existing Rust type to convert to, in place of the added module.
    pub refcount_path: Option<&'a str>,
    /// The oldest kernel that the code must still build against.
    pub min_kernel: Option<Release>,
    /// Called once for each file that has been scanned.
    pub progress: &'a (dyn Fn() + Sync),
}
