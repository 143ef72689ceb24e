//! Opens and closes lines while the PE runs.

use std::sync::{Arc, mpsc};

use fwd_core::config::Config;
use fwd_core::reload::Reload;
use pipelines::{Dataplane, PortFacts};

use super::lines::{self, Bound, Line, Order, Sockets};
use super::{Attachment, Budget, LineQueues, Wiring, mac, shared_with_linux};
use crate::dpdk::Pool;
use crate::linux::Sinks;

pub(crate) struct Fitter {
    budget: Budget,
    pool: Pool,
    /// By port.
    sockets: Vec<Option<Bound>>,
    sinks: Sinks,
    orders: mpsc::Sender<Order<LineQueues>>,
}

/// A line that is open, and not yet served. Dropping it undoes that.
pub(crate) struct Opened {
    port: usize,
    line: Box<dyn Line>,
    socket: Option<Bound>,
}

/// What the workers need of the lines that have started, each with its worker.
#[derive(Default)]
pub(crate) struct Ends {
    pub(crate) outlets: Vec<(usize, Wiring)>,
    pub(crate) inlets: Vec<(usize, Wiring)>,
}

impl Fitter {
    pub(crate) fn new(
        config: &Config,
        (budget, pool): (Budget, Pool),
        sockets: Vec<Option<Bound>>,
        orders: mpsc::Sender<Order<LineQueues>>,
    ) -> Self {
        let mut this = Self { budget, pool, sockets, sinks: Sinks::default(), orders };
        this.open_sinks(config);
        this
    }

    /// Why the packet buffers are not enough for `reload`.
    pub(crate) fn refusals(&self, reload: &Reload) -> Vec<String> {
        self.budget.refusals(reload)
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
    pub(crate) fn open(&self, reload: &Reload) -> Result<Vec<Opened>, Vec<String>> {
        let closing = self.sockets.iter().zip(&reload.ports).filter(|(_, fate)| fate.stops());
        let mut sockets =
            Sockets { spare: closing.filter_map(|(socket, _)| socket.clone()).collect(), last: None };
        let (mut opened, mut errors) = (Vec::new(), Vec::new());
        for (port, settings) in
            reload.config.ports.iter().enumerate().filter(|&(port, _)| reload.ports[port].starts())
        {
            match lines::open(settings, self.budget.longest_frame, &mut sockets) {
                Ok(line) => {
                    opened.extend(line.map(|line| Opened { port, line, socket: sockets.last.take() }))
                }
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
        let pick = Box::new(move |queues: &LineQueues| fates[queues.port].stops());
        // The I/O thread outlives this.
        let _ = self.orders.send(Order::Close { pick, done });
        let _ = closed.recv();
    }

    /// Has the opened lines served, and makes `attachments` those of the new configuration.
    pub(crate) fn start(
        &mut self,
        (reload, dataplane): (&Reload, &Dataplane),
        opened: Vec<Opened>,
        attachments: &mut Vec<Arc<Attachment>>,
    ) -> Ends {
        let (mut ends, none) = (Ends::default(), Arc::new(Attachment::Via));
        attachments.resize(reload.ports.len(), none.clone());
        attachments
            .iter_mut()
            .zip(&reload.ports)
            .filter(|(_, fate)| fate.stops())
            .for_each(|(old, _)| *old = none.clone());
        self.budget.follow(reload);
        for Opened { port, line, socket } in opened {
            let (queues, inlet, outlet) =
                LineQueues::new(dataplane, port, self.pool, self.budget.line_ring(port));
            ends.inlets.push((dataplane.placement().reader(port), Wiring::Inlet(port, Some(inlet))));
            ends.outlets.push((dataplane.placement().writer(port), Wiring::Outlet(port, Some(outlet))));
            attachments[port] = Arc::new(Attachment::of_line(&*line, &queues));
            self.sockets[port] = socket;
            let _ = self.orders.send(Order::Open(line, queues));
        }
        self.open_sinks(&reload.config);
        ends
    }

    fn open_sinks(&mut self, config: &Config) {
        self.sinks.follow(config, |port| shared_with_linux(&config.ports[port]).is_some());
    }
}
