//! The Local Management Interface (LMI) of one Frame Relay port (ITU-T Q.933 Annex A, and its ANSI and Cisco
//! variants), by which the PE and its neighbour check the link and report the state of each PVC.
//!
//! The *user side* (DTE) sends a status enquiry every T391 seconds, and the *network side* (DCE) answers with
//! a status. A *full* status lists every PVC with its Active and New bits. An *asynchronous* status reports
//! one PVC without being asked. A port runs either side, or both between two networks (NNI). If no LMI type
//! is configured, the port senses it from the neighbour's messages.
//!
//! The owner passes LMI frames to [`LmiPort::receive`], calls [`LmiPort::handle_timeout`] at
//! [`LmiPort::deadline`], and sends the frames that they return.

mod monitor;
mod network;
mod user;

use std::ops::Range;
use std::time::Duration;

use self::network::NetworkSide;
use self::user::UserSide;
use super::defects::Reason;
use super::timers::sooner;
use super::view::{LmiCounters, LmiLink, LmiView, PeerPvc, PvcView};
use crate::model::{AddressLength, DirectionId, Id, Lmi, LmiRole, LmiType, XcId};
use crate::wire::lmi::{LmiMessage, PvcStatus, Report, Sequence};

#[derive(Debug)]
pub(super) struct LmiPort {
    settings: Lmi,
    address: AddressLength,
    /// The longest frame that a full status may fill, in octets.
    frame_limit: usize,
    /// The DLCI of each PVC and the direction that takes its frames, in ascending order of DLCI.
    pvcs: Vec<(u32, DirectionId)>,
    /// The neighbour's report on each entry of `pvcs`. It is empty until the first report arrives.
    reported: Vec<PeerPvc>,
    /// The LMI type of the last acceptable message, and when that message arrived.
    last_received: Option<(LmiType, Duration)>,
    /// Whether the OAM remembers that the neighbour has spoken. Its silence is then an error from the start.
    pub(super) has_spoken: bool,
    /// The network side, if the port has that role and LMI is running.
    network: Option<NetworkSide>,
    /// The user side, if the port has that role and LMI is running.
    user: Option<UserSide>,
    counters: LmiCounters,
}

/// The result of handling a message from the neighbour.
#[derive(Debug, Default)]
pub(super) struct Reaction {
    /// The frame to send back.
    pub(super) answer: Option<Vec<u8>>,
    /// Whether the neighbour's report on any PVC has changed.
    pub(super) pvcs_changed: bool,
}

impl LmiPort {
    pub(super) fn new(
        settings: Lmi,
        address: AddressLength,
        frame_limit: usize,
        mut pvcs: Vec<(u32, DirectionId)>,
    ) -> Self {
        pvcs.sort_unstable();
        let (reported, counters) = Default::default();
        Self {
            settings,
            address,
            frame_limit,
            pvcs,
            reported,
            last_received: None,
            has_spoken: false,
            network: None,
            user: None,
            counters,
        }
    }

    /// Starts or restarts the sides that the port's role calls for. The link does not count as failed until
    /// enough errors have occurred.
    pub(super) fn start(&mut self, now: Duration) {
        self.stop();
        if self.settings.role != LmiRole::Dte {
            let deadline = self.expects_messages().then(|| now + self.settings.t392);
            self.network.insert(NetworkSide::default()).deadline = deadline;
        }
        if self.settings.role != LmiRole::Dce {
            self.user.insert(UserSide::default()).deadline = now;
        }
    }

    pub(super) fn stop(&mut self) {
        (self.network, self.user, self.last_received) = (None, None, None);
        self.reported.clear();
    }

    /// Returns whether either side has had too many errors.
    pub(super) fn has_failed(&self) -> bool {
        self.network.as_ref().is_some_and(|side| side.monitor.failed)
            || self.user.as_ref().is_some_and(|side| side.monitor.failed)
    }

    /// Returns the fault that the state of the link gives to all PVCs.
    pub(super) fn fault(&self) -> Option<Reason> {
        match self.has_failed() {
            true => Some(Reason::LmiDown),
            false => (self.settings.required && !self.has_heard()).then_some(Reason::LmiWaiting),
        }
    }

    /// Returns whether an acceptable message has arrived since LMI was started.
    pub(super) fn has_heard(&self) -> bool {
        self.last_received.is_some()
    }

    /// Returns whether the neighbour's silence is an error. It is not if the neighbour may do without LMI.
    fn expects_messages(&self) -> bool {
        self.kind().is_some() || self.has_spoken || self.settings.required
    }

    pub(super) fn link(&self) -> LmiLink {
        let is_stopped = self.network.is_none() && self.user.is_none();
        match self.has_heard() {
            _ if is_stopped || self.has_failed() => LmiLink::Down,
            false => LmiLink::Waiting,
            true => LmiLink::Up,
        }
    }

