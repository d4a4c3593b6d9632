//! `explain`: tells a rule from a hazard from a counter.

use super::Outcome;
use super::args::{Explain, Options};
use super::search::search;
use crate::error::{Error, Result};
use crate::model::{HazardCode, Language};
use crate::output::explain;
use crate::output::terminal::{self, Look};
use crate::pipeline::{Project, Query};
use crate::selector::Selector;
use crate::text::nearest;

pub fn run(arguments: &Explain, options: &Options) -> Result<Outcome> {
    let project = options.project(&arguments.paths)?;
    let look = Look::of_stdout();
    let counters = |named: &[Selector]| -> Result<Vec<String>> {
        let query = Query {
            named,
            audit: arguments.audit,
            unknowns: true,
            ..options.query()
        };
        let inventory = search(&project, &query, None)?;
        Ok(inventory
            .counters
            .iter()
            .map(|it| explain::counter(it, look))
            .collect())
    };
    let pages = match arguments.topic.as_deref() {
        None if options.counter.is_empty() => vec![explain::overview(&project.rules, look)],
        None => counters(&options.counter)?,
        Some(topic) => match reference_pages(&project, topic, look) {
            pages if !pages.is_empty() => pages,
            // No counter has such a name, so there is no need to read the tree.
            _ if topic.contains('-') && !topic.contains(':') => {
                return Err(Error::new(format!(
                    "no rule or hazard is named `{topic}`; {}",
                    suggestion(&project, topic)
                        .unwrap_or("`refshift explain` lists them".to_owned())
                )));
            }
            _ => counters(&[topic.into()]).map_err(|error| match suggestion(&project, topic) {
                Some(hint) => Error::new(format!("{error}\nFor a rule or hazard, {hint}")),
                None => error,
            })?,
        },
    };
    let pages: Vec<&str> = pages.iter().map(|page| page.trim_end()).collect();
    terminal::print_text(&(pages.join("\n\n") + "\n"))?;
    Ok(Outcome::Done)
}

/// The hazard and the rules, of either language, that have this name.
fn reference_pages(project: &Project, name: &str, look: Look) -> Vec<String> {
    let hazards = HazardCode::ALL
        .into_iter()
        .filter(|code| code.name() == name);
    let rules = [Language::C, Language::Rust]
        .into_iter()
        .flat_map(|language| project.rules.rules(language))
        .filter(|rule| rule.id == name);
    (hazards.map(|code| explain::hazard(code, look)))
        .chain(rules.map(|rule| explain::rule(rule, look)))
        .collect()
}

/// Names the rules and hazards that `topic` may be a slip for, or a part of.
fn suggestion(project: &Project, topic: &str) -> Option<String> {
    let rules = [Language::C, Language::Rust]
        .into_iter()
        .flat_map(|it| project.rules.rules(it));
    let mut names: Vec<&str> = rules.map(|rule| rule.id.as_str()).collect();
    names.extend(HazardCode::ALL.map(HazardCode::name));
    names.sort_unstable();
    names.dedup();
    let topic = topic.replace('_', "-");
    let mut meant = nearest(&topic, names.iter().copied());
    if meant.is_empty() {
        meant.extend(names.iter().filter(|name| name.contains(&topic)));
    }
    (!meant.is_empty()).then(|| format!("did you mean `{}`?", meant.join("` or `")))
}
