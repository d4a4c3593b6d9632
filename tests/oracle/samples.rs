//! This run's programs, with the truth about each, and how to show them.

use crate::generate::generate;
use crate::machine::{self, Behaviour};
use crate::program::{Dialect, Program};
use crate::refshift::{Listing, write_all};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

static SEED: LazyLock<u64> = LazyLock::new(|| setting("ORACLE_SEED", 1));
pub static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(make_samples);

pub struct Sample {
    index: usize,
    pub original: Program,
    pub behaviour: Behaviour,
    /// The plain textual conversion to `refcount_t`.
    pub textual: Program,
    pub textual_behaviour: Behaviour,
    /// The same with `kref`, if its API allows.
    pub kref: Option<Program>,
}

impl Sample {
    /// What the textual conversion breaks.
    pub fn harm(&self) -> Option<&str> {
        self.textual_behaviour.change_from(&self.behaviour)
    }

    pub fn is_sound(&self) -> bool {
        self.harm().is_none()
    }

    pub fn truth(&self) -> &'static str {
        if self.is_sound() { "sound" } else { "unsafe" }
    }

    pub fn renamed(&self) -> Program {
        generate(*SEED, self.index, Dialect::Atomic, 1).unwrap()
    }
}

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} is not a number: {text}"))
    };
    env::var(name).map_or(default, parse)
}

fn make_samples() -> Vec<Sample> {
    let count = setting("ORACLE_PROGRAMS", 150) as usize;
    let make = |dialect| {
        let programs = (0..count)
            .into_par_iter()
            .map(|index| generate(*SEED, index, dialect, 0).unwrap());
        let programs: Vec<Program> = programs.collect();
        let behaviours = machine::run(&Vec::from_iter(&programs));
        programs.into_par_iter().zip(behaviours)
    };
    let sample = |(index, ((original, behaviour), (textual, textual_behaviour)))| Sample {
        index,
        original,
        behaviour,
        textual,
        textual_behaviour,
        kref: generate(*SEED, index, Dialect::Kref, 0),
    };
    let pairs = make(Dialect::Atomic).zip(make(Dialect::Refcount));
    pairs.enumerate().map(sample).collect()
}

/// Prints how often each label occurs.
pub fn print_tally(title: &str, labels: impl IntoIterator<Item = String>) {
    let mut counts = BTreeMap::<String, usize>::new();
    for label in labels {
        *counts.entry(label).or_default() += 1;
    }
    let lines: String = counts
        .iter()
        .map(|(label, count)| format!("{count:7}  {label}\n"))
        .collect();
    println!("{title}, seed {}:\n{lines}", *SEED);
}

/// Fails if there are any `failures`: it lists the first few, and shows the shortest whole.
#[track_caller]
pub fn expect_none(what: &str, mut failures: Vec<(&Program, String)>) {
    failures.sort_by_key(|(program, _)| program.text.len());
    let Some((shortest, _)) = failures.first() else {
        return;
    };
    let line = |(program, why): &(&Program, String)| {
        format!(
            "{}: {why}\n    {}\n",
            program.file_name(),
            program.recipe.join(" ")
        )
    };
    let lines: String = failures.iter().take(10).map(line).collect();
    panic!(
        "{} {what} (ORACLE_SEED={} ORACLE_PROGRAMS={})\n{lines}\n/* {} */\n{}",
        failures.len(),
        *SEED,
        SAMPLES.len(),
        shortest.file_name(),
        shortest.text
    );
}

/// Writes `programs` to the folder `name` in `ORACLE_KEEP`, if that is set.
pub fn keep(name: &str, programs: &[&Program]) -> Option<PathBuf> {
    let folder = PathBuf::from(env::var_os("ORACLE_KEEP")?).join(name);
    write_all(&folder, programs);
    Some(folder)
}

/// The same, with a table beside the folder.
pub fn keep_with_table(
    name: &str,
    samples: &[&Sample],
    programs: &[&Program],
    listings: &[Listing],
) {
    let Some(folder) = keep(name, programs) else {
        return;
    };
    let mut table = "file\ttruth\tverdict\tfault\trecipe\thazards\n".to_owned();
    for (sample, listing) in samples.iter().zip(listings) {
        let program = &sample.original;
        let cells = [
            &program.file_name(),
            sample.truth(),
            &listing.verdict,
            program.fault.as_deref().unwrap_or("-"),
            &program.recipe.join(" "),
            &listing.hazards.join(" | "),
        ];
        table += &(cells.join("\t") + "\n");
    }
    fs::write(folder.with_extension("tsv"), table).unwrap();
}
