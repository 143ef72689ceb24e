//! A running PE: starts its parts in order, and stops them on a signal.

mod line_thread;
mod plan;

use std::sync::{Arc, mpsc};
use std::{panic, process};

use anyhow::Result;
use fwd_core::config::{Config, Idle};
use tokio::signal::unix::{SignalKind, signal};

use self::line_thread::LineThread;
pub(crate) use self::plan::plan;
use crate::config_file::Origin;
use crate::control::{Controller, Means, Neighbors, socket};
use crate::dpdk::{self, Eal};
use crate::metrics::{Live, Readings, Server};
use crate::ports::{Fitter, Ports};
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
