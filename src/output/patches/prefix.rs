//! A subject's prefix where no history shows one: the name of the driver or subsystem.

use crate::files::{self, encoding, name};
use crate::model::Counter;
use std::path::Path;

/// Folders that say nothing about whose code is in them.
const GENERIC_FOLDERS: [&str; 17] = [
    "arch", "asm", "client", "common", "core", "drivers", "fs", "inc", "include", "kernel", "lib",
    "linux", "mgmt", "misc", "server", "src", "uapi",
];

/// In Linux, each folder right below one of these is a subsystem, whatever lies further down.
const SUBSYSTEM_PARENTS: [&str; 5] = ["arch", "fs", "net", "security", "virt"];

/// In Linux, each of these is one subsystem.
const SUBSYSTEMS: [&str; 5] = ["block", "crypto", "io_uring", "ipc", "mm"];

/// `path` is the file that owns the counter.
pub fn without_history(counter: &Counter, path: &str, root: &Path) -> String {
    let parts: Vec<&str> = path.split('/').collect();
    let module = module_of(path, root);
    let name = match (parts.as_slice(), module.as_deref()) {
        (&[top, _, ..], _) if SUBSYSTEMS.contains(&top) => top,
        (&[top, subsystem, _, ..], module) if SUBSYSTEM_PARENTS.contains(&top) => module
            .filter(|it| !it.starts_with(subsystem))
            .unwrap_or(subsystem),
        // The folders there are built in, whatever the options are called.
        (&["kernel", _, _, ..], _) => from_names(counter, &parts),
        (&[.., folder, _], Some(module))
            if starts_with(&counter.name, folder) && !module.starts_with(folder) =>
        {
            folder
        }
        (_, Some(module)) => module,
        (_, None) => from_names(counter, &parts),
    };
    // `git am` would drop a part in brackets, and a control character could end the header.
    let name = name.replace(|c: char| !c.is_alphanumeric() && c != '_', "-");
    match name.trim_matches('-') {
        "" | "lib" | "main" | "mod" => "refcount".to_owned(),
        name => name.to_owned(),
    }
}

/// A folder that the code names itself after; else the word that it does name itself after, as
/// `perf_` in kernel/events; else the nearest folder that says anything, or the file.
fn from_names<'a>(counter: &'a Counter, parts: &[&'a str]) -> &'a str {
    let (file, folders) = parts.split_last().unwrap_or((&"", &[]));
    let telling = || {
        folders
            .iter()
            .rev()
            .copied()
            .filter(|it| !GENERIC_FOLDERS.contains(it))
    };
    let Some(nearest) = telling().next() else {
        return file.split('.').next().unwrap_or(file);
    };
    let functions: Vec<&str> = counter
        .sites
        .iter()
        .filter_map(|it| it.function.as_deref())
        .collect();
    let names = || functions.iter().copied().chain([counter.name.as_str()]);
    let own_word = counter
        .name
        .split_once('_')
        .map(|(word, _)| word)
        .filter(|word| {
            let is_in_linux = matches!(folders[0], "drivers" | "kernel" | "sound");
            is_in_linux && functions.iter().any(|it| starts_with(it, word))
        });
    (telling().find(|folder| names().any(|name| starts_with(name, folder))))
        .or(own_word)
        .unwrap_or(nearest)
}

fn starts_with(name: &str, word: &str) -> bool {
    name.trim_start_matches('_').split(['_', '.']).next() == Some(word)
}

/// The kernel module that a C file is built into, as the Kbuild files at or above it say.
fn module_of(path: &str, root: &Path) -> Option<String> {
    let stem = path.strip_suffix(".c")?;
    let folders: Vec<&str> = [""].into_iter().chain(name::folders(path)).collect();
    let module = folders.into_iter().rev().find_map(|folder| {
        let read = |file| files::read(&root.join(name::to_path(folder)).join(file)).ok();
        let text = encoding::decode(&read("Kbuild").or_else(|| read("Makefile"))?);
        module_in(&text.replace("\\\n", " "), name::below(stem, folder)?)
    })?;
    // The main part of a driver often has a suffix, to differ from the name of a file.
    let suffixes = ["-core", "_core", "-mod", "_mod"];
    let bare = suffixes.iter().find_map(|it| module.strip_suffix(it));
    Some(bare.unwrap_or(&module).to_owned())
}

/// From a line such as `NAME-y += STEM.o`, or `obj-$(CONFIG_X) += STEM.o` for a driver of one file.
fn module_in(makefile: &str, stem: &str) -> Option<String> {
    let object = format!("{stem}.o");
    makefile.lines().find_map(|line| {
        let (variable, objects) = line.split('#').next()?.split_once('=')?;
        objects.split_whitespace().find(|&it| it == object)?;
        match variable
            .trim_end_matches([' ', '\t', ':', '+'])
            .trim()
            .rsplit_once('-')?
        {
            ("obj" | "lib", "y") => None,
            ("obj", _) => Some(stem.rsplit('/').next()?).filter(|it| !GENERIC_FOLDERS.contains(it)),
            (module, _) if module.contains(['$', ' ']) => None,
            (module, kind) => {
                Some(module).filter(|_| matches!(kind, "y" | "objs") || kind.starts_with('$'))
            }
        }
        .map(str::to_owned)
    })
}
