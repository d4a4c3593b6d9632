//! Which files a file may include, worked out without a build.
//!
//! Every architecture and every `#if` arm counts, and a name that `-I` would settle goes to the
//! nearest files that match it.

use crate::tree::{FileKind, KERNEL_FOLDER, TreeFile};
use rustc_hash::FxHashMap;
use std::sync::OnceLock;

/// An index into the tree's files.
pub type FileId = u32;

/// Finds the files that an `#include` may mean.
pub struct Headers<'t> {
    files: &'t [TreeFile],
    /// Keyed by a path's last part, and by its last two.
    by_ending: FxHashMap<&'t str, smallvec::SmallVec<[FileId; 2]>>,
}

fn last_parts(path: &str, count: usize) -> &str {
    let slash = memchr::memrchr_iter(b'/', path.as_bytes()).nth(count - 1);
    slash.map_or(path, |at| &path[at + 1..])
}

pub fn folder(path: &str) -> &str {
    &path[..path.len() - last_parts(path, 1).len()]
}

/// How many leading folders two paths share.
pub fn closeness(a: &str, b: &str) -> usize {
    a.bytes()
        .zip(b.bytes())
        .take_while(|(a, b)| a == b)
        .filter(|&(byte, _)| byte == b'/')
        .count()
}

pub fn architecture(path: &str) -> Option<&str> {
    Some(in_kernel(path).strip_prefix("arch/")?.split_once('/')?.0)
}

/// A path of `--kernel` as the kernel itself has it. Any other stays as it is.
fn in_kernel(path: &str) -> &str {
    let inner = path.strip_prefix(KERNEL_FOLDER);
    inner.and_then(|it| it.strip_prefix('/')).unwrap_or(path)
}

/// Whether the kernel's build passes this folder with `-I` to every file.
fn is_standard(prefix: &str) -> bool {
    let prefix = in_kernel(prefix);
    let in_architecture =
        architecture(prefix).map_or(prefix, |name| &prefix["arch//".len() + name.len()..]);
    matches!(
        in_architecture,
        "include/" | "include/uapi/" | "include/generated/" | "include/generated/uapi/"
    )
}

impl<'t> Headers<'t> {
    pub fn new(files: &'t [TreeFile]) -> Self {
        let mut by_ending = FxHashMap::<_, smallvec::SmallVec<_>>::default();
        by_ending.reserve(files.len());
        for (id, file) in files
            .iter()
            .enumerate()
            .filter(|(_, file)| file.kind == FileKind::C)
        {
            let (one, two) = (last_parts(&file.path, 1), last_parts(&file.path, 2));
            by_ending.entry(one).or_default().push(id as FileId);
            if two != one && !one.ends_with(".c") {
                by_ending.entry(two).or_default().push(id as FileId);
            }
        }
        Self { files, by_ending }
    }

    fn path(&self, file: FileId) -> &'t str {
        &self.files[file as usize].path
    }

    /// Adds to `found` what `name` may mean in the file `from`.
    pub fn resolve(&self, from: FileId, name: &str, quoted: bool, found: &mut Vec<FileId>) {
        let is_read_only = |file: FileId| self.files[file as usize].path_in_kernel().is_some();
        let (is_from_module, from) = (!is_read_only(from), self.path(from));
        let (mut beside, mut name) = (folder(from), name);
        while let Some((step @ ("." | ".."), rest)) = name.split_once('/') {
            if step == ".." {
                beside = folder(beside.trim_end_matches('/'));
            }
            name = rest;
        }
        let ending = last_parts(name, if name.ends_with(".c") { 1 } else { 2 });
        let Some(candidates) = self.by_ending.get(ending) else {
            return;
        };
        let matches = candidates.iter().filter_map(|&file| {
            let prefix = self.path(file).strip_suffix(name)?;
            let is_whole = prefix.is_empty() || prefix.ends_with('/');
            (is_whole && (is_from_module || is_read_only(file))).then_some((file, prefix))
        });
        if quoted && let Some((file, _)) = matches.clone().find(|&(_, prefix)| prefix == beside) {
            return found.push(file);
        }
        let first = found.len();
        let (mut best, mut standard) = (0, smallvec::SmallVec::<[FileId; 32]>::new());
        let (own_architecture, is_tool) = (architecture(from), from.starts_with("tools/"));
        for (file, prefix) in matches {
            if is_standard(prefix) {
                let own = architecture(prefix)
                    .zip(own_architecture)
                    .is_none_or(|(a, b)| a == b);
                let is_offered = !is_tool || prefix.ends_with("uapi/");
                standard.extend((own && is_offered).then_some(file));
                continue;
            }
            // Of its kernel, a module gets only what is on the include path.
            if is_from_module && is_read_only(file) {
                continue;
            }
            let shared = closeness(from, prefix);
            if shared > best {
                best = shared;
                found.truncate(first);
            }
            found.extend((shared == best).then_some(file));
        }
        // The tools have their own copies of kernel headers.
        let has_own_copy = best > 0 && is_tool;
        if !standard.is_empty() && !has_own_copy {
            // A module's own copy of a kernel header may stand in for it, or wrap it.
            if best < 2 && !(is_from_module && is_read_only(standard[0])) {
                found.truncate(first);
            }
            found.extend(standard);
        }
    }
}

