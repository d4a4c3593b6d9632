//! User-space C has no `refcount_t` to convert to. Its counts are listed, and left alone.

use super::builtins;
use super::condition::Condition;
use super::declarations::{Declared, counter_name};
use super::index::{FileId, MarkKind, Namespace, folder};
use super::parse::Node;
use super::program::Program;
use super::resolve::VarRef;
use super::sites::{Referents, is_unused};
use super::vocabulary::family_of;
use crate::judge::suggests_references;
use crate::model::{Counter, Hazard, HazardCode, Language, Location, Role, Site, Verdict};
use crate::request::Request;
use std::collections::BTreeMap;

/// Headers of the C library that a kernel build does not have.
const LIBC_HEADERS: [&str; 6] = [
    "<assert.h>",
    "<pthread.h>",
    "<stdatomic.h>",
    "<stdio.h>",
    "<stdlib.h>",
    "<unistd.h>",
];

const ADVICE: &str = "leave it, or give the project a saturating count of its own";

fn left_alone(at: Location, why: &str) -> Hazard {
    let message = format!("{why}: this is user-space code, and only the kernel has refcount_t");
    Hazard::manual(HazardCode::MissingApi, at, message).advice(ADVICE)
}

/// What else would stand in the way of converting a user-space counter is beside the point.
pub fn drop_other_hazards(counter: &mut Counter) {
    let is_user_space = |hazard: &Hazard| hazard.advice.as_deref() == Some(ADVICE);
    if counter.hazards.iter().any(is_user_space) {
        counter.hazards.retain(is_user_space);
    }
}

/// Why an `atomic_t` outside a kernel tree is not the kernel's, if it is not.
pub fn obstacle<'p>(program: &'p Program<'p>, declared: &Declared<'p>) -> Option<Hazard> {
    let (main, includes) = (declared.main(), &program.index.includes);
    let file = main.unit.file;
    let library_header = libc_include(program, file);
    // A module's tests may have copies of kernel headers, which its real build never sees.
    let is_module = program.index.has_kernel
        || ["Kbuild", "dkms.conf"]
            .iter()
            .any(|it| program.tree.exists(it));
    let is_the_kernels = |definer| {
        let folder = folder(program.path(definer));
        let is_copy = folder.ends_with("linux/") || folder.ends_with("asm/");
        program.is_read_only(definer) || (is_module && is_copy)
    };
    // A module's own file never sees what a shared header defines for user space.
    let in_kernel = Condition::Test("defined(__KERNEL__)".into());
    let is_module_code = !program.is_header(file)
        && unconditional_include(program, file, &["<linux/module.h>"]).is_some();
    let own_type = (program.index.definitions(Namespace::Typedef, "atomic_t"))
        .filter(|&(definer, _)| !is_the_kernels(definer) && includes.may_see(file, definer))
        .filter_map(|item| program.unit(item))
        .filter(|unit| {
            !(is_module_code && unit.source.condition_at(unit.anchor()).excludes(&in_kernel))
        })
        .find(|unit| VarRef::all(unit).any(|var| var.name() == "atomic_t"));
    if let Some(unit) = own_type {
        let hazard = left_alone(main.location(), "this atomic_t is the project's own");
        let mut hazard = hazard.related(unit.locate_token(0), "defined here");
        // A module may define the type just for a user-space build of the same code.
        let uses_kernel_type = unit
            .source
            .other_arms(unit.anchor())
            .iter()
            .any(|arm| arm.contains("<linux/atomic.h>") || arm.contains("<asm/atomic.h>"));
        if uses_kernel_type && library_header.is_none() {
            hazard.message =
                "this code is also built with an atomic_t of the project's own, and no refcount_t"
                    .to_owned();
            hazard.advice = Some("define refcount_t for that build first".to_owned());
        }
        return Some(hazard);
    }
    // A header is compiled only as part of its includers.
    let mut compiled = (includes.audience(file).files()).filter(|&it| !program.is_header(it));
    let (at, header) = library_header.or_else(|| {
        let first = libc_include(program, compiled.next()?)?;
        compiled
            .all(|it| libc_include(program, it).is_some())
            .then_some(first)
    })?;
    let hazard = left_alone(main.location(), &format!("it is compiled with {header}"));
    Some(hazard.related(at, "included here"))
}

