//! A progress bar for how much of a replay's input has been read. It appears only on a terminal, and only if
//! the replay takes longer than half a second.

use std::fs::File;
use std::io::Read;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

const DELAY: Duration = Duration::from_millis(500);
const FRAMES_PER_CHECK: u64 = 1024;

/// A shared handle on the bar, which is removed from the screen when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new() -> Self {
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Wraps `file` so that its octets are counted as they are read. If it is a pipe, the total length
    /// becomes unknown.
    pub(super) fn track(&self, file: File) -> impl Read + use<> {
        match file.metadata() {
            Ok(metadata) if metadata.is_file() => self.0.inc_length(metadata.len()),
            _ => self.0.unset_length(),
        }
        self.0.wrap_read(file)
    }

    /// Takes the number of frames replayed so far, and makes the bar appear once the delay has passed.
    pub(super) fn update(&self, frames: u64) {
        if frames.is_multiple_of(FRAMES_PER_CHECK) && self.0.is_hidden() && self.0.elapsed() > DELAY {
            let template = match self.0.length() {
                Some(_) => "{wide_bar} {bytes} of {total_bytes}, {eta} left",
                None => "{bytes} read",
            };
            self.0.set_style(ProgressStyle::with_template(template).expect("a valid template"));
            // indicatif draws nothing to standard error unless that is a terminal.
            self.0.set_draw_target(ProgressDrawTarget::stderr());
        }
    }

    /// Prints a diagnostic above the bar.
    pub(super) fn report(&self, line: impl std::fmt::Display) {
        self.0.suspend(|| crate::cli::output::report(line));
    }
}
