//! `missing-api`: the patch would not build where the code is built today.
//!
//! ```c
//! #if LINUX_VERSION_CODE < KERNEL_VERSION(4, 11, 0)
//! struct job { atomic_t refs; };
//! #endif
//! ```

use crate::c::api::{
    ACQUIRE_RELEASE, Api, FIRST_RELEASE, HEADER, TYPE, first_release, is_conditional,
};
use crate::c::index::FileId;
use crate::c::parse::{TokenId, Type, Unit};
use crate::c::resolve::VarRef;
use crate::c::tracked::{TrackedCounter, unit_key};
use crate::c::user_space;
use crate::model::{Hazard, HazardCode, Location, Ordering, Severity};
use crate::release::Release;
use rustc_hash::FxHashMap;

/// A name of the API that the patch writes, and where.
struct Need<'p> {
    name: &'p str,
    unit: &'p Unit,
    span: std::ops::Range<usize>,
}

impl Need<'_> {
    fn location(&self) -> Location {
        self.unit.source.locate(self.span.clone())
    }

    fn hidden_by_variable(&self) -> Option<Hazard> {
        let var = (self.unit).lookup(self.name, self.unit.token_at(self.span.start)?)?;
        let message = format!("a variable of the same name hides {}", self.shown());
        let found = hazard(Severity::Manual, self.location(), message);
        Some(found.related(
            self.unit.locate_token(self.unit.var(var).name),
            "declared here",
        ))
    }

    fn shown(&self) -> String {
        format!("{}{}", self.name, if self.name == TYPE { "" } else { "()" })
    }
}

/// The type at the declaration, then each call.
fn needs<'p>(tracked: &TrackedCounter<'p>) -> Vec<Need<'p>> {
    let mut found: Vec<Need> = (tracked.declared.vars.iter())
        .map(|var| Need {
            name: TYPE,
            unit: var.unit,
            span: var.unit.span(var.var().name..var.var().name + 1),
        })
        .collect();
    for matched in tracked.uses.iter().filter_map(|found| found.matched()) {
        let words =
            (matched.rule.replacement).split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let names = words.filter(|word| {
            let word = word.trim_start_matches('_').to_ascii_lowercase();
            word.starts_with("refcount_")
        });
        found.extend(names.map(|name| Need {
            name,
            unit: matched.call.unit,
            span: matched.call.span(),
        }));
    }
    found
}

fn hazard(severity: Severity, at: Location, message: String) -> Hazard {
    Hazard::new(severity, HazardCode::MissingApi, at, message)
}

/// An `#if` that chooses the type alone, and leaves the name and its uses to all its arms.
fn chosen_type(var: VarRef) -> Option<Hazard> {
    let Type::Typedef(ty) = var.var().ty else {
        return None;
    };
    let arms =
        |token: TokenId| (var.unit.source).arms_at(var.unit.tokens[token as usize].start as usize);
    let message = format!("an #if chooses its type, and the other builds would have no {TYPE}");
    (!arms(var.var().name).starts_with(arms(ty)))
        .then(|| hazard(Severity::Manual, var.location(), message))
}

impl<'p> Api<'p> {
    pub fn missing(&self, tracked: &TrackedCounter<'p>) -> Vec<Hazard> {
        let needs = needs(tracked);
        if let Some(hazard) = self.missing_header(tracked) {
            return vec![hazard];
        }
        let mut found: Vec<Hazard> = self.foreign_type(tracked).into_iter().collect();
        found.extend(
            tracked
                .declared
                .vars
                .iter()
                .filter_map(|&it| chosen_type(it)),
        );
        let mut declared = FxHashMap::default();
        for (index, need) in needs.iter().enumerate() {
            found.extend(self.only_for_old_kernels(need));
            let is_declared = *declared
                .entry((unit_key(need.unit), need.name))
                .or_insert_with(|| VarRef::all(need.unit).any(|var| var.name() == need.name));
            found.extend(is_declared.then(|| need.hidden_by_variable()).flatten());
            if needs[..index]
                .iter()
                .all(|earlier| earlier.name != need.name)
            {
                found.extend(self.own_definition(need).or_else(|| self.lacking(need)));
            }
        }
        found
    }

    fn missing_header(&self, tracked: &TrackedCounter<'p>) -> Option<Hazard> {
        let (program, main) = (self.program, tracked.declared.main());
        let message = match self.header {
            Some(header) if self.includes_on_every_architecture(header, main.unit.file) => {
                let path = program.path(header);
                format!("{path} itself includes this file, so this file cannot include it")
            }
            Some(header) if !program.is_read_only(header) => return None,
            _ if !program.index.is_kernel
                && let Some(hazard) = user_space::obstacle(program, tracked.declared) =>
            {
                return Some(hazard);
            }
            None if program.index.is_kernel => {
                let has = |header| program.tree.exists(header);
                (has("include/linux/atomic.h") && has("include/linux/kref.h")).then_some(())?;
                format!("this kernel has no include/{HEADER}")
            }
            None if program.index.has_kernel && self.fallbacks().next().is_none() => {
                format!("the kernel of --kernel has no include/{HEADER}")
            }
            _ => return None,
        };
        Some(hazard(Severity::Manual, main.location(), message))
    }

    /// Whether `header` includes `file` through generic headers alone.
    fn includes_on_every_architecture(&self, header: FileId, file: FileId) -> bool {
        let program = self.program;
        let (mut reached, mut next) = (vec![header], 0);
        while let Some(&includer) = reached.get(next).filter(|_| program.is_header(file)) {
            for &included in program.index.includes.direct(includer) {
                if program.path(included).starts_with("include/linux/")
                    && !reached.contains(&included)
                {
                    reached.push(included);
                }
            }
            next += 1;
        }
        reached[1..].contains(&file)
    }

