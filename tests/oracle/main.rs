//! Judges the C analysis by running code. Generated programs run against a mock kernel, before and
//! after conversion. One is *unsafe* if its plain textual conversion to `refcount_t` warns or frees
//! differently, and else *sound*. refshift sees only the programs, as an out-of-tree module.
//!
//!     ORACLE_PROGRAMS=5000 cargo test --test oracle -- --nocapture
//!
//! | Variable | Sets |
//! |---|---|
//! | `ORACLE_PROGRAMS` | How many programs to make. A longer run starts with those of a shorter one |
//! | `ORACLE_SEED` | Which programs |
//! | `ORACLE_KEEP` | A folder for the programs and tables of their recipes, verdicts and hazards |
//! | `REFSHIFT` | Another binary to judge |
//!
//! The mock has one CPU and switches tasks only where one sleeps, so it shows few races. Of lost
//! ordering it shows only a lockless wake-up after a put.

mod audit;
mod conversion;
mod generate;
mod machine;
mod program;
mod refshift;
mod samples;
mod self_check;
