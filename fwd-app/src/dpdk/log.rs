//! Redirects DPDK's log to `tracing`.
//!
//! An error that is logged during a control call becomes part of that call's failure, and any other is a
//! warning. DPDK is verbose, so its less severe lines appear only at the debug and trace levels.

use std::ffi::{c_char, c_int};
use std::slice;

use dpdk_sys as sys;

use super::control::{self, Failure};

pub(super) fn redirect() -> Result<c_int, Failure> {
    // SAFETY: `sink` may be called from any thread for the life of the process.
    control::call(|| unsafe { sys::pw_log_to(Some(sink)) })
}

unsafe extern "C" fn sink(level: u32, text: *const c_char, len: usize) {
    // SAFETY: stdio passes `len` readable octets.
    let text = String::from_utf8_lossy(unsafe { slice::from_raw_parts(text.cast(), len) });
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        if level <= sys::RTE_LOG_ERR && !control::capture_error_line(line) {
            tracing::warn!(target: "dpdk", "{}", line.escape_debug());
        } else if level <= sys::RTE_LOG_INFO {
            tracing::debug!(target: "dpdk", "{}", line.escape_debug());
        } else {
            tracing::trace!(target: "dpdk", "{}", line.escape_debug());
        }
    }
}
