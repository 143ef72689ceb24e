//! Ethernet devices, opened in two steps because pools are sized by what was opened.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use dpdk_sys as sys;
use fwd_core::config::InterfaceDriver;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Offer, Steering};

use super::ethdev::Ethdev;
use super::interface::Interface;
use super::packet_socket::{self, Sockets};
use super::pool::XDP_MAX_FRAME;
use super::queue::{Rx, Tx};
use super::setup::{Capabilities, Kind, RX_DESCRIPTORS, Setup, TX_DESCRIPTORS};
use super::{Eal, Losses, Pool, PortConfig, RxQueue, TxQueue, devargs};

/// AF_XDP fills a ring of 2,048 when it starts, and as many may wait in each of two others.
const XDP_MBUFS: usize = 3 * 2048;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Source<'a> {
    /// A PCI address or a virtual device, with its arguments.
    Devargs(&'a str),
    Interface {
        name: &'a str,
        driver: InterfaceDriver,
    },
}

impl Source<'_> {
    /// The most that [`Info::mbufs_held`] will be, for before the device can be asked.
    pub(crate) fn most_mbufs_held(self, rx_queues: usize, tx_queues: usize) -> usize {
        let (rx, tx) = (usize::from(RX_DESCRIPTORS), usize::from(TX_DESCRIPTORS));
        match self {
            Self::Devargs(arguments) if !is_xdp(arguments) => rx * rx_queues + tx * tx_queues,
            Self::Interface { driver: InterfaceDriver::AfPacket, .. } => 0,
            _ => XDP_MBUFS + tx,
        }
    }
}

fn is_xdp(arguments: &str) -> bool {
    devargs::name(arguments).starts_with("net_af_xdp")
}

/// What is known of a device before it starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Info {
    /// Only a PCI device has one.
    pub(crate) numa_node: Option<u32>,
    pub(crate) mac: MacAddr,
    /// The largest `max_frame` of a pool that the device can receive into.
    pub(crate) pool_frame_limit: usize,
    pub(crate) max_tx_queues: usize,
    pub(crate) offer: Offer,
    rx_mbufs: usize,
    tx_mbufs: usize,
}

impl Info {
    /// The most mbufs that the device holds when it is asked for `tx_queues`.
    pub(crate) fn mbufs_held(&self, tx_queues: usize) -> usize {
        self.rx_mbufs + self.tx_mbufs * tx_queues.clamp(1, self.max_tx_queues)
    }
}

/// A device that is open but not started.
#[derive(Debug)]
pub(crate) struct Probed {
    pub(crate) info: Info,
    capabilities: Capabilities,
    opened: Opened,
}

#[derive(Debug)]
enum Opened {
    Ethdev(Ethdev),
    /// A DPDK driver on a Linux interface.
    Borrowed(Ethdev, Interface),
    Packet(Interface),
}

pub(crate) fn probe(eal: &Eal, source: Source<'_>) -> Result<Probed> {
    match source {
        Source::Devargs(arguments) => probe_ethdev(eal, arguments),
        Source::Interface { name, driver: InterfaceDriver::AfXdp } => {
            probe_ethdev(eal, &xdp_devargs(eal, name)?)
        }
        Source::Interface { name, driver: InterfaceDriver::AfPacket } => {
            let interface = Interface::open(name)?;
            let capabilities = capabilities_of(&interface);
            let info = Info { rx_mbufs: 0, tx_mbufs: 0, ..info_of(&capabilities) };
            Ok(Probed { info, capabilities, opened: Opened::Packet(interface) })
        }
    }
}

fn xdp_devargs(eal: &Eal, interface: &str) -> Result<String> {
    static DEVICES: AtomicUsize = AtomicUsize::new(0);
    ensure!(!interface.contains([',', '=', '[']), "DPDK cannot name `{interface}`; use `driver: af_packet`");
    // On small pages mbufs cross page boundaries, where a NIC cannot write. The option came with 22.11.
    let copy = !eal.has_hugepages() && (sys::RTE_VER_YEAR, sys::RTE_VER_MONTH) >= (22, 11);
    let number = DEVICES.fetch_add(1, Ordering::Relaxed);
    Ok(format!("net_af_xdp_port{number},iface={interface}{}", if copy { ",force_copy=1" } else { "" }))
}

fn probe_ethdev(eal: &Eal, arguments: &str) -> Result<Probed> {
    let name = devargs::name(arguments);
    let is_xdp = is_xdp(arguments);
    let borrowed = devargs::value(arguments, "iface").filter(|_| is_xdp || name.starts_with("net_af_packet"));
    let interface = borrowed.map(Interface::open).transpose()?;
    let ethdev = Ethdev::open(eal, arguments)?;
    let (capabilities, numa_node) = ethdev.describe()?;
    let (capabilities, opened) = match interface {
        Some(interface) => (capabilities_of(&interface), Opened::Borrowed(ethdev, interface)),
        None => (capabilities, Opened::Ethdev(ethdev)),
    };
    let mut info =
        Info { numa_node: numa_node.filter(|_| devargs::is_pci(arguments)), ..info_of(&capabilities) };
    if is_xdp {
        info = Info { pool_frame_limit: XDP_MAX_FRAME, rx_mbufs: XDP_MBUFS, ..info };
    }
    Ok(Probed { info, capabilities, opened })
}

fn capabilities_of(interface: &Interface) -> Capabilities {
    Capabilities::without_limits(Kind::Borrowed { linux_mtu: interface.mtu }, interface.mac)
}

