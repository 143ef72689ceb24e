//! Safe wrappers that own DPDK's environment, pools, mbufs, devices and queues.
//!
//! To use them, start the [`Eal`], [`probe`] each device, create a [`Pool`] that is large enough for what the
//! devices will hold, start the devices, and give their queues to the workers. A Linux Ethernet interface is
//! offered as a device too, through AF_PACKET or AF_XDP.

mod clock;
mod control;
mod cpus;
pub(crate) mod devargs;
mod device;
mod eal;
mod ethdev;
mod hugepages;
mod interface;
mod log;
mod losses;
mod mbuf;
mod memif;
mod packet_socket;
mod parsed_device;
mod pci;
mod poller;
mod pool;
mod queue;
mod settings;
mod setup;
mod shared_mbuf;
mod steering;

pub(crate) use clock::Clock;
pub(crate) use cpus::{allowed_cpus, numa_node_of_cpu, numa_node_under};
pub(crate) use devargs::is_pci;
pub(crate) use device::{Device, Probed, Source, probe};
pub(crate) use eal::Eal;
pub(crate) use hugepages::can_get_locked as can_get_hugepages;
pub(crate) use interface::Interface;
pub(crate) use losses::Losses;
pub(crate) use mbuf::{Mbuf, free_bulk};
pub(crate) use memif::with_whole_buffers;
pub(crate) use pci::PciDevice;
pub(crate) use pool::Pool;
pub(crate) use queue::{RxQueue, TxQueue};
pub(crate) use settings::Settings;
pub(crate) use setup::PortConfig;
pub(crate) use shared_mbuf::{SharedMbuf, SharedTxQueue};
