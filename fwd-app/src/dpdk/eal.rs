//! Starts DPDK's Environment Abstraction Layer (EAL), and spawns threads that are registered as lcores.

use std::ffi::{CString, c_int};
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, ensure};
use dpdk_sys as sys;
use fwd_core::config::Hugepages;
use nix::unistd::{dup, dup2_stdout};

use super::{Clock, Settings, control, cpus, devargs, hugepages, log, parsed_device, pci};

/// A token which proves that DPDK is running. A process can start DPDK only once.
///
/// Devices close when their owners are dropped, but DPDK's memory stays mapped until the process ends. That
/// is why pools and mbufs need no lifetime parameter. No file backs the memory, so nothing is left behind.
#[derive(Debug)]
pub(crate) struct Eal {
    clock: Clock,
}

impl Eal {
    /// Starts DPDK, and pins the calling thread to the control CPUs. DPDK's own threads run there too, and so
    /// do the threads that the caller starts later.
    pub(crate) fn init(settings: &Settings) -> Result<Self> {
        for device in &settings.pci_devices {
            devargs::check(device)?;
            pci::check(&devargs::name(device))?;
        }
        // DPDK looks in /sys/module for VFIO even without a PCI port, and if it is missing says only "Cannot
        // init VFIO".
        ensure!(
            Path::new("/sys/module").exists(),
            "DPDK cannot start without /sys/module; mount sysfs on /sys, where read-only is enough"
        );
        // Pinning to the workers' CPUs only checks that they can be used.
        cpus::pin_to(&settings.worker_cpus).context("cannot use `dataplane.lcores`")?;
        // DPDK runs its own threads on those of the caller's CPUs that no lcore has, or else on the main
        // lcore's.
        cpus::pin_to(settings.cpus_of_other_threads()).context("cannot use `dataplane.control_cpus`")?;

        let _lock = (settings.hugepages != Hugepages::Off).then(hugepages::lock);
        let hugepages = settings.use_hugepages(|| hugepages::can_get(settings.megabytes()))?;
        start(settings.arguments(hugepages)).with_context(|| match settings.eal_args.is_empty() {
            true => "DPDK did not start",
            false => "DPDK did not start; check `dataplane.eal_args`",
        })?;
        Ok(Self { clock: Clock::calibrate() })
    }

    pub(crate) fn clock(&self) -> Clock {
        self.clock
    }

    pub(crate) fn has_hugepages(&self) -> bool {
        // SAFETY: DPDK is running.
        unsafe { sys::rte_eal_has_hugepages() != 0 }
    }

    /// Runs `work` on an lcore named `worker-INDEX`, pinned to `cpu`.
    pub(crate) fn spawn_worker(
        &self,
        index: usize,
        cpu: usize,
        work: impl FnOnce() + Send + 'static,
    ) -> Result<JoinHandle<()>> {
        self.spawn(format!("worker-{index}"), Some(cpu), work)
    }

    /// Runs `work` on a new thread that is registered as an lcore, and pinned to `cpu` if one is given.
    ///
    /// An lcore has its own cache in every pool. Any other thread uses the pool's shared ring for each mbuf,
    /// and if it is preempted there, the workers spin until it runs again.
    pub(crate) fn spawn(
        &self,
        name: String,
        cpu: Option<usize>,
        work: impl FnOnce() + Send + 'static,
    ) -> Result<JoinHandle<()>> {
        let (report, outcome) = mpsc::sync_channel(1);
        let thread = thread::Builder::new().name(name.clone()).spawn(move || match Lcore::enter(cpu) {
            Ok(_lcore) => {
                let _ = report.send(Ok(()));
                work();
            }
            Err(error) => _ = report.send(Err(error)),
        })?;
        outcome.recv()?.with_context(|| format!("cannot start the thread `{name}`"))?;
        Ok(thread)
    }
}

/// The calling thread's registration as an lcore.
struct Lcore;

impl Lcore {
    fn enter(cpu: Option<usize>) -> Result<Self> {
        cpu.map_or(Ok(()), |cpu| cpus::pin_to(&[cpu]))?;
        // SAFETY: only an `Eal` calls this, so DPDK is running.
        control::call(|| if unsafe { sys::rte_thread_register() } < 0 { control::last_error() } else { 0 })
            .context("DPDK has no lcore left; name fewer CPUs in `dataplane.lcores`")?;
        Ok(Self)
    }
}

impl Drop for Lcore {
    fn drop(&mut self) {
        // SAFETY: this is the thread that registered.
        unsafe { sys::rte_thread_unregister() }
    }
}

/// Calls `rte_eal_init` with this command line.
fn start(arguments: Vec<String>) -> Result<()> {
    static STARTED: AtomicBool = AtomicBool::new(false);
    ensure!(!STARTED.swap(true, Ordering::Relaxed), "a process can start it only once");
    tracing::debug!(?arguments, "starting DPDK");

    // The arguments are leaked, since DPDK reorders them and may keep pointers to them.
    let mut argv = Vec::new();
    for argument in arguments {
        argv.push(CString::new(argument).context("an argument holds a NUL character")?.into_raw());
    }
    let count = c_int::try_from(argv.len())?;
    argv.push(ptr::null_mut());
    let argv = argv.leak();

    log::redirect()?;
    parsed_device::check_rx_queues();
    let parsed = without_stdout(|| {
        control::call(|| {
            // SAFETY: `argv` holds `count` C strings that are never freed, and this runs once.
            let parsed = unsafe { sys::rte_eal_init(count, argv.as_mut_ptr()) };
            if parsed < 0 { control::last_error() } else { parsed }
        })
    })??;
    ensure!(parsed + 1 >= count, "one of the arguments is neither an option nor an option's value");
    // SAFETY: DPDK is running and has loaded its drivers, and no other thread uses them yet.
    unsafe { sys::pw_log_bpf() };
    Ok(())
}

/// Runs `call` with standard output discarded. DPDK prints pages of usage there after a bad option, but our
/// standard output is only for results.
fn without_stdout<T>(call: impl FnOnce() -> T) -> Result<T> {
    let mut stdout = io::stdout().lock();
    let _ = stdout.flush();
    let saved = dup(&stdout)?;
    dup2_stdout(File::options().write(true).open("/dev/null")?)?;
    let result = call();
    // SAFETY: a null stream means all of C's streams.
    unsafe { libc::fflush(ptr::null_mut()) };
    dup2_stdout(saved)?;
    Ok(result)
}
