//! Ethernet devices that workers poll: DPDK ports, and Linux interfaces through AF_PACKET or AF_XDP.
//!
//! A device is opened in two steps, because the pool that it receives into is sized by what the devices need.
//! [`probe`] returns a [`Probed`] device with its [`Info`]. [`Probed::start`] then takes the pool, and
//! returns the queues for the workers and a [`Device`] for the control thread.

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
use super::{Eal, Losses, Pool, PortConfig, RxQueue, TxQueue, devargs, memif};

/// The most mbufs that AF_XDP holds. It fills one ring of 2,048 when it starts, and as many may wait in each
/// of two others.
const XDP_MBUFS: usize = 3 * 2048;

/// Names the device to probe.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source<'a> {
    /// A DPDK device, which is a PCI address or a virtual device, with its arguments.
    Devargs(&'a str),
    /// A Linux interface, and the way to reach it.
    Interface { name: &'a str, driver: InterfaceDriver },
}

impl Source<'_> {
    /// Returns an upper bound on [`Info::mbufs_held`], for sizing memory before DPDK has started.
    pub(crate) fn max_mbufs_held(self, rx_queues: usize, tx_queues: usize) -> usize {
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
    /// The device's NUMA node. Only a PCI device has one.
    pub(crate) numa_node: Option<u32>,
    pub(crate) mac: MacAddr,
    /// The largest `max_frame` of a pool that the device can receive into.
    pub(crate) pool_frame_limit: usize,
    pub(crate) max_tx_queues: usize,
    /// The ways in which the device can spread packets over its receive queues.
    pub(crate) offer: Offer,
    /// The most mbufs in all receive queues together.
    rx_mbufs: usize,
    /// The most mbufs in one transmit queue.
    tx_mbufs: usize,
}

impl Info {
    /// Returns the most mbufs that the device holds if it is asked for `tx_queues` transmit queues.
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
    /// A DPDK port that owns its device.
    Ethdev(Ethdev),
    /// A DPDK driver, such as AF_XDP's, on a Linux interface.
    OnInterface(Ethdev, Interface),
    /// A Linux interface that our own AF_PACKET code drives.
    Packet(Interface),
}

/// Opens a device and reads its capabilities.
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

/// Returns the devargs for a new AF_XDP device on `interface`.
fn xdp_devargs(eal: &Eal, interface: &str) -> Result<String> {
    static DEVICES: AtomicUsize = AtomicUsize::new(0);
    ensure!(!interface.contains([',', '=', '[']), "DPDK cannot name `{interface}`; use `driver: af_packet`");
    // Without hugepages, mbufs cross page boundaries, which a NIC cannot write across, so copy mode is
    // forced. DPDK has had that option since 22.11.
    let copy = !eal.has_hugepages() && (sys::RTE_VER_YEAR, sys::RTE_VER_MONTH) >= (22, 11);
    let number = DEVICES.fetch_add(1, Ordering::Relaxed);
    Ok(format!("net_af_xdp_port{number},iface={interface}{}", if copy { ",force_copy=1" } else { "" }))
}

fn probe_ethdev(eal: &Eal, arguments: &str) -> Result<Probed> {
    let open_interface = |arguments: &str| {
        let is_on_interface = is_xdp(arguments) || devargs::name(arguments).starts_with("net_af_packet");
        devargs::value(arguments, "iface").filter(|_| is_on_interface).map(Interface::open).transpose()
    };
    // A missing interface is explained better here than by the driver.
    open_interface(arguments)?;
    let ethdev = Ethdev::open(eal, arguments)?;
    let (interface, is_xdp) = (open_interface(&ethdev.arguments)?, is_xdp(&ethdev.arguments));
    let (capabilities, numa_node) = ethdev.describe()?;
    let (capabilities, opened) = match interface {
        Some(interface) => (capabilities_of(&interface), Opened::OnInterface(ethdev, interface)),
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
    Capabilities::without_limits(Kind::OnInterface { linux_mtu: interface.mtu }, interface.mac)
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
    /// Sets up receive queues 0 to `queue`, for a virtual link whose other end transmits on that queue.
    pub(crate) fn with_rx_queue(mut self, queue: u8) -> Self {
        if let Opened::Ethdev(ethdev) = &mut self.opened {
            ethdev.rx_queues = u16::from(queue) + 1;
        }
        self
    }

    /// Makes the device spread packets over receive queues as `steering` says, once it is started.
    pub(crate) fn steer(&mut self, steering: &Steering) {
        if let Opened::Ethdev(ethdev) = &mut self.opened {
            (ethdev.rx_queues, ethdev.steering) = (steering.receive_queues() as u16, Some(steering.clone()));
            self.info.rx_mbufs *= steering.receive_queues();
        }
    }

    /// Returns a warning if the device may damage frames of up to `longest_frame` octets.
    pub(crate) fn buffer_warning(&self, longest_frame: usize) -> Option<String> {
        let Opened::Ethdev(ethdev) = &self.opened else { return None };
        memif::buffer_warning(&ethdev.arguments, longest_frame)
    }

    /// Starts the device, which then receives into `pool`. It returns at least one queue for each direction.
    /// Unless the device is on a Linux interface, another thread calls `link_changed` when its link changes.
    pub(crate) fn start(
        self,
        pool: Pool,
        port_config: &PortConfig,
        link_changed: impl Fn() + Send + 'static,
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
                ethdev.start(pool, &self.capabilities, &setup, link_changed)?;
                warnings.extend(ethdev.program(&setup));
                split_into_queues(ethdev, None, &setup)
            }
            Opened::OnInterface(mut ethdev, interface) => {
                let was_promiscuous = interface.is_set_promiscuous();
                ethdev.start(pool, &self.capabilities, &setup, link_changed).context(
                    "cannot attach to the interface. AF_XDP needs root, a small MTU on both ends of a \
                     veth, and no other user of the queue; an `interface` with `driver: af_packet` needs \
                     none of these",
                )?;
                // Starting the DPDK port clears the interface's promiscuous flag, so an administrator's
                // setting is restored.
                if was_promiscuous {
                    ethdev.make_promiscuous()?;
                }
                split_into_queues(ethdev, Some(interface), &setup)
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

fn split_into_queues(ethdev: Ethdev, interface: Option<Interface>, setup: &Setup) -> Parts {
    let ethdev = Arc::new(ethdev);
    let tx = (0..setup.tx_queues).map(|queue| TxQueue(Tx::Ethdev(ethdev.clone(), queue))).collect();
    let rx = (0..ethdev.rx_queues).map(|queue| RxQueue(Rx::Ethdev(ethdev.clone(), queue))).collect();
    (Driver::Ethdev(ethdev), interface, rx, tx)
}

/// The control thread's handle to a started device. The device closes once this and all its queues are
/// dropped.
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

    /// Returns the Linux interface that the device is on, if it is on one.
    pub(crate) fn interface(&self) -> Option<&Interface> {
        self.interface.as_ref()
    }

    /// Returns whether an XDP program takes the interface's frames for the device.
    pub(crate) fn is_xdp(&self) -> bool {
        matches!(&self.driver, Driver::Ethdev(ethdev) if is_xdp(&ethdev.arguments))
    }

    /// Moves the device to a new Linux interface of the same name, if its own has been removed. Only
    /// AF_PACKET can do that, and other drivers log an error. `mac` is the address to give the new interface,
    /// if neighbours know the old one's. It may wait for Linux's lock on all interfaces.
    pub(crate) fn recover(&self, mac: Option<MacAddr>) {
        let Some(interface) = self.interface.as_ref().filter(|interface| interface.is_removed()) else {
            return;
        };
        let Driver::Packet(sockets) = &self.driver else {
            return interface.log_error_once("the interface was removed; restart the PE once it is back");
        };
        if let Err(error) = self.move_to_replacement(interface, sockets, mac) {
            interface.log_error_once(&format!("the port waits for its interface: {error:#}"));
        }
    }

    fn move_to_replacement(
        &self,
        interface: &Interface,
        sockets: &Sockets,
        mac: Option<MacAddr>,
    ) -> Result<()> {
        let replacement = interface.replacement()?;
        // Whoever creates the interface is likely to configure it before bringing it up, so the port waits
        // for that.
        ensure!(replacement.is_running(), "it is down");
        sockets.bind(&replacement)?;
        mac.filter(|&mac| mac != replacement.mac).inspect(|&mac| replacement.set_mac(mac));
        interface.move_to(&replacement);
        interface.attach(self.setup.promiscuous, self.setup.all_multicast)
    }

    /// Returns a message for each part of the [`PortConfig`] that the device could not fully apply.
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
