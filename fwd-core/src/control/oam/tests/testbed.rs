//! A simulated network: PEs in a row, and a customer on each of their ports that has LMI.
//!
//! Every link delays packets, and can be made to lose them. The testbed does for each [`Oam`] what the
//! program around it would: it sends its messages, runs its timers, and records what its actions publish.
//! It also stands in for the data plane of a switching PE, which swaps the pseudowire label and passes a
//! packet to the OAM only when that label's TTL expires.
//!
//! The tunnels of the last PE, and any tunnel named `west`, lead to the previous PE in the row. All others
//! lead to the next.

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;

use super::*;
use crate::control::oam::lmi::LmiPort;
use crate::control::oam::timers::jitter;
use crate::control::oam::{Fault, OamRecord, PreparedReload};
use crate::control::{ControlError, PeerPvc, PwStatus};
use crate::model::{CircuitId, Demux, DirectionId, Lmi, LmiRole, LmiType, Table};
use crate::reload::{Capacity, Diff, ReloadPlan};

#[derive(Debug)]
enum Packet {
    FromCustomer(PortId, Vec<u8>),
    ToCustomer(PortId, Vec<u8>),
    /// A message on an associated channel. On L2TPv3, `label` is the session id.
    Channel {
        label: u32,
        ttl: u8,
        message: Vec<u8>,
    },
}

/// The state of a cross-connect according to the actions that its OAM has taken so far.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Published {
    pub(super) fault: Option<Fault>,
    pub(super) forwards: [bool; 2],
    /// The status words that are sent on end `a` and on end `b`.
    pub(super) status: [PwStatus; 2],
}

pub(super) const UP: Published =
    Published { fault: None, forwards: [true; 2], status: [PwStatus::FORWARDING; 2] };

/// The device on a Frame Relay port. Its LMI has the role that suits the port's.
pub(super) struct Customer {
    pub(super) lmi: LmiPort,
    /// The DLCIs that it reports as inactive, if it is itself a network.
    pub(super) inactive: Vec<u32>,
    /// The share of frames that its link loses, in each direction.
    pub(super) loss: f64,
}

impl Customer {
    /// Makes a customer for `port` that knows `dlcis`. With no `kind`, it senses the type of LMI.
    pub(super) fn new(model: &Model, port: PortId, kind: Option<LmiType>, dlcis: &[u32]) -> Option<Self> {
        let (settings, address_length) = (model.ports[port].lmi?, model.ports[port].address_length);
        let role = match settings.role {
            LmiRole::Dce => LmiRole::Dte,
            LmiRole::Dte => LmiRole::Dce,
            LmiRole::Nni => LmiRole::Nni,
        };
        // A customer has no cross-connects, so the direction that `LmiPort` keeps for a PVC holds its DLCI.
        let pvcs = dlcis.iter().map(|&dlci| (dlci, DirectionId::new(dlci as usize))).collect();
        let mut lmi = LmiPort::new(Lmi { kind, role, ..settings }, address_length, 1600, pvcs);
        lmi.start(Duration::ZERO);
        Some(Self { lmi, inactive: Vec::new(), loss: 0.0 })
    }
}

pub(super) struct Pe {
    pub(super) model: Model,
    /// This is `None` while the PE is switched off.
    pub(super) oam: Option<Oam>,
    /// What the PE has stored, which survives a restart.
    pub(super) record: OamRecord,
    pub(super) published: Table<XcId, Published>,
    pub(super) customers: Table<PortId, Customer>,
    /// The share of the packets that are lost, among those that this PE sends into the core.
    pub(super) core_loss: f64,
    /// The number of messages that this PE's own OAM has sent on associated channels.
    pub(super) channel_messages: usize,
    /// Every status bit that this PE has ever set.
    pub(super) raised: PwStatus,
    /// The ATM cells and the results of pings, which the testbed only collects.
    pub(super) other_actions: Vec<OamAction>,
    pw_by_label: HashMap<u32, PwId>,
}

impl Pe {
    fn new(model: &Model, customer_type: Option<LmiType>) -> Self {
        let customer = |port| {
            let dlcis = model.acs.values().filter_map(|ac| match ac.circuit {
                CircuitId::Dlci(dlci) if ac.port == port => Some(dlci),
                _ => None,
            });
            Customer::new(model, port, customer_type, &dlcis.collect::<Vec<_>>())
        };
        Self {
            model: model.clone(),
            oam: None,
            record: OamRecord::default(),
            published: Table::default(),
            customers: model.ports.ids().map(customer).collect(),
            core_loss: 0.0,
            channel_messages: 0,
            raised: PwStatus::FORWARDING,
            other_actions: Vec::new(),
            pw_by_label: pw_by_label(model),
        }
    }

    /// Returns the code of the reason why a cross-connect is down, or `up`.
    pub(super) fn reason(&self, xc: XcId) -> &'static str {
        self.published[xc].fault.as_ref().map_or("up", |fault| fault.reason.code())
    }

    /// Returns what the customer on `port` has been told of a PVC.
    pub(super) fn pvc(&self, port: PortId, dlci: u32) -> PeerPvc {
        self.customers[port].lmi.peer_pvc(dlci)
    }
}

