//! The control thread's view of a port.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::kernel::KernelPort;
use super::queues::KernelPortQueues;
use crate::dpdk::{Device, Losses};
use crate::linux::Carrier;

/// The control side of a port's device.
pub(crate) enum PortDevice {
    Polled(Device),
    Kernel {
        is_up: Arc<AtomicBool>,
        missed: Option<Arc<AtomicU64>>,
    },
    /// The port rides on another, or is vacant.
    Via,
}

impl PortDevice {
    pub(super) fn of_kernel_port(kernel_port: &dyn KernelPort, queues: &KernelPortQueues) -> Self {
        Self::Kernel { is_up: queues.is_up.clone(), missed: kernel_port.missed() }
    }

    /// `None` where nothing is lost out of the PE's sight, or nobody counts it.
    pub(crate) fn losses(&self) -> Option<Losses> {
        match self {
            Self::Polled(device) => Some(device.losses()),
            Self::Kernel { missed, .. } => {
                Some(Losses { rx_missed: missed.as_ref()?.load(Relaxed), ..Losses::default() })
            }
            Self::Via => None,
        }
    }

    pub(crate) fn is_up(&self) -> bool {
        match self {
            Self::Polled(device) => device.link_up(),
            Self::Kernel { is_up, .. } => is_up.load(Relaxed),
            Self::Via => true,
        }
    }
}

/// The Linux interface that resolves a port's neighbours.
pub(crate) struct HostInterface {
    pub(crate) name: String,
    pub(crate) ifindex: u32,
    /// Of a twin.
    pub(crate) carrier: Option<Carrier>,
}
