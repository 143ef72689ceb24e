//! Has a memif client connect again when its server is back. `memif.c` in `dpdk-sys` has the means.

use std::time::{Duration, Instant};

use dpdk_sys as sys;

use super::{control, devargs};

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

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
