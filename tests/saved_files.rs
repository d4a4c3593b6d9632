//! Files as people save and name them convert alike, with all other bytes unchanged.

mod common;

use common::samples::{plain, rust_crate, spread};
use common::{Sandbox, resaved};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

fn crlf(text: &[u8]) -> Vec<u8> {
    text.split(|&byte| byte == b'\n')
        .collect::<Vec<_>>()
        .join(&b"\r\n"[..])
}

/// Converting and then saving with `change` gives the same bytes as the other way round.
#[track_caller]
fn commutes(tree: Sandbox, change: impl Fn(&[u8]) -> Vec<u8>) {
    let original = tree.snapshot();
    let saved = Sandbox::new(resaved(&original, &change));
    tree.convert(&[]).prints("+++ ");
    saved.convert(&[]);
    let (expected, actual) = (resaved(&tree.snapshot(), &change), saved.snapshot());
    for path in original.keys() {
        let show = |bytes: &[u8]| bytes.escape_ascii().to_string();
        assert_eq!(
            show(&actual[path]),
            show(&expected[path]),
            "{}",
            path.display()
        );
    }
}

#[test]
fn line_ends_and_marks_are_kept() {
    for sample in [spread, rust_crate] {
        commutes(sample(), crlf);
        commutes(sample(), |text| ["\u{FEFF}".as_bytes(), text].concat());
        commutes(sample(), |text| text.trim_ascii_end().to_vec());
    }
}

#[test]
fn latin1_comments_and_mixed_line_ends_are_kept() {
    commutes(spread(), |text| {
        [b"/* caf\xe9 */\n", text, b"// na\xefve\n"].concat()
    });
    commutes(spread(), |text| {
        String::from_utf8_lossy(text)
            .replace("{\n", "{\r\n")
            .into_bytes()
    });
}

#[test]
fn any_file_name_gives_a_diff_that_applies() {
    let names: [&[u8]; 7] = [
        b"my dir/a b.c",
        "r\u{e9}seau/\u{65e5}.c".as_bytes(),
        b"caf\xe9.c",
        b"quote\"back\\slash.c",
        b"tab\tand\nnewline.c",
        b"-dash.c",
        b"\x1b[31m.c",
    ];
    for name in names.map(OsStr::from_bytes) {
        let tree = Sandbox::new([(name, plain("job"))]);
        let message = tree.run(&["check"]).exits(1).stdout;
        let fix = message
            .lines()
            .find_map(|line| line.split_once("run: "))
            .unwrap()
            .1;
        tree.shell(&fix.replace("apply", "diff"))
            .exits(0)
            .prints("+++ ");
        let diff = tree.convert(&[]);
        assert!(!diff.bytes.contains(&0x1b) && !diff.stderr.contains('\x1b'));
        diff.prints("+\trefcount_t refs;");
    }
}