pub(super) struct Testbed {
    pub(super) now: Duration,
    pub(super) pes: Vec<Pe>,
    pub(super) random: Rng,
    /// A packet takes a millisecond to cross the core, and up to this much longer, so it may be overtaken.
    pub(super) core_jitter: Duration,
    /// Each packet with the index of the PE that it is for, by time of arrival and then by order of sending.
    in_flight: BTreeMap<(Duration, u64), (usize, Packet)>,
    packets_sent: u64,
}

impl Testbed {
    /// Starts one PE for each of `models`. The customers speak `customer_type`, or sense the type.
    pub(super) fn new(models: &[&Model], customer_type: Option<LmiType>, seed: u64) -> Self {
        let pes = models.iter().map(|model| Pe::new(model, customer_type)).collect();
        let (now, core_jitter, in_flight, packets_sent) = Default::default();
        let mut this = Self { now, pes, random: Rng::with_seed(seed), core_jitter, in_flight, packets_sent };
        (0..models.len()).for_each(|index| this.boot(index));
        this
    }

    /// Starts two PEs that both have `model`.
    pub(super) fn pair(model: &Model, customer_type: Option<LmiType>, seed: u64) -> Self {
        Self::new(&[model; 2], customer_type, seed)
    }

    /// Starts a PE, which forgets all but its record if it was running.
    pub(super) fn boot(&mut self, index: usize) {
        let pe = &mut self.pes[index];
        pe.oam = Some(Oam::resume(&pe.model, self.now, self.random.u64(..), pe.record.clone()));
        pe.pw_by_label = pw_by_label(&pe.model);
        pe.published = pe.model.cross_connects.map(|_, _| UP);
    }

    pub(super) fn oam(&mut self, index: usize) -> &mut Oam {
        self.pes[index].oam.as_mut().unwrap()
    }

    /// Reloads a PE with `new`, in the three steps that [`Oam`] asks for. The network runs for `pause` after
    /// each of the first two.
    pub(super) fn reload(&mut self, index: usize, new: Model, pause: Duration) {
        self.carry_out_actions(index);
        let running = &self.pes[index].model;
        let plan = ReloadPlan::new(running, new, Capacity::for_model(running).with_spare()).unwrap();
        for xc in plan.cross_connects.select(Diff::stops) {
            let Pe { oam, model, .. } = &mut self.pes[index];
            oam.as_mut().unwrap().retire_labels(model, xc);
            if plan.cross_connects[xc].removes() {
                self.oam(index).remove_with_final_status(xc);
            } else {
                self.oam(index).remove(xc);
            }
            // An action that still concerns the cross-connect finds no entry, and fails the test.
            self.pes[index].published.remove(xc);
        }
        self.run(pause);

        let now = self.now;
        self.oam(index).reconfigure(&plan, &mut PreparedReload::new(&plan), now);
        (self.pes[index].model, self.pes[index].pw_by_label) =
            (Model::clone(&plan.model), pw_by_label(&plan.model));
        self.run(pause);

        let now = self.now;
        for xc in plan.cross_connects.select(|diff| diff.starts() || diff == Diff::Changed) {
            if plan.cross_connects[xc].starts() {
                self.pes[index].published.insert(xc, UP);
            }
            self.oam(index).set_cross_connect(&plan.model, xc, now);
        }
    }