#[derive(Clone)]
pub struct FileSet {
    bits: Vec<u64>,
}

impl FileSet {
    pub fn new(files: usize) -> Self {
        Self {
            bits: vec![0; files.div_ceil(64)],
        }
    }

    /// False if it was already there.
    pub fn insert(&mut self, file: FileId) -> bool {
        let added = !self.contains(file);
        self.bits[file as usize / 64] |= 1 << (file % 64);
        added
    }

    pub fn contains(&self, file: FileId) -> bool {
        self.bits[file as usize / 64] >> (file % 64) & 1 == 1
    }
}

/// Some files: a sorted list of a few, or a set of many.
pub enum Reach {
    Few(Box<[FileId]>),
    Many(FileSet),
}

impl Reach {
    pub fn contains(&self, file: FileId) -> bool {
        match self {
            Self::Few(files) => files.binary_search(&file).is_ok(),
            Self::Many(set) => set.contains(file),
        }
    }

    pub fn files(&self) -> impl Iterator<Item = FileId> {
        let (few, many): (&[FileId], &[u64]) = match self {
            Self::Few(files) => (files, &[]),
            Self::Many(set) => (&[], &set.bits),
        };
        let (mut words, mut bits, mut base) = (many.iter(), 0_u64, 0);
        let in_set = std::iter::from_fn(move || {
            while bits == 0 {
                (bits, base) = (*words.next()?, base + 64);
            }
            let file = base - 64 + bits.trailing_zeros();
            bits &= bits - 1;
            Some(file)
        });
        few.iter().copied().chain(in_set)
    }
}

/// Edges in compressed rows.
struct Edges {
    starts: Vec<u32>,
    targets: Vec<FileId>,
}

impl Edges {
    fn new(files: usize, edges: impl Iterator<Item = (FileId, FileId)> + Clone) -> Self {
        let mut starts = vec![0_u32; files + 2];
        edges
            .clone()
            .for_each(|(from, _)| starts[from as usize + 2] += 1);
        for index in 1..starts.len() {
            starts[index] += starts[index - 1];
        }
        let mut targets = vec![0; starts[files + 1] as usize];
        edges.for_each(|(from, to)| {
            let slot = &mut starts[from as usize + 1];
            targets[*slot as usize] = to;
            *slot += 1;
        });
        Self { starts, targets }
    }

    fn of(&self, file: FileId) -> &[FileId] {
        &self.targets[self.starts[file as usize] as usize..self.starts[file as usize + 1] as usize]
    }

    fn closure(&self, from: FileId) -> Reach {
        if self.of(from).is_empty() {
            return Reach::Few([from].into());
        }
        let mut seen = FileSet::new(self.starts.len());
        seen.insert(from);
        let (mut files, mut next) = (vec![from], 0);
        while let Some(&file) = files.get(next) {
            files.extend(
                self.of(file)
                    .iter()
                    .copied()
                    .filter(|&other| seen.insert(other)),
            );
            next += 1;
        }
        if files.len() > seen.bits.len() {
            return Reach::Many(seen);
        }
        files.sort_unstable();
        Reach::Few(files.into())
    }
}

