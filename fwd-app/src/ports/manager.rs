//! Opens and closes lines while the PE runs.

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

pub(crate) struct PortManager {
    budget: Budget,
    pool: Pool,
    /// By port.
    sockets: Vec<Option<BoundSocket>>,
    sinks: Sinks,
    commands: mpsc::Sender<Command<KernelPortQueues>>,
}

/// A line that is open, and not yet served. Dropping it undoes that.
pub(crate) struct OpenedPort {
    port: usize,
    kernel_port: Box<dyn KernelPort>,
    socket: Option<BoundSocket>,
}

/// What the workers need of the lines that have started, each with its worker.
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

    /// Why the packet buffers are not enough for `reload`.
    pub(crate) fn conflicts(&self, reload: &Reload) -> Vec<String> {
        self.budget.conflicts(reload)
    }

    /// By port, after `reload`.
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

    /// Opens the lines that start, and disturbs none that runs. The error has a line for each that fails.
    pub(crate) fn open(&self, reload: &Reload) -> Result<Vec<OpenedPort>, Vec<String>> {
        let closing = self.sockets.iter().zip(&reload.ports).filter(|(_, fate)| fate.stops());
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

    /// Returns once the lines that stop are closed.
    pub(crate) fn close(&mut self, reload: &Reload) {
        self.sockets.resize(reload.ports.len(), None);
        self.sockets
            .iter_mut()
            .zip(&reload.ports)
            .filter(|(_, fate)| fate.stops())
            .for_each(|(socket, _)| *socket = None);
        let (fates, (done, closed)) = (reload.ports.clone(), mpsc::channel());
        let pick = Box::new(move |queues: &KernelPortQueues| fates[queues.port].stops());
        // The I/O thread outlives this.
        let _ = self.commands.send(Command::Close { pick, done });
        let _ = closed.recv();
    }

    /// Has the opened lines served, and makes `devices` those of the new configuration.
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
            .filter(|(_, fate)| fate.stops())
            .for_each(|(old, _)| *old = none.clone());
        self.budget.follow(reload);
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
        self.sinks.follow(config, |port| shared_with_linux(&config.ports[port]).is_some());
    }
}
