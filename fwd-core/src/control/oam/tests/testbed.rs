//! Customer - PE - PE - customer, joined by lines that lose and delay.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::config::{CircuitId, Lmi, LmiRole, LmiType};
use crate::control::oam::lmi::LmiPort;
use crate::control::oam::timers::jitter;
use crate::control::{Gates, PeerPvc, PwStatus, Reason};
use crate::model::{DirectionId, Id};

#[derive(Debug)]
enum Packet {
    ToPe(Vec<u8>),
    ToCustomer(Vec<u8>),
    Channel(usize, Vec<u8>),
}

/// A pseudowire as the program around a supervisor knows it, from the actions alone.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Told {
    pub(super) reason: Option<Reason>,
    pub(super) gates: Gates,
    pub(super) status: PwStatus,
}

pub(super) const UP: Told = Told { reason: None, gates: Gates::OPEN, status: PwStatus::FORWARDING };

pub(super) struct Side {
    config: Config,
    /// `None` while it is dead.
    pub(super) pe: Option<Supervisor>,
    pub(super) told: Vec<Told>,
    pub(super) customer: Option<LmiPort>,
    /// The Active bit of a customer that is itself a network.
    pub(super) customer_is_active: bool,
    pub(super) circuit_loss: f64,
    /// Of what this side sends into the core.
    pub(super) core_loss: f64,
    pub(super) channel_messages: usize,
    /// Every status bit that this side has ever raised.
    pub(super) raised: PwStatus,
    pub(super) other_actions: Vec<Action>,
}

pub(super) struct World {
    pub(super) now: Duration,
    pub(super) sides: [Side; 2],
    pub(super) random: Rng,
    /// Each packet takes a millisecond and up to this much more, so the core may reorder.
    pub(super) core_jitter: Duration,
    in_flight: BTreeMap<(Duration, u64), (usize, Packet)>,
    sent: u64,
}

impl World {
    /// Both PEs have `config`. Each customer takes the opposite LMI role, and speaks `customer_type`.
    pub(super) fn new(config: &Config, customer_type: Option<LmiType>, seed: u64) -> Self {
        let side = || Side {
            config: config.clone(),
            pe: None,
            told: Vec::new(),
            customer: customer(config, customer_type),
            customer_is_active: true,
            circuit_loss: 0.0,
            core_loss: 0.0,
            channel_messages: 0,
            raised: PwStatus::FORWARDING,
            other_actions: Vec::new(),
        };
        let (now, core_jitter, in_flight, sent) = Default::default();
        let mut world =
            Self { now, sides: [side(), side()], random: Rng::with_seed(seed), core_jitter, in_flight, sent };
        world.boot(0);
        world.boot(1);
        world
    }

    pub(super) fn boot(&mut self, side: usize) {
        let side = &mut self.sides[side];
        side.pe = Some(Supervisor::new(&side.config, self.now, self.random.u64(..)));
        side.told = vec![UP; side.config.pseudowires.len()];
    }

    pub(super) fn pe(&mut self, side: usize) -> &mut Supervisor {
        self.sides[side].pe.as_mut().unwrap()
    }

    /// The reason code of each side's first pseudowire, or `up`.
    pub(super) fn reasons(&self) -> [&'static str; 2] {
        self.sides.each_ref().map(|side| side.told[0].reason.as_ref().map_or("up", Reason::code))
    }

    /// What each customer has been told of DLCI 102.
    pub(super) fn pvcs(&self) -> [PeerPvc; 2] {
        self.sides.each_ref().map(|side| side.customer.as_ref().unwrap().peer_pvc(102))
    }

