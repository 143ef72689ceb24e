//! Workarounds for DPDK's memif driver: reconnecting a client, and sizing its buffers. The parts that must
//! intercept the driver's calls are in `memif.c` in `dpdk-sys`.

use std::time::{Duration, Instant};

use dpdk_sys as sys;

use super::control::DeviceLock;
use super::devargs;

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// A memif client that can connect again after its server restarts, which the driver never does by itself.
pub(super) struct Client {
    port: u16,
    next_try: Instant,
}

impl Client {
    /// Registers the port with the shim. This thread must then be the one that first starts the port.
    ///
    /// Returns `None` unless the port is a memif client in copy mode. A zero-copy client cannot reconnect:
    /// the driver closes DPDK's hugepage file when it first connects, and loses the mbufs in its rings when
    /// it is disconnected.
    pub(super) fn register(port: u16, arguments: &str) -> Option<Self> {
        (is_client(arguments) && !has(arguments, "zero-copy", "yes")).then(|| {
            // SAFETY: the shim only stores the number, which is a valid port id.
            unsafe { sys::pw_memif_follow_client(port) };
            Self { port, next_try: Instant::now() }
        })
    }

    /// Tries to connect again, at most once in each [`RETRY_INTERVAL`]. It does nothing while the port is
    /// connected or is waiting for the server's answer.
    ///
    /// # Safety
    ///
    /// The port must still be open.
    pub(super) unsafe fn reconnect(&mut self, lock: &DeviceLock) {
        if Instant::now() < self.next_try {
            return;
        }
        self.next_try = Instant::now() + RETRY_INTERVAL;
        // SAFETY: the port is open and registered, and the shim keeps bursts off it while it is stopped.
        if let Err(failure) = lock.call(|| unsafe { sys::pw_memif_reconnect(self.port) }) {
            tracing::trace!("a memif server is not back yet: {failure}");
        }
    }
}

/// Returns whether the value of `key` has `word`. The driver looks for its words anywhere in a value.
fn has(arguments: &str, key: &str, word: &str) -> bool {
    devargs::value(arguments, key).is_some_and(|value| value.contains(word))
}

fn is_client(arguments: &str) -> bool {
    let is_server = has(arguments, "role", "server") || has(arguments, "role", "master");
    devargs::name(arguments).starts_with("net_memif") && !is_server
}

/// Returns a warning for a client that DPDK has made without the `bsize` that [`with_whole_buffers`] adds.
/// Only a device from `eal_args` can lack it. A zero-copy client uses the pool's buffers, and needs none.
pub(super) fn buffer_warning(arguments: &str, longest_frame: usize) -> Option<String> {
    let is_too_small = with_whole_buffers(arguments, longest_frame) != arguments;
    (is_too_small && is_client(arguments) && !has(arguments, "zero-copy", "yes")).then(|| {
        format!(
            "DPDK damages frames that exceed the memif's buffers; add `bsize={}` to the device in \
             `dataplane.eal_args`",
            longest_frame.next_multiple_of(64)
        )
    })
}

/// Adds a `bsize` that holds `longest_frame` to the devargs of a memif that has none and needs one.
///
/// The driver spreads a longer frame over several ring slots, and does not clear their "next" flags
/// afterwards. Once the ring has wrapped around, it joins the unrelated frames in those slots into one.
pub(crate) fn with_whole_buffers(arguments: &str, longest_frame: usize) -> String {
    const DEFAULT_BUFFER: usize = 2048;
    let is_unset =
        devargs::name(arguments).starts_with("net_memif") && devargs::value(arguments, "bsize").is_none();
    if is_unset && longest_frame > DEFAULT_BUFFER {
        format!("{arguments},bsize={}", longest_frame.next_multiple_of(64))
    } else {
        arguments.to_owned()
    }
}
