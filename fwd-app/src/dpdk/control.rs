//! Wraps calls to DPDK's control functions, which is to say all but those of the packet path.
//!
//! Those functions are not thread-safe. A [`DeviceLock`] serializes the calls that concern one device, so
//! that a slow driver delays no other device, and [`call`] serializes the rest. Both collect the errors that
//! DPDK logs meanwhile. Those lines usually explain a failure better than its errno does, so they become the
//! message of the [`Failure`].

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_int};
use std::sync::Arc;

use dpdk_sys as sys;
use parking_lot::Mutex;

const MAX_ERROR_LINES: usize = 8;

/// This lock is held during each call that adds or removes a device, a pool or an lcore.
static CONTROL: Mutex<()> = Mutex::new(());

thread_local! {
    /// The error lines logged during this thread's current control call, or `None` outside one.
    static ERRORS: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// The errno of a control call that failed, and the error lines that DPDK logged during it.
#[derive(Debug, thiserror::Error)]
#[error("{}", self.message())]
pub(super) struct Failure {
    pub(super) errno: c_int,
    pub(super) lines: Vec<String>,
}

impl Failure {
    fn message(&self) -> String {
        if self.lines.is_empty() {
            describe(self.errno)
        } else {
            format!("DPDK says: {}", self.lines.join("; "))
        }
    }

    pub(super) fn mentions(&self, words: &str) -> bool {
        self.lines.iter().any(|line| line.contains(words))
    }
}

/// The lock of one device, which all its ports share.
#[derive(Clone, Debug, Default)]
pub(super) struct DeviceLock(Arc<Mutex<()>>);

impl DeviceLock {
    pub(super) fn of(device: &str) -> Self {
        static LOCKS: Mutex<BTreeMap<String, DeviceLock>> = Mutex::new(BTreeMap::new());
        LOCKS.lock().entry(device.to_owned()).or_default().clone()
    }

    /// Runs `function` under the device's lock. It must return a negative errno on failure.
    pub(super) fn call(&self, function: impl FnOnce() -> c_int) -> Result<c_int, Failure> {
        let _guard = self.0.lock();
        collect_errors(function)
    }

    /// Makes a call that a driver need not implement, so ENOTSUP counts as success.
    pub(super) fn optional(&self, function: impl FnOnce() -> c_int) -> Result<(), Failure> {
        match self.call(function) {
            Err(failure) if failure.errno != libc::ENOTSUP => Err(failure),
            _ => Ok(()),
        }
    }

    /// Makes a call that removes the device, and so needs the global lock too.
    pub(super) fn call_globally(&self, function: impl FnOnce() -> c_int) -> Result<c_int, Failure> {
        let _guard = self.0.lock();
        call(function)
    }
}

/// Runs `function` under the global lock. It must return a negative errno on failure.
pub(super) fn call(function: impl FnOnce() -> c_int) -> Result<c_int, Failure> {
    let _guard = CONTROL.lock();
    collect_errors(function)
}

fn collect_errors(function: impl FnOnce() -> c_int) -> Result<c_int, Failure> {
    ERRORS.set(Some(Vec::new()));
    let status = function();
    let lines = ERRORS.take().unwrap_or_default();
    if status < 0 { Err(Failure { errno: -status, lines }) } else { Ok(status) }
}

/// Returns a negative status for a call that has failed and left its reason in `rte_errno`.
pub(super) fn last_error() -> c_int {
    // SAFETY: reads a thread-local integer.
    -unsafe { sys::pw_errno() }.abs().max(1)
}

fn describe(errno: c_int) -> String {
    // SAFETY: the result is a C string that is valid until this thread's next call.
    unsafe { CStr::from_ptr(sys::rte_strerror(errno)) }.to_string_lossy().into_owned()
}

/// Attaches an error line to this thread's current control call. Returns false if the thread is not in one.
pub(super) fn capture_error_line(line: &str) -> bool {
    // These lines explain nothing: they come with every failed probe, or concern a folder that the PE never
    // uses.
    const NOISE: [&str; 4] = ["on primary process", "Driver cannot attach", "Error creating", "runtime dir"];
    let captured = ERRORS.try_with(|errors| {
        let mut errors = errors.borrow_mut();
        let Some(lines) = errors.as_mut() else { return false };
        if !NOISE.iter().any(|noise| line.contains(noise)) {
            if lines.len() == MAX_ERROR_LINES {
                lines.remove(0);
            }
            lines.push(line.to_owned());
        }
        true
    });
    captured.unwrap_or(false)
}
