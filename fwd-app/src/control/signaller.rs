//! The LDP speaker, together with the binding that each signalled pseudowire has or last had.
//!
//! A pseudowire's sequence numbers belong to its labels. Comparing a new binding with the last one shows
//! whether the numbers continue or restart, and which of the two slots must be replaced.
//!
//! [`crate::control`] defines *slot*.

use std::time::Duration;

use anyhow::Result;
use fwd_core::control::ldp::{LabelRecord, PwBinding, PwSettings, PwState};
use fwd_core::model::{IdVec, Model, PwId};
use pipelines::Sequence;

use super::ldp::{Event, Ldp, Settings};

pub(crate) struct Signaller {
    pub(crate) ldp: Ldp,
    bindings: IdVec<PwId, Option<LastBinding>>,
    /// When the sessions' counters are next copied to where the metrics read them.
    pub(super) next_report: Duration,
}

#[derive(Clone, Copy)]
struct LastBinding {
    binding: PwBinding,
    is_in_force: bool,
}

/// The slots that a change of binding replaces, each with what becomes of its sequence numbers.
#[derive(Default)]
pub(super) struct SlotChanges {
    /// The slot that receives from the pseudowire.
    pub(super) rx: Option<Sequence>,
    /// The slot that transmits on it.
    pub(super) tx: Option<Sequence>,
}

impl Signaller {
    pub(super) fn start(model: &Model, settings: Settings, labels: &LabelRecord) -> Result<Self> {
        let mut ldp = Ldp::start(settings, labels)?;
        for pw in model.pws.ids() {
            PwSettings::for_pw(model, pw).map_or(Ok(()), |settings| ldp.set_pseudowire(pw, settings))?;
        }
        Ok(Self { ldp, bindings: vec![None; model.pws.id_count()].into(), next_report: Duration::ZERO })
    }

    /// Starts to signal `pw`, if it has a `pw_id`.
    pub(super) fn add(&mut self, model: &Model, pw: PwId) {
        if let Some(Err(error)) =
            PwSettings::for_pw(model, pw).map(|settings| self.ldp.set_pseudowire(pw, settings))
        {
            tracing::error!(pw = ?model.cross_connect_of(pw).name, "cannot signal it: {error}");
        }
    }

    /// Stops signalling `pw`, and withdraws its label if it has one.
    pub(super) fn remove(&mut self, pw: PwId) {
        self.ldp.remove_pseudowire(pw);
        self.bindings.get_mut(pw).map(Option::take);
    }

    /// Returns LDP's present state for `pw`, or `None` if it does not signal `pw`.
    pub(super) fn state_of(&self, pw: PwId) -> Option<PwState> {
        self.ldp.pseudowire(pw)
    }

    /// Returns the binding that is in force for `pw`.
    pub(super) fn binding(&self, pw: PwId) -> Option<PwBinding> {
        self.bindings.get(pw)?.filter(|last| last.is_in_force).map(|last| last.binding)
    }

    /// Returns the binding that `pw` has, or had last.
    pub(super) fn last_binding(&self, pw: PwId) -> Option<PwBinding> {
        self.bindings.get(pw)?.map(|last| last.binding)
    }

    /// Records that `pw` now has `binding`, or none.
    pub(super) fn set_binding(&mut self, pw: PwId, binding: Option<PwBinding>) -> SlotChanges {
        let (in_force, old) = (self.binding(pw), self.last_binding(pw));
        let last = binding.or(old).map(|last| LastBinding { binding: last, is_in_force: binding.is_some() });
        *self.bindings.get_or_extend(pw, || None) = last;
        let continues_if = |is_same| Some(if is_same { Sequence::Continues } else { Sequence::Restarts });
        match binding {
            _ if binding == in_force => SlotChanges::default(),
            // The receiving slot keeps its label while it is closed. It counts the packets that still arrive,
            // and follows their sequence numbers.
            None => SlotChanges { rx: None, tx: Some(Sequence::Continues) },
            Some(new) => SlotChanges {
                rx: continues_if(old.is_some_and(|old| old.in_label == new.in_label)),
                tx: continues_if(old.is_some_and(|old| old.out_generation == new.out_generation)),
            },
        }
    }

    /// Runs the LDP sessions until there is an event. Without LDP it never returns. This is cancel safe.
    pub(super) async fn next(this: &mut Option<Self>) -> Event {
        match this {
            Some(this) => this.ldp.next().await,
            None => std::future::pending().await,
        }
    }
}
