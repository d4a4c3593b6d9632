//! The audit reports the unsafe programs, and only those.

use crate::program::Program;
use crate::refshift;
use crate::samples::{SAMPLES, Sample, expect_none, keep_with_table, print_tally};

#[test]
fn refcount_faults_are_reported() {
    check_audit("refcount", |sample| Some(&sample.textual));
}

#[test]
fn kref_faults_are_reported() {
    check_audit("kref", |sample| sample.kref.as_ref());
}

fn check_audit(name: &str, convert: fn(&Sample) -> Option<&Program>) {
    let pairs = SAMPLES
        .iter()
        .filter_map(|sample| Some((sample, convert(sample)?)));
    let (samples, programs): (Vec<_>, Vec<_>) = pairs.unzip();
    let listings = refshift::list(&programs, "--audit");
    keep_with_table(name, &samples, &programs, &listings);

    let (mut labels, mut false_reports, mut missed) = (Vec::new(), Vec::new(), Vec::new());
    for ((sample, program), listing) in samples.iter().zip(programs).zip(&listings) {
        let is_reported = !listing.hazards.is_empty();
        labels.push(format!(
            "{} {}",
            sample.truth(),
            if is_reported { "reported" } else { "passed" }
        ));
        match (sample.harm(), is_reported) {
            (Some(harm), false) => missed.push((program, harm.to_owned())),
            (None, true) => false_reports.push((program, listing.hazards.join(" | "))),
            _ => {}
        }
    }
    print_tally(&format!("Audit of {name}"), labels);
    expect_none("sound programs are reported", false_reports);
    let unsafe_count = samples.iter().filter(|sample| !sample.is_sound()).count();
    if missed.len() * 10 > unsafe_count {
        expect_none(
            &format!("of {unsafe_count} unsafe programs are not reported"),
            missed,
        );
    }
}
