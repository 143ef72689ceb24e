//! The log, which goes to standard error.
//!
//! After [`init`], each line is written directly. A running PE calls [`detach`], after which lines are queued
//! for a thread that writes them, so that a slow reader of standard error blocks no other thread.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;
use std::{fmt, mem, thread};

use parking_lot::{Condvar, Mutex};
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::{Writer, debug_fn};

use crate::text::printable;

/// The most octets that may be queued, which is enough for a line about each of 128,000 pseudowires.
const CAPACITY: usize = 24 << 20;
/// How long an exiting process waits for its last lines to be written.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static LOG: Log = Log::new(CAPACITY);

/// Installs the `tracing` subscriber, which logs messages of `level` and above.
pub(crate) fn init(level: LevelFilter) {
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(|| &LOG)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .fmt_fields(debug_fn(write_field).delimited(" "))
        .log_internal_errors(false)
        .init();
}

/// Formats one field with its control characters escaped, so that no logged value can start a new line or
/// send commands to a terminal.
fn write_field(out: &mut Writer, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    if field.name() != "message" {
        write!(out, "{field}=")?;
    }
    out.write_str(&printable(&format!("{value:?}")))
}

/// Starts the thread that writes the log. Afterwards logging never blocks on standard error: lines that do
/// not fit in the queue are dropped, and the log reports how many.
pub(crate) fn detach() -> io::Result<()> {
    thread::Builder::new().name("log".into()).spawn(|| {
        loop {
            let dropped = LOG.write_waiting(&mut io::stderr());
            if dropped > 0 {
                tracing::warn!("{dropped} log lines were dropped because standard error is read too slowly");
            }
        }
    })?;
    LOG.queue.lock().is_detached = true;
    Ok(())
}

/// Waits up to [`FLUSH_TIMEOUT`] for the queued lines to be written. Call it before the process exits.
pub(crate) fn flush() {
    let is_busy = |queue: &mut Queue| queue.is_writing || !queue.text.is_empty() || queue.dropped > 0;
    LOG.changed.wait_while_for(&mut LOG.queue.lock(), is_busy, FLUSH_TIMEOUT);
}

/// Returns how many lines have been dropped since the start.
pub(crate) fn dropped_lines() -> u64 {
    LOG.queue.lock().dropped_total
}

struct Log {
    capacity: usize,
    queue: Mutex<Queue>,
    changed: Condvar,
}

struct Queue {
    is_detached: bool,
    /// Whether the log's thread has taken text from the queue and may still be writing it.
    is_writing: bool,
    text: Vec<u8>,
    /// The lines dropped since the log's thread last took `text`.
    dropped: u64,
    dropped_total: u64,
}

impl Log {
    const fn new(capacity: usize) -> Self {
        let queue =
            Queue { is_detached: false, is_writing: false, text: Vec::new(), dropped: 0, dropped_total: 0 };
        Self { capacity, queue: Mutex::new(queue), changed: Condvar::new() }
    }

    /// Waits until lines are queued, and writes them to `out`. Returns how many were dropped meanwhile.
    fn write_waiting(&self, out: &mut impl Write) -> u64 {
        let mut queue = self.queue.lock();
        queue.is_writing = false;
        self.changed.notify_all();
        self.changed.wait_while(&mut queue, |queue| queue.text.is_empty() && queue.dropped == 0);
        queue.is_writing = true;
        let (text, dropped) = (mem::take(&mut queue.text), mem::take(&mut queue.dropped));
        drop(queue);
        // An error in writing the log cannot be reported anywhere.
        let _ = out.write_all(&text);
        dropped
    }
}

/// `tracing` passes exactly one whole line to each call of `write`.
impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut queue = self.queue.lock();
        if !queue.is_detached {
            drop(queue);
            return io::stderr().write_all(line).map(|()| line.len());
        }
        if queue.text.len() + line.len() <= self.capacity {
            queue.text.extend_from_slice(line);
        } else {
            queue.dropped += 1;
            queue.dropped_total += 1;
        }
        drop(queue);
        self.changed.notify_all();
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_states_the_limits() {
        let page = include_str!("../../docs/limits.md");
        assert!(page.contains(&format!("its reader | {} MiB", CAPACITY >> 20)));
    }

    #[test]
    fn lines_beyond_the_capacity_are_counted_and_the_rest_kept_whole() {
        let (log, mut out) = (Log::new(10), Vec::new());
        log.queue.lock().is_detached = true;
        for line in ["one\n", "two\n", "three\n", "four\n"] {
            (&log).write_all(line.as_bytes()).unwrap();
        }
        assert_eq!(log.write_waiting(&mut out), 2);
        (&log).write_all(b"five\n").unwrap();
        assert_eq!(log.write_waiting(&mut out), 0);
        assert_eq!((&out[..], log.queue.lock().dropped_total), (&b"one\ntwo\nfive\n"[..], 2));
    }
}
