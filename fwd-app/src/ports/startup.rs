//! Opens and starts every port when the PE starts.
//!
//! The order is forced by dependencies. Devices are probed first, because their capabilities decide the
//! placement (which worker reads and writes each port) and the sizes of the pools. Then the pools are
//! created, each port and its host interface are started, and their queues are sorted by worker.

use std::sync::Arc;

use anyhow::{Context, Result};
use fwd_core::config::{self, Config, Link, Role};
use fwd_core::reload::Capacity;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Dataplane, Direction, Placement, PortFacts};

use super::backend::{mac, shared_with_linux, source};
use super::budget::{self, Budget};
use super::device::{HostInterface, PortDevice};
use super::fault_injection::FaultInjector;
use super::kernel::{self, BoundSocket, KernelPort, ReusableSockets};
use super::queues::{KernelPortQueues, PortRxQueue, PortTxQueue, WorkerQueues};
use crate::dpdk::{self, Eal, Pool, PortConfig, Probed, Source};
use crate::linux::{self, HostTap};

/// The result of starting all ports, which the caller divides among the PE's threads.
pub(crate) struct Ports {
    /// The tables and counters that the workers share.
    pub(crate) dataplane: Arc<Dataplane>,
    /// One pool for each NUMA node with a device. The first also serves kernel ports and the control plane.
    pub(crate) pools: Vec<Pool>,
    /// Each port's device, indexed by port.
    pub(crate) devices: Vec<Arc<PortDevice>>,
    /// Each port's bound UDP or TCP socket, if it has one, indexed by port.
    pub(crate) sockets: Vec<Option<BoundSocket>>,
    /// Each port's host interface, if it has one, indexed by port.
    pub(crate) linux: Vec<Option<HostInterface>>,
    /// Each worker's queues, indexed by worker.
    pub(crate) queues: Vec<WorkerQueues>,
    /// The kernel ports and TAPs, for the kernel I/O thread to serve.
    pub(crate) kernel_ports: Vec<(Box<dyn KernelPort>, KernelPortQueues)>,
}

