//! Turns templates into a file of C.
//!
//! In a template, `o` is the object, `@name` is a name at file scope, and `$word` is an operation
//! on the count (see `count.rs`) or whatever was bound to that word. `$word(p)` acts on `p` in
//! place of `o`.

use super::layout::{lay_out, through_brackets};
use crate::program::{Dialect, Program, Role, config_symbol};
use fastrand::Rng;
use std::collections::HashMap;

/// A choice's name in the recipe, and its template.
pub type Row = (&'static str, &'static str);

/// Any function may get any of these, so most names mislead.
const PREFIXES: &str = "obj dev stream strip str mem list trace pr is free put get init kfree lock";
const VERBS: &str = "free release destroy remove put get hold init alloc new park show check run";
const COUNT_NAMES: &str = "refs refcnt ref_count refcount ref users count usage";

/// Declared if they are used.
const MEMBERS: [Row; 9] = [
    ("hits", "int hits"),
    ("busy", "bool busy"),
    ("next", "$T *next"),
    ("node", "struct list_head node"),
    ("ops", "const struct @ops *ops"),
    ("work", "struct work_struct work"),
    ("last_work", "struct work_struct last_work"),
    ("rcu", "struct rcu_head rcu"),
    ("done", "struct completion done"),
];
const GLOBALS: [Row; 14] = [
    ("@lock", "DEFINE_SPINLOCK(@lock)"),
    ("@mutex", "DEFINE_MUTEX(@mutex)"),
    ("@all", "LIST_HEAD(@all)"),
    ("@table", "$T *@table[4]"),
    ("@active", "$T *@active"),
    ("@pool", "LIST_HEAD(@pool)"),
    ("@pool_lock", "DEFINE_SPINLOCK(@pool_lock)"),
    ("@spare", "$T *@spare"),
    ("@resting", "int @resting"),
    ("@idle", "DECLARE_WAIT_QUEUE_HEAD(@idle)"),
    ("@cache", "struct kmem_cache *@cache"),
    ("@slots", "$T @slots[4]"),
    ("@blank", "const $T @blank = { .mode = 2 }"),
    ("@model", "const $T @model = { .$path = $one }"),
];

pub struct Writer {
    pub dialect: Dialect,
    /// Decides everything but the names of functions.
    pub rng: Rng,
    /// Whether `kref` has a call for each operation so far.
    pub fits_kref: bool,
    pub program: Program,
    names: Rng,
    name_count: usize,
    bindings: HashMap<&'static str, String>,
    count_name: String,
    /// How many structs lie between the object and its count.
    nesting: usize,
    items: String,
}