    pub(super) fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            (0..2).for_each(|side| self.carry_out_actions(side));
            let Some(at) = self.next_event().filter(|&at| at <= end) else { break };
            self.now = self.now.max(at);
            while let Some(entry) = self.in_flight.first_entry().filter(|entry| entry.key().0 <= at) {
                let (side, packet) = entry.remove();
                self.deliver(side, packet);
            }
            (0..2).for_each(|side| self.expire_timers(side));
        }
        self.now = end;
    }

    fn next_event(&self) -> Option<Duration> {
        let timers = self.sides.iter().flat_map(|side| {
            [
                side.pe.as_ref().and_then(Supervisor::deadline),
                side.customer.as_ref().and_then(LmiPort::deadline),
            ]
        });
        timers.flatten().chain(self.in_flight.keys().next().map(|key| key.0)).min()
    }

    fn expire_timers(&mut self, side: usize) {
        let Side { pe, customer, .. } = &mut self.sides[side];
        pe.iter_mut().for_each(|pe| pe.handle_timeout(self.now));
        for frame in customer.as_mut().map(|customer| customer.handle_timeout(self.now)).unwrap_or_default() {
            self.send(side, Packet::ToPe(frame));
        }
    }

    fn send(&mut self, from: usize, packet: Packet) {
        let (to, loss, delay) = match packet {
            Packet::Channel(..) => {
                (1 - from, self.sides[from].core_loss, jitter(&mut self.random, self.core_jitter))
            }
            _ => (from, self.sides[from].circuit_loss, Duration::ZERO),
        };
        self.sent += 1;
        if self.random.f64() >= loss {
            self.in_flight.insert((self.now + MS + delay, self.sent), (to, packet));
        }
    }

    fn deliver(&mut self, to: usize, packet: Packet) {
        let side = &mut self.sides[to];
        match (packet, &mut side.pe) {
            (Packet::ToPe(frame), Some(pe)) => pe.receive_lmi(CIRCUIT, &frame, self.now).unwrap(),
            (Packet::Channel(pw, message), Some(pe)) => {
                let result = pe.receive_channel(pw, &message, self.now);
                assert!(!matches!(result, Err(crate::control::ControlError::Malformed(_))), "{result:?}");
            }
            (Packet::ToCustomer(frame), _) => {
                let reaction =
                    side.customer.as_mut().unwrap().receive(&frame, self.now, |_| side.customer_is_active);
                reaction.unwrap().answer.into_iter().for_each(|frame| self.send(to, Packet::ToPe(frame)));
            }
            (_, None) => {}
        }
    }

    fn carry_out_actions(&mut self, index: usize) {
        while let Some(action) = self.sides[index].pe.as_mut().and_then(Supervisor::poll_action) {
            let side = &mut self.sides[index];
            match action {
                Action::SendLmi { frame, .. } => self.send(index, Packet::ToCustomer(frame)),
                Action::SendChannel { pw, message, .. } => {
                    side.channel_messages += 1;
                    self.send(index, Packet::Channel(pw, message));
                }
                Action::SetGates { pw, gates } => side.told[pw].gates = gates,
                Action::StateChanged { pw, reason } => side.told[pw].reason = reason,
                Action::LocalStatusChanged { pw, status } => {
                    (side.told[pw].status, side.raised) = (status, side.raised | status);
                }
                Action::BfdChanged { .. } => {}
                other => side.other_actions.push(other),
            }
        }
    }
}

fn customer(config: &Config, kind: Option<LmiType>) -> Option<LmiPort> {
    let port = &config.ports[CIRCUIT];
    let role = match port.lmi?.role {
        LmiRole::Dce => LmiRole::Dte,
        LmiRole::Dte => LmiRole::Dce,
        LmiRole::Nni => LmiRole::Nni,
    };
    let dlcis = config.pseudowires.iter().filter_map(|pw| match pw.circuit {
        CircuitId::Dlci(dlci) => Some((dlci, DirectionId::new(0))),
        _ => None,
    });
    let mut customer =
        LmiPort::new(Lmi { kind, role, ..port.lmi? }, port.address_length, 1600, dlcis.collect());
    customer.start(Duration::ZERO);
    Some(customer)
}
