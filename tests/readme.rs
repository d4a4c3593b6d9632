//! The README's example gives the output that it shows, and its links lead somewhere.

mod common;

use common::{Run, project_path};
use std::process::Command;

fn readme() -> String {
    std::fs::read_to_string(project_path("README.md")).unwrap()
}

#[test]
fn the_demo_prints_what_the_readme_shows() {
    let readme = readme();
    let block = readme
        .split_once("```diff\n")
        .unwrap()
        .1
        .split_once("```")
        .unwrap()
        .0;
    let command = readme
        .lines()
        .find_map(|line| line.strip_prefix("cargo run -q -- "))
        .unwrap();
    let arguments = command.split_whitespace().take_while(|word| *word != "#");
    let mut binary = Command::new(env!("CARGO_BIN_EXE_refshift"));
    assert_eq!(
        Run::of(binary.args(arguments).current_dir(project_path("")))
            .exits(0)
            .stdout,
        block
    );
}

#[test]
fn each_page_is_linked_and_each_link_has_its_page() {
    let readme = readme();
    let links = readme
        .split("](docs/")
        .skip(1)
        .filter_map(|rest| rest.split([')', '#']).next());
    let linked: std::collections::BTreeSet<String> = links.map(str::to_owned).collect();
    let pages = std::fs::read_dir(project_path("docs")).unwrap();
    let pages = pages
        .map(|page| page.unwrap().file_name().into_string().unwrap())
        .collect();
    assert_eq!(linked, pages);
}
