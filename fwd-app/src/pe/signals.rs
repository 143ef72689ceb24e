//! Handles the signals that arrive before the PE's event loop can, such as while a large file is being read.
//!
//! `pwfwd run` calls [`catch_early_signals`] before anything else. Once tokio listens for SIGINT, SIGTERM and
//! SIGHUP, [`hand_over`] leaves them to it. No handler is ever removed, so no signal that is caught here can
//! kill the PE while it stops.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::{flag, low_level};

/// Whether the PE has yet to set up anything that a stop would have to undo.
static CAN_EXIT_AT_ONCE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));
static HAS_HUNG_UP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Remembers a SIGHUP, and makes SIGINT and SIGTERM end the process with status 0.
pub(crate) fn catch_early_signals() -> io::Result<()> {
    flag::register(SIGHUP, HAS_HUNG_UP.clone())?;
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(signal, 0, CAN_EXIT_AT_ONCE.clone())?;
    }
    // These would kill the PE, so they set a flag that nothing reads. Scripts that rotate logs send the first
    // two. With the third caught, a write to a log that has reached its size limit merely fails.
    for signal in [SIGUSR1, SIGUSR2, SIGXFSZ] {
        flag::register(signal, Arc::default())?;
    }
    Ok(())
}

/// Leaves SIGINT and SIGTERM to tokio's listeners, and sends them any SIGHUP that came before they existed.
pub(super) fn hand_over() -> io::Result<()> {
    CAN_EXIT_AT_ONCE.store(false, SeqCst);
    if HAS_HUNG_UP.load(SeqCst) { low_level::raise(SIGHUP) } else { Ok(()) }
}
