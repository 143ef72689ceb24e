//! Starts and stops the kernel I/O thread, which serves UDP sockets, serial lines and TAP host interfaces so
//! that the workers need no system calls. Its loop is [`kernel::serve`].
//!
//! [`crate::ports`] defines *host interface*.

use std::process;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use anyhow::Result;

use crate::dpdk::Eal;
use crate::joined::JoinOnDrop;
use crate::log;
use crate::ports::KernelPortQueues;
use crate::ports::kernel::{self, Command, KernelPort};

/// The running thread. Dropping this value stops the thread and waits for it.
pub(super) struct KernelIoThread {
    stop: Arc<AtomicBool>,
    /// Dropping this waits for the thread. A field is dropped after `Drop::drop`, so `stop` is set by then.
    _thread: JoinOnDrop,
}

impl KernelIoThread {
    /// Starts to serve `kernel_ports`. Reloads add and remove ports through `commands`. The thread is an
    /// lcore, since it allocates and frees mbufs.
    pub(super) fn start(
        eal: &Eal,
        kernel_ports: Vec<(Box<dyn KernelPort>, KernelPortQueues)>,
        commands: mpsc::Receiver<Command<KernelPortQueues>>,
    ) -> Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = eal.spawn("kernel-io".into(), None, move || {
            if let Err(error) = kernel::serve(kernel_ports, &commands, &stopped) {
                tracing::error!("cannot serve the socket and serial ports: {error}");
                log::flush();
                process::exit(1);
            }
        })?;
        Ok(Self { stop, _thread: thread.into() })
    }
}

impl Drop for KernelIoThread {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}
