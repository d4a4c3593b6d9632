//! Which calls the target tree's `refcount.h` has. Stable kernels backport some, and tools/ has few.

use crate::c::index::FileId;
use crate::c::program::Program;
use crate::c::subject::Subject;
use crate::model::{Hazard, HazardCode};

pub struct Api<'p> {
    program: &'p Program<'p>,
    /// None for an out-of-tree module, which is taken to have the full API.
    header: Option<FileId>,
}

fn names(replacement: &str) -> impl Iterator<Item = &str> {
    let words = replacement.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| {
        word.trim_start_matches('_')
            .to_ascii_lowercase()
            .starts_with("refcount_")
    })
}

/// The first mainline release with a call.
fn first_release(name: &str) -> (u8, u8) {
    match name {
        _ if name.ends_with("_acquire") || name.ends_with("_release") => (6, 15),
        _ if name.starts_with("__") => (5, 10),
        "refcount_dec_and_lock_irqsave" => (4, 18),
        _ => (4, 11),
    }
}

impl<'p> Api<'p> {
    pub fn for_file(program: &'p Program<'p>, file: FileId) -> Self {
        let mut found = Vec::new();
        program
            .index
            .headers
            .resolve(file, "linux/refcount.h", false, &mut found);
        Self {
            program,
            header: found
                .into_iter()
                .find(|&header| program.may_link(file, header)),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        let in_code = |(file, offset)| self.program.word_at(file, offset).is_some();
        self.header.is_none_or(|header| {
            self.program
                .occurrences(name, [header])
                .into_iter()
                .any(in_code)
        })
    }

    pub fn missing(&self, subject: &Subject) -> Vec<Hazard> {
        let main = subject.declared.main();
        let missing =
            |location, message: String| Hazard::manual(HazardCode::MissingApi, location, message);
        let Some(header) = self.header else {
            let is_too_old = self.program.tree.is_kernel()
                && self.program.tree.exists("include/linux/atomic.h")
                && self.program.tree.exists("include/linux/kref.h");
            return is_too_old
                .then(|| {
                    missing(
                        main.location(),
                        "this kernel has no include/linux/refcount.h".into(),
                    )
                })
                .into_iter()
                .collect();
        };
        let path = self.program.path(header);
        let mut known: Vec<(&str, bool)> = Vec::new();
        let mut lacks = |name| {
            let index = known
                .iter()
                .position(|&(checked, _)| checked == name)
                .unwrap_or_else(|| {
                    known.push((name, self.has(name)));
                    known.len() - 1
                });
            !known[index].1
        };
        let mut found = Vec::new();
        if self.needs(header, main.unit.file) {
            found.push(missing(
                main.location(),
                format!("{path} itself includes this file, so this file cannot include it"),
            ));
        }
        for (site, matched) in subject.mapped() {
            if let Some(name) = names(&matched.rule.replacement).find(|name| lacks(name)) {
                found.push(missing(
                    site.location(),
                    format!("this needs {name}(), which {path} lacks"),
                ));
            }
        }
        found
    }

    /// Whether `header` includes `file` through generic headers alone, and so on every architecture.
    fn needs(&self, header: FileId, file: FileId) -> bool {
        let (mut reached, mut next) = (vec![header], 0);
        while let Some(&includer) = reached.get(next).filter(|_| self.program.is_header(file)) {
            let generic = self
                .program
                .index
                .includes
                .direct(includer)
                .iter()
                .filter(|&&included| self.program.path(included).starts_with("include/linux/"));
            let new: Vec<FileId> = generic
                .copied()
                .filter(|included| !reached.contains(included))
                .collect();
            reached.extend(new);
            next += 1;
        }
        reached[1..].contains(&file)
    }

    /// For a tree with no header: the oldest kernel that the patch builds against.
    pub fn needed_release(&self, subject: &Subject) -> Option<String> {
        let used = subject
            .mapped()
            .flat_map(|(_, matched)| names(&matched.rule.replacement));
        let newest = used
            .max_by_key(|name| first_release(name))
            .filter(|_| self.header.is_none())?;
        Some(match first_release(newest) {
            (4, 11) => {
                "This tree has no refcount.h of its own; the patch needs Linux 4.11 or later."
                    .to_owned()
            }
            (major, minor) => format!(
                "This tree has no refcount.h of its own; {newest}() needs Linux {major}.{minor} or later, or a backport."
            ),
        })
    }
}
