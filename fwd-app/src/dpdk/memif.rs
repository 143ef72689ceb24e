//! What DPDK's memif driver needs help with. `memif.c` in `dpdk-sys` has the rest.

use std::time::{Duration, Instant};

use dpdk_sys as sys;

use super::{control, devargs};

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// Connects again when its server is back.
pub(super) struct Client {
    port: u16,
    next_try: Instant,
}

impl Client {
    /// To be called just before this thread first starts the port.
    ///
    /// `None` unless it is a memif client that copies. For a zero-copy one the driver closes DPDK's file of
    /// hugepages when it first connects, and loses the buffers in its rings when it is disconnected.
    pub(super) fn follow(port: u16, arguments: &str) -> Option<Self> {
        // The driver looks for these words anywhere in a value.
        let has = |key, word| devargs::value(arguments, key).is_some_and(|value| value.contains(word));
        let is_client = !has("role", "server") && !has("role", "master");
        (devargs::name(arguments).starts_with("net_memif") && is_client && !has("zero-copy", "yes")).then(
            || {
                // SAFETY: it only notes the number, which is a port's.
                unsafe { sys::pw_memif_follow_client(port) };
                Self { port, next_try: Instant::now() }
            },
        )
    }

    /// Does nothing while the port is connected, or waits for the server's answer.
    ///
    /// # Safety
    /// The port is still open.
    pub(super) unsafe fn reconnect(&mut self) {
        if Instant::now() < self.next_try {
            return;
        }
        self.next_try = Instant::now() + RETRY_INTERVAL;
        // SAFETY: the port is open and followed, and the shim keeps bursts off it while it is stopped.
        if let Err(failure) = control::call(|| unsafe { sys::pw_memif_reconnect(self.port) }) {
            tracing::trace!("a memif server is not back yet: {failure}");
        }
    }
}

/// Gives a memif that names no `bsize` buffers for whole frames.
///
/// The driver spreads a longer frame over several slots, and does not clear their marks afterwards. Once the ring
/// has come round, it joins the frames in those slots into one.
pub(crate) fn with_whole_buffers(arguments: &str, longest_frame: usize) -> String {
    const DEFAULT_BUFFER: usize = 2048;
    let is_unsaid =
        devargs::name(arguments).starts_with("net_memif") && devargs::value(arguments, "bsize").is_none();
    if is_unsaid && longest_frame > DEFAULT_BUFFER {
        format!("{arguments},bsize={}", longest_frame.next_multiple_of(64))
    } else {
        arguments.to_owned()
    }
}
