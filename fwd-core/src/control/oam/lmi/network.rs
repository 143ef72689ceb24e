//! The network side of LMI, which answers the user's status enquiries.
//!
//! It decides whether an answer is a full status, and which PVCs have the New bit in it. A PVC stays new
//! until the user has *acknowledged* a full status that lists it, by echoing that message's sequence number
//! in the next enquiry.

use std::collections::BTreeSet;
use std::time::Duration;

use super::monitor::Monitor;
use crate::control::oam::view::LmiCounters;
use crate::model::{Lmi, LmiType};
use crate::wire::lmi::{LmiMessage, Report, Sequence};

#[derive(Debug, Default)]
pub(super) struct NetworkSide {
    pub(super) monitor: Monitor,
    /// When T392 expires, so that the missing enquiry counts as an error. It is `None` while the neighbour
    /// may do without LMI, and no enquiry has arrived.
    pub(super) deadline: Option<Duration>,
    /// Whether asynchronous statuses may be sent. That needs an enquiry to have arrived, and the PVCs to fit
    /// in a full status.
    pub(super) sends_asynchronous: bool,
    /// Whether the user has acknowledged any full status. Until then, every PVC is new.
    has_acknowledged_full: bool,
    /// The DLCIs that a reload has added, and that no full status has listed yet.
    unlisted: BTreeSet<u32>,
    /// The added DLCIs that a full status has listed, but that the user has not acknowledged.
    newly_listed: BTreeSet<u32>,
    /// Whether a PVC has changed since the last full status.
    pub(super) changed: bool,
    /// This is `Some` if the last answer was a full status, and then says whether that reported a change.
    unacknowledged: Option<bool>,
}

impl NetworkSide {
    /// Returns a PVC's New bit.
    pub(super) fn is_new(&self, dlci: u32) -> bool {
        !self.has_acknowledged_full || self.is_unlisted(dlci) || self.newly_listed.contains(&dlci)
    }

    /// Returns whether a PVC has been added, and no full status has listed it yet.
    pub(super) fn is_unlisted(&self, dlci: u32) -> bool {
        self.unlisted.contains(&dlci)
    }

    /// Records that a PVC has been added, or else that it has been deleted.
    pub(super) fn record_added_or_deleted(&mut self, dlci: u32, is_added: bool) {
        self.changed = true;
        if is_added {
            self.unlisted.insert(dlci)
        } else {
            self.unlisted.remove(&dlci)
        };
    }

    /// Handles an enquiry. Returns the kind of status to answer with, and its sequence numbers.
    pub(super) fn answer(
        &mut self,
        enquiry: &LmiMessage,
        full_status_fits: bool,
        settings: &Lmi,
        counters: &mut LmiCounters,
        now: Duration,
    ) -> (Report, Sequence) {
        // Our number is 0 after a restart. Any echo is then accepted, as the user still has our old number.
        let is_in_sequence = [0, enquiry.sequence.receive].contains(&self.monitor.sequence.send);
        self.monitor.record(is_in_sequence, settings);
        counters.sequence_errors += u64::from(!is_in_sequence);
        if let Some(reported_change) = self.unacknowledged.take() {
            self.has_acknowledged_full |= is_in_sequence;
            self.newly_listed.retain(|_| !is_in_sequence);
            self.changed |= reported_change && !is_in_sequence;
        }
        self.sends_asynchronous = full_status_fits;
        self.deadline = Some(now + settings.t392);
        self.monitor.sequence.receive = enquiry.sequence.send;

        // A change is reported in a full status even if the user has not asked for one. Some Q.933 users
        // refuse that, so they learn of changes from asynchronous statuses.
        let wants_full = enquiry.report == Report::Full || (self.changed && enquiry.kind != LmiType::Q933a);
        counters.oversize_reports += u64::from(wants_full && !full_status_fits);
        if !wants_full || !full_status_fits {
            return (Report::Integrity, self.monitor.advance());
        }
        self.newly_listed.append(&mut self.unlisted);
        self.unacknowledged = Some(std::mem::take(&mut self.changed));
        (Report::Full, self.monitor.advance())
    }

    /// Counts an error if T392 has expired.
    pub(super) fn handle_timeout(&mut self, settings: &Lmi, counters: &mut LmiCounters, now: Duration) {
        if self.deadline.is_some_and(|at| at <= now) {
            self.monitor.record(false, settings);
            counters.timeouts += 1;
            self.deadline = Some(now + settings.t392);
        }
    }
}
