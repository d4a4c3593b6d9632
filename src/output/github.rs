//! `--format github`: workflow commands that GitHub Actions shows as annotations.

use super::finding::{Level, Message};
use crate::files::name;
use crate::model::Skipped;
use crate::text::printable;

/// `prefix` is the root's path in the repository.
pub fn render(messages: &[Message], skipped: &[Skipped], prefix: &str) -> String {
    let file = |path: &str| property(&name::join(prefix, path));
    let mut output = String::new();
    for message in messages {
        let level = match message.level {
            Level::Error => "error",
            Level::Warning => "warning",
            Level::Note => "notice",
        };
        let at = &message.location;
        let related = (message.steps.iter().chain(&message.related))
            .map(|(at, what)| format!("\n{at}: {what}"));
        output += &format!(
            "::{level} file={},line={},endLine={},title={}::{}\n",
            file(&at.file),
            at.line,
            at.last_line.max(at.line),
            property(&format!("refshift: {}", message.rule)),
            data(&(message.text.clone() + &related.collect::<String>())),
        );
    }
    for Skipped { file: path, reason } in skipped {
        output += &format!(
            "::warning file={},title=refshift%3A skipped::{}\n",
            file(path),
            data(reason)
        );
    }
    output
}

fn data(text: &str) -> String {
    let escaped = text
        .replace('%', "%25")
        .replace('\r', "%0D")
        .replace('\n', "%0A");
    printable(&escaped).into_owned()
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}
