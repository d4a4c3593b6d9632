//! Runs the binary under test on programs, many to one tree.

use crate::machine::succeed;
use crate::program::Program;
use rayon::prelude::*;
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const BATCH: usize = 250;

/// What `list` says of a program's counter.
pub struct Listing {
    /// `unlisted` if it says nothing.
    pub verdict: String,
    pub hazards: Vec<String>,
}

pub fn list(programs: &[&Program], option: &str) -> Vec<Listing> {
    in_trees(
        programs,
        &["list", option, "--format", "json"],
        |batch, _, output| {
            let report: Value = serde_json::from_str(output).unwrap();
            let counters = report["counters"].as_array().unwrap();
            let find = |program: &&Program| {
                let file = program.file_name();
                listing(counters.iter().find(|counter| counter["file"] == *file))
            };
            batch.iter().map(find).collect()
        },
    )
}

/// Each program as `apply` leaves it.
pub fn apply(programs: &[&Program], options: &[&str]) -> Vec<Program> {
    in_trees(
        programs,
        &[&["apply"], options].concat(),
        |batch, root, _| {
            let read = |program: &&Program| {
                program.with_text(fs::read_to_string(root.join(program.file_name())).unwrap())
            };
            batch.iter().map(read).collect()
        },
    )
}

fn listing(counter: Option<&Value>) -> Listing {
    let text = |value: &Value| value.as_str().unwrap().replace(['\n', '\t'], " ");
    let describe = |hazard: &Value| {
        format!(
            "{}:{}: {}",
            text(&hazard["code"]),
            hazard["line"],
            text(&hazard["message"])
        )
    };
    let hazards = counter.and_then(|counter| counter["hazards"].as_array());
    Listing {
        verdict: counter.map_or("unlisted".to_owned(), |counter| text(&counter["verdict"])),
        hazards: hazards.into_iter().flatten().map(describe).collect(),
    }
}

fn in_trees<T: Send>(
    programs: &[&Program],
    arguments: &[&str],
    read: impl Fn(&[&Program], &Path, &str) -> Vec<T> + Sync,
) -> Vec<T> {
    let binary =
        env::var_os("REFSHIFT").map_or(env!("CARGO_BIN_EXE_refshift").into(), PathBuf::from);
    let run = |batch: &[&Program]| {
        let tree = tempfile::tempdir().unwrap();
        let root = tree.path();
        write_all(root, batch);
        let output = succeed(
            Command::new(&binary)
                .args(arguments)
                .arg("--root")
                .args([root, root]),
        );
        read(batch, root, &output)
    };
    programs.par_chunks(BATCH).flat_map(run).collect()
}

pub fn write_all(folder: &Path, programs: &[&Program]) {
    fs::create_dir_all(folder).unwrap();
    for program in programs {
        fs::write(folder.join(program.file_name()), &program.text).unwrap();
    }
}
