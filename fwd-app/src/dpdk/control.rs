//! Calls to DPDK's control functions: one at a time, and with DPDK's own words for a failure.

use std::cell::RefCell;
use std::ffi::{CStr, c_int};

use dpdk_sys as sys;
use parking_lot::Mutex;

const MOST_LINES_KEPT: usize = 8;

/// DPDK's control functions are not thread-safe.
static CONTROL: Mutex<()> = Mutex::new(());

thread_local! {
    /// The error lines of the control call that this thread is in, if it is in one.
    static ERRORS: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// A control call that failed.
#[derive(Debug, thiserror::Error)]
#[error("{}", if .lines.is_empty() { describe(*.errno) } else { format!("DPDK says: {}", .lines.join("; ")) })]
pub(super) struct Failure {
    pub(super) errno: c_int,
    pub(super) lines: Vec<String>,
}

impl Failure {
    pub(super) fn mentions(&self, words: &str) -> bool {
        self.lines.iter().any(|line| line.contains(words))
    }
}

/// Makes a control call, which returns a negative errno on failure, while no other thread does.
pub(super) fn call(function: impl FnOnce() -> c_int) -> Result<c_int, Failure> {
    let _alone = CONTROL.lock();
    ERRORS.set(Some(Vec::new()));
    let status = function();
    let lines = ERRORS.take().unwrap_or_default();
    if status < 0 { Err(Failure { errno: -status, lines }) } else { Ok(status) }
}

/// A control call that a driver need not have.
pub(super) fn optional(function: impl FnOnce() -> c_int) -> Result<(), Failure> {
    match call(function) {
        Err(failure) if failure.errno != libc::ENOTSUP => Err(failure),
        _ => Ok(()),
    }
}

/// The status of a call that failed and left its reason in `rte_errno`.
pub(super) fn last_error() -> c_int {
    // SAFETY: reads a thread-local integer.
    -unsafe { sys::pw_errno() }.abs().max(1)
}

fn describe(errno: c_int) -> String {
    // SAFETY: the result is a C string that is valid until this thread's next call.
    unsafe { CStr::from_ptr(sys::rte_strerror(errno)) }.to_string_lossy().into_owned()
}

/// Keeps an error line for the control call in progress. False if there is none.
pub(super) fn keep(line: &str) -> bool {
    // Said of every failed probe, or of a folder that is never used.
    const NOISE: [&str; 4] = ["on primary process", "Driver cannot attach", "Error creating", "runtime dir"];
    let kept = ERRORS.try_with(|errors| {
        let mut errors = errors.borrow_mut();
        let Some(lines) = errors.as_mut() else { return false };
        if !NOISE.iter().any(|noise| line.contains(noise)) {
            if lines.len() == MOST_LINES_KEPT {
                lines.remove(0);
            }
            lines.push(line.to_owned());
        }
        true
    });
    kept.unwrap_or(false)
}
