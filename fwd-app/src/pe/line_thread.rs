//! The thread that serves sockets, serial lines and Linux twins.

use std::process;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use anyhow::Result;

use crate::dpdk::Eal;
use crate::joined::Joined;
use crate::log;
use crate::ports::LineQueues;
use crate::ports::lines::{self, Line, Order};

/// Dropping it stops it.
pub(super) struct LineThread {
    stop: Arc<AtomicBool>,
    _thread: Joined,
}

impl LineThread {
    pub(super) fn start(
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
