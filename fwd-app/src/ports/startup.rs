//! Opens and starts every port when the PE starts.
//!
//! The order is forced by dependencies. Devices are probed first, because their capabilities decide the
//! placement (which worker reads and writes each port) and the sizes of the pools. Then the pools are
//! created, each port and its host interface are started, and their queues are sorted by worker.
//!
//! [`crate::ports`] defines *host interface* and *kernel port*.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context, Result};
use fwd_core::model::{
    DirectionId, EndpointRef, Id, IdVec, Link, MacAddr, Model, Port, PortId, Role, Table, WorkerId,
};
use fwd_core::reload::Capacity;
use pipelines::{Placement, PortFacts, SharedTables};

use super::backend::{mac, shared_with_linux, source};
use super::budget::{self, Budget};
use super::changed_links::CHANGED_LINKS;
use super::device::{Devices, HostInterface, PortDevice};
use super::fault_injection::FaultInjector;
use super::kernel::{self, BoundSocket, KernelPort, ReusableSockets};
use super::queues::{KernelPortQueues, PortRxQueue, PortTxQueue, WorkerQueues};
use crate::dpdk::{self, Eal, Pool, PortConfig, Probed, Source};
use crate::linux::{self, HostTap};

/// The result of starting all ports, which the caller divides among the PE's threads.
pub(crate) struct Ports {
    /// The tables and counters that the workers share.
    pub(crate) tables: Arc<SharedTables>,
    /// One pool for each NUMA node with a device. The first also serves kernel ports and the control plane.
    pub(crate) pools: Vec<Pool>,
    pub(crate) devices: Devices,
    /// The bound UDP or TCP socket of each port that has one.
    pub(crate) sockets: Table<PortId, BoundSocket>,
    pub(crate) host_interfaces: IdVec<PortId, Option<HostInterface>>,
    pub(crate) queues: IdVec<WorkerId, WorkerQueues>,
    /// The kernel ports and TAPs, for the kernel I/O thread to serve.
    pub(crate) kernel_ports: Vec<(Box<dyn KernelPort>, KernelPortQueues)>,
}

impl Ports {
    /// Starts every port of `model`, for one worker on each of `worker_cpus`. No reload has made gaps in its
    /// ids.
    pub(crate) async fn open(
        model: &Arc<Model>,
        eal: &Eal,
        budget: &Budget,
        worker_cpus: &[usize],
    ) -> Result<Self> {
        let workers = worker_cpus.len();
        let probe = |port: &Port| {
            let open = |source| match source {
                Source::Devargs(arguments) => {
                    let arguments = dpdk::with_whole_buffers(arguments, budget.longest_frame);
                    let device = dpdk::probe(eal, Source::Devargs(&arguments))?;
                    if let Some(warning) = device.buffer_warning(budget.longest_frame) {
                        tracing::warn!(port = ?port.name, "{warning}");
                    }
                    Ok(device)
                }
                source => dpdk::probe(eal, source),
            };
            source(port).map(open).transpose().with_context(|| error_context(port))
        };
        let mut probed: IdVec<PortId, _> = model.ports.values().map(probe).collect::<Result<_>>()?;

        let has_queue_per_worker =
            |port: PortId| probed[port].as_ref().is_some_and(|device| device.info.max_tx_queues >= workers);
        let offer = |port: PortId| probed[port].as_ref().map(|device| device.info.offer).unwrap_or_default();
        let placement =
            Placement::for_model(model, workers, has_queue_per_worker).with_steering(model, offer);
        for (id, device) in probed.ids().zip(probed.iter_mut()) {
            let Some(steering) = placement.steering_of(id) else { continue };
            device.iter_mut().for_each(|device| device.steer(steering));
        }
        let macs: IdVec<PortId, _> = model
            .ports
            .values()
            .zip(probed.iter())
            .map(|(port, device)| mac(port, device.as_ref()))
            .collect();
        let facts: Vec<_> = model
            .ports
            .values()
            .zip(macs.iter())
            .map(|(port, &mac)| PortFacts::new(mac, shared_with_linux(port).is_some()))
            .collect();

        let default_node = dpdk::numa_node_of_cpu(worker_cpus[0]);
        let nodes: IdVec<PortId, _> = probed
            .iter()
            .map(|device| device.as_ref().and_then(|device| device.info.numa_node).or(default_node))
            .collect();
        let pools = budget.make_pools(eal, &probed, &nodes)?;
        let capacity = Capacity::for_model(model).with_spare();
        let mut ports = Self {
            tables: Arc::new(SharedTables::for_model(model.clone(), placement, &facts, capacity)),
            pools: pools.iter().map(|&(_, pool)| pool).collect(),
            devices: Devices::default(),
            sockets: Table::default(),
            host_interfaces: IdVec::default(),
            queues: (0..workers).map(|_| WorkerQueues::new(capacity.ports)).collect(),
            kernel_ports: Vec::new(),
        };

        model.ports.ids().for_each(|port| log_steering(&ports.tables, port));
        for ((id, port), device) in model.ports.iter().zip(probed) {
            let mut sockets = ReusableSockets::default();
            let started = if let Some(device) = device {
                let cpu = worker_cpus[ports.tables.placement().rx_worker(id).index()];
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
                    .find(|(node, _)| *node == nodes[id])
                    .map_or(ports.pools[0], |&(_, pool)| pool);
                Some(ports.start_device(id, port, device, pool).with_context(|| error_context(port))?)
            } else {
                let kernel_port = kernel::open(port, budget.longest_frame, &mut sockets)?;
                kernel_port
                    .map(|kernel_port| ports.start_kernel_port(id, kernel_port, budget.kernel_ring_len(id)))
            };
            ports.devices.swap(id, &mut started.map(Arc::new));
            ports.sockets.swap(id, &mut sockets.last);
            let host_interface =
                ports.open_host_interface(id, port, macs[id]).await.with_context(|| error_context(port))?;
            ports.host_interfaces.push(host_interface);
        }
        if let Some(injector) = FaultInjector::from_environment(ports.pools[0])? {
            ports.queues[WorkerId::new(0)]
                .from_linux
                .push((PortId::new(0), PortRxQueue::FaultInjector(Box::new(injector))));
        }
        Ok(ports)
    }

