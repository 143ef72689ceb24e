//! The calls that carry the OAM's [record](crate::control::oam::record) through restarts and reloads, and
//! that keep a pseudowire closed while its labels may lead to another customer.

use std::time::Duration;

use super::Oam;
use crate::control::oam::record::{Identity, Memory, OamRecord, OamUpdate, StaticPw};
use crate::model::{Model, PwId, XcId};

impl Oam {
    /// Does the same as [`Self::new`], but keeps a record that starts as `previous`. The caller applies
    /// [`Self::take_updates`] to its own copy, and stores that.
    pub fn resume(model: &Model, now: Duration, seed: u64, previous: OamRecord) -> Self {
        Self::start(model, now, seed, Some(Memory::new(previous)))
    }

    pub fn take_updates(&mut self) -> Vec<OamUpdate> {
        self.memory.as_mut().map(|memory| std::mem::take(&mut memory.updates)).unwrap_or_default()
    }

    /// Records `xc` as the last holder of its static labels. Call it for each cross-connect that a reload
    /// stops, with the model that is running.
    pub fn retire_labels(&mut self, running: &Model, xc: XcId) {
        let pws = running.cross_connects[xc].pws().filter_map(|pw| StaticPw::of(running, pw));
        if let Some(memory) = &mut self.memory {
            pws.for_each(|pw| memory.retire(pw));
        }
    }

    /// Keeps a static pseudowire closed until `until`, because an LDP peer may still send with its label.
    pub fn hold_label(&mut self, pw: PwId, until: Duration, now: Duration) {
        if self.change_pw(pw, now, |state| state.is_label_held = true).is_some() {
            self.label_timers.set(pw, Some(until));
        }
    }

    /// Ends the check of a pseudowire's far end on the operator's word. Returns whether there was one.
    pub fn accept_far_end(&mut self, pw: PwId, now: Duration) -> bool {
        let checked = self.change_pw(pw, now, |state| {
            let identity = state.identity.as_mut()?;
            identity.check.take().map(|_| identity.pw)
        });
        let accepted = checked.flatten().zip(self.memory.as_mut());
        accepted.map(|(pw, memory)| memory.confirm(pw, 0)).is_some()
    }

    /// Tells each port's LMI whether its neighbour has spoken before. That must be done before the LMI
    /// starts.
    pub(super) fn recall_lmi_ports(&mut self, model: &Model) {
        let Some(memory) = &mut self.memory else { return };
        memory.retain_lmi_ports(model);
        for port in self.state.topology.ports.values_mut() {
            port.lmi.iter_mut().for_each(|lmi| lmi.has_spoken = memory.has_spoken_lmi(&port.name));
        }
    }

    /// Looks up the labels of a pseudowire that starts or changes, and starts the check that they call for.
    pub(super) fn recall_labels(&mut self, model: &Model, pw: PwId, is_starting: bool, now: Duration) {
        let (Some(memory), state) = (&mut self.memory, &mut self.state.pws[pw]) else { return };
        let old = state.identity.take();
        if model.pws[pw].bfd.is_none() {
            if memory.knows_any_label() {
                StaticPw::of(model, pw).into_iter().for_each(|pw| memory.forget_labels(pw));
            }
            return;
        }
        let Some(new) = StaticPw::of(model, pw) else { return };
        // A running pseudowire may move to another tunnel, in which its outgoing label was another circuit's.
        let has_moved = old.as_ref().is_some_and(|old| old.pw != new);
        let new_check = if is_starting || has_moved { memory.check_for(new) } else { None };
        if new_check.is_some() {
            state.bfd.iter_mut().for_each(|bfd| bfd.reset(now));
        }
        let check = new_check.or(old.and_then(|old| old.check));
        state.identity = Some(Box::new(Identity { pw: new, check }));
        self.schedule_bfd(pw);
        self.confirm_far_end(pw);
    }

    /// Ends the check of a pseudowire whose BFD session is up, and records its far end.
    pub(super) fn confirm_far_end(&mut self, pw: PwId) {
        let state = &mut self.state.pws[pw];
        if let Some(far) = state.bfd.as_ref().and_then(|bfd| bfd.far_discriminator())
            && let (Some(identity), Some(memory)) = (&mut state.identity, &mut self.memory)
        {
            identity.check = None;
            memory.confirm(identity.pw, far);
        }
    }
}
