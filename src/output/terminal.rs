//! Standard output and standard error: colour, progress, and pipes that close early.

use crate::error::{Error, Result};
use crate::text::{printable, printable_lines, without_commands};
use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub const BOLD: Style = Style::new().bold();
pub const RED: Style = AnsiColor::Red.on_default();
pub const GREEN: Style = AnsiColor::Green.on_default();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();
pub const CYAN: Style = AnsiColor::Cyan.on_default();

/// The columns that prose is wrapped to, whatever the terminal, so that output is reproducible.
pub const WIDTH: usize = 100;

static QUIET: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy)]
pub struct Look {
    pub colour: bool,
    /// A person reads this, not `git apply`.
    pub on_screen: bool,
}

impl Look {
    pub const PLAIN: Self = Self {
        colour: false,
        on_screen: false,
    };

    /// Honours `--color`, `NO_COLOR` and their kin.
    pub fn of_stdout() -> Self {
        Self {
            colour: AutoStream::choice(&io::stdout()) != ColorChoice::Never,
            on_screen: io::stdout().is_terminal(),
        }
    }

    pub fn style(self, style: Style) -> Style {
        if self.colour { style } else { Style::new() }
    }

    pub fn paint(self, style: Style, text: &str) -> String {
        let style = self.style(style);
        format!("{style}{}{style:#}", printable(text))
    }
}

/// Writes the bytes as they are. A reader that has seen enough is no error.
pub fn print(output: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout
        .write_all(output.as_ref())
        .and_then(|()| stdout.flush())
    {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::io("standard output", &cause))
        }
        Err(_) => {
            be_quiet();
            Ok(())
        }
        Ok(()) => Ok(()),
    }
}

/// Prints a report in which a name from the tree may come first on a line.
pub fn print_text(text: &str) -> Result<()> {
    print(without_commands(text))
}

/// Turns off [`say`]. Warnings and errors are still shown.
pub fn be_quiet() {
    QUIET.store(true, Relaxed);
}

pub fn say(message: impl Display) {
    if !QUIET.load(Relaxed) {
        report(Style::new(), "", message);
    }
}

pub fn warn(message: impl Display) {
    report(YELLOW.bold(), "warning: ", message);
}

pub fn fail(message: impl Display) {
    report(RED.bold(), "error: ", message);
}

fn report(style: Style, label: &str, message: impl Display) {
    let message = without_commands(&printable_lines(&message.to_string()));
    // There is nowhere left to report a failure of standard error.
    _ = writeln!(anstream::stderr(), "{style}{label}{style:#}{message}");
}

/// A bar on standard error, if that is a terminal and the tree is large or slow to read.
pub struct Progress {
    bar: ProgressBar,
    done: AtomicU64,
    shown_from: Instant,
}

impl Progress {
    const DELAY: Duration = Duration::from_millis(300);
    const LARGE_TREE: usize = 5000;
    const FILES_PER_UPDATE: u64 = 64;

    pub fn new(files: usize) -> Self {
        let style = ProgressStyle::with_template("Reading [{bar:30}] {pos}/{len} files")
            .map_or_else(
                |_| ProgressStyle::default_bar(),
                |style| style.progress_chars("=> "),
            );
        let bar = ProgressBar::with_draw_target(Some(files as u64), ProgressDrawTarget::stderr());
        Self {
            bar: bar
                .with_style(style)
                .with_finish(indicatif::ProgressFinish::AndClear),
            done: AtomicU64::new(0),
            shown_from: Instant::now()
                + if files < Self::LARGE_TREE {
                    Self::DELAY
                } else {
                    Duration::ZERO
                },
        }
    }

    pub fn file_done(&self) {
        let done = self.done.fetch_add(1, Relaxed) + 1;
        if done.is_multiple_of(Self::FILES_PER_UPDATE) && Instant::now() >= self.shown_from {
            self.bar.set_position(done);
        }
    }
}
