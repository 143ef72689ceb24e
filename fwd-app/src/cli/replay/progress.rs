//! How much of the input files has been read. It shows only on a terminal, and only if the replay takes a while.

use std::fs::File;
use std::io::Read;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

const DELAY: Duration = Duration::from_millis(500);
const FRAMES_PER_LOOK: u64 = 1024;

/// It leaves the screen when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new() -> Self {
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Counts the octets of `file` as they are read. A pipe has no length, so the whole has none.
    pub(super) fn follow(&self, file: File) -> impl Read + use<> {
        match file.metadata() {
            Ok(metadata) if metadata.is_file() => self.0.inc_length(metadata.len()),
            _ => self.0.unset_length(),
        }
        self.0.wrap_read(file)
    }

    pub(super) fn note(&self, frames: u64) {
        if frames.is_multiple_of(FRAMES_PER_LOOK) && self.0.is_hidden() && self.0.elapsed() > DELAY {
            let template = match self.0.length() {
                Some(_) => "{wide_bar} {bytes} of {total_bytes}, {eta} left",
                None => "{bytes} read",
            };
            self.0.set_style(ProgressStyle::with_template(template).expect("a valid template"));
            // This target stays hidden unless it is a terminal.
            self.0.set_draw_target(ProgressDrawTarget::stderr());
        }
    }

    pub(super) fn report(&self, line: impl std::fmt::Display) {
        self.0.suspend(|| crate::cli::report(line));
    }
}
