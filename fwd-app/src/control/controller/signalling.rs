//! Puts LDP's results in force: a new binding replaces the pseudowire's slots, and is then reported to OAM.
//!
//! [`crate::control`] defines *slot*.

use std::time::Duration;

use fwd_core::control::ldp::{PwBinding, PwState};
use fwd_core::control::{Reason, Signalling};
use fwd_core::model::{DirectionId, PwId, XcId};
use pipelines::Sequence;

use super::Controller;
use crate::control::ldp::Event;

/// The most LDP events that one turn handles, so that a session with many pseudowires does not delay BFD and
/// LMI.
const EVENTS_PER_TURN: usize = 128;
/// How old the sessions' metrics may become while no cross-connect changes its state.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);

impl Controller {
    /// Tells OAM that every signalled pseudowire is unbound. It must be called before OAM's first turn.
    pub(super) fn start_unbound(&mut self) {
        self.state.model.clone().pws.ids().for_each(|pw| self.apply_present_state(pw));
    }

    /// Puts in force what LDP has for `pw` now, if it signals `pw`.
    pub(super) fn apply_present_state(&mut self, pw: PwId) {
        if let Some(state) = self.signaller.as_ref().and_then(|signaller| signaller.state_of(pw)) {
            self.apply_state(pw, state);
        }
    }

    /// Handles `first`, and a bounded number of the events behind it.
    pub(super) fn handle_ldp_event(&mut self, first: Event) {
        let Some(signaller) = &mut self.signaller else { return };
        let waiting = std::iter::from_fn(|| signaller.ldp.try_next());
        let events: Vec<_> = [first].into_iter().chain(waiting).take(EVENTS_PER_TURN).collect();
        for event in events {
            match event {
                Event::Pseudowire { pw, state } => self.apply_state(pw, state),
                Event::Tunnel { peer, path } => self.reroute(peer, path),
            }
        }
    }

    fn apply_state(&mut self, pw: PwId, state: PwState) {
        // A reload may have removed the pseudowire since the event was queued.
        let Some(signaller) = self.signaller.as_mut().filter(|signaller| signaller.state_of(pw).is_some())
        else {
            return;
        };
        let (changes, inbound) =
            (signaller.set_binding(pw, state.binding.ok()), self.state.model.pws[pw].inbound);
        for (direction, sequence) in [(inbound, changes.rx), (inbound.reverse(), changes.tx)] {
            sequence.into_iter().for_each(|sequence| self.replace_slot(direction, sequence));
        }

        let model = &self.state.model;
        let (signalling, ping_target) = match state.binding {
            Ok(binding) => (binding.to_signalling(model, pw), binding.ping_target(model, pw)),
            Err(why) => (Some(Signalling::Unbound(why.to_string().into())), None),
        };
        let lacks_bfd = matches!(signalling, Some(Signalling::Bound { bfd: false, .. }));
        if model.pws[pw].bfd.is_some() && self.state.set_bfd_refused(inbound.xc, lacks_bfd) {
            self.log.bfd_not_agreed(model, inbound.xc, self.started.elapsed());
        }
        if let Some(signalling) = signalling {
            self.oam.set_signalling(pw, signalling, ping_target, state.remote_status, self.started.elapsed());
        }
        // An unbound slot is always closed, and its successor starts closed too. OAM may not have seen that,
        // if the pseudowire was unbound only for a moment, and so may have no change to report.
        if changes.tx.is_some() {
            self.restore_forwarding(inbound.xc);
        }
    }

    /// Replaces the slot of `direction` with one that follows the model and the present bindings.
    pub(super) fn replace_slot(&mut self, direction: DirectionId, sequence: Sequence) {
        let bindings = |pw: PwId| {
            let (signaller, receives) =
                (self.signaller.as_ref()?, self.state.model.pws[pw].inbound == direction);
            if receives { signaller.last_binding(pw) } else { signaller.binding(pw) }
        };
        let op = self.state.tables.replace_slot(direction, &bindings, sequence);
        self.send_to_owner(direction, op);
    }

    /// Returns what LDP has agreed for a pseudowire, while that is in force.
    pub(crate) fn binding(&self, pw: PwId) -> Option<PwBinding> {
        self.signaller.as_ref()?.binding(pw)
    }

    /// Opens the static pseudowire of `xc` to whichever far end its labels lead to. Returns the reason for
    /// which that was being refused, if it was.
    pub(crate) fn accept_far_end(&mut self, xc: XcId) -> Option<Reason> {
        let (_, pw) = self.state.model.cross_connects.get(xc)?.as_pseudowire()?;
        let reason = self.oam.cross_connect(xc).fault?.reason;
        let is_checked = matches!(reason, Reason::WrongFarEnd | Reason::FarEndUnverified);
        (is_checked && self.oam.accept_far_end(pw, self.started.elapsed())).then_some(reason)
    }

    /// Makes LDP exchange labels afresh for each pseudowire of `xc` that is unbound.
    pub(crate) fn signal_again(&mut self, xc: XcId) {
        let Some(signaller) = &mut self.signaller else { return };
        for pw in self.state.model.cross_connects[xc].pws() {
            if signaller.binding(pw).is_none() {
                signaller.ldp.restart_pseudowire(pw);
            }
        }
    }

    /// Copies the sessions' state to where the metrics read it. That is done at intervals, and before a new
    /// state of any cross-connect is published, so that a scrape never shows a pseudowire up on a session
    /// that is down.
    pub(super) fn publish_ldp_sessions(&mut self, now: Duration) {
        let Some(signaller) = &mut self.signaller else { return };
        if now >= signaller.next_report || !self.unpublished.is_empty() {
            signaller.next_report = now + REPORT_INTERVAL;
            self.state.update_ldp(signaller.ldp.take_changed_peers(), signaller.ldp.ignored_hellos());
        }
    }

    /// Tells the LDP peers that the PE is stopping, while the workers still carry their packets.
    pub(crate) async fn shut_down(mut self) {
        if let Some(signaller) = self.signaller.take() {
            signaller.ldp.shut_down().await;
        }
    }
}
