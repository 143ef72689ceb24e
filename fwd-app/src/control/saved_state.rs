//! Starts OAM and LDP from the files in `state_dir`, and passes their changes on to be stored.

use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use fwd_core::control::ldp::{LabelRecord, REUSE_DELAY};
use fwd_core::control::oam::Oam;
use fwd_core::model::{Demux, DirectionId, Model, PwId, XcId};

use super::ldp::Ldp;
use crate::state_dir::{Message, Recorder, StateDir};

/// LDP waits no longer than this for its labels to be stored, so that a hung disk does not stop signalling.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

/// What the control thread starts from. It is made before the workers start, because they must know which
/// directions to keep closed.
pub(crate) struct Resumed {
    pub(super) oam: Oam,
    pub(super) labels: LabelRecord,
    pub(super) saved: SavedState,
}

pub(super) struct SavedState {
    recorder: Recorder,
    /// The number of the label update that LDP is waiting for, and when it stops waiting.
    storing: Option<(u64, Duration)>,
    /// The number of the last update that LDP has stopped waiting for.
    overdue: u64,
    /// Tells whether the last run's LDP may have advertised a label. This is `None` once no peer can have
    /// one.
    was_advertised: Option<Box<dyn Fn(u32) -> bool + Send>>,
    /// The last model whose static labels were recorded. With LDP on, the speaker records them instead.
    recorded_model: Weak<Model>,
}

impl Resumed {
    pub(crate) fn new(model: &Model, folder: StateDir) -> Result<Self> {
        let is_static = |demux: &Demux| !matches!(demux, Demux::Signalled { .. });
        let has_oam_record = model.ports.values().any(|port| port.lmi.is_some())
            || model.pws.values().any(|pw| pw.bfd.is_some() && is_static(&pw.demux));
        let has_labels = model.pws.values().any(|pw| !is_static(&pw.demux));
        let (labels, record) =
            (folder.read::<LabelRecord>(has_labels).unwrap_or_default(), folder.read(has_oam_record));
        let (writes_oam, record) = (has_oam_record && record.is_none(), record.unwrap_or_default());
        let saved = SavedState {
            recorder: Recorder::start(folder, labels.clone(), Clone::clone(&record), writes_oam)?,
            storing: None,
            overdue: 0,
            recorded_model: Weak::new(),
            was_advertised: (!labels.owners.is_empty() || labels.blocks != 0)
                .then(|| Box::new(labels.advertised_labels()) as _),
        };
        // OAM's clock starts at zero. The time of day seeds its random numbers, so that they differ at each
        // start.
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut oam = Oam::resume(model, Duration::ZERO, epoch.as_nanos() as u64, record);
        for pw in model.pws.ids().filter(|&pw| saved.is_label_in_use(model, pw, None)) {
            oam.hold_label(pw, REUSE_DELAY, Duration::ZERO);
        }
        Ok(Self { oam, labels, saved })
    }

    /// Returns the directions that must not forward even one frame before the control thread opens them.
    pub(crate) fn closed_directions(&self, model: &Model) -> Vec<DirectionId> {
        let may_be_held = |&xc: &XcId| {
            let is_checked =
                |pw: PwId| model.pws[pw].bfd.is_some() || self.saved.is_label_in_use(model, pw, None);
            model.cross_connects[xc].pws().any(is_checked)
        };
        let closed = |xc: XcId| {
            let view = self.oam.cross_connect(xc);
            xc.directions().into_iter().filter(move |direction| !view.end(direction.from).forwards)
        };
        model.cross_connects.ids().filter(may_be_held).flat_map(closed).collect()
    }
}

impl SavedState {
    /// Returns whether `pw` has a static incoming label that an LDP peer may still be sending with.
    pub(super) fn is_label_in_use(&self, model: &Model, pw: PwId, ldp: Option<&Ldp>) -> bool {
        let Demux::Labels { in_label, .. } = model.pws[pw].demux else { return false };
        self.was_advertised.as_ref().is_some_and(|was_advertised| was_advertised(in_label))
            || ldp.is_some_and(|ldp| ldp.has_advertised(in_label))
    }

    /// Passes on what has changed, and lets LDP advertise the labels that have been stored.
    pub(super) fn save(&mut self, model: &Arc<Model>, oam: &mut Oam, ldp: Option<&mut Ldp>, now: Duration) {
        let updates = oam.take_updates();
        if !updates.is_empty() {
            self.recorder.send(Message::Oam(updates));
        }
        self.was_advertised.take_if(|_| now >= REUSE_DELAY);
        let Some(ldp) = ldp else {
            if self.was_advertised.is_none() && self.recorded_model.as_ptr() != Arc::as_ptr(model) {
                self.recorded_model = Arc::downgrade(model);
                self.recorder.send(Message::StaticLabels(model.clone()));
            }
            return;
        };
        if let Some((number, give_up_at)) = self.storing {
            if !self.recorder.has_handled(number) {
                let is_still_hung = !self.recorder.has_handled(self.overdue);
                if now < give_up_at && !is_still_hung {
                    return;
                } else if !is_still_hung {
                    tracing::warn!("`state_dir` is too slow; LDP advertises labels that are not saved yet");
                }
                self.overdue = number;
            }
            ldp.confirm_label_update();
        }
        let number = ldp.poll_label_update().map(|update| self.recorder.send(Message::Labels(update)));
        self.storing = number.map(|number| (number, now + STORE_TIMEOUT));
    }
}
