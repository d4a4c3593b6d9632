//! Compiles programs against the mock kernel and runs them, many to one executable.

use crate::program::Program;
use rayon::prelude::*;
use std::fs;
use std::path::Path;
use std::process::{Command, Output};

const BATCH: usize = 250;
const MOCK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracle/mock");

/// One run of one configuration.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    /// `ok`, or what stopped it.
    pub outcome: String,
    frees: String,
    results: String,
}

/// A program's run in each of its configurations.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Behaviour(Vec<Run>);

impl Behaviour {
    pub fn failure(&self) -> Option<&str> {
        let mut outcomes = self.0.iter().map(|run| run.outcome.as_str());
        outcomes.find(|&outcome| outcome != "ok")
    }

    /// What goes wrong here that does not in `original`.
    pub fn change_from(&self, original: &Self) -> Option<&str> {
        let differs = |digest: fn(&Run) -> &String| {
            !self.0.iter().map(digest).eq(original.0.iter().map(digest))
        };
        self.failure()
            .or(differs(|run| &run.frees).then_some("frees-differently"))
            .or(differs(|run| &run.results).then_some("returns-differently"))
    }
}

pub fn run(programs: &[&Program]) -> Vec<Behaviour> {
    let folder = tempfile::tempdir().unwrap();
    let mut compile_mock = compiler(folder.path());
    compile_mock.args([
        "-O1",
        "-c",
        &format!("{MOCK}/kernel.c"),
        &format!("{MOCK}/driver.c"),
    ]);
    succeed(&mut compile_mock);
    let batches = programs.par_chunks(BATCH);
    batches
        .flat_map(|batch| run_batch(folder.path(), batch))
        .collect()
}

fn run_batch(mock: &Path, programs: &[&Program]) -> Vec<Behaviour> {
    let plain = run_configuration(mock, programs, false);
    let has_twins = |program: &&Program| program.config().is_some();
    let with_twins: Vec<&Program> = programs.iter().copied().filter(has_twins).collect();
    let mut configured = run_configuration(mock, &with_twins, true).into_iter();
    let behaviour = |(program, run)| {
        let second = has_twins(program).then(|| configured.next().unwrap());
        Behaviour([run].into_iter().chain(second).collect())
    };
    programs.iter().zip(plain).map(behaviour).collect()
}

fn run_configuration(mock: &Path, programs: &[&Program], configured: bool) -> Vec<Run> {
    if programs.is_empty() {
        return Vec::new();
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("all.c"), source(programs, configured)).unwrap();
    let mut build = compiler(folder.path());
    build
        .args(["all.c", "-o", "all"])
        .arg(mock.join("kernel.o"))
        .arg(mock.join("driver.o"));
    let built = build.output().expect("the oracle needs a C compiler");
    if !built.status.success() {
        return run_those_that_compile(mock, programs, configured, &built);
    }
    let report = succeed(&mut Command::new(folder.path().join("all")));
    let parse = |line: &str| {
        let words: Vec<String> = line.split(' ').map(str::to_owned).collect();
        let [outcome, frees, results] = words.try_into().unwrap();
        Run {
            outcome,
            frees,
            results,
        }
    };
    let runs: Vec<Run> = report.lines().map(parse).collect();
    assert_eq!(runs.len(), programs.len());
    runs
}

fn run_those_that_compile(
    mock: &Path,
    programs: &[&Program],
    configured: bool,
    built: &Output,
) -> Vec<Run> {
    let errors = String::from_utf8_lossy(&built.stderr);
    let error_in = |program: &Program| {
        let file = format!("{}:", program.file_name());
        errors.lines().find(|line| line.starts_with(&file))
    };
    let mut rest = programs.to_vec();
    rest.retain(|program| error_in(program).is_none());
    assert!(rest.len() < programs.len(), "{errors}");
    let mut runs = run_configuration(mock, &rest, configured).into_iter();
    let run = |program: &&Program| match error_in(program) {
        Some(error) => Run {
            outcome: format!("does not compile: {error}"),
            frees: String::new(),
            results: String::new(),
        },
        None => runs.next().unwrap(),
    };
    programs.iter().map(run).collect()
}

fn source(programs: &[&Program], configured: bool) -> String {
    let mut source = "#include \"kernel.h\"\n#include \"driver.h\"\n".to_owned();
    let mut list = String::new();
    for program in programs {
        if configured {
            source += &format!("#define {} 1\n", program.config().unwrap());
        }
        source += &format!("#line 1 \"{}\"\n", program.file_name());
        source += &program.text.replace("#include", "//");
        source += &program.unseen;
        source += &format!("\nstatic const struct entry {}[] = {{", program.tag);
        for (role, function) in &program.entries {
            source += &format!("{{ {role:?}, {function} }}, ");
        }
        source += "{ 0 } };\n";
        list += &format!("{}, ", program.tag);
    }
    source + &format!("const struct entry *const programs[] = {{ {list} 0 }};\n")
}

fn compiler(folder: &Path) -> Command {
    let mut command = Command::new("cc");
    command.current_dir(folder).args([
        "-std=gnu11",
        "-pipe",
        "-fno-asynchronous-unwind-tables",
        "-Werror=implicit-function-declaration",
        "-Werror=incompatible-pointer-types",
        "-Werror=int-conversion",
        "-I",
        MOCK,
    ]);
    command
}

/// Runs a command that must work, and returns its standard output.
pub fn succeed(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "{command:?}: {}\n{errors}",
        output.status
    );
    String::from_utf8(output.stdout).unwrap()
}