    /// Returns what the neighbour has reported of a PVC.
    pub(super) fn peer_pvc(&self, dlci: u32) -> PeerPvc {
        self.position(dlci).and_then(|at| self.reported.get(at).copied()).unwrap_or(PeerPvc::Unknown)
    }

    /// Handles a frame from the neighbour. `is_active` returns the Active bit of a PVC.
    pub(super) fn receive(
        &mut self,
        frame: &[u8],
        now: Duration,
        is_active: impl Fn(DirectionId) -> bool,
    ) -> Result<Reaction, &'static str> {
        let message = LmiMessage::parse(frame, self.address).inspect_err(|_| self.counters.malformed += 1)?;
        let has_side = if message.is_enquiry { self.network.is_some() } else { self.user.is_some() };
        if !has_side {
            self.counters.wrong_role += 1;
            return Ok(Reaction::default());
        }
        if !self.acceptable_types(now).any(|kind| kind == message.kind) {
            self.counters.wrong_type += 1;
            return Ok(Reaction::default());
        }
        self.last_received = Some((message.kind, now));
        Ok(if message.is_enquiry {
            Reaction { answer: self.answer(&message, now, is_active), pvcs_changed: false }
        } else {
            Reaction { answer: None, pvcs_changed: self.handle_status(&message) }
        })
    }

    /// Runs the timers of both sides. If a poll is due, returns its enquiry, or one enquiry of each type
    /// while the type is being sensed.
    pub(super) fn handle_timeout(&mut self, now: Duration) -> Vec<Vec<u8>> {
        if let Some(network) = &mut self.network {
            network.handle_timeout(&self.settings, &mut self.counters, now);
        }
        let expects_answer = self.expects_messages();
        let Some(user) = self.user.as_mut().filter(|user| user.deadline <= now) else {
            return Vec::new();
        };
        let (report, sequence) = user.poll(expects_answer, &self.settings, &mut self.counters, now);
        let enquiry = |kind| LmiMessage { kind, is_enquiry: true, report, sequence, pvcs: Vec::new() };
        let frames: Vec<_> =
            self.acceptable_types(now).map(|kind| enquiry(kind).to_frame(self.address)).collect();
        self.counters.enquiries_sent += frames.len() as u64;
        frames
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        sooner(
            self.network.as_ref().and_then(|side| side.deadline),
            self.user.as_ref().map(|side| side.deadline),
        )
    }

    /// Records a change of a PVC's Active bit. Returns the asynchronous status to send, if there is one.
    pub(super) fn pvc_changed(&mut self, dlci: u32, active: bool) -> Option<Vec<u8>> {
        self.announce(PvcStatus { dlci, new: false, deleted: false, active })
    }

    /// Returns whether `other` has the same LMI settings and address length, whatever its PVCs are.
    pub(super) fn is_set_like(&self, other: &Self) -> bool {
        (self.settings, self.address) == (other.settings, other.address)
    }

    /// Takes over the PVCs of `other`, which a reload has built, and keeps the state of the link. `is_added`
    /// tells whether the reload has added a cross-connect, whose PVC is then reported as new. Returns the
    /// asynchronous statuses to send for the deleted PVCs.
    pub(super) fn take_pvcs(&mut self, other: &mut Self, is_added: impl Fn(XcId) -> bool) -> Vec<Vec<u8>> {
        self.frame_limit = other.frame_limit;
        if self.pvcs == other.pvcs && !self.pvcs.iter().any(|pvc| is_added(pvc.1.xc)) {
            return Vec::new();
        }
        if !self.reported.is_empty() {
            self.reported = other.pvcs.iter().map(|&(dlci, _)| self.peer_pvc(dlci)).collect();
        }
        std::mem::swap(&mut self.pvcs, &mut other.pvcs);
        let added =
            self.pvcs.iter().filter(|pvc| is_added(pvc.1.xc) || other.pvcs.binary_search(pvc).is_err());
        let deleted: Vec<_> =
            other.pvcs.iter().map(|pvc| pvc.0).filter(|&dlci| self.position(dlci).is_none()).collect();
        if let Some(network) = &mut self.network {
            added.for_each(|&(dlci, _)| network.record_added_or_deleted(dlci, true));
            deleted.iter().for_each(|&dlci| network.record_added_or_deleted(dlci, false));
        }
        let deletion = |dlci| self.announce(PvcStatus { dlci, new: false, deleted: true, active: false });
        deleted.into_iter().filter_map(deletion).collect()
    }

    /// Records that `pvc` has changed, and returns an asynchronous status for it if one may be sent.
    fn announce(&mut self, pvc: PvcStatus) -> Option<Vec<u8>> {
        // Only a full status may introduce a new PVC.
        let network =
            self.network.as_mut().filter(|side| side.sends_asynchronous && !side.is_unlisted(pvc.dlci))?;
        network.changed = true;
        // Cisco's LMI has no asynchronous status, so the change waits for the next enquiry.
        let kind = self.kind().filter(|&kind| kind != LmiType::Cisco && !self.has_failed())?;
        Some(self.status(kind, Report::Asynchronous, Sequence::default(), vec![pvc]))
    }

    /// Reports on the link, and on the PVCs whose positions in order of DLCI are in `pvcs`.
    pub(super) fn view(&self, pvcs: Range<usize>, is_active: impl Fn(DirectionId) -> bool) -> LmiView {
        let pvc = |&(dlci, inbound): &(u32, DirectionId)| PvcView {
            dlci,
            xc: inbound.xc,
            pw: inbound.xc.index(),
            active: is_active(inbound),
            new: self.is_new(dlci),
            peer: self.peer_pvc(dlci),
        };
        LmiView {
            kind: self.kind(),
            role: self.settings.role,
            link: self.link(),
            counters: self.counters,
            pvcs: self.pvcs.iter().take(pvcs.end).skip(pvcs.start).map(pvc).collect(),
        }
    }

    /// Returns the LMI type that is configured, or else the one that was sensed.
    fn kind(&self) -> Option<LmiType> {
        self.settings.kind.or(self.last_received.map(|(kind, _)| kind))
    }

    fn is_new(&self, dlci: u32) -> bool {
        self.network.as_ref().is_some_and(|side| side.is_new(dlci))
    }

    fn position(&self, dlci: u32) -> Option<usize> {
        self.pvcs.binary_search_by_key(&dlci, |&(dlci, _)| dlci).ok()
    }

    /// Returns the LMI types that the port accepts and polls with. A sensed type excludes the others until
    /// the next message from the neighbour is overdue.
    fn acceptable_types(&self, now: Duration) -> impl Iterator<Item = LmiType> + use<> {
        let timeout = if self.network.is_some() { self.settings.t392 } else { self.settings.t391 * 3 / 2 };
        let sensed = self.last_received.filter(|&(_, at)| now < at + timeout);
        self.settings.types(self.address).filter(move |&kind| sensed.is_none_or(|(only, _)| only == kind))
    }

    /// Returns the status frame that answers `enquiry`.
    fn answer(
        &mut self,
        enquiry: &LmiMessage,
        now: Duration,
        is_active: impl Fn(DirectionId) -> bool,
    ) -> Option<Vec<u8>> {
        self.counters.enquiries_received += 1;
        let fits = self.pvcs.len() <= enquiry.kind.capacity(self.address, self.frame_limit);
        let (report, sequence) =
            self.network.as_mut()?.answer(enquiry, fits, &self.settings, &mut self.counters, now);
        let listed = if report == Report::Full { &self.pvcs[..] } else { &[] };
        let pvc = |&(dlci, inbound): &(u32, DirectionId)| PvcStatus {
            dlci,
            new: self.is_new(dlci),
            deleted: false,
            active: is_active(inbound),
        };
        let pvcs = listed.iter().map(pvc).collect();
        Some(self.status(enquiry.kind, report, sequence, pvcs))
    }

    /// Builds a status frame, and counts it as sent.
    fn status(&mut self, kind: LmiType, report: Report, sequence: Sequence, pvcs: Vec<PvcStatus>) -> Vec<u8> {
        self.counters.statuses_sent += 1;
        LmiMessage { kind, is_enquiry: false, report, sequence, pvcs }.to_frame(self.address)
    }

    /// Handles a status from the neighbour. Returns whether its report on any PVC has changed.
    fn handle_status(&mut self, status: &LmiMessage) -> bool {
        self.counters.statuses_received += 1;
        let accepted = status.report == Report::Asynchronous
            || self.user.as_mut().is_some_and(|user| user.accept(status, &self.settings, &mut self.counters));
        if !accepted || status.report == Report::Integrity {
            return false;
        }
        let mut reported = if status.report == Report::Full {
            vec![PeerPvc::Missing; self.pvcs.len()]
        } else {
            self.reported.clone()
        };
        reported.resize(self.pvcs.len(), PeerPvc::Unknown);
        for pvc in &status.pvcs {
            if let Some(at) = self.position(pvc.dlci) {
                reported[at] = match (pvc.deleted, pvc.active) {
                    (true, _) => PeerPvc::Missing,
                    (_, true) => PeerPvc::Active,
                    _ => PeerPvc::Inactive,
                };
            }
        }
        std::mem::replace(&mut self.reported, reported) != self.reported
    }
}
