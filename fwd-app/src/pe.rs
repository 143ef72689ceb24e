//! A running PE: starts its parts in order, and stops them on a signal.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::{panic, process};

use anyhow::{Context, Result};
use fwd_core::config::{Config, Dataplane, Idle};
use tokio::signal::unix::{SignalKind, signal};

use crate::config_file::Origin;
use crate::control::{Controller, Means, Neighbors, socket};
use crate::dpdk::{self, Eal, Settings};
use crate::joined::Joined;
use crate::metrics::{Live, Readings, Server};
use crate::ports::lines::{self, Line, Order};
use crate::ports::{self, Budget, Fitter, LineQueues, Ports};
use crate::workers::{Setup, Workers};
use crate::{log, systemd};

pub(crate) fn run(config: Config, neighbors: Neighbors, origin: Option<Origin>) -> Result<()> {
    // A PE that has lost a thread would be a black hole that looks healthy.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        log::flush();
        report(panic);
        process::exit(1);
    }));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(
        Arc::new(config),
        neighbors,
        origin,
    ))
}

async fn serve(config: Arc<Config>, neighbors: Neighbors, origin: Option<Origin>) -> Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let hangup = signal(SignalKind::hangup())?;
    let server = Server::bind(config.metrics_listen)?;
    let socket = socket::Listener::open(config.control_socket.as_deref())?;

    let (settings, budget) = plan(&config, &dpdk::allowed_cpus()?)?;
    // Threads started from here on inherit the control CPUs.
    let eal = Eal::init(&settings)?;
    log::detach()?;
    let address = server.start()?;

    let Ports { dataplane, pools, attachments, sockets, linux, queues, lines } =
        Ports::open(&config, &eal, &budget, &settings.worker_cpus).await?;
    let idle = config.dataplane.idle.unwrap_or(if settings.pci_devices.is_empty() {
        Idle::Sleep
    } else {
        Idle::Poll
    });
    let pool = pools[0];
    let workers = Workers::start(
        &Setup { eal: &eal, config: &config, dataplane: &dataplane, cpus: &settings.worker_cpus, pool, idle },
        queues,
    )?;
    let (orders, waiting_orders) = mpsc::channel();
    let _line_thread = LineThread::start(&eal, lines, waiting_orders)?;
    let means = Means { origin, fitter: Fitter::new(&config, (budget, pool), sockets, orders) };

    let live = Live { attachments, loads: workers.loads.clone(), pools };
    let loads = workers.loads.clone();
    let pseudowires = config.pseudowires.len();
    let readings = Arc::new(Readings::new(config, dataplane, Some(live)));
    let mut controller =
        Controller::start((readings, server.publisher()), (workers, pool), linux, socket, neighbors, means)?;
    let mut control = Box::pin(controller.run(hangup, || {
        systemd::ready(loads);
        tracing::info!(
            pseudowires,
            lcores = ?settings.worker_cpus,
            hugepages = eal.has_hugepages(),
            "forwarding; metrics at http://{address}/metrics"
        );
    }));
    tokio::select! {
        () = &mut control => {}
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    tracing::info!("stopping");
    systemd::stopping();
    server.withdraw();
    drop(control);
    controller.shut_down().await;
    Ok(())
}

/// What a PE would ask of a host that allows it these CPUs.
pub(crate) fn plan(config: &Config, allowed: &[usize]) -> Result<(Settings, Budget)> {
    let (worker_cpus, control_cpus) = cpus(&config.dataplane, allowed)?;
    let budget = Budget::new(config, worker_cpus.len());
    let settings = Settings {
        worker_cpus,
        control_cpus,
        pci_devices: ports::pci_devices(config),
        hugepages: config.dataplane.hugepages,
        pool_memory: budget.memory(),
        eal_args: config.dataplane.eal_args.clone(),
    };
    Ok((settings, budget))
}

/// The workers' CPUs, and those of every other thread.
fn cpus(settings: &Dataplane, allowed: &[usize]) -> Result<(Vec<usize>, Vec<usize>)> {
    let mut workers = settings.lcores.clone();
    if workers.is_empty() {
        let free = allowed.iter().rfind(|cpu| !settings.control_cpus.contains(cpu));
        workers.push(*free.or(allowed.last()).context("this process may use no CPU")?);
    }
    let mut others = settings.control_cpus.clone();
    if others.is_empty() {
        others.extend(allowed.iter().filter(|cpu| !workers.contains(cpu)));
    }
    Ok((workers, others))
}

/// The I/O thread. Dropping it stops it.
struct LineThread {
    stop: Arc<AtomicBool>,
    _thread: Joined,
}

impl LineThread {
    fn start(
        eal: &Eal,
        lines: Vec<(Box<dyn Line>, LineQueues)>,
        orders: mpsc::Receiver<Order<LineQueues>>,
    ) -> Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = eal.spawn("lines".into(), None, move || {
            if let Err(error) = lines::serve(lines, &orders, &stopped) {
                tracing::error!("cannot serve the socket and serial ports: {error}");
                log::flush();
                process::exit(1);
            }
        })?;
        Ok(Self { stop, _thread: thread.into() })
    }
}

impl Drop for LineThread {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worker_takes_the_last_cpu_and_other_threads_the_rest() {
        let mut settings = Dataplane::default();
        assert_eq!(cpus(&settings, &[0, 1, 5]).unwrap(), (vec![5], vec![0, 1]));
        assert_eq!(cpus(&settings, &[3]).unwrap(), (vec![3], vec![]));
        settings.control_cpus = vec![5];
        assert_eq!(cpus(&settings, &[0, 1, 5]).unwrap(), (vec![1], vec![5]));
        (settings.lcores, settings.control_cpus) = (vec![0, 1], vec![]);
        assert_eq!(cpus(&settings, &[0, 1, 5]).unwrap(), (vec![0, 1], vec![5]));
    }
}
