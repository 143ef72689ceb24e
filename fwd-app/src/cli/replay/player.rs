//! Runs one forwarding engine for `pwfwd replay`. Its clock is the timestamps of the frames that it is given.
//!
//! Call [`Player::play`] for each frame in timestamp order, and then [`Player::finish`]. Timers fire between
//! frames at their own times, and LMI enquiries are answered, so the output does not depend on the host's
//! speed.

use std::sync::Arc;
use std::time::Duration;

use fwd_core::config::Config;
use fwd_core::control::{Action, Supervisor};
use fwd_core::pw_state::Nanos;
use pipelines::{Dataplane, Engine, Placement, PortFacts, Update};

use super::io::ReplayIo;
use super::records::Record;
use crate::ports::DEFAULT_MAC;
use crate::state::RuntimeState;

pub(super) struct Player {
    engine: Engine<ReplayIo>,
    supervisor: Supervisor,
    pub(super) state: RuntimeState,
}

impl Player {
    pub(super) fn new(config: Arc<Config>, io: ReplayIo) -> Self {
        let facts: Vec<_> =
            config.ports.iter().map(|port| PortFacts::new(port.mac.unwrap_or(DEFAULT_MAC), false)).collect();
        let dataplane = Arc::new(Dataplane::new(&config, Placement::new(&config, 1, |_| true), &facts));
        Self {
            engine: Engine::new(&config, dataplane.clone(), 0, io),
            supervisor: Supervisor::for_replay(&config),
            state: RuntimeState::new(config, dataplane, None),
        }
    }

    /// Runs the timers that are due, and passes one frame to the engine as received on `port`. The clock
    /// never goes back: a frame with an earlier timestamp than the last is handled at the last one's time.
    pub(super) fn play(&mut self, port: usize, record: &Record) -> anyhow::Result<()> {
        let now = record.time.max(self.engine.io().now);
        while self.tick_before(now) {}
        self.engine.io().now = now;
        let mut buffer = self.engine.io().buffer_of(&record.bytes);
        if record.is_cut {
            buffer.mark_cut();
        }
        self.engine.receive(port, &mut vec![buffer], now);
        self.answer_lmi(now);
        self.engine.io().take_error()
    }

    /// Runs timers until the engine holds no frame, and flushes the output files.
    pub(super) fn finish(&mut self) -> anyhow::Result<()> {
        while self.engine.io().has_frames_waiting() && self.tick_before(Nanos::MAX) {}
        self.engine.io().finish()
    }

    /// Advances the clock to the next timer and runs it, unless that is after `limit`. Returns whether a
    /// timer ran.
    fn tick_before(&mut self, limit: Nanos) -> bool {
        let Some(deadline) = self.engine.next_deadline().filter(|&deadline| deadline <= limit) else {
            return false;
        };
        self.engine.io().now = deadline;
        self.engine.tick(deadline);
        true
    }

    fn answer_lmi(&mut self, now: Nanos) {
        while let Some((port, frame)) = self.engine.io().enquiries.pop() {
            if let Err(error) = self.supervisor.receive_lmi(port, &frame, Duration::from_nanos(now)) {
                self.state.count_control_error(port, error.drop_reason());
            }
        }
        while let Some(action) = self.supervisor.poll_action() {
            if let Action::SendLmi { port, frame } = action {
                let frame = self.engine.io().buffer_of(&frame);
                self.engine.apply([Update::Send { port, frame }], now);
            }
        }
    }
}
