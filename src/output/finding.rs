//! A counter as `list` and `check` report it, and as the flat messages that CI systems take.

use super::human::headline;
use super::notes::advice;
use crate::model::{Counter, Location, Verdict};
use crate::text::sentence;

/// A CI message points at no more of a counter's uses than this; JSON has them all.
const MOST_RELATED: usize = 100;

pub struct Finding<'a> {
    pub counter: &'a Counter,
    /// The command that converts it.
    pub fix: Option<String>,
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
    pub location: &'a Location,
    pub text: String,
    pub related: Vec<(&'a Location, &'a str)>,
}

impl<'a> Finding<'a> {
    /// One message at the declaration, then one for each hazard.
    pub fn messages(&self, fails_check: bool) -> Vec<Message<'a>> {
        let counter = self.counter;
        let level = match counter.verdict {
            _ if fails_check => Level::Error,
            Verdict::Convert | Verdict::Review => Level::Warning,
            Verdict::Manual if counter.audited => Level::Warning,
            Verdict::Manual | Verdict::Other => Level::Note,
        };
        let fix = self
            .fix
            .as_ref()
            .map(|fix| format!(" To convert it, run: {fix}"));
        let verdict = Message {
            rule: counter.verdict.name(),
            level,
            location: &counter.declaration,
            text: format!(
                "{}. {}{}",
                headline(counter),
                sentence(&counter.reason),
                fix.unwrap_or_default()
            ),
            related: counter
                .sites
                .iter()
                .take(MOST_RELATED)
                .map(|site| (&site.location, site.before.as_str()))
                .collect(),
        };
        let hazards = counter
            .faults
            .iter()
            .chain(&counter.hazards)
            .map(|hazard| Message {
                rule: hazard.code.name(),
                level,
                location: &hazard.location,
                text: format!(
                    "`{}`: {}. {}",
                    counter.name,
                    hazard.message,
                    sentence(advice(hazard))
                ),
                related: (hazard
                    .related
                    .iter()
                    .map(|it| (&it.location, it.message.as_str())))
                .chain([(&counter.declaration, "declared here")])
                .collect(),
            });
        (!counter.audited)
            .then_some(verdict)
            .into_iter()
            .chain(hazards)
            .collect()
    }
}