fn libc_include(program: &Program, file: FileId) -> Option<(Location, &'static str)> {
    unconditional_include(program, file, &LIBC_HEADERS)
}

/// One of `headers` that a file includes in every build.
fn unconditional_include(
    program: &Program,
    file: FileId,
    headers: &[&'static str],
) -> Option<(Location, &'static str)> {
    let source = program.source(file)?;
    source.directives().iter().find_map(|directive| {
        let argument = directive.argument(&source.text);
        let header = *headers.iter().find(|it| argument.starts_with(**it))?;
        (source.unguarded_arms_at(directive.start).is_empty())
            .then(|| (source.locate(directive.start..directive.end), header))
    })
}

/// The reference counts that are kept with the compiler's or C11's atomic operations.
pub fn builtin_counters<'p>(request: &Request, program: &'p Program<'p>) -> Vec<Counter> {
    let mut calls = BTreeMap::<_, (VarRef, Vec<(Node, Role)>)>::new();
    let places = (program.index).marked(|file, mark| {
        !program.is_read_only(file) && (mark.kind == MarkKind::Builtin || mark.kind.is_call())
    });
    for (file, offset) in places {
        let text = program
            .source(file)
            .map_or("", |source| &source.text[offset..]);
        if builtins::names().any(|name| text.starts_with(name))
            && let Some(call) = program.node_at(file, offset).and_then(Node::parent)
            && let Some((place, role)) = operation(call)
        {
            let referents = Referents::of(program, call.unit, &|it, calls| it.target(place, calls));
            for var in (referents.vars.into_iter()).filter(|&var| is_plain(program, var)) {
                let (_, found) = calls.entry(var.key()).or_insert((var, Vec::new()));
                found.push((call, role));
            }
        }
    }
    let in_scope = |file: FileId| request.scope.is_none_or(|it| it.contains(&(file as usize)));
    let is_reference_count = |var: VarRef, calls: &[(Node<'p>, Role)]| {
        let tests =
            |&(call, role): &(Node<'p>, Role)| role == Role::Put && !is_unused(program, call);
        let is_raised = calls.iter().any(|&(_, role)| role == Role::Get);
        calls.iter().any(tests) && (is_raised || suggests_references(var.name()))
    };
    (calls.into_values())
        .filter(|(var, calls)| {
            in_scope(var.unit.file) || calls.iter().any(|it| in_scope(it.0.unit.file))
        })
        .filter(|(var, calls)| is_reference_count(*var, calls))
        .map(|(var, calls)| counter(var, &calls))
        .collect()
}

/// The address that a builtin works on, and what it does there.
fn operation(call: Node<'_>) -> Option<(Node<'_>, Role)> {
    let is_negative = call.argument(1)?.without_parens().unary("-").is_some();
    let adds = builtins::adds(call.called()?)? != is_negative;
    Some((
        call.argument(0)?.without_casts(),
        if adds { Role::Get } else { Role::Put },
    ))
}

/// No pointer, and no part of a project's own `atomic_t`: what has that type is a counter anyway.
fn is_plain<'p>(program: &'p Program<'p>, var: VarRef<'p>) -> bool {
    let is_inside = (var.record()).is_some_and(|record| {
        record
            .declarators()
            .any(|it| family_of(it.name()).is_some())
    });
    var.var().stars == 0 && program.family_of(var).is_none() && !is_inside
}

fn counter(var: VarRef, calls: &[(Node, Role)]) -> Counter {
    let site = |&(call, role): &(Node, Role)| Site {
        location: call.location(),
        function: call.unit.name().map(str::to_owned),
        role,
        before: call.one_line(),
        call: call.called().unwrap_or_default().to_owned(),
        mapping: None,
        note: None,
    };
    let sites: Vec<Site> = calls.iter().map(site).collect();
    let why = format!("it is counted with {}()", sites[0].call);
    Counter {
        name: counter_name(var),
        language: Language::C,
        declaration: var.location(),
        old_type: var
            .unit
            .one_line(var.var().first_token..var.var().declarator.start),
        new_type: "refcount_t".to_owned(),
        verdict: Verdict::Manual,
        reason: "its atomic decrements test for the last reference".to_owned(),
        hazards: vec![left_alone(sites[0].location.clone(), &why)],
        faults: Vec::new(),
        sites,
        remarks: Vec::new(),
        plan: None,
        audited: false,
    }
}
