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
use fwd_core::model::{Idle, Model};
use tokio::signal::unix::{SignalKind, signal};

use self::kernel_io::KernelIoThread;
pub(crate) use self::plan::plan;
use crate::config_file::Origin;
use crate::control::{Controller, Neighbors, ReloadContext, start_reload_thread};
use crate::dpdk::{self, Eal};
use crate::ports::{PortManager, Ports};
use crate::state::{LiveResources, PublishedState, RuntimeState};
use crate::workers::{Setup, Workers};
use crate::{api, log, metrics, systemd};

/// Runs the PE until it is told to stop. `neighbors` holds the LDP passwords, and `origin` names the file
/// that a reload reads, if the configuration came from one.
pub(crate) fn run(model: Model, neighbors: Neighbors, origin: Option<Origin>) -> Result<()> {
    // A panic on any thread ends the process. Otherwise the PE would drop traffic while looking healthy.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        log::flush();
        report(panic);
        process::exit(1);
    }));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(
        Arc::new(model),
        neighbors,
        origin,
    ))
}

async fn serve(model: Arc<Model>, neighbors: Neighbors, origin: Option<Origin>) -> Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let hangup = signal(SignalKind::hangup())?;
    let published = PublishedState::default();
    let metrics_server = metrics::Server::bind(model.metrics_listen, published.clone())?;
    let api_listener = api::Listener::open(model.control_socket.as_deref())?;

    let (settings, budget) = plan(&model, &dpdk::allowed_cpus()?)?;
    // Threads started from here on inherit the control CPUs.
    let eal = Eal::init(&settings)?;
    log::detach()?;
    let address = metrics_server.start()?;

    let Ports { tables, pools, devices, sockets, host_interfaces, queues, kernel_ports } =
        Ports::open(&model, &eal, &budget, &settings.worker_cpus).await?;
    // By default, workers poll without sleeping only if the PE has a real NIC.
    let idle = model.dataplane.idle.unwrap_or(if settings.pci_devices.is_empty() {
        Idle::Sleep
    } else {
        Idle::Poll
    });
    let pool = pools[0];
    let workers = Workers::start(
        &Setup { eal: &eal, tables: &tables, cpus: &settings.worker_cpus, pool, idle },
        queues,
    )?;
    let (commands, command_receiver) = mpsc::channel();
    let _kernel_io = KernelIoThread::start(&eal, kernel_ports, command_receiver)?;
    let port_manager = PortManager::new(&model, (budget, pool), sockets, commands);

    let live = LiveResources { devices, loads: workers.loads.clone(), pools };
    let loads = workers.loads.to_vec();
    let pseudowires = model.cross_connects.values().filter(|xc| !xc.is_connection()).count();
    let connections = model.cross_connects.values().count() - pseudowires;
    let state = Arc::new(RuntimeState::new(model, tables, Some(live)));
    // Dropping the reload thread waits until the controller has gone, so it is declared first and dropped last.
    let _reload_thread;
    let (reload_jobs, jobs) = mpsc::channel();
    let mut controller = Controller::start(
        (state, published.clone()),
        (workers, pool),
        host_interfaces,
        neighbors,
        reload_jobs,
    )?;
    _reload_thread = start_reload_thread(ReloadContext { origin, port_manager, jobs }, &controller)?;
    // The server waits for its clients when it is dropped, and they may be waiting for the controller. So the
    // controller must be dropped first, which `shut_down` does.
    let _api_server =
        api_listener.map(|listener| api::Server::start(listener, controller.caller())).transpose()?;
    let mut control = Box::pin(controller.run(hangup, || {
        systemd::notify_ready(loads);
        tracing::info!(
            pseudowires,
            connections,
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
