//! Runs a provider edge (PE): starts its threads in order, and stops them on SIGINT or SIGTERM.
//!
//! `pwfwd run` and `pwfwd demo` call [`run`]. It binds the metrics and control sockets, starts DPDK, opens
//! the ports, and starts the workers and the kernel I/O thread. The calling thread then becomes the control
//! thread, which runs the [`Controller`]. SIGHUP makes the controller reload the configuration file.
//!
//! The PE stops in this order:
//!
//! 1. The published state is withdrawn, so that `/readyz` fails.
//! 2. The controller ends its LDP sessions, while the workers still carry its packets.
//! 3. The controller is dropped. That stops the workers, and fails every call that another thread is making
//!    to the controller.
//! 4. The control socket's server, the reload thread and the kernel I/O thread are dropped in that order,
//!    which is the reverse of their declarations. Each drop waits for its threads. The first two may be
//!    waiting for the controller, so they would never end before step 3.
//!
//! The metrics server and the log's thread run until the process ends.

mod kernel_io;
mod plan;
mod signals;

use std::sync::{Arc, mpsc};
use std::{panic, process};

use anyhow::Result;
use fwd_core::model::{Idle, Model};
use tokio::signal::unix::{SignalKind, signal};

use self::kernel_io::KernelIoThread;
pub(crate) use self::plan::plan;
pub(crate) use self::signals::catch_early_signals;
use crate::config_file::Origin;
use crate::control::{Controller, Neighbors, ReloadContext, Resumed, start_reload_thread};
use crate::dpdk::{self, Eal};
use crate::ports::{PortManager, Ports};
use crate::state::{LiveResources, PublishedState, RuntimeState};
use crate::state_dir::StateDir;
use crate::workers::{Setup, Workers};
use crate::{api, log, metrics, systemd};

/// Runs the PE until it is told to stop. `neighbors` lists the configured LDP neighbours, each with its
/// password, which is read from a file of its own and so is not in `model`. `origin` names the file that a
/// reload reads, if the configuration came from one.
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
    signals::hand_over()?;
    let published = PublishedState::default();
    let metrics_server = metrics::Server::bind(model.metrics_listen, published.clone())?;
    let api_listener = api::Listener::open(model.control_socket.as_deref())?;

    // `settings` has the CPUs, memory and PCI devices to start DPDK with, and `budget` sizes the mbuf pools.
    let (settings, budget) = plan(&model, &dpdk::allowed_cpus()?)?;
    // This moves the calling thread to the control CPUs, which are those for every thread but the workers.
    // Threads started from here on inherit them.
    let eal = Eal::init(&settings)?;
    // From here on a thread of its own writes the log, so a slow standard error blocks nobody.
    log::detach()?;
    let address = metrics_server.start()?;

    // Three of these parts concern Linux:
    // - `kernel_ports` are the UDP and serial ports and the TAPs, which the kernel I/O thread reads and
    //   writes.
    // - `sockets` are those ports' bound sockets, which are kept so that a reload can give one to a new port.
    // - `host_interfaces` are the interfaces on which Linux does ARP, ND and routing for a port.
    let Ports { tables, pools, devices, sockets, host_interfaces, queues, kernel_ports } =
        Ports::open(&model, &eal, &budget, &settings.worker_cpus).await?;
    // By default, workers poll without sleeping only if the PE has a real NIC.
    let idle = model.dataplane.idle.unwrap_or(if settings.pci_devices.is_empty() {
        Idle::Sleep
    } else {
        Idle::Poll
    });
    // There is a pool for each NUMA node with a device. The first also serves whatever has no such device:
    // the kernel ports and the control plane.
    let pool = pools[0];
    let state_dir =
        StateDir::open(model.state_dir.as_deref(), api_listener.as_ref().map(api::Listener::path));
    let resumed = Resumed::new(&model, state_dir)?;
    let closed = resumed.closed_directions(&model).into();
    let workers = Workers::start(
        &Setup { eal: &eal, tables: &tables, cpus: &settings.worker_cpus, pool, idle, closed },
        queues,
    )?;
    let (commands, command_receiver) = mpsc::channel();
    let _kernel_io = KernelIoThread::start(&eal, kernel_ports, command_receiver)?;
    let port_manager = PortManager::new(&model, budget, pool, sockets, commands);

    let live = LiveResources { devices, loads: workers.loads.clone(), pools };
    // systemd's watchdog is fed only while the heartbeat in each worker's load advances.
    let loads = workers.loads.to_vec();
    // A connection joins two circuits or two pseudowires. The log counts those apart from the cross-connects
    // between a circuit and a pseudowire, as the configuration does.
    let pseudowires = model.cross_connects.values().filter(|xc| !xc.is_connection()).count();
    let connections = model.cross_connects.values().count() - pseudowires;
    let state = Arc::new(RuntimeState::new(model, tables, Some(live)));
    // Dropping the reload thread waits until the controller has gone. It is declared before the controller,
    // so that it is dropped after it even on an early return.
    let _reload_thread;
    let (reload_jobs, jobs) = mpsc::channel();
    let mut controller = Controller::start(
        state,
        published.clone(),
        workers,
        pool,
        host_interfaces,
        (resumed, neighbors),
        reload_jobs,
    )?;
    _reload_thread = start_reload_thread(ReloadContext { origin, port_manager, jobs }, &controller)?;
    // No early return may follow this, since it would drop the server before the controller.
    let _api_server =
        api_listener.map(|listener| api::Server::start(listener, controller.caller())).transpose()?;
    // The controller calls this once, when the workers have the first state of every cross-connect.
    let on_ready = || {
        systemd::notify_ready(loads);
        tracing::info!(
            pseudowires,
            connections,
            lcores = ?settings.worker_cpus,
            hugepages = eal.has_hugepages(),
            "forwarding; metrics at http://{address}/metrics"
        );
    };
    let mut control = Box::pin(controller.run(hangup, on_ready));
    tokio::select! {
        // The controller's loop never returns, so only a signal ends this wait.
        () = &mut control => {}
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    tracing::info!("stopping");
    systemd::notify_stopping();
    published.clear();
    // Dropping the loop ends its borrow of the controller, which `shut_down` then consumes.
    drop(control);
    controller.shut_down().await;
    Ok(())
}