    /// Starts a polled port, and gives its queues to the workers. Every worker gets a transmit queue if the
    /// device has enough. Otherwise only the port's tx worker gets one.
    fn start_device(&mut self, id: PortId, port: &Port, device: Probed, pool: Pool) -> Result<PortDevice> {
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
        let (device, rx, tx) = device.start(pool, &port_config, move || CHANGED_LINKS.add(id))?;
        device.warnings().iter().for_each(|warning| tracing::warn!(port = ?port.name, "{warning}"));
        let placement = self.tables.placement();
        for (worker, rx) in placement.rx_queue_workers(id).zip(rx) {
            self.queues[worker].rx_queues.push((id, PortRxQueue::Device(rx)));
        }
        let first_tx_worker = if has_queue_per_worker { 0 } else { placement.tx_worker(id).index() };
        for (queues, tx) in self.queues.iter_mut().skip(first_tx_worker).zip(tx) {
            queues.tx_queues[id] = Some(PortTxQueue::Device(tx));
        }
        Ok(PortDevice::of_polled_port(device))
    }

    /// Connects a kernel port to its workers by two rings of `ring` slots.
    fn start_kernel_port(&mut self, id: PortId, kernel_port: Box<dyn KernelPort>, ring: usize) -> PortDevice {
        let (queues, rx_queue, tx_queue) = KernelPortQueues::new(&self.tables, id, self.pools[0], ring);
        let placement = self.tables.placement();
        self.queues[placement.rx_worker(id)].rx_queues.push((id, rx_queue));
        self.queues[placement.tx_worker(id)].tx_queues[id] = Some(tx_queue);
        let device = PortDevice::of_kernel_port(&*kernel_port, &queues);
        self.kernel_ports.push((kernel_port, queues));
        device
    }

    /// Creates a TAP for a port that has IP addresses. For an AF_PACKET port without any, finds the existing
    /// Linux interface, or its VLAN sub-interface. Any other port has no host interface.
    async fn open_host_interface(
        &mut self,
        id: PortId,
        port: &Port,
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
                |ifindex| Some(HostInterface { name: linux::name_of(ifindex)?, ifindex, tap: None });
            return Ok(ifindex.and_then(host_interface));
        }
        let host_tap = HostTap::create(&port.name, mac, port.mtu, &port.addresses).await?;
        let (mut queues, rx_queue, tx_queue) =
            KernelPortQueues::new(&self.tables, id, self.pools[0], budget::HOST_TAP_RING_LEN);
        let placement = self.tables.placement();
        self.queues[placement.tx_worker(id)].from_linux.push((id, rx_queue));
        self.queues[placement.rx_worker(id)].to_linux[id] = Some(tx_queue);
        for worker in placement.rx_queue_workers(id).skip(1) {
            self.queues[worker].to_linux[id] = Some(queues.add_tx_queue(budget::HOST_TAP_RING_LEN));
        }
        self.kernel_ports.push((
            kernel::tap(&port.name, host_tap.descriptor()?, self.pools[0].max_frame()),
            queues.for_host_tap(),
        ));
        Ok(Some(HostInterface { name: port.name.clone(), ifindex: host_tap.ifindex, tap: Some(host_tap) }))
    }
}

/// Logs how a port's packets are spread over its receive queues, and warns if fewer workers than queues end
/// up forwarding them.
fn log_steering(tables: &SharedTables, id: PortId) {
    let model = tables.model();
    let (port, Some(steering)) = (&model.ports[id], tables.placement().steering_of(id)) else { return };
    let arrives_here = |direction: &DirectionId| match model.ends_of(*direction)[0] {
        EndpointRef::Ac(ac) => model.device_of(ac.port) == id,
        EndpointRef::Pw(pw) => model.tunnels[pw.tunnel].home_port == id,
    };
    let owners: BTreeSet<_> =
        model.directions().filter(arrives_here).map(|direction| tables.owner(direction)).collect();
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

fn error_context(port: &Port) -> String {
    format!("port {:?}", port.name)
}
