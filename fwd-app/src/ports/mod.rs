//! Opens every port's device, and sorts the ends of its queues by the worker that uses them.

mod budget;
mod drill;
mod fitter;
pub(crate) mod lines;
mod queues;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use anyhow::{Context, Result};
use fwd_core::config::{self, Config, InterfaceDriver, Link, Role};
use fwd_core::reload::Capacity;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Dataplane, Direction, Placement, PortFacts};

pub(crate) use self::budget::{Budget, pci_devices};
use self::drill::Drill;
pub(crate) use self::fitter::{Fitter, Opened};
use self::lines::{Bound, Line, Sockets};
pub(crate) use self::queues::{Inlet, LINE_CHANGED, LineQueues, Outlet, Wiring, WorkerQueues};
use crate::dpdk::{self, Device, Eal, Losses, Pool, Probed, Source, Wishes};
use crate::linux::{self, Carrier, Twin};

/// For an Ethernet port that has no device to give it an address.
pub(crate) const DEFAULT_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);

/// The control side of a port's device.
pub(crate) enum Attachment {
    Device(Device),
    Line {
        is_up: Arc<AtomicBool>,
        missed: Option<Arc<AtomicU64>>,
    },
    /// The port rides on another, or is vacant.
    Via,
}

impl Attachment {
    fn of_line(line: &dyn Line, queues: &LineQueues) -> Self {
        Self::Line { is_up: queues.is_up.clone(), missed: line.missed() }
    }

    /// `None` where nothing is lost out of the PE's sight, or nobody counts it.
    pub(crate) fn losses(&self) -> Option<Losses> {
        match self {
            Self::Device(device) => Some(device.losses()),
            Self::Line { missed, .. } => {
                Some(Losses { rx_missed: missed.as_ref()?.load(Relaxed), ..Losses::default() })
            }
            Self::Via => None,
        }
    }

    pub(crate) fn is_up(&self) -> bool {
        match self {
            Self::Device(device) => device.link_up(),
            Self::Line { is_up, .. } => is_up.load(Relaxed),
            Self::Via => true,
        }
    }
}

/// The Linux interface that resolves a port's neighbours.
pub(crate) struct LinuxSide {
    pub(crate) name: String,
    pub(crate) ifindex: u32,
    /// Of a twin.
    pub(crate) carrier: Option<Carrier>,
}

/// All ports, started.
pub(crate) struct Ports {
    pub(crate) dataplane: Arc<Dataplane>,
    /// The first also serves the lines and the control plane.
    pub(crate) pools: Vec<Pool>,
    /// By port.
    pub(crate) attachments: Vec<Arc<Attachment>>,
    pub(crate) sockets: Vec<Option<Bound>>,
    pub(crate) linux: Vec<Option<LinuxSide>>,
    /// By worker.
    pub(crate) queues: Vec<WorkerQueues>,
    pub(crate) lines: Vec<(Box<dyn Line>, LineQueues)>,
}

