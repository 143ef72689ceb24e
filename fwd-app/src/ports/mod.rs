//! Opens every port's device, and sorts the ends of its queues by the worker that uses them.

mod backend;
mod budget;
mod device;
mod fault_injection;
pub(crate) mod kernel;
mod manager;
mod queues;
mod startup;

pub(crate) use self::backend::DEFAULT_MAC;
pub(crate) use self::budget::{Budget, pci_devices};
pub(crate) use self::device::{HostInterface, PortDevice};
pub(crate) use self::manager::{OpenedPort, PortManager};
pub(crate) use self::queues::{
    KERNEL_LINK_CHANGED, KernelPortQueues, PortRxQueue, PortTxQueue, QueueUpdate, WorkerQueues,
};
pub(crate) use self::startup::Ports;
