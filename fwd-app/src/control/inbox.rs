//! What the workers tell the control thread: control messages, halts and sequence faults.

use std::time::Duration;

use pipelines::{Direction, Punt, Update};

use super::{Controller, core_port};
use crate::workers::PUNT_QUEUE_LEN;

const CHANGES_PER_TURN: usize = 512;

impl Controller {
    pub(super) fn take_punts(&mut self, now: Duration) {
        for (punt, packet) in std::iter::from_fn(|| self.workers.next_punt()).take(PUNT_QUEUE_LEN) {
            let (port, received) = match punt {
                Punt::Lmi { port } => (port, self.supervisor.receive_lmi(port, packet.bytes(), now)),
                Punt::Channel { pseudowire } => (
                    core_port(&self.state, pseudowire),
                    self.supervisor.receive_channel(pseudowire, packet.bytes(), now),
                ),
                Punt::Linux { .. } => continue,
            };
            self.publish_lmi(port);
            if let Err(error) = received {
                tracing::debug!(port = ?self.state.config.ports[port].name, "control message refused: {error}");
                self.state.count_control_error(port, error.drop_reason());
            }
        }
    }

    /// The data plane alone knows whether a pseudowire is halted or has a sequence fault.
    pub(super) fn follow_halts(&mut self, now: Duration) {
        for (pw, state) in std::iter::from_fn(|| self.state.dataplane.next_change()).take(CHANGES_PER_TURN) {
            if state.is_faulted {
                self.supervisor.sequence_fault(pw, now);
            } else if !state.is_halted {
                self.supervisor.restart(pw, now);
            }
            self.supervisor.set_congestion_halt(pw, state.is_halted, now);
        }
    }

    /// Tells only the workers. The supervisor learns of it through [`Self::follow_halts`], so no older
    /// change can overtake the restart, and the far PE is not invited to send before the worker listens.
    pub(crate) fn restart(&mut self, pw: usize) {
        self.workers.change(self.owner(pw, Direction::Decap), Update::Restart { pseudowire: pw });
    }
}