impl Ports {
    pub(crate) async fn open(
        config: &Config,
        eal: &Eal,
        budget: &Budget,
        worker_cpus: &[usize],
    ) -> Result<Self> {
        let workers = worker_cpus.len();
        let probe = |port: &config::Port| {
            let open = |source| match source {
                Source::Devargs(arguments) => dpdk::probe(
                    eal,
                    Source::Devargs(&dpdk::with_whole_buffers(arguments, budget.longest_frame)),
                ),
                source => dpdk::probe(eal, source),
            };
            source(port).map(open).transpose().with_context(|| about(port))
        };
        let mut probed: Vec<_> = config.ports.iter().map(probe).collect::<Result<_>>()?;

        let has_queue_each =
            |port: usize| probed[port].as_ref().is_some_and(|device| device.info.max_tx_queues >= workers);
        let offer = |port: usize| probed[port].as_ref().map(|device| device.info.offer).unwrap_or_default();
        let placement = Placement::new(config, workers, has_queue_each).steered(config, offer);
        for (index, device) in probed.iter_mut().enumerate() {
            let Some(steering) = placement.steering(index) else { continue };
            device.iter_mut().for_each(|device| device.steer(steering));
            log_steering(config, &placement, index);
        }
        let macs: Vec<_> =
            config.ports.iter().zip(&probed).map(|(port, device)| mac(port, device.as_ref())).collect();
        let facts: Vec<_> = config
            .ports
            .iter()
            .zip(&macs)
            .map(|(port, &mac)| PortFacts::new(mac, shared_with_linux(port).is_some()))
            .collect();

        let home = dpdk::numa_node_of_cpu(worker_cpus[0]);
        let nodes: Vec<_> = probed
            .iter()
            .map(|device| device.as_ref().and_then(|device| device.info.numa_node).or(home))
            .collect();
        let pools = budget.make_pools(eal, &probed, &nodes)?;
        let capacity = Capacity::of(config).with_spare();
        let mut ports = Self {
            dataplane: Arc::new(Dataplane::with_capacity(config, placement, &facts, capacity)),
            pools: pools.iter().map(|&(_, pool)| pool).collect(),
            attachments: Vec::new(),
            sockets: Vec::new(),
            linux: Vec::new(),
            queues: (0..workers).map(|_| WorkerQueues::new(capacity.ports)).collect(),
            lines: Vec::new(),
        };

        for (index, (port, device)) in config.ports.iter().zip(probed).enumerate() {
            let mut sockets = Sockets::default();
            let attachment = if let Some(device) = device {
                let cpu = worker_cpus[ports.dataplane.placement().reader(index)];
                if dpdk::numa_node_of_cpu(cpu)
                    .zip(device.info.numa_node)
                    .is_some_and(|(cpu, device)| cpu != device)
                {
                    tracing::warn!(port = ?port.name, cpu, "the NIC and its worker are on different NUMA nodes; set the port's `lcore`");
                }
                let pool = pools
                    .iter()
                    .find(|(node, _)| *node == nodes[index])
                    .map_or(ports.pools[0], |&(_, pool)| pool);
                ports.start_device(index, port, device, pool).with_context(|| about(port))?
            } else if let Some(line) = lines::open(port, budget.longest_frame, &mut sockets)? {
                ports.start_line(index, line, budget.line_ring(index))
            } else {
                Attachment::Via
            };
            ports.attachments.push(Arc::new(attachment));
            ports.sockets.push(sockets.last);
            let linux = ports.linux_side(index, port, macs[index]).await.with_context(|| about(port))?;
            ports.linux.push(linux);
        }
        if let Some(drill) = Drill::if_wanted(ports.pools[0])? {
            ports.queues[0].from_linux.push((0, Inlet::Drill(Box::new(drill))));
        }
        Ok(ports)
    }

    fn start_device(
        &mut self,
        index: usize,
        port: &config::Port,
        device: Probed,
        pool: Pool,
    ) -> Result<Attachment> {
        let workers = self.queues.len();
        let has_queue_each = device.info.max_tx_queues >= workers;
        let wishes = Wishes {
            mac: port.mac,
            mtu: if port.link == Link::Ethernet { port.mtu } else { pool.max_frame().min(1500) as u16 },
            promiscuous: port.role == Role::Customer,
            all_multicast: port.role == Role::Core,
            tx_queues: if has_queue_each { workers } else { 1 },
            single_pool: self.pools.len() == 1,
        };
        let (device, rx, tx) = device.start(pool, &wishes)?;
        device.warnings().iter().for_each(|warning| tracing::warn!(port = ?port.name, "{warning}"));
        let placement = self.dataplane.placement();
        for (worker, rx) in placement.receivers(index).zip(rx) {
            self.queues[worker].inlets.push((index, Inlet::Device(rx)));
        }
        let first_writer = if has_queue_each { 0 } else { placement.writer(index) };
        for (queues, tx) in self.queues[first_writer..].iter_mut().zip(tx) {
            queues.outlets[index] = Some(Outlet::Device(tx));
        }
        Ok(Attachment::Device(device))
    }

    fn start_line(&mut self, index: usize, line: Box<dyn Line>, ring: usize) -> Attachment {
        let (queues, inlet, outlet) = LineQueues::new(&self.dataplane, index, self.pools[0], ring);
        let placement = self.dataplane.placement();
        self.queues[placement.reader(index)].inlets.push((index, inlet));
        self.queues[placement.writer(index)].outlets[index] = Some(outlet);
        let attachment = Attachment::of_line(&*line, &queues);
        self.lines.push((line, queues));
        attachment
    }

