//! Runs each case in `fixtures/c-cases/` as a tree of its own, about one counter: `obj.refs`.
//!
//! A case opens with `//# NAME: unsafe`, which must not be `convert`, or with `//# NAME: sound`,
//! which must. It gets a constructor, a get and a put, except for those that the line lists as
//! `, own put`. `//: member` and `//: before` add to the struct and to the header above it, and
//! `//- FILE` starts another file. `//* N TEXT` stands for N lines of that text, in which `@` is
//! the line's number, `@+` the next, and `\n` a line break.

mod common;

use common::{Sandbox, project_path, snapshot};
use rayon::prelude::*;

const MEMBERS: &str = "atomic_t refs; struct list_head node, lru; struct work_struct work; \
    struct rcu_head rcu; struct completion done; wait_queue_head_t wq; \
    struct obj *next, *parent; int key, state; bool dead;";

const FUNCTIONS: [(&str, &str, &str); 3] = [
    (
        "get",
        "void obj_get(struct obj *o)",
        "atomic_inc(&o->refs);",
    ),
    (
        "put",
        "void obj_put(struct obj *o)",
        "if (atomic_dec_and_test(&o->refs)) kfree(o);",
    ),
    (
        "new",
        "struct obj *obj_new(void)",
        "struct obj *o = kzalloc(sizeof(*o), GFP_KERNEL); \
         if (!o) return NULL; atomic_set(&o->refs, 1); return o;",
    ),
];

fn repeated(line: &str) -> String {
    let Some((times, text)) = line.strip_prefix("//* ").and_then(|it| it.split_once(' ')) else {
        return line.to_owned();
    };
    let numbered = |number: usize| {
        let text = text.replace("@+", &(number + 1).to_string());
        text.replace('@', &number.to_string()).replace("\\n", "\n")
    };
    (0..times.parse().unwrap()).map(numbered).collect()
}

fn tree(heading: &str, case: &str) -> Sandbox {
    let case: String = case.split_inclusive('\n').map(repeated).collect();
    let addition = |kind| {
        case.lines()
            .find_map(|line| line.strip_prefix(kind))
            .unwrap_or_default()
    };
    let (before, member) = (addition("//: before "), addition("//: member "));
    let mut header = format!("{before}\nstruct obj {{ {MEMBERS} {member} }};\n");
    let mut main = "#include \"obj.h\"\n".to_owned();
    for (name, signature, body) in FUNCTIONS {
        header += &format!("{signature};\n");
        if !heading.contains(&format!(", own {name}")) {
            main += &format!("{signature} {{ {body} }}\n");
        }
    }
    let mut parts = case.split("\n//- ");
    main += &format!("{}\n", parts.next().unwrap());
    let others = parts.map(|part| part.split_once('\n').unwrap());
    let others = others.map(|(name, text)| (name, format!("{text}\n")));
    Sandbox::new(
        [("obj.h", header), ("obj.c", main)]
            .into_iter()
            .chain(others),
    )
}

fn is_convert(heading: &str, case: &str) -> bool {
    let verdicts = tree(heading, case).verdicts(&["--all"]);
    let own = verdicts.iter().find(|it| it.starts_with("obj.refs "));
    own.unwrap_or_else(|| panic!("{heading}: no counter")) == "obj.refs convert"
}

#[test]
fn only_the_sound_cases_are_convert() {
    let files = snapshot(&project_path("fixtures/c-cases"));
    let texts = files.values().map(|bytes| str::from_utf8(bytes).unwrap());
    let cases: Vec<(&str, &str)> = (texts.flat_map(|text| text.split("\n//# ").skip(1)))
        .map(|case| case.split_once('\n').unwrap())
        .collect();
    assert!(cases.len() > 100);
    let wrong: Vec<&str> = (cases.into_par_iter())
        .filter(|(heading, case)| is_convert(heading, case) != heading.contains(": sound"))
        .map(|(heading, _)| heading)
        .collect();
    assert!(wrong.is_empty(), "wrong verdicts: {wrong:#?}");
}

/// Otherwise every unsafe case would pass for the wrong reason.
#[test]
fn a_case_that_adds_nothing_is_convert() {
    assert!(is_convert("empty: sound", ""));
}
