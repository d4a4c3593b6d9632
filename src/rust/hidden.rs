//! A counter stays `convert` only if its obligations also hold with the crate's macros expanded.
//!
//! ```text
//! macro_rules! set { ($to:expr, $value:expr) => { $to = $value } }
//! set!(self.shared, other.shared.clone());
//! ```

use super::evidence::Evidence;
use super::expansion;
use super::judgement::Judgement;
use super::package::Package;
use super::patterns::Patterns;
use super::resolve::Index;
use super::target::Target;
use crate::model::{Counter, Location, Severity, Verdict};
use crate::request::Request;

pub fn add_hazards(
    counters: &mut [Counter],
    package: &Package,
    patterns: &Patterns,
    request: &Request,
) {
    if !counters.iter().any(|it| it.verdict == Verdict::Convert) {
        return;
    }
    let target = &Target::of(request, package);
    // A file that only this parses is not reported as skipped.
    for copy in expansion::expanded(&package.clone()) {
        Evidence::for_each(
            &Index::new(&copy),
            target,
            patterns,
            request.audit,
            |twin| {
                let place = twin.declaration.location();
                let is_proved_as_written = |it: &&mut Counter| {
                    it.verdict == Verdict::Convert
                        && it.name == twin.declaration.name
                        && (&it.declaration.file, it.declaration.line) == (&place.file, place.line)
                };
                if let Some(counter) = counters.iter_mut().find(is_proved_as_written) {
                    add_unmet(counter, twin, package);
                }
            },
        );
    }
}

fn add_unmet(counter: &mut Counter, twin: &Evidence, package: &Package) {
    for mut hazard in Judgement::of(twin).unmet_obligations() {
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
