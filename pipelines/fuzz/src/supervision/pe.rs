//! One PE: its OAM, and what the program around an OAM does for it.
//!
//! A [`Pe`] runs the timers, collects the messages to send, switches stitched segments and carries out
//! reloads. It also checks every action that the OAM takes.

use std::time::Duration;

use fwd_core::control::oam::{Fault, Oam, OamAction, PreparedReload};
use fwd_core::control::{ControlError, PwStatus, Signalling};
use fwd_core::model::{Demux, Id, Model, PortId, PwId, Side, Table, XcId};
use fwd_core::reload::{Capacity, Diff, ReloadPlan};

use super::files::{FILES, FR, File};
use crate::wire::*;

/// Where a message is going at the PE that receives it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Destination {
    Lmi(PortId),
    /// `key` finds the pseudowire: see [`keys`]. With `ttl_expires`, the message ends even at a switching PE.
    Channel {
        key: u32,
        ttl_expires: bool,
    },
}

type Message = (Destination, Bytes);

/// Returns the numbers by which packets arriving on a pseudowire and leaving on it are told from others: its
/// labels, its session ids or its `pw_id`. The files use no number for two of those purposes.
fn keys(demux: &Demux) -> (u32, u32) {
    match demux {
        Demux::Labels { in_label, out_label } => (*in_label, *out_label),
        Demux::Signalled { pw_id, .. } => (*pw_id, *pw_id),
        Demux::L2tp(session) => (session.local_session, session.remote_session),
    }
}

pub(super) struct Pe {
    files: &'static [Model; FILES.len()],
    pub(super) model: Model,
    pub(super) oam: Oam,
    /// The fault and the open directions of each cross-connect, according to the actions so far.
    published: Table<XcId, (Option<Fault>, [bool; 2])>,
    /// The messages that this PE has sent, and the other has not yet received.
    pub(super) in_flight: Vec<Message>,
}

impl Pe {
    pub(super) fn new(files: &'static [Model; FILES.len()], seed: u64) -> Self {
        let model = files[File::Whole as usize].clone();
        let published = model.cross_connects.map(|_, _| (None, [true; 2]));
        Self { files, oam: Oam::new(&model, Duration::ZERO, seed), model, published, in_flight: Vec::new() }
    }

    /// Passes a message to the OAM, or switches it to the other segment as the data plane would.
    pub(super) fn receive(
        &mut self,
        (destination, bytes): Message,
        now: Duration,
    ) -> Result<(), ControlError> {
        let (key, ttl_expires) = match destination {
            Destination::Lmi(port) => return self.oam.receive_lmi(port, &bytes, now),
            Destination::Channel { key, ttl_expires } => (key, ttl_expires),
        };
        let Some((id, pw)) = self.model.pws.iter().find(|(_, pw)| keys(&pw.demux).0 == key) else {
            return Ok(());
        };
        let Some(next) = self.model.opposite_of(id).pw().filter(|_| !ttl_expires) else {
            return self.oam.receive_channel(id, &bytes, now);
        };
        if self.published[pw.inbound.xc].1[pw.inbound.from as usize] {
            self.send_on(next, false, bytes);
        }
        Ok(())
    }

    fn send_on(&mut self, pw: PwId, ttl_expires: bool, bytes: Bytes) {
        let key = keys(&self.model.pws[pw].demux).1;
        self.in_flight.push((Destination::Channel { key, ttl_expires }, bytes));
    }

