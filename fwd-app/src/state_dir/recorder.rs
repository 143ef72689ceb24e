//! The thread that keeps the state files up to date, so that a slow disk delays no timer.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use fwd_core::control::ldp::{LabelRecord, LabelUpdate};
use fwd_core::control::oam::{OamRecord, OamUpdate};
use fwd_core::model::{Demux, Model};

use super::{Record, StateDir};
use crate::joined::JoinOnDrop;

/// The least time between two writes of the OAM's record, which changes with each BFD session that comes up.
const OAM_WRITE_GAP: Duration = Duration::from_secs(1);
/// The time after which a write that has failed is tried again.
const RETRY_GAP: Duration = Duration::from_secs(10);

pub(crate) enum Message {
    Labels(LabelUpdate),
    /// This is the model in force while LDP is off, once no peer can have a label from an earlier run's LDP.
    StaticLabels(Arc<Model>),
    Oam(Vec<OamUpdate>),
}

/// Dropping this writes what is left, and waits for that.
pub(crate) struct Recorder {
    messages: mpsc::Sender<Message>,
    sent: u64,
    /// The number of messages after which the labels have been written, or have failed to be.
    handled: Arc<AtomicU64>,
    _thread: JoinOnDrop,
}

/// A record, and how its file stands.
struct Kept<R> {
    record: R,
    is_changed: bool,
    has_failed: bool,
    next_write: Instant,
}

impl Recorder {
    /// Starts from the records that were read. With `writes_oam`, the OAM's is written even if it never
    /// changes.
    pub(crate) fn start(
        mut folder: StateDir,
        labels: LabelRecord,
        oam: OamRecord,
        writes_oam: bool,
    ) -> std::io::Result<Self> {
        let ((messages, inbox), handled) = (mpsc::channel(), Arc::new(AtomicU64::new(0)));
        let (mut labels, mut oam, counter) =
            (Kept::new(labels, false), Kept::new(oam, writes_oam), handled.clone());
        let thread = JoinOnDrop::spawn("state", move || {
            loop {
                let due = labels.due().into_iter().chain(oam.due()).min();
                let wait = due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
                let first = inbox.recv_timeout(wait);
                let is_last = matches!(first, Err(mpsc::RecvTimeoutError::Disconnected));
                let mut count = 0;
                for message in first.into_iter().chain(inbox.try_iter()) {
                    match message {
                        Message::Labels(update) => labels.change().apply(update),
                        Message::StaticLabels(model) => labels.keep_only_static(&model),
                        Message::Oam(updates) => {
                            updates.into_iter().for_each(|update| oam.change().apply(update))
                        }
                    }
                    count += 1;
                }
                labels.write_if_due(&mut folder, Duration::ZERO, is_last);
                counter.fetch_add(count, Release);
                oam.write_if_due(&mut folder, OAM_WRITE_GAP, is_last);
                if is_last {
                    return;
                }
            }
        })?;
        Ok(Self { messages, sent: 0, handled, _thread: thread })
    }

    /// Queues `message`, and returns its number for [`Self::has_handled`].
    pub(crate) fn send(&mut self, message: Message) -> u64 {
        let _ = self.messages.send(message);
        self.sent += 1;
        self.sent
    }

    pub(crate) fn has_handled(&self, number: u64) -> bool {
        self.handled.load(Acquire) >= number
    }
}

impl Kept<LabelRecord> {
    /// Forgets LDP's labels, and adds the static ones of `model` for LDP to avoid if it is ever turned on.
    fn keep_only_static(&mut self, model: &Model) {
        let LabelRecord { owners, blocks, static_labels, .. } = &mut self.record;
        self.is_changed |= !std::mem::take(owners).is_empty() | (std::mem::take(blocks) != 0);
        for pw in model.pws.values() {
            if let Demux::Labels { in_label, .. } = pw.demux {
                self.is_changed |= static_labels.insert(in_label);
            }
        }
    }
}

impl<R: Record> Kept<R> {
    fn new(record: R, is_changed: bool) -> Self {
        Self { record, is_changed, has_failed: false, next_write: Instant::now() }
    }

    fn change(&mut self) -> &mut R {
        self.is_changed = true;
        &mut self.record
    }

    fn due(&self) -> Option<Instant> {
        self.is_changed.then_some(self.next_write)
    }

    /// Writes the file if it is due, and allows the next write after `gap`. A run of failures is logged once.
    fn write_if_due(&mut self, folder: &mut StateDir, gap: Duration, is_last: bool) {
        if !self.due().is_some_and(|due| is_last || due <= Instant::now()) {
            return;
        }
        let result = folder.write(&self.record);
        match (&result, self.has_failed) {
            (Err(error), false) => tracing::warn!("{error:#}; after a restart, {}", R::IF_LOST),
            (Ok(()), true) => tracing::info!("{} is being saved again", R::FILE),
            _ => {}
        }
        (self.is_changed, self.has_failed) = (result.is_err(), result.is_err());
        self.next_write = Instant::now() + if self.has_failed { RETRY_GAP } else { gap };
    }
}
