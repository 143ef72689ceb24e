//! What the control thread and the metrics know of a started port: its link state, its device's drop counters
//! and its host interface. The port's queues belong to the workers, and are in `queues`.
//!
//! [`crate::ports`] defines *subport* and *host interface*.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use fwd_core::model::{PortId, Table};

use super::kernel::KernelPort;
use super::queues::KernelPortQueues;
use crate::dpdk::{Device, Losses};
use crate::linux::Carrier;

/// The device of each port. A subport has none.
pub(crate) type Devices = Table<PortId, Arc<PortDevice>>;

/// The device behind a port.
pub(crate) enum PortDevice {
    /// Workers poll the device directly.
    Polled(Device),
    /// The kernel I/O thread serves the port, and updates these values.
    Kernel {
        is_up: Arc<AtomicBool>,
        /// The frames that Linux dropped because the socket's buffer was full, if Linux counts them.
        missed: Option<Arc<AtomicU64>>,
    },
}

impl PortDevice {
    pub(super) fn of_kernel_port(kernel_port: &dyn KernelPort, queues: &KernelPortQueues) -> Self {
        Self::Kernel { is_up: queues.is_up.clone(), missed: kernel_port.missed() }
    }

    /// Returns the frames lost in the device or the kernel, or `None` if the port has no such counters.
    pub(crate) fn losses(&self) -> Option<Losses> {
        match self {
            Self::Polled(device) => Some(device.losses()),
            Self::Kernel { missed, .. } => {
                Some(Losses { rx_missed: missed.as_ref()?.load(Relaxed), ..Losses::default() })
            }
        }
    }

    /// Returns whether the link is up.
    pub(crate) fn is_up(&self) -> bool {
        match self {
            Self::Polled(device) => device.link_up(),
            Self::Kernel { is_up, .. } => is_up.load(Relaxed),
        }
    }
}

/// The Linux interface on which the kernel resolves a port's neighbours and runs its IP protocols. It is
/// either a TAP that the PE created, or the interface of an AF_PACKET port.
pub(crate) struct HostInterface {
    pub(crate) name: String,
    pub(crate) ifindex: u32,
    /// Sets the carrier of a TAP. This is `None` for an interface that the PE did not create.
    pub(crate) carrier: Option<Carrier>,
}
