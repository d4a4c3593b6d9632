//! What each hazard means, from `rules/hazards.toml`.

use crate::model::HazardCode;
use serde::Deserialize;
use std::collections::BTreeMap;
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
