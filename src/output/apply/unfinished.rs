//! Meeting the journal of an `apply` that did not finish. Only [`recover`] writes. The caller
//! holds the lock.

use super::journal::{Journal, Recovery};
use crate::error::{Error, Result};
use crate::files::{JOURNAL_WHILE_SWAPPING, name};
use crate::git::Checkout;
use crate::output::terminal;
use crate::text::{and_list, shell_word};
use std::path::Path;

const UNFINISHED: &str = "an `apply` did not finish";

/// A journal that was found, and why it may not be acted on, if so.
struct Found {
    journal: Option<Journal>,
    objection: Option<String>,
    /// Whether the files are known to agree, or else to have come from elsewhere as they are.
    is_harmless: bool,
}

fn inspect(root: &Path) -> Option<Found> {
    let path = Journal::find(root)?;
    let word = shell_word(&name::from_path(&path));
    let tracked = Checkout::holding(root).map_or(Ok(false), |it| it.tracks(&path));
    let journal = Journal::open(root, &path);
    let is_harmless = match &journal {
        Ok(journal) => journal.half_converted().is_none(),
        Err(_) => {
            !path.ends_with(JOURNAL_WHILE_SWAPPING)
                || !path.is_file()
                || matches!(tracked, Ok(true))
        }
    };
    let why = match (tracked, &journal) {
        (Ok(true), _) => Some(("git tracks it".to_owned(), "git rm -f")),
        (_, Err(error)) => Some((error.to_string(), "rm")),
        (_, Ok(journal)) if journal.is_copy => Some((
            "it was written for another copy of this tree".to_owned(),
            "rm",
        )),
        (Err(error), _) => Some((
            format!("git cannot say whether it tracks it ({error})"),
            "rm",
        )),
        (Ok(false), Ok(_)) => None,
    };
    let journal = journal.ok();
    let objection = why.map(|(why, remove)| {
        let first = match journal.as_ref().and_then(Journal::half_converted) {
            Some(names) => format!(
                "Only part of it was made: undo it in {}. Then",
                and_list(&names)
            ),
            None => "See that no counter is half converted, and".to_owned(),
        };
        format!(
            "{UNFINISHED}, and its journal is never acted on: {why}. {first} delete the \
             .refshift-* files, starting with: {remove} {word}"
        )
    });
    Some(Found {
        journal,
        objection,
        is_harmless,
    })
}

/// Fails if the tree at `root` is half converted, and warns of a journal that is only left over.
pub fn require_whole(root: &Path) -> Result<()> {
    let Some(found) = inspect(root) else {
        return Ok(());
    };
    let root = shell_word(&name::from_path(root));
    let message = found.objection.unwrap_or_else(|| {
        let state = match found.is_harmless {
            true => "left temporary files; to remove them",
            false => "left the tree half converted; to put it right",
        };
        format!("{UNFINISHED} and {state}, run: refshift apply --recover --root {root}")
    });
    if !found.is_harmless {
        return Err(Error::new(message));
    }
    terminal::warn(message);
    Ok(())
}

/// Brings the files at `root` into agreement. Returns whether there was a journal.
pub fn recover(root: &Path) -> Result<bool> {
    let journal = match inspect(root) {
        Some(Found {
            objection: Some(objection),
            ..
        }) => return Err(Error::new(objection)),
        Some(Found {
            journal: Some(journal),
            ..
        }) => journal,
        _ => return Ok(false),
    };
    let action = match journal.wind_up()? {
        Recovery::Restored => "restored the files that it had changed",
        Recovery::Completed => "completed it",
        Recovery::Tidied => "removed its temporary files",
    };
    terminal::warn(format!("an earlier `apply` did not finish; {action}"));
    Ok(true)
}
