//! Injects faults that no input can cause, for the end-to-end tests and the soak test.
//!
//! It is active only if the environment has `PWFWD_DRILLS=1`. Each SIGUSR1 then moves the first worker to the
//! next of [`STAGES`], which exhaust its mbuf pool, and SIGUSR2 makes that worker panic.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use tokio::signal::unix::{SignalKind, signal};

use crate::dpdk::{Mbuf, Pool};

/// How many mbufs each stage leaves in the pool (`None` is all), and the word for that in the log. With a few
/// left, frames are received but then find no mbufs for their fragments.
const STAGES: [(Option<usize>, &str); 3] = [(None, "all"), (Some(0), "no"), (Some(8), "a few")];

/// The current index into [`STAGES`].
static STAGE: AtomicUsize = AtomicUsize::new(0);
static MUST_PANIC: AtomicBool = AtomicBool::new(false);

/// The part that runs on the worker, which polls it like a receive queue. It must run there because only a
/// worker can empty its own pool cache.
pub(crate) struct FaultInjector {
    pool: Pool,
    /// The mbufs that have been taken out of the pool.
    held: Vec<Mbuf>,
}

impl FaultInjector {
    /// Installs the signal handlers if fault injection is enabled. It must be called inside a tokio runtime.
    pub(super) fn from_environment(pool: Pool) -> io::Result<Option<Self>> {
        if std::env::var_os("PWFWD_DRILLS").is_none_or(|value| value != "1") {
            return Ok(None);
        }
        tracing::warn!(
            "PWFWD_DRILLS is set: SIGUSR1 empties the buffer pool, and SIGUSR2 makes a worker panic"
        );
        let (mut held, mut panic) =
            (signal(SignalKind::user_defined1())?, signal(SignalKind::user_defined2())?);
        tokio::spawn(async move {
            while held.recv().await.is_some() {
                let stage = (STAGE.load(Relaxed) + 1) % STAGES.len();
                STAGE.store(stage, Relaxed);
                tracing::warn!("fault injection: leaving {} buffers", STAGES[stage].1);
            }
        });
        tokio::spawn(async move { MUST_PANIC.store(panic.recv().await.is_some(), Relaxed) });
        Ok(Some(Self { pool, held: Vec::new() }))
    }

    /// Takes or returns mbufs to match the current stage, or panics if SIGUSR2 has arrived.
    #[cold]
    pub(super) fn run(&mut self) {
        assert!(!MUST_PANIC.load(Relaxed), "fault injection: a worker panics");
        let Some(left) = STAGES[STAGE.load(Relaxed)].0 else { return self.held.clear() };
        self.held.extend(std::iter::from_fn(|| self.pool.alloc()));
        self.held.truncate(self.held.len().saturating_sub(left));
    }
}
