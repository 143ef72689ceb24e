//! The counters of frames that a device loses.

/// Frames that were lost where the queues' callers cannot see it, since the device started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Losses {
    /// Arrived while the receive ring was full.
    pub(crate) rx_missed: u64,
    /// Arrived damaged or too long.
    pub(crate) rx_errors: u64,
    /// Times that the driver found the pool empty. These are attempts, not frames.
    pub(crate) rx_no_buffer: u64,
    /// Failed in the device, for example as too long for a Linux interface.
    pub(crate) tx_errors: u64,
}
