//! Passes on to OAM what the workers report: punted control messages, congestion halts and sequence faults.
//!
//! A *sequence fault* stops a pseudowire with `unexpected_sequence: fault` when a numbered packet arrives
//! although sequencing is off.

use std::time::Duration;

use fwd_core::model::{CrossConnect, Id, PortId, PwId, Side, XcId};
use pipelines::{Op, Punt};

use super::Controller;
use crate::workers::PUNT_QUEUE_LEN;

/// The most changes of state that one turn of the event loop handles.
const CHANGES_PER_TURN: usize = 512;

impl Controller {
    pub(super) fn handle_punts(&mut self, now: Duration) {
        let model = &self.state.model;
        for (punt, packet) in std::iter::from_fn(|| self.workers.next_punt()).take(PUNT_QUEUE_LEN) {
            let (port, received) = match punt {
                Punt::Lmi { port } if model.ports.get(PortId::new(port)).is_some() => {
                    (PortId::new(port), self.oam.receive_lmi(PortId::new(port), packet.bytes(), now))
                }
                Punt::Channel { pseudowire } if model.pws.get(PwId::new(pseudowire)).is_some() => {
                    let pw = PwId::new(pseudowire);
                    (model.core_port_of(pw), self.oam.receive_channel(pw, packet.bytes(), now))
                }
                // A reload has since removed the port or the pseudowire, or the punt is of another kind.
                _ => continue,
            };
            self.publish_lmi(port);
            if let Err(error) = received {
                tracing::debug!(port = ?model.ports[port].name, "control message refused: {error}");
                self.state.count_control_error(port, error.drop_reason());
            }
        }
    }

    /// Tells OAM which pseudowires the workers have halted or found a sequence fault on. Only the workers see
    /// the sequence numbers that show either.
    pub(super) fn handle_pw_state_changes(&mut self, now: Duration) {
        for (xc, state) in std::iter::from_fn(|| self.state.tables.next_state_change()).take(CHANGES_PER_TURN)
        {
            let Some((_, pw)) = self.state.model.cross_connects.get(xc).and_then(CrossConnect::as_pseudowire)
            else {
                continue;
            };
            if state.is_faulted {
                self.oam.set_sequence_fault(pw, now);
            } else if !state.is_halted {
                self.oam.restart(pw, now);
            }
            self.oam.set_congestion_halt(pw, state.is_halted, now);
        }
    }

    /// Ends the congestion halt and the sequence fault of a pseudowire.
    ///
    /// This tells only the worker, and OAM learns of it from the worker's next report. So no older report can
    /// undo the restart, and the far PE is not invited to send before the worker is ready.
    pub(crate) fn restart(&mut self, xc: XcId) {
        let direction = xc.from(Side::B);
        self.send_to_owner(direction, Op::Restart { direction });
    }
}
