//! What each hazard means, and what each loss of ordering breaks.

use crate::model::{HazardCode, Ordering};
use serde::Deserialize;
use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    /// What refshift saw, as a clause.
    pub summary: String,
    pub why: String,
    pub fix: String,
    /// The files of the smallest tree that raises the hazard, by path.
    pub example: BTreeMap<String, String>,
}

static ENTRIES: LazyLock<BTreeMap<String, Entry>> = LazyLock::new(|| {
    toml::from_str(include_str!("../rules/hazards.toml")).expect("the tests parse this file")
});

pub fn entry(code: HazardCode) -> &'static Entry {
    &ENTRIES[code.name()]
}

/// What lost ordering breaks.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Shape {
    like: Option<Ordering>,
    pub shape: String,
    pub outcome: String,
    pub repair: String,
}

/// The smallest program that a weakening to this ordering breaks.
pub fn shape(to: Ordering) -> Option<Shape> {
    let mut all: HashMap<Ordering, Shape> =
        toml::from_str(include_str!("../rules/shapes.toml")).ok()?;
    let own = all.remove(&to)?;
    own.like.map_or(Some(own), |like| all.remove(&like))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hazard_has_one_entry() {
        let mut codes = HazardCode::ALL.map(HazardCode::name);
        codes.sort_unstable();
        assert!(ENTRIES.keys().eq(codes));
    }
}
