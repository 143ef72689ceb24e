//! The counters of frames that are lost inside a device or the kernel, where no worker can count them.

/// A device's loss counters since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Losses {
    /// Frames that arrived while the receive ring was full.
    pub(crate) rx_missed: u64,
    /// Frames that arrived damaged or too long.
    pub(crate) rx_errors: u64,
    /// The times that the driver found the pool empty. This counts attempts, not frames.
    pub(crate) rx_no_buffer: u64,
    /// Frames that the device accepted and failed to send, such as those too long for a Linux interface.
    pub(crate) tx_errors: u64,
}
