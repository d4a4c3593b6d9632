//! A counter as `list` and `check` report it, and as the flat messages that CI systems take.

use super::notes::{advice, steps};
use crate::model::{Counter, Hazard, Location, Severity, Verdict};
use crate::pipeline::Change;
use crate::text::{sentence, wrap_advice};

/// A CI message points at no more of a counter's uses than this; JSON has them all.
const MOST_RELATED: usize = 100;

pub struct Finding<'a> {
    pub counter: &'a Counter,
    /// The command that converts it.
    pub fix: Option<String>,
    /// It is reported for what is wrong with it today, and not as one to convert.
    pub only_faults: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Level {
    /// It makes `check` fail.
    Error,
    Warning,
    Note,
}

pub struct Message<'a> {
    /// A verdict or a hazard code.
    pub rule: &'static str,
    pub level: Level,
    /// Where it is shown: for a change, on a line that the change touches.
    pub location: Location,
    /// May have several lines.
    pub text: String,
    /// The lines that lead to a hazard, in the order that they run.
    pub steps: Vec<(&'a Location, String)>,
    /// Any other lines that it is about.
    pub related: Vec<(&'a Location, String)>,
    /// Stays the same while lines are added around it.
    pub identity: String,
}

/// What a finding is, in one line.
pub fn headline(counter: &Counter) -> String {
    let (name, old, new) = (&counter.name, &counter.old_type, &counter.new_type);
    match counter.verdict {
        _ if counter.audited => format!("`{name}` is already a {new}"),
        Verdict::Convert => format!("`{name}` is a reference count: use {new}, not {old}"),
        Verdict::Review => format!("`{name}` can go from {old} to {new}, after a review"),
        Verdict::Manual => {
            format!("`{name}` is a reference count that cannot become a {new} as written")
        }
        Verdict::Other => format!("`{name}` stays an {old}"),
    }
}

impl<'a> Finding<'a> {
    /// One message for the verdict, then one for each fault and hazard.
    pub fn messages(&self, fails_check: bool, change: Option<&Change>) -> Vec<Message<'a>> {
        let counter = self.counter;
        let level = |when_listed| {
            if fails_check {
                Level::Error
            } else {
                when_listed
            }
        };
        let of_conversion = level(match counter.verdict {
            Verdict::Convert | Verdict::Review => Level::Warning,
            Verdict::Manual | Verdict::Other => Level::Note,
        });
        let mut messages = Vec::new();
        let mut hazards: Vec<_> = counter
            .faults
            .iter()
            .map(|it| (it, level(Level::Warning)))
            .collect();
        if counter.audited {
            hazards.extend(counter.hazards.iter().map(|it| match it.severity {
                Severity::Manual => (it, level(Level::Warning)),
                Severity::Review => (it, Level::Note),
            }));
        } else if !self.only_faults {
            messages.push(self.verdict(of_conversion, change));
            hazards.extend(counter.hazards.iter().map(|it| (it, of_conversion)));
        }
        messages.extend(
            hazards
                .into_iter()
                .map(|(it, level)| self.hazard(it, level, change)),
        );
        messages
    }

    fn verdict(&self, level: Level, change: Option<&Change>) -> Message<'a> {
        let counter = self.counter;
        let fix = (self.fix.as_ref()).map(|fix| format!(" To convert it, run: {fix}"));
        let (location, moved) = anchor(&counter.declaration, counter.places(), change);
        let sites = counter.sites.iter().take(MOST_RELATED);
        Message {
            rule: counter.verdict.name(),
            level,
            location,
            text: format!(
                "{}. {}{}",
                headline(counter),
                sentence(&counter.reason),
                fix.unwrap_or_default()
            ),
            steps: Vec::new(),
            related: (moved.map(|at| (at, "declared here".to_owned())).into_iter())
                .chain(sites.map(|site| (&site.location, site.before.clone())))
                .collect(),
            identity: self.identity(counter.verdict.name(), &counter.declaration),
        }
    }

    fn hazard(&self, hazard: &'a Hazard, level: Level, change: Option<&Change>) -> Message<'a> {
        let counter = self.counter;
        let (location, moved) = anchor(
            &hazard.location,
            hazard.places().chain(counter.places()),
            change,
        );
        let advice = wrap_advice(advice(hazard), usize::MAX, "");
        Message {
            rule: hazard.code.name(),
            level,
            location,
            text: format!(
                "`{}`: {}. {}",
                counter.name,
                hazard.message,
                advice.trim_end()
            ),
            steps: steps(hazard),
            related: (moved
                .map(|at| (at, "the hazard is here".to_owned()))
                .into_iter())
            .chain([(&counter.declaration, "declared here".to_owned())])
            .collect(),
            identity: self.identity(hazard.code.name(), &hazard.location),
        }
    }

    fn identity(&self, rule: &str, at: &Location) -> String {
        let code: String = at.source.split_whitespace().collect();
        [rule, &self.counter.name, &at.file, &code].join("\0")
    }
}

/// Where to show what belongs at `own`, and `own` if that is somewhere else. A pull request shows
/// only the messages on its changed lines.
fn anchor<'a>(
    own: &'a Location,
    candidates: impl Iterator<Item = &'a Location>,
    change: Option<&Change>,
) -> (Location, Option<&'a Location>) {
    match change.and_then(|change| Some((change.first_touched(candidates)?, change))) {
        Some((touched, change)) => (
            touched,
            Some(own).filter(|own| change.touched(own).is_none()),
        ),
        None => (own.clone(), None),
    }
}