    /// Runs the timers that are due, and carries out every action.
    pub(super) fn poll(&mut self, now: Duration) {
        for turn in 0.. {
            if self.oam.deadline().is_none_or(|deadline| deadline > now) {
                break;
            }
            assert!(turn < 16, "a timer stays due");
            self.oam.handle_timeout(now);
        }
        while let Some(action) = self.oam.poll_action() {
            match action {
                OamAction::SendLmi { port, frame } => self.in_flight.push((Destination::Lmi(port), frame)),
                OamAction::SendChannel { pw, message, pw_ttl_one } => self.send_on(pw, pw_ttl_one, message),
                OamAction::SendCell { port, cell: sent } => {
                    let circuits: &[_] = match &*self.model.ports[port].name {
                        "atm" => &[(1, 32, OAM | END), (2, 4, 0), (3, 4, 0)],
                        "atm2" => &[(4, 4, 0)],
                        _ => &[],
                    };
                    let is_on = |&(vpi, vci, bits): &_| sent[..] == cell(vpi, vci, bits, &sent[5..]);
                    assert!(circuits.iter().any(is_on), "an alarm on another's circuit: {sent:02x?}");
                }
                OamAction::StateChanged { xc, fault } => self.published[xc].0 = fault,
                OamAction::SetForwarding { xc, forwards } => self.published[xc].1 = forwards,
                _ => {}
            }
        }
    }

    /// Asserts that the actions have reported every change, and formats what `pwfwd show` would.
    pub(super) fn check_views(&self) {
        for (xc, published) in self.published.iter() {
            let view = self.oam.cross_connect(xc);
            assert_eq!(*published, (view.fault.clone(), Side::BOTH.map(|side| view.end(side).forwards)));
            for end in Side::BOTH.map(|side| view.end(side)) {
                drop((end.remote_status.to_string(), end.reason.as_ref().map(ToString::to_string)));
            }
        }
        self.model.ports.ids().for_each(|port| drop(self.oam.lmi(port, 0..usize::MAX)));
    }

    /// Takes the OAM through a reload, and runs its timers between the steps. LDP has not yet bound the
    /// signalled pseudowires that start.
    pub(super) fn reload(&mut self, file: File, now: Duration) {
        // The capacity has nothing to spare, so that an id which the reload frees may be used again at once.
        let capacity = Capacity::for_model(&self.files[File::Whole as usize]);
        let plan = ReloadPlan::new(&self.model, self.files[file as usize].clone(), capacity).unwrap();
        self.poll(now);
        for xc in plan.cross_connects.select(Diff::stops) {
            if plan.cross_connects[xc].removes() {
                self.oam.remove_with_final_status(xc);
            } else {
                self.oam.remove(xc);
            }
            self.published.remove(xc);
        }
        self.poll(now);
        self.oam.reconfigure(&plan, &mut PreparedReload::new(&plan), now);
        self.model = Model::clone(&plan.model);
        self.poll(now);
        for xc in plan.cross_connects.select(|diff| diff.starts() || diff == Diff::Changed) {
            self.oam.set_cross_connect(&self.model, xc, now);
            if plan.cross_connects[xc].starts() {
                self.published.insert(xc, (None, [true; 2]));
                for pw in self.signalled().into_iter().filter(|&pw| self.model.pws[pw].inbound.xc == xc) {
                    self.oam.set_signalling(pw, unbound(), None, PwStatus(0), now);
                }
            }
        }
    }

    pub(super) fn signalled(&self) -> Vec<PwId> {
        let is_signalled = |&pw: &PwId| matches!(self.model.pws[pw].demux, Demux::Signalled { .. });
        self.model.pws.ids().filter(is_signalled).collect()
    }

    /// Returns the names of the cross-connects that are down although no fault should remain.
    ///
    /// Those with a circuit on `fr` are left out. Some of its LMI settings never agree with the far PE's, and
    /// there the far PE is both ends of a loop, since it is also the customer.
    pub(super) fn still_down(&self) -> impl Iterator<Item = &str> {
        self.model.cross_connects.iter().filter_map(|(id, xc)| {
            let is_on_fr = xc.acs().any(|ac| self.model.acs[ac].port.index() == FR);
            (!is_on_fr && self.published[id] != (None, [true; 2])).then_some(&*xc.name)
        })
    }
}

pub(super) fn unbound() -> Signalling {
    Signalling::Unbound("no mapping".into())
}
