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

/// Another way to write a program: texts that replace others in its `.c` files, and what they need
/// in its header.
#[derive(Default)]
struct Style {
    replacements: Vec<(String, String)>,
    declarations: String,
    /// A comment follows each bracket, comma and `=` in a line of plain code.
    has_comments: bool,
}

impl Style {
    fn replacing(mut self, old: &str, new: &str, declaration: &str) -> Self {
        self.replacements.push((old.to_owned(), new.to_owned()));
        self.declarations += &format!("{declaration}\n");
        self
    }

    /// Each of these is called through a function that passes its arguments on.
    fn forwarding(self, result: &str, arguments: &str, names: &str) -> Self {
        let parameters = arguments.replace('p', "void *p");
        let returns = if result == "void" { "" } else { "return" };
        names.split(' ').fold(self, |style, name| {
            let helper = format!("static inline {result} os_{name}({parameters}) {{ {returns} {name}({arguments}); }}");
            style.replacing(&format!("{name}("), &format!("os_{name}("), &helper)
        })
    }

    fn commented(&self, line: &str) -> String {
        let is_plain = self.has_comments && !line.contains(['#', '"', '/', '\\']);
        let marks = ["(", ", ", " = "].into_iter().filter(|_| is_plain);
        marks.fold(line.to_owned(), |line, it| {
            line.replace(it, &format!("{it}/* a; b */ "))
        })
    }

    fn applied_to(&self, text: &str) -> String {
        let lines = text.split_inclusive('\n').map(|line| self.commented(line));
        (self.replacements.iter()).fold(lines.collect::<String>(), |text, (old, new)| {
            let mut parts = text.split(old);
            let first = parts.next().unwrap_or_default().to_owned();
            parts.fold(first, |done, part| {
                let is_in_word = done.ends_with(|it: char| it.is_alphanumeric() || it == '_');
                done + if is_in_word { old } else { new } + part
            })
        })
    }
}

fn tree(heading: &str, case: &str, style: &Style) -> Sandbox {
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
    let others = others.map(|(name, text)| match name.ends_with(".c") {
        true => (name, style.applied_to(text) + "\n"),
        false => (name, format!("{text}\n")),
    });
    Sandbox::new(
        [
            ("obj.h", header + &style.declarations),
            ("obj.c", style.applied_to(&main)),
        ]
        .into_iter()
        .chain(others),
    )
}

fn is_convert(heading: &str, case: &str, style: &Style) -> bool {
    let verdicts = tree(heading, case, style).verdicts(&["--all"]);
    let own = verdicts.iter().find(|it| it.starts_with("obj.refs "));
    own.unwrap_or_else(|| panic!("{heading}: no counter")) == "obj.refs convert"
}

/// Runs the cases that `is_wanted` accepts, given the heading and the text.
fn check(style: &Style, is_wanted: impl Fn(&str, &str) -> bool) {
    let files = snapshot(&project_path("fixtures/c-cases"));
    let texts = files.values().map(|bytes| str::from_utf8(bytes).unwrap());
    let cases: Vec<(&str, &str)> = (texts.flat_map(|text| text.split("\n//# ").skip(1)))
        .map(|case| case.split_once('\n').unwrap())
        .filter(|(heading, case)| is_wanted(heading, case))
        .collect();
    assert!(cases.len() > 100);
    let wrong: Vec<&str> = (cases.into_par_iter())
        .filter(|(heading, case)| is_convert(heading, case, style) != heading.contains(": sound"))
        .map(|(heading, _)| heading)
        .collect();
    assert!(wrong.is_empty(), "wrong verdicts: {wrong:#?}");
}

/// Whether a style changes a case's own text. The long ones, which are about limits, are left out.
fn is_restyled(style: &Style, case: &str) -> bool {
    !case.contains("//* ") && style.applied_to(case) != case
}

#[test]
fn only_the_sound_cases_are_convert() {
    check(&Style::default(), |_, _| true);
}

