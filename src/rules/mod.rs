//! The rule table: loading it, and the checks that hold for every language.

mod functions;

pub use functions::{Effect, FunctionRow, Known, Vocabulary};

use crate::error::{Error, Result};
use crate::model::{Language, Operation, Ordering};
use serde::Deserialize;
use std::collections::BTreeSet;

const BUILT_IN: [(&str, &str); 3] = [
    ("rules/kernel.toml", include_str!("../../rules/kernel.toml")),
    ("rules/c.toml", include_str!("../../rules/c.toml")),
    ("rules/rust.toml", include_str!("../../rules/rust.toml")),
];

/// The version of the rule file format that this release reads.
const FORMAT: u32 = 1;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Example {
    pub before: String,
    pub after: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub id: String,
    /// Which of the nine cases of the kernel's refcount-vs-atomic page this is.
    pub case: Option<u8>,
    pub operation: Operation,
    /// Spellings of the old code, with `$name` metavariables. `$x` is the counter, `$n` an amount.
    #[serde(deserialize_with = "one_or_many")]
    pub pattern: Vec<String>,
    pub replacement: String,
    /// Absent where the ordering is written at the site, as in Rust.
    pub from: Option<Ordering>,
    pub to: Ordering,
    #[serde(default)]
    pub note: String,
    /// Makes a counter with such a site `review`, for this reason.
    pub review: Option<String>,
    /// Applies only where this is what happens to the result.
    pub result: Option<ResultUse>,
    /// Applies only as the repair for the hazard with this code.
    pub repairs: Option<String>,
    pub example: Option<Example>,
    #[serde(skip, default = "default_language")]
    pub language: Language,
    /// `file:line` of the row, for errors.
    #[serde(skip)]
    pub origin: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ResultUse {
    Unused,
    /// Only tested for truth.
    Tested,
    /// Stored in a variable that only trace events read.
    Traced,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleFile {
    format: Option<toml::Spanned<u32>>,
    #[serde(default = "default_language")]
    language: Language,
    #[serde(default)]
    rule: Vec<toml::Spanned<Rule>>,
    #[serde(default)]
    function: Vec<toml::Spanned<FunctionRow>>,
}

fn default_language() -> Language {
    Language::C
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(
    input: D,
) -> std::result::Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(
        untagged,
        expecting = "a pattern or name must be a string or a list of strings"
    )]
    enum Spellings {
        One(String),
        Many(Vec<String>),
    }
    Ok(match Spellings::deserialize(input)? {
        Spellings::One(pattern) => vec![pattern],
        Spellings::Many(patterns) => patterns,
    })
}

/// Rows in the order they are tried: a user's new rows come before the built-in ones.
#[derive(Debug, Default)]
pub struct Table {
    rules: Vec<Rule>,
    pub vocabulary: Vocabulary,
}

impl Table {
    pub fn built_in() -> Result<Self> {
        let mut table = Self::default();
        for (name, text) in BUILT_IN {
            table
                .rules
                .extend(parse(name, text, &mut table.vocabulary, false)?);
        }
        Ok(table)
    }

    /// Adds the rows of a user's file. A row with a known `id` takes that row's place.
    pub fn extend(&mut self, name: &str, text: &str) -> Result<()> {
        let mut added = Vec::new();
        for rule in parse(name, text, &mut self.vocabulary, true)? {
            match self
                .rules
                .iter_mut()
                .find(|old| old.language == rule.language && old.id == rule.id)
            {
                Some(old) => *old = rule,
                None => added.push(rule),
            }
        }
        self.rules.splice(0..0, added);
        Ok(())
    }

    pub fn rules(&self, language: Language) -> impl Iterator<Item = &Rule> {
        self.rules
            .iter()
            .filter(move |rule| rule.language == language)
    }
}

/// Returns the file's mappings, and adds its functions to `vocabulary`.
fn parse(name: &str, text: &str, vocabulary: &mut Vocabulary, is_users: bool) -> Result<Vec<Rule>> {
    let place = |offset: usize| {
        let line = text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count()
            + 1;
        format!("{name}:{line}")
    };
    let file: RuleFile = toml::from_str(text).map_err(|error| {
        Error::at(
            place(error.span().map_or(0, |span| span.start)),
            error.message(),
        )
    })?;
    if let Some(format) = file.format.filter(|format| *format.get_ref() != FORMAT) {
        let cause = format!(
            "this release reads rule format {FORMAT}, not {}",
            format.get_ref()
        );
        return Err(Error::at(place(format.span().start), cause));
    }
    for row in file.function {
        (vocabulary.add(row.get_ref(), is_users))
            .map_err(|cause| Error::at(place(row.span().start), cause))?;
    }
    let mut rules: Vec<Rule> = Vec::new();
    for row in file.rule {
        let origin = place(row.span().start);
        let rule = Rule {
            language: file.language,
            origin,
            ..row.into_inner()
        };
        if rules.iter().any(|earlier| earlier.id == rule.id) {
            return Err(rule.error("an earlier row of this file has the same id"));
        }
        rule.check()?;
        rules.push(rule);
    }
    Ok(rules)
}

impl Rule {
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::at(&self.origin, format!("rule `{}`: {cause}", self.id))
    }

    fn check(&self) -> Result<()> {
        if self.pattern.is_empty() {
            return Err(self.error("`pattern` is empty"));
        }
        let needed = metavariables(&self.replacement);
        for pattern in &self.pattern {
            if let Some(unbound) = needed.difference(&metavariables(pattern)).next() {
                return Err(self.error(format!(
                    "the replacement uses ${unbound}, which `{pattern}` does not bind"
                )));
            }
        }
        Ok(())
    }
}

fn metavariables(text: &str) -> BTreeSet<&str> {
    let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
    text.split('$')
        .skip(1)
        .filter_map(|rest| rest.split(|c| !is_name(c)).next())
        .collect()
}
