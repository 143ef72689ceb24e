//! Runs a provider edge (PE): starts its threads in order, and stops them on SIGINT or SIGTERM.
//!
//! `pwfwd run` and `pwfwd demo` call [`run`]. It binds the metrics and control sockets, starts DPDK, opens
//! the ports, and starts the workers and the kernel I/O thread. The calling thread then becomes the control
//! thread, which runs the [`Controller`]. The other parts stop when they are dropped, in reverse order.

mod kernel_io;
mod plan;

use std::sync::{Arc, mpsc};
use std::{panic, process};

use anyhow::Result;
use fwd_core::config::{Config, Idle};
use tokio::signal::unix::{SignalKind, signal};

use self::kernel_io::KernelIoThread;
pub(crate) use self::plan::plan;
use crate::config_file::Origin;
use crate::control::{Controller, Neighbors, ReloadContext};
use crate::dpdk::{self, Eal};
use crate::ports::{PortManager, Ports};
use crate::state::{LiveResources, PublishedState, RuntimeState};
use crate::workers::{Setup, Workers};
use crate::{api, log, metrics, systemd};

/// Runs the PE until it is told to stop. `neighbors` holds the LDP passwords, and `origin` names the file
/// that a reload reads, if the configuration came from one.
pub(crate) fn run(config: Config, neighbors: Neighbors, origin: Option<Origin>) -> Result<()> {
    // A panic on any thread ends the process. Otherwise the PE would drop traffic while looking healthy.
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
    let published = PublishedState::default();
    let metrics_server = metrics::Server::bind(config.metrics_listen, published.clone())?;
    let api_listener = api::Listener::open(config.control_socket.as_deref())?;

    let (settings, budget) = plan(&config, &dpdk::allowed_cpus()?)?;
    // Threads started from here on inherit the control CPUs.
    let eal = Eal::init(&settings)?;
    log::detach()?;
    let address = metrics_server.start()?;

    let Ports { dataplane, pools, devices, sockets, linux, queues, kernel_ports } =
        Ports::open(&config, &eal, &budget, &settings.worker_cpus).await?;
    // By default, workers poll without sleeping only if the PE has a real NIC.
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
    let (commands, command_receiver) = mpsc::channel();
    let _kernel_io = KernelIoThread::start(&eal, kernel_ports, command_receiver)?;
    let reload_context =
        ReloadContext { origin, port_manager: PortManager::new(&config, (budget, pool), sockets, commands) };

    let live = LiveResources { devices, loads: workers.loads.clone(), pools };
    let loads = workers.loads.clone();
    let pseudowires = config.pseudowires.len();
    let state = Arc::new(RuntimeState::new(config, dataplane, Some(live)));
    let mut controller =
        Controller::start((state, published.clone()), (workers, pool), linux, neighbors, reload_context)?;
    // The server waits for its clients when it is dropped, and they may be waiting for the controller. So the
    // controller must be dropped first, which `shut_down` does.
    let _api_server =
        api_listener.map(|listener| api::Server::start(listener, controller.caller())).transpose()?;
    let mut control = Box::pin(controller.run(hangup, || {
        systemd::notify_ready(loads);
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
    systemd::notify_stopping();
    published.clear();
    drop(control);
    controller.shut_down().await;
    Ok(())
}