#[test]
fn a_portability_layer_changes_no_verdict() {
    let style = Style::default()
        .forwarding(
            "void",
            "",
            "rcu_read_lock rcu_read_unlock synchronize_rcu smp_mb",
        )
        .forwarding(
            "void",
            "p",
            "spin_lock spin_unlock mutex_lock mutex_unlock list_del list_del_init",
        )
        .forwarding(
            "void",
            "p",
            "complete wait_for_completion wake_up wake_up_var",
        )
        .forwarding(
            "bool",
            "p",
            "schedule_work flush_work cancel_work_sync waitqueue_active",
        )
        .forwarding("void", "p1, p2", "list_add list_move")
        .replacing(
            "wait_event(",
            "OS_WAIT(",
            "#define OS_WAIT(queue, test) wait_event(queue, test)",
        );
    check(&style, |_, case| is_restyled(&style, case));
}

#[test]
fn macros_for_kernel_calls_change_no_verdict() {
    let names = [
        "complete",
        "wait_for_completion",
        "wake_up",
        "schedule_work",
        "list_del",
    ];
    let style = names.iter().fold(Style::default(), |style, name| {
        let definition = format!("#define OS_{name}(p) {name}(p)");
        style.replacing(&format!("{name}("), &format!("OS_{name}("), &definition)
    });
    let definition = "#define OS_ALLOC(size, how) kzalloc(size, how)";
    let style = style.replacing("kzalloc(", "OS_ALLOC(", definition);
    check(&style, |_, case| is_restyled(&style, case));
}

#[test]
fn plain_renamings_change_no_verdict() {
    let names = "spin_lock spin_unlock smp_mb rcu_read_lock rcu_read_unlock wait_for_completion";
    let style = names.split(' ').fold(Style::default(), |style, name| {
        let definition = format!("#define OS_{name} {name}");
        style.replacing(&format!("{name}("), &format!("OS_{name}("), &definition)
    });
    check(&style, |_, case| is_restyled(&style, case));
}

#[test]
fn accessors_for_members_change_no_verdict() {
    let members = [
        ("wq", "wait_queue_head_t"),
        ("done", "struct completion"),
        ("node", "struct list_head"),
    ];
    let style = members.iter().fold(Style::default(), |style, (name, ty)| {
        let accessor =
            format!("static inline {ty} *{name}_of(struct obj *it) {{ return &it->{name}; }}");
        let style = style.replacing(
            &format!("&o->{name})"),
            &format!("{name}_of(o))"),
            &accessor,
        );
        style.replacing(&format!("&o->{name},"), &format!("{name}_of(o),"), "")
    });
    check(&style, |_, case| is_restyled(&style, case));
}

#[test]
fn a_typedef_changes_no_verdict() {
    let style = Style::default().replacing("struct obj ", "obj_t ", "typedef struct obj obj_t;");
    check(&style, |_, case| is_restyled(&style, case));
}

#[test]
fn helpers_for_the_count_hide_no_fault() {
    let helpers = [("dec_and_test", "return"), ("read", "return"), ("dec", "")];
    let style = (helpers.iter()).fold(Style::default(), |style, (name, returns)| {
        let (call, result) = (
            format!("atomic_{name}(&o->refs)"),
            if returns.is_empty() { "void" } else { "int" },
        );
        let helper =
            format!("static inline {result} refs_{name}(struct obj *o) {{ {returns} {call}; }}");
        style.replacing(&call, &format!("refs_{name}(o)"), &helper)
    });
    // A helper that nothing calls would be a fault of its own.
    let style = Style {
        declarations: style.declarations
            + "static inline void borrow(struct obj *o) { obj_get(o); refs_dec(o); }\n",
        ..style
    };
    assert!(is_convert("empty: sound", "", &style));
    check(&style, |heading, case| {
        heading.contains(": unsafe") && is_restyled(&style, case)
    });
}

#[test]
fn comments_inside_statements_change_no_verdict() {
    let style = Style {
        has_comments: true,
        ..Style::default()
    };
    // What is sought in the text, before any parse.
    let sought = [
        "memset",
        "memcpy",
        "INIT_WORK",
        "wait_for",
        "CLASS",
        "cleanup",
    ];
    check(&style, |_, case| {
        !case.contains("//* ") && sought.iter().any(|it| case.contains(it))
    });
}

/// Otherwise every unsafe case would pass for the wrong reason.
#[test]
fn a_case_that_adds_nothing_is_convert() {
    assert!(is_convert("empty: sound", "", &Style::default()));
}
