//! What the control thread and the metrics know of a started port: its link state, its device's drop
//! counters, its problems and its host interface. The port's queues belong to the workers, and are in
//! `queues`.
//!
//! [`crate::ports`] defines *subport* and *host interface*.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use fwd_core::model::{PortId, Table};
use parking_lot::Mutex;

use super::kernel::KernelPort;
use super::problem::Problems;
use super::queues::KernelPortQueues;
use crate::dpdk::{Device, Losses};
use crate::linux::HostTap;

/// The device of each port. A subport has none.
pub(crate) type Devices = Table<PortId, Arc<PortDevice>>;

/// The device behind a port.
pub(crate) struct PortDevice {
    driver: Driver,
    /// The lock is held only to read or replace the value.
    pub(super) problems: Mutex<Problems>,
}

enum Driver {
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
        let driver = Driver::Kernel { is_up: queues.is_up.clone(), missed: kernel_port.missed() };
        Self { driver, problems: Mutex::default() }
    }

    pub(super) fn of_polled_port(device: Device) -> Self {
        Self { driver: Driver::Polled(device), problems: Mutex::default() }
    }

    /// Returns the device of a polled port.
    pub(super) fn polled(&self) -> Option<&Device> {
        if let Driver::Polled(device) = &self.driver { Some(device) } else { None }
    }

    /// Returns what is wrong with the port's Linux interfaces.
    pub(crate) fn problems(&self) -> Problems {
        self.problems.lock().clone()
    }

    /// Returns the frames lost in the device or the kernel, or `None` if the port has no such counters.
    pub(crate) fn losses(&self) -> Option<Losses> {
        match &self.driver {
            Driver::Polled(device) => Some(device.losses()),
            Driver::Kernel { missed, .. } => {
                Some(Losses { rx_missed: missed.as_ref()?.load(Relaxed), ..Losses::default() })
            }
        }
    }

    /// Returns whether the link is up and can carry frames. It never waits for a driver.
    pub(crate) fn is_up(&self) -> bool {
        match &self.driver {
            Driver::Polled(device) => device.link_up() && !self.problems.lock().stop_all_frames(),
            Driver::Kernel { is_up, .. } => is_up.load(Relaxed),
        }
    }
}

/// The Linux interface on which the kernel resolves a port's neighbours and runs its IP protocols. It is
/// either a TAP that the PE created, or the interface of an AF_PACKET port.
pub(crate) struct HostInterface {
    pub(crate) name: String,
    pub(crate) ifindex: u32,
    /// This is `None` for an interface that the PE did not create.
    pub(crate) tap: Option<HostTap>,
}