    async fn linux_side(
        &mut self,
        index: usize,
        port: &config::Port,
        mac: MacAddr,
    ) -> Result<Option<LinuxSide>> {
        if port.addresses.is_empty() {
            let Some(name) = shared_with_linux(port) else { return Ok(None) };
            let parent = nix::net::if_::if_nametoindex(name)?;
            let ifindex = match port.vlan {
                Some(vlan) => linux::vlan_ifindex(parent, vlan).await?,
                None => Some(parent),
            };
            let side = |ifindex| Some(LinuxSide { name: linux::name_of(ifindex)?, ifindex, carrier: None });
            return Ok(ifindex.and_then(side));
        }
        let twin = Twin::create(&port.name, mac, port.mtu, &port.addresses).await?;
        let (mut queues, inlet, outlet) =
            LineQueues::new(&self.dataplane, index, self.pools[0], budget::TWIN_RING);
        let placement = self.dataplane.placement();
        self.queues[placement.writer(index)].from_linux.push((index, inlet));
        self.queues[placement.reader(index)].to_linux[index] = Some(outlet);
        for worker in placement.receivers(index).skip(1) {
            self.queues[worker].to_linux[index] = Some(queues.add_outlet(budget::TWIN_RING));
        }
        self.lines.push((lines::tap(&port.name, twin.fd, self.pools[0].max_frame()), queues.of_twin()));
        Ok(Some(LinuxSide { name: port.name.clone(), ifindex: twin.ifindex, carrier: Some(twin.carrier) }))
    }
}

/// Says how a port with several `queues` is spread, and if its pseudowires cannot be.
fn log_steering(config: &Config, placement: &Placement, index: usize) {
    let (port, Some(steering)) = (&config.ports[index], placement.steering(index)) else { return };
    let mut owners = std::collections::BTreeSet::new();
    for pw in &config.pseudowires {
        let circuit = config.ports[pw.port].via().map_or(pw.port, |via| via.port);
        let sources = [(circuit, Direction::Encap), (config.tunnels[pw.tunnel].port, Direction::Decap)];
        let here = sources.into_iter().filter(|&(from, _)| from == index);
        owners.extend(here.map(|(_, direction)| placement.owner(config, pw, direction)));
    }
    tracing::info!(port = ?port.name, queues = port.queues, "{}", steering.method());
    if owners.len() < port.queues {
        tracing::warn!(
            port = ?port.name,
            workers = owners.len(),
            "fewer workers than `queues` forward for this port: its pseudowires are too few, or leave by a \
             shaped port or a device with one transmit queue, which only one worker may write to"
        );
    }
}

fn about(port: &config::Port) -> String {
    format!("port {:?}", port.name)
}

/// The port's device, if a worker polls it.
fn source(port: &config::Port) -> Option<Source<'_>> {
    match port.device.as_ref()? {
        config::Device::Dpdk(arguments) => Some(Source::Devargs(arguments)),
        config::Device::Interface { name, driver } if port.link == Link::Ethernet => {
            Some(Source::Interface { name, driver: *driver })
        }
        _ => None,
    }
}

/// The interface, if Linux gets its own copy of each of the port's frames. AF_XDP takes them away.
pub(crate) fn shared_with_linux(port: &config::Port) -> Option<&str> {
    match source(port)? {
        Source::Interface { name, driver: InterfaceDriver::AfPacket } => Some(name),
        _ => None,
    }
}

fn mac(port: &config::Port, device: Option<&Probed>) -> MacAddr {
    // Two PEs joined by UDP sockets that both speak ARP need different addresses.
    let of_twin = port.addresses.first().map(|address| {
        let [.., a, b, c, d] = match address.addr() {
            std::net::IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            std::net::IpAddr::V6(address) => address.octets(),
        };
        MacAddr([2, 0, a, b, c, d])
    });
    port.mac.or(device.map(|device| device.info.mac)).or(of_twin).unwrap_or(DEFAULT_MAC)
}
