//! What the `refcount_t` API of a file's kernel offers.
//!
//! Stable kernels backport some calls, and `tools/` has few. A module may have its kernel from
//! `--kernel`, an oldest release from `min-kernel`, and stand-ins of its own for old kernels.

use super::condition::Condition;
use super::index::{FileId, Namespace};
use super::parse::Unit;
use super::program::Program;
use crate::release::Release;

pub const HEADER: &str = "linux/refcount.h";
pub const TYPE: &str = "refcount_t";

/// The release that brought `refcount_t`.
pub const FIRST_RELEASE: Release = Release::new(4, 11, 0);
/// The release from which a last `refcount_dec_and_test()` is an ACQUIRE.
pub const ACQUIRE_RELEASE: Release = Release::new(5, 1, 0);

/// The first mainline release with a call.
pub fn first_release(name: &str) -> Release {
    match name {
        _ if name.ends_with("_acquire") || name.ends_with("_release") => Release::new(6, 15, 0),
        _ if name.starts_with("__") => Release::new(5, 10, 0),
        "refcount_dec_and_lock_irqsave" => Release::new(4, 18, 0),
        _ => FIRST_RELEASE,
    }
}

pub struct Api<'p> {
    pub(super) program: &'p Program<'p>,
    file: FileId,
    /// None for a module without `--kernel`, which is taken to have the full API.
    pub(super) header: Option<FileId>,
    /// A module's own `linux/refcount.h`, for kernels that have none.
    pub(super) fallback_header: Option<FileId>,
}

impl<'p> Api<'p> {
    pub fn for_file(program: &'p Program<'p>, file: FileId) -> Self {
        let mut found = Vec::new();
        (program.index.headers).resolve(file, HEADER, false, &mut found);
        found.retain(|&header| program.may_link(file, header));
        found.sort_by_key(|&header| !program.is_read_only(header));
        let (fallbacks, headers): (Vec<FileId>, Vec<FileId>) =
            (found.into_iter()).partition(|&header| is_fallback_header(program, header));
        Self {
            program,
            file,
            header: headers.first().copied(),
            fallback_header: fallbacks.first().copied(),
        }
    }

    /// Whether every kernel that the code is built against has a call.
    pub fn has(&self, name: &str) -> bool {
        self.header.is_none_or(|header| self.names(header, name))
            && (self.program.index.min_kernel).is_none_or(|oldest| {
                oldest >= first_release(name) || self.fallbacks().any(|it| self.names(it, name))
            })
    }

    /// Whether a last `refcount_dec_and_test()` or `refcount_sub_and_test()` orders later loads.
    pub fn acquires_on_last_put(&self) -> bool {
        let (program, index) = (self.program, &self.program.index);
        if index
            .min_kernel
            .is_some_and(|oldest| oldest < ACQUIRE_RELEASE)
        {
            return false;
        }
        let Some(header) = self.header else {
            return true;
        };
        if let (true, Some(release)) = (program.is_read_only(header), program.tree.kernel_release())
        {
            return release >= ACQUIRE_RELEASE;
        }
        // Before 5.5 the calls were in the library. The user-space tools do not link with it.
        let path = program.path(header);
        let top = path.strip_suffix("include/linux/refcount.h");
        let library = top.and_then(|top| program.tree.find(&format!("{top}lib/refcount.c")));
        let says = |word: &str| {
            let files = library.map(|file| file as FileId).into_iter();
            files.chain([header]).any(|file| self.names(file, word))
        };
        let releases = [
            "atomic_cmpxchg_release",
            "atomic_try_cmpxchg_release",
            "atomic_fetch_sub_release",
        ];
        says("smp_acquire__after_ctrl_dep")
            || !(path.starts_with("tools/") || releases.into_iter().any(says))
    }

    /// Whether a file's code has a word.
    pub(super) fn names(&self, file: FileId, word: &str) -> bool {
        let places = self.program.occurrences(word, [file]);
        (places.into_iter()).any(|(file, offset)| self.program.word_at(file, offset).is_some())
    }

    /// The files that stand in for the API on kernels without it.
    pub(super) fn fallbacks(&self) -> impl Iterator<Item = FileId> {
        let own = self.own_definitions(TYPE).into_iter();
        let conditional = own
            .filter(|unit| is_conditional(unit))
            .map(|unit| unit.file);
        self.fallback_header.into_iter().chain(conditional)
    }

    /// A module's header that brings the kernel's type or its own, and that this file has already.
    pub fn compatibility_header(&self) -> Option<FileId> {
        let includes = &self.program.index.includes;
        let includes_header = |file| {
            let text = self.program.source(file).map_or("", |source| &source.text);
            text.contains(HEADER)
        };
        let mut fallbacks = self
            .fallbacks()
            .filter(|&it| Some(it) != self.fallback_header);
        fallbacks.find(|&it| includes.sees(self.file, it) && includes_header(it))
    }

    /// The project's own definitions of a name, where they are compiled together with this file.
    /// Those that are part of a `linux/refcount.h` do not count.
    pub(super) fn own_definitions(&self, name: &str) -> Vec<&'p Unit> {
        let (program, includes) = (self.program, &self.program.index.includes);
        if program.index.is_kernel {
            return Vec::new();
        }
        let is_own = |file| {
            let mut headers = self.header.iter().chain(&self.fallback_header);
            !program.is_read_only(file)
                && !headers.any(|&header| includes.sees(header, file))
                && (includes.audience(self.file).files()).any(|it| includes.sees(it, file))
        };
        let is_compiled = |unit: &&Unit| {
            let oldest = program.index.min_kernel.unwrap_or(Release::new(0, 0, 0));
            condition(unit).oldest_release(oldest).is_some()
        };
        [Namespace::Typedef, Namespace::Macro, Namespace::Function]
            .into_iter()
            .flat_map(|namespace| program.index.definitions(namespace, name))
            .filter(|&(file, _)| is_own(file))
            .filter_map(|item| program.unit(item))
            .filter(|unit| defines(unit, name))
            .filter(is_compiled)
            .collect()
    }
}

fn defines(unit: &Unit, name: &str) -> bool {
    match unit.name() {
        Some(own) => own == name,
        None => (0..unit.vars.len() as u32).any(|var| unit.var_name(var) == name),
    }
}

fn condition(unit: &Unit) -> Condition {
    unit.source.condition_at(unit.anchor())
}

/// Whether an item stands under an `#if` other than its header's guard.
pub fn is_conditional(unit: &Unit) -> bool {
    !unit.source.unguarded_arms_at(unit.anchor()).is_empty()
}

/// A module's `linux/refcount.h` that passes on to the kernel's, or has the type only at times.
fn is_fallback_header(program: &Program, header: FileId) -> bool {
    let index = &program.index;
    if index.is_kernel || program.is_read_only(header) {
        return false;
    }
    let defines_at_times = |namespace| {
        (index.definitions_in(namespace, TYPE, header..header + 1))
            .filter_map(|item| program.unit(item))
            .any(|unit| unit.is_macro() || is_conditional(unit))
    };
    index.has_kernel
        || (program.source(header)).is_some_and(|source| source.text.contains("include_next"))
        || defines_at_times(Namespace::Typedef)
        || defines_at_times(Namespace::Macro)
}
