//! The command line, as clap reads it.

use crate::model::{HazardCode, Verdict};
use crate::selector::Selector;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use std::num::NonZeroUsize;
use std::path::PathBuf;

#[derive(Parser)]
#[command(version, about, max_term_width = 100)]
#[command(
    override_usage = "refshift [OPTIONS] [PATH]...\n       refshift <COMMAND> [OPTIONS] [PATH]..."
)]
#[command(after_help = "\
With no command, refshift runs `diff`.

Examples:
  refshift list drivers/net           The counters there, with verdicts and reasons
  refshift diff --review > all.diff   Every patch, with its notes on memory ordering
  refshift apply --counter peer.refs  Convert one counter, wherever it is used
  refshift explain starts-at-zero     What a hazard means
  refshift install-hook               Check each commit from now on

Exit status: 0 done, 1 `check` found something, 2 an error.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub paths: Paths,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Args, Default)]
pub struct Paths {
    /// Picks the counters declared or used here; their uses are sought in the whole root [default: .]
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Options {
    /// Also take the counters whose verdict is `review`
    #[arg(long, global = true)]
    pub review: bool,
    /// Only this counter: NAME, FILE:NAME or FILE:LINE:NAME (repeatable)
    #[arg(long, global = true, value_name = "NAME")]
    pub counter: Vec<Selector>,
    /// Where uses are sought [default: the nearest kernel tree, Cargo workspace or git checkout]
    #[arg(long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub root: Option<PathBuf>,
    /// For an out-of-tree module: the kernel source or headers that it builds against; never edited
    #[arg(long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub kernel: Option<PathBuf>,
    /// Add or override rows of the rule table (repeatable)
    #[arg(long, global = true, value_name = "FILE")]
    pub rules: Vec<PathBuf>,
    /// Convert Rust counters to this existing type, and add no module
    #[arg(long, global = true, value_name = "PATH::TO::Type")]
    pub refcount_path: Option<String>,
    /// How many threads to use [default: RAYON_NUM_THREADS, or one for each core]
    #[arg(long, short, global = true, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// Print no summary
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// When to use colour; `auto` is on a terminal, unless NO_COLOR is set
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    pub color: clap::ColorChoice,
}

#[derive(Subcommand)]
pub enum Command {
    /// Print the conversion as a unified diff with notes, and write nothing
    #[command(after_help = "\
Examples:
  refshift diff fs/nfs                Counters that are declared or used in fs/nfs
  refshift diff --review | git apply  The same edits as `refshift apply --review`")]
    Diff(Paths),
    /// Make the same edits in place: all of them, or none
    #[command(after_help = "\
Examples:
  refshift apply                      Convert every counter with no hazard
  refshift apply --counter peer.refs  Convert one, also if its verdict is `review`")]
    Apply(Apply),
    /// Show the counters, their verdicts and the reasons
    #[command(after_help = "\
Examples:
  refshift list --format short        One line for each counter
  refshift list --all --format json   Every atomic, for a script
  refshift list --verdict review      Only the counters that need a look
  refshift list --audit               Also faults in counters that are already converted")]
    List(List),
    /// Exit with 1 if a counter should be converted; for hooks and CI
    #[command(after_help = "\
Examples:
  refshift check --staged                             Only counters that the next commit touches
  refshift check --since origin/main --format github  Annotate a pull request
  refshift check --audit --format sarif               Also faults in converted counters")]
    Check(Check),
    /// Write one mail-format patch for each counter, for `git am`
    #[command(after_help = "\
Examples:
  refshift patches -o outgoing --signoff fs/nfs  A series for one subsystem
  git am outgoing/*.patch                        Commit it
  refshift patches -o outgoing --by-subsystem --cover-letter --base HEAD
                                                 A series for each subsystem, with its recipients")]
    Patches(Patches),
    /// Show the rule table, a rule, a hazard, or all the evidence on a counter
    #[command(after_help = "\
Examples:
  refshift explain                    Every rule and hazard
  refshift explain dec-and-test       One rule, with an example
  refshift explain peer.refs          Why this counter has its verdict")]
    Explain(Explain),
    /// Run `check --staged` before each commit; a hook that is there keeps running
    #[command(after_help = "\
Examples:
  refshift install-hook           Stop a commit that touches a counter with the verdict `convert`
  refshift install-hook --review  Also one with the verdict `review`
  refshift install-hook --audit   Also one that touches a fault in a converted counter")]
    InstallHook {
        /// Also stop a commit that touches the path to a fault
        #[arg(long)]
        audit: bool,
    },
    /// Print a completion script for a shell
    #[command(after_help = "\
Examples:
  refshift completions bash > ~/.local/share/bash-completion/completions/refshift
  refshift completions fish > ~/.config/fish/completions/refshift.fish")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = "\
Examples:
  refshift manpage > ~/.local/share/man/man1/refshift.1")]
    Manpage,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Human,
    Short,
    Json,
    Sarif,
    Github,
}

#[derive(Args)]
pub struct Report {
    /// The form of the report
    #[arg(long, value_enum, default_value = "human")]
    pub format: Format,
    /// Also report faults, in counters that already have the refcount type too
    #[arg(long)]
    pub audit: bool,
    #[command(flatten)]
    pub paths: Paths,
}

#[derive(Args)]
pub struct List {
    /// Also show the atomics that are not reference counts; with --audit, every audited counter
    #[arg(long)]
    pub all: bool,
    /// Only counters with this verdict (repeatable)
    #[arg(long, value_parser = one_of(&VERDICTS, Verdict::name))]
    pub verdict: Vec<Verdict>,
    /// Only counters with this hazard or fault (repeatable); `refshift explain` lists the codes
    #[arg(long, value_name = "CODE", hide_possible_values = true, value_parser = one_of(&HazardCode::ALL, HazardCode::name))]
    pub hazard: Vec<HazardCode>,
    #[command(flatten)]
    pub report: Report,
}

const VERDICTS: [Verdict; 4] = [
    Verdict::Convert,
    Verdict::Review,
    Verdict::Manual,
    Verdict::Other,
];

/// Reads one of `all` by its name.
fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().map(|&it| name(it))).try_map(move |word| {
        all.iter()
            .copied()
            .find(|&it| name(it) == word)
            .ok_or("unknown name")
    })
}

#[derive(Args)]
pub struct Explain {
    /// What to explain
    #[arg(value_name = "RULE|HAZARD|COUNTER")]
    pub topic: Option<String>,
    /// The counter may already have the refcount type
    #[arg(long)]
    pub audit: bool,
    #[command(flatten)]
    pub paths: Paths,
}

#[derive(Args)]
pub struct Narrowing {
    /// Only counters whose lines were added or edited since HEAD branched from REV
    #[arg(long, value_name = "REV")]
    pub since: Option<String>,
    /// For the pre-commit framework: follow the commit or range that it checks, if any
    #[arg(long, conflicts_with = "since")]
    pub pre_commit: bool,
}

#[derive(Args)]
pub struct Apply {
    /// Only put the tree right after an `apply` that did not finish, and convert nothing
    #[arg(long)]
    pub recover: bool,
    #[command(flatten)]
    pub narrowing: Narrowing,
    #[command(flatten)]
    pub paths: Paths,
}

#[derive(Args)]
pub struct Check {
    /// Judge the staged content, and only counters whose lines the commit adds or edits
    #[arg(long, conflicts_with_all = ["since", "pre_commit"])]
    pub staged: bool,
    #[command(flatten)]
    pub narrowing: Narrowing,
    #[command(flatten)]
    pub report: Report,
}

#[derive(Args)]
pub struct Patches {
    /// The folder for the patches; it is created if need be
    #[arg(long = "output-directory", alias = "output", short, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub output: PathBuf,
    /// Add your Signed-off-by line
    #[arg(long, short)]
    pub signoff: bool,
    /// One folder and series for each section of MAINTAINERS, with its To and Cc
    #[arg(long)]
    pub by_subsystem: bool,
    /// Start each series with a mail that sums it up
    #[arg(long)]
    pub cover_letter: bool,
    /// Record the commit that the series builds on; `auto` is where HEAD left its upstream
    #[arg(long, value_name = "REV")]
    pub base: Option<String>,
    /// Mark the series as version N
    #[arg(long, short = 'v', value_name = "N", value_parser = version)]
    pub reroll_count: Option<String>,
    #[command(flatten)]
    pub paths: Paths,
}

/// It becomes part of file names and subjects.
fn version(text: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '.' || c == '-';
    match !text.is_empty() && text.chars().all(is_plain) {
        true => Ok(text.to_owned()),
        false => Err("expected a version such as 2 or 4.1"),
    }
}
