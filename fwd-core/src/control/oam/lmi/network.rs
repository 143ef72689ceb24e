//! The network side of LMI, which answers enquiries.

use std::collections::BTreeSet;
use std::time::Duration;

use super::monitor::Monitor;
use crate::control::oam::view::LmiCounters;
use crate::model::{Lmi, LmiType};
use crate::wire::lmi::{LmiMessage, Report, Sequence};

#[derive(Debug, Default)]
pub(super) struct NetworkSide {
    pub(super) monitor: Monitor,
    /// When T392 runs out.
    pub(super) deadline: Option<Duration>,
    /// Whether there is a user to tell of changes, and few enough PVCs to tell of.
    pub(super) announces: bool,
    /// Whether a full status has been acknowledged, which ends the New bits.
    is_known: bool,
    /// The DLCIs added since, and not yet in a full status.
    unlisted: BTreeSet<u32>,
    /// Those in a full status that is not yet acknowledged.
    newly_listed: BTreeSet<u32>,
    /// A PVC has changed since the last full status.
    pub(super) changed: bool,
    /// If the last answer was a full status: whether it held a change.
    unacknowledged: Option<bool>,
}

impl NetworkSide {
    /// A PVC's New bit.
    pub(super) fn is_new(&self, dlci: u32) -> bool {
        !self.is_known || self.is_unheard_of(dlci) || self.newly_listed.contains(&dlci)
    }

    /// Whether the user has yet to hear of a PVC that was added.
    pub(super) fn is_unheard_of(&self, dlci: u32) -> bool {
        self.unlisted.contains(&dlci)
    }

    /// Notes that a PVC has been added, or deleted.
    pub(super) fn relist(&mut self, dlci: u32, is_added: bool) {
        self.changed = true;
        if is_added {
            self.unlisted.insert(dlci)
        } else {
            self.unlisted.remove(&dlci)
        };
    }

    /// Returns the kind of status to answer with, and its numbers.
    pub(super) fn answer(
        &mut self,
        enquiry: &LmiMessage,
        full_status_fits: bool,
        settings: &Lmi,
        counters: &mut LmiCounters,
        now: Duration,
    ) -> (Report, Sequence) {
        // After our own restart the user still echoes a number that we have forgotten.
        let in_step = [0, enquiry.sequence.receive].contains(&self.monitor.sequence.send);
        self.monitor.record(in_step, settings);
        counters.sequence_errors += u64::from(!in_step);
        if let Some(held_change) = self.unacknowledged.take() {
            self.is_known |= in_step;
            self.newly_listed.retain(|_| !in_step);
            self.changed |= held_change && !in_step;
        }
        self.announces = full_status_fits;
        self.deadline = Some(now + settings.t392);
        self.monitor.sequence.receive = enquiry.sequence.send;

        // Some Q.933 users refuse a full status that they did not ask for; they get asynchronous ones.
        let wants_full = enquiry.report == Report::Full || (self.changed && enquiry.kind != LmiType::Q933a);
        counters.oversize_reports += u64::from(wants_full && !full_status_fits);
        if !wants_full || !full_status_fits {
            return (Report::Integrity, self.monitor.advance());
        }
        self.newly_listed.append(&mut self.unlisted);
        self.unacknowledged = Some(std::mem::take(&mut self.changed));
        (Report::Full, self.monitor.advance())
    }

    pub(super) fn handle_timeout(&mut self, settings: &Lmi, counters: &mut LmiCounters, now: Duration) {
        if self.deadline.is_some_and(|at| at <= now) {
            self.monitor.record(false, settings);
            counters.timeouts += 1;
            self.deadline = Some(now + settings.t392);
        }
    }
}