impl Writer {
    pub fn new(tag: String, dialect: Dialect, rng: Rng, names: Rng) -> Self {
        let mut writer = Self {
            dialect,
            rng,
            fits_kref: true,
            count_name: String::new(),
            program: Program {
                tag,
                ..Program::default()
            },
            names,
            name_count: 0,
            bindings: HashMap::new(),
            nesting: 0,
            items: String::new(),
        };
        // Unique, so that a use which refshift cannot attribute holds back only its own program.
        writer.count_name = format!("@{}", any_word(&mut writer.rng, COUNT_NAMES));
        if writer.chance(20) {
            writer.nesting = writer.rng.usize(1..=6);
            writer.note("nested", writer.nesting);
        }
        let path = "base.".repeat(writer.nesting) + &writer.count_name;
        writer.bind("path", path);
        writer.bind("T", "struct @object");
        writer.bind("CONFIG", config_symbol(&writer.program.tag));
        writer
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    pub fn any<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    pub fn note(&mut self, part: &str, choice: impl std::fmt::Display) {
        let note = format!("{part}={choice}");
        if !self.program.recipe.contains(&note) {
            self.program.recipe.push(note);
        }
    }

    pub fn pick<T: Copy>(&mut self, part: &str, rows: &[(&str, T)]) -> T {
        let (name, choice) = self.any(rows);
        self.note(part, name);
        choice
    }

    /// Picks from the rows that are sound, or that are unsafe if `faulty`. Each of `twins` is either:
    /// its `$first` gives the first reference, by a set or by a get.
    pub fn pick_twin(&mut self, part: &str, faulty: bool, rows: &Rows) -> String {
        let only = if faulty { rows.faulty } else { rows.sound };
        let (name, template) = self.any(&[only, rows.twins].concat());
        self.note(part, name);
        if faulty {
            self.program.fault = Some(format!("{part}={name}"));
        }
        template.replace("$first", if faulty { "$get" } else { "$set" })
    }

    pub fn bind(&mut self, word: &'static str, template: impl Into<String>) {
        self.bindings.insert(word, template.into());
    }

    pub fn append(&mut self, word: &'static str, template: &str) {
        *self.bindings.entry(word).or_default() += &format!(" {template}");
    }

    pub fn wrap(&mut self, word: &'static str, before: &str, after: &str) {
        self.bind(word, format!("{before} {} {after}", self.bindings[word]));
    }

    pub fn is_bound(&self, word: &str) -> bool {
        self.bindings.contains_key(word)
    }

    pub fn expand(&mut self, template: &str) -> String {
        let Some((before, rest)) = template.split_once('$') else {
            return template.to_owned();
        };
        let (word, rest) = rest.split_at(rest.find(|c| !is_word(c)).unwrap_or(rest.len()));
        let (argument, rest) = match rest.starts_with('(') {
            true => rest.split_at(through_brackets(rest)),
            false => ("(o)", rest),
        };
        let meaning = match self.bindings.get(word) {
            Some(bound) => bound.clone(),
            None => self.operation(word),
        };
        let meaning = replace_word(
            &self.expand(&meaning),
            "o",
            &argument[1..argument.len() - 1],
        );
        format!("{before}{meaning}{}", self.expand(rest))
    }

    pub fn function_name(&mut self) -> String {
        self.name_count += 1;
        let prefix = any_word(&mut self.names, PREFIXES);
        let verb = any_word(&mut self.names, VERBS);
        format!("{prefix}_@{}_{verb}", self.name_count)
    }

    /// A name for something other than a function.
    pub fn data_name(&mut self, kind: &str) -> String {
        self.name_count += 1;
        format!("@{kind}{}", self.name_count)
    }

    pub fn item(&mut self, template: &str) {
        let text = self.expand(template);
        self.items += &format!("\n{text}\n");
    }

    pub fn function_text(&mut self, head: &str, body: &str) -> String {
        format!("{head}\n{{\n{}}}", lay_out(&self.expand(body)))
    }

    /// Defines a static function and returns its name.
    pub fn function(&mut self, returns: &str, parameters: &str, body: &str) -> String {
        let name = self.function_name();
        let text = self.function_text(&format!("static {returns}{name}({parameters})"), body);
        self.item(&text);
        name
    }

    /// Moves `body` to a function of the object, and returns the call.
    pub fn helper(&mut self, body: &str) -> String {
        format!("{}(o);", self.function("void ", "$T *o", body))
    }

    pub fn entry(&mut self, role: Role, body: &str) -> String {
        let name = self.function_name();
        self.named_entry(role, &name, body);
        name
    }

    pub fn named_entry(&mut self, role: Role, name: &str, body: &str) {
        let (returns, parameters) = role.signature();
        let text = self.function_text(&format!("{returns}{name}({parameters})"), body);
        self.item(&text);
        self.program.entries.push((role, name.to_owned()));
    }

    pub fn finish(mut self) -> Option<Program> {
        let head = self.declarations();
        let text = self.expand(&head) + &self.items;
        let mut program = self.program;
        let prefix = format!("{}_", program.tag);
        program.text = text.replace('@', &prefix);
        program.unseen = program.unseen.replace('@', &prefix);
        for (_, name) in &mut program.entries {
            *name = name.replace('@', &prefix);
        }
        (self.fits_kref || self.dialect != Dialect::Kref).then_some(program)
    }

    fn declarations(&self) -> String {
        let used = |rows: &[Row], before: &str| -> String {
            let is_used = |row: &&Row| word_starts(&self.items, row.0).next().is_some();
            let line = |row: &Row| format!("{before}{};\n", row.1);
            rows.iter().filter(is_used).map(line).collect()
        };
        let (header, count_type) = match self.dialect {
            Dialect::Atomic => ("atomic", "atomic_t"),
            Dialect::Refcount => ("refcount", "refcount_t"),
            Dialect::Kref => ("kref", "struct kref"),
        };
        let mut text = format!("#include <linux/{header}.h>\n#include <linux/slab.h>\n\n");
        let mut count = format!("{count_type} {}", self.count_name);
        for level in 0..self.nesting {
            text += &format!("struct @base{level} {{\n\tint flags;\n\t{count};\n}};\n\n");
            count = format!("struct @base{level} base");
        }
        let (members, globals) = (used(&MEMBERS, "\t"), used(&GLOBALS, "static "));
        text + &format!("$T {{\n\tint key;\n\t{count};\n\tint mode;\n{members}}};\n\n{globals}")
    }
}

/// The choices for a part of a program that may hold its fault.
pub struct Rows {
    pub sound: &'static [Row],
    pub faulty: &'static [Row],
    pub twins: &'static [Row],
}

fn any_word(rng: &mut Rng, words: &'static str) -> &'static str {
    rng.choice(words.split(' ').collect::<Vec<_>>()).unwrap()
}

pub fn is_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

fn word_starts(text: &str, word: &str) -> impl Iterator<Item = usize> {
    let starts = text.match_indices(word).map(|(start, _)| start);
    starts.filter(move |&start| {
        !text[..start].ends_with(is_word) && !text[start + word.len()..].starts_with(is_word)
    })
}

pub fn replace_word(text: &str, word: &str, replacement: &str) -> String {
    let (mut result, mut copied) = (String::new(), 0);
    for start in word_starts(text, word) {
        result += &text[copied..start];
        result += replacement;
        copied = start + word.len();
    }
    result + &text[copied..]
}
