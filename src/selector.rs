//! Naming a counter: `NAME`, `FILE:NAME`, or `FILE:LINE:NAME` if one file declares it twice.

use crate::model::Counter;
use crate::text::{nearest, printable};
use std::collections::BTreeSet;
use std::fmt;

#[derive(Clone, Debug)]
pub struct Selector {
    /// `FILE` or `FILE:LINE`.
    place: Option<String>,
    pub name: String,
}

impl From<&str> for Selector {
    fn from(text: &str) -> Self {
        let (place, name) = match text.rsplit_once(':') {
            Some((place, name)) => (Some(place.trim_start_matches("./").to_owned()), name),
            None => (None, text),
        };
        Self {
            place,
            name: name.to_owned(),
        }
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(place) => write!(f, "{place}:{}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

impl Selector {
    pub fn has_file(&self) -> bool {
        self.place.is_some()
    }

    pub fn matches(&self, counter: &Counter) -> bool {
        self.matches_in(counter, &counter.declaration.file)
    }

    /// As `matches`, where the counter's file is spelled `file`.
    pub fn matches_in(&self, counter: &Counter, file: &str) -> bool {
        // A name that was copied from a message has its odd characters spelled out.
        let shown = || printable(file);
        let is_here = |place: &String| {
            place == file
                || *place == shown()
                || *place == format!("{}:{}", shown(), counter.declaration.line)
        };
        self.name == counter.name && self.place.as_ref().is_none_or(is_here)
    }

    /// The counters whose name this is, or is a slip for.
    pub fn likely_meant<'a>(&self, counters: &'a [Counter]) -> Vec<&'a Counter> {
        let names = nearest(&self.name, counters.iter().map(|it| &it.name));
        counters
            .iter()
            .filter(|it| names.contains(&&it.name))
            .collect()
    }

    /// What to try in place of this name, which fits none of `counters`.
    pub fn hint(&self, counters: &[Counter]) -> String {
        const MOST_OFFERED: usize = 4;
        let mut similar = self.likely_meant(counters);
        if similar.is_empty() {
            let parts: Vec<&str> = self.name.split('.').collect();
            let shared_parts = |counter: &Counter| {
                let own = counter.name.split('.');
                own.filter(|part| parts.contains(part)).count()
            };
            let best = counters.iter().map(shared_parts).max().unwrap_or(0).max(1);
            similar.extend(counters.iter().filter(|it| shared_parts(it) == best));
        }
        let names: Vec<String> = similar
            .into_iter()
            .take(MOST_OFFERED)
            .map(with_file)
            .collect();
        match names.as_slice() {
            [] => "`refshift list --all` shows the names".to_owned(),
            _ => format!("did you mean {}?", names.join(" or ")),
        }
    }

    pub fn why_not_found(&self, counters: &[Counter]) -> String {
        format!(
            "no counter named `{self}` is declared or used here; {}",
            self.hint(counters)
        )
    }
}

pub fn with_file(counter: &Counter) -> String {
    format!("{}:{}", counter.declaration.file, counter.name)
}

/// The `FILE:NAME`s that fit more than one of `counters`.
pub fn namesakes(counters: &[Counter]) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    counters
        .iter()
        .map(with_file)
        .filter(|name| !seen.insert(name.clone()))
        .collect()
}