    /// Portable code gives its name for `atomic_t` another meaning on other systems.
    fn foreign_type(&self, tracked: &TrackedCounter<'p>) -> Option<Hazard> {
        let main = tracked.declared.main();
        let name = main.type_name()?;
        self.program
            .index
            .atomic_aliases
            .iter()
            .find(|it| *it == name)?;
        let definitions = self.program.type_definitions(name, main.unit.file);
        let first = definitions.first()?.alias_of;
        definitions.iter().find(|it| it.alias_of != first)?;
        let other = definitions
            .iter()
            .find(|it| it.alias_of != Some("atomic_t"))?;
        let message = format!("{name} is not always atomic_t, and such a build may have no {TYPE}");
        let hazard = hazard(Severity::Review, main.location(), message);
        Some(hazard.related(other.unit.locate_token(other.name), "its other definition"))
    }

    /// Code that a `LINUX_VERSION_CODE` test keeps to kernels from before the name that it needs.
    fn only_for_old_kernels(&self, need: &Need) -> Option<Hazard> {
        let (index, source) = (&self.program.index, &need.unit.source);
        if index.is_kernel || source.is_disabled(need.span.start) {
            return None;
        }
        let (condition, first) = (
            source.condition_at(need.span.start),
            first_release(need.name),
        );
        let is_supported =
            (index.min_kernel).is_none_or(|it| condition.oldest_release(it).is_some());
        let is_too_old = condition.oldest_release(first).is_none() && !condition.never_holds();
        // Nothing is gained by converting a counter that no kernel with the type has.
        let applies = is_too_old && (is_supported || need.name == TYPE);
        let message = format!(
            "this is compiled only for kernels before {first}, which have no {}",
            need.shown()
        );
        let advice = "remove the code for these kernels, or rule them out with `min-kernel` in refshift.toml";
        applies.then(|| hazard(Severity::Manual, need.location(), message).advice(advice))
    }

    /// A name that the project defines itself: as something else, or for want of the kernel's.
    fn own_definition(&self, need: &Need) -> Option<Hazard> {
        let definitions = self.own_definitions(need.name);
        let (name, is_type) = (need.shown(), need.name == TYPE);
        let (severity, unit, message) = match definitions.iter().find(|it| !is_conditional(it)) {
            Some(unit) => (
                Severity::Manual,
                unit,
                format!(
                    "this project has a {name} of its own, which would clash with the kernel's"
                ),
            ),
            None => (
                Severity::Review,
                definitions
                    .first()
                    .filter(|_| is_type && self.compatibility_header().is_none())?,
                format!(
                    "this project has its own {name} in some builds, where <{HEADER}> may clash or be missing"
                ),
            ),
        };
        Some(
            hazard(severity, need.location(), message)
                .related(unit.locate_token(0), "defined here"),
        )
    }

    fn lacking(&self, need: &Need) -> Option<Hazard> {
        let (program, name) = (self.program, need.shown());
        let lacks = |file: &FileId| !self.names(*file, need.name);
        let needs = |severity, why: String| {
            hazard(
                severity,
                need.location(),
                format!("this needs {name}, {why}"),
            )
        };
        let first = first_release(need.name);
        if let Some(header) = self.header.filter(|it| need.name != TYPE && lacks(it)) {
            return Some(needs(
                Severity::Manual,
                format!("which {} lacks", program.path(header)),
            ));
        }
        let fallbacks: Vec<FileId> = self.fallbacks().collect();
        match program.index.min_kernel {
            _ if !fallbacks.iter().all(lacks) => None,
            Some(oldest) => {
                let condition = need.unit.source.condition_at(need.span.start);
                condition.oldest_release(oldest).filter(|&it| it < first)?;
                let why = format!("which came with Linux {first}, but `min-kernel` is {oldest}");
                Some(needs(Severity::Manual, why))
            }
            None => {
                let path = program.path(*fallbacks.first()?);
                let advice =
                    "add it there, or rule out old kernels with `min-kernel` in refshift.toml";
                Some(
                    needs(
                        Severity::Review,
                        format!("which the fallback in {path} lacks"),
                    )
                    .advice(advice),
                )
            }
        }
    }

    /// For a module that names no oldest kernel: the oldest one that the patch is right for.
    pub fn needed_release(&self, tracked: &TrackedCounter<'p>) -> Option<String> {
        let program = self.program;
        let is_in_tree = self.header.is_some_and(|it| !program.is_read_only(it));
        if is_in_tree || program.index.min_kernel.is_some() {
            return None;
        }
        let newest = needs(tracked)
            .into_iter()
            .max_by_key(|it| first_release(it.name))?;
        let release: Release = first_release(newest.name);
        let acquires = (tracked.uses.iter().filter_map(|found| found.matched()))
            .any(|matched| matched.ordering.to == Ordering::ReleaseAndAcquireOnSuccess);
        let needed = match release {
            FIRST_RELEASE => format!("The patch needs Linux {release} or later"),
            _ => format!(
                "{}() needs Linux {release} or later, or a backport",
                newest.name
            ),
        };
        Some(match acquires && release < ACQUIRE_RELEASE {
            true => format!("{needed}; a last put is an ACQUIRE from {ACQUIRE_RELEASE} on."),
            false => format!("{needed}."),
        })
    }
}
