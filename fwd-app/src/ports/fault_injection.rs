//! Faults that no input can cause, for the tests and the soak. A PE has them only with `PWFWD_DRILLS=1`.
//!
//! Each SIGUSR1 moves the first worker on to the next of [`STAGES`], and SIGUSR2 makes it panic.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use tokio::signal::unix::{SignalKind, signal};

use crate::dpdk::{Mbuf, Pool};

/// How many buffers the worker leaves in the pool. With a few, frames get in and then find none for their pieces.
const STAGES: [(Option<usize>, &str); 3] = [(None, "all"), (Some(0), "no"), (Some(8), "a few")];

static STAGE: AtomicUsize = AtomicUsize::new(0);
static MUST_PANIC: AtomicBool = AtomicBool::new(false);

/// The worker's part. It runs there because only a worker can empty its own cache of buffers.
pub(crate) struct FaultInjector {
    pool: Pool,
    held: Vec<Mbuf>,
}

impl FaultInjector {
    /// Needs a tokio runtime.
    pub(super) fn if_wanted(pool: Pool) -> io::Result<Option<Self>> {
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

    #[cold]
    pub(super) fn run(&mut self) {
        assert!(!MUST_PANIC.load(Relaxed), "fault injection: a worker panics");
        let Some(left) = STAGES[STAGE.load(Relaxed)].0 else { return self.held.clear() };
        self.held.extend(std::iter::from_fn(|| self.pool.alloc()));
        self.held.truncate(self.held.len().saturating_sub(left));
    }
}
