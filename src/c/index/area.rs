//! The part of the tree that a file lies in, worked out once from its path.

use super::includes::{architecture, folder};
use crate::tree::TreeFile;

const CORE_FOLDERS: [&str; 6] = ["include/", "arch/", "mm/", "kernel/", "lib/", "tools/"];

#[derive(Clone, Copy)]
pub struct Area {
    /// The same number for all files of one folder.
    pub folder: u32,
    /// The same number for all files of one folder under `arch/`.
    architecture: Option<u32>,
    /// User-mode Linux, which borrows from the architecture that it runs on.
    is_user_mode: bool,
    is_tool: bool,
    /// It belongs to the kernel of `--kernel`.
    pub is_read_only: bool,
    pub is_dot_c: bool,
    /// It lies where a kernel has the headers for all of its code.
    pub is_shared_header: bool,
    /// It lies where a kernel has the functions that the vocabulary describes.
    pub is_in_core_folder: bool,
}

impl Area {
    pub fn of_all(files: &[TreeFile]) -> Vec<Self> {
        let mut numbers = rustc_hash::FxHashMap::default();
        let mut number = |name| {
            let next = numbers.len() as u32;
            *numbers.entry(name).or_insert(next)
        };
        (files.iter())
            .map(|file| Self {
                folder: number(folder(&file.path)),
                architecture: architecture(&file.path).map(&mut number),
                is_user_mode: architecture(&file.path) == Some("um"),
                is_tool: file.path.starts_with("tools/"),
                is_read_only: file.path_in_kernel().is_some(),
                is_dot_c: file.path.ends_with(".c"),
                is_shared_header: file.path.starts_with("include/")
                    || (file.path.starts_with("arch/") && file.path.contains("/include/")),
                is_in_core_folder: CORE_FOLDERS.iter().any(|it| file.path.starts_with(it)),
            })
            .collect()
    }

    /// False for two architectures, and for the kernel against its user-space tools or a module.
    pub fn may_use(self, definer: Self) -> bool {
        let architectures = self.architecture.zip(definer.architecture);
        architectures.is_none_or(|(own, other)| own == other || self.is_user_mode)
            && (self.is_tool || !definer.is_tool)
            && (!self.is_read_only || definer.is_read_only)
    }
}
