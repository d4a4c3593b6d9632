//! Seeded property tests on the fixtures. `SEED=n` tries other inputs, `ROUNDS=n` more of them.

mod common;

use common::{Sandbox, Snapshot, project_path, snapshot};
use fastrand::Rng;
use rayon::prelude::*;
use std::path::Path;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn is_source(path: &Path) -> bool {
    path.extension()
        .is_some_and(|it| it == "c" || it == "h" || it == "rs")
}

/// Checks `property` on each fixture's tree, with a generator that depends only on its name.
fn for_each_fixture(property: impl Fn(Snapshot, &mut Rng) + Sync) {
    let fixtures: Vec<_> = std::fs::read_dir(project_path("fixtures"))
        .unwrap()
        .flatten()
        .collect();
    assert!(!fixtures.is_empty());
    let first = setting("SEED", 1);
    for seed in first..first + setting("ROUNDS", 1) {
        fixtures
            .par_iter()
            .filter(|it| it.path().join("input").is_dir())
            .for_each(|fixture| {
                let name = fixture.file_name().into_string().unwrap();
                let mut rng = Rng::with_seed(
                    name.bytes()
                        .fold(seed, |sum, byte| sum.rotate_left(7) ^ u64::from(byte)),
                );
                let files = snapshot(&fixture.path().join("input"));
                let check = std::panic::AssertUnwindSafe(|| property(files, &mut rng));
                assert!(
                    std::panic::catch_unwind(check).is_ok(),
                    "{name} fails with SEED={seed} ROUNDS=1"
                );
            });
    }
}

fn mangle(text: &mut Vec<u8>, rng: &mut Rng) {
    const DEBRIS: [&[u8]; 14] = [
        b"{",
        b"}",
        b"(",
        b")",
        b"\"",
        b"'",
        b"/*",
        b"\\\n",
        b"\n#if 0\n",
        b"\n#else\n",
        b"\0",
        b"\xff",
        b"\r",
        "\u{e9}".as_bytes(),
    ];
    let start = rng.usize(..=text.len());
    let end = (start + rng.usize(1..80)).min(text.len());
    match rng.u8(..4) {
        0 => text.truncate(start),
        1 => _ = text.drain(start..end),
        2 => _ = text.splice(start..start, text[start..end].to_vec()),
        _ => _ = text.splice(start..start, rng.choice(DEBRIS).unwrap().to_vec()),
    }
}

#[test]
fn mangled_input_never_panics_and_its_diff_equals_apply() {
    for_each_fixture(|mut files, rng| {
        for (_, text) in files.iter_mut().filter(|(path, _)| is_source(path)) {
            (0..rng.u8(..3)).for_each(|_| mangle(text, rng));
        }
        let tree = Sandbox::new(files);
        tree.ok(&["list", "--all", "--audit"]);
        tree.convert(&["--review"]);
    });
}

/// Pads the gaps between tokens. Lines with a literal, a comment or a directive are left alone,
/// since telling their gaps from their text would take a lexer.
fn pad(text: &str, rng: &mut Rng) -> String {
    let (mut padded, mut in_comment, mut continued) = (String::new(), false, false);
    for line in text.split_inclusive('\n') {
        let is_code = !in_comment && !continued && !line.contains(['"', '\'', '/', '#', '\\']);
        in_comment = (in_comment || line.contains("/*")) && line.rfind("*/") <= line.rfind("/*");
        continued = line.trim_end().ends_with('\\');
        for character in line.chars() {
            padded.push(character);
            if is_code && matches!(character, '(' | ',' | ';' | ' ') && rng.u8(..5) == 0 {
                padded += rng
                    .choice([
                        " ",
                        "\t",
                        "\n",
                        " /* note */ ",
                        " /* } ( ; */ ",
                        " // note\n",
                    ])
                    .unwrap();
            }
        }
    }
    padded
}

#[test]
fn comments_and_white_space_do_not_change_a_verdict() {
    for_each_fixture(|mut files, rng| {
        let expected = Sandbox::new(files.clone()).verdicts(&["--all"]);
        for (_, text) in files.iter_mut().filter(|(path, _)| is_source(path)) {
            // An opt-out comment is tied to a line, which padding would split.
            if let Some(source) = str::from_utf8(text)
                .ok()
                .filter(|it| !it.contains("refshift:"))
            {
                *text = pad(source, rng).into_bytes();
            }
        }
        let tree = Sandbox::new(files);
        let sorted = |mut verdicts: Vec<String>| {
            verdicts.sort();
            verdicts
        };
        assert_eq!(sorted(tree.verdicts(&["--all"])), sorted(expected));
        tree.convert(&["--review"]);
    });
}
