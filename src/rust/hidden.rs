//! A counter stays `convert` only if its obligations also hold with the crate's macros expanded.
//!
//! ```text
//! macro_rules! set { ($to:expr, $value:expr) => { $to = $value } }
//! set!(self.shared, other.shared.clone());
//! ```

use super::expansion;
use super::package::Package;
use crate::model::{Counter, Hazard, HazardCode::*, Location, Severity, Verdict};

pub fn add_hazards(
    counters: &mut [Counter],
    package: &Package,
    judge: impl Fn(&Package) -> Vec<Counter>,
) {
    let is_proved = |counter: &Counter| counter.verdict == Verdict::Convert;
    if !counters.iter().any(is_proved) {
        return;
    }
    // The other codes say what cannot be rewritten, and the copy is not.
    let is_obligation = |hazard: &Hazard| {
        matches!(
            hazard.code,
            StartsAtZero | UsageCount | Revived | Biased | DecToZero | WeakenedOrdering
        )
    };
    // A file that only this parses is not reported as skipped.
    for twin in expansion::expanded(&package.clone()).iter().flat_map(judge) {
        let is_same = |it: &Counter| {
            it.name == twin.name
                && it.declaration.file == twin.declaration.file
                && it.declaration.line == twin.declaration.line
        };
        let Some(counter) = counters.iter_mut().find(|it| is_proved(it) && is_same(it)) else {
            continue;
        };
        for mut hazard in twin.hazards.into_iter().filter(is_obligation) {
            let related = hazard.related.iter_mut().map(|it| &mut it.location);
            for place in related.chain([&mut hazard.location]) {
                if let Some(written) = as_written(package, place) {
                    *place = written;
                }
            }
            hazard.message.insert_str(0, "once macros are expanded, ");
            hazard.severity = Severity::Review;
            counter.verdict = Verdict::Review;
            counter.hazards.push(hazard);
        }
    }
}

/// The whole line of a place in the copy, if the file has another text there.
fn as_written(package: &Package, place: &Location) -> Option<Location> {
    let source = package.source(package.find(&place.file)?)?;
    let mut lines = source.text.split_inclusive('\n');
    let earlier = lines.by_ref().take(place.line as usize - 1);
    let start: usize = earlier.map(str::len).sum();
    let line = lines.next()?.trim_end();
    let end = start + line.len();
    (line != place.source).then(|| source.locate(end - line.trim_start().len()..end))
}
