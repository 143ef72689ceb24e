//! Opens and closes kernel ports (sockets and serial lines) during a reload.
//!
//! The reload thread calls [`PortManager::conflicts`] and [`PortManager::open`] first, since they can reject
//! the reload and change nothing. Once the workers no longer use the ports that stop, it calls
//! [`PortManager::close`] and then [`PortManager::start`]. Polled devices cannot be changed by a reload.
//!
//! [`crate::ports`] defines *kernel port*.

use std::sync::{Arc, mpsc};

use fwd_core::model::{Model, PortId, Table, WorkerId};
use fwd_core::reload::{Diff, ReloadPlan};
use pipelines::{PortFacts, SharedTables};

use super::backend::{DEFAULT_MAC, mac, shared_with_linux};
use super::budget::Budget;
use super::device::{Devices, PortDevice};
use super::kernel::{self, BoundSocket, Command, KernelPort, ReusableSockets};
use super::queues::{KernelPortQueues, QueueUpdate};
use crate::dpdk::Pool;
use crate::linux::Sinks;

/// The state that is needed to change the set of kernel ports while the PE runs.
pub(crate) struct PortManager {
    budget: Budget,
    pool: Pool,
    /// Each port's bound socket. A new port with the same local address can take it over.
    sockets: Table<PortId, BoundSocket>,
    /// The sockets that keep Linux from answering tunnelled packets with ICMP errors.
    sinks: Sinks,
    /// The channel to the kernel I/O thread.
    commands: mpsc::Sender<Command<KernelPortQueues>>,
}

/// A kernel port that is open, but that the kernel I/O thread does not serve yet. Dropping it closes it.
pub(crate) struct OpenedPort {
    port: PortId,
    kernel_port: Box<dyn KernelPort>,
    socket: Option<BoundSocket>,
}

/// The queues of newly started ports, each with the worker that must install it. A reload
/// installs the transmit queues before it changes the tables, and the receive queues afterwards.
#[derive(Default)]
pub(crate) struct QueueUpdates {
    pub(crate) tx: Vec<(WorkerId, QueueUpdate)>,
    pub(crate) rx: Vec<(WorkerId, QueueUpdate)>,
}

impl PortManager {
    pub(crate) fn new(
        model: &Model,
        budget: Budget,
        pool: Pool,
        sockets: Table<PortId, BoundSocket>,
        commands: mpsc::Sender<Command<KernelPortQueues>>,
    ) -> Self {
        let mut this = Self { budget, pool, sockets, sinks: Sinks::default(), commands };
        this.open_sinks(model);
        this
    }

    /// Returns a message for each way in which the mbuf pools are too small for `plan`.
    pub(crate) fn conflicts(&self, plan: &ReloadPlan) -> Vec<String> {
        self.budget.conflicts(plan)
    }

    /// Returns what the engine must know of each port after `plan`, such as its MAC address.
    pub(crate) fn facts(plan: &ReloadPlan, running: &SharedTables) -> Vec<PortFacts> {
        let facts = |id| match plan.model.ports.get(id) {
            Some(_) if plan.ports[id].stays() => running.port_facts(id),
            port => PortFacts::new(port.map_or(DEFAULT_MAC, |port| mac(port, None)), false),
        };
        plan.ports.ids().map(facts).collect()
    }

    /// Opens the kernel ports that `plan` starts, without disturbing any running port. The error has one
    /// message for each port that could not be opened.
    pub(crate) fn open(&self, plan: &ReloadPlan) -> Result<Vec<OpenedPort>, Vec<String>> {
        let closing = plan.ports.select(Diff::stops).filter_map(|port| self.sockets.get(port).cloned());
        let mut sockets = ReusableSockets { spare: closing.collect(), last: None };
        let (mut opened, mut errors) = (Vec::new(), Vec::new());
        for port in plan.ports.select(Diff::starts) {
            match kernel::open(&plan.model.ports[port], self.budget.longest_frame, &mut sockets) {
                Ok(kernel_port) => opened.extend(kernel_port.map(|kernel_port| OpenedPort {
                    port,
                    kernel_port,
                    socket: sockets.last.take(),
                })),
                Err(error) => errors.push(format!("{error:#}")),
            }
        }
        if errors.is_empty() { Ok(opened) } else { Err(errors) }
    }

    /// Closes the kernel ports that `plan` stops, and waits until the kernel I/O thread has dropped them.
    pub(crate) fn close(&mut self, plan: &ReloadPlan) {
        plan.ports.select(Diff::stops).for_each(|port| drop(self.sockets.remove(port)));
        let (diffs, (done, closed)) = (plan.ports.clone(), mpsc::channel());
        let pick = Box::new(move |queues: &KernelPortQueues| diffs[queues.port].stops());
        // Sending cannot fail, since the kernel I/O thread outlives the reload thread.
        let _ = self.commands.send(Command::Close { pick, done });
        let _ = closed.recv();
    }

    /// Passes the opened ports to the kernel I/O thread, and updates `devices` to match the new
    /// model. Returns the workers' ends of the new ports' rings.
    pub(crate) fn start(
        &mut self,
        plan: &ReloadPlan,
        tables: &SharedTables,
        opened: Vec<OpenedPort>,
        devices: &mut Devices,
    ) -> QueueUpdates {
        let mut updates = QueueUpdates::default();
        plan.ports.select(Diff::stops).for_each(|port| drop(devices.remove(port)));
        self.budget.apply_reload(plan);
        for OpenedPort { port, kernel_port, mut socket } in opened {
            let (queues, rx_queue, tx_queue) =
                KernelPortQueues::new(tables, port, self.pool, self.budget.kernel_ring_len(port));
            updates.rx.push((tables.placement().rx_worker(port), QueueUpdate::Rx(port, Some(rx_queue))));
            updates.tx.push((tables.placement().tx_worker(port), QueueUpdate::Tx(port, Some(tx_queue))));
            devices.insert(port, Arc::new(PortDevice::of_kernel_port(&*kernel_port, &queues)));
            self.sockets.swap(port, &mut socket);
            let _ = self.commands.send(Command::Open(kernel_port, queues));
        }
        self.open_sinks(&plan.model);
        updates
    }

    fn open_sinks(&mut self, model: &Model) {
        self.sinks.update(model, |port| shared_with_linux(&model.ports[port]).is_some());
    }
}