    /// Returns the [reason](Pe::reason) of each PE's first cross-connect.
    pub(super) fn reasons(&self) -> Vec<&'static str> {
        self.pes.iter().map(|pe| pe.reason(xc(0))).collect()
    }

    /// Returns what the customers at the two ends of the row have been told of DLCI 102.
    pub(super) fn pvcs(&self) -> [PeerPvc; 2] {
        [0, self.pes.len() - 1].map(|index| self.pes[index].pvc(ce_port(), 102))
    }

    /// Advances the clock by `time`, and handles every packet and timer on the way.
    pub(super) fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            (0..self.pes.len()).for_each(|index| self.carry_out_actions(index));
            let Some(at) = self.next_event().filter(|&at| at <= end) else { break };
            self.now = self.now.max(at);
            while let Some(entry) = self.in_flight.first_entry().filter(|entry| entry.key().0 <= at) {
                let (index, packet) = entry.remove();
                self.deliver(index, packet);
            }
            (0..self.pes.len()).for_each(|index| self.expire_timers(index));
        }
        self.now = end;
    }

    fn next_event(&self) -> Option<Duration> {
        let of_pes = self.pes.iter().filter_map(|pe| pe.oam.as_ref()?.deadline());
        let customers = self.pes.iter().flat_map(|pe| pe.customers.values());
        let of_customers = customers.filter_map(|customer| customer.lmi.deadline());
        of_pes.chain(of_customers).chain(self.in_flight.keys().next().map(|key| key.0)).min()
    }

    fn expire_timers(&mut self, index: usize) {
        self.pes[index].oam.iter_mut().for_each(|oam| oam.handle_timeout(self.now));
        for port in (0..self.pes[index].customers.id_count()).map(PortId::new) {
            let Some(customer) = self.pes[index].customers.get_mut(port) else { continue };
            for frame in customer.lmi.handle_timeout(self.now) {
                self.send_on_circuit(index, port, Packet::FromCustomer(port, frame));
            }
        }
    }

    fn send_on_circuit(&mut self, index: usize, port: PortId, packet: Packet) {
        self.send(index, packet, self.pes[index].customers[port].loss, Duration::ZERO);
    }

    fn send_on_pw(&mut self, from: usize, pw: PwId, ttl: u8, message: Vec<u8>) {
        let pe = &self.pes[from];
        let pw = &pe.model.pws[pw];
        let leads_west = from == self.pes.len() - 1 || pe.model.tunnels[pw.tunnel].name == "west";
        let packet = Packet::Channel { label: labels(&pw.demux).1, ttl, message };
        let delay = jitter(&mut self.random, self.core_jitter);
        self.send(if leads_west { from - 1 } else { from + 1 }, packet, pe.core_loss, delay);
    }

    fn send(&mut self, to: usize, packet: Packet, loss: f64, extra_delay: Duration) {
        self.packets_sent += 1;
        if self.random.f64() >= loss {
            self.in_flight.insert((self.now + MS + extra_delay, self.packets_sent), (to, packet));
        }
    }

    fn deliver(&mut self, to: usize, packet: Packet) {
        let pe = &mut self.pes[to];
        match (packet, &mut pe.oam) {
            (Packet::FromCustomer(port, frame), Some(oam)) => {
                oam.receive_lmi(port, &frame, self.now).unwrap()
            }
            (Packet::Channel { label, ttl, message }, Some(oam)) => {
                let Some(&pw) = pe.pw_by_label.get(&label) else { return };
                let Some(next_segment) = pe.model.opposite_of(pw).pw().filter(|_| ttl > 1) else {
                    let result = oam.receive_channel(pw, &message, self.now);
                    return assert!(!matches!(result, Err(ControlError::Malformed(_))), "{result:?}");
                };
                let DirectionId { xc, from } = pe.model.pws[pw].inbound;
                let is_open = pe.published.get(xc).is_some_and(|published| published.forwards[from as usize]);
                if is_open && oam.tunnel_fault(pe.model.pws[next_segment].tunnel).is_none() {
                    self.send_on_pw(to, next_segment, ttl - 1, message);
                }
            }
            (Packet::ToCustomer(port, frame), _) => {
                let Customer { lmi, inactive, .. } = &mut pe.customers[port];
                let reaction = lmi.receive(&frame, self.now, |pvc| !inactive.contains(&(pvc.index() as u32)));
                if let Some(frame) = reaction.unwrap().answer {
                    self.send_on_circuit(to, port, Packet::FromCustomer(port, frame));
                }
            }
            (_, None) => {}
        }
    }

    fn carry_out_actions(&mut self, index: usize) {
        let Pe { oam, record, .. } = &mut self.pes[index];
        oam.iter_mut().flat_map(Oam::take_updates).for_each(|update| record.apply(update));
        while let Some(action) = self.pes[index].oam.as_mut().and_then(Oam::poll_action) {
            let pe = &mut self.pes[index];
            match action {
                OamAction::SendLmi { port, frame } => {
                    self.send_on_circuit(index, port, Packet::ToCustomer(port, frame));
                }
                OamAction::SendChannel { pw, message, pw_ttl_one } => {
                    pe.channel_messages += 1;
                    let ttl = if pw_ttl_one { 1 } else { pe.model.pws[pw].pw_ttl };
                    self.send_on_pw(index, pw, ttl, message);
                }
                OamAction::SetForwarding { xc, forwards } => pe.published[xc].forwards = forwards,
                OamAction::StateChanged { xc, fault } => pe.published[xc].fault = fault,
                OamAction::LocalStatusChanged { pw, status } => {
                    let DirectionId { xc, from } = pe.model.pws[pw].inbound;
                    (pe.published[xc].status[from as usize], pe.raised) = (status, pe.raised | status);
                }
                OamAction::BfdChanged { .. } => {}
                other => pe.other_actions.push(other),
            }
        }
    }
}

/// Returns the incoming and the outgoing label of a pseudowire, or on L2TPv3 its two session ids.
fn labels(demux: &Demux) -> (u32, u32) {
    match demux {
        Demux::Labels { in_label, out_label } => (*in_label, *out_label),
        Demux::L2tp(session) => (session.local_session, session.remote_session),
        Demux::Signalled { .. } => panic!("the testbed has no LDP"),
    }
}

fn pw_by_label(model: &Model) -> HashMap<u32, PwId> {
    model.pws.iter().map(|(id, pw)| (labels(&pw.demux).0, id)).collect()
}
