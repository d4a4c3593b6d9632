//! Installing a pre-commit hook, beside any that is there.
//!
//! A hook may go by its own name, look beside itself or above itself, or be a relative link. So
//! one that is in the way keeps its name and its depth: it moves to a folder next to the hooks
//! folder, in which links stand for everything else.

use super::Checkout;
use crate::error::{Error, Result};
use crate::files::{self, name};
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

const HOOK: &str = "pre-commit";

/// Ends the one line that a later install may replace.
const MARK: &str = "# refshift install-hook";
const EARLIER_SUFFIX: &str = ".before-refshift";

const RUN_EARLIER: &str = r#"# The hook that was here runs first, from a folder that mirrors this one.
hooks=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P) || exit
mirror=$hooks.before-refshift
if [ -d "$mirror" ]; then
	for file in "$hooks"/* "$hooks"/.[!.]*; do
		link=$mirror/${file##*/}
		if [ -e "$file" ] && [ ! -e "$link" ] && [ ! -L "$link" ]; then
			ln -s "../${hooks##*/}/${file##*/}" "$link"
		fi
	done
	[ ! -x "$mirror/pre-commit" ] || "$mirror/pre-commit" "$@"
	status=$?
	# What it wrote beside itself belongs here.
	for file in "$mirror"/* "$mirror"/.[!.]*; do
		case ${file##*/} in pre-commit | .gitignore) continue ;; esac
		if [ -e "$file" ] && [ ! -L "$file" ]; then
			mv -f "$file" "$hooks/"
		fi
	done
	[ "$status" = 0 ] || exit "$status"
fi
"#;

pub struct Installed {
    pub hook: PathBuf,
    /// Where the hook that was there has moved. It still runs, and first.
    pub earlier: Option<PathBuf>,
}

impl Checkout {
    /// `command` is a line of shell. Git says where hooks are: it knows `core.hooksPath` and worktrees.
    pub fn install_hook(&self, command: &str) -> Result<Installed> {
        let folder = self.line(&["rev-parse", "--git-path", "hooks"])?;
        let folder: PathBuf = self.top.join(name::to_path(&folder)).components().collect();
        let hook = folder.join(HOOK);
        let failed = |cause| Error::io(hook.display(), &cause);
        let refuse = |why: &str| {
            let advice =
                format!("Nothing was changed. Have that hook run this itself:\n  {command}");
            Error::at(hook.display(), format!("{why}. {advice}"))
        };
        let own_line = format!("{command} {MARK}\n");
        let is_own = |line: &str| line.trim_end().ends_with(MARK);
        let present = text_of(&hook).map_err(failed)?;

        let in_the_way = match present.lines().any(is_own) {
            true => set_aside_by_renaming(&hook, &present),
            false => Some(hook.clone()).filter(|hook| hook.symlink_metadata().is_ok()),
        };
        let Some(in_the_way) = in_the_way else {
            let lines = present.split_inclusive('\n');
            let script = match present.is_empty() {
                true => format!("#!/bin/sh\n{own_line}"),
                false => lines
                    .map(|it| if is_own(it) { &own_line } else { it })
                    .collect(),
            };
            // A link stays a link.
            let real = hook.canonicalize().unwrap_or_else(|_| hook.clone());
            replace(&real, &script, None).map_err(failed)?;
            return Ok(Installed {
                hook,
                earlier: None,
            });
        };
        if self.tracks(&hook)? {
            return Err(refuse("git tracks this hook, so it cannot move"));
        }
        if let Some(why) = why_unmovable(&folder, &text_of(&in_the_way).map_err(failed)?) {
            return Err(refuse(why));
        }
        let earlier = with_suffix(&folder.canonicalize().map_err(failed)?).join(HOOK);
        if earlier.symlink_metadata().is_ok() {
            let cause =
                "it is in the way of moving the present hook aside; remove it, or merge the two";
            return Err(Error::at(earlier.display(), cause));
        }
        let script = format!("#!/bin/sh\n{RUN_EARLIER}{own_line}");
        replace(&hook, &script, Some((&in_the_way, &earlier))).map_err(failed)?;
        Ok(Installed {
            hook,
            earlier: Some(earlier),
        })
    }
}

fn text_of(hook: &Path) -> io::Result<String> {
    match files::read(hook) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(String::new()),
        read => Ok(name::from_bytes(&read?).into_owned()),
    }
}

fn with_suffix(path: &Path) -> PathBuf {
    name::to_path(&(name::from_path(path) + EARLIER_SUFFIX))
}

/// Release 0.1.0 renamed an earlier hook, and called it from a script of five lines. Unless the
/// user has added to that script, the earlier hook can have its name back.
fn set_aside_by_renaming(hook: &Path, script: &str) -> Option<PathBuf> {
    let start = format!("#!/bin/sh\nif [ -x \"$0{EARLIER_SUFFIX}\" ]; then\n");
    let is_untouched = script.starts_with(&start) && script.lines().count() == 5;
    Some(with_suffix(hook)).filter(|renamed| is_untouched && renamed.symlink_metadata().is_ok())
}

/// Why the hook with this text might work differently from the mirror of `folder`.
fn why_unmovable(folder: &Path, script: &str) -> Option<&'static str> {
    let leads_to_hook = |entry: fs::DirEntry| {
        let target = fs::read_link(entry.path()).map(|target| folder.join(target));
        target.is_ok_and(|target| {
            let parent = target.parent().and_then(|it| it.canonicalize().ok());
            target.ends_with(HOOK) && parent == folder.canonicalize().ok()
        })
    };
    let code = || {
        script
            .lines()
            .filter(|line| !line.trim_start().starts_with('#'))
    };
    let knows_its_place = code().any(|line| {
        ["$0", "${0", "BASH_SOURCE"]
            .iter()
            .any(|it| line.contains(it))
    });
    let runs_find = code().any(|line| {
        line.split([' ', '\t', '(', '`', ';'])
            .any(|word| word == "find")
    });
    if folder.is_symlink() {
        Some("its folder is a link, so no other folder has the same surroundings")
    } else if (fs::read_dir(folder).into_iter().flatten().flatten()).any(leads_to_hook) {
        Some("another hook is a link to it, and would run refshift too")
    } else if knows_its_place && runs_find {
        Some("it may search its own folder with `find`, and would miss files if it moved")
    } else {
        None
    }
}

/// Writes `hook`, after moving a file aside. If that fails, the file is back in its place.
fn replace(hook: &Path, script: &str, aside: Option<(&Path, &Path)>) -> io::Result<()> {
    let folder = hook.parent().unwrap_or(hook);
    fs::create_dir_all(folder)?;
    let file = files::write_temporary(folder, &name::to_bytes(script), 0o777)?;
    let Some((from, to)) = aside else {
        return Ok(file.persist(hook)?);
    };
    let mirror = to.parent().unwrap_or(to);
    fs::create_dir_all(mirror)?;
    // The hooks folder may lie in the working tree.
    let ignore_all = files::write_temporary(mirror, b"*\n", 0o666);
    (ignore_all.and_then(|it| Ok(it.persist(mirror.join(".gitignore"))?)))
        .inspect_err(|_| _ = fs::remove_dir(mirror))?;
    fs::rename(from, to)?;
    Ok(file
        .persist(hook)
        .inspect_err(|_| _ = fs::rename(to, from))?)
}
