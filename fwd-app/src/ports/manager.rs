//! Opens and closes kernel ports (sockets and serial lines) during a reload.
//!
//! The reload thread calls [`PortManager::conflicts`] and [`PortManager::open`] first, since they can reject
//! the reload and change nothing. Once the workers no longer use the ports that stop, it calls
//! [`PortManager::close`] and then [`PortManager::start`]. Polled devices cannot be changed by a reload.

use std::sync::{Arc, mpsc};

use fwd_core::config::Config;
use fwd_core::reload::Reload;
use pipelines::{Dataplane, PortFacts};

use super::backend::{mac, shared_with_linux};
use super::budget::Budget;
use super::device::PortDevice;
use super::kernel::{self, BoundSocket, Command, KernelPort, ReusableSockets};
use super::queues::{KernelPortQueues, QueueUpdate};
use crate::dpdk::Pool;
use crate::linux::Sinks;

/// The state that is needed to change the set of kernel ports while the PE runs.
pub(crate) struct PortManager {
    budget: Budget,
    pool: Pool,
    /// Each port's bound socket, indexed by port. A new port with the same local address can take it over.
    sockets: Vec<Option<BoundSocket>>,
    /// The sockets that keep Linux from answering tunnelled packets with ICMP errors.
    sinks: Sinks,
    /// The channel to the kernel I/O thread.
    commands: mpsc::Sender<Command<KernelPortQueues>>,
}

/// A kernel port that is open, but that the kernel I/O thread does not serve yet. Dropping it closes it.
pub(crate) struct OpenedPort {
    port: usize,
    kernel_port: Box<dyn KernelPort>,
    socket: Option<BoundSocket>,
}

/// The queues of newly started ports, each with the index of the worker that must install it. A reload
/// installs the transmit queues before it changes the tables, and the receive queues afterwards.
#[derive(Default)]
pub(crate) struct QueueUpdates {
    pub(crate) tx: Vec<(usize, QueueUpdate)>,
    pub(crate) rx: Vec<(usize, QueueUpdate)>,
}

impl PortManager {
    pub(crate) fn new(
        config: &Config,
        (budget, pool): (Budget, Pool),
        sockets: Vec<Option<BoundSocket>>,
        commands: mpsc::Sender<Command<KernelPortQueues>>,
    ) -> Self {
        let mut this = Self { budget, pool, sockets, sinks: Sinks::default(), commands };
        this.open_sinks(config);
        this
    }

    /// Returns a message for each way in which the mbuf pools are too small for `reload`.
    pub(crate) fn conflicts(&self, reload: &Reload) -> Vec<String> {
        self.budget.conflicts(reload)
    }

    /// Returns what the engine must know of each port after `reload`, such as its MAC address.
    pub(crate) fn facts(reload: &Reload, running: &Dataplane) -> Vec<PortFacts> {
        let facts = |(index, port): (usize, _)| {
            if reload.ports[index].stays() {
                running.facts(index)
            } else {
                PortFacts::new(mac(port, None), false)
            }
        };
        reload.config.ports.iter().enumerate().map(facts).collect()
    }

    /// Opens the kernel ports that `reload` starts, without disturbing any running port. The error has one
    /// message for each port that could not be opened.
    pub(crate) fn open(&self, reload: &Reload) -> Result<Vec<OpenedPort>, Vec<String>> {
        let closing = self.sockets.iter().zip(&reload.ports).filter(|(_, diff)| diff.stops());
        let mut sockets =
            ReusableSockets { spare: closing.filter_map(|(socket, _)| socket.clone()).collect(), last: None };
        let (mut opened, mut errors) = (Vec::new(), Vec::new());
        for (port, settings) in
            reload.config.ports.iter().enumerate().filter(|&(port, _)| reload.ports[port].starts())
        {
            match kernel::open(settings, self.budget.longest_frame, &mut sockets) {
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

    /// Closes the kernel ports that `reload` stops, and waits until the kernel I/O thread has dropped them.
    pub(crate) fn close(&mut self, reload: &Reload) {
        self.sockets.resize(reload.ports.len(), None);
        self.sockets
            .iter_mut()
            .zip(&reload.ports)
            .filter(|(_, diff)| diff.stops())
            .for_each(|(socket, _)| *socket = None);
        let (diffs, (done, closed)) = (reload.ports.clone(), mpsc::channel());
        let pick = Box::new(move |queues: &KernelPortQueues| diffs[queues.port].stops());
        // Sending cannot fail, since the kernel I/O thread outlives the reload thread.
        let _ = self.commands.send(Command::Close { pick, done });
        let _ = closed.recv();
    }

    /// Passes the opened ports to the kernel I/O thread, and updates `devices`, which is indexed by port, to
    /// match the new configuration. Returns the workers' ends of the new ports' rings.
    pub(crate) fn start(
        &mut self,
        (reload, dataplane): (&Reload, &Dataplane),
        opened: Vec<OpenedPort>,
        devices: &mut Vec<Arc<PortDevice>>,
    ) -> QueueUpdates {
        let (mut updates, none) = (QueueUpdates::default(), Arc::new(PortDevice::Via));
        devices.resize(reload.ports.len(), none.clone());
        devices
            .iter_mut()
            .zip(&reload.ports)
            .filter(|(_, diff)| diff.stops())
            .for_each(|(old, _)| *old = none.clone());
        self.budget.apply_reload(reload);
        for OpenedPort { port, kernel_port, socket } in opened {
            let (queues, rx_queue, tx_queue) =
                KernelPortQueues::new(dataplane, port, self.pool, self.budget.kernel_ring_len(port));
            updates.rx.push((dataplane.placement().reader(port), QueueUpdate::Rx(port, Some(rx_queue))));
            updates.tx.push((dataplane.placement().writer(port), QueueUpdate::Tx(port, Some(tx_queue))));
            devices[port] = Arc::new(PortDevice::of_kernel_port(&*kernel_port, &queues));
            self.sockets[port] = socket;
            let _ = self.commands.send(Command::Open(kernel_port, queues));
        }
        self.open_sinks(&reload.config);
        updates
    }

    fn open_sinks(&mut self, config: &Config) {
        self.sinks.update(config, |port| shared_with_linux(&config.ports[port]).is_some());
    }
}
