//! Runs one forwarding engine for `pwfwd replay`. Its clock is the timestamps of the frames that it is given.
//!
//! Call [`Player::play`] for each frame in timestamp order, and then [`Player::finish`]. Timers fire between
//! frames at their own times, and LMI enquiries are answered, so the output does not depend on the host's
//! speed.

use std::sync::Arc;
use std::time::Duration;

use fwd_core::control::oam::{Oam, OamAction};
use fwd_core::model::{Id, Model, PortId, WorkerId};
use fwd_core::pw_state::Nanos;
use fwd_core::reload::Capacity;
use pipelines::{Engine, Op, Placement, PortFacts, SharedTables};

use super::io::ReplayIo;
use super::records::Record;
use crate::ports::DEFAULT_MAC;
use crate::state::RuntimeState;

pub(super) struct Player {
    engine: Engine<ReplayIo>,
    oam: Oam,
    pub(super) state: RuntimeState,
}

impl Player {
    pub(super) fn new(model: Arc<Model>, io: ReplayIo) -> Self {
        let facts: Vec<_> =
            model.ports.values().map(|port| PortFacts::new(port.mac.unwrap_or(DEFAULT_MAC), false)).collect();
        let (placement, capacity) = (Placement::for_model(&model, 1, |_| true), Capacity::for_model(&model));
        let tables = Arc::new(SharedTables::for_model(model.clone(), placement, &facts, capacity));
        Self {
            engine: Engine::for_worker(tables.clone(), WorkerId::new(0), io),
            oam: Oam::for_replay(&model),
            state: RuntimeState::new(model, tables, None),
        }
    }

    /// Runs the timers that are due, and passes one frame to the engine as received on `port`. The clock
    /// never goes back: a frame with an earlier timestamp than the last is handled at the last one's time.
    pub(super) fn play(&mut self, port: PortId, record: &Record) -> anyhow::Result<()> {
        let now = record.time.max(self.engine.io().now);
        while self.tick_before(now) {}
        self.engine.io().now = now;
        let mut buffer = self.engine.io().buffer_of(&record.bytes);
        if record.is_cut {
            buffer.mark_cut();
        }
        self.engine.receive(port.index(), &mut vec![buffer], now);
        self.answer_lmi(now);
        self.engine.io().take_error()
    }

    /// Runs timers until the engine holds no frame, and flushes the output files.
    pub(super) fn finish(&mut self) -> anyhow::Result<()> {
        while self.engine.io().has_frames_waiting() && self.tick_before(Nanos::MAX) {}
        self.engine.io().finish()
    }

    /// Advances the clock to the next timer and runs it, unless that is after `limit`. Returns whether the
    /// clock was advanced.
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
            if let Err(error) = self.oam.receive_lmi(port, &frame, Duration::from_nanos(now)) {
                self.state.count_control_error(port, error.drop_reason());
            }
        }
        while let Some(action) = self.oam.poll_action() {
            if let OamAction::SendLmi { port, frame } = action {
                let frame = self.engine.io().buffer_of(&frame);
                self.engine.execute([Op::Send { port, frame }], now);
            }
        }
    }
}