impl Ports {
    /// Starts every port of `config`, for one worker on each of `worker_cpus`.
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
            source(port).map(open).transpose().with_context(|| error_context(port))
        };
        let mut probed: Vec<_> = config.ports.iter().map(probe).collect::<Result<_>>()?;

        let has_queue_per_worker =
            |port: usize| probed[port].as_ref().is_some_and(|device| device.info.max_tx_queues >= workers);
        let offer = |port: usize| probed[port].as_ref().map(|device| device.info.offer).unwrap_or_default();
        let placement = Placement::new(config, workers, has_queue_per_worker).steered(config, offer);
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

        let default_node = dpdk::numa_node_of_cpu(worker_cpus[0]);
        let nodes: Vec<_> = probed
            .iter()
            .map(|device| device.as_ref().and_then(|device| device.info.numa_node).or(default_node))
            .collect();
        let pools = budget.make_pools(eal, &probed, &nodes)?;
        let capacity = Capacity::of(config).with_spare();
        let mut ports = Self {
            dataplane: Arc::new(Dataplane::with_capacity(config, placement, &facts, capacity)),
            pools: pools.iter().map(|&(_, pool)| pool).collect(),
            devices: Vec::new(),
            sockets: Vec::new(),
            linux: Vec::new(),
            queues: (0..workers).map(|_| WorkerQueues::new(capacity.ports)).collect(),
            kernel_ports: Vec::new(),
        };

        for (index, (port, device)) in config.ports.iter().zip(probed).enumerate() {
            let mut sockets = ReusableSockets::default();
            let started = if let Some(device) = device {
                let cpu = worker_cpus[ports.dataplane.placement().reader(index)];
                if dpdk::numa_node_of_cpu(cpu)
                    .zip(device.info.numa_node)
                    .is_some_and(|(cpu, device)| cpu != device)
                {
                    tracing::warn!(
                        port = ?port.name,
                        cpu,
                        "the NIC and its worker are on different NUMA nodes; set the port's `lcore`"
                    );
                }
                let pool = pools
                    .iter()
                    .find(|(node, _)| *node == nodes[index])
                    .map_or(ports.pools[0], |&(_, pool)| pool);
                ports.start_device(index, port, device, pool).with_context(|| error_context(port))?
            } else if let Some(kernel_port) = kernel::open(port, budget.longest_frame, &mut sockets)? {
                ports.start_kernel_port(index, kernel_port, budget.kernel_ring_len(index))
            } else {
                PortDevice::Via
            };
            ports.devices.push(Arc::new(started));
            ports.sockets.push(sockets.last);
            let linux = ports
                .open_host_interface(index, port, macs[index])
                .await
                .with_context(|| error_context(port))?;
            ports.linux.push(linux);
        }
        if let Some(injector) = FaultInjector::from_environment(ports.pools[0])? {
            ports.queues[0].from_linux.push((0, PortRxQueue::FaultInjector(Box::new(injector))));
        }
        Ok(ports)
    }

    /// Starts a polled port, and gives its queues to the workers. Every worker gets a transmit queue if the
    /// device has enough. Otherwise only the port's writer gets one.
    fn start_device(
        &mut self,
        index: usize,
        port: &config::Port,
        device: Probed,
        pool: Pool,
    ) -> Result<PortDevice> {
        let workers = self.queues.len();
        let has_queue_per_worker = device.info.max_tx_queues >= workers;
        let port_config = PortConfig {
            mac: port.mac,
            mtu: if port.link == Link::Ethernet { port.mtu } else { pool.max_frame().min(1500) as u16 },
            promiscuous: port.role == Role::Customer,
            all_multicast: port.role == Role::Core,
            tx_queues: if has_queue_per_worker { workers } else { 1 },
            single_pool: self.pools.len() == 1,
        };
        let (device, rx, tx) = device.start(pool, &port_config)?;
        device.warnings().iter().for_each(|warning| tracing::warn!(port = ?port.name, "{warning}"));
        let placement = self.dataplane.placement();
        for (worker, rx) in placement.receivers(index).zip(rx) {
            self.queues[worker].rx_queues.push((index, PortRxQueue::Device(rx)));
        }
        let first_writer = if has_queue_per_worker { 0 } else { placement.writer(index) };
        for (queues, tx) in self.queues[first_writer..].iter_mut().zip(tx) {
            queues.tx_queues[index] = Some(PortTxQueue::Device(tx));
        }
        Ok(PortDevice::Polled(device))
    }

    /// Connects a kernel port to its workers by two rings of `ring` slots.
    fn start_kernel_port(
        &mut self,
        index: usize,
        kernel_port: Box<dyn KernelPort>,
        ring: usize,
    ) -> PortDevice {
        let (queues, rx_queue, tx_queue) = KernelPortQueues::new(&self.dataplane, index, self.pools[0], ring);
        let placement = self.dataplane.placement();
        self.queues[placement.reader(index)].rx_queues.push((index, rx_queue));
        self.queues[placement.writer(index)].tx_queues[index] = Some(tx_queue);
        let device = PortDevice::of_kernel_port(&*kernel_port, &queues);
        self.kernel_ports.push((kernel_port, queues));
        device
    }

    /// Creates a TAP for a port that has IP addresses. For an AF_PACKET port without any, finds the existing
    /// Linux interface, or its VLAN sub-interface. Any other port has no host interface.
    async fn open_host_interface(
        &mut self,
        index: usize,
        port: &config::Port,
        mac: MacAddr,
    ) -> Result<Option<HostInterface>> {
        if port.addresses.is_empty() {
            let Some(name) = shared_with_linux(port) else { return Ok(None) };
            let parent = nix::net::if_::if_nametoindex(name)?;
            let ifindex = match port.vlan {
                Some(vlan) => linux::vlan_ifindex(parent, vlan).await?,
                None => Some(parent),
            };
            let host_interface =
                |ifindex| Some(HostInterface { name: linux::name_of(ifindex)?, ifindex, carrier: None });
            return Ok(ifindex.and_then(host_interface));
        }
        let host_tap = HostTap::create(&port.name, mac, port.mtu, &port.addresses).await?;
        let (mut queues, rx_queue, tx_queue) =
            KernelPortQueues::new(&self.dataplane, index, self.pools[0], budget::HOST_TAP_RING_LEN);
        let placement = self.dataplane.placement();
        self.queues[placement.writer(index)].from_linux.push((index, rx_queue));
        self.queues[placement.reader(index)].to_linux[index] = Some(tx_queue);
        for worker in placement.receivers(index).skip(1) {
            self.queues[worker].to_linux[index] = Some(queues.add_tx_queue(budget::HOST_TAP_RING_LEN));
        }
        self.kernel_ports
            .push((kernel::tap(&port.name, host_tap.fd, self.pools[0].max_frame()), queues.for_host_tap()));
        Ok(Some(HostInterface {
            name: port.name.clone(),
            ifindex: host_tap.ifindex,
            carrier: Some(host_tap.carrier),
        }))
    }
}

/// Logs how a port's packets are spread over its receive queues, and warns if fewer workers than queues end
/// up forwarding them.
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

fn error_context(port: &config::Port) -> String {
    format!("port {:?}", port.name)
}
