//! Verdicts and patches agree with what running shows.

use crate::machine;
use crate::program::Program;
use crate::refshift::{self, Listing};
use crate::samples::{SAMPLES, Sample, expect_none, keep, keep_with_table, print_tally};
use rayon::prelude::*;
use std::sync::LazyLock;

static LISTINGS: LazyLock<Vec<Listing>> = LazyLock::new(|| {
    let listings = refshift::list(&originals(), "--all");
    keep_with_table(
        "atomic",
        &Vec::from_iter(&*SAMPLES),
        &originals(),
        &listings,
    );
    listings
});

fn originals() -> Vec<&'static Program> {
    SAMPLES.iter().map(|sample| &sample.original).collect()
}

#[test]
fn a_default_patch_changes_no_behaviour() {
    let patched = refshift::apply(&originals(), &[]);
    let mut changed = Vec::new();
    for ((sample, listing), program) in SAMPLES.iter().zip(&*LISTINGS).zip(&patched) {
        let is_changed = program.text != sample.original.text;
        assert_eq!(is_changed, listing.verdict == "convert", "{}", program.text);
        changed.extend(is_changed.then_some((sample, program)));
    }
    expect_same_behaviour("converted", &changed);
}

#[test]
fn a_review_patch_changes_no_behaviour_if_it_repairs_or_the_program_is_sound() {
    let patched = refshift::apply(&originals(), &["--review"]);
    let mut changed = Vec::new();
    for ((sample, listing), program) in SAMPLES.iter().zip(&*LISTINGS).zip(&patched) {
        let adds_barrier =
            sample.harm() == Some("misses-wakeup") && program.text.contains("smp_mb");
        let is_repair = adds_barrier || operations(program) != operations(&sample.textual);
        if listing.verdict == "review" && (is_repair || sample.is_sound()) {
            changed.push((sample, program));
        }
    }
    let repairs = changed
        .iter()
        .filter_map(|(sample, _)| sample.original.fault.clone());
    print_tally("Repaired faults", repairs.clone());
    expect_same_behaviour("reviewed", &changed);
    assert!(repairs.count() > 0, "nothing was repaired");
}

#[test]
fn renaming_functions_changes_no_verdict() {
    let renamed: Vec<Program> = SAMPLES.par_iter().map(Sample::renamed).collect();
    let renamed = Vec::from_iter(&renamed);
    let listings = refshift::list(&renamed, "--all");
    keep_with_table("renamed", &Vec::from_iter(&*SAMPLES), &renamed, &listings);
    let mut failures = Vec::new();
    for ((program, before), after) in renamed.into_iter().zip(&*LISTINGS).zip(&listings) {
        if before.verdict != after.verdict {
            failures.push((
                program,
                format!("{} became {}", before.verdict, after.verdict),
            ));
        }
    }
    expect_none("verdicts depend on names", failures);
}

#[test]
fn nine_in_ten_sound_programs_convert() {
    let judged = || SAMPLES.iter().zip(&*LISTINGS);
    let labels =
        judged().map(|(sample, listing)| format!("{} {}", sample.truth(), listing.verdict));
    print_tally("Verdicts", labels);
    let sound = || judged().filter(|(sample, _)| sample.is_sound());
    let refused: Vec<_> = sound()
        .filter(|(_, listing)| listing.verdict != "convert")
        .map(|(sample, listing)| {
            (
                &sample.original,
                format!("{} {:?}", listing.verdict, listing.hazards),
            )
        })
        .collect();
    if refused.len() * 10 > sound().count() {
        expect_none(
            &format!("of {} sound programs are refused", sound().count()),
            refused,
        );
    }
}

fn expect_same_behaviour(name: &str, patches: &[(&Sample, &Program)]) {
    keep(name, &Vec::from_iter(patches.iter().map(|patch| patch.1)));
    // Most patches are the textual conversion, which has been run already.
    let (known, new): (Vec<_>, Vec<_>) = patches
        .iter()
        .partition(|(sample, program)| code(program).eq(code(&sample.textual)));
    let behaviours = machine::run(&Vec::from_iter(new.iter().map(|patch: &(_, _)| patch.1)));
    let known = known
        .into_iter()
        .map(|patch| (patch, &patch.0.textual_behaviour));
    let (mut labels, mut failures) = (Vec::new(), Vec::new());
    for ((sample, program), behaviour) in known.chain(new.into_iter().zip(&behaviours)) {
        let change = behaviour.change_from(&sample.behaviour);
        labels.push(format!(
            "{}, then {}",
            sample.truth(),
            change.unwrap_or("the same")
        ));
        failures.extend(change.map(|change| (program, change.to_owned())));
    }
    print_tally(&format!("Runs of {name} programs"), labels);
    expect_none(&format!("{name} programs behave differently"), failures);
}

fn code(program: &Program) -> impl Iterator<Item = &str> {
    let lines = program
        .text
        .lines()
        .filter(|line| !line.starts_with("#include"));
    lines.flat_map(str::split_whitespace)
}

/// What each `refcount_` call does, in order, whatever its spelling. Only a repair changes this.
fn operations(program: &Program) -> Vec<&'static str> {
    let kind = |call: &str| {
        let (name, arguments) = call.split_once('(')?;
        let statement = arguments.split(';').next()?;
        Some(
            match name
                .trim_end_matches("_acquire")
                .trim_end_matches("_release")
            {
                "set" if statement.ends_with(", 0)") => "set to 0",
                "set" => "set",
                "inc" | "add" => "get",
                "inc_not_zero" | "add_not_zero" => "try-get",
                "dec" => "plain put",
                "dec_and_test" | "sub_and_test" => "tested put",
                _ => return None,
            },
        )
    };
    program
        .text
        .split("refcount_")
        .skip(1)
        .filter_map(kind)
        .collect()
}
