//! The pool of threads, fitted to the limits of the process.

use crate::error::{Error, Result};
use rustix::process::{Resource, getrlimit};
use std::num::NonZeroUsize;

/// The languages' nesting limits are set to fit in this. It is address space, not memory.
const STACK_SIZE: usize = 256 << 20;

/// Under a limit on address space, stacks get a third of it. That means fewer threads, which
/// changes no result, before it means smaller stacks.
pub fn pool(jobs: Option<NonZeroUsize>) -> Result<rayon::ThreadPool> {
    let from_environment = || std::env::var("RAYON_NUM_THREADS").ok()?.parse().ok();
    let wanted = (jobs.or_else(from_environment))
        .or_else(|| std::thread::available_parallelism().ok())
        .map_or(1, usize::from);
    let limits = [Resource::As, Resource::Data].map(|it| getrlimit(it).current);
    let limit = limits.into_iter().flatten().min();
    let room = limit
        .and_then(|bytes| usize::try_from(bytes / 3).ok())
        .unwrap_or(usize::MAX);
    rayon::ThreadPoolBuilder::new()
        .num_threads(wanted.min(room / STACK_SIZE).max(1))
        .stack_size(STACK_SIZE.min(room))
        .build()
        .map_err(|cause| Error::at("cannot start the threads; try fewer --jobs", cause))
}
