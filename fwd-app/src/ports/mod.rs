//! Opens the configured ports, and gives each worker its receive and transmit queues.
//!
//! A port is one of three kinds:
//!
//! - A *polled port* is a DPDK device or an Ethernet interface of Linux, which workers read and write
//!   directly.
//! - A *kernel port* is a UDP socket, a serial line or a serial card. It needs system calls, so the kernel
//!   I/O thread serves it (see [`kernel`]) and exchanges its frames with the workers through rings.
//! - A *subport* has no device. Its frames travel in UDP or GRE over the port that its `via` names.
//!
//! A port may also have a *host interface*: the Linux interface on which the kernel does ARP, ND and routing
//! for it. [`Budget`] sizes the mbuf pools, [`Ports::open`] starts all ports, and [`PortManager`] adds and
//! removes kernel ports during a reload. [`interfaces`] follows what Linux changes meanwhile.

mod backend;
mod budget;
mod changed_links;
mod device;
mod fault_injection;
pub(crate) mod interfaces;
pub(crate) mod kernel;
mod manager;
mod problem;
mod queues;
mod startup;

pub(crate) use self::backend::DEFAULT_MAC;
pub(crate) use self::budget::{Budget, pci_devices};
pub(crate) use self::changed_links::CHANGED_LINKS;
pub(crate) use self::device::{Devices, HostInterface, PortDevice};
pub(crate) use self::manager::{OpenedPort, PortManager};
pub(crate) use self::queues::{
    KernelPortQueues, PortRxQueue, PortTxQueue, QueueUpdate, TxQueues, WorkerQueues,
};
pub(crate) use self::startup::Ports;