pub struct IncludeGraph {
    includes: Edges,
    included_by: Edges,
    /// Included files are numbered densely, to keep the sets of them small.
    header_numbers: Vec<FileId>,
    headers: usize,
    seen_from: Vec<OnceLock<FileSet>>,
    audiences: Vec<OnceLock<Reach>>,
    is_central: Vec<OnceLock<bool>>,
}

impl IncludeGraph {
    pub fn new(
        files: usize,
        edges: impl Iterator<Item = (FileId, FileId)> + Clone + Send + Sync,
    ) -> Self {
        let (includes, included_by) = rayon::join(
            || Edges::new(files, edges.clone()),
            || Edges::new(files, edges.clone().map(|(from, to)| (to, from))),
        );
        let mut headers = 0;
        let number = |file| {
            let is_included = !included_by.of(file).is_empty();
            headers += FileId::from(is_included);
            if is_included { headers } else { 0 }
        };
        Self {
            header_numbers: (0..files as FileId).map(number).collect(),
            headers: headers as usize + 1,
            includes,
            included_by,
            seen_from: (0..files).map(|_| OnceLock::new()).collect(),
            audiences: (0..files).map(|_| OnceLock::new()).collect(),
            is_central: (0..files).map(|_| OnceLock::new()).collect(),
        }
    }

    pub fn direct(&self, file: FileId) -> &[FileId] {
        self.includes.of(file)
    }

    pub fn includers(&self, file: FileId) -> &[FileId] {
        self.included_by.of(file)
    }

    /// The numbers of all that a file includes, at any depth.
    fn seen_from(&self, file: FileId) -> &FileSet {
        self.seen_from[file as usize].get_or_init(|| {
            let mut seen = FileSet::new(self.headers);
            let mut pending = vec![file];
            while let Some(file) = pending.pop() {
                for &next in self.direct(file) {
                    if !seen.insert(self.header_numbers[next as usize]) {
                        continue;
                    }
                    match self.seen_from[next as usize].get() {
                        Some(known) => seen
                            .bits
                            .iter_mut()
                            .zip(&known.bits)
                            .for_each(|(all, more)| *all |= more),
                        None => pending.push(next),
                    }
                }
            }
            seen
        })
    }

    /// Whether `user` is `definer` or includes it, at any depth.
    pub fn sees(&self, user: FileId, definer: FileId) -> bool {
        if let Some(audience) = self.audiences[definer as usize].get() {
            return audience.contains(user);
        }
        let (direct, number) = (self.direct(user), self.header_numbers[definer as usize]);
        user == definer
            || direct.contains(&definer)
            || (number != 0
                && direct
                    .iter()
                    .any(|&header| self.seen_from(header).contains(number)))
    }

    /// The file and all that include it, at any depth.
    pub fn audience(&self, file: FileId) -> &Reach {
        self.audiences[file as usize].get_or_init(|| self.included_by.closure(file))
    }

    /// Whether thousands of files include this one. Only speed depends on it.
    pub fn is_central(&self, file: FileId) -> bool {
        const MANY: usize = 3000;
        *self.is_central[file as usize].get_or_init(|| self.has_more_includers(file, MANY))
    }

    /// Whether more than `limit` files include this one, at any depth. Stops at the limit.
    pub fn has_more_includers(&self, file: FileId, limit: usize) -> bool {
        let (mut seen, mut found, mut next) = (FileSet::new(self.audiences.len()), vec![file], 0);
        while let Some(&file) = found.get(next).filter(|_| found.len() <= limit + 1) {
            let includers = self.includers(file).iter().take(limit + 1);
            found.extend(includers.filter(|&&includer| seen.insert(includer)));
            next += 1;
        }
        found.len() > limit + 1
    }

    /// Whether code in `user` may be compiled with what `definer` defines. A header may lean on
    /// what its includers have included before it; the nearest of them are asked.
    pub fn may_see(&self, user: FileId, definer: FileId) -> bool {
        const MOST_ASKED: usize = 32;
        let mut asked: smallvec::SmallVec<[FileId; MOST_ASKED]> = [user].into_iter().collect();
        let mut next = 0;
        while let Some(&file) = asked.get(next) {
            if self.sees(file, definer) {
                return true;
            }
            next += 1;
            asked.extend(
                self.includers(file)
                    .iter()
                    .copied()
                    .take(MOST_ASKED - asked.len()),
            );
        }
        false
    }
}