fn info_of(capabilities: &Capabilities) -> Info {
    Info {
        numa_node: None,
        mac: capabilities.mac,
        pool_frame_limit: Pool::MAX_FRAME,
        max_tx_queues: capabilities.tx_queues().into(),
        offer: capabilities.offer,
        rx_mbufs: capabilities.rx_descriptors().into(),
        tx_mbufs: capabilities.tx_descriptors().into(),
    }
}

impl Probed {
    /// Has receive queues up to this one, for a virtual link whose other end sends there.
    pub(crate) fn reading_queue(mut self, queue: u8) -> Self {
        if let Opened::Ethdev(ethdev) = &mut self.opened {
            ethdev.rx_queues = u16::from(queue) + 1;
        }
        self
    }

    /// Spreads what arrives as was chosen from the device's offer.
    pub(crate) fn steer(&mut self, steering: &Steering) {
        if let Opened::Ethdev(ethdev) = &mut self.opened {
            (ethdev.rx_queues, ethdev.steering) = (steering.receive_queues() as u16, Some(steering.clone()));
            self.info.rx_mbufs *= steering.receive_queues();
        }
    }

    /// Starts the device, receiving into `pool`. There is at least one queue each way.
    pub(crate) fn start(
        self,
        pool: Pool,
        port_config: &PortConfig,
    ) -> Result<(Device, Vec<RxQueue>, Vec<TxQueue>)> {
        ensure!(
            pool.max_frame() <= self.info.pool_frame_limit,
            "AF_XDP takes frames of at most {} octets, not {}. The largest `mtu` of any port or pseudowire \
             sets that size; lower it or use `driver: af_packet`",
            self.info.pool_frame_limit,
            pool.max_frame()
        );
        let setup = self.capabilities.setup(port_config)?;
        let mut warnings = Vec::from_iter(setup.warning.clone());
        let (driver, interface, rx, tx) = match self.opened {
            Opened::Ethdev(mut ethdev) => {
                ethdev.start(pool, &self.capabilities, &setup)?;
                warnings.extend(ethdev.program(&setup));
                share(ethdev, None, &setup)
            }
            Opened::Borrowed(mut ethdev, interface) => {
                let was_promiscuous = interface.is_set_promiscuous();
                ethdev.start(pool, &self.capabilities, &setup).context(
                    "cannot attach to the interface. AF_XDP needs root, a small MTU on both ends of a veth, and \
                     no other user of the queue; an `interface` with `driver: af_packet` needs none of these",
                )?;
                // Starting a port clears the interface's flag.
                if was_promiscuous {
                    ethdev.make_promiscuous()?;
                }
                share(ethdev, Some(interface), &setup)
            }
            Opened::Packet(interface) => {
                let (sockets, receiver) = packet_socket::open(&interface, pool)?;
                let tx = vec![TxQueue(Tx::Packet(sockets.clone()))];
                (Driver::Packet(sockets), Some(interface), vec![RxQueue(Rx::Packet(receiver))], tx)
            }
        };
        if let Some(interface) = &interface {
            interface.attach(setup.promiscuous, setup.all_multicast)?;
        }
        Ok((Device { driver, interface, setup, warnings }, rx, tx))
    }
}

type Parts = (Driver, Option<Interface>, Vec<RxQueue>, Vec<TxQueue>);

fn share(ethdev: Ethdev, interface: Option<Interface>, setup: &Setup) -> Parts {
    let ethdev = Arc::new(ethdev);
    let tx = (0..setup.tx_queues).map(|queue| TxQueue(Tx::Ethdev(ethdev.clone(), queue))).collect();
    let rx = (0..ethdev.rx_queues).map(|queue| RxQueue(Rx::Ethdev(ethdev.clone(), queue))).collect();
    (Driver::Ethdev(ethdev), interface, rx, tx)
}

/// The control side of a started device. The device closes once this and its queues are all dropped.
#[derive(Debug)]
pub(crate) struct Device {
    driver: Driver,
    interface: Option<Interface>,
    setup: Setup,
    warnings: Vec<String>,
}

#[derive(Debug)]
enum Driver {
    Ethdev(Arc<Ethdev>),
    Packet(Arc<Sockets>),
}

impl Device {
    pub(crate) fn link_up(&self) -> bool {
        match (&self.interface, &self.driver) {
            (None, Driver::Ethdev(ethdev)) => ethdev.link_up(),
            (interface, _) => interface.as_ref().is_some_and(Interface::is_running),
        }
    }

    /// Moves to the Linux interface that has taken the place of a removed one, if any has.
    /// `is_addressed` says that neighbours send to the port's own MAC address.
    pub(crate) fn recover(&self, is_addressed: bool) {
        let Some(interface) = self.interface.as_ref().filter(|interface| interface.is_removed()) else {
            return;
        };
        let Driver::Packet(sockets) = &self.driver else {
            return interface.complain("the interface was removed; restart the PE once it is back");
        };
        if let Err(error) = self.take_successor(interface, sockets, is_addressed) {
            interface.complain(&format!("the port waits for its interface: {error:#}"));
        }
    }

    fn take_successor(&self, interface: &Interface, sockets: &Sockets, is_addressed: bool) -> Result<()> {
        let successor = interface.successor()?;
        // Whoever makes it is likely to set it up before bringing it up.
        ensure!(successor.is_running(), "it is down");
        sockets.bind(&successor)?;
        let is_foreign = is_addressed && successor.mac != interface.mac && !successor.take_mac(interface.mac);
        interface.move_to(&successor);
        interface.attach(self.setup.promiscuous || is_foreign, self.setup.all_multicast)
    }

    /// The wishes that were not met in full, in words for the operator.
    pub(crate) fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(crate) fn losses(&self) -> Losses {
        match &self.driver {
            Driver::Ethdev(ethdev) => ethdev.losses(),
            Driver::Packet(sockets) => sockets.losses(),
        }
    }
}
